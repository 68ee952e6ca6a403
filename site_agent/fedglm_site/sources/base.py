"""What every reader provides, and what they share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from importlib import import_module
from itertools import islice
from typing import Any

import pyarrow as pa

from fedglm_common.errors import DataError, FedGLMError, OptionError


class Source:
    #: Whether the format has types of its own, so that text which looks like a number is still text.
    typed = True

    def columns(self) -> list[str]:
        raise NotImplementedError

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """The named columns in that order, in batches whose size does not grow with the number of rows."""
        raise NotImplementedError

    def decimal_mark(self) -> str | None:
        """For numbers stored as text: the mark that the source uses, or None if it cannot tell."""
        return "."


def batch_rows(columns: Sequence[str]) -> int:
    return max(256, min(2**16, 2**21 // max(len(columns), 1)))


@contextmanager
def reading(what: str, where: object, remedy: str = "It may be damaged: export it again.") -> Iterator[None]:
    """Replace a library's error, which may quote a row or a password, with one that is safe to send."""
    try:
        yield
    except FedGLMError:
        raise
    except FileNotFoundError:
        raise DataError("The data file does not exist. Check its path.", private=str(where)) from None
    except PermissionError:
        raise DataError("The data file may not be read. Check its owner.", private=str(where)) from None
    except Exception as error:  # each library has errors of its own, and damaged input finds new ones
        private = f"{where}: {type(error).__name__}"
        raise DataError(f"The data cannot be read as {what}. {remedy}", private=private) from None


def library(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise OptionError(
            f'This source needs the `{extra}` extra. In the checkout, run: pip install ".[{extra}]"'
        ) from None


def as_text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return value.isoformat() if isinstance(value, date) else str(value)


def as_array(values: Sequence[object]) -> pa.Array:
    """Values of more than one type become text, which is then judged as in a CSV file."""
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) <= 1 or kinds == {int, float}:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError, TypeError):
            pass
    return pa.array(list(map(as_text, values)), pa.string())


def row_batches(
    rows: Iterable[Sequence[object]], columns: Sequence[str], convert: Any = as_array
) -> Iterator[pa.RecordBatch]:
    """For a library that gives one Python object a cell, and so needs smaller batches."""
    rows = iter(rows)
    while block := list(islice(rows, batch_rows(columns) // 8)):
        yield pa.record_batch([convert(values) for values in zip(*block, strict=True)], names=list(columns))
