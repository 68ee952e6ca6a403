"""Turn one column's Arrow batches into compact arrays, and find out what the column holds.

A column's type is not known until every row of every site has been seen, yet the source is read once.
So text is kept as codes into a dictionary, which can later be read either as labels or as numbers. A
column with too many distinct values to be categorical is kept as numbers from there on. Any text in it
then has numbers that stand in for it, so that it can still gather rows into strata or clusters.
"""

import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedglm_common import limits
from fedglm_common.arrays import Floats, Ints
from fedglm_common.expressions.calendar import are_compact_dates
from fedglm_common.model.columns import Content
from fedglm_site.data.cells import totals
from fedglm_site.data.cells.numerals import BOOLEANS, MISSING_NUMBERS, NUMBER, PADDED, as_number
from fedglm_site.data.cells.parts import days, is_text
from fedglm_site.data.cells.stand_ins import stand_in

MISSING = ("", "NA")
#: What databases, spreadsheets and pandas write for a missing value. Among text too, unless it is declared text.
NULLS = ("NULL", "(null)", "\\N", "<NA>", "#N/A", "NaN", "nan", "NaT")
_CENSORED = re.compile(r"[<>≤≥]=?\s*[\d.,]+")
#: Numbers in a form that was not understood, such as 1,5 among dots, 12% or $3. They must not become levels.
_ALMOST_A_NUMBER = re.compile(r"[-+−($€£]{0,2}\s*\d[\d\s']*([.,][\d\s']+)*[%$€£)]?")
YES_NO = {"yes": 1.0, "no": 0.0, "y": 1.0, "n": 0.0, "t": 1.0, "f": 0.0}
_PAIRS = ({"yes", "no"}, {"y", "n"}, {"t", "f"})
_TEXT_CELLS = 5
_DOUBLE = pa.float64()


def label_of(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def distinct(array: pa.Array) -> tuple[pa.Array, NDArray[np.integer]]:
    """The values that occur, null among them, and each row's place in that list."""
    if not pa.types.is_dictionary(array.type):
        encoded = array.dictionary_encode(null_encoding="encode")
        return encoded.dictionary, encoded.indices.to_numpy()
    values = array.dictionary
    indices = array.indices
    if indices.null_count:
        values, indices = (
            pa.concat_arrays([values, pa.nulls(1, values.type)]),
            indices.cast(pa.int32()).fill_null(len(values)),
        )
    places = indices.to_numpy()
    used = np.zeros(len(values), dtype=np.bool_)
    used[places] = True
    return (values, places) if used.all() else (values.filter(pa.array(used)), (np.cumsum(used) - 1)[places])


class Cells:
    """The reader of one column. Code 0 is a missing cell."""

    def __init__(self, name: str, *, typed: bool, declared: str | None = None, stands_in: bool = True) -> None:
        """`typed` says that the source has types of its own. `declared` is the custodian's `types` setting."""
        self._stands_in = stands_in
        self.name = name
        self.labels = [""]
        #: Whether some rows were kept as numbers only, because the dictionary was full.
        self.overflowed = False
        #: The first few cells that are not numbers, with their rows. They are for the custodian's eyes alone.
        self.text_cells: list[tuple[int, str]] = []
        #: Whether some cell was one of NULLS; and whether some whole number had more digits than a double holds.
        self.has_nulls = self.has_long_integers = False
        #: The order of the levels that the source stores, if it does; and the codes behind its value labels.
        self.order: tuple[str, ...] = ()
        self.label_codes: set[str] = set()
        self._typed = typed
        self._declared = declared
        self._codes: dict[str | None, int] = dict.fromkeys((None, *MISSING), 0)
        self._numbers: list[float | None] = [np.nan]
        self._stand_ins: list[float] = []
        self._counts = np.zeros(limits.LEVELS + len(MISSING) + 1, dtype=np.int64)
        self._seen: set[Content] = set()
        self._stores_numbers = False
        self._content: Content | None = None
        #: Of the rows kept as numbers: whether each could be a date such as 20230109.
        self._compact = True
        #: Of the same rows: their sum, how many are present, and how many are not 0.
        self._sum = 0.0
        self._present = 0
        self._nonzero = 0
        #: The cells at the two ends, as numbers or as codes.
        self._first: list[float | int] = []
        self._last: list[float | int] = []

    @property
    def declared(self) -> bool:
        return self._declared is not None

    def numbers(self) -> Floats:
        """The dictionary, read as numbers."""
        if self.content() is Content.YES_NO:
            return np.array([YES_NO.get(label.lower(), np.nan) for label in self.labels])
        return np.array(self._numbers, dtype=np.float64)

    def stand_ins(self) -> Floats:
        """For the dictionary."""
        known = self._stand_ins  # other threads may be here too
        self._stand_ins = known = [*known, *map(stand_in, self.labels[len(known) :])]
        return np.array(known)

    def level_counts(self) -> dict[str, int]:
        return dict(zip(self.labels[1:], self._counts[1:].tolist(), strict=False))

    def missing_codes(self) -> int:
        """Of the rows kept as codes, how many are missing."""
        textual = self.content() in (Content.TEXT, Content.CODE)
        missing = [
            not code or (not textual and label.lower() in MISSING_NUMBERS) for code, label in enumerate(self.labels)
        ]
        return int(self._counts[: len(missing)][missing].sum())

    def could_be_dates(self) -> bool:
        """Whether each value is a number such as 20230109."""
        numeric = self.content() in (Content.INTEGER, Content.CODE)
        return numeric and self._compact and are_compact_dates(self.numbers())

    def summary_row(self) -> str | None:
        """In words, a row at an end of a text file or a workbook that is the sum or the mean of the others."""
        if self._typed or self.content() not in (Content.INTEGER, Content.DECIMAL):
            return None
        coded = self.numbers()
        counts = self._counts[: len(coded)]
        if self._nonzero + counts[np.nan_to_num(coded) != 0].sum() <= totals.SUMMANDS:
            return None
        with np.errstate(all="ignore"):
            column_sum = self._sum + float(counts @ np.nan_to_num(coded))
        present = self._present + int(counts[~np.isnan(coded)].sum())
        first = [cell if isinstance(cell, float) else float(coded[cell]) for cell in self._first]
        last = [cell if isinstance(cell, float) else float(coded[cell]) for cell in reversed(self._last)]
        if totals.has_a_total(last[:1], column_sum):
            return "the last row is the sum"
        if totals.has_a_total(last, column_sum):
            return "one of the last rows is the sum"
        if totals.has_a_total(first, column_sum):
            return "one of the first rows is the sum"
        return "the last row is the mean" if totals.is_the_mean(last[0], column_sum, present) else None

    def read(self, array: pa.Array, rows: Ints) -> NDArray[Any]:
        """One cleaned batch, as codes (uint16) or as numbers (float64, NaN where missing). Dates count days."""
        self._content = None
        if pa.types.is_timestamp(array.type):
            self._seen.update([Content.DATE] if array.null_count < len(array) else [])
            return days(array)
        if is_text(array) or pa.types.is_dictionary(array.type):
            values = self._read_text(array, rows)
        else:
            self._stores_numbers |= array.null_count < len(array)
            values = self._note(array.cast(pa.float64(), safe=False), array.type)
        self._note_ends(values[: totals.END_ROWS].tolist(), values[-totals.END_ROWS :].tolist())
        return values

    def absorb(self, part: "Cells", earlier_rows: int) -> NDArray[Any]:
        """Take in the reader of the next rows. It gives what each of that one's codes is here: a code, or a number."""
        self._content = None
        self.overflowed = self.overflowed or not self._learn(pa.array(part.labels, pa.string()))
        counts = part._counts[: len(part.labels)]
        recoding: NDArray[Any]
        if self.overflowed:
            recoding = self._absorb_as_numbers(part, counts)
        else:
            recoding = np.array([self._codes[label] for label in part.labels], dtype=np.uint16)
            self._counts[recoding.astype(np.intp)] += counts
        self.overflowed |= part.overflowed
        self.text_cells = [*self.text_cells, *((earlier_rows + row, text) for row, text in part.text_cells)]
        del self.text_cells[_TEXT_CELLS:]
        self.has_nulls |= part.has_nulls
        self.has_long_integers |= part.has_long_integers
        self._seen |= part._seen
        self._stores_numbers |= part._stores_numbers
        self._compact &= part._compact
        self._sum += part._sum
        self._present += part._present
        self._nonzero += part._nonzero
        first, last = (
            [cell if isinstance(cell, float) else recoding[cell].item() for cell in end]
            for end in (part._first, part._last)
        )
        self._note_ends(first, last)
        return recoding

    def _absorb_as_numbers(self, part: "Cells", counts: Ints) -> Floats:
        numerals = [float(label) if NUMBER.fullmatch(label) else None for label in part.labels]
        self._note(pa.array(numerals, _DOUBLE).take(np.repeat(np.arange(len(counts)), counts)))
        pairs = zip(part.labels, part._numbers, strict=True)
        return np.array([self._stand_in(label) if number is None else number for label, number in pairs])

    def _note_ends(self, first: list[float | int], last: list[float | int]) -> None:
        self._first = [*self._first, *first][: totals.END_ROWS]
        self._last = [*self._last, *last][-totals.END_ROWS :]

    def _note(self, array: pa.Array, stored: pa.DataType = _DOUBLE) -> Floats:
        """`stored` is the type that the source had."""
        values: Floats = array.to_numpy(zero_copy_only=False)
        if Content.DECIMAL not in self._seen and len(values):
            self._note_kind(values, stored)
        self._compact = self._compact and are_compact_dates(values)
        if not self._typed:
            self._sum += pc.sum(array, min_count=0).as_py()
            self._present += len(array) - array.null_count
            if self._nonzero <= totals.SUMMANDS:
                self._nonzero += int(np.count_nonzero(np.nan_to_num(values)))
        return values

    def _note_kind(self, values: Floats, stored: pa.DataType) -> None:
        least = np.fmin.reduce(values)
        most = np.fmax.reduce(values)
        if np.isnan(least):
            return
        self.has_long_integers |= bool(max(-least, most) >= 2**53)
        if pa.types.is_boolean(stored):
            self._seen.add(Content.BOOLEAN)
        elif pa.types.is_integer(stored):  # its two ends say all
            self._seen.add(_kind(np.array([least, most])))
        else:
            self._seen.add(_kind(values))

    def _read_text(self, array: pa.Array, rows: Ints) -> NDArray[Any]:
        if not self.overflowed:
            values, places = distinct(array)
            if self._learn(values):
                codes = np.array([self._codes[text] for text in values.to_pylist()], np.uint16).take(places)
                self._counts += np.bincount(codes, minlength=len(self._counts))
                if len(self.text_cells) < _TEXT_CELLS and None in self._numbers:
                    self._note_text(array, rows, np.array([number is None for number in self._numbers])[codes])
                return codes
            self.overflowed = True
        return self._read_numerals(array.dictionary_decode() if pa.types.is_dictionary(array.type) else array, rows)

    def _learn(self, values: pa.Array) -> bool:
        """Add a batch's values to the dictionary, unless they would overfill it."""
        if len(values) >= len(self._counts):
            return False
        new = [text for text in values.to_pylist() if text not in self._codes]
        if len(self.labels) + len(new) > len(self._counts):
            return False
        for text in new:
            label = label_of(text)
            if label in NULLS and self._declared != "text":
                label = ""
                self.has_nulls = True
            if label not in self._codes:
                self._codes[label] = len(self.labels)
                self.labels.append(label)
                self._numbers.append(as_number(label))
            self._codes[text] = self._codes[label]
        return True

    def _read_numerals(self, array: pa.Array, rows: Ints) -> Floats:
        try:
            return self._note(array.cast(pa.float64()))
        except pa.ArrowInvalid:
            array = pc.utf8_trim_whitespace(array)
        numeral = pc.match_substring_regex(array, f"^({NUMBER.pattern})$").fill_null(False)
        values = self._note(pc.if_else(numeral, array, None).cast(pa.float64())).copy()
        other = ~numeral.to_numpy(zero_copy_only=False)
        rest = array.filter(pa.array(other)).fill_null("").dictionary_encode()
        texts = rest.dictionary.to_pylist()
        numbers = list(map(as_number, texts))
        known = [self._stand_in(text) if each is None else each for text, each in zip(texts, numbers, strict=True)]
        values[other] = np.array(known, dtype=np.float64)[rest.indices.to_numpy()]
        if None in numbers:
            other[other] = np.array([number is None for number in numbers])[rest.indices.to_numpy()]
            self._note_text(array, rows, other)
        return values

    def _stand_in(self, text: str) -> float:
        """A column that has any is never read as numbers."""
        return stand_in(label_of(text)) if self._stands_in else np.nan

    def _note_text(self, array: pa.Array, rows: Ints, is_word: NDArray[np.bool_]) -> None:
        for place in np.flatnonzero(is_word)[: _TEXT_CELLS - len(self.text_cells)].tolist():
            self.text_cells.append((int(rows[place]), array[place].as_py()[:40]))

    def content(self) -> Content:
        self._content = self._content or self._classify()
        return self._content

    def _classify(self) -> Content:
        numerals = [code for code, label in enumerate(self.labels) if NUMBER.fullmatch(label)]
        words = [code for code, number in enumerate(self._numbers) if number is None]
        seen = self._seen | ({_kind(np.array([self._numbers[code] for code in numerals]))} if numerals else set())
        has_numbers = bool(seen - {Content.BOOLEAN})
        if any(label.lower() in BOOLEANS for label in self.labels):
            seen.add(Content.BOOLEAN)
        if self._declared == "text":
            return Content.TEXT
        if Content.DATE in seen:
            return Content.DATE if len(seen) == 1 and not self.text_cells else Content.MIXED
        free = self._declared is None
        padded = free and Content.DECIMAL not in seen and any(PADDED.fullmatch(self.labels[c]) for c in numerals)
        if self.text_cells:
            spelled = {self.labels[code].lower() for code in words}
            # An F on its own is more likely a sex than a falsehood.
            if not (has_numbers or self.overflowed) and spelled != {"f"} and any(spelled <= pair for pair in _PAIRS):
                return Content.YES_NO
            return Content.TEXT if free and self._reads_as_text(numerals, words, padded) else Content.MIXED
        stored_as_text = self._typed and not self._stores_numbers and (numerals or self.overflowed)
        if padded or (free and stored_as_text):
            return Content.CODE
        order = (Content.DECIMAL, Content.INTEGER, Content.BINARY, Content.BOOLEAN)
        return next((content for content in order if content in seen), Content.EMPTY)

    def _reads_as_text(self, numerals: list[int], words: list[int], padded: bool) -> bool:
        """Whether a column with text in it is plainly labels, as are 007, 07, 7A and 0, 1-2, 3+."""
        labels = [self.labels[code] for code in words]
        if self._seen or (labels and all(map(_ALMOST_A_NUMBER.fullmatch, labels))):
            return False
        if not numerals:
            return True
        if self.overflowed or any(map(_CENSORED.fullmatch, labels)):
            return False
        return padded or (
            len(numerals) <= len(words) and bool(self._counts[numerals].sum() < self._counts[words].sum())
        )


def _kind(values: Floats) -> Content:
    if (np.floor(values) < values).any():
        return Content.DECIMAL
    return Content.INTEGER if ((values < 0) | (values > 1)).any() else Content.BINARY
