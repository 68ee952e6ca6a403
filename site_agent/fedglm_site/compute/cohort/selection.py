"""From a snapshot to an analysis's usable rows, by the steps of `flow_steps`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.expressions.tree import statistics_of
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.model import Model
from fedglm_common.ring.cohort import Cause, Step, flow_steps
from fedglm_common.ring.study import Study
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.types import check_types
from fedglm_site.compute.cohort.values import count_values, meets, missing_values
from fedglm_site.data.identity.roster import PatientCounter
from fedglm_site.data.identity.row_sets import RowSet, RowSetBuilder
from fedglm_site.data.snapshot import Snapshot
from fedglm_site.data.typed_batch import TypedBatch
from fedglm_site.data.workers import Divisible, OnWorkers


@dataclass(frozen=True)
class LeftOut:
    """Rows that a job could use, and that the rules keep from it."""

    study: Study | None = None
    by_study: RowSet = RowSet()
    by_widening: RowSet = RowSet()
    #: Those of `by_study` that were drawn at random.
    by_widening_the_study: RowSet = RowSet()


class Selection(Divisible["Selection"]):
    """Until its statistics are pooled, a variable drops only the rows that lack a column it requires."""

    def __init__(self, snapshot: Snapshot, model: Analysis, types: Mapping[str, ColumnType], left_out: LeftOut) -> None:
        check_types(snapshot, model, types)
        self._snapshot = snapshot
        self._model = model
        self._types = types
        self._left_out = left_out
        self._required = model.required
        self._lenient = [v for v in model.deciding_rows if not v.is_strict and not statistics_of(v.expression)]
        self._numbers = {Cause.STUDY: left_out.by_study.numbers(), Cause.WIDENING: left_out.by_widening.numbers()}
        self.steps = flow_steps(model, left_out.study)
        #: After each step, as the latest whole pass found.
        self.remaining = [0] * len(self.steps)

    def parts(self) -> "OnWorkers[Selection] | None":
        parts = self._snapshot.parts()
        of_part = partial(Selection, model=self._model, types=self._types, left_out=self._left_out)
        return parts.viewed(of_part) if parts else None

    def patients_lost(self, check_cancelled: CancelCheck) -> list[int]:
        """For each step, the patients of whom it leaves out some row. A whole pass must have been made."""
        if not self._snapshot.roster.names_patients:
            return [0, *(before - after for before, after in pairwise(self.remaining))]
        lost = self.total(Selection._lost, PatientCounter.merge, check_cancelled)
        return [lost[place] for place in range(len(self.steps))]

    def _lost(self, check_cancelled: CancelCheck) -> PatientCounter:
        lost = PatientCounter()
        for table in self._batches(check_cancelled):
            for place, step in enumerate(self.steps):
                kept = self._after(step, table) if len(table) else table
                lost.add(place, table.patients[~np.isin(table.row_numbers, kept.row_numbers)])
                table = kept
        return lost

    @property
    def dropped(self) -> int:
        """For a missing value."""
        place = self.steps.index(Step(Cause.MISSING))
        return self.remaining[place - 1] - self.remaining[place]

    def _batches(self, check_cancelled: CancelCheck) -> Iterator[TypedBatch]:
        for rows, arrays in self._snapshot:
            check_cancelled()
            yield TypedBatch(arrays, self._snapshot.cells, self._types, rows, self._snapshot.roster)

    def tables(self, check_cancelled: CancelCheck) -> Iterator[TypedBatch]:
        remaining = [0] * len(self.steps)
        for table in self._batches(check_cancelled):
            for place, step in enumerate(self.steps):
                table = self._after(step, table) if len(table) else table
                remaining[place] += len(table)
            if len(table):
                yield table
        self.remaining = remaining

    def eligible(self, check_cancelled: CancelCheck) -> Iterator[TypedBatch]:
        """The rows that meet the criteria, whatever values they lack."""
        for table in self._batches(check_cancelled):
            for criterion in self._model.subset:
                table = table.where(meets(criterion, table)) if len(table) else table
            if len(table):
                yield table

    def rows(self, check_cancelled: CancelCheck) -> RowSet:
        return self.total(Selection._rows, RowSet.__or__, check_cancelled)

    def _rows(self, check_cancelled: CancelCheck) -> RowSet:
        builder = RowSetBuilder()
        for table in self.tables(check_cancelled):
            builder.add(table.ids)
        return builder.built()

    def _after(self, step: Step, table: TypedBatch) -> TypedBatch:
        match step.cause:
            case Cause.CRITERION:
                return table.where(meets(self._model.subset[step.criterion], table))
            case Cause.MISSING:
                table = table.having(self._required)
                for variable in self._lenient:
                    table = table.where(~missing_values(variable, table))
            case Cause.WEIGHT if self._model.counts:
                return table.where(prior_weights(self._model, table)[0] > 0)
            case Cause.STUDY | Cause.WIDENING if len(self._numbers[step.cause]):
                return table.where(~np.isin(table.ids, self._numbers[step.cause]))
        return table


def prior_weights(model: Analysis, table: TypedBatch) -> tuple[Floats, Floats]:
    """The prior weights and the binomial sample sizes."""
    assert isinstance(model, Model)
    weight = count_values(model.weights, table) if model.weights else np.broadcast_to(1.0, len(table))
    if not model.failures:
        return weight, weight
    trials = count_values(model.response, table) + count_values(model.failures, table)
    return weight * trials, trials
