"""One column's way from the source: its cells are typed, and then `missing`, `recode`, labels and `filter` apply."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fedglm_common.arrays import Floats, Ints, Mask
from fedglm_common.errors import DataError
from fedglm_common.expressions.tree import number_label
from fedglm_common.settings.reading import Condition, Value
from fedglm_site.data.cells.column import distinct, label_of
from fedglm_site.data.cells.matching import NO_MATCH, Matcher, first_of
from fedglm_site.data.cells.parts import MOMENT, Parts, days, is_text
from fedglm_site.data.cells.spelling import Learnt, Moment, Spelling
from fedglm_site.data.notes import Notes

#: From a code to its label, as SAS, Stata and SPSS store them.
ValueLabels = Mapping[float | str, str]


@dataclass(frozen=True)
class ColumnSettings:
    declared: str | None = None
    missing: Sequence[Value] = ()
    recode: Mapping[str, Value] = field(default_factory=dict)
    condition: Condition | None = None


class Met(NamedTuple):
    """What a cleaner has met in one part of a source. Such a source has no value labels."""

    spelling: Learnt
    categories: list[tuple[str, ...]]
    #: For `missing` and `recode`, and for `filter`: the values that have matched, and those that have loosely.
    matches: list[tuple[set[int], set[int]]]


def _written(value: object) -> str:
    return number_label(value) if isinstance(value, float) else str(value)


class Cleaner:
    def __init__(
        self, name: str, settings: ColumnSettings, labels: ValueLabels, spelling: Spelling, notes: Notes
    ) -> None:
        self._name = name
        self._settings = settings
        self._labels = labels
        self._spelling = spelling
        self._notes = notes
        self._old = [*settings.missing, *settings.recode]
        self._new = [None] * len(settings.missing) + list(settings.recode.values())
        self._wanted = (settings.condition and settings.condition.values) or []
        self._changes = Matcher(self._old, spelling)
        self._filter = Matcher(self._wanted, spelling)
        #: Whether some value has had a label, and whether some has had none.
        self._labelled = self._unlabelled = False
        #: Whether `recode` has put a word in the place of some label, which then keeps that label's place.
        self._relabelled = False
        #: Each list of categories that the source has stored, as the source spells them.
        self._categories: dict[tuple[str, ...], None] = {}

    def clean(self, array: pa.Array) -> tuple[pa.Array, Mask | None]:
        """The column, and the rows that its filter keeps. A dictionary that is `ordered` holds a stored order."""
        if not pa.types.is_dictionary(array.type):
            return self._clean(array)
        if array.type.ordered:
            self._categories[tuple(self._as_text(array.dictionary).drop_null().to_pylist())] = None
        values, places = distinct(array)
        values, kept = self._clean(self._as_text(values))
        indices = pa.array(places)
        array = pa.DictionaryArray.from_arrays(indices, values, safe=False) if is_text(values) else values.take(indices)
        return array, None if kept is None else kept[places]

    def _as_text(self, categories: pa.Array) -> pa.Array:
        return Parts.of(categories, self._name, self._notes).joined(self._name).cast(pa.large_string())

    def _clean(self, array: pa.Array) -> tuple[pa.Array, Mask | None]:
        parts = Parts.of(array, self._name, self._notes)
        if not (self._old or self._labels or self._settings.condition):
            return self._spelling.read(parts).joined(self._name), None
        labels = self._labels_of(parts)
        parts, changes = self._matched(parts, labels)
        changed = changes != NO_MATCH
        parts = parts.without(changed).beside(self._replacements(changes))
        if labels is not None:
            self._relabelled |= self._renames_a_label(labels, changes)
            new_labels = pa.array(list(map(self._label_of_new, self._new)), pa.string())
            labels = pc.if_else(changed, new_labels.take(pa.array(changes, mask=~changed)), labels)
        kept = self._kept(parts, labels, self._settings.condition) if self._settings.condition else None
        if labels is not None and self._settings.declared != "number":
            parts = self._with_labels(parts, labels, changed)
        return parts.joined(self._name), kept

    def _numbers(self, parts: Parts) -> Floats:
        return parts.numbers(padded=self._settings.declared == "number")

    def _labels_of(self, parts: Parts) -> pa.Array | None:
        if not self._labels:
            return None
        codes = parts.joined(self._name).dictionary_encode()
        return pa.array([self._labels.get(code) for code in codes.dictionary.to_pylist()], pa.string()).take(
            codes.indices
        )

    def _label_of_new(self, value: Value | None) -> str | None:
        """A value that is recoded to another code joins that code's label, unless that code is recoded too."""
        code = None if value is None else self._spelling.number_of(value)
        if code is None or code not in self._labels:
            return None
        label = self._labels[code]
        moved = any(self._spelling.number_of(old) == code or str(old).lower() == label.lower() for old in self._old)
        return None if moved else label

    def _renames_a_label(self, labels: pa.Array, changes: Ints) -> bool:
        of_labelled = changes[labels.is_valid().to_numpy(zero_copy_only=False) & (changes != NO_MATCH)]
        new = [self._new[place] for place in np.unique(of_labelled)]
        return any(value is not None and self._spelling.number_of(value) is None for value in new)

    def _matched(self, parts: Parts, labels: pa.Array | None) -> tuple[Parts, Ints]:
        """The typed cells, and each row's place among the old values of `missing` and `recode`."""
        matcher = self._changes
        rows = len(parts)
        # Words such as "unknown" go first, or they would be faults among dates.
        written = first_of(matcher.by_text(parts.text, rows), matcher.by_text(labels, rows))
        if self._settings.declared == "date":  # and so would a code such as 99999999
            written = first_of(written, matcher.by_number(self._numbers(parts)))
        parts = self._spelling.read(parts.without(written != NO_MATCH))
        return parts, first_of(written, matcher.by_number(self._numbers(parts)), matcher.by_date(parts))

    def _replacements(self, changes: Ints) -> Parts:
        """The new values of `recode`. They are in the plain form, however the source spells its own."""
        if not self._settings.recode:
            return Parts()
        places = pa.array(changes, mask=changes == NO_MATCH)
        if self._spelling.kind != "date":
            texts = [None if value is None else _written(value) for value in self._new]
            return Parts(text=pa.array(texts, pa.string()).take(places))
        spans = [None if value is None else timedelta(self._moment(value, "recode").days) for value in self._new]
        return Parts(moment=pa.array(spans, pa.duration("us")).view(MOMENT).take(places))

    def _moment(self, value: Value, setting: str) -> Moment:
        if (moment := self._spelling.moment_of(value)) is None:
            raise DataError(f'Column `{self._name}` holds dates, so its `{setting}` takes dates, as in "2024-03-14".')
        return moment

    def _with_labels(self, parts: Parts, labels: pa.Array, changed: Mask) -> Parts:
        has_label = labels.is_valid().to_numpy(zero_copy_only=False)
        others = parts.without(has_label)
        self._labelled |= bool(has_label.any())
        self._unlabelled |= bool(others.without(changed).present().any())
        if self._labelled and self._unlabelled and self._settings.declared is None:
            raise DataError(
                f"Only some values of `{self._name}` have labels, so it may be a number with codes for missing "
                'values. List such codes under `missing`; or declare it "number" or "text" under `types`. '
                'As a "number" it keeps every code that is not listed, so that a 999 for unknown counts as 999.'
            )
        return others.beside(Parts(text=labels)) if has_label.any() else parts

    def _kept(self, parts: Parts, labels: pa.Array | None, condition: Condition) -> Mask:
        matcher = self._filter
        rows = len(parts)
        numbers = self._numbers(parts)
        if condition.values is not None:
            by_text = first_of(matcher.by_text(parts.text, rows), matcher.by_text(labels, rows))
            kept = first_of(by_text, matcher.by_number(numbers), matcher.by_date(parts)) != NO_MATCH
        else:
            kept = parts.present()
        if condition.min is None and condition.max is None:
            return np.asarray(kept)
        if (parts.words() & kept).any():
            raise DataError(f"The `filter` of `{self._name}` has `min` or `max`, but met a cell that is not a number.")
        return np.asarray(kept & self._within(parts, condition))

    def _within(self, parts: Parts, condition: Condition) -> Mask:
        values = parts.numbers(padded=True) if parts.moment is None else days(parts.moment)
        inside = ~np.isnan(values)
        if not inside.any():
            return np.asarray(inside)
        if condition.min is not None:
            inside &= values >= self._bound(condition.min)[0]
        if condition.max is not None:
            most, whole_day = self._bound(condition.max)
            inside &= (np.floor(values) if whole_day else values) <= most
        return np.asarray(inside)

    def _bound(self, value: Value) -> tuple[float, bool]:
        """The number or the days since 1970, and whether it stands for a whole day."""
        if self._spelling.kind == "date":
            return self._moment(value, "filter")
        if (number := self._spelling.number_of(value)) is None:
            raise DataError(
                f"Column `{self._name}` holds numbers, so `min` and `max` of its `filter` take numbers. If it holds "
                'dates such as 20240314, declare it "date" under `types`.'
            )
        return number, False

    def met(self) -> Met:
        matches = [(matcher.used, matcher.used_caseless) for matcher in (self._changes, self._filter)]
        return Met(self._spelling.learnt(), list(self._categories), matches)

    def absorb(self, met: Met) -> None:
        self._spelling.adopt(met.spelling)
        self._categories |= dict.fromkeys(met.categories)
        for matcher, (used, used_caseless) in zip((self._changes, self._filter), met.matches, strict=True):
            matcher.used |= used
            matcher.used_caseless |= used_caseless

    def stored_orders(self) -> list[tuple[str, ...]]:
        """Each order of the levels that the source has stored, as they are spelled after the settings."""
        orders = [self._recoded(pa.array(each, pa.string()), None) for each in self._categories]
        if self._labelled or self._relabelled:
            codes = sorted(self._labels, key=lambda code: (isinstance(code, str), code))
            written = pa.array([_written(code) for code in codes], pa.string())
            orders.append(self._recoded(written, pa.array([self._labels[code] for code in codes], pa.string())))
        return orders

    def _recoded(self, codes: pa.Array, labels: pa.Array | None) -> tuple[str, ...]:
        # a category that no row has is no match
        matcher = Matcher(self._old, self._spelling)
        rows = len(codes)
        by_text = first_of(matcher.by_text(codes, rows), matcher.by_text(labels, rows))
        changes = first_of(by_text, matcher.by_number(self._numbers(Parts(text=codes)))).tolist()
        names = (codes if labels is None else labels).to_pylist()
        values = [
            name if place == NO_MATCH else self._new[place]
            for name, place in zip(names, changes, strict=True)
            if place == NO_MATCH or self._label_of_new(self._new[place]) is None
        ]
        return tuple(dict.fromkeys(label_of(_written(value)) for value in values if value is not None))

    def label_codes(self) -> set[str]:
        """The codes that labels have replaced."""
        return {_written(code) for code in self._labels} if self._labelled else set()

    def report(self) -> None:
        """Once every row has been read: tell the site of settings that matched nothing, or only loosely."""
        settings = ["missing"] * len(self._settings.missing) + ["recode"] * len(self._settings.recode)
        self._report(self._changes, list(zip(settings, self._old, strict=True)))
        self._report(self._filter, [("filter", value) for value in self._wanted])

    def _report(self, matcher: Matcher, values: Sequence[tuple[str, Value]]) -> None:
        for place, (setting, value) in enumerate(values):
            where = f"The value `{_written(value)}` in `{setting}` of `{self._name}`"
            if place not in matcher.used:
                self._notes.private(f"{where} matches no cell. Check its spelling.", self._name)
            elif place in matcher.used_caseless and self._spelling.number_of(value) is None:
                self._notes.private(f"{where} also matches cells in another letter case.", self._name)
