"""Evaluates the adjusted score at a β, by asking for one round or two.

The scoring step is S (U + φA), with S = R⁻¹R⁻ᵀ. The adjustment A needs leverages, and so the pooled R
at the same β. Two-pass visits the sites again for it. One-pass uses the leverages of the point before,
and learns that point's exact adjustment in the same round.
"""

from dataclasses import dataclass, field, replace
from math import inf, sqrt

import numpy as np

from fedglm._solver.dispersion import Estimator, update_dispersion
from fedglm._solver.lag import Lag, Place
from fedglm._solver.problem import Ask, Problem
from fedglm_common.arrays import Floats, Ints
from fedglm_common.ring.rounds import Anchor, Scoring, Task
from fedglm_common.ring.summary import BOUNDARY, INVALID, ROUNDED, Summary
from fedglm_common.ring.triangle import DEPENDENCE, cancellation, column_norms, independent, invert, select

#: Weights have removed a column when it is this much nearer the others than it is without them: the rows
#: that set it apart then weigh under 1e-12, and a step along it would soon be rounding error.
_LOST = 1e6
#: Or when this is all that is left of its length. A covariate's outlier must be further out than 1e20.
#: Under heavy tails that would take an η so large that it swamps the digits of the finite coefficients.
_VANISHED = 1e-20
_VANISHED_IN_HEAVY_TAILS = 1e-8


@dataclass(frozen=True)
class Point:
    beta: Floats
    triangle: Floats
    #: The columns that the rows still inform. The others are held where they are.
    free: Ints
    #: R⁻¹ for the free columns, with zeros elsewhere.
    inverse: Floats
    score: Floats
    #: A, or None before any leverage is known.
    adjustment: Floats | None
    deviance: float
    dispersion: float
    dispersion_error: float
    boundary: bool
    summary: Summary
    #: A last step, which is too small to change anything here but the coefficients' own digits.
    remainder: Floats | float = field(default=0.0, kw_only=True)

    @property
    def pull(self) -> Floats:
        return np.zeros_like(self.score) if self.adjustment is None else self.dispersion * self.adjustment

    @property
    def gradient(self) -> Floats:
        return self.score + self.pull

    @property
    def step(self) -> Floats:
        return self.inverse @ (self.gradient @ self.inverse)

    @property
    def length(self) -> float:
        """|R step|. Over √φ, it bounds the step of every coefficient and contrast in its standard errors."""
        return float(np.linalg.norm(self.gradient @ self.inverse))

    @property
    def freedom(self) -> float:
        """The degrees of freedom that the fit uses."""
        return len(self.beta)

    @property
    def place(self) -> Place:
        return Place(self.beta, self.triangle, self.inverse)

    @property
    def anchor(self) -> Anchor:
        return Anchor(self.beta, self.inverse)


def lost_directions(triangle: Floats, free: Ints, inverse: Floats) -> Floats:
    """Each held column less its regression on the free ones: directions that change no informative row."""
    held = np.setdiff1d(np.arange(len(triangle)), free)
    return np.eye(len(triangle))[:, held] - inverse @ ((triangle @ inverse).T @ triangle[:, held])


class Scorer:
    def __init__(self, ask: Ask, problem: Problem, estimator: Estimator, *, two_pass: bool) -> None:
        self.problem = problem
        self.estimator = estimator
        self.two_pass = two_pass
        #: √w for a typical row at the first point.
        self.root_weight = 0.0
        self._ask = ask
        self._lag = Lag()
        self._norms = column_norms(problem.geometry)
        self._vanished = self._norms * (_VANISHED_IN_HEAVY_TAILS if problem.link.heavy_tails else _VANISHED)
        self._idle_score = (
            1e-3 * min(1.0, problem.totals.weight / problem.totals.rows) if problem.link.unitless else inf
        )
        self._cancellation = cancellation(problem.geometry)

    def evaluate(self, beta: Floats, previous: Point | None) -> tuple[Point | None, Point | None]:
        """The point at β, or None if it is invalid; and the previous point with all that is now known of it."""
        lagged = previous is not None and self.lags
        request = self._request(beta, previous)
        if previous is not None and lagged:
            request = replace(request, task=Task.BOTH, anchor=previous.anchor)
        summary = self._ask(request)
        point = self._point(request, summary)
        if point is None:
            return None, previous
        if not self.estimator.adjusts:
            return replace(point, adjustment=np.zeros_like(beta)), previous
        if previous is not None and lagged:
            exact, current = self._adjustments(summary, previous)
            self._lag.learn(previous.beta, exact)
            current = self._lag.corrected(previous.place, point.place, current)
            return replace(point, adjustment=current), replace(previous, adjustment=exact)
        return (self.adjusted(point) if self.two_pass else point), previous

    @property
    def lags(self) -> bool:
        return self.estimator.adjusts and not self.two_pass

    def doubt(self, point: Point) -> float:
        """The length by which lagging leverages may have put out the step from the latest point."""
        return point.dispersion * self._lag.doubt() if self.lags else 0.0

    def adjusted(self, point: Point) -> Point | None:
        """The second visit of two-pass."""
        request = replace(self._request(point.beta, point), task=Task.ADJUST, anchor=point.anchor)
        summary = self._ask(request)
        return None if INVALID in summary.flags else replace(point, adjustment=self._adjustments(summary, point)[0])

    def _request(self, beta: Floats, previous: Point | None) -> Scoring:
        rule = self.estimator.dispersion
        return replace(
            self.problem.request(Task.INFORM, beta),
            adjustment=self.estimator.adjustment,
            dispersion=((previous and previous.dispersion) or 1.0) if rule == "score" else None,
            pearson=rule == "pearson",
            margin=self.problem.margin,
        )

    def typical_root_weight(self, triangle: Floats) -> float:
        return float(np.median(column_norms(triangle) / self._norms))

    def _point(self, request: Scoring, summary: Summary) -> Point | None:
        if INVALID in summary.flags:
            return None
        triangle = summary.triangle
        p = len(request.beta)
        ratios = column_norms(triangle) / self._norms
        root_weight = self.root_weight or self.typical_root_weight(triangle)
        if not root_weight:
            return None
        # Next to a boundary some weights grow without limit. That hides the other rows but removes nothing.
        lost = _LOST * self._cancellation * max(1.0, ratios.max() / root_weight)
        free = independent(triangle, np.minimum(lost, 100 / DEPENDENCE), self._vanished * root_weight)
        if len(free) < p and (self.estimator.adjusts or not self.root_weight):
            return None
        self.root_weight = root_weight
        inverse = np.zeros((p, p))
        inverse[np.ix_(free, free)] = invert(triangle if len(free) == p else select(triangle, free))
        dispersion = update_dispersion(self.problem, self.estimator, summary, request.dispersion or 1.0)
        score = summary.sums["score"]
        deviance = summary.number("deviance")
        if len(free) < p and np.abs(score @ lost_directions(triangle, free, inverse)).max() > self._idle_score:
            return None  # the rows that lost their weight are fitted badly, not perfectly: the step overshot
        boundary = BOUNDARY in summary.flags
        return Point(request.beta, triangle, free, inverse, score, None, deviance, *dispersion, boundary, summary)

    def _adjustments(self, summary: Summary, anchor: Point) -> Floats:
        adjustments = self.estimator.power * summary.sums["adjustment"]
        if "skew" not in summary.sums:
            return adjustments
        # The median's shift u of the coefficients, as the score R'R u that would cause it.
        frame = self.problem.design.median_frame(self.problem.basis)
        shifts = summary.sums["skew"] * column_norms((frame @ anchor.inverse).T)
        return adjustments + (anchor.triangle.T @ (anchor.triangle @ (invert(frame) @ shifts.T))).T

    def adjustment_gain(self, old: Point, new: Point) -> float:
        """The adjustment's share of a step's gain, times φ. Not every one is a gradient, so it is a trapezoid."""
        if old.adjustment is None or new.adjustment is None:
            return 0.0
        return old.dispersion * float((new.beta - old.beta) @ (old.adjustment + new.adjustment)) / 2

    def noise(self, point: Point) -> float:
        """The length of a step that rounding alone would give: from η, from μ, and from the sums."""
        problem = self.problem
        norms = column_norms(point.triangle)
        root_total = float(np.max(norms / self._norms)) * sqrt(problem.totals.rows)
        from_rows = norms @ np.abs(point.beta) + root_total * (problem.offset_size + problem.link.unitless)
        from_sum = np.linalg.norm(norms @ np.abs(point.inverse)) * sqrt(max(point.deviance, 0.0))
        # Leverages from cross-products lose the square of the condition number.
        squared = np.square(norms[:, None] * point.inverse).sum(axis=0).max() if ROUNDED in point.summary.flags else 0
        from_leverages = 4 * squared * np.linalg.norm(point.pull @ point.inverse)
        return float(2 * np.finfo(np.float64).eps * (from_rows + from_sum + from_leverages))
