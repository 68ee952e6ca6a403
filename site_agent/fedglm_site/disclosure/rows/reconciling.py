"""A study's analyses, judged together before any of them runs: which two differ by too few rows?"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from fedglm_common.errors import MessageError, listed
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.ring.cohort import Reconcile
from fedglm_common.ring.job import Settlement
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.study import Study
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.study_rows import StudyRows, lacking
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.disclosure.evidence import DIFFERENCES, UNACCEPTED
from fedglm_site.disclosure.history import History
from fedglm_site.disclosure.screening import Screening
from fedglm_site.disclosure.verdicts import too_close

_FAILED = f"{COUNT}failed"
_UNLIKE = f"{COUNT}unlike"


class Reconciling:
    """What a ring asks about `Reconcile`."""

    def __init__(
        self, screening: Screening, study: Study, rows: StudyRows, history: History, tags: Sequence[bytes], key: bytes
    ) -> None:
        """It takes the study's omissions from the job's rows. `key` is the site's secret."""
        self._screening = screening
        self._rules = screening.rules
        self._rows = rows
        self._history = history
        self._tags = tags
        self._key = key
        self._apply(study)

    def _apply(self, study: Study) -> None:
        frame = self._screening.frame
        self._study = study
        frame.leave_out(self._rows.left_out(study, frame.site, self._key, self._rules.min_difference))

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        count = len(self._study.analyses)
        if not isinstance(request, Reconcile) or request.analyses != count or self._screening.is_counted:
            raise MessageError("The request is not of this job's study, or its rows are settled.")
        found = [self._rows.of(each.analysis, check_cancelled) for each in self._study.analyses]
        self._apply(replace(self._study, left_out=request.left_out))
        gone = self._screening.frame.left_out.by_study
        sets = [(rows or RowSet()) - gone for rows in found]
        apart = np.zeros((2, count, count))
        for first, second in combinations(range(count), 2):
            apart[:, first, second] = self._history.difference(sets[first] ^ sets[second])
        matches = [self._history.matching(rows) for rows in sets]
        unlike = np.array([[tag not in matching for tag in self._tags] for matching in matches], dtype=np.float64)
        failed = np.array([rows is None for rows in found], dtype=np.float64)
        return Summary(
            np.zeros((0, 0)), {DIFFERENCES: apart[0], UNACCEPTED: apart[1], _FAILED: failed, _UNLIKE: unlike}
        )

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        runs = summary.sums[_FAILED] == 0
        close = too_close(summary.sums[DIFFERENCES], summary.sums[UNACCEPTED], self._rules) & runs & runs[:, None]
        new = np.asarray(summary.sums[_UNLIKE].all(axis=1))
        return Summary(NO_TRIANGLE, {"close": close.astype(np.float64), "new": new.astype(np.float64)}), b""

    def clear(self, request: Request, note: bytes) -> None:
        """There is no note."""

    def settle(self) -> Settlement:
        """Say why this site's rows are left out, and let its custodian keep them in."""
        frame = self._screening.frame
        omissions = self._study.left_out
        rows = frame.left_out.by_study - frame.left_out.by_widening_the_study
        if not rows:
            return Settlement()
        analyses = [each.analysis for each in self._study.analyses]
        disputed = {
            name for first, second in omissions.pairs for name in analyses[first].required ^ analyses[second].required
        }
        columns, _ = lacking(self._rows.snapshot, sorted(disputed), rows)
        cause = f"they lack {listed(columns)}" if columns else "an analysis's own conditions or weights leave them out"
        return Settlement(remark=cause, request=self._history.ask_to_expose(rows, optional=True))
