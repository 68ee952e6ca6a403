"""The sums over the risk sets of some event times, and all that follows from those alone.

A row counts w exp(η) times its columns z = [1, x]. At one time, B is the sum over those at risk who have no event then,
and D that over the d who have. The k-th of those events is set against B + fD, where f = 1 − k/d for Efron and 1 for
Breslow. With S the first entry of that sum, its mean is m = uB + vD, where u = 1/S and v = f/S. Each event counts c,
their mean weight. So every sum over k that a fit needs is B and D times some Σ c uⁱvʲ.
"""

from dataclasses import dataclass

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_site.compute.risk_sets.scaled import NOTHING, Scaled

#: Of the events that are worked on at once.
_EVENTS = 2**17
_POWERS = {
    2: ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2)),
    3: ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1), (1, 2), (0, 3)),
}


@dataclass(frozen=True)
class RiskTotals:
    """By time. `others` is B and `tied` is D, both over exp(logs)."""

    logs: Floats
    others: Floats
    tied: Floats
    events: Floats
    #: Of the events. Where it is zero, the time does not count.
    weight: Floats


class Hazards:
    def __init__(self, totals: RiskTotals, ties: str, degree: int = 2) -> None:
        self.totals = totals
        self._sums = {powers: np.zeros(len(totals.logs)) for powers in _POWERS[degree]}
        #: Σ c log S.
        self.log_sums = float(totals.weight @ np.where(totals.weight > 0, totals.logs, 0))
        terms = np.where(totals.weight > 0, totals.events if ties == "efron" else 1, 0).astype(np.intp)
        self._has_two_means = terms > 1
        ends = np.cumsum(terms)
        for start in range(0, int(terms.sum()), _EVENTS):
            places = np.arange(start, min(start + _EVENTS, ends[-1]))
            times = np.searchsorted(ends, places, side="right")
            share = (ends[times] - places) / terms[times]
            size = totals.others[times, 0] + share * totals.tied[times, 0]
            weight = totals.weight[times] / terms[times]
            self.log_sums += float(weight @ np.log(size))
            products = {(0, 0): weight}
            for (i, j), sums in self._sums.items():
                products[i, j] = products[i - 1, j] / size if i else products[i, j - 1] * share / size
                sums += np.bincount(times, products[i, j], len(sums))

    def _mixed(self, of_others: Floats, of_tied: Floats, width: int | None = None) -> Floats:
        totals = self.totals
        mixed: Floats = of_others[:, None] * totals.others[:, :width]
        mixed += of_tied[:, None] * totals.tied[:, :width]
        return mixed

    def loads(self, width: int) -> tuple[Scaled, Scaled]:
        """Σ c u m and Σ c v m, in so many columns: what a time adds for each row of B, and of D.

        The first column is the step of the baseline's cumulative hazard.
        """
        sums = self._sums
        logs = np.where(self.totals.weight > 0, -self.totals.logs, NOTHING)
        of_others = self._mixed(sums[2, 0], sums[1, 1], width)
        return Scaled(logs, of_others), Scaled(logs, self._mixed(sums[1, 1], sums[0, 2], width))

    def means(self) -> Floats:
        """For each time, the mean of m over its events."""
        weight = np.where(self.totals.weight > 0, self.totals.weight, 1)
        return self._mixed(self._sums[1, 0] / weight, self._sums[0, 1] / weight)

    def mean_rows(self) -> Floats:
        """At most two rows a time, whose cross-products are Σ c mm'."""
        sums = self._sums
        root = np.sqrt(sums[2, 0])
        along = sums[1, 1] / np.where(root > 0, root, 1)
        across = np.sqrt(np.maximum(sums[0, 2] - along**2, 0))[self._has_two_means]
        return np.vstack([self._mixed(root, along), across[:, None] * self.totals.tied[self._has_two_means]])

    def cubes(self, covariance: Floats) -> Floats:
        """Σ c m (m'Vm) over all the times. It needs the degree 3."""
        sums = self._sums
        others, tied = self.totals.others, self.totals.tied
        turned = others @ covariance
        bb, bd, dd = (
            np.einsum("ij,ij->i", *pair) for pair in ((turned, others), (turned, tied), (tied @ covariance, tied))
        )
        of_others = sums[3, 0] * bb + 2 * sums[2, 1] * bd + sums[1, 2] * dd
        of_tied = sums[2, 1] * bb + 2 * sums[1, 2] * bd + sums[0, 3] * dd
        return np.asarray(of_others @ others + of_tied @ tied)
