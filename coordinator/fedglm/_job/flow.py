"""The flow of rows as a table: how many each step left out, and how many remained."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fedglm._formula.analyses.extremes import is_on_extremes
from fedglm._results.naming.flow import EXTREME, JOINT, KEPT
from fedglm._results.naming.labels import Labels
from fedglm._results.table import Table, table_of
from fedglm_common.model.analysis import Analysis
from fedglm_common.ring.cohort import WITHHELD, Cause, Step
from fedglm_common.ring.study import Study

_MERGED = "The sites' rules withhold a count that differs from the next by very few rows, so some steps are joined."


class RowFlow(NamedTuple):
    analysis: Analysis
    #: After each step that could leave out a row. None where that is withheld.
    remaining: dict[Step, int | None]

    @property
    def missing(self) -> int | None:
        """The rows that met the criteria, and lacked a value. None if that is not known."""
        if is_on_extremes(self.analysis):
            return None
        if Step(Cause.MISSING) not in self.remaining:
            return 0
        counts = list(self.remaining.values())
        place = list(self.remaining).index(Step(Cause.MISSING))
        before, after = counts[place - 1 : place + 1]
        return None if before is None or after is None else before - after

    def table(self, labels: Labels) -> Table:
        rows: list[dict[str, Any]] = []
        joined: list[str] = []
        before = None
        for step, count in self.remaining.items():
            joined.append(self._name(step, labels))
            if count is None and step.cause is not Cause.START:
                continue
            left_out = None if before is None or count is None else before - count
            rows.append({"step": JOINT.join(joined), "left.out": left_out, "remaining": count})
            joined = []
            before = count
        return table_of("Flow of rows", rows, _MERGED if None in self.remaining.values() else "")

    def _name(self, step: Step, labels: Labels) -> str:
        if step.cause is Cause.START and self.analysis.counts and Step(Cause.WEIGHT) not in self.remaining:
            return f"{KEPT[step.cause]}, but any of weight zero"
        if step.cause is Cause.MISSING and is_on_extremes(self.analysis):
            return EXTREME
        if step.cause is not Cause.CRITERION:
            return KEPT[step.cause]
        return labels.criterion(step.criterion, self.analysis.subset[step.criterion].label)


def flow_of(analysis: Analysis, study: Study | None, counts: Mapping[Step, int], *, widened: bool) -> RowFlow:
    possible = {
        Cause.STUDY: bool(study and any(study.left_out)),
        Cause.MISSING: bool(analysis.deciding_rows or analysis.complete),
        Cause.WEIGHT: bool(analysis.counts),
        Cause.WIDENING: widened,
    }
    remaining: dict[Step, int | None] = {}
    for step, count in counts.items():
        if possible.get(step.cause, True):
            remaining[step] = None if count == WITHHELD else count
        elif count != WITHHELD:  # it left nothing out, so this is also the count of the step before
            remaining[next(reversed(remaining))] = count
    return RowFlow(analysis, remaining)


def flow_of_missing(analysis: Analysis, rows: int, dropped: int) -> RowFlow:
    return RowFlow(analysis, {Step(Cause.START): rows + dropped, Step(Cause.MISSING): rows})
