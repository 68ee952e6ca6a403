"""A row's log-likelihood given its group's effects, and the first four derivatives of that by η.

The derivatives are made one at a time, since most uses need only two.
"""

from collections.abc import Callable, Iterator
from itertools import repeat
from typing import Protocol

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.links import LINKS


class Conditional(Protocol):
    def value(self, eta: Floats, y: Floats, m: Floats) -> Floats:
        """Up to a constant of the row."""

    def derivatives(self, eta: Floats, y: Floats, m: Floats) -> Iterator[Floats]: ...


class _Logit:
    def value(self, eta: Floats, y: Floats, m: Floats) -> Floats:
        return np.asarray(m * (y * eta - np.maximum(eta, 0) - np.log1p(np.exp(-np.abs(eta)))))

    def derivatives(self, eta: Floats, y: Floats, m: Floats) -> Iterator[Floats]:
        mu = 1 / (1 + np.exp(-eta))
        yield m * (y - mu)
        variance = mu * (1 - mu)
        second = -m * variance
        yield second
        yield second * (1 - 2 * mu)
        yield second * (1 - 6 * variance)


class _Log:
    def value(self, eta: Floats, y: Floats, m: Floats) -> Floats:
        return np.asarray(m * (y * eta - np.exp(eta)))

    def derivatives(self, eta: Floats, y: Floats, m: Floats) -> Iterator[Floats]:
        expected = m * np.exp(eta)
        yield m * y - expected
        yield from repeat(-expected, 3)


class _Binomial:
    """Under any link. The slope a of log μ, and that of log(1 − μ), each obey a′ = a (r − a), for the curvature r."""

    def __init__(self, link: str, curvature_slopes: Callable[[Floats], tuple[Floats | float, Floats | float]]) -> None:
        """`curvature_slopes` takes r to r′ and r″."""
        self._link = LINKS[link]
        self._curvature_slopes = curvature_slopes

    def value(self, eta: Floats, y: Floats, m: Floats) -> Floats:
        mean = self._link.mean(eta)
        return np.asarray(m * (y * mean.log_mu + (1 - y) * mean.log_complement))

    def derivatives(self, eta: Floats, y: Floats, m: Floats) -> Iterator[Floats]:
        mean = self._link.mean(eta)
        successes = self._of_logarithm(mean.rise, mean.curvature)
        failures = self._of_logarithm(-mean.fall, mean.curvature)
        for success, failure in zip(successes, failures, strict=True):
            yield m * (y * success + (1 - y) * failure)

    def _of_logarithm(self, first: Floats, r: Floats) -> Iterator[Floats]:
        yield first
        gap = r - first
        second = first * gap
        yield second
        slope, bend = self._curvature_slopes(r)
        third = second * gap + first * (slope - second)
        yield third
        yield third * gap + 2 * second * (slope - second) + first * (bend - third)


#: By link. The Poisson family has the log, and the binomial the others.
CONDITIONALS: dict[str, Conditional] = {
    "logit": _Logit(),
    "log": _Log(),
    "probit": _Binomial("probit", lambda r: (-1.0, 0.0)),
    "cloglog": _Binomial("cloglog", lambda r: (r - 1, r - 1)),
}
