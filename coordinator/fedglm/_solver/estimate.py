"""From a posed problem to an estimate in the user's coefficients."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np

from fedglm._solver.dispersion import Estimator, corrected_dispersion
from fedglm._solver.iteration import Control, Iteration, Solution
from fedglm._solver.penalised import PenalisedScorer
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.scorer import Point, Scorer
from fedglm._solver.separation import Status, statuses
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError
from fedglm_common.ring.rounds import Request, Scoring, Task
from fedglm_common.ring.summary import INVALID, Summary

_BARRIERS = (0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-12, 1e-14)
_FADED = 1e-10


class NoValidPointError(DataError):
    """Some mean is out of range wherever the solver can go."""


@dataclass(frozen=True)
class Estimate:
    """Everything is evaluated at `point`, and listed for the fitted columns."""

    problem: Problem
    point: Point
    statuses: list[Status]
    #: Whether the iteration reached its limit, which for some coefficients may be infinite.
    settled: bool
    iterations: int
    two_pass: bool
    start: Point
    #: Of an estimated overdispersion.
    overdispersion_error: float | None = None

    @property
    def finite(self) -> bool:
        return all(status == "finite" for status in self.statuses)

    @property
    def df_residual(self) -> int:
        return self.problem.df_residual + len(self.problem.basis) - round(self.point.freedom)

    @property
    def coefficients(self) -> Floats:
        return self.problem.basis.to_user() @ (self.point.beta + self.point.remainder)

    @property
    def covariance(self) -> Floats:
        root = self.problem.basis.to_user() @ self.point.inverse
        with np.errstate(over="ignore", invalid="ignore"):  # a variance beyond a double is reported as missing
            return self.point.dispersion * (root @ root.T)


def _first_point(scorer: Scorer, starts: Iterable[Floats], near: Point | None = None) -> Point:
    for beta in starts:
        if point := scorer.evaluate(beta, near)[0]:
            return point
    model = scorer.problem.design.model
    raise NoValidPointError(
        f"No coefficients were found that keep every {model.family} mean in range under the {model.link} link. "
        "Check the size of the offset, add an intercept, or choose another link."
    )


def _estimate(scorer: Scorer, solution: Solution, start: Point) -> Estimate:
    found = statuses(scorer, solution.point, start.beta)
    return Estimate(
        scorer.problem, solution.point, found, solution.converged, solution.iterations, scorer.two_pass, start
    )


def without_coefficients(ask: Ask, problem: Problem, estimator: Estimator) -> Estimate:
    """Under some links its means are out of range, and it is then not settled."""
    none = np.zeros(0)
    rule = estimator.dispersion
    total = ask(replace(problem.request(Task.INFORM, none), pearson=isinstance(rule, str)))
    square = total.triangle
    deviance = total.number("deviance")
    dispersion = total.number("pearson") / problem.df_residual if isinstance(rule, str) else rule
    point = Point(none, square, problem.basis.columns, square, none, None, deviance, dispersion, 0.0, False, total)
    return Estimate(problem, point, [], INVALID not in total.flags, 0, False, point)


def solve(
    ask: Ask,
    problem: Problem,
    estimator: Estimator,
    control: Control,
    warm: Floats | None = None,
    origin: Point | None = None,
    near: Point | None = None,
) -> Estimate:
    """The root of the adjusted score, by scoring steps.

    `origin` is the start of an earlier fit that this continues. One-pass begins with the leverages at `near`.
    """
    if not len(problem.basis):
        return without_coefficients(ask, problem, estimator)
    kind = Scorer if estimator.penalty is None else PenalisedScorer
    scorer = kind(ask, problem, estimator, two_pass=control.passes == "two")
    scorer.root_weight = scorer.typical_root_weight(origin.triangle) if origin else 0.0
    near = near if scorer.lags else None
    first = _first_point(scorer, problem.starts() if warm is None else [warm, *problem.starts()], near)
    solution = Iteration(scorer, control, first).run()
    start = origin or first
    jammed = not solution.converged and solution.iterations < control.max_iterations
    if jammed and problem.has_bounded_range:
        solution = _behind_barrier(ask, scorer, control, first, solution.iterations)
    return _estimate(scorer, solution, start)


def _behind_barrier(ask: Ask, plain: Scorer, control: Control, start: Point, iterations: int) -> Solution:
    """Start again with a logarithmic barrier at the end of the range, and let it fade away.

    Mostly a row's weight grows next to the boundary, which turns the steps along it. When that is not
    enough, as for Poisson with sqrt, the barrier does it.
    """
    totals = plain.problem.totals
    solution = Solution(start, False, iterations)
    for barrier in _BARRIERS:
        strength = barrier * (start.dispersion or 1.0) * totals.weight / totals.rows
        scorer = type(plain)(_with(ask, barrier=strength), plain.problem, plain.estimator, two_pass=plain.two_pass)
        scorer.root_weight = plain.root_weight
        tolerance = control.tolerance if barrier <= _FADED else max(control.tolerance, sqrt(barrier) / 2)
        stage = replace(control, tolerance=tolerance, stop_when_jammed=False)
        new = Iteration(scorer, stage, _first_point(scorer, [solution.point.beta])).run()
        iterations += new.iterations
        if not new.converged:
            # The last stages only tell a boundary from its neighbourhood, and may be lost in rounding.
            return replace(solution if barrier < _FADED else new, iterations=iterations)
        solution = new
    return replace(solution, iterations=iterations)


def _with(ask: Ask, **changes: Any) -> Ask:
    """Ask for each scoring round with some of its fields changed."""

    def changed(request: Request) -> Summary:
        assert isinstance(request, Scoring)
        return ask(replace(request, **changes))

    return changed


def correct(ask: Ask, problem: Problem, estimator: Estimator, control: Control, warm: Floats | None = None) -> Estimate:
    """The ML estimate less its first-order bias. If that estimate is infinite, it is returned as it is."""
    ml = solve(ask, problem, replace(estimator, adjustment="ml"), control, warm)
    if not (ml.settled and ml.finite):
        return ml
    adjusted = Scorer(ask, problem, estimator, two_pass=True).adjusted(ml.point)
    rule = estimator.dispersion
    if rule == "score":
        rule = corrected_dispersion(problem, ml.point.summary.sums["dispersion"], ml.point.dispersion)
    final = Scorer(ask, problem, Estimator("ml", 1.0, rule), two_pass=False)
    point = adjusted and final.evaluate(adjusted.beta + adjusted.step, None)[0]
    if point is None:
        raise NoValidPointError("The bias correction takes some means out of their range. Use the method `mean`.")
    return replace(ml, point=point, iterations=ml.iterations + 1)


class _RepeatedML(Scorer):
    """Steps to the ML estimate for binomial responses and totals that are adjusted at the current point."""

    def __init__(self, ask: Ask, problem: Problem, estimator: Estimator, control: Control) -> None:
        super().__init__(ask, problem, estimator, two_pass=True)
        self._control = Control(control.tolerance / 10, control.max_iterations)

    def refit(self, point: Point) -> Floats:
        ask = _with(self._ask, task=Task.REFIT, anchor=point.anchor, power=self.estimator.power * point.dispersion)
        # Early repetitions are far from the answer, and need not be solved to the last digit.
        control = replace(self._control, tolerance=max(self._control.tolerance, point.length / 10))
        return solve(ask, self.problem, Estimator("ml", 1.0, 1.0), control, point.beta).point.beta


def repeat_ml(
    ask: Ask, problem: Problem, estimator: Estimator, control: Control, warm: Floats | None = None
) -> Estimate:
    """The Jeffreys-penalised estimate as repeated ML fits (Kosmidis and Firth, 2021, section 4)."""
    scorer = _RepeatedML(ask, problem, estimator, control)
    point = start = _first_point(scorer, problem.starts() if warm is None else [warm, *problem.starts()])
    for repetition in range(control.max_iterations + 1):
        size = point.length / np.sqrt(point.dispersion)
        control.watch(size)
        converged = size <= control.tolerance or point.length <= scorer.noise(point)
        if converged or repetition == control.max_iterations:
            break
        new = scorer.evaluate(scorer.refit(point), point)[0]
        if new is None:
            break
        point = new
    return _estimate(scorer, Solution(point, bool(converged), repetition), start)
