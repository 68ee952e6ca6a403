"""One group's curve, from its counts in the cells of a grid: Aalen and Johansen's, or Kaplan and Meier's.

With n at risk, d events in all and dₖ of kind k, survival is S = Π (1 − d/n), and the incidence of kind k is
F = Σ S₋ dₖ/n, where S₋ is S before the cell. With one kind F is 1 − S, and the variance below is Greenwood's.
"""

from dataclasses import dataclass
from functools import cached_property
from math import sqrt

import numpy as np

from fedglm_common.arrays import Floats

#: A curve is at one half if it is this near, as in R.
_LEVEL = 1.5e-8


@dataclass(frozen=True)
class Incidence:
    ends: Floats
    at_risk: Floats
    all_events: Floats
    events: Floats

    @cached_property
    def _divisors(self) -> Floats:
        return np.maximum(self.at_risk, 1)

    @cached_property
    def survival(self) -> Floats:
        return np.cumprod(1 - self.all_events / self._divisors, dtype=np.float64)

    @cached_property
    def _before(self) -> Floats:
        return np.append(1, self.survival[:-1])

    @cached_property
    def values(self) -> Floats:
        return np.cumsum(self._before * self.events / self._divisors)

    def _error(self, weights: Floats) -> float:
        """Of Σ weights × F, by the delta method. The counts of each cell are multinomial."""
        n, d, own = self._divisors, self.all_events, self.events
        later = np.cumsum(weights[::-1])[::-1]
        direct = self._before * later
        through_survival = np.cumsum((weights * self.values)[::-1])[::-1] - later * self.values
        of_survival = through_survival**2 * d / (n * np.maximum(n - d, 1))
        terms = of_survival + direct**2 * own * (n - own) / n**3 - 2 * direct * through_survival * own / n**2
        return sqrt(max(terms.sum(), 0))

    @cached_property
    def errors(self) -> Floats:
        return np.array([self._error(1.0 * (self.ends == end)) for end in self.ends])

    def weighted(self, weights: Floats) -> tuple[float, float]:
        """Σ weights × F, and its standard error."""
        return float(weights @ self.values), self._error(weights)


def band(values: Floats, errors: Floats, quantile: float) -> tuple[Floats, Floats]:
    """Made on the scale of the logarithm, as is R's default. It is NaN where the curve is zero."""
    with np.errstate(all="ignore"):
        factors = np.exp(quantile * errors / np.where(values > 0, values, np.nan))
    return values / factors, np.minimum(values * factors, 1)


def median(ends: Floats, survival: Floats) -> float | None:
    """The first time at or below one half. Where the curve rests at just that, the middle of its stay, as in R."""
    reached = np.flatnonzero(survival < 0.5 + _LEVEL)
    if not len(reached):
        return None
    first = reached[0]
    lower = reached[survival[reached] < survival[first]]
    if abs(survival[first] - 0.5) < _LEVEL and len(lower):
        return float(ends[first] + ends[lower[0]]) / 2
    return float(ends[first])
