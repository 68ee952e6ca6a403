"""The rows of each analysis of a study, and those that the study leaves out."""

import operator
from collections.abc import Sequence
from functools import partial

import numpy as np

from fedglm_common.arrays import Ints
from fedglm_common.errors import DataError, MessageError
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import Use
from fedglm_common.ring.study import Study
from fedglm_site.cancellation import CancelCheck, never_cancelled
from fedglm_site.compute.cohort.selection import LeftOut, Selection
from fedglm_site.compute.cohort.types import own_type
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.data.snapshot import Excerpt, Snapshot
from fedglm_site.data.typed_batch import TypedBatch


class StudyRows:
    def __init__(self, snapshot: Snapshot) -> None:
        """The snapshot has the columns of the whole study."""
        self.snapshot = snapshot
        self._found: dict[Analysis, RowSet | None] = {}

    def of(self, analysis: Analysis, check_cancelled: CancelCheck) -> RowSet | None:
        """None if it does not suit the data. Its own job will say why."""
        if analysis not in self._found:
            uses = analysis.uses
            types = {name: own_type(self.snapshot.cells[name], use) for name, use in uses.items()}
            try:
                selection = Selection(Excerpt(self.snapshot, uses), analysis, types, LeftOut())
                self._found[analysis] = selection.rows(check_cancelled)
            except (DataError, MessageError):
                self._found[analysis] = None
        return self._found[analysis]

    def prepare(self, study: Study, check_cancelled: CancelCheck) -> None:
        """Make the passes that the study's omissions need, so that `left_out` takes no time."""
        omissions = study.left_out
        for place in {place for pair in omissions.pairs for place in pair} | ({0} if omissions.widened else set()):
            self.of(study.analyses[place].analysis, check_cancelled)

    def left_out(self, study: Study, site: str, key: bytes, min_difference: int) -> LeftOut:
        """A pair's rows go only if they are few. So no analyst can name a pair to remove more."""

        def rows_of(place: int) -> RowSet | None:
            return self.of(study.analyses[place].analysis, lambda: None)

        gone = RowSet()
        for _ in range(study.left_out.widened.count(site)):
            gone |= self.snapshot.roster.widening((rows_of(0) or RowSet()) - gone, min_difference, key)
        at_random = gone
        patients = self.snapshot.roster.count
        for pair in study.left_out.pairs:
            first, second = map(rows_of, pair)
            if first is not None and second is not None and patients((first ^ second) - gone) < min_difference:
                gone |= first ^ second
        return LeftOut(study, by_study=gone, by_widening_the_study=at_random)


def lacking(snapshot: Snapshot, columns: Sequence[str], rows: RowSet) -> tuple[list[str], bool]:
    """Those of the columns that some of the rows lack; and whether each of the rows lacks one."""
    numbers = rows.numbers()
    *by_column, explained = snapshot.total(partial(_count_lacking, columns, numbers), operator.add, never_cancelled)
    found = [name for name, count in zip(columns, by_column, strict=True) if count]
    return sorted(found), bool(explained == len(numbers))


def _count_lacking(columns: Sequence[str], ids: Ints, snapshot: Snapshot, check_cancelled: CancelCheck) -> Ints:
    """Of these rows: how many lack each column, and how many lack any."""
    types = {name: own_type(snapshot.cells[name], Use.PRESENT) for name in columns}
    counts = np.zeros(len(columns) + 1, dtype=np.intp)
    for row_numbers, arrays in snapshot:
        table = TypedBatch(arrays, snapshot.cells, types, row_numbers, snapshot.roster)
        table = table.where(np.isin(table.ids, ids))
        counts += [*(table.missing(name).sum() for name in columns), len(table) - len(table.having(columns))]
    return counts
