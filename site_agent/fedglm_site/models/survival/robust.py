"""The score residuals of the partial likelihood, summed within each row or cluster, for robust errors."""

from collections.abc import Iterator

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.summary import INVALID, Layout, Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.follow_up import UNIT
from fedglm_site.compute.ordering import sums_by_key
from fedglm_site.compute.passes import merged
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.compute.spread import SPREADS, WEIGHT_SPREAD, spread_of_each
from fedglm_site.models.clusters import as_cluster
from fedglm_site.models.survival.visits import Visit, informed_at, pooled_totals


def _residuals(visit: Visit) -> Iterator[tuple[Floats, Floats]]:
    """Each row's unit; and its squared martingale residual, beside its score residuals."""
    for stretch, hazards in visit.hazards():
        means = hazards.means()
        for batch, observed, exposure in stretch.exposed(hazards, visit.width):
            martingale = observed - exposure[:, 0]
            residuals = martingale[:, None] * batch.risks.values + exposure
            residuals[batch.events] -= observed[batch.events, None] * means[batch.times]
            residuals[:, 0] = martingale**2
            yield batch.rows.marks[UNIT], residuals


def meat(risk_sets: RiskSets, request: Scoring, check_cancelled: CancelCheck) -> Summary:
    """Nothing reads the deviance of such a round, and it is left at zero."""
    layout = Layout(request.layout.width, {**request.layout.sums, **SPREADS})
    point = informed_at(request)
    if request.design.model.is_on_a_grid and pooled_totals(risk_sets, point) is None:
        return layout.zero(INVALID)

    def part(units: Floats) -> Summary:
        sums = {**layout.zero().sums, "score": units[:, 1:].sum(axis=0)}
        sums[WEIGHT_SPREAD] = spread_of_each([units[:, 0]]) * [0, 1, 0]
        if "clusters" in sums:
            sums["clusters"] = np.array(float(len(units)))
        return Summary(triangle_of(np.array(units[:, 1:], order="F")), sums)

    residuals = _residuals(Visit(risk_sets, point, check_cancelled))
    total = merged(map(part, sums_by_key(residuals, risk_sets.block_rows, risk_sets.spool)), layout)
    return as_cluster(total) if request.task is Task.CLUSTER else total


def largest_cluster(risk_sets: RiskSets, check_cancelled: CancelCheck) -> int:
    """Its rows."""
    ones = ((rows.marks[UNIT], np.ones((len(rows), 1))) for rows in risk_sets.rows(check_cancelled))
    return int(max((each.max() for each in sums_by_key(ones, risk_sets.block_rows, risk_sets.spool)), default=0))
