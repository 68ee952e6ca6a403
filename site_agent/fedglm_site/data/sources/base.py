"""What every reader provides, and what they share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from itertools import islice
from typing import Any

import pyarrow as pa

from fedglm_common.errors import DataError, FedGLMError, OptionError
from fedglm_site.data.cells.numerals import DecimalMark
from fedglm_site.data.cells.parts import as_array
from fedglm_site.data.notes import Notes


class Source:
    #: Whether the format has types of its own, so that text which looks like a number is still text.
    typed = True

    def columns(self) -> list[str]:
        raise NotImplementedError

    def check_reachable(self) -> None:
        """As cheaply as can be, for a source whose changes no file shows."""

    def names_are_evident(self) -> bool:
        """Whether the names cannot be a row of data. They cannot in a format that stores them apart."""
        return True

    def batches(self, columns: Sequence[str], notes: Notes) -> Iterator[pa.RecordBatch]:
        """The named columns in that order, in batches whose size does not grow with the number of rows.

        A dictionary array is `ordered` if its order is that of the levels, and no accident of the encoding.
        """
        raise NotImplementedError

    def parts(self, columns: Sequence[str]) -> list["Source"]:
        """Sources of consecutive rows, at least one, which other machines can read side by side."""
        raise DataError(
            "The data is no folder, no Parquet file and no database, so workers cannot read it. Check its path."
        )

    def doubts_about_parts(self) -> Iterator[str]:
        """For its owner alone. Finding them may take a pass over all its columns."""
        return iter(())

    def decimal_mark(self) -> DecimalMark:
        return DecimalMark()

    def value_labels(self) -> Mapping[str, Mapping[float | str, str]]:
        """By column, the label of each code."""
        return {}


@dataclass(frozen=True)
class SourcePart(Source):
    """It knows the columns of the whole, and so need not ask for them."""

    names: list[str]
    read: Callable[[Sequence[str]], Iterator[pa.RecordBatch]]

    def columns(self) -> list[str]:
        return self.names

    def batches(self, columns: Sequence[str], notes: Notes) -> Iterator[pa.RecordBatch]:
        return self.read(columns)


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


def in_blocks(rows: Iterable[Sequence[object]], columns: Sequence[str]) -> Iterator[list[Sequence[object]]]:
    """For a library that gives one Python object a cell, and so needs smaller batches."""
    rows = iter(rows)
    while block := list(islice(rows, batch_rows(columns) // 8)):
        yield block


def as_batch(values: Iterable[Sequence[object]], columns: Sequence[str]) -> pa.RecordBatch:
    """From each column's Python objects."""
    return pa.record_batch(list(map(as_array, values)), names=list(columns))


def is_categorical(field: pa.Field) -> bool:
    """Whether its dictionary lists the levels in order. That of a Polars Categorical lists them as it met them."""
    by_polars = any(key.startswith(b"_PL_CATEGORICAL") for key in field.metadata or ())
    return bool(pa.types.is_dictionary(field.type)) and not by_polars


def in_stored_order(array: pa.Array) -> pa.Array:
    return pa.DictionaryArray.from_arrays(array.indices, array.dictionary, ordered=True, safe=False)
