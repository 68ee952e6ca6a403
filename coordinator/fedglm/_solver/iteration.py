"""The safeguarded scoring iteration.

Each iteration proposes a step, accelerated if progress is slow. It caps the step's change in η, and
shortens it until the new point is valid and not clearly worse.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf, sqrt

import numpy as np

from fedglm._solver import separation
from fedglm._solver.anderson import Anderson
from fedglm._solver.scorer import Point, Scorer
from fedglm_common.arrays import Floats

#: The first cap on a step's change in η. It doubles when a capped step does well, and falls back when one fails.
_RADIUS = 3.0
#: Acceleration would only blunt Newton's steps. It starts once two steps shrink by less than this factor,
#: or once one step does so at a size where the score is close to linear.
_SLOW = 0.15
_LINEAR = 0.03
_TRIALS = 30
#: A step that failed is cut to no less than this share of itself.
_LEAST_SHARE = 0.1
#: Two steps in a row that are still invalid after this many halvings are jammed against a boundary.
_JAMMED = 5
#: One-pass gives way to two-pass when this many iterations fail to gain a digit. For `one` it is a last resort.
_PATIENCE = {"auto": 4, "one": 25}

_LEAP_PAUSE = 3
#: A step of this many standard errors changes no figure, in the digits that a fit is held to.
_NEGLIGIBLE = 1e-7
#: A step is stretched if the last one went at least this share of it that way, and the logarithm of the information
#: fell by this much. With the steepest fall that is allowed for, it becomes 2.6 times as long.
_ONWARD = 0.5
_FALLING = 0.3
_STEEPEST = 0.9
#: Acceleration does not look back across a step that changed the logarithm of the information by more.
_CURVED = 0.2


@dataclass(frozen=True)
class Control:
    tolerance: float = 1e-8
    max_iterations: int = 200
    passes: str = "auto"
    #: Told the size of each step.
    watch: Callable[[float], None] = lambda size: None
    #: Whether to give up once the steps are jammed against a boundary.
    stop_when_jammed: bool = True
    #: False if the caller will itself evaluate the end of the first small step.
    confirms: bool = True


@dataclass(frozen=True)
class Solution:
    point: Point
    converged: bool
    iterations: int


def _information_change(old: Point, new: Point, direction: Floats) -> float:
    """Of its logarithm, along that direction. NaN if either point has none there."""
    with np.errstate(all="ignore"):
        return float(2 * np.log(np.linalg.norm(new.triangle @ direction) / np.linalg.norm(old.triangle @ direction)))


class Iteration:
    def __init__(self, scorer: Scorer, control: Control, start: Point) -> None:
        self._scorer = scorer
        self._control = control
        self._problem = scorer.problem
        self._point = start
        self._anderson = Anderson(has_saddles=scorer.estimator.adjustment == "jeffreys")
        self._radius = self._least_radius = _RADIUS if scorer.problem.link.unitless else inf
        self._sizes: list[float] = []
        self._next_leap = 0
        self._before: Point | None = None
        self._slow = self._blocked = False

    def run(self) -> Solution:
        """Stop once a small step is taken. If that could change any figure, a further round must confirm it."""
        was_small = False
        while True:
            point = self._point
            taken = len(self._sizes)
            size, small = self._measure(point)
            self._control.watch(size)
            if small and was_small:
                return Solution(point, True, taken)
            if small and self._needs_no_round(point, size):
                return Solution(replace(point, remainder=point.step), True, taken)
            if taken >= self._control.max_iterations + small:
                return Solution(point, False, taken)
            self._sizes.append(size)
            if not (self._leap() or self._advance(small)):
                return Solution(self._point, small, taken)
            self._review_passes()
            was_small = small

    def _needs_no_round(self, point: Point, size: float) -> bool:
        if not self._control.confirms:
            return True
        is_smooth = self._scorer.estimator.penalty is None and not point.boundary and len(point.free) == len(point.beta)
        least = min(self._control.tolerance, _NEGLIGIBLE)
        return is_smooth and size <= least and self._scorer.doubt(point) <= least * sqrt(point.dispersion)

    def _measure(self, point: Point) -> tuple[float, bool]:
        """The next step in standard errors, and whether it is small enough to stop."""
        scorer = self._scorer
        tolerance = self._control.tolerance
        length = point.length
        noise = scorer.noise(point)
        root = sqrt(point.dispersion)
        if point.boundary:
            # Standard errors shrink to zero across a boundary, so measure with the weights of the start.
            length = min(length, scorer.root_weight * float(np.linalg.norm(self._problem.geometry @ point.step)))
        at_rounding = length <= noise and not separation.diverging(scorer, point)
        # Under separation ML steps vanish in standard errors, but not in η.
        within = length <= tolerance * root and not (scorer.estimator.can_diverge and separation.drift(scorer, point))
        # φ is known no better than the residuals, and in a perfect fit they are rounding error.
        settled = point.dispersion_error * root <= max(tolerance * root, noise)
        size = max(length / root if root else 0.0, point.dispersion_error)
        return size, (at_rounding or within) and settled and point.adjustment is not None

    def _leap(self) -> bool:
        point = self._point
        scorer = self._scorer
        totals = self._problem.totals
        if not separation.diverging(scorer, point):
            return False
        self._anderson.forget()
        if len(self._sizes) < self._next_leap:
            return False
        # A leap that removes a direction may also nudge the other rows. One misfitted row costs far more.
        slack = 0.1 * point.dispersion * min(1.0, totals.weight / totals.rows)
        for beta in separation.leaps(scorer, point):
            far, _ = scorer.evaluate(beta, point)
            if far and far.deviance < point.deviance + slack * (len(far.free) < len(point.free)):
                self._point = far
                self._radius = max(self._radius, self._problem.largest_change(far.beta - point.beta))
                return True
        self._next_leap = len(self._sizes) + _LEAP_PAUSE
        return False

    def _stretched(self) -> Floats | None:
        """The step, if it goes on the way that the last one went, and the information has been falling that way.

        That is so in a group with few events or none, whose weights fall by a factor of e in each of Newton's steps.
        If the information goes on falling by exp(u) in a step, the root is log(1 + u)/u steps away.
        """
        point = self._point
        if self._before is None or not self._scorer.estimator.adjusts:
            return None
        step = point.step
        measured = point.triangle @ step
        with np.errstate(all="ignore"):
            last_in_steps = measured @ (point.triangle @ (point.beta - self._before.beta)) / (measured @ measured)
        fall = _information_change(self._before, point, step)
        if not (last_in_steps > _ONWARD and fall < -_FALLING):
            return None
        rate = max(fall / float(last_in_steps), -_STEEPEST)
        return np.asarray(step * np.log1p(rate) / rate)

    def _accelerated(self) -> Floats | None:
        sizes = self._sizes
        span = 1 if sizes[-1] < _LINEAR else 2
        self._slow |= len(sizes) > span and sizes[-1] > _SLOW * sizes[-1 - span]
        if (stretched := self._stretched()) is not None:
            self._anderson.forget()
            return stretched
        return self._anderson.step(self._point) if self._slow else None

    def _advance(self, small: bool) -> bool:
        point = self._point
        accelerated = None if small else self._accelerated()
        step, capped = self._capped(point.step if accelerated is None else accelerated)
        was_blocked = self._blocked
        self._blocked = False
        for trial in range(_TRIALS):
            new, settled = self._scorer.evaluate(point.beta + step, point)
            assert settled is not None
            point = self._point = settled
            if new is None:
                self._blocked = trial >= _JAMMED
                if self._blocked and was_blocked and self._control.stop_when_jammed:
                    return False
                # Acceleration aims exactly at a solution on the boundary, so first stop just short of it.
                step = step * (0.9 if accelerated is not None and not trial else 0.5)
                continue
            slope = float(step @ point.gradient)
            gain = self._gain(point, new)
            # Lagging leverages understate the gain of a good step, so near the end a small loss is allowed.
            allowed = abs(slope) if self._scorer.lags and point.length < sqrt(point.dispersion) else 0.0
            if small or gain >= -allowed or point.length <= self._scorer.noise(point):
                if capped and not trial and gain > slope / 4:
                    self._radius *= 2
                self._move(point, new)
                return True
            self._radius = min(self._radius, max(self._least_radius, self._problem.largest_change(step) / 2))
            # The round also gave the old point's exact adjustment, which may leave little of the step to take.
            is_outdated = slope <= 0 or point.length < _LEAST_SHARE * np.linalg.norm(point.triangle @ step)
            if is_outdated or (accelerated is not None and not trial):
                self._anderson.forget()
                step = self._capped(point.step)[0] / 2 ** (trial + 1)
            else:  # to the top of the parabola through the slope and the gain
                step = step * max(slope / (2 * (slope - gain)), _LEAST_SHARE)
        return False

    def _move(self, old: Point, new: Point) -> None:
        self._anderson.remember(old)
        if self._scorer.estimator.adjusts and abs(_information_change(old, new, new.beta - old.beta)) > _CURVED:
            self._anderson.forget()  # which takes the score for linear between its points
        self._before = old
        self._point = new

    def _capped(self, step: Floats) -> tuple[Floats, bool]:
        change = self._problem.largest_change(step)
        return (step * (self._radius / change), True) if change > self._radius else (step, False)

    def _gain(self, old: Point, new: Point) -> float:
        """The rise in the adjusted log-likelihood, times φ.

        The likelihood's part is the trapezoid rule along the step, once that agrees to the deviance's rounding.
        """
        step = new.beta - old.beta
        gain = (old.deviance - new.deviance) / 2
        size = abs(old.deviance) + old.dispersion * self._problem.totals.weight
        rounding = 1e-13 * size + 10 * self._scorer.noise(old) * sqrt(abs(old.deviance))
        trapezoid = float(step @ (old.score + new.score)) / 2
        if min(abs(gain), abs(gain - trapezoid)) < rounding:
            gain = trapezoid
        return gain + self._scorer.adjustment_gain(old, new)

    def _review_passes(self) -> None:
        scorer = self._scorer
        sizes = self._sizes
        if not self._scorer.lags:
            return
        window = _PATIENCE[self._control.passes]
        if len(sizes) >= window + 2 and min(sizes[-window:]) > min(sizes[:-window]) / 10:
            scorer.two_pass = True
            self._point = scorer.adjusted(self._point) or self._point
            self._anderson.forget()
