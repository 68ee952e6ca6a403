"""The negative binomial's φ: the root of its adjusted score, with the coefficients fitted by `solve` at each value.

The two are orthogonal, so each fit starts next to its end, and the scoring step of φ is nearly linear in φ. Secant
steps inside a bracket find its root. If the step points down at zero, zero is the estimate. The search starts inside
the range, because one large count that is fitted exactly can make zero a local maximum.
"""

from dataclasses import replace
from math import inf, nan, sqrt
from typing import NamedTuple

from fedglm._solver.dispersion import Estimator
from fedglm._solver.estimate import Estimate, solve
from fedglm._solver.iteration import Control
from fedglm._solver.problem import Ask, Problem
from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.glm.adjustments import ADJUSTMENTS
from fedglm_common.ring.rounds import Task
from fedglm_common.ring.summary import INVALID

_START = 1.0
#: The tolerance of the first fit; and the most by which a step multiplies the variance, or divides it.
_ROUGH = 0.3
_RISE = 3.0
_FALL = 10.0
#: A fit at a larger φ gets so many iterations. The search ends once it is within this factor of one that failed.
_PATIENCE = 30
_NARROW = 1.03
#: Above this tolerance, one small step does not show that such a fit has a root.
_NEAR = 0.03
#: A step below this share of the variance is rounding error in the moments.
_NOISE = 1e-11
_MOST_VALUES = 50


class _Step(NamedTuple):
    value: float
    step: float
    #: The standard error of φ. It is infinite if no row says anything of φ.
    error: float


def _evaluated(ask: Ask, estimate: Estimate, estimator: Estimator) -> tuple[Estimate, _Step | None]:
    """The estimate, with the part of its likelihood that only φ moves; and if it holds, the scoring step of φ there."""
    problem = estimate.problem
    point = estimate.point
    value = estimate.problem.overdispersion
    beta = point.beta + point.remainder
    total = ask(problem.request(Task.OVERDISPERSION, beta, replace(point.anchor, beta=beta)))
    void = INVALID in total.flags
    totals = problem.totals._replace(constant=nan if void else total.number("constant"))
    estimate = replace(estimate, problem=replace(problem, totals=totals), settled=estimate.settled and not void)
    score, information, third, mixed, leverage = total.sums["overdispersion"].tolist()
    if not (estimate.settled and information > 0):
        return estimate, _Step(value, -value, inf) if estimate.settled else None
    adjust = ADJUSTMENTS[estimator.adjustment].for_overdispersion
    assert adjust is not None
    step = (score + adjust(leverage, third / information, mixed / information)) / information
    return estimate, _Step(value, step, 1 / sqrt(information))


def solve_fixed(ask: Ask, problem: Problem, estimator: Estimator, control: Control, warm: Floats | None) -> Estimate:
    """At the problem's own φ."""
    return _evaluated(ask, solve(ask, problem, estimator, control, warm), estimator)[0]


class _Bracket:
    """Where the root can be. The variance at the pooled mean is proportional to φ + `floor`."""

    def __init__(self, floor: float) -> None:
        self.low = -inf
        self.high = inf
        self.floor = floor
        self._before: _Step | None = None

    def middle(self) -> float:
        return sqrt((max(self.low, 0) + self.floor) * (self.high + self.floor)) - self.floor

    def after(self, here: _Step, *, sure: bool) -> float:
        """The next value to try. The step narrows the bracket only if its sign is `sure`."""
        before = self._before
        self._before = here
        value, step, _ = here
        if sure:
            self.low, self.high = (value, self.high) if step > 0 else (self.low, value)
        slope = (step - before.step) / (value - before.value) if before and before.value != value else -1
        size = value + self.floor
        aim = value - step / min(slope, -0.1)
        aim = min(max(aim, size / _FALL - self.floor, 0.0), size * _RISE - self.floor, limits.OVERDISPERSION)
        if self.low < aim < self.high:
            return aim
        return self.middle() if self.high < inf else value


def solve_jointly(ask: Ask, problem: Problem, estimator: Estimator, control: Control, warm: Floats | None) -> Estimate:
    """From the problem's own φ, if it has one."""
    bracket = _Bracket(1 / max(float(problem.response[0]), 1e-3))
    good: Estimate | None = None
    value = problem.overdispersion or _START
    tolerance = max(_ROUGH, control.tolerance)
    iterations = 0
    for _ in range(min(control.max_iterations, _MOST_VALUES)):
        # Past some φ the adjusted score of a small group has no root, so a fit at a larger one may fail.
        venture = estimator.adjusts and (good is None or value > good.problem.overdispersion) and value > 0
        most = min(control.max_iterations, _PATIENCE if venture else 2**31)
        is_final = tolerance <= control.tolerance
        # A rough fit takes its last step with no round, unless that could leave the range.
        confirms = is_final or problem.has_bounded_range or (venture and tolerance > _NEAR)
        inner = Control(tolerance, most, control.passes, confirms=confirms)
        posed = replace(problem, overdispersion=value)
        origin, near = (good.start, good.point) if good else (None, None)
        fit, here = _evaluated(ask, solve(ask, posed, estimator, inner, warm, origin, near), estimator)
        iterations += fit.iterations
        if here is None:
            bracket.high = value
            value = bracket.middle() if good else 0.0
            if not venture or value > bracket.high / _NARROW:
                break
            continue
        good = fit
        warm = fit.point.beta + fit.point.remainder
        move = max(here.step, -value)
        length = fit.point.length
        size = abs(move) / here.error
        control.watch(max(size, length))
        still = size <= control.tolerance or abs(move) <= _NOISE * (value + bracket.floor)
        if still and is_final:
            return replace(fit, iterations=iterations, overdispersion_error=here.error if value else None)
        if value == limits.OVERDISPERSION and move > 0:
            break
        tolerance = control.tolerance if still else max(control.tolerance, min(size / 10, tolerance))
        value = value if still else bracket.after(here, sure=size > 10 * length)
    return replace(good or fit, settled=False, iterations=iterations)
