"""Models that have risk sets, at a site: Cox regression, matched sets, and the tests of survival curves."""

from dataclasses import replace

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import DesignRequest, Scoring, Task
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_common.ring.survival import Baseline, Concordance, LogRank, causes
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.spread import without_spreads
from fedglm_site.models.base import SiteModel
from fedglm_site.models.survival import common_baseline, counting, robust, scoring
from fedglm_site.models.survival.concordance import concordance


class Survival(SiteModel):
    def scored(
        self, rows: JobRows, request: Scoring, check_cancelled: CancelCheck, *, precise: bool, guarded: bool
    ) -> Summary:
        risk_sets = rows.risk_sets(request.design)
        precise = precise or not rows.is_large(request.design)
        with np.errstate(all="ignore"):  # an overflow at a trial β becomes the flag that shortens the step
            if request.task in (Task.SANDWICH, Task.CLUSTER):
                own = robust.meat(risk_sets, request, check_cancelled)
            else:
                own = scoring.own_summary(risk_sets, request, check_cancelled, precise=precise)
        return own if guarded else without_spreads(own)

    def outcomes(self, design: Design, y: Floats) -> list[Floats]:
        """The indicator of each kind of event."""
        return [(y == k).astype(np.float64) for k in range(1, causes(design) + 1)]

    def compared_events(self, rows: JobRows, design: Design, check_cancelled: CancelCheck) -> int | None:
        if design.model.is_on_a_grid:
            return None
        return counting.compared_events(rows.risk_sets(design), check_cancelled)

    def describe(self, rows: JobRows, request: DesignRequest, check_cancelled: CancelCheck) -> Summary:
        match request:
            case Concordance():
                return concordance(rows.risk_sets(request.design), request, check_cancelled)
            case LogRank():
                return counting.log_rank(rows.risk_sets(request.design), request, check_cancelled)
            case Baseline():
                return Summary(NO_TRIANGLE, {})
        return super().describe(rows, request, check_cancelled)

    def finished(self, rows: JobRows, request: DesignRequest, total: Summary) -> Summary:
        if not request.design.model.is_on_a_grid:
            return total
        risk_sets = rows.risk_sets(request.design)
        with np.errstate(all="ignore"):
            if isinstance(request, Baseline):
                return common_baseline.hazard(risk_sets, request)
            answers = zip(request.scorings, total.parts or [total], strict=False)
            parts = tuple(scoring.with_pooled_times(risk_sets, *each) for each in answers)
        if total.parts:
            return replace(total, parts=parts)
        return parts[0] if parts else total


UNIT = Survival()
