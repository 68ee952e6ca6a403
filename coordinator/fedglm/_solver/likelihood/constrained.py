"""The penalised log-likelihood ℓ = −deviance/2φ + a log|X'WX|, and its maximum with some coefficients held.

The penalty stays that of the whole model, as in logistf, and φ stays at its estimate. The held model is posed as a
smaller problem, β = origin + Nγ, so that the ordinary solver fits it with all its safeguards.
"""

from dataclasses import dataclass, replace
from math import sqrt
from typing import Protocol

import numpy as np

from fedglm._solver.dispersion import Estimator
from fedglm._solver.estimate import Estimate, NoValidPointError, solve
from fedglm._solver.iteration import Control
from fedglm._solver.problem import Ask, Problem
from fedglm_common.arrays import Floats, Ints
from fedglm_common.model.design import Basis
from fedglm_common.ring.rounds import Anchor, Request, Scoring, Task
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.triangle import column_norms, invert, least_squares, regressed, triangle_of

#: ℓ is flat at its maximum, so it is then good to the square of this.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Maximum:
    beta: Floats
    value: float
    gradient: Floats
    triangle: Floats


class _Slice:
    """Answers the smaller problem's rounds by asking about the whole model."""

    def __init__(self, ask: Ask, basis: Basis, origin: Floats, directions: Floats) -> None:
        self._ask = ask
        self._basis = basis
        self._origin = origin
        self._directions = directions
        self._seen: dict[bytes, tuple[Floats, dict[str, Floats]]] = {}

    def whole(self, gamma: Floats) -> tuple[Floats, Floats, dict[str, Floats]]:
        """β, the triangle and the sums, at a point that was asked about lately."""
        self._seen[gamma.tobytes()] = found = self._seen.pop(gamma.tobytes())
        return self._origin + self._directions @ gamma, *found

    def __call__(self, request: Request) -> Summary:
        assert isinstance(request, Scoring)
        anchor = None
        key = request.beta.tobytes()
        if request.anchor:
            beta, triangle, _ = self.whole(request.anchor.beta)
            anchor = Anchor(beta, invert(triangle))
        total = self._ask(
            replace(request, basis=self._basis, beta=self._origin + self._directions @ request.beta, anchor=anchor)
        )
        if INVALID in total.flags or (request.adjustment != "ml" and not np.diag(total.triangle).all()):
            return request.layout.zero(INVALID)
        triangle, sums = self._seen.pop(key) if request.task is Task.ADJUST else (total.triangle, {})
        self._seen = dict(list(self._seen.items())[-40:]) | {key: (triangle, sums | dict(total.sums))}
        moved = {name: total.sums[name] @ self._directions for name in total.sums.keys() & {"score", "adjustment"}}
        smaller = triangle_of(total.triangle @ self._directions) if len(total.triangle) else total.triangle
        return Summary(smaller, {**total.sums, **moved}, total.flags)


def _posed(whole: Problem, origin: Floats, directions: Floats, reach: Floats) -> Problem:
    k = len(reach)
    targets = whole.geometry @ np.column_stack([directions, whole.constant_fit, whole.start - origin])
    triangle = triangle_of(targets)
    constant_fit, start = regressed(triangle, k).T
    held = float(np.linalg.norm(whole.geometry @ origin)) / sqrt(whole.totals.rows)
    return replace(
        whole,
        basis=Basis.plain(k),
        geometry=triangle[:k, :k],
        reach=reach,
        start=start,
        constant_fit=constant_fit,
        offset_size=whole.offset_size + held,
    )


def solve_on_slice(ask: Ask, whole: Problem, origin: Floats, directions: Floats, control: Control) -> Estimate:
    """The ML estimate of γ, with a dispersion of 1."""
    reach = column_norms(whole.geometry @ directions) / sqrt(whole.totals.rows)
    smaller = _Slice(ask, whole.basis, origin, directions)
    return solve(smaller, _posed(whole, origin, directions, reach), Estimator("ml", 1.0, 1.0), control)


class Nesting(Protocol):
    """Tests of smaller models against a fit, under its own penalty. None is a test that could not be made."""

    def ratio(self, ask: Ask, held: Ints, *, warm: bool) -> float | None: ...

    def ratio_within(self, ask: Ask, small: Problem, coordinates: Floats) -> float | None: ...


class Likelihood:
    def __init__(self, estimate: Estimate, weight: float, max_iterations: int) -> None:
        self.problem = estimate.problem
        point = estimate.point
        self.weight = weight
        self._dispersion = point.dispersion
        self._control = Control(_TOLERANCE, max_iterations)
        self.top = Maximum(point.beta, self.value(point.deviance, point.triangle), 0 * point.beta, point.triangle)

    def value(self, deviance: float, triangle: Floats) -> float:
        penalty = 2 * self.weight * np.log(np.abs(np.diag(triangle))).sum() if self.weight else 0
        return float(penalty - deviance / (2 * self._dispersion))

    def holding(self, ask: Ask, held: Ints, values: Floats, near: Maximum | None) -> Maximum | None:
        """The maximum with these of the user's coefficients at these values. None if it is not found."""
        basis = self.problem.basis
        p = len(self.problem.basis)
        rows = basis.to_user()[held]
        free = np.setdiff1d(np.arange(p), held)
        origin = np.zeros(p)
        directions = np.eye(p)[:, free]
        origin[held] = np.linalg.solve(rows[:, held], values)
        directions[held] = -np.linalg.solve(rows[:, held], rows[:, free])
        return self._on_slice(ask, origin, directions, self.problem.reach[free], near)

    def _on_slice(
        self, ask: Ask, origin: Floats, directions: Floats, reach: Floats, near: Maximum | None
    ) -> Maximum | None:
        """`reach` says how large each direction's column is."""
        smaller = _Slice(ask, self.problem.basis, origin, directions)
        gamma = np.zeros(0)
        gain = 0.0
        estimator = Estimator("jeffreys" if self.weight else "ml", self.weight or 1.0, self._dispersion)
        if len(reach):
            warm = least_squares(near.triangle @ directions, near.triangle @ (near.beta - origin)) if near else None
            try:
                fit = solve(smaller, _posed(self.problem, origin, directions, reach), estimator, self._control, warm)
            except NoValidPointError:
                return None
            if not fit.settled:
                return None
            gamma = fit.point.beta
            gain = fit.point.length**2 / (2 * self._dispersion)
        else:
            request = replace(
                self.problem.request(Task.INFORM, gamma), basis=Basis.plain(0), adjustment=estimator.adjustment
            )
            if INVALID in smaller(request).flags:
                return None
            if self.weight:
                smaller(replace(request, task=Task.ADJUST, anchor=Anchor(gamma, np.zeros((0, 0)))))
        beta, triangle, sums = smaller.whole(gamma)
        gradient = sums["score"] / self._dispersion + (
            self.weight * sums["adjustment"][-1] if "adjustment" in sums else 0
        )
        return Maximum(beta, self.value(float(sums["deviance"]), triangle) + gain, gradient, triangle)

    def ratio(self, ask: Ask, held: Ints, *, warm: bool) -> float | None:
        """The likelihood-ratio statistic for these coefficients all being zero."""
        maximum = self.holding(ask, held, np.zeros(len(held)), self.top if warm else None)
        return self._fall(maximum)

    def ratio_within(self, ask: Ask, small: Problem, coordinates: Floats) -> float | None:
        """The same for a smaller model, whose columns are this one's times the coordinates."""
        directions = np.linalg.solve(self.problem.basis.to_user(), coordinates @ small.basis.to_user())
        origin = np.zeros(len(directions))
        return self._fall(self._on_slice(ask, origin, directions.astype(np.float64), small.reach, None))

    def _fall(self, maximum: Maximum | None) -> float | None:
        return max(2 * (self.top.value - maximum.value), 0.0) if maximum else None
