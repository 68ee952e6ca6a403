"""Newton's method within a trust region, for an objective that need not be concave.

Each curvature is taken at its absolute value, so that a step always goes uphill. A variance of zero is a stationary
point even where it is no maximum, so there the step follows the curvature.
"""

from math import copysign, inf, sqrt
from typing import NamedTuple

import numpy as np

from fedglm._solver.iteration import Control
from fedglm._solver.mixed.objective import Objective, Place
from fedglm._solver.problem import Ask
from fedglm_common.arrays import Floats

#: The least curvature of a parameter that sets its scale, and the least of any direction once they are scaled.
_LEAST_SCALE = 1e-4
_FLAT = 1e-8
#: A curvature above this is upward in earnest.
_UPWARD = 1e-5
#: Below this many standard errors, a step's gain is lost in the rounding of the likelihood, or in lagging leverages.
_SURE = 1e-3
#: Steps of this length that no longer shrink are rounding error.
_ROUNDING = 1e-6
_MOST_FAILURES = 8


def _principal_axes(hessian: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """The downward curvatures, the least first; and the direction of ψ for each."""
    information = -directions.T @ hessian @ directions
    scales = np.sqrt(np.maximum(np.abs(np.diag(information)), _LEAST_SCALE))
    curvatures, axes = np.linalg.eigh(information / scales / scales[:, None])
    return curvatures, directions @ (axes / scales[:, None])


class Quadratic:
    """The objective near a place, along some directions."""

    def __init__(self, place: Place, directions: Floats) -> None:
        _, self._gradient, self._hessian = place.total
        curvatures, self._axes = _principal_axes(self._hessian, directions)
        if (curvatures < 0).any():  # the penalty's Hessian is only learnt, and cannot be trusted to say so
            self._hessian = place.main.hessian
            curvatures, self._axes = _principal_axes(self._hessian, directions)
        self._curvatures = np.maximum(np.abs(curvatures), _FLAT)
        self._slopes = self._gradient @ self._axes
        self.is_concave = bool((curvatures > -_UPWARD).all())
        #: Of the full step, in standard errors.
        self.length = sqrt(self._slopes @ (self._slopes / self._curvatures))

    def step(self, damping: float = 0.0) -> Floats:
        slopes = self._slopes.copy()
        if not self.is_concave:
            slopes[0] = copysign(max(abs(slopes[0]), sqrt(self._curvatures[0]) / 3), slopes[0])
        return np.asarray(self._axes @ (slopes / (self._curvatures + damping)))

    def path(self, move: Floats) -> Floats:
        """The move, with that along the directions which keeps their slopes as they are."""
        return np.asarray(move + self._axes @ (move @ self._hessian @ self._axes / self._curvatures))


class Summit(NamedTuple):
    place: Place
    quadratic: Quadratic
    converged: bool
    iterations: int

    @property
    def value(self) -> float:
        """With what the next step would gain."""
        return self.place.total.value + self.quadratic.length**2 / 2


def _within(objective: Objective, quadratic: Quadratic, radius: float) -> Floats:
    damping = 0.0
    while objective.length(step := quadratic.step(damping)) > radius:
        damping = 1.5 * damping + _FLAT
    return step


def maximise(
    ask: Ask, objective: Objective, start: Floats, directions: Floats, control: Control, near: Place | None = None
) -> Summit | None:
    """From a start, along some directions of ψ. None if the start itself is invalid."""
    place = objective.at(ask, start, near)
    return climb(ask, objective, place, directions, control) if place else None


def climb(ask: Ask, objective: Objective, place: Place, directions: Floats, control: Control) -> Summit:
    radius = 1.0
    iterations = failures = 0
    before = inf
    while True:
        quadratic = Quadratic(place, directions)
        length = quadratic.length
        control.watch(length)
        is_small = length <= control.tolerance or before / 2 < length <= _ROUNDING
        converged = is_small and quadratic.is_concave
        if converged or iterations >= control.max_iterations or failures >= _MOST_FAILURES:
            return Summit(place, quadratic, converged, iterations)
        step = _within(objective, quadratic, radius)
        iterations += 1
        new = objective.at(ask, place.psi + step, place)
        is_sure = length < _SURE and quadratic.is_concave
        if new and (is_sure or new.total.value > place.total.value):
            place = new
            before = length
            radius = min(2 * radius, 1.0)
            failures = 0
        else:
            radius = objective.length(step) / 3
            failures += 1
