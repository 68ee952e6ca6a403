"""The score residuals of the partial likelihood, summed within each row or cluster, for robust errors."""

from collections.abc import Iterator

from fedglm_common.arrays import Floats
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.summary import INVALID, Layout, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.keys import UNIT
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.compute.spread import SPREADS
from fedglm_site.models.clusters import as_cluster, meat_of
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
    point = informed_at(request)
    if request.design.model.is_on_a_grid and pooled_totals(risk_sets, point) is None:
        return Layout(request.layout.width, {**request.layout.sums, **SPREADS}).zero(INVALID)
    residuals = _residuals(Visit(risk_sets, point, check_cancelled))
    total = meat_of(residuals, request.layout, risk_sets.block_rows, risk_sets.spool)
    return as_cluster(total) if request.task is Task.CLUSTER else total
