"""Finds how one column writes its values as text, and reads its cells and its settings in that way."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fedglm_common.expressions.calendar import days_since_1970
from fedglm_common.settings.reading import Reading, Value
from fedglm_site.data.cells import durations
from fedglm_site.data.cells.dates import Dates, looks_like_dates
from fedglm_site.data.cells.numerals import MISSING_NUMBERS, PADDED, DecimalMark, Numerals, as_number
from fedglm_site.data.cells.parts import Parts, in_days
from fedglm_site.data.notes import Notes

_SAMPLE = 2000


class Moment(NamedTuple):
    #: Since 1970.
    days: float
    #: Whether no time was given, so that it stands for any time on its day.
    whole_day: bool


class Learnt(NamedTuple):
    """What some rows of a column have shown of its spelling. What they have not is None."""

    kind: str | None
    date_order: str | None
    numerals: Numerals | None

    def allows(self, later: "Learnt") -> bool:
        """Whether later rows, read on their own, were read as they would be after these."""
        if self.kind is None:
            return True
        if self.date_order and later.date_order not in (None, self.date_order):
            return False
        return (later.kind or "number") == self.kind and later._form == self._form

    @property
    def _form(self) -> str | None:
        return self.numerals.form if self.numerals else ""


class Spelling:
    def __init__(
        self, name: str, declared: str | None, settings: Reading, usual: Callable[[], DecimalMark], notes: Notes
    ) -> None:
        """`declared` is the column's `types` setting, and `usual` gives the source's decimal mark."""
        self._name = name
        self._declared = declared
        self._decimal = settings.decimal
        self._usual = usual
        self._notes = notes
        self._dates = Dates(name, settings.date_order, settings.first_year)
        self._numerals: Numerals | None = None
        #: "date", "duration", "text" or "number", once some cell has shown it. The last also covers words.
        self.kind = None if declared == "number" else declared

    def learnt(self) -> Learnt:
        return Learnt(self.kind, self._dates.order, self._numerals)

    def adopt(self, learnt: Learnt) -> None:
        self.kind = learnt.kind or self.kind
        self._dates.order = learnt.date_order or self._dates.order
        self._numerals = copy(learnt.numerals) or self._numerals

    def read(self, parts: Parts) -> Parts:
        """Text that spells dates or durations becomes those. Numerals stay text, in the plain form."""
        if self.kind is None:
            self._learn(parts)
        if self._declared == "date" and parts.number is not None:
            parts = replace(parts, number=None).beside(Parts(moment=self._dates.from_numbers(parts.number)))
        if self._declared == "text" and parts.moment is not None:
            written = pc.replace_substring_regex(parts.moment.cast(pa.string()), r"( 00:00:00)?\.0+$", "")
            parts = replace(parts, moment=None).beside(Parts(text=written))
        if parts.text is None:
            return parts
        if self.kind == "date":
            return replace(parts, text=None).beside(Parts(moment=self._dates.rewrite(parts.text)))
        if self.kind == "duration":
            self._notes.guess(in_days(self._name), self._name)
            return replace(parts, text=None).beside(Parts(number=durations.in_text(parts.text, self._name)))
        return replace(parts, text=self._numerals.rewrite(parts.text)) if self._numerals else parts

    def _learn(self, parts: Parts) -> None:
        sample = [] if parts.text is None else _sample(parts.text)
        has_moments = parts.moment is not None and parts.moment.null_count < len(parts.moment)
        if has_moments or looks_like_dates(sample):
            self.kind = "date"
        elif durations.looks_like_durations(sample):
            self.kind = "duration"
        elif sample:
            self.kind = "number"
            self._numerals = Numerals(self._name, sample, self._decimal, self._usual())
            if self._numerals.guessed:
                self._notes.guess(
                    f"Each number with a `.` in column `{self._name}` has three digits after it. It was taken for "
                    "the decimal mark, but may mark thousands. Set `decimal` to say which.",
                    self._name,
                )

    def number_of(self, value: Value) -> float | None:
        """A setting's value as a number: in the plain form, or spelled as the column's cells are."""
        if isinstance(value, date):
            return None
        if not isinstance(value, str):
            return float(value)
        text = value.strip()
        if PADDED.fullmatch(text) and self._declared != "number":
            return None  # 007 is a code, and not 7
        number = as_number(text)
        if number is not None:
            return number if number == number else None
        return self._numerals.number_of(text) if self._numerals else durations.days_of(text)

    def moment_of(self, value: Value) -> Moment | None:
        """A setting's value as a date."""
        found = self._dates.moment_of(str(value).strip())
        return Moment(days_since_1970(found[0]), found[1]) if found else None


def _sample(text: pa.Array) -> list[str]:
    cells = (each.strip() for each in text.unique().drop_null()[:_SAMPLE].to_pylist())
    return [each for each in cells if each.lower() not in MISSING_NUMBERS]
