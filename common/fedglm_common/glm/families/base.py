"""What every family says of itself, and what one with a single linear predictor adds."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from enum import Flag, auto
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_common.glm.adjustments import METHODS
from fedglm_common.glm.links import LINKS, Link, Mean, Range

INTERCEPT = "Intercept"


class Totals(NamedTuple):
    """Pooled sums that do not depend on the coefficients."""

    rows: int
    weight: float
    constant: float
    #: Of a family that has risk sets.
    events: float = 0.0
    #: Of a model that has random effects.
    groups: int = 0


class Means(NamedTuple):
    """By mean and row, what a row's linear predictors give; and by mean, predictor and row, the derivatives."""

    values: Floats
    slopes: Floats


class Feature(Flag):
    """What only some families allow. Models, options and requests are checked against these, never against a name."""

    #: In a model: an offset; cbind(successes, failures); a response that may be categorical, or that must be.
    OFFSET = auto()
    TRIALS = auto()
    LABELS = auto()
    CLASSES = auto()
    #: The classes have an order. Their logits then share their slopes, unless the model says otherwise.
    ORDER = auto()
    #: A row has one mean. Centred columns, Pearson's statistic, a barrier and `hc3` need that.
    ONE_MEAN = auto()
    #: The mean is a risk. Bins of risk, Table 1 by event and repeated ML need that.
    RISK = auto()
    #: The variance has a parameter that is not a factor, with scoring rounds of its own.
    OVERDISPERSION = auto()
    #: Each event is compared with the others at risk of it. A baseline then takes the place of the intercept.
    RISK_SETS = auto()
    #: The risk sets change with time, so the response is a Surv().
    TIMES = auto()
    #: It has curves, and no coefficient to fit.
    CURVES = auto()
    #: It gives each row a mean, or a probability of each class, and so has marginal effects.
    MEANS = auto()
    #: Its intercepts are rising thresholds between the classes, from which the other terms are subtracted.
    THRESHOLDS = auto()


class Family(ABC):
    name: str
    #: The name of the unit that handles it at each end: a module of `fedglm._models` and of `fedglm_site.models`.
    kind: str
    features: Feature
    default_link: str
    links: Collection[str] = LINKS.keys()
    methods: Collection[str] = METHODS
    #: What a response must be, in words.
    requirement: str
    #: What to say if some counts are not whole numbers.
    fraction_advice = "For proportions give the totals as weights, or use `--dispersion pearson`."
    #: Whether the variance has a free factor.
    has_dispersion = True
    #: By link, what exp(β) is.
    ratios: Mapping[str, str] = MappingProxyType({"log": "Mean ratio"})
    #: Whether the likelihood can be highest at the end of the range of η.
    reaches_boundary = True
    #: The ways to count events that share a risk set. The first is the default.
    ties: tuple[str, ...] = ()
    #: The links under which it takes random effects. Its log-likelihood must be concave in η.
    random_links: tuple[str, ...] = ()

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

    def has(self, feature: Feature) -> bool:
        return feature in self.features

    def is_canonical(self, link: str) -> bool:
        return link == self.default_link

    def is_linear(self, link: str) -> bool:
        """Whether the fit is by plain least squares."""
        return False

    def predictor_prefixes(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        """For each linear predictor, what the names of its own coefficients begin with."""
        return ("",)

    def intercept_names(self, classes: tuple[str, ...]) -> list[str]:
        return [prefix + INTERCEPT for prefix in self.predictor_prefixes(classes)]

    def median_sums(self, classes: tuple[str, ...]) -> Floats:
        """The sums of the linear predictors whose coefficients median bias reduction centres."""
        return np.eye(len(self.predictor_prefixes(classes)))

    def means(self, link: Link, etas: Floats) -> Means:
        """`etas` has a row for each linear predictor."""
        mean = link.mean(etas)
        return Means(mean.mu, mean.d[None])

    def bends(self, link: Link, etas: Floats, along: Floats) -> Floats:
        """How the slopes of the means change as the linear predictors move along a direction."""
        mean = link.mean(etas)
        return (mean.d * mean.curvature * along)[None]

    def strata(self, y: Floats) -> Floats:
        """The groups of rows that cross-validation spreads evenly over its folds."""
        return np.sign(y)

    def meaning(self, classes: tuple[str, ...], event: str | None) -> str:
        """What a reader must know of the response to read a fit's numbers."""
        return f'the event is "{event}"' if event else ""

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

    kind = "glm"
    features = Feature.OFFSET | Feature.ONE_MEAN | Feature.MEANS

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
        pooled = self.interior_mean(float(total), weight)
        low, high = self.valid_range(link)
        with np.errstate(all="ignore"):  # a Gaussian mean may lie outside the link's range
            candidates = link.predictor(np.array([pooled, abs(pooled), 0.5]))
        return candidates[(low < candidates) & (candidates < high)][:1]

    def dispersion_sums(self, m: Floats, dispersion: float) -> Floats:
        """Σ E(deviance)/φ, s₂/φ² and s₃/φ³: the sums in the score for φ, free of φ's units."""
        return np.array([len(m), len(m), 2 * len(m)], dtype=np.float64)
