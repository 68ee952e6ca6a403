"""A row's log-likelihood given its group's effects, and the first four derivatives of that by η.

The derivatives are made one at a time, since most uses need only two.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import repeat
from typing import Protocol

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.links import LINKS, Link, Mean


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


def _of_logarithm(first: Floats, r: Floats, slope: Floats | float, bend: Floats | float) -> Iterator[Floats]:
    """Of log μ or of log(1 − μ), whose first derivative a obeys a′ = a (r − a). `slope` and `bend` are r′ and r″."""
    yield first
    gap = r - first
    second = first * gap
    yield second
    third = second * gap + first * (slope - second)
    yield third
    yield third * gap + 2 * second * (slope - second) + first * (bend - third)


class _Binomial(ABC):
    link: Link

    @abstractmethod
    def of_each(self, mean: Mean) -> tuple[Iterator[Floats], Iterator[Floats]]:
        """The derivatives for a success, and for a failure."""

    def value(self, eta: Floats, y: Floats, m: Floats) -> Floats:
        mean = self.link.mean(eta)
        return np.asarray(m * (y * mean.log_mu + (1 - y) * mean.log_complement))

    def derivatives(self, eta: Floats, y: Floats, m: Floats) -> Iterator[Floats]:
        for success, failure in zip(*self.of_each(self.link.mean(eta)), strict=True):
            yield m * (y * success + (1 - y) * failure)


class _Probit(_Binomial):
    link = LINKS["probit"]

    def of_each(self, mean: Mean) -> tuple[Iterator[Floats], Iterator[Floats]]:
        return _of_logarithm(mean.rise, mean.curvature, -1, 0), _of_logarithm(-mean.fall, mean.curvature, -1, 0)


class _Cloglog(_Binomial):
    link = LINKS["cloglog"]

    def of_each(self, mean: Mean) -> tuple[Iterator[Floats], Iterator[Floats]]:
        hazard = mean.fall
        return _of_logarithm(mean.rise, mean.curvature, -hazard, -hazard), repeat(-hazard, 4)


#: By link. The Poisson family has the log, and the binomial the others.
CONDITIONALS: dict[str, Conditional] = {"logit": _Logit(), "log": _Log(), "probit": _Probit(), "cloglog": _Cloglog()}
