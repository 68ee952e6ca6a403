"""One site's counts and sums for one step of a table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_common.expressions.tree import columns_of
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.model.analysis import Variable
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_common.ring.tally import Tally
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.values import values_or_nan
from fedglm_site.compute.frame import Frame
from fedglm_site.data.identity.roster import PatientCounter
from fedglm_site.data.typed_batch import TypedBatch
from fedglm_site.disclosure.tally.number_sums import STAGES, Probe

LEVEL_CELLS, SIZES, REMOVED = (f"{COUNT}{name}" for name in ("cells", "sizes", "removed"))
FIRST_STAGE = next(iter(STAGES))


@dataclass(frozen=True)
class Counting:
    request: Tally
    stage: str
    #: By the place of each number that is still being worked on.
    probes: dict[int, Probe]

    def total(self, frame: Frame, check_cancelled: CancelCheck) -> Summary:
        """It has one part for each variable."""
        with np.errstate(all="ignore"):
            layout = self._chunk(frame, frame.no_rows()).layout
        return frame.summed(self._chunks, layout, check_cancelled)

    def patients(self, frame: Frame, cells: list[Floats], check_cancelled: CancelCheck) -> list[Floats]:
        """For each variable, the patients behind each of its cells."""
        counter = frame.total(self._count_patients, PatientCounter.merge, check_cancelled)
        return [
            np.array([counter[place, cell] for cell in range(each.size)], dtype=np.float64).reshape(each.shape)
            for place, each in enumerate(cells)
        ]

    def _groups(self, frame: Frame, table: TypedBatch) -> Ints:
        by = self.request.table.by
        return frame.places(by, table, self.request.groups) if by else np.zeros(len(table), dtype=np.intp)

    def _count_patients(self, frame: Frame, check_cancelled: CancelCheck) -> PatientCounter:
        width = len(self.request.groups) + 1
        counter = PatientCounter()
        for table in frame.tables(check_cancelled):
            groups = self._groups(frame, table)
            for place, variable in enumerate(self.request.table.described):
                if (levels := self.request.levels.get(variable.label)) is None:
                    rows = np.isnan(values_or_nan(variable, table)) * 1
                else:
                    rows = frame.places(variable, table, levels)
                counter.add_each(rows * width + groups, table.patients, place)
                counter.add_each(rows * width + width - 1, table.patients, place)
        return counter

    def _chunks(self, frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
        return (self._chunk(frame, table) for table in frame.tables(check_cancelled))

    def _chunk(self, frame: Frame, table: TypedBatch) -> Summary:
        count = len(self.request.groups)
        groups = self._groups(frame, table)
        parts = tuple(Summary(NO_TRIANGLE, sums) for sums in self._variables(frame, table, groups))
        sizes = _crossed(np.zeros_like(groups), 1, groups, count)[0]
        return Summary(NO_TRIANGLE, {SIZES: sizes}, parts=parts)

    def _variables(self, frame: Frame, table: TypedBatch, groups: Ints) -> Iterator[dict[str, Floats]]:
        count = len(self.request.groups)
        order = np.argsort(groups, kind="stable")
        members = np.split(order, np.searchsorted(groups[order], range(1, count))) if count else []
        for place, variable in enumerate(self.request.table.described):
            levels = self.request.levels.get(variable.label)
            if self.stage != FIRST_STAGE and place not in self.probes:
                yield {}
            elif levels is not None:
                yield {LEVEL_CELLS: _crossed(frame.places(variable, table, levels), len(levels) + 2, groups, count)}
            else:
                x = values_or_nan(variable, table)
                columns = [each[~np.isnan(each)] for each in (*(x[rows] for rows in members), x)]
                sums = STAGES[self.stage](self.probes.get(place, Probe()), columns)
                if self.stage == FIRST_STAGE:
                    sums[LEVEL_CELLS] = _crossed(np.isnan(x) * 1, 2, groups, count)
                    sums[REMOVED] = _removed(variable, table, x, groups, count)
                yield sums


def _crossed(places: Ints, height: int, groups: Ints, count: int) -> Floats:
    """The rows in each place: for each of so many groups, and then for all."""
    width = max(count, 1)
    cells = np.bincount(places * width + groups, minlength=height * width).reshape(height, width).astype(np.float64)
    return np.column_stack([cells[:, :count], cells.sum(axis=1)])


def _removed(variable: Variable, table: TypedBatch, x: Floats, groups: Ints, count: int) -> Floats:
    """For each column of a variable that makes missing values of its own: the rows that have the one and not the other.

    The sum of the column, less the sum of the variable, would be of those rows alone.
    """
    columns = [] if variable.is_strict else columns_of(variable.expression)
    rows = [_crossed((np.isnan(x) & ~table.missing(name)) * 1, 2, groups, count)[1] for name in columns]
    return np.reshape(rows, (len(columns), count + 1))
