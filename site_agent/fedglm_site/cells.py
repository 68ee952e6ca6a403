"""Turn one column's Arrow batches into compact arrays, and find out what the column holds.

A column's type is not known until every row of every site has been seen, yet the source is read once.
So text is kept as codes into a dictionary, which can later be read either as labels or as numbers. A
column with too many distinct values to be categorical is kept as numbers from there on.
"""

import re
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError
from fedglm_common.model.columns import Content

MISSING = ("", "NA")
#: Missing in a column of numbers, and levels in a column of text.
MISSING_NUMBERS = ("", "na", "n/a", "#n/a", "nan", "null", "none", ".")
_BOOLEANS = {"true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_PADDED = re.compile(r"0\d+")
_CENSORED = re.compile(r"[<>≤≥]=?\s*[\d.,]+")


def as_number(text: str) -> float | None:
    """The value of a cell in a column of numbers: NaN if it is missing, None if it is not a number."""
    if _NUMBER.fullmatch(text) or _INFINITY.fullmatch(text):
        return float(text)
    return np.nan if text.lower() in MISSING_NUMBERS else _BOOLEANS.get(text.lower())


class Cells:
    """The reader of one column. Code 0 is a missing cell."""

    def __init__(self, name: str, *, typed: bool) -> None:
        self.name = name
        self.labels = [""]
        #: Whether some rows were kept as numbers only, because the dictionary was full.
        self.overflowed = False
        #: The first row, counted from 1, whose cell is not a number.
        self.first_text_row = 0
        self._typed = typed
        self._codes: dict[str | None, int] = dict.fromkeys((None, *MISSING), 0)
        self._numbers: list[float | None] = [np.nan]
        self._counts = np.zeros(limits.LEVELS + len(MISSING) + 1, dtype=np.int64)
        self._seen: set[Content] = set()
        self._rows = 0

    def numbers(self) -> Floats:
        """The dictionary, read as numbers."""
        return np.array(self._numbers, dtype=np.float64)

    def read(self, array: pa.Array) -> NDArray[Any]:
        """One batch, as codes (uint16) or as numbers (float64, NaN where missing)."""
        try:
            return self._read(array)
        finally:
            self._rows += len(array)

    def _read(self, array: pa.Array) -> NDArray[Any]:
        kind = array.type
        if pa.types.is_dictionary(kind):
            return self._read_text(array.dictionary_decode().cast(pa.large_string()))
        if pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind):
            return self._read_text(array.cast(pa.large_string()) if pa.types.is_string_view(kind) else array)
        if pa.types.is_decimal(kind):
            array = array.cast(pa.string())  # by way of text, each value is rounded once, as from a CSV file
        elif not any(is_a(kind) for is_a in _NUMERIC_TYPES):
            raise DataError(f"Column `{self.name}` has the type {kind}. Convert it to numbers or to text.")
        return self._note(array.cast(pa.float64(), safe=False), boolean=pa.types.is_boolean(kind))

    def _note(self, array: pa.Array, *, boolean: bool = False) -> Floats:
        values: Floats = array.to_numpy(zero_copy_only=False)
        if Content.DECIMAL not in self._seen and not np.isnan(values).all():
            whole = Content.BOOLEAN if boolean else Content.INTEGER
            self._seen.add(Content.DECIMAL if (np.floor(values) < values).any() else whole)
        return values

    def _read_text(self, array: pa.Array) -> NDArray[Any]:
        if not self.overflowed:
            encoded = array.dictionary_encode(null_encoding="encode")
            if self._learn(encoded.dictionary):
                lookup = np.array([self._codes[text] for text in encoded.dictionary.to_pylist()], np.uint16)
                codes: NDArray[np.uint16] = lookup[encoded.indices.to_numpy()]
                self._counts += np.bincount(codes, minlength=len(self._counts))
                if not self.first_text_row and None in self._numbers:
                    self._note_text(np.array([number is None for number in self._numbers])[codes])
                return codes
            self.overflowed = True
        return self._read_numerals(array)

    def _learn(self, distinct: pa.Array) -> bool:
        """Add a batch's values to the dictionary, unless they would overfill it."""
        if len(distinct) >= len(self._counts):
            return False
        new = [text for text in distinct.to_pylist() if text not in self._codes]
        if len(self.labels) + len(new) > len(self._counts):
            return False
        for text in new:
            label = text.strip()
            if label not in self._codes:
                self._codes[label] = len(self.labels)
                self.labels.append(label)
                self._numbers.append(as_number(label))
            self._codes[text] = self._codes[label]
        return True

    def _read_numerals(self, array: pa.Array) -> Floats:
        try:
            return self._note(array.cast(pa.float64()))
        except pa.ArrowInvalid:
            array = pc.utf8_trim_whitespace(array)
        numeral = pc.match_substring_regex(array, f"^({_NUMBER.pattern})$").fill_null(False)
        values = self._note(pc.if_else(numeral, array, None).cast(pa.float64())).copy()
        other = ~numeral.to_numpy(zero_copy_only=False)
        rest = array.filter(pa.array(other)).fill_null("").dictionary_encode()
        numbers = [as_number(text) for text in rest.dictionary.to_pylist()]
        values[other] = np.array(numbers, dtype=np.float64)[rest.indices.to_numpy()]
        if None in numbers:
            other[other] = np.array([number is None for number in numbers])[rest.indices.to_numpy()]
            self._note_text(other)
        return values

    def _note_text(self, is_text: NDArray[np.bool_]) -> None:
        self.first_text_row = self.first_text_row or self._rows + int(np.argmax(is_text)) + 1

    def content(self) -> Content:
        numerals = [code for code, label in enumerate(self.labels) if _NUMBER.fullmatch(label)]
        seen = set(self._seen)
        seen |= {Content.INTEGER if float(self.labels[c]).is_integer() else Content.DECIMAL for c in numerals}
        if any(label.lower() in _BOOLEANS for label in self.labels):
            seen.add(Content.BOOLEAN)
        padded = Content.DECIMAL not in seen and any(_PADDED.fullmatch(self.labels[c]) for c in numerals)
        if self.first_text_row:
            has_numbers = seen & {Content.INTEGER, Content.DECIMAL}
            return Content.MIXED if has_numbers and not self._reads_as_text(numerals, padded) else Content.TEXT
        if padded or (self._typed and (numerals or self.overflowed)):
            return Content.CODE
        return next((c for c in (Content.DECIMAL, Content.INTEGER, Content.BOOLEAN) if c in seen), Content.EMPTY)

    def _reads_as_text(self, numerals: list[int], padded: bool) -> bool:
        """Whether the numerals among a column's text are plainly labels, as in 007, 07, 7A or 0, 1-2, 3+."""
        words = [code for code, number in enumerate(self._numbers) if number is None]
        if self.overflowed or any(_CENSORED.fullmatch(self.labels[code]) for code in words):
            return False
        outnumbered = len(numerals) <= len(words) and self._counts[numerals].sum() < self._counts[words].sum()
        return bool(padded or outnumbered)


_NUMERIC_TYPES = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_null)
