"""The safeguarded scoring iteration.

Each iteration proposes a step (accelerated if that looks sound), caps its change in η, and shortens it
until the new point is valid and no worse.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, sqrt

import numpy as np

from fedglm._solver import separation
from fedglm._solver.anderson import Anderson, K
from fedglm._solver.scorer import Point, Scorer
from fedglm_common.arrays import Floats

_RADIUS = K("RADIUS", 3)
_NEAR = K("NEAR", 1e9)
_SLOW = K("SLOW", 0.1)
_SLACK = K("SLACK", 0.0)
_PATIENCE = K("PATIENCE", 15)
_TRIALS = 30


@dataclass(frozen=True)
class Control:
    tolerance: float = 1e-8
    max_iterations: int = 200
    passes: str = "auto"
    #: Told the number and the size of each step.
    watch: Callable[[int, float], None] = lambda iteration, size: None


@dataclass(frozen=True)
class Solution:
    point: Point
    converged: bool
    iterations: int


class Iteration:
    def __init__(self, scorer: Scorer, control: Control, start: Point) -> None:
        self._scorer, self._control, self._problem = scorer, control, scorer.problem
        self._start = self._point = start
        self._anderson = Anderson()
        self._radius = _RADIUS if scorer.problem.link.unitless else inf
        self._sizes: list[float] = []
        self._next_leap = 0
        self._damping = 1.0

    def run(self) -> Solution:
        """Stop at the second small step in a row. The first is taken, so its leverages no longer lag."""
        was_small = False
        while True:
            point, taken = self._point, len(self._sizes)
            size, small = self._measure(point)
            self._control.watch(taken, size)
            if small and (was_small or taken >= self._control.max_iterations > 1) and point.adjustment is not None:
                return Solution(point, True, taken)
            if taken >= self._control.max_iterations:
                return Solution(point, False, taken)
            self._sizes.append(size)
            if not (self._leap() or self._advance(small)):
                return Solution(self._point, small and point.adjustment is not None, taken)
            self._review_passes()
            was_small = small

    def _measure(self, point: Point) -> tuple[float, bool]:
        """The next step in standard errors, and whether it is small enough to stop."""
        scorer, tolerance = self._scorer, self._control.tolerance
        length, noise, root = point.length, scorer.noise(point), sqrt(point.dispersion)
        if point.boundary:
            # Standard errors shrink to zero across a boundary, so measure with the weights of the start.
            length = min(length, scorer.root_weight * float(np.linalg.norm(self._problem.geometry @ point.step)))
        drifting = not scorer.estimator.adjusts and separation.drift(scorer, point)
        small = length <= noise or (length <= tolerance * root and not drifting)
        settled = (
            point.dispersion_error <= max(tolerance, 1e-10)
            or length <= noise >= tolerance * root
            and point.dispersion < 1e-8
        )
        return max(length / root if root else 0.0, point.dispersion_error), small and settled

    def _leap(self) -> bool:
        point, scorer = self._point, self._scorer
        if not separation.diverging(scorer, point):
            return False
        self._anderson.forget()
        if len(self._sizes) < self._next_leap:
            return False
        totals = self._problem.totals
        for beta in separation.leaps(scorer, point, self._start.beta):
            far, _ = scorer.evaluate(beta, point)
            slack = 0.1 * point.dispersion * totals.weight / totals.rows
            if far and far.deviance < point.deviance + slack * (len(far.free) < len(point.free)):
                self._point = far
                return True
        self._next_leap = len(self._sizes) + 3
        return False

    def _advance(self, small: bool) -> bool:
        point, sizes = self._point, self._sizes
        slow = len(sizes) > 1 and _SLOW * sizes[-2] < sizes[-1] < _NEAR
        accelerated = self._anderson.step(point) if slow and not small else None
        step = point.step if accelerated is None else accelerated
        change = self._problem.largest_change(step)
        capped = change > self._radius
        if capped:
            step = step * (self._radius / change)
        for trial in range(_TRIALS):
            new, settled = self._scorer.evaluate(point.beta + step, point)
            assert settled is not None
            point = self._point = settled
            if new is None:
                step = step * (0.9 if accelerated is not None and not trial else 0.5)
                continue
            slope, gain = float(step @ point.gradient), self._gain(point, new)
            if small or gain >= -_SLACK * abs(slope) or point.length <= self._scorer.noise(point):
                if capped and not trial and gain > slope / 4:
                    self._radius *= K("GROW", 2)
                self._anderson.remember(point)
                self._point = new
                return True
            if trial == 0 and (slope <= 0 or accelerated is not None):
                if K("FORGET", 1):
                    self._anderson.forget()
                step = point.step * min(1, self._radius / self._problem.largest_change(point.step)) * K("AFTER", 0.5)
            else:
                step = step * min(max(slope / (2 * (slope - gain)), 0.1), 0.5)
        return False

    def _gain(self, old: Point, new: Point) -> float:
        """The rise in the adjusted log-likelihood, times φ.

        Not every adjustment is a gradient, so its part is the trapezoid rule along the step. So is the
        likelihood's part, once the deviance changes by less than its rounding.
        """
        step = new.beta - old.beta
        gain = (old.deviance - new.deviance) / 2
        if abs(gain) < 1e-9 * (abs(old.deviance) + old.dispersion * self._problem.totals.weight):
            gain = float(step @ (old.score + new.score)) / 2
        if old.adjustment is None or new.adjustment is None:
            return gain
        return gain + old.dispersion * float(step @ (old.adjustment + new.adjustment)) / 2

    def _review_passes(self) -> None:
        """Under `auto`, change to two-pass when one-pass has stopped gaining a digit every few rounds."""
        scorer, sizes = self._scorer, self._sizes
        if self._control.passes != "auto" or scorer.two_pass or not scorer.estimator.adjusts:
            return
        if len(sizes) >= _PATIENCE and min(sizes[-8:]) > min(sizes[:-8]) / K("GAINS", 4):
            scorer.two_pass = True
            self._point = scorer.adjusted(self._point) or self._point
            self._anderson.forget()
