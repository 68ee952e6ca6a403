"""The model frame: a site's usable rows, with each variable of the model evaluated and checked."""

from bisect import bisect
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Codes, Floats, Ints
from fedglm_common.digest import digest, keyed
from fedglm_common.errors import MessageError
from fedglm_common.expressions.evaluation import Labelled, categories
from fedglm_common.expressions.tree import Expression, SiteName, columns_of, statistics_of
from fedglm_common.glm.families import FAMILIES
from fedglm_common.model.analysis import Analysis, Variable
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design
from fedglm_common.ring.job import LevelReport
from fedglm_common.ring.summary import Layout, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.census import Census, Counts, require_few_levels
from fedglm_site.compute.cohort import follow_up
from fedglm_site.compute.cohort.keys import UNIT, units
from fedglm_site.compute.cohort.selection import LeftOut, Selection, prior_weights
from fedglm_site.compute.cohort.values import (
    finite_values,
    missing_values,
    require_rows,
    require_values,
    statistic_argument,
    values_or_nan,
)
from fedglm_site.compute.folds import FoldAssigner, folds_of_sets
from fedglm_site.compute.passes import merged, merged_pair
from fedglm_site.compute.rows import Rows
from fedglm_site.data.identity.roster import PatientCounter
from fedglm_site.data.identity.row_sets import RowSetBuilder
from fedglm_site.data.rankings import rankings
from fedglm_site.data.snapshot import Snapshot
from fedglm_site.data.typed_batch import TypedBatch
from fedglm_site.data.workers import Divisible, OnWorkers


def _summed(
    summaries: Callable[["Frame", CancelCheck], Iterable[Summary]],
    layout: Layout,
    frame: "Frame",
    check_cancelled: CancelCheck,
) -> Summary:
    return merged(summaries(frame, check_cancelled), layout)


class Frame(Divisible["Frame"]):
    """Until its statistics are pooled, a variable has no levels."""

    def __init__(
        self,
        snapshot: Snapshot,
        model: Analysis,
        types: Mapping[str, ColumnType],
        site: str = "",
        key: bytes = b"",
        left_out: LeftOut = LeftOut(),
    ) -> None:
        self.snapshot = snapshot
        self.roster = snapshot.roster
        self.model = model
        self.types = types
        self.site = site
        self._key = key
        known = [variable for variable in model.variables if not statistics_of(variable.expression)]
        self.categorical = [variable for variable in known if variable.is_categorical(types)]
        self.leave_out(left_out)

    def leave_out(self, left_out: LeftOut) -> None:
        self.left_out = left_out
        self.selection = Selection(self.snapshot, self.model, self.types, left_out)
        self._census: Census | None = None

    @property
    def key(self) -> bytes:
        """It decides the folds, or the subsample. Other rows get another deal, or a fold could differ by one row."""
        gone = self.left_out.by_study | self.left_out.by_widening
        return keyed(self._key, gone.bitmap) if gone else self._key

    def key_of_part(self, start: int) -> bytes:
        """Each part of a snapshot deals its own rows."""
        return self.key if start == 1 else keyed(self.key, digest("part", start))

    def with_model(self, model: Analysis) -> "Frame":
        return Frame(self.snapshot, model, self.types, self.site, self._key, self.left_out)

    def tables(self, check_cancelled: CancelCheck) -> Iterator[TypedBatch]:
        return self.selection.tables(check_cancelled)

    def no_rows(self) -> TypedBatch:
        arrays = {name: np.zeros(0) for name in self.snapshot.cells}
        return TypedBatch(arrays, self.snapshot.cells, self.types, np.zeros(0, dtype=np.intp), self.roster)

    def parts(self) -> "OnWorkers[Frame] | None":
        parts = self.snapshot.parts()
        same = partial(Frame, model=self.model, types=self.types, site=self.site, key=self._key, left_out=self.left_out)
        return parts.viewed(same) if parts else None

    def summed(
        self,
        summaries: Callable[["Frame", CancelCheck], Iterable[Summary]],
        layout: Layout,
        check_cancelled: CancelCheck,
    ) -> Summary:
        """Of the summaries that each part gives of its chunks."""
        return self.total(partial(_summed, summaries, layout), merged_pair, check_cancelled)

    def census(self, check_cancelled: CancelCheck) -> Census:
        if self._census is None:
            counts = self.total(Frame._counted, Counts.merge, check_cancelled)
            self.selection.remaining = counts.remaining
            self._census = counts.census()
        return self._census

    def _counted(self, check_cancelled: CancelCheck) -> Counts:
        rows = RowSetBuilder()
        found: dict[str, Counter[str]] = {variable.label: Counter() for variable in self.categorical}
        patients = PatientCounter() if self.roster.names_patients else None
        for table in self.tables(check_cancelled):
            rows.add(table.ids)
            for variable in self.categorical:
                having = self._having(variable, table)
                codes, labels = self._labelled(variable, having)
                counts = np.bincount(codes)
                for code in np.flatnonzero(counts).tolist():
                    found[variable.label][labels[code]] += int(counts[code])
                    if patients:
                        patients.add((variable.label, labels[code]), having.patients[codes == code])
                require_few_levels(found)
        return Counts(rows.built(), found, patients, self.selection.remaining)

    def report(self, found: Mapping[str, Counter[str]]) -> LevelReport:
        """Of a census's levels. They are sorted, because the order in which they were met is a fact about rows."""
        levels = {label: tuple(sorted(counts)) for label, counts in found.items()}
        ranked = {each.label: rankings(each, levels[each.label], self.snapshot.cells) for each in self.categorical}
        return LevelReport(levels, {label: parts for label, parts in ranked.items() if parts})

    def arguments(
        self, expressions: Sequence[Expression], check_cancelled: CancelCheck, *, every_row: bool
    ) -> Iterator[Floats]:
        """Chunks with a column for each expression, and NaN where it is missing. They are the usable rows, or the
        eligible ones.
        """
        variables = list(map(statistic_argument, expressions))
        tables = self.selection.eligible(check_cancelled) if every_row else self.tables(check_cancelled)
        for table in tables:
            chunk = np.empty((len(table), len(variables)), order="F")
            for place, variable in enumerate(variables):
                chunk[:, place] = values_or_nan(variable, table)
            yield chunk

    def scale_arguments(self, check_cancelled: CancelCheck) -> Iterator[Floats]:
        """Chunks of [1, the argument of each scale()]."""
        arguments = [Variable(f"scale() of {', '.join(columns_of(each))}", each.argument) for each in self.model.scales]
        for table in self.tables(check_cancelled):
            yield np.array([np.ones(len(table)), *(finite_values(argument, table, {}) for argument in arguments)]).T

    def rows(self, design: Design, check_cancelled: CancelCheck) -> Iterator[Rows]:
        return (rows for _, rows in self.views(design, check_cancelled))

    def chunks(self, design: Design, size: int, check_cancelled: CancelCheck) -> Iterator[tuple[TypedBatch, Rows]]:
        """The views, cut to at most so many rows."""
        for table, rows in self.views(design, check_cancelled):
            for start in range(0, len(rows), size):
                part = slice(start, start + size)
                check_cancelled()
                yield table[part], rows[part]

    def views(self, design: Design, check_cancelled: CancelCheck) -> Iterator[tuple[TypedBatch, Rows]]:
        """Each batch's columns, and its variables."""
        model = design.model
        standards = design.standards
        booleans = [each for each in model.predictors if each.label in design.booleans and each.is_boolean(self.types)]
        if set(design.levels) != {variable.label for variable in (*self.categorical, *booleans)}:
            raise MessageError("The design's categorical variables are not those that were agreed.")
        places = {label: {level: i for i, level in enumerate(each)} for label, each in design.levels.items()}
        numeric = [variable for variable in model.predictors if variable.label not in places]
        starts = self.snapshot.starts if model.folds else ()
        assigners = [FoldAssigner(self.key_of_part(start), model.folds) for start in starts]
        key = self.key
        for table in self.tables(check_cancelled):
            codes = {v.label: self._codes(v, table, places[v.label]) for v in self.categorical}
            codes |= {v.label: finite_values(v, table, standards).astype(np.uint16) for v in booleans}
            weight, trials = prior_weights(model, table)
            if model.response.label in codes:
                y = codes[model.response.label].astype(np.float64)
            elif model.follow_up:
                y = follow_up.events(design, table)
            else:
                y = finite_values(model.response, table, standards)
                y = y / trials if model.failures else y
            family = FAMILIES[model.family]
            fault = f"The {family.name} response `{model.response.label}` must be {family.requirement}."
            require_rows(family.accepts(y), table, fault)
            offset = sum((finite_values(v, table, standards) for v in model.offsets), np.broadcast_to(0.0, len(table)))
            numbers = {variable.label: finite_values(variable, table, standards) for variable in numeric}
            marks = self._marks(design, table, codes)
            if not model.folds:
                fold = np.broadcast_to(np.uint16(0), len(y))
            elif model.follow_up and not model.times:
                fold = folds_of_sets(marks[follow_up.STRATUM], key, model.folds)
            else:
                fold = assigners[bisect(starts, table.row_numbers[0]) - 1].assign(family.strata(y))
            yield table, Rows(numbers, codes, y, weight, trials, offset, fold, marks)

    def _marks(self, design: Design, table: TypedBatch, codes: Mapping[str, Codes]) -> dict[str, NDArray[Any]]:
        if design.model.follow_up:
            return follow_up.marks(design, table, codes, self._labelled)
        return {UNIT: units(design, table, self._labelled)} if design.model.has_clusters else {}

    def _having(self, variable: Variable, table: TypedBatch) -> TypedBatch:
        """A variable of a table may be missing in a usable row."""
        return table if variable in self.model.deciding_rows else table.where(~missing_values(variable, table))

    def places(self, variable: Variable, table: TypedBatch, levels: Sequence[str]) -> Ints:
        """Of each row's level among some. After those comes a place for any other level, and then one for none."""
        present = ~missing_values(variable, table)
        codes, labels = self._labelled(variable, table.where(present))
        listed = {level: place for place, level in enumerate(levels)}
        places = np.full(len(table), len(levels) + 1)
        places[present] = np.array([listed.get(label, len(levels)) for label in labels], dtype=np.intp)[codes]
        return places

    def _labelled(self, variable: Variable, table: TypedBatch) -> Labelled:
        if not len(table):
            return Labelled(np.zeros(0, dtype=np.intp), [])
        if isinstance(variable.expression, SiteName):
            return Labelled(np.zeros(len(table), dtype=np.intp), variable.renamed([self.site]))
        with np.errstate(all="ignore"):
            codes, labels = categories(variable.expression, table)
        if variable.column is None or self.types[variable.column] is not ColumnType.TEXT:
            require_values(variable, table, np.array(list(map(bool, labels)))[codes])
        return Labelled(codes, variable.renamed(labels))

    def _codes(self, variable: Variable, table: TypedBatch, places: Mapping[str, int]) -> Codes:
        codes, labels = self._labelled(variable, table)
        result = np.array([places.get(label, len(places)) for label in labels], dtype=np.uint16).take(codes)
        if result.max() == len(places):
            raise MessageError(f"The design lacks a level of `{variable.label}` that this site reported.")
        return result
