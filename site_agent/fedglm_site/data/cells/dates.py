"""Dates written as text, turned into timestamps."""

import re
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from fedglm_common.errors import DataError
from fedglm_common.expressions.calendar import from_compact
from fedglm_site.data.cells.numerals import MISSING_NUMBERS

#: In English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro desember",
)
#: Each name, and each start of one from three letters on. `jui` could be two months.
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
#: Hours east of Greenwich, for the names that mean one zone only.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "mdt": -6, "pst": -8, "pdt": -7}

_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|\.)?"
_CLOCK = r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<seconds>\d\d)(?:[.,:](?P<fraction>\d{1,9}))?)?"
_ZONE = r" ?(?P<zone>[a-z]{1,4})?? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?"
_TIME = rf"(?:(?:,? |[t:-]){_CLOCK} ?(?P<half>[ap]m)?{_ZONE})?"
_DIGITS = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
_FORMS = [
    re.compile(form)
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_TIME}",
        rf"{_WEEKDAY}(?P<first>\d\d?)(?:[-/]|\. ?)(?P<second>\d\d?)(?:[-/]|\. ?)(?P<year>\d{{4}}){_TIME}",
        rf"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<year>\d\d){_TIME}",
        rf"(?P<first>[0-3]\d)[-.](?P<second>[0-3]\d)[-.](?P<year>\d\d){_TIME}",
        rf"{_WEEKDAY}{_DAY}(?: de |[-/ ])?{_NAME}(?: de |, |[-/ ])?(?P<year>\d{{4}}|\d\d){_TIME}",
        rf"{_WEEKDAY}{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ])(?P<year>\d{{4}}){_TIME}",
        rf"{_WEEKDAY}{_NAME} {_DAY} {_CLOCK}{_ZONE} (?P<year>\d{{4}})",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}{_TIME}",
        rf"(?P<year>\d{{4}})年(?P<month>\d\d?)月(?P<day>\d\d?)日{_TIME}",
        rf"{_DIGITS}[t ](?P<hour>\d\d):?(?P<minute>\d\d):?(?P<seconds>\d\d)?{_ZONE}",
    )
]
#: Eight digits may as well be a number. They are a date only in a column that is known to hold dates.
_COMPACT = re.compile(_DIGITS)
#: What MySQL and many exports write for no date.
_NO_DATE = re.compile(r"0+([-/. :]0+)*")
_LONGEST = 60

Fields = dict[str, str]


def _fields(text: str) -> Fields | None:
    if len(text) > _LONGEST:
        return None
    text = " ".join(text.lower().split())
    for form in _FORMS:
        if found := form.fullmatch(text):
            fields = {name: value for name, value in found.groupdict().items() if value}
            if fields.get("name", "jan") in _MONTHS:
                return fields
    return None


def is_date(text: str) -> bool:
    return _fields(text) is not None


def looks_like_dates(sample: list[str]) -> bool:
    """Most are enough: the others are then an error, and not a reason to fit dates as levels."""
    return 2 * sum(map(is_date, sample[:200])) > len(sample[:200])


def _offset(fields: Fields) -> timedelta:
    digits = fields.get("offset", "+00").replace(":", "").ljust(5, "0")
    minutes = int(digits[1:3]) * 60 + int(digits[3:])
    return timedelta(hours=_ZONES[fields.get("zone", "z")], minutes=-minutes if digits[0] == "-" else minutes)


def _time(fields: Fields) -> tuple[int, int, int, int]:
    hour = int(fields.get("hour", 0))
    if "half" in fields:
        hour = hour % 12 + (12 if fields["half"] == "pm" else 0)
    microseconds = int(fields.get("fraction", "")[:6].ljust(6, "0"))
    return hour, int(fields.get("minute", 0)), int(fields.get("seconds", 0)), microseconds


class Dates:
    """One column's dates. Whether the day or the month comes first is given, or shown by a day above 12."""

    def __init__(self, name: str, order: str | None, first_year: int | None) -> None:
        self._name = name
        self.order = order
        self._first_year = first_year

    def rewrite(self, array: pa.Array) -> pa.Array:
        try:
            return array.cast(pa.timestamp("us"))  # plain ISO dates are the commonest, and Arrow reads those fast
        except pa.ArrowInvalid:
            encoded = array.dictionary_encode()
        parsed = [self._parse(text.strip()) for text in encoded.dictionary.to_pylist()]
        self._learn_order([fields for fields in parsed if fields and "first" in fields])
        moments = [None if fields is None else self._moment(fields) for fields in parsed]
        return pa.array(moments, pa.timestamp("us")).take(encoded.indices)

    def from_numbers(self, array: pa.Array) -> pa.Array:
        """Numbers such as 20230109."""
        numbers = array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        days = from_compact(numbers)
        faulty = numbers[np.isnan(days) & (np.nan_to_num(numbers) != 0)]
        if len(faulty):
            raise self._no_date(f"{faulty[0]:.15g}")
        return pa.array(days, from_pandas=True).cast(pa.int32()).cast(pa.date32()).cast(pa.timestamp("us"))

    def moment_of(self, text: str) -> tuple[datetime, bool] | None:
        """The date that a setting spells, and whether it stands for the whole day."""
        try:
            fields = self._parse(text)
            return (self._moment(fields), "hour" not in fields) if fields else None
        except DataError:
            return None

    def _parse(self, text: str) -> Fields | None:
        if text.lower() in MISSING_NUMBERS or _NO_DATE.fullmatch(text):
            return None
        if compact := _COMPACT.fullmatch(text):
            return compact.groupdict()
        if (fields := _fields(text)) is None:
            raise self._no_date(text)
        return fields

    def _learn_order(self, open_ones: list[Fields]) -> None:
        if self.order or not open_ones:
            return
        day_first = any(int(fields["first"]) > 12 for fields in open_ones)
        month_first = any(int(fields["second"]) > 12 for fields in open_ones)
        if day_first == month_first:
            raise self._fault("do not show whether the day or the month comes first. Set `date_order` to dmy or mdy")
        self.order = "dmy" if day_first else "mdy"

    def _year(self, digits: str) -> int:
        if len(digits) > 2:
            return int(digits)
        if self._first_year is None:
            raise self._fault("have years of two digits, which leaves the century open. Set `first_year`, as in 1930")
        return self._first_year + (int(digits) - self._first_year) % 100

    def _day_and_month(self, fields: Fields) -> tuple[int, int]:
        if "first" not in fields:
            return int(fields["day"]), _MONTHS[fields["name"]] if "name" in fields else int(fields["month"])
        first = int(fields["first"])
        second = int(fields["second"])
        return (second, first) if self.order == "mdy" else (first, second)

    def _moment(self, fields: Fields) -> datetime:
        day, month = self._day_and_month(fields)
        try:
            return datetime(self._year(fields["year"]), month, day, *_time(fields)) - _offset(fields)
        except (KeyError, ValueError, OverflowError):
            raise self._no_date(" ".join(fields.values())) from None

    def _no_date(self, cell: str) -> DataError:
        error = self._fault("include a cell that is no date. Correct it, or list it under `missing`")
        error.cell = cell[:_LONGEST]
        return error

    def _fault(self, what: str) -> DataError:
        return DataError(f'The dates in column `{self._name}` {what}; or declare the column "text" under `types`.')
