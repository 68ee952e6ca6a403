"""A job's own copy of the columns it needs, so that the data cannot change between rounds."""

import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.errors import DataError, UnreachableError
from fedglm_site.cells import Cells
from fedglm_site.sources.base import Source

Batch = dict[str, NDArray[Any]]
_HEADER = struct.Struct("<cI")  # an array's type and length


@dataclass(frozen=True)
class Staging:
    #: A snapshot larger than this moves to a file that has no name, and so vanishes with the process.
    memory_bytes: int = 64 * 2**20
    folder: Path | None = None


class Snapshot:
    def __init__(self, source: Source, columns: Sequence[str], staging: Staging, pulse: Callable[[], None]):
        """Read the columns once. `pulse` is called between batches, and raises to stop the work."""
        _check_header(source.columns(), columns)
        self.cells = {name: Cells(name, typed=source.typed) for name in columns}
        self._batches = 0
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(  # noqa: SIM115
            max(staging.memory_bytes, 1), dir=str(staging.folder) if staging.folder else None
        )
        try:
            for batch in source.batches(columns):
                pulse()
                self._write([cells.read(batch.column(name)) for name, cells in self.cells.items()])
        except BaseException:
            self.close()
            raise

    def _write(self, arrays: list[NDArray[Any]]) -> None:
        try:
            for array in arrays:
                self._file.write(_HEADER.pack(array.dtype.char.encode(), len(array)))
                self._file.write(np.ascontiguousarray(array).data)
            self._file.flush()
        except OSError as error:
            raise UnreachableError(
                f"The data could not be staged: {error.strerror}. Free some space in the staging folder."
            ) from None
        self._batches += 1

    def __iter__(self) -> Iterator[Batch]:
        self._file.seek(0)
        for _ in range(self._batches):
            yield {name: self._read() for name in self.cells}

    def _read(self) -> NDArray[Any]:
        kind, length = _HEADER.unpack(self._file.read(_HEADER.size))
        dtype = np.dtype(kind.decode())
        return np.frombuffer(self._file.read(length * dtype.itemsize), dtype)

    def close(self) -> None:
        self._file.close()


def _check_header(header: list[str], wanted: Sequence[str]) -> None:
    counts = Counter(header)
    for name in wanted:
        if not counts[name]:
            raise DataError(f"There is no column `{name}`. Check its name.")
        if counts[name] > 1:
            raise DataError(f"Two columns are called `{name}`. Rename one of them.")
