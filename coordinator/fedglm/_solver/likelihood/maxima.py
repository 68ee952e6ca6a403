"""A search for a higher maximum of the penalised likelihood.

The penalty rewards information, and one outlying row gives much of that for as long as its risk is not near 0 or 1.
So the iteration can stop where the slopes are held back for that row's sake, while a higher maximum lies further out,
towards the ML estimate. The penalty then pulls hard: the ML step from there is at least √(2a) standard errors long.
"""

from contextlib import suppress
from functools import partial

import numpy as np

from fedglm._solver.dispersion import Estimator
from fedglm._solver.estimate import Estimate, NoValidPointError, solve
from fedglm._solver.iteration import Control
from fedglm._solver.likelihood.constrained import Likelihood
from fedglm._solver.problem import Ask
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats
from fedglm_common.ring.rounds import Request, Scoring
from fedglm_common.ring.summary import Summary

#: A fit that is larger than this never pays for a search.
MOST_ROWS = 5_000
MOST_COEFFICIENTS = 40
#: The share of 2a that the squared length of the ML step must reach. In simulations it was never below 1.
_PLAUSIBLE = 0.8
#: The starts lie this many standard errors along that step.
_DISTANCES = (4.0, 12.0, 30.0)
#: Within this many of the estimate, a search is given up.
_HOME = 1.0
_CONTROL = Control(tolerance=1e-2, max_iterations=30)
#: A gain in log-likelihood that the same maximum, reached again, cannot show.
_HIGHER = 1e-3


class _BackAgainError(Exception):
    """A search has come back to the estimate."""


def _while_away(ask: Ask, estimate: Estimate, request: Request) -> Summary:
    assert isinstance(request, Scoring)
    point = estimate.point
    if np.linalg.norm(point.triangle @ (request.beta - point.beta)) < _HOME * point.dispersion**0.5:
        raise _BackAgainError
    return ask(request)


def _ml_step(estimate: Estimate) -> tuple[Floats, float]:
    """And its length in standard errors."""
    point = estimate.point
    rotated = point.score @ point.inverse
    return point.inverse @ rotated, float(rotated @ rotated / point.dispersion) ** 0.5


def is_plausible(estimate: Estimate, weight: float) -> bool:
    """`weight` is the power a of the Jeffreys prior."""
    problem = estimate.problem
    small = problem.totals.rows <= MOST_ROWS and len(problem.basis) <= MOST_COEFFICIENTS
    return small and weight > 0 and _ml_step(estimate)[1] ** 2 >= _PLAUSIBLE * 2 * weight


def higher_maximum(ask: Ask, estimate: Estimate, likelihood: Likelihood) -> Floats | None:
    """A point that is higher than the estimate, if one is found. The searches share their rounds."""
    step, length = _ml_step(estimate)
    estimator = Estimator("jeffreys", likelihood.weight, estimate.point.dispersion)

    def climb(distance: float, ask: Ask) -> tuple[float, Floats]:
        start = estimate.point.beta + distance / length * step
        with suppress(NoValidPointError, _BackAgainError):
            point = solve(
                partial(_while_away, ask, estimate), estimate.problem, estimator, _CONTROL, start, estimate.start
            ).point
            return likelihood.value(point.deviance, point.triangle), point.beta
        return likelihood.top.value, likelihood.top.beta

    found = in_shared_rounds(
        ask, [partial(climb, distance) for distance in _DISTANCES], estimate.problem.design, len(step)
    )
    value, beta = max(found, key=lambda each: each[0])
    return beta if value > likelihood.top.value + _HIGHER else None
