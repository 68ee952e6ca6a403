"""Which cells the values of a setting match.

A value matches a cell that is written the same way; or the same but for letter case; or that is the same number or
date once both are read. A cell with a value label matches by its code and by its label.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fedglm_common.arrays import Floats, Ints
from fedglm_common.settings.reading import Value
from fedglm_site.data.cells.parts import Parts, days
from fedglm_site.data.cells.spelling import Spelling

NO_MATCH = -1


def first_of(*matches: Ints) -> Ints:
    """For each row, the match of the first way that has one."""
    result = matches[0]
    for other in matches[1:]:
        result = np.where(result == NO_MATCH, other, result)
    return result


def _look_up(array: pa.Array | Floats, places: Mapping[Any, int]) -> Ints:
    array = array if isinstance(array, pa.Array) else pa.array(array + 0.0)  # which makes −0 into 0
    found = pc.index_in(array, pa.array(list(places), array.type)).fill_null(len(places))
    return np.asarray(np.array([*places.values(), NO_MATCH])[found.to_numpy()])


def _places(keys: Sequence[Any]) -> dict[Any, int]:
    """Where each key first stands."""
    return {key: place for place, key in reversed(list(enumerate(keys))) if key is not None}


class Matcher:
    """Each method gives, for each row, the place of the value that matches it, or NO_MATCH."""

    def __init__(self, values: Sequence[Value], spelling: Spelling) -> None:
        self._values = values
        self._spelling = spelling
        written = [str(value).strip() for value in values]
        self._exact: dict[str, int] = {}
        self._caseless: dict[str, int] = {}
        for form in ("NFD", "NFC") if values else ():
            texts = [unicodedata.normalize(form, text) for text in written]
            self._exact |= _places(texts)
            self._caseless |= _places(pc.utf8_lower(pa.array(texts, pa.string())).to_pylist())
        #: The places of the values that have matched some cell; and of those that have in another letter case.
        self.used: set[int] = set()
        self.used_caseless: set[int] = set()

    def by_text(self, text: pa.Array | None, rows: int) -> Ints:
        if text is None or not self._values:
            return np.full(rows, NO_MATCH)
        text = pc.utf8_trim_whitespace(text)
        exact = _look_up(text, self._exact)
        caseless = _look_up(pc.utf8_lower(text), self._caseless)
        self.used_caseless.update(np.unique(caseless[exact == NO_MATCH]).tolist())
        return self._noted(first_of(exact, caseless))

    def by_number(self, numbers: Floats) -> Ints:
        return self._noted(_look_up(numbers, _places([self._spelling.number_of(value) for value in self._values])))

    def by_date(self, parts: Parts) -> Ints:
        if parts.moment is None:
            return np.full(len(parts), NO_MATCH)
        moments = [self._spelling.moment_of(value) for value in self._values]
        elapsed = days(parts.moment)
        instants = _places([moment.days if moment else None for moment in moments])
        whole_days = _places([moment.days if moment and moment.whole_day else None for moment in moments])
        return self._noted(first_of(_look_up(elapsed, instants), _look_up(np.floor(elapsed), whole_days)))

    def _noted(self, matches: Ints) -> Ints:
        self.used.update(np.unique(matches[matches != NO_MATCH]).tolist())
        return matches
