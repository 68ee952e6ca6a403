"""A baseline that all the sites share: the totals of its risk sets on their way round the ring, and its hazard."""

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, MessageError
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, Summary
from fedglm_common.ring.survival import Baseline, PoolRiskSets, pooled_numbers
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.risk_sets.hazards import RiskTotals
from fedglm_site.compute.risk_sets.scaled import NOTHING
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.models.survival.visits import Point, Visit, points_of, pooled_hazards, pooled_totals

_EVENTS = f"{COUNT}events"
SUMS = ("others", "tied", _EVENTS, "weight")


def own_totals(risk_sets: RiskSets, request: PoolRiskSets, check_cancelled: CancelCheck) -> Summary:
    """One part for each point."""
    if pooled_numbers(request.before, len(risk_sets.ends)) > 2 * limits.POOLED_NUMBERS:
        raise DataError("The common baseline has too many cells for so many coefficients. Widen `time_grid`.")

    def part(point: Point) -> Summary:
        (stretch,) = Visit(risk_sets, point, check_cancelled).sweep.stretches()
        totals = stretch.totals
        scale = np.exp(totals.logs)[:, None]
        sums = totals.others * scale, totals.tied * scale, totals.events, totals.weight
        return Summary(NO_TRIANGLE, dict(zip(SUMS, sums, strict=True))).checked()

    with np.errstate(all="ignore"):
        return Summary(NO_TRIANGLE, {}, parts=tuple(map(part, points_of(request.before))))


def as_totals(others: Floats, tied: Floats, events: Floats, weight: Floats) -> RiskTotals | None:
    """Each time is scaled by its own sum. None if that has vanished at a time of events."""
    sizes = others[:, 0] + tied[:, 0]
    is_held = sizes > 1e-290
    if not (np.isfinite(sizes).all() and is_held[events > 0].all()):
        return None
    sizes = np.where(is_held, sizes, 1)
    return RiskTotals(
        np.where(is_held, np.log(sizes), NOTHING), others / sizes[:, None], tied / sizes[:, None], events, weight
    )


def hazard(risk_sets: RiskSets, request: Baseline) -> Summary:
    if request.cells != len(risk_sets.ends):
        raise MessageError("The baseline is not of the sites' time grid.")
    point = Point(request.basis, request.beta)
    if pooled_totals(risk_sets, point) is None:
        return request.layout.zero(INVALID)
    steps = pooled_hazards(risk_sets, point).loads(1)[0]
    by_group = steps.at(np.zeros(len(steps.logs))).reshape(request.layout.sums["hazard"])
    return Summary(NO_TRIANGLE, {"hazard": by_group[:, ::-1].copy()}).checked()
