"""Arrays put aside for one job: in memory up to a budget, and past it in a file that has no name."""

import os
import tempfile
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedglm_common.errors import DataError, UnreachableError
from fedglm_common.files import write_remedy

_SCRATCH_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Staging:
    memory_bytes: int = 64 * 2**20
    folder: Path | None = None
    #: Whether what does not fit in memory may go to a file.
    spills: bool = True


class _Extent(NamedTuple):
    start: int
    length: int
    dtype: np.dtype[Any]


#: Where an array is. One that is in memory stands for itself.
Slot = _Extent | NDArray[Any]


class _Owner(np.ndarray[Any, Any]):
    """The memory of an array that came from a spool. It tells the spool that it has that array already."""

    extent: _Extent | None = None
    #: Of the file that the extent is in.
    file: IO[bytes] | None = None


class Spool:
    """One thread stores, and any number load. The file vanishes with the process, however that ends."""

    def __init__(self, staging: Staging) -> None:
        self._staging = staging
        self._room = staging.memory_bytes
        self._folder = staging.folder
        self._file: IO[bytes] | None = None
        self._size = 0
        self._lock = threading.Lock()

    def scratch(self) -> "Spool":
        """Another, for what is needed only for a while. If it may write a file, it takes little memory."""
        staging = self._staging
        if not staging.spills:
            return Spool(staging)
        return Spool(replace(staging, memory_bytes=min(staging.memory_bytes, _SCRATCH_BYTES)))

    def store(self, array: NDArray[Any]) -> Slot:
        owner = array.base
        if isinstance(owner, _Owner) and owner.file in (None, self._file):  # noqa: SIM102
            if owner.__array_interface__ == array.__array_interface__:
                return owner.extent or array
        if not any(array.strides):  # a constant takes no room
            return array
        if array.nbytes <= self._room:
            self._room -= array.nbytes
            owner = _Owner(array.shape, array.dtype)
            owner[...] = array
            return np.asarray(owner)
        if not self._staging.spills:
            raise DataError(
                "The rows are too many to put in order in memory, and the data set is not staged. The site's "
                "administrator must set `staging = true`."
            )
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
            with self._lock:
                self._file.seek(self._size)
                self._file.write(np.ascontiguousarray(array).data)
                self._file.flush()
        except OSError as error:
            raise UnreachableError(
                f"The data could not be staged: {error.strerror}. {write_remedy(error)} Or set `staging = false`.",
                private=str(self._folder or ""),
            ) from None
        self._size += array.nbytes
        return _Extent(self._size - array.nbytes, len(array), array.dtype)

    def load_part(self, slot: Slot, start: int, stop: int) -> NDArray[Any]:
        if not isinstance(slot, _Extent):
            return slot[start:stop]
        return self.load(_Extent(slot.start + start * slot.dtype.itemsize, stop - start, slot.dtype))

    def load(self, slot: Slot) -> NDArray[Any]:
        if not isinstance(slot, _Extent):
            return slot
        assert self._file is not None
        owner = _Owner(slot.length, slot.dtype)
        owner.extent = slot
        owner.file = self._file
        if hasattr(os, "preadv"):
            read = os.preadv(self._file.fileno(), [owner.data], slot.start)
        else:
            with self._lock:
                self._file.seek(slot.start)
                read = self._file.readinto(owner.data)  # type: ignore[attr-defined]
        if read != owner.nbytes:
            raise UnreachableError("The staged data could not be read back. Check the disk of the staging folder.")
        return np.asarray(owner)

    def close(self) -> None:
        if self._file:
            self._file.raw.close()  # type: ignore[attr-defined]  # the buffered close would flush to a full disk
