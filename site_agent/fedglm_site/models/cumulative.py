"""The cumulative link model at a site.

A class of probability π lies between two thresholds, and ∇π/π = u ∇η_upper − l ∇η_lower. With V the inverse of the
information, and sums over rows and classes:

    information   Σ m π (∇π/π)(∇π/π)'
    mean          ½ Σ m (∇π/π) tr(V ∇²π)
    median        Σ m (a³/6π² − ab/2π), where a and b are the first and second derivatives of π along a direction

Maximum likelihood takes the observed information in place of the expected, as R's polr and clm do.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.families.cumulative import Shares, shares
from fedglm_common.glm.links import LINKS, Mean
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.after_fit import Slopes
from fedglm_common.ring.rounds import DesignRequest, Scoring, Task
from fedglm_common.ring.summary import INVALID, Layout, Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.matrix.dense import CoefficientColumns
from fedglm_site.compute.passes import Pass, PassSettings
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import ADJUSTMENT_SPREAD, WEIGHT_SPREAD, spread_of_each
from fedglm_site.models.base import RowModel
from fedglm_site.models.categorical import class_indicators
from fedglm_site.models.clusters import as_cluster

_LEAST_LOG = -700


def _at_ends(by_threshold: Floats) -> tuple[Floats, Floats]:
    """By class, the values at its upper and its lower threshold. Where it has none they are zero."""
    zeros = np.zeros_like(by_threshold[:1])
    return np.concatenate([by_threshold, zeros]), np.concatenate([zeros, by_threshold])


def _possible(found: Shares) -> Shares:
    """For an expectation. A class whose probability is next to nothing adds none, however steep its logarithm."""
    is_possible = found.logs > _LEAST_LOG
    return Shares(found.logs, np.where(is_possible, found.upper, 0), np.where(is_possible, found.lower, 0))


class _Seen:
    """What belongs to the class that each row is of."""

    def __init__(self, cumulative: Mean, y: Floats) -> None:
        classes = y.astype(np.intp)
        own = classes, np.arange(len(y))
        self.shares = shares(cumulative)
        self.logs, self._upper, self._lower = (each[own] for each in self.shares)
        self._bend_above, self._bend_below = (each[own] for each in _at_ends(cumulative.curvature))
        thresholds = np.arange(len(cumulative.mu))[:, None]
        self._is_above = thresholds == classes
        self._is_below = thresholds == classes - 1

    @property
    def scores(self) -> Floats:
        """By threshold and row."""
        return np.asarray(self._is_above * self._upper - self._is_below * self._lower)

    def information_roots(self) -> list[Floats]:
        """The two rows of the Cholesky factor of −∇² log π. It has one, since each link's density is log-concave."""
        above = np.sqrt(np.maximum(self._upper * (self._upper - self._bend_above), 0))
        between = np.where(above > 0, -self._upper * self._lower / above, 0)
        below = np.sqrt(np.maximum(self._lower * (self._lower + self._bend_below) - between**2, 0))
        return [self._is_above * above + self._is_below * between, self._is_below * below]


class CumulativePass(Pass):
    def __init__(self, request: Scoring, guarded: bool, settings: PassSettings) -> None:
        design = request.design
        layout = request.layout
        classes = len(design.classes)
        self._request = request
        self._guarded = guarded
        self._shapes = layout.sums
        self._link = LINKS[design.model.link]
        self._columns = CoefficientColumns(design, request.basis)
        self.expands = classes * max(len(request.basis), 1)
        # The information and the score at each threshold can be read off the total, so each one's weights are judged.
        weights = (classes - 1) * (2 * request.task.informs + ("adjustment" in layout.sums))
        adjustments = (classes - 1) * ("adjustment" in layout.sums)
        spreads = {WEIGHT_SPREAD: (2, weights), ADJUSTMENT_SPREAD: (2, adjustments)} if guarded else {}
        answer = Layout(layout.width, {**layout.sums, **spreads})
        super().__init__(design, Basis.plain(design.width), answer, replace(settings, precise=True))

    def chunk(self, rows: Rows) -> Summary:
        x = self._columns.build(rows)
        sums: dict[str, Floats] = {}
        spreads: dict[str, list[Floats]] = {WEIGHT_SPREAD: [], ADJUSTMENT_SPREAD: []}
        triangle = np.zeros((0, 0))
        if "adjustment" in self._shapes:
            sums |= self._adjustment(x, rows, spreads)
        if self._request.task.informs:
            cumulative = self._link.mean(self._columns.predictors(x, rows, self._request.beta))
            seen = _Seen(cumulative, rows.y)
            if np.isnan(seen.shares.logs).any():  # some thresholds cross
                return self.layout.zero(INVALID)
            scores = rows.weight * seen.scores
            roots = np.sqrt(rows.weight) * np.array(self._roots(seen))
            triangle = triangle_of(np.asfortranarray(np.vstack([self._columns.gradients(x, each) for each in roots])))
            sums["score"] = self._summed(x, scores)
            sums["deviance"] = np.asarray(-2 * rows.weight @ seen.logs)
            if self._request.task is Task.CLUSTER:
                sums["clusters"] = np.ones(())
            spreads[WEIGHT_SPREAD] += [*np.square(roots).sum(axis=0), *scores]
        if self._guarded:
            sums |= {name: spread_of_each(vectors) for name, vectors in spreads.items()}
        return Summary(triangle, sums)

    def _summed(self, x: Floats, by_threshold: Floats) -> Floats:
        return np.asarray((by_threshold @ x * self._columns.incidence).sum(axis=0))

    def _roots(self, seen: _Seen) -> list[Floats]:
        """Each is by threshold and row. The squares of their gradients add up to the information, or to the meat."""
        if self._request.task is Task.SANDWICH:
            return [seen.scores]
        if self._request.adjustment == "ml":
            return seen.information_roots()
        logs, upper, lower = _possible(seen.shares)
        thresholds = np.arange(len(logs) - 1)[:, None]
        return [
            np.exp(logs[k] / 2) * ((thresholds == k) * upper[k] - (thresholds == k - 1) * lower[k])
            for k in range(len(logs))
        ]

    def _adjustment(self, x: Floats, rows: Rows, spreads: dict[str, list[Floats]]) -> dict[str, Floats]:
        """At the anchor. One-pass takes the same for its estimate at β."""
        anchor = self._request.anchor
        assert anchor is not None
        cumulative = self._link.mean(self._columns.predictors(x, rows, anchor.beta))
        logs, upper, lower = _possible(shares(cumulative))
        bends = cumulative.d * cumulative.curvature
        lengths = np.array([np.square((x * held) @ anchor.inverse).sum(axis=1) for held in self._columns.incidence])
        traces = np.subtract(*_at_ends(bends * lengths))
        multiples = rows.weight * ((upper * traces)[:-1] - (lower * traces)[1:]) / 2
        spreads[WEIGHT_SPREAD] += list(rows.weight * cumulative.d * (upper[:-1] + lower[1:]))
        spreads[ADJUSTMENT_SPREAD] += list(multiples)
        points = self._shapes["adjustment"][0]
        sums = {"adjustment": np.array([self._summed(x, multiples)] * points)}
        if "skew" in self._shapes:
            directions = self._request.median_directions
            along = np.array([(x * held) @ directions for held in self._columns.incidence])
            above, below = _at_ends(along)
            first = upper[..., None] * above - lower[..., None] * below  # over π
            second = np.subtract(*_at_ends(bends[..., None] * along**2))
            skew = np.exp(logs)[..., None] * first**3 / 6 - first * second / 2
            sums["skew"] = np.array([rows.weight @ skew.sum(axis=0)] * points)
        return sums

    def finish(self, total: Summary) -> Summary:
        return as_cluster(total) if self._request.task is Task.CLUSTER else total


class Cumulative(RowModel):
    def scoring_pass(self, request: Scoring, guarded: bool, settings: PassSettings) -> Pass:
        return CumulativePass(request, guarded, settings)

    def row_scores(self, request: Scoring, etas: Floats, rows: Rows) -> Floats:
        return rows.weight * _Seen(LINKS[request.design.model.link].mean(etas), rows.y).scores

    def outcomes(self, design: Design, y: Floats) -> list[Floats]:
        return class_indicators(design, y)

    def answer(
        self, rows: JobRows, request: DesignRequest, check_cancelled: CancelCheck, *, precise: bool, guarded: bool
    ) -> Summary:
        if isinstance(request, Slopes):
            make_pass = partial(CumulativePass, request.scoring, guarded)
            return rows.total(request.design, make_pass, check_cancelled, precise=True)
        return super().answer(rows, request, check_cancelled, precise=precise, guarded=guarded)


UNIT = Cumulative()
