"""A categorical response at a site. A scoring round works on each row's block of information.

Class k of a row scores zₖ'β, where zₖ = Cₖ'x. The block is the covariance of z over the classes, and so

    Σ over pairs a < b of  m πₐπ_b (zₐ − z_b)(zₐ − z_b)'.

Each pair is therefore an ordinary weighted pass over X, with positive weights that cancel nothing, and has a leverage
h = m πₐπ_b |(zₐ − z_b)'R⁻¹|². The gradient of log|information| is Σ h (zₐ + z_b − 2z̄). Nothing is kept for a row.
"""

from dataclasses import replace
from itertools import combinations
from math import comb

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.adjustments import ADJUSTMENTS, median_skew
from fedglm_common.glm.families import CATEGORICAL
from fedglm_common.glm.families.categorical import log_probabilities
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.summary import Layout, Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.compute.matrix.base import Matrix
from fedglm_site.compute.passes import Pass, PassSettings
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import ADJUSTMENT_SPREAD, WEIGHT_SPREAD, spread_of_each
from fedglm_site.models.base import RowModel
from fedglm_site.models.clusters import as_cluster

#: Under a canonical link r = t, and each adjustment is a multiple of its value here.
_ONE = np.ones(())
#: Third moments are worked out in blocks of about so many numbers, which stay in the second-level cache.
_BLOCK = 2**16


def _upper_root(matrix: Floats) -> Floats:
    """A triangle T with TT' = MM'."""
    return np.ascontiguousarray(triangle_of(np.array(matrix[::-1].T, order="F")).T[::-1, ::-1])


def _residuals(logs: Floats, y: Floats) -> Floats:
    """By class and row: 1 if the row is of the class, less the probability of that."""
    return np.where(np.arange(len(logs))[:, None] == y, -np.expm1(logs), -np.exp(logs))


def class_indicators(design: Design, y: Floats) -> list[Floats]:
    """Of each class but the first."""
    return [(y == k).astype(np.float64) for k in range(1, len(design.classes))]


class CategoricalPass(Pass):
    def __init__(self, request: Scoring, guarded: bool, settings: PassSettings) -> None:
        design = request.design
        basis = request.basis
        layout = request.layout
        anchor = request.anchor
        columns, first, places = np.unique(design.sources[basis.columns], return_index=True, return_inverse=True)
        x_basis = Basis(columns, np.zeros(len(columns)), basis.scale[first])
        classes = len(design.classes)
        self._request = request
        self._guarded = guarded
        self._shapes = layout.sums
        self._robust = request.task is Task.SANDWICH
        self.expands = classes
        if self._robust:
            self.expands = max(self.expands, len(basis))
        if "skew" in layout.sums:
            self.expands = max(self.expands, len(columns))
        super().__init__(design, x_basis, Layout(len(columns), {}), settings)
        #: Cₖ is this matrix with each column times its loading on class k.
        self._to_columns = np.eye(len(columns))[:, places] * x_basis.scale[places] / basis.scale
        self._loadings = design.loadings[:, basis.columns]
        self._offset_loadings = CATEGORICAL[design.model.family].loadings(classes).sum(axis=1)
        self._pairs = list(combinations(range(classes), 2))
        self._scores = self._by_class(request.beta)
        self._anchored = self._by_class(anchor.beta) if anchor and request.task is not Task.SANDWICH else None
        if anchor and self._anchored:
            roots = (_upper_root(self._contrast(*pair) @ anchor.inverse) for pair in self._pairs)
            self._metrics = list(map(self.builder.metric, roots))
        self._dense = self.builder.operand(np.eye(len(columns)))
        if "skew" in layout.sums:
            self._directions = (self._to_columns * self._loadings[:, None]) @ request.median_directions
        # Each pair's share of the information can be read off the total, so each pair's weights are judged.
        weights = len(self._pairs) if self._anchored else 0
        if request.task.informs:
            weights += len(self._pairs) + classes
        adjustments = classes * layout.sums.get("adjustment", (0,))[0]
        spreads = {WEIGHT_SPREAD: (2, weights), ADJUSTMENT_SPREAD: (2, adjustments)} if guarded else {}
        parts = (self.layout,) * len(self._pairs) if request.task in (Task.INFORM, Task.BOTH) else ()
        self.layout = Layout(layout.width if self._robust else 0, {**layout.sums, **spreads}, parts)

    def _contrast(self, a: int, b: int) -> Floats:
        return np.asarray(self._to_columns * (self._loadings[a] - self._loadings[b]))

    def _by_class(self, beta: Floats) -> list[Floats]:
        return [self.builder.operand(self._to_columns @ (each * beta)) for each in self._loadings]

    def _logs(self, x: Matrix, rows: Rows, by_class: list[Floats]) -> Floats:
        """Of each class's probability."""
        scores = np.array([x.times(each) for each in by_class])
        if self._request.design.model.offsets:
            scores += self._offset_loadings[:, None] * rows.offset
        return log_probabilities(scores)

    def _summed(self, x: Matrix, multiples: Floats) -> Floats:
        """The sum over rows and classes of zₖ times its multiple."""
        return np.asarray(
            (np.array([x.transposed(each) for each in multiples]) @ self._to_columns * self._loadings).sum(0)
        )

    def chunk(self, rows: Rows) -> Summary:
        x = self.builder.build(rows)
        m = rows.weight
        task = self._request.task
        logs = self._logs(x, rows, self._scores)
        probabilities = np.exp(logs)
        sums: dict[str, Floats] = {}
        triangle = np.zeros((0, 0))
        spreads: dict[str, list[Floats]] = {WEIGHT_SPREAD: [], ADJUSTMENT_SPREAD: []}
        parts = []
        if self._anchored:
            sums |= self._adjustment(x, rows, probabilities, spreads)
        if task.informs:
            seen = np.arange(len(logs))[:, None] == rows.y
            residuals = _residuals(logs, rows.y)
            sums |= {"score": self._summed(x, m * residuals), "deviance": np.asarray(-2 * (m * logs)[seen].sum())}
            if task is Task.CLUSTER:
                sums["clusters"] = np.ones(())
            self._note(spreads[WEIGHT_SPREAD], *(m * residuals**2 if self._robust else m * residuals))
            if self._robust:
                scores = x.times(self._dense) @ self._to_columns * ((np.sqrt(m) * residuals).T @ self._loadings)
                triangle = triangle_of(np.asfortranarray(scores))
            for a, b in self._pairs:
                weights = m * probabilities[a] * probabilities[b]
                self._note(spreads[WEIGHT_SPREAD], weights)
                if self.layout.parts:
                    parts.append(self.summary(self.builder.build(rows), weights, {}))
        sums |= {name: np.hstack([np.zeros((2, 0)), *each]) for name, each in spreads.items() if self._guarded}
        return Summary(triangle, sums, parts=tuple(parts))

    def _note(self, spreads: list[Floats], *vectors: Floats) -> None:
        if self._guarded:
            spreads.append(spread_of_each(vectors))

    def _third_moments(self, x: Floats, m: Floats, probabilities: Floats) -> Floats:
        """Σ m πₖ ((zₖ − z̄)'d)³ for each direction d."""
        classes, _, width = self._directions.shape
        total = np.zeros(width)
        size = max(_BLOCK // (classes * width), 32)
        for start in range(0, len(x), size):
            part = slice(start, start + size)
            along = x[part] @ self._directions
            along -= np.einsum("ki,kij->ij", probabilities[:, part], along)
            along *= along * along
            total += (m[part] * probabilities[:, part]).ravel() @ along.reshape(-1, width)
        return total

    def _adjustment(
        self, x: Matrix, rows: Rows, current: Floats, spreads: dict[str, list[Floats]]
    ) -> dict[str, Floats]:
        """At the anchor, and for one-pass also at β with the anchor's leverages."""
        per_leverage = ADJUSTMENTS[self._request.adjustment].per_leverage
        assert self._anchored is not None
        assert per_leverage is not None
        m = rows.weight
        anchored = np.exp(self._logs(x, rows, self._anchored))
        leverages = np.zeros_like(anchored)  # of all the pairs that a class is in
        for (a, b), metric in zip(self._pairs, self._metrics, strict=True):
            weights = m * anchored[a] * anchored[b]
            self._note(spreads[WEIGHT_SPREAD], weights)
            leverages[[a, b]] += weights * x.squared_lengths(metric)
        points = [anchored, current][: self._shapes["adjustment"][0]]
        multiples = [per_leverage(_ONE, _ONE) * (leverages - each * leverages.sum(axis=0)) for each in points]
        self._note(spreads[ADJUSTMENT_SPREAD], *np.vstack(multiples))
        sums = {"adjustment": np.array([self._summed(x, each) for each in multiples])}
        if "skew" in self._shapes:
            third = self._third_moments(x.times(self._dense), m, anchored)
            sums["skew"] = np.array([median_skew(_ONE, _ONE) * third] * len(points))
        return sums

    def finish(self, total: Summary) -> Summary:
        whole = replace(total, parts=())
        if self._request.task is Task.CLUSTER:
            return as_cluster(whole)
        if total.parts:
            width = len(self._request.basis)
            parts = list(map(super().finish, total.parts))
            # As many pairs at once as fill a square, so that stacking them all costs no more memory than the result.
            count = max(width // max(len(self._to_columns), 1), 1)
            triangle = np.zeros((width, width))
            with np.errstate(all="ignore"):
                for start in range(0, len(parts), count):
                    group = zip(parts[start : start + count], self._pairs[start:], strict=False)
                    blocks = [part.triangle @ self._contrast(*pair) for part, pair in group]
                    triangle = triangle_of(np.asfortranarray(np.vstack([triangle, *blocks])))
            whole = Summary(triangle, total.sums, total.flags.union(*(part.flags for part in parts)))
        return whole.checked()


class Categorical(RowModel):
    def scoring_pass(self, request: Scoring, guarded: bool, settings: PassSettings) -> Pass:
        return CategoricalPass(request, guarded, settings)

    def row_scores(self, request: Scoring, etas: Floats, rows: Rows) -> Floats:
        loadings = CATEGORICAL[request.design.model.family].loadings(len(etas) + 1)
        residuals = _residuals(log_probabilities(loadings @ etas), rows.y)
        return np.asarray(loadings.T @ (rows.weight * residuals))

    def outcomes(self, design: Design, y: Floats) -> list[Floats]:
        return class_indicators(design, y)

    def triangles(self, design: Design) -> int:
        return max(comb(len(design.classes), 2), 1)


UNIT = Categorical()
