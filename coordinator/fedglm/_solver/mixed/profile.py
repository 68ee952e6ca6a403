"""Maxima of a mixed model's objective with something held: profile intervals, and likelihood-ratio tests.

An interval ends where r = √(2(ℓ̂ − ℓ)) reaches the normal quantile. Newton's method on r finds that, inside a bracket.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from math import asinh, copysign, inf, sinh, sqrt
from typing import Any

import numpy as np
from scipy import linalg

from fedglm._solver.iteration import Control
from fedglm._solver.likelihood.profile import End, Profile
from fedglm._solver.mixed.fit import NESTED_TOLERANCE, MixedEstimate, with_first_effects
from fedglm._solver.mixed.newton import Quadratic, Summit, maximise
from fedglm._solver.mixed.objective import Objective, Place
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats, Ints
from fedglm_common.halves import half_size
from fedglm_common.ring.triangle import column_norms, least_squares, triangle_of

_CONTROL = Control(0.03, 40)
#: The last Newton step is taken from within this of the quantile, and leaves about its square.
_CLOSE = 0.02
_STEPS = 25
#: A profile that rises by this much has left the estimate's own maximum.
_HIGHER = 0.1
#: The share of an interval's half by which the error of quadrature may move its centre.
_DRIFT = 0.1
#: A deviation has no upper end if the profile is still flat this far out, in the units of Λ.
_FAR = 300.0


def _orthogonal_to(objective: Objective, held: Floats) -> Floats:
    """The free directions of ψ that change none of some functionals, which are the rows of `held`."""
    free = np.eye(objective.size)[:, objective.free]
    involved = (held @ free).any(axis=0)
    mixed = free[:, involved] @ linalg.null_space(held @ free[:, involved]) if involved.any() else free[:, :0]
    return np.hstack([free[:, ~involved], mixed])


def _end(
    ask: Ask, objective: Objective, top: Place, functional: Floats, target: float, bounds: tuple[float, float]
) -> End:
    """The value of functional·ψ at which the signed r reaches the target. It stops at the lower of the `bounds`."""
    side = copysign(1.0, target)
    directions = _orthogonal_to(objective, functional[None])
    move = functional / (functional @ functional)
    summit = Summit(top, Quadratic(top, directions), True, 0)
    path = summit.quadratic.path(move)
    origin = here = inside = float(functional @ top.psi)
    if side < 0 and origin <= bounds[0]:
        return End(bounds[0], "converged")
    outside = None
    step = target / sqrt(max(abs(float(path @ top.total.hessian @ path)), 1e-12))
    for _ in range(_STEPS):
        value = max(here + step / max(objective.length(move * step), 1.0), bounds[0])
        if outside is not None and not min(inside, outside) < value < max(inside, outside):
            value = (inside + outside) / 2
        if value > bounds[1]:
            return End(None, "infinite")
        following = summit.quadratic.step() + (path - move) * (value - here)
        start = summit.place.psi + move * (value - here) + following / max(objective.length(following), 1.0)
        found = maximise(ask, objective, start, directions, _CONTROL, summit.place)
        if found is None or not found.converged or found.value > top.total.value + _HIGHER:
            break
        summit = found
        here = value
        root = sqrt(max(2 * (top.total.value - summit.value), 0.0))
        if root < abs(target) and here == bounds[0]:
            return End(here, "converged")
        inside, outside = (here, outside) if root < abs(target) else (inside, here)
        path = summit.quadratic.path(move)
        fall = -float(summit.place.total.gradient @ path)
        is_sloped = fall * side > 0 and root > 0
        further = 3 * max(abs(here - origin), abs(step))
        step = (abs(target) - root) * root / fall if is_sloped else copysign(further, side * (abs(target) - root))
        if is_sloped and abs(root - abs(target)) < _CLOSE and abs(step) < abs(here - origin) / 10:
            return End(max(here + step, bounds[0]), "converged")
        step = min(max(step, -further), further)
    return End(None, "not converged")


def deviation_end(estimate: MixedEstimate, effect: int, target: float, ask: Ask) -> End:
    """Of the interval of one effect's standard deviation. The loadings are turned, so that it is that of Λ₁₁."""
    objective = estimate.objective
    top = estimate.top
    loading = objective.loadings[effect]
    turn = np.linalg.qr(loading[:, None], mode="complete").Q
    factor = triangle_of(objective.factor(top.psi).T @ turn).T
    factor[:, 0] *= copysign(1.0, factor[0, 0])
    turned = replace(objective, loadings=objective.loadings @ turn)
    psi = turned.with_factor(top.psi, factor)
    if len(loading) > 1 or top.psi[objective.varying.start] < 0:
        # The nodes of quadrature turn with the loadings, and the maximum moves by their error.
        summit = maximise(ask, turned, psi, with_first_effects(turned, len(loading)), _CONTROL, top)
        if summit is None:
            return End(None, "not converged")
        top = replace(summit.place, main=summit.place.main._replace(value=summit.value - summit.place.jeffreys.value))
    first = objective.varying.start
    functional = np.eye(objective.size)[first] * copysign(1.0, top.psi[first])
    end = _end(ask, turned, top, functional, target, (0.0, asinh(_FAR / objective.tau)))
    scale = objective.unit * objective.tau * float(np.linalg.norm(loading))
    if end.value is None:
        return end
    deviation = sqrt(estimate.effect_covariance[effect, effect])
    value = scale * sinh(end.value)
    drift = abs(scale * sinh(abs(top.psi[first])) - deviation)
    is_sound = not value or drift <= _DRIFT * (value - deviation) * copysign(1.0, target)
    return End(value, "converged") if is_sound else End(None, "not converged")


def with_fewer_effects(estimate: MixedEstimate, count: int, ask: Ask) -> float | None:
    """The objective's maximum with only the first so many random effects."""
    objective = estimate.objective
    if not count:
        return estimate.plain_value
    start = objective.with_factor(estimate.top.psi, np.zeros_like(objective.loadings))
    kept = slice(objective.varying.start, objective.varying.start + half_size(count))
    start[kept] = estimate.top.psi[kept]
    control = replace(_CONTROL, tolerance=NESTED_TOLERANCE)
    summit = maximise(ask, objective, start, with_first_effects(objective, count), control, estimate.top)
    return summit.value if summit and summit.converged else None


class MixedLikelihood:
    """Of the fixed effects, with the variances fitted anew."""

    def __init__(self, estimate: MixedEstimate) -> None:
        self._estimate = estimate
        self._objective = objective = estimate.objective
        self._to_user = estimate.problem.basis.to_user()
        #: By user's coefficient, its derivatives by ψ.
        self._functionals = np.zeros((len(self._to_user), objective.size))
        self._functionals[:, objective.fixed] = self._to_user @ objective.whitener

    def _without(self, ask: Ask, combinations: Floats) -> float | None:
        """The statistic for these combinations of the user's coefficients all being zero."""
        estimate = self._estimate
        objective = self._objective
        top = estimate.top
        if not estimate.finite:
            return None
        held = combinations @ self._functionals
        held /= (sizes := np.linalg.norm(held, axis=1))[:, None]
        start = top.psi - least_squares(held, combinations @ estimate.coefficients / sizes)
        control = Control(NESTED_TOLERANCE, 100)
        summit = maximise(ask, objective, start, _orthogonal_to(objective, held), control, top)
        return max(2 * (top.total.value - summit.value), 0.0) if summit and summit.converged else None

    def ratio(self, ask: Ask, held: Ints, *, warm: bool) -> float | None:
        return self._without(ask, np.eye(len(self._to_user))[held])

    def ratio_within(self, ask: Ask, small: Problem, coordinates: Floats) -> float | None:
        scale = self._estimate.problem.basis.scale
        spanned = scale[:, None] * coordinates
        return self._without(ask, linalg.null_space((spanned / column_norms(spanned)).T).T * scale)

    def _coefficient_end(self, place: int, target: float, ask: Ask) -> End:
        top = self._estimate.top
        functional = self._functionals[place]
        end = _end(ask, self._objective, top, functional, target, (-inf, inf))
        shift = float(self._estimate.coefficients[place] - functional @ top.psi)
        return end if end.value is None else end._replace(value=end.value + shift)

    def profiles(self, ask: Ask, quantile: float) -> dict[int, Profile]:
        """By place among the fitted columns. There are none beside an infinite estimate."""
        estimate = self._estimate
        places = range(len(estimate.statuses) if estimate.finite else 0)
        tasks: list[Callable[[Ask], Any]] = []
        for j in places:
            tasks += [partial(self._coefficient_end, j, target) for target in (-quantile, quantile)]
            tasks.append(partial(self.ratio, held=np.array([j]), warm=True))
        found = iter(in_shared_rounds(ask, tasks, estimate.problem.design, len(places)))
        profiles = {}
        for j in places:
            low, high, ratio = islice(found, 3)
            profiles[j] = Profile(low, high, None if ratio is None else copysign(sqrt(ratio), estimate.coefficients[j]))
        return profiles
