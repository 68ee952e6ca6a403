"""A job's hold on the columns it needs, so that the data cannot change between rounds unnoticed."""

import struct
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Ints
from fedglm_common.digest import digest
from fedglm_common.errors import DataError, UnreachableError
from fedglm_site.cells import Cells
from fedglm_site.dataset import Dataset

Arrays = dict[str, NDArray[Any]]
#: The rows' numbers in the source, and their columns.
Batch = tuple[Ints, Arrays]
_HEADER = struct.Struct("<cI")  # an array's type and length


@dataclass(frozen=True)
class Staging:
    #: A snapshot larger than this moves to a file that has no name, and so vanishes with the process.
    memory_bytes: int = 64 * 2**20
    folder: Path | None = None


def read_through(dataset: Dataset, cells: dict[str, Cells]) -> Iterator[Batch]:
    for rows, arrays in dataset.batches(list(cells)):
        yield rows, {name: cells[name].read(array, rows) for name, array in zip(cells, arrays, strict=True)}


class Snapshot:
    """Can be iterated any number of times, with the same batches each time."""

    cells: dict[str, Cells]

    def __iter__(self) -> Iterator[Batch]:
        raise NotImplementedError

    def close(self) -> None:
        """Free what is held."""


def take_snapshot(dataset: Dataset, columns: Sequence[str], staging: Staging, pulse: Callable[[], None]) -> Snapshot:
    """Read the columns once. `pulse` is called between batches, and raises to stop the work."""
    snapshot = _Copy(staging) if dataset.staged else _Fingerprints(dataset)
    snapshot.cells = dataset.new_cells(columns)
    try:
        for batch in read_through(dataset, snapshot.cells):
            pulse()
            snapshot.add(batch)
    except BaseException:
        snapshot.close()
        raise
    return snapshot


class _Copy(Snapshot):
    def __init__(self, staging: Staging) -> None:
        self._batches = 0
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(  # noqa: SIM115
            max(staging.memory_bytes, 1), dir=str(staging.folder) if staging.folder else None
        )

    def add(self, batch: Batch) -> None:
        rows, arrays = batch
        unbroken = rows[-1] - rows[0] == len(rows) - 1  # then the first row's number is enough
        try:
            for array in (rows[:1] if unbroken else rows, *arrays.values()):
                self._file.write(_HEADER.pack(array.dtype.char.encode(), len(array)))
                self._file.write(np.ascontiguousarray(array).data)
            self._file.flush()
        except OSError as error:
            raise UnreachableError(
                f"The data could not be staged: {error.strerror}. Free some space, or set `staging = false`."
            ) from None
        self._batches += 1

    def __iter__(self) -> Iterator[Batch]:
        self._file.seek(0)
        for _ in range(self._batches):
            rows, arrays = self._read(), {name: self._read() for name in self.cells}
            size = len(next(iter(arrays.values())))
            yield rows if len(rows) == size else np.arange(rows[0], rows[0] + size), arrays

    def _read(self) -> NDArray[Any]:
        kind, length = _HEADER.unpack(self._file.read(_HEADER.size))
        dtype = np.dtype(kind.decode())
        return np.frombuffer(self._file.read(length * dtype.itemsize), dtype)

    def close(self) -> None:
        self._file.close()


class _Fingerprints(Snapshot):
    """Keeps a digest of each batch and no data. Each pass reads the source again, and compares."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset
        self._digests: list[bytes] = []

    def add(self, batch: Batch) -> None:
        self._digests.append(digest(batch))

    def __iter__(self) -> Iterator[Batch]:
        changed = DataError(
            "The data changed during the job, and it is not staged. Run the job again while the source is at "
            "rest. A query also needs an ORDER BY."
        )
        cells = self._dataset.new_cells(list(self.cells))
        for batch, expected in zip_longest(read_through(self._dataset, cells), self._digests):
            if batch is None or digest(batch) != expected:
                raise changed
            yield batch
        if any(each.labels != self.cells[name].labels for name, each in cells.items()):
            raise changed
