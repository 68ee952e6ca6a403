"""One scoring round on one dense chunk."""

import numpy as np
from scipy.linalg import blas

from fedglm_common.arrays import Floats
from fedglm_common.glm.adjustments import ADJUSTMENTS, adjusted_counts, median_skew
from fedglm_common.glm.families import FAMILIES
from fedglm_common.glm.links import LINKS, Mean
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.summary import BOUNDARY, INVALID, Layout, Summary
from fedglm_common.ring.triangle import column_norms, triangle_of
from fedglm_site.frame import Rows
from fedglm_site.matrix import MatrixBuilder
from fedglm_site.spread import ADJUSTMENT_SPREAD, SPREADS, WEIGHT_SPREAD, spread


class DenseScoring:
    def __init__(self, request: Scoring, *, guarded: bool) -> None:
        model, layout = request.design.model, request.layout
        self._guarded = guarded
        self.layout = Layout(layout.width, {**layout.sums, **SPREADS}) if guarded else layout
        self._request = request
        self._family, self._link = FAMILIES[model.family], LINKS[model.link]
        self._adjustment = ADJUSTMENTS[request.adjustment]
        self._builder = MatrixBuilder(request.design, request.basis)
        if request.anchor and self._adjustment.shifts_median:
            # The median adjustment is not invariant, so it is taken in the user's own coefficients.
            directions = (request.basis.to_user() @ request.anchor.inverse).T
            self._directions = directions / column_norms(directions)

    def __call__(self, rows: Rows) -> Summary:
        request = self._request
        x = self._builder.build(rows)
        eta = x @ request.beta + rows.offset
        low, high = self._family.valid_range(self._link)
        room = min(eta.min() - low, high - eta.max())
        if not room > 0:
            return self.layout.zero(INVALID)
        mean = self._link.mean(eta)
        y, weight = rows.y, rows.weight
        sums: dict[str, Floats] = {}
        # What each row weighs in the sums. The rules need to know that no few rows outweigh the rest.
        anchored, terms = np.zeros(len(rows)), np.zeros((1, len(rows)))
        if request.task is Task.REFIT:
            y, weight = self._adjusted_data(x, rows, mean)
        elif request.task is not Task.INFORM:
            sums, anchored, terms = self._adjustments(x, rows, mean)
        if request.task is Task.ADJUST:
            return Summary(np.zeros((0, 0)), sums | self._spreads([anchored] * 3, terms))
        working, score = self._family.working_weight(mean, weight), self._family.score(mean, y, weight)
        deviance = self._family.deviance(mean, y, weight).sum()
        if request.pearson:
            sums["pearson"] = np.asarray(np.where(score == 0, 0, score * (score / working)).sum())
        if request.dispersion is not None:
            sums["dispersion"] = self._family.dispersion_sums(weight, request.dispersion)
        for end in (end for end in (low, high) if request.barrier and np.isfinite(end)):
            score, working = score + request.barrier / (eta - end), working + request.barrier / (eta - end) ** 2
            deviance -= 2 * request.barrier * np.log(np.abs(eta - end)).sum()
        sums |= {"score": score @ x, "deviance": np.asarray(deviance)} | self._spreads(
            [anchored, working, score], terms
        )
        x *= np.sqrt(working)[:, None]
        return Summary(triangle_of(x), sums, frozenset([BOUNDARY] if room < request.margin else []))

    def _spreads(self, weights: list[Floats], terms: Floats) -> dict[str, Floats]:
        if not self._guarded:
            return {}
        return {WEIGHT_SPREAD: spread(np.array(weights).T), ADJUSTMENT_SPREAD: spread(terms[[0, -1]].T)}

    def _at_anchor(self, x: Floats, rows: Rows, mean: Mean) -> tuple[Mean, Floats, Floats, Floats]:
        """The mean, the working weight, z = x R⁻¹ and the leverage, all at the anchor.

        The weight must lag with R: the current weight with the previous R cycles on separated data.
        """
        anchor = self._request.anchor
        assert anchor is not None
        if not np.array_equal(anchor.beta, self._request.beta):
            mean = self._link.mean(x @ anchor.beta + rows.offset)
        working = self._family.working_weight(mean, rows.weight)
        z = blas.dtrmm(1.0, anchor.inverse, x, side=1)
        return mean, working, z, working * np.einsum("ij,ij->i", z, z)

    def _adjustments(self, x: Floats, rows: Rows, mean: Mean) -> tuple[dict[str, Floats], Floats, Floats]:
        """The sums, the working weights at the anchor, and each row's term of the adjustment."""
        anchored, working, z, leverage = self._at_anchor(x, rows, mean)
        means = [anchored, mean] if self._request.task is Task.BOTH else [anchored]
        r = np.array([each.curvature for each in means])
        t = np.array([self._family.variance_slope(each) for each in means])
        assert self._adjustment.per_leverage is not None
        terms = leverage * self._adjustment.per_leverage(r, t)
        sums = {"adjustment": terms @ x}
        if self._adjustment.shifts_median:
            along = z @ self._directions
            sums["skew"] = (working * median_skew(r, t)) @ (along * along * along)
        return sums, working, terms

    def _adjusted_data(self, x: Floats, rows: Rows, mean: Mean) -> tuple[Floats, Floats]:
        anchored, _, _, leverage = self._at_anchor(x, rows, mean)
        successes, failures = adjusted_counts(anchored, self._request.power * leverage)
        weight = rows.weight + successes + failures
        return (rows.weight * rows.y + successes) / weight, weight
