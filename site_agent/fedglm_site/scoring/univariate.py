"""A scoring round with one linear predictor, on a matrix of either kind."""

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm import overdispersion
from fedglm_common.glm.families import UNIVARIATE
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.row_terms import SPREAD_OVER, RowTerms
from fedglm_common.ring.summary import BOUNDARY, INVALID, Layout, Summary
from fedglm_site.compiled.tracing import RowFunction, fused
from fedglm_site.passes import Pass, Plan
from fedglm_site.rows import Rows
from fedglm_site.scoring.clusters import as_cluster
from fedglm_site.spread import ADJUSTMENT_SPREAD, SPREADS, WEIGHT_SPREAD


class UnivariatePass(Pass):
    def __init__(self, request: Scoring, guarded: bool, plan: Plan) -> None:
        layout, anchor = request.layout, request.anchor
        self._request, self._guarded, self._shapes = request, guarded, layout.sums
        self.expands = len(request.basis) if "skew" in layout.sums else 0
        answer = Layout(layout.width, {**layout.sums, **SPREADS}) if guarded else layout
        super().__init__(request.design, request.basis, answer, plan)
        terms = RowTerms.of(request, guarded=guarded)
        self._terms: RowFunction = fused(terms, 5, 4) if plan.large else terms
        elsewhere = anchor is not None and not np.array_equal(anchor.beta, request.beta)
        self._betas = [
            self.builder.operand(each) for each in [request.beta, *([anchor.beta] if anchor and elsewhere else [])]
        ]
        self._metric = self.builder.metric(anchor.inverse) if anchor else None
        self._family = UNIVARIATE[request.design.model.family].at(request.overdispersion)
        if self.expands:
            self._directions = self.builder.operand(request.median_directions)

    def chunk(self, rows: Rows) -> Summary:
        request, x = self._request, self.builder.build(rows)
        etas = [x.times(beta) + rows.offset if request.design.model.offsets else x.times(beta) for beta in self._betas]
        lengths = etas[0] if self._metric is None else x.squared_lengths(self._metric)
        numbers = request.margin, request.barrier, request.power, request.overdispersion
        terms = self._terms(etas[0], etas[-1], lengths, rows.y, rows.weight, *numbers)
        if terms["inside"] < len(rows):
            return self.layout.zero(INVALID)
        sums = {name: np.asarray(terms[name]) for name in ("deviance", "pearson") if name in terms}
        if "adjustment" in self._shapes:
            points = range(self._shapes["adjustment"][0])
            sums["adjustment"] = np.array([x.transposed(terms[f"adjustment {k}"]) for k in points])
            if self.expands:
                along = x.times(self._directions)
                along *= along * along
                sums["skew"] = np.array([terms[f"skew {k}"] for k in points]) @ along
        if self._guarded:
            spreads = np.array(
                [[terms.get(f"{name} {part}", 0) for name in SPREAD_OVER] for part in ("size", "square")]
            )
            sums |= {WEIGHT_SPREAD: spreads[:, :3], ADJUSTMENT_SPREAD: spreads[:, 3:]}
        if request.task is Task.OVERDISPERSION:
            sums |= self._overdispersion(rows, terms["mean"], terms["leverage"])
        if not request.task.informs:
            return Summary(np.zeros((0, 0)), sums)
        if request.dispersion is not None:
            sums["dispersion"] = self._family.dispersion_sums(rows.weight, request.dispersion)
        sums["score"] = x.transposed(terms["score"])
        sums |= {"clusters": np.ones(())} if request.task is Task.CLUSTER else {}
        return self.summary(x, terms["working"], sums, *[BOUNDARY] * bool(terms["near"]))

    def _overdispersion(self, rows: Rows, mu: Floats, leverage: Floats) -> dict[str, Floats]:
        phi, m = self._request.overdispersion, rows.weight
        own = np.vstack([overdispersion.score(rows.y, mu, phi), overdispersion.moments(mu, phi)]) @ m
        return {
            "overdispersion": np.append(own, leverage @ (mu / (1 + phi * mu))),
            "constant": np.asarray(self._family.constant(rows.y, m, rows.trials).sum()),
        }

    def finish(self, total: Summary) -> Summary:
        total = super().finish(total)
        return as_cluster(total) if self._request.task is Task.CLUSTER else total
