"""From a posed problem to the estimate of a mixed model. It starts from the fit without random effects."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import sqrt

import numpy as np

from fedglm._solver.dispersion import Estimator
from fedglm._solver.estimate import Estimate, NoValidPointError, solve
from fedglm._solver.iteration import Control
from fedglm._solver.mixed.newton import Quadratic, Summit, climb, maximise
from fedglm._solver.mixed.objective import Objective, Place
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.scorer import Point
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError
from fedglm_common.halves import half_size
from fedglm_common.ring.triangle import invert, root_of

_PLAIN_TOLERANCE = 0.1
#: The value at such a summit is good to the cube of this.
NESTED_TOLERANCE = 0.01
#: The first deviation of each effect, on the scale of the link or in residual deviations.
_START = 0.5
#: A t below this is zero. The likelihood may be as flat there as t⁴.
_ZERO = 1e-4
#: On the scale of the link. A maximum further out is made by the error of quadrature, where the likelihood has none.
_LARGEST_DEVIATION = 30.0
#: More points of quadrature are not needed if they would move the estimate by less than this, in standard errors; and
#: the log-likelihood by less than this, and so much more for each group.
_INTEGRATED = 0.05
_INTEGRATED_BY_GROUP = 1e-5


@dataclass(frozen=True, kw_only=True)
class MixedEstimate(Estimate):
    """Its point's deviance is −2ℓ, and its triangle is that of the information of β, with the variances allowed for."""

    objective: Objective
    top: Place
    #: The objective's maximum with every variance at zero.
    plain_value: float
    #: False if even the most points of quadrature still moved the estimate.
    is_integrated: bool

    @property
    def effect_covariance(self) -> Floats:
        return self.objective.covariance(self.top.psi)


def with_first_effects(objective: Objective, count: int) -> Floats:
    """The directions of ψ that leave all the later random effects at zero."""
    free = objective.free
    is_later = (free >= objective.varying.start + half_size(count)) & (free < objective.varying.stop)
    return np.eye(objective.size)[:, free[~is_later]]


def _plain_fit(ask: Ask, problem: Problem, power: float, control: Control, warm: Floats | None) -> Estimate:
    is_linear = problem.family.is_linear(problem.link.name)
    estimator = Estimator("jeffreys" if power else "ml", power or 1.0, "pearson" if is_linear else 1.0)
    plain = solve(ask, problem, estimator, Control(_PLAIN_TOLERANCE, control.max_iterations, control.passes), warm)
    if not plain.point.dispersion > 0:
        raise DataError("The fixed effects alone fit every row, so no variance is left to explain. Remove terms.")
    return plain


def _information(objective: Objective, top: Place) -> Floats:
    """Of the free γ. A linear model's is apart from that of its variances, as in lme4."""
    information = -top.main.hessian
    free = objective.plain.point.free
    own = information[np.ix_(free, free)]
    if objective.is_linear:
        return own
    curvatures, axes = np.linalg.eigh(information[objective.varying, objective.varying])
    curved = curvatures > 1e-8
    shared = information[free, objective.varying] @ axes[:, curved]
    rest = own - shared / curvatures[curved] @ shared.T
    # A penalised estimate is not at the likelihood's own maximum, and that may curve upward there.
    return np.asarray(rest if (np.linalg.eigvalsh(rest) > 0).all() else own)


def _point(objective: Objective, top: Place) -> Point:
    plain = objective.plain.point
    free = np.ix_(plain.free, plain.free)
    root = root_of(_information(objective, top))
    triangle, inverse = np.zeros((2, *plain.triangle.shape))
    with np.errstate(all="ignore"):
        triangle[free] = root @ invert(objective.whitener[free])
        inverse[free] = objective.whitener[free] @ invert(root)
    beta = objective.beta(top.psi)
    deviance = -2 * top.log_likelihood
    return replace(plain, beta=beta, triangle=triangle, inverse=inverse, deviance=deviance, dispersion=1.0)


def _continued(ask: Ask, objective: Objective, earlier: Summit, place: Place, control: Control) -> Summit:
    summit = climb(ask, objective, place, with_first_effects(objective, len(objective.loadings)), control)
    return summit._replace(iterations=earlier.iterations + summit.iterations)


def _refined(
    ask: Ask, objective: Objective, summit: Summit, finer: Sequence[int], control: Control
) -> tuple[Objective, Summit, bool]:
    """With the first number of points that the next confirms, and whether one did. Each check takes one evaluation."""
    every_way = with_first_effects(objective, len(objective.loadings))
    slack = _INTEGRATED + _INTEGRATED_BY_GROUP * objective.problem.totals.groups
    for points in finer:
        closer = replace(objective, points=points)
        if (place := closer.at(ask, summit.place.psi, summit.place)) is None:
            break
        gap = abs(place.log_likelihood - summit.place.log_likelihood)
        if summit.converged and gap <= slack and Quadratic(place, every_way).length <= _INTEGRATED:
            return objective, summit, True
        objective = closer
        summit = _continued(ask, objective, summit, place, control)
    return objective, summit, not finer


def solve_mixed(
    ask: Ask,
    problem: Problem,
    control: Control,
    warm: Floats | None,
    *,
    power: float,
    is_restricted: bool,
    points: Sequence[int],
) -> MixedEstimate:
    """`points` are the numbers of points of quadrature to try, the fewest first."""
    geometry = problem.random_geometry
    assert geometry is not None
    count = len(geometry)
    plain = _plain_fit(ask, problem, power, control, warm)
    objective = Objective(plain, power, is_restricted, points[0], sqrt(problem.totals.rows) * invert(geometry))
    origin = np.zeros(objective.size)
    every_way = with_first_effects(objective, count)
    start = objective.with_factor(origin, _START * np.eye(count))
    # The last digits wait until the points of quadrature are settled.
    rough = replace(control, tolerance=max(control.tolerance, NESTED_TOLERANCE))
    searches = [
        partial(maximise, objective=objective, start=start, directions=every_way, control=rough),
        partial(
            maximise,
            objective=objective,
            start=origin,
            directions=with_first_effects(objective, 0),
            control=Control(NESTED_TOLERANCE, control.max_iterations),
        ),
    ]
    summit, at_zero = in_shared_rounds(ask, searches, problem.design, len(problem.basis))
    # The search may have found a lower maximum; or none, if separation has left the variances nothing to explain.
    if at_zero and (summit is None or summit.value < at_zero.value + NESTED_TOLERANCE**4):
        summit = maximise(ask, objective, at_zero.place.psi, every_way, rough, at_zero.place)
    if summit is None or at_zero is None:
        raise NoValidPointError("The random effects take some means out of range. Check the size of the offset.")
    objective, summit, is_integrated = _refined(ask, objective, summit, points[1:], rough)
    if summit.converged:
        summit = _continued(ask, objective, summit, summit.place, control)
    psi = summit.place.psi.copy()
    variances = psi[objective.varying]
    variances[np.abs(variances) < max(_ZERO, 2 * control.tolerance)] = 0
    top = replace(summit.place, psi=psi)
    has_run_off = not objective.is_linear and np.linalg.norm(objective.factor(psi)) > _LARGEST_DEVIATION
    return MixedEstimate(
        problem,
        _point(objective, top),
        plain.statuses,
        summit.converged and not has_run_off,
        plain.iterations + summit.iterations,
        plain.two_pass,
        plain.start,
        objective=objective,
        top=top,
        plain_value=at_zero.value,
        is_integrated=is_integrated,
    )
