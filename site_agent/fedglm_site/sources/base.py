"""What every reader provides."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import pyarrow as pa

from fedglm_common.errors import DataError


class Source(Protocol):
    @property
    def typed(self) -> bool:
        """Whether the format has types of its own, so that text which looks like a number is still text."""

    def columns(self) -> list[str]: ...

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns, in batches whose size does not grow with the number of rows."""


def batch_rows(columns: Sequence[str]) -> int:
    return max(1024, min(2**16, 2**21 // max(len(columns), 1)))


@contextmanager
def reading(what: str, where: object, remedy: str) -> Iterator[None]:
    """Replace a library's error, which may quote a row, with one that is safe to send."""
    try:
        yield
    except (OSError, pa.ArrowException, UnicodeError) as error:
        if isinstance(error, FileNotFoundError):
            raise DataError("The data file does not exist. Check its path.", private=str(where)) from None
        if isinstance(error, PermissionError):
            raise DataError("The data file may not be read. Check its owner.", private=str(where)) from None
        raise DataError(f"The data cannot be read as {what}. {remedy}", private=str(where)) from None
