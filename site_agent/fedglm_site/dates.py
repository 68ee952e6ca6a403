"""Dates written as text, turned into timestamps."""

import re
from datetime import UTC, datetime, timedelta

import pyarrow as pa

from fedglm_common.errors import DataError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_TIME = r"(?:[ T:]+(?P<time>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?) ?(?P<half>[ap]m)?(?P<zone>z|[+-]\d\d(?::?\d\d)?)?)?"
_FORMS = [
    re.compile(form + _TIME, re.IGNORECASE | re.ASCII)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4})",
        r"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<year>\d\d)",
        rf"(?P<day>\d\d?)\.?[- ]?{_NAME}[- ]?(?P<year>\d{{4}}|\d\d)",
        rf"{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}})",
    )
]


def _parts(text: str) -> dict[str, str] | None:
    return next((found.groupdict() for form in _FORMS if (found := form.fullmatch(text))), None)


def looks_like_dates(sample: list[str]) -> bool:
    """Most are enough: the others are then an error, and not a reason to fit dates as levels."""
    return 2 * sum(_parts(text) is not None for text in sample[:200]) > len(sample[:200])


class Dates:
    """One column's dates. Whether the day or the month comes first is given, or shown by a day above 12."""

    def __init__(self, name: str, order: str | None, missing: tuple[str, ...]) -> None:
        self._name, self._order, self._missing = name, order, missing

    def rewrite(self, array: pa.Array) -> pa.Array:
        encoded = array.dictionary_encode()
        texts = [text.strip() for text in encoded.dictionary.to_pylist()]
        parsed = [None if text.lower() in self._missing else _parts(text) or {} for text in texts]
        if self._order is None and (open_ones := [parts for parts in parsed if parts and "first" in parts]):
            days = {
                order for p in open_ones for order, key in (("dmy", "first"), ("mdy", "second")) if int(p[key]) > 12
            }
            if len(days) != 1:
                raise self._fault(
                    "do not show whether the day or the month comes first. Set `date_order` to dmy or mdy"
                )
            self._order = days.pop()
        moments = [None if parts is None else self._moment(parts) for parts in parsed]
        return pa.array(moments, pa.timestamp("us")).take(encoded.indices)

    def _moment(self, parts: dict[str, str]) -> datetime:
        if len(parts.get("year", "")) == 2:
            raise self._fault("have years of two digits, which leaves the century open. Export them with four")
        try:
            if "first" in parts:
                day, month = (parts["first"], parts["second"])[:: 1 if self._order == "dmy" else -1]
            else:
                day, month = parts["day"], parts.get("month") or str(_MONTHS.index(parts["name"].lower()) + 1)
            hour, _, rest = (parts["time"] or "0:00").partition(":")
            hours = int(hour) % 12 + 12 * (parts["half"].lower() == "pm") if parts["half"] else int(hour)
            zone = (parts["zone"] or "Z").upper()
            moment = datetime.fromisoformat(f"{parts['year']}-{month:0>2}-{day:0>2}T{hours:02}:{rest}{zone}")
            return datetime(1970, 1, 1) + timedelta(seconds=moment.astimezone(UTC).timestamp())
        except (KeyError, ValueError, OverflowError):
            raise self._fault("include a cell that is no date. Correct it, or list it under `missing`") from None

    def _fault(self, what: str) -> DataError:
        return DataError(f'The dates in column `{self._name}` {what}; or declare the column "text" under `types`.')
