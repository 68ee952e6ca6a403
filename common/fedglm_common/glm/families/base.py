"""What every family says of itself, and what one with a single linear predictor adds."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_common.glm.adjustments import ADJUSTMENTS
from fedglm_common.glm.links import LINKS, Link, Mean, Range


class Totals(NamedTuple):
    """Pooled sums that do not depend on the coefficients."""

    rows: int
    weight: float
    constant: float


class Family(ABC):
    name: str
    default_link: str
    links: Collection[str] = LINKS.keys()
    methods: Collection[str] = (*ADJUSTMENTS, "correction")
    #: What a response must be, in words.
    requirement: str
    #: What to say if some counts are not whole numbers.
    fraction_advice = "For proportions give the totals as weights, or use `--dispersion pearson`."
    #: Whether the response may be categorical.
    takes_labels = False
    #: Whether the variance has a free factor; and whether it has a free parameter that is not a factor.
    has_dispersion, has_overdispersion = True, False
    #: Whether the likelihood can be highest at the end of the range of η.
    reaches_boundary = True

    @abstractmethod
    def accepts(self, y: Floats) -> Mask: ...

    @abstractmethod
    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        """Each row's part of the log-likelihood that depends on no coefficient."""

    @abstractmethod
    def response_total(self, y: Floats, m: Floats, classes: int) -> Floats:
        """What the start of a fit needs of the response, as a sum over rows."""

    @abstractmethod
    def pooled_predictors(self, total: Floats, weight: float, link: Link) -> Floats:
        """Each linear predictor at about the pooled response, and strictly inside its range."""

    def is_canonical(self, link: str) -> bool:
        return link == self.default_link and not self.has_overdispersion

    def fractional(self, y: Floats, trials: Floats) -> int:
        """How many counts are not whole numbers."""
        return 0 if self.has_dispersion else int((np.abs(y - np.round(y)) > 1e-3).sum())

    def log_likelihood(self, totals: Totals, deviance: float) -> float:
        """As R's `logLik`, which takes a free dispersion from the deviance."""
        return totals.constant - deviance / 2

    def observations(self, totals: Totals) -> float:
        """The size of the sample, as in the BIC."""
        return totals.rows

    def valid_range(self, link: Link) -> Range:
        return link.positive


class Univariate(Family):
    """Per row, with prior weight m, variance function v and d = dμ/dη:

    working weight  w = m d²/v        score  u = m d (y − μ)/v        variance slope  t = d v′/v
    """

    @abstractmethod
    def working_weight(self, mean: Mean, m: Floats) -> Floats: ...

    @abstractmethod
    def score(self, mean: Mean, y: Floats, m: Floats) -> Floats: ...

    @abstractmethod
    def variance_slope(self, mean: Mean) -> Floats: ...

    @abstractmethod
    def deviance(self, mean: Mean, y: Floats, m: Floats) -> Floats: ...

    def at(self, overdispersion: float) -> "Univariate":
        """The family with its overdispersion fixed, if it has one."""
        return self

    def response_total(self, y: Floats, m: Floats, classes: int) -> Floats:
        return np.asarray((m * y).sum())

    def interior_mean(self, total: float, weight: float) -> float:
        """The mean total/weight, moved strictly inside the family's range if it can lie at the end."""
        return total / weight

    def pooled_predictors(self, total: Floats, weight: float, link: Link) -> Floats:
        pooled, (low, high) = self.interior_mean(float(total), weight), self.valid_range(link)
        with np.errstate(all="ignore"):  # a Gaussian mean may lie outside the link's range
            candidates = link.predictor(np.array([pooled, abs(pooled), 0.5]))
        return candidates[(low < candidates) & (candidates < high)][:1]

    def dispersion_sums(self, m: Floats, dispersion: float) -> Floats:
        """Σ E(deviance)/φ, s₂/φ² and s₃/φ³: the sums in the score for φ, free of φ's units."""
        return np.array([len(m), len(m), 2 * len(m)], dtype=np.float64)
