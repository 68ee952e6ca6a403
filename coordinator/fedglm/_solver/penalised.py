"""Points of a penalised likelihood, for the ordinary iteration. Its scoring step becomes a proximal Newton step.

The sites answer as for maximum likelihood. The columns may depend on each other, and may outnumber the rows.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np

from fedglm._solver.elastic_net import Penalty, optimum
from fedglm._solver.scorer import Point, Scorer
from fedglm_common.arrays import Floats
from fedglm_common.ring.rounds import Scoring
from fedglm_common.ring.summary import BOUNDARY, INVALID, Summary
from fedglm_common.ring.triangle import invert


@dataclass(frozen=True)
class _PenalisedPoint(Point):
    """`inverse` is that of the penalised information, on the coefficients that are not zero at the target."""

    target: Floats
    penalty: Penalty

    @property
    def step(self) -> Floats:
        return self.target - self.beta

    @property
    def gradient(self) -> Floats:
        """The one that would give the step, if the penalty had no kink."""
        return self.triangle @ self.step @ self.triangle + self.penalty.ridge * self.step

    @property
    def length(self) -> float:
        return sqrt(max(float(self.step @ self.gradient), 0))

    @property
    def freedom(self) -> float:
        return _freedom(self.triangle, self.inverse)


def _freedom(triangle: Floats, inverse: Floats) -> float:
    """The trace of the hat matrix. For the lasso it is the number of coefficients that are not zero."""
    active = np.flatnonzero(np.diag(inverse))
    return round(float(np.square(triangle[:, active] @ inverse[np.ix_(active, active)]).sum()), 6)


class PenalisedScorer(Scorer):
    def _point(self, request: Scoring, summary: Summary) -> Point | None:
        if INVALID in summary.flags:
            return None
        assert self.estimator.penalty is not None
        problem = self.problem
        triangle = summary.triangle
        score = summary.sums["score"]
        beta = request.beta
        weight = problem.totals.weight - (summary.sums["held_out"][1] if "held_out" in summary.sums else 0)
        penalty = self.estimator.penalty.times(weight)
        self.root_weight = self.root_weight or self.typical_root_weight(triangle)
        target, active, root = optimum(triangle, score, beta, penalty)
        inverse = np.zeros_like(triangle)
        dispersion = self.estimator.dispersion
        inverse[np.ix_(active, active)] = invert(root)
        if isinstance(dispersion, str):
            dispersion = summary.number("pearson") / max(problem.totals.rows - _freedom(triangle, inverse), 1)
        every = np.arange(len(beta))
        deviance = summary.number("deviance")
        boundary = BOUNDARY in summary.flags
        return _PenalisedPoint(
            beta, triangle, every, inverse, score, None, deviance, dispersion, 0.0, boundary, summary, target, penalty
        )

    def adjustment_gain(self, old: Point, new: Point) -> float:
        assert isinstance(old, _PenalisedPoint)
        return -old.penalty.rise(old.beta, new.beta)
