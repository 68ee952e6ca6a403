"""Numbers written as text. Those with a decimal comma or thousands separators are rewritten in the plain form."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fedglm_common.errors import DataError

#: Missing in a column of numbers or dates, in any letter case.
MISSING_NUMBERS = ("", "na", "n/a", "#n/a", "nan", "null", "(null)", "none", ".", "-", "?", "<na>", "\\n", "nat")
BOOLEANS = {"true": 1.0, "false": 0.0}
NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
PADDED = re.compile(r"0\d+")
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
_PLAIN = re.compile(r"[0-9.eE+-]+")
_SPACES = "[ '’\u00a0\u202f]"
_OTHER = {".": ",", ",": "."}
#: One mark and three digits: a thousand and more, or one and a bit.
_EITHER = r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}"


class DecimalMark(NamedTuple):
    """What a source says of the numbers that it stores as text."""

    #: None if it cannot tell.
    mark: str | None = "."
    #: Whether that is known, and not only usual.
    certain: bool = True


def as_number(text: str) -> float | None:
    """The value of a cell in a column of numbers: NaN if it is missing, None if it is not a number."""
    if NUMBER.fullmatch(text) or _INFINITY.fullmatch(text):
        return float(text)
    return np.nan if text.lower() in MISSING_NUMBERS else BOOLEANS.get(text.lower())


def _marked(mark: str) -> str:
    """Numerals whose decimal mark is `mark`, and that have a fraction or groups of thousands."""
    group = f"(?:[{_OTHER[mark]}]|{_SPACES})"
    fraction = f"[{mark}][0-9]+(?:[eE][+-]?[0-9]+)?"
    return f"[+-]?(?:[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+(?:{fraction})?|[0-9]*{fraction})"


_PATTERNS = {mark: re.compile(_marked(mark)) for mark in _OTHER}


def marks_in(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves, by being a number with that mark and not with the other."""
    found: set[str] = set()
    for cell in {cell.strip() for cell in cells if "." in cell or "," in cell}:
        fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
        found.update(fits if len(fits) == 1 else ())
    return found


def matching(array: pa.Array, pattern: str) -> pa.Array:
    return pc.match_substring_regex(array, f"^(?:{pattern})$").fill_null(False)


class Numerals:
    """One column's numbers. Their form is taken from a sample, and the rest must keep to it."""

    def __init__(self, name: str, sample: list[str], given: str | None, usual: DecimalMark) -> None:
        """`given` is the `decimal` setting, and `usual` the mark of the source's other numbers."""
        self._name = name
        own = marks_in(sample)
        either = list(filter(re.compile(_EITHER).fullmatch, sample))
        self._mark = given or _mark_of(own, usual.mark, either)
        #: Whether 1.962 is taken for a fraction, though nothing shows that it is not 1,962.
        self.guessed = self._mark == "." and bool(either) and not (given or own or usual.certain)
        grouped = any(not _PLAIN.fullmatch(cell) and _PATTERNS["."].fullmatch(cell) for cell in sample)
        #: Plain numbers are by far the commonest, and need no work.
        self._plain = self._mark == "." and not grouped and given is None

    @property
    def form(self) -> str | None:
        """Two that have the same form read each cell alike. It is "" for numbers that need no rewriting."""
        return "" if self._plain else self._mark

    def rewrite(self, array: pa.Array) -> pa.Array:
        if self._plain:
            return array
        array = pc.utf8_trim_whitespace(array)
        if self._mark is None:
            marks = marks_in(array.unique().drop_null().to_pylist())
            self._mark = marks.pop() if len(marks) == 1 else None
            if self._mark is None and (marks or pc.any(matching(array, _EITHER)).as_py()):
                raise self._ambiguous()
        mark = self._mark or "."
        fits = matching(array, _marked(mark))
        if mark == "," and pc.any(pc.and_not(matching(array, _marked(".")), fits)).as_py():
            raise self._ambiguous()
        plain = pc.replace_substring_regex(array, f"[{_OTHER[mark]}]|{_SPACES}", "")
        return pc.if_else(fits, pc.replace_substring(plain, ",", "."), array)

    def number_of(self, text: str) -> float | None:
        """The value of a setting that is spelled as this column's numbers are."""
        mark = self._mark or "."
        if not _PATTERNS[mark].fullmatch(text):
            return None
        return float(re.sub(f"[{_OTHER[mark]}]|{_SPACES}", "", text).replace(",", "."))

    def _ambiguous(self) -> DataError:
        return DataError(
            f"It is unclear whether `.` or `,` is the decimal mark in column `{self._name}`, or it has both. "
            'Set `decimal`, or declare the column "text" under `types`.'
        )


def _mark_of(own: set[str], usual: str | None, either: list[str]) -> str | None:
    """Commas among dots are more likely lists of codes than numbers. They stay text, which is then refused."""
    if own == {"."}:
        return "."
    if usual == "." and not own and any("," in cell for cell in either):
        return None  # 1,234 with nothing in its column to show which it is
    return usual or (next(iter(own)) if len(own) == 1 else None)
