"""Profile intervals. An end is where r = √(2(ℓ̂ − ℓ)) reaches the normal quantile, with the other coefficients free.

r is nearly linear in the coefficient, so Newton's method finds it in a few steps. It is kept inside a bracket.

A penalised likelihood on few rows can have a second ridge, far out where the rows are nearly separated. So each
search is then also made from there, and the outermost end counts.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import copysign, inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from fedglm._solver.estimate import Estimate
from fedglm._solver.likelihood.constrained import Likelihood, Maximum
from fedglm._solver.problem import Ask
from fedglm._solver.shared_rounds import in_shared_rounds

#: The last Newton step is taken from within this of the quantile.
_CLOSE = 1e-4
_STEPS = 40
_FAILURES = 8
#: Beyond this many standard errors, a straight line from the estimate is a worse start than none.
_NEAR = 6
#: A profile that is still flat this many of its first steps away has no end.
_FLAT = 200
#: Up to this many rows a penalised search is also made from further out, at these multiples of the estimate.
_FEW_ROWS = 200
_STRETCHES = (3.0, 10.0)


class End(NamedTuple):
    value: float | None
    #: "converged", "infinite" or "not converged".
    status: str


class Profile(NamedTuple):
    low: End
    high: End
    #: The signed root of the likelihood-ratio statistic for zero.
    statistic: float | None


class HigherMaximumError(Exception):
    """The estimate was only a local maximum."""

    def __init__(self, maximum: Maximum) -> None:
        self.maximum = maximum


def _held(likelihood: Likelihood, ask: Ask, j: int, value: float, near: Maximum | None) -> tuple[Maximum, float] | None:
    """The maximum with coefficient j at the value, and r there."""
    maximum = likelihood.holding(ask, np.array([j]), np.array([value]), near)
    if maximum and maximum.value > likelihood.top.value + _CLOSE:
        raise HigherMaximumError(maximum)
    return (maximum, sqrt(max(2 * (likelihood.top.value - maximum.value), 0))) if maximum else None


def _stretched(likelihood: Likelihood, stretch: float) -> Maximum:
    return replace(likelihood.top, beta=stretch * likelihood.top.beta)


def _end(
    likelihood: Likelihood, estimate: Estimate, j: int, side: int, quantile: float, stretch: float, ask: Ask
) -> End:
    problem = estimate.problem
    status = estimate.statuses[j]
    if status == ("+inf" if side > 0 else "-inf"):
        return End(None, "infinite")
    row = problem.basis.to_user()[j]
    inside = float(row @ estimate.point.beta)
    outside = None
    if status == "finite":
        error = sqrt(estimate.point.dispersion) * float(np.linalg.norm(row @ estimate.point.inverse))
        origin = inside
        unit = min(quantile * error, 1e3 * problem.eta_unit * float(np.abs(row).max()))
        value = origin + side * max(unit * sqrt(stretch), side * (stretch - 1) * origin)
    else:
        origin = value = float(row @ estimate.start.beta)
        unit = problem.eta_unit * row[j]
    near = _stretched(likelihood, stretch) if estimate.finite else None
    failures = 0
    for _ in range(_STEPS):
        if (found := _held(likelihood, ask, j, value, near)) is None:  # perhaps beyond the range of the mean
            if (failures := failures + 1) > _FAILURES:
                break
            outside = value
            value = (inside + value) / 2
            continue
        maximum, root = found
        near = found[0] if estimate.finite else None
        if not estimate.finite and root < 0.1 and side * (value - origin) > _FLAT * unit:
            return End(None, "infinite")
        inside, outside = (value, outside) if root < quantile else (inside, value)
        fall = -maximum.gradient[j] / row[j]
        most = max(3 * abs(value - origin), unit)
        sloped = fall * side > 0 and root > _CLOSE
        step = (quantile - root) * root / fall if sloped else copysign(most, side * (quantile - root))
        if abs(root - quantile) < _CLOSE:
            return End(float(value + step * sloped), "converged")
        value += float(np.clip(step, -most, most))
        if outside is not None and not min(inside, outside) < value < max(inside, outside):
            value = (inside + outside) / 2
    return End(None, "not converged")


def _root_at_zero(likelihood: Likelihood, estimate: Estimate, j: int, stretch: float, ask: Ask) -> float:
    warm = estimate.finite and estimate.coefficients[j] ** 2 < _NEAR**2 * estimate.covariance[j, j]
    found = _held(likelihood, ask, j, 0.0, _stretched(likelihood, stretch) if warm else None)
    return found[1] if found else inf


def _outermost(ends: list[End], side: int) -> End:
    return max(ends, key=lambda end: -inf if end.value is None else side * end.value)


def profiles(ask: Ask, likelihood: Likelihood, estimate: Estimate, quantile: float) -> dict[int, Profile]:
    """By place among the fitted columns. All the searches share their rounds."""
    places = [j for j, status in enumerate(estimate.statuses) if status != "aliased"]
    stretches = (1.0, *_STRETCHES) if likelihood.weight and estimate.problem.totals.rows <= _FEW_ROWS else (1.0,)
    tasks: list[Callable[[Ask], Any]] = []
    for j in places:
        tasks += [
            partial(_end, likelihood, estimate, j, side, quantile, each) for side in (-1, 1) for each in stretches
        ]
        tasks += [partial(_root_at_zero, likelihood, estimate, j, each) for each in stretches]
    found = iter(in_shared_rounds(ask, tasks, estimate.problem.design, len(estimate.statuses)))
    result = {}
    for j in places:
        lows, highs, roots = ([next(found) for _ in stretches] for _ in range(3))
        statistic = copysign(min(roots), estimate.coefficients[j]) if min(roots) < inf else None
        result[j] = Profile(_outermost(lows, -1), _outermost(highs, 1), statistic)
    return result
