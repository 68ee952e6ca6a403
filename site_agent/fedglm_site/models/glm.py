"""The generalized linear model at a site: scoring rounds with one linear predictor, and bins."""

from collections.abc import Mapping

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.families import UNIVARIATE
from fedglm_common.glm.links import LINKS
from fedglm_common.model.design import Design
from fedglm_common.ring.after_fit import Bins
from fedglm_common.ring.rounds import DesignRequest, Scoring, Task
from fedglm_common.ring.row_terms import SPREAD_OVER, RowTerms
from fedglm_common.ring.summary import BOUNDARY, INVALID, NO_TRIANGLE, Layout, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.compiled.tracing import RowFunction, fused
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.passes import Pass, PassSettings
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import ADJUSTMENT_SPREAD, SPREADS, WEIGHT_SPREAD
from fedglm_site.models import after_fit
from fedglm_site.models.base import RowModel
from fedglm_site.models.clusters import as_cluster


class UnivariatePass(Pass):
    def __init__(self, request: Scoring, guarded: bool, settings: PassSettings) -> None:
        layout = request.layout
        anchor = request.anchor
        self._request = request
        self._guarded = guarded
        self._shapes = layout.sums
        self.expands = len(request.basis) if "skew" in layout.sums else 0
        answer = Layout(layout.width, {**layout.sums, **SPREADS}) if guarded else layout
        super().__init__(request.design, request.basis, answer, settings)
        terms = RowTerms.of(request, guarded=guarded)
        self._terms: RowFunction = fused(terms, 5, 4) if settings.large else terms
        elsewhere = anchor is not None and not np.array_equal(anchor.beta, request.beta)
        self._betas = [
            self.builder.operand(each) for each in [request.beta, *([anchor.beta] if anchor and elsewhere else [])]
        ]
        self._metric = self.builder.metric(anchor.inverse) if anchor else None
        self._family = UNIVARIATE[request.design.model.family].at(request.overdispersion)
        if self.expands:
            self._directions = self.builder.operand(request.median_directions)

    def chunk(self, rows: Rows) -> Summary:
        request = self._request
        x = self.builder.build(rows)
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
        sums |= self.own_sums(rows, terms)
        if not request.task.informs:
            return Summary(NO_TRIANGLE, sums)
        if request.dispersion is not None:
            sums["dispersion"] = self._family.dispersion_sums(rows.weight, request.dispersion)
        sums["score"] = x.transposed(terms["score"])
        if request.task is Task.CLUSTER:
            sums["clusters"] = np.ones(())
        flags = [BOUNDARY] if terms["near"] else []
        if request.task is Task.SCORE:
            return Summary(NO_TRIANGLE, sums, frozenset(flags))
        return self.summary(x, terms["working"], sums, *flags)

    def own_sums(self, rows: Rows, terms: Mapping[str, Floats]) -> dict[str, Floats]:
        """Further sums, for a kind of model that extends this pass."""
        return {}

    def finish(self, total: Summary) -> Summary:
        total = super().finish(total)
        return as_cluster(total) if self._request.task is Task.CLUSTER else total


class Glm(RowModel):
    def scoring_pass(self, request: Scoring, guarded: bool, settings: PassSettings) -> Pass:
        return UnivariatePass(request, guarded, settings)

    def row_scores(self, request: Scoring, etas: Floats, rows: Rows) -> Floats:
        model = request.design.model
        family = UNIVARIATE[model.family].at(request.overdispersion)
        return family.score(LINKS[model.link].mean(etas), rows.y, rows.weight)

    def outcomes(self, design: Design, y: Floats) -> list[Floats]:
        return [y]

    def describe(self, rows: JobRows, request: DesignRequest, check_cancelled: CancelCheck) -> Summary:
        if isinstance(request, Bins):
            return after_fit.bins(rows.frame, request, check_cancelled)
        return super().describe(rows, request, check_cancelled)


UNIT = Glm()
