"""A client's tables, read from a stream. So their numbers keep every bit, and their rows are never in a file."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from fedglm_common.config import Section
from fedglm_common.errors import DataError, OptionError, listed

_CELLS = {"number": "<f8", "date": "<f8", "boolean": "<i4", "text": "<i4"}
_MICROSECONDS_A_DAY = 86_400e6


class ColumnHeading(Section):
    name: str
    #: A column without one has no cells. Its name serves to suggest what a slip in a formula meant.
    type: Literal["number", "date", "boolean", "text"] | None = None
    levels: list[str] = Field(default_factory=list)


class SentTable(Mapping[str, Any]):
    def __init__(self, arrays: Mapping[str, Any]) -> None:
        self._arrays = arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __getitem__(self, name: str) -> Any:
        if self._arrays[name] is None:
            raise DataError(f"Column `{name}` came without values. Convert it to numbers, text, booleans or dates.")
        return self._arrays[name]


def read_table(stream: IO[bytes], rows: int, headings: Sequence[ColumnHeading]) -> SentTable:
    counts = Counter(heading.name for heading in headings)
    if repeated := {heading.name for heading in headings if heading.type and counts[heading.name] > 1}:
        raise DataError(f"Two columns have the name {listed(sorted(repeated))}. Rename one.")
    arrays = {}
    for heading in headings:
        arrays[heading.name] = heading.type and _array(heading, _cells(stream, rows, _CELLS[heading.type]))
    return SentTable(arrays)


def _cells(stream: IO[bytes], rows: int, kind: str) -> NDArray[Any]:
    size = rows * np.dtype(kind).itemsize
    try:
        content = stream.read(size)
    except (MemoryError, OverflowError):
        raise DataError("The table is too large for this machine's memory. Give its site as a file.") from None
    if len(content) < size:
        raise OptionError("The request ends before its last cell. Send `rows` cells for each column that has a type.")
    return np.frombuffer(content, kind)


def _array(heading: ColumnHeading, cells: NDArray[Any]) -> Any:
    import pyarrow as pa  # a federation's job needs none

    if heading.type == "number":
        return pa.array(cells, mask=np.isnan(cells))
    if heading.type == "boolean":
        return pa.array(cells > 0, mask=cells < 0)
    if heading.type == "date":
        missing = np.isnan(cells)
        moments = np.where(missing, 0, cells * _MICROSECONDS_A_DAY).round()
        if (np.abs(moments) >= 2.0**63).any():
            raise DataError(f"Column `{heading.name}` has a date that is infinite, or nearly so. Make it missing.")
        return pa.array(moments.astype(np.int64), pa.timestamp("us"), mask=missing)
    if (cells > len(heading.levels)).any():
        raise OptionError(f"Column `{heading.name}` has a code that is beyond its `levels`. List them all.")
    codes = pa.array(np.maximum(cells, 1) - 1, mask=cells < 1)
    return pa.DictionaryArray.from_arrays(codes, pa.array(heading.levels, pa.string()))
