"""A scoring round of the partial likelihood.

With e a row's expected events, E its exposure, m and c as in `hazards.py`, and h = z'Vz:

                        over the rows                  over the event times
    log-likelihood      Σ w η, of the events           − Σ c log S
    score               Σ (observed − e) z
    information         Σ e zz'                        − Σ c mm'
    ∇ log|information|  Σ h (ez − E) − 2z (z'VE)       + 2 Σ c m (m'Vm)

With a baseline of its own a site joins the two parts itself. With a common one it sends the first, and the last site
joins the second to the total.
"""

from dataclasses import replace

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.adjustments import ADJUSTMENTS
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, ROUNDED, Layout, Summary
from fedglm_common.ring.triangle import root_of, triangle_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.risk_sets.hazards import Hazards
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.compute.risk_sets.sweep import Exposed
from fedglm_site.compute.spread import ADJUSTMENT_SPREAD, SPREADS, WEIGHT_SPREAD, spread_of_each
from fedglm_site.models.survival import matched_sets
from fedglm_site.models.survival.information import information
from fedglm_site.models.survival.visits import (
    Point,
    Visit,
    adjusting_points,
    informing_points,
    points_of,
    pooled_hazards,
    pooled_totals,
    ties_of,
)

_NOTHING = np.zeros(0)
#: Under a canonical link each adjustment is a multiple of ∇ log|information|, which is Jeffreys'.
_ONE = np.ones(())


class _Terms:
    """What each part of the likelihood gives to the answer. Each term is a summary of the whole answer's layout."""

    def __init__(self, request: Scoring, *, precise: bool) -> None:
        self._request = request
        self._precise = precise
        width = len(request.basis) + 1
        self.layout = Layout(width if request.task.informs else 0, {**request.layout.sums, **SPREADS})
        #: V, with zeros for the column of ones.
        self.covariance = np.zeros((width, width))
        if request.anchor:
            self.covariance[1:, 1:] = request.anchor.inverse @ request.anchor.inverse.T

    def of(self, triangle: Floats | None = None, **sums: Floats | float) -> Summary:
        zero = self.layout.zero()
        given = {name: np.asarray(value, dtype=np.float64) for name, value in sums.items()}
        return Summary(zero.triangle if triangle is None else triangle, {**zero.sums, **given})

    def adjustment(self, gradient: Floats) -> Floats:
        """One-pass takes the anchor's for the new point too. The true one changes little, even far out."""
        per_leverage = ADJUSTMENTS[self._request.adjustment].per_leverage
        assert per_leverage is not None
        return np.broadcast_to(per_leverage(_ONE, _ONE) * gradient, self.layout.sums["adjustment"]).copy()

    def held_out(self, deviance: float, point: Point) -> Floats:
        """A fold's deviance is that of all the rows, less that of the others, as in glmnet."""
        return np.array([deviance if point.without is None else -deviance, 0.0])

    def deviance(self, value: float, point: Point) -> dict[str, Floats | float]:
        sums: dict[str, Floats | float] = {"deviance": value} if point.without == self._request.without else {}
        return sums if self._request.without is None else sums | {"held_out": self.held_out(value, point)}

    def informed_by_rows(self, exposed: Exposed, point: Point) -> Summary:
        batch, observed, exposure = exposed
        expected = exposure[:, 0]
        residuals = observed - expected
        sums = self.deviance(-2 * float(observed @ batch.eta), point)
        if point.without != self._request.without:
            return self.of(None, **sums)
        sums["score"] = batch.matrix.transposed(residuals)[1:]
        sums[WEIGHT_SPREAD] = spread_of_each([_NOTHING, expected, residuals])
        sums[ADJUSTMENT_SPREAD] = spread_of_each([_NOTHING, residuals[observed > 0]])
        if self._precise:
            return self.of(batch.matrix.triangle(expected), **sums)
        gram = batch.matrix.gram(expected)
        return self.of(root_of(gram) if np.isfinite(gram).all() else gram, **sums)

    def informed_by_times(self, hazards: Hazards, point: Point) -> Summary:
        sums = self.deviance(2 * hazards.log_sums, point)
        if point.without != self._request.without:
            return self.of(None, **sums)
        means = hazards.mean_rows()
        if self._precise or not np.isfinite(means).all():
            return self.of(triangle_of(np.asfortranarray(means)), **sums)
        return self.of(root_of(means.T @ means), **sums)

    def adjusted_by_rows(self, exposed: Exposed) -> Summary:
        batch, _, exposure = exposed
        z = batch.risks.values
        expected = exposure[:, 0]
        turned = z @ self.covariance
        lengths = np.einsum("ij,ij->i", turned, z)
        multiples = lengths * expected - 2 * np.einsum("ij,ij->i", turned, exposure)
        gradient = multiples @ z - lengths @ exposure
        spreads = {
            WEIGHT_SPREAD: spread_of_each([expected, _NOTHING, _NOTHING]),
            ADJUSTMENT_SPREAD: spread_of_each([lengths * expected, _NOTHING]),
        }
        return self.of(None, adjustment=self.adjustment(gradient[1:]), **spreads)

    def adjusted_by_times(self, hazards: Hazards) -> Summary:
        return self.of(adjustment=self.adjustment(2 * hazards.cubes(self.covariance)[1:]))

    def of_sets(self, sums: matched_sets.SetSums, point: Point, *, adjusts: bool) -> Summary:
        spread = spread_of_each([sums.sizes])
        if adjusts:
            spreads = {WEIGHT_SPREAD: spread * [1, 0, 0]}
            return self.of(None, adjustment=self.adjustment(sums.skew[1:]), **spreads)
        found = self.deviance(sums.deviance, point)
        if point.without != self._request.without:
            return self.of(None, **found)
        found |= {"score": sums.score[1:], WEIGHT_SPREAD: spread * [0, 1, 1]}
        return self.of(root_of(sums.information) if np.isfinite(sums.information).all() else sums.information, **found)


def _joined(rows: Summary, times: Summary) -> tuple[Summary, bool]:
    """The answer, and whether cross-products would do for it."""
    total = replace(rows, triangle=NO_TRIANGLE).merge(replace(times, triangle=NO_TRIANGLE))
    if not len(rows.triangle):
        return total, True
    if INVALID in total.flags:
        return replace(total, triangle=np.zeros_like(rows.triangle[1:, 1:])), True
    triangle, is_well_conditioned = information(rows.triangle, times.triangle)
    return replace(total, triangle=triangle), is_well_conditioned


def _fold_weight(risk_sets: RiskSets, fold: int, check_cancelled: CancelCheck) -> float:
    if risk_sets.fold_weights is None:
        folds = risk_sets.design.model.folds
        parts = (np.bincount(rows.fold, rows.weight, folds) for rows in risk_sets.rows(check_cancelled))
        risk_sets.fold_weights = np.asarray(sum(parts, np.zeros(folds)), dtype=np.float64)
    return float(risk_sets.fold_weights[fold])


def _parts(
    risk_sets: RiskSets, request: Scoring, check_cancelled: CancelCheck, *, precise: bool
) -> tuple[Summary, Summary, Summary]:
    """Over the rows, over this site's own event times, and over the sets that the exact likelihood takes apart."""
    terms = _Terms(request, precise=precise)
    rows = times = sets = terms.layout.zero()
    is_exact = ties_of(risk_sets) == "exact"
    for point in informing_points(request):
        visit = Visit(risk_sets, point, check_cancelled)
        for stretch, hazards in visit.hazards(request.period):
            for sums in matched_sets.of_several_cases(stretch, None) if is_exact else ():
                sets = sets.merge(terms.of_sets(sums, point, adjusts=False))
            for exposed in stretch.exposed(hazards, 1):
                rows = rows.merge(terms.informed_by_rows(exposed, point))
            if not visit.is_common:
                times = times.merge(terms.informed_by_times(hazards, point))
    for point in adjusting_points(request):
        visit = Visit(risk_sets, point, check_cancelled)
        for stretch, hazards in visit.hazards(degree=3):
            for sums in matched_sets.of_several_cases(stretch, terms.covariance) if is_exact else ():
                sets = sets.merge(terms.of_sets(sums, point, adjusts=True))
            for exposed in stretch.exposed(hazards, visit.width):
                rows = rows.merge(terms.adjusted_by_rows(exposed))
            if not visit.is_common:
                times = times.merge(terms.adjusted_by_times(hazards))
    if request.without is not None:
        rows = rows.merge(terms.of(held_out=np.array([0, _fold_weight(risk_sets, request.without, check_cancelled)])))
    return rows, times, replace(sets, triangle=sets.triangle[1:, 1:])


def own_summary(risk_sets: RiskSets, request: Scoring, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
    if request.design.model.is_on_a_grid:
        if any(pooled_totals(risk_sets, point) is None for point in points_of(request)):
            return _Terms(request, precise=True).layout.zero(INVALID)
        return _parts(risk_sets, request, check_cancelled, precise=True)[0]
    precise = precise or risk_sets.needs_precision
    rows, times, sets = _parts(risk_sets, request, check_cancelled, precise=precise)
    total, is_well_conditioned = _joined(rows, times)
    if not (precise or is_well_conditioned):
        risk_sets.needs_precision = True
        return own_summary(risk_sets, request, check_cancelled, precise=True)
    total = total.merge(sets)
    return total if precise or not request.task.informs else replace(total, flags=total.flags | {ROUNDED})


def with_pooled_times(risk_sets: RiskSets, request: Scoring, total: Summary) -> Summary:
    """The answer under a common baseline, from the total over all the sites' rows."""
    if request.task in (Task.SANDWICH, Task.CLUSTER):
        return total
    if INVALID in total.flags:
        return request.layout.zero(INVALID)
    terms = _Terms(request, precise=True)
    times = terms.layout.zero()
    for point in informing_points(request):
        times = times.merge(terms.informed_by_times(pooled_hazards(risk_sets, point, request.period), point))
    for point in adjusting_points(request):
        times = times.merge(terms.adjusted_by_times(pooled_hazards(risk_sets, point, degree=3)))
    return _joined(total, times)[0]
