"""Families of a response with K classes, and K − 1 logits.

The log-probabilities of the classes are, up to a constant, fixed sums of the logits. So both families are canonical,
and differ only in those sums. An offset is added to every logit.
"""

from abc import abstractmethod
from types import MappingProxyType

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_common.glm.families.base import Family, Feature, Means, Totals
from fedglm_common.glm.links import Link


def log_probabilities(scores: Floats) -> Floats:
    """From one row of scores a class. The likeliest class keeps its distance from 1, however small."""
    shifted = scores - scores.max(axis=0)
    top = shifted == 0
    logs: Floats = shifted - np.log1p(np.where(top, 0, np.exp(shifted)).sum(axis=0) + (top.sum(axis=0) - 1))
    return logs


class OfClasses(Family):
    """A response is the place of its class, and a prior weight is a frequency."""

    default_link = "logit"
    requirement = "categorical"
    features = Feature.LABELS | Feature.CLASSES | Feature.OFFSET | Feature.MEANS
    ratios = MappingProxyType({"logit": "Odds ratio"})
    has_dispersion = False
    reaches_boundary = False
    fraction_advice = "The weights are taken as frequencies, so no errors here, robust or not, suit sampling weights."

    @abstractmethod
    def owners(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        """What each linear predictor is named after."""

    def predictor_prefixes(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        # A design that has no levels yet counts as having one predictor.
        return tuple(f"{owner}:" for owner in self.owners(classes)) or ("",)

    def strata(self, y: Floats) -> Floats:
        return y

    def accepts(self, y: Floats) -> Mask:
        return y >= 0

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        return np.zeros_like(y)

    def response_total(self, y: Floats, m: Floats, classes: int) -> Floats:
        return np.bincount(y.astype(np.intp), m, classes).astype(np.float64)

    def fractional(self, y: Floats, trials: Floats) -> int:
        return super().fractional(trials, trials)

    def observations(self, totals: Totals) -> float:
        return totals.weight


class Categorical(OfClasses):
    links = ("logit",)
    kind = "categorical"

    @abstractmethod
    def loadings(self, classes: int) -> Floats:
        """By class and logit: the matrix that takes the logits to the classes' scores. One class scores zero."""

    def median_sums(self, classes: tuple[str, ...]) -> Floats:
        """As in brglm2, each is a class against the class that scores zero."""
        loadings = self.loadings(len(classes))
        return np.asarray(loadings[loadings.any(axis=1)])

    def pooled_predictors(self, total: Floats, weight: float, link: Link) -> Floats:
        sums = np.column_stack([self.loadings(len(total)), np.ones(len(total))])
        return np.asarray(np.linalg.solve(sums, np.log(total + 0.5))[:-1], dtype=np.float64)

    def _centred(self, etas: Floats) -> tuple[Floats, Floats]:
        """The probabilities; and by class, logit and row, each loading less its mean over the classes."""
        loadings = self.loadings(len(etas) + 1)
        probabilities = np.exp(log_probabilities(loadings @ etas))
        return probabilities, loadings[:, :, None] - loadings.T @ probabilities

    def means(self, link: Link, etas: Floats) -> Means:
        probabilities, centred = self._centred(etas)
        return Means(probabilities, probabilities[:, None] * centred)

    def bends(self, link: Link, etas: Floats, along: Floats) -> Floats:
        probabilities, centred = self._centred(etas)
        changes = probabilities * np.einsum("kjn,jn->kn", centred, along)
        of_means = np.einsum("kn,kjn->jn", changes, centred)
        return np.asarray(changes[:, None] * centred - probabilities[:, None] * of_means)


class Multinomial(Categorical):
    """Logit k is log πₖ/π₀."""

    name = "multinomial"

    def owners(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        return classes[1:]

    def loadings(self, classes: int) -> Floats:
        return np.eye(classes)[:, 1:]

    def meaning(self, classes: tuple[str, ...], event: str | None) -> str:
        return f'each class is against "{classes[0]}"'


class AdjacentCategory(Categorical):
    """Logit k is log πₖ/πₖ₊₁."""

    name = "adjacent_category"
    features = Categorical.features | Feature.ORDER

    def owners(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        return classes[:-1]

    def loadings(self, classes: int) -> Floats:
        return np.triu(np.ones((classes, classes - 1)))

    def meaning(self, classes: tuple[str, ...], event: str | None) -> str:
        return "each class is against the next of " + ", ".join(f'"{each}"' for each in classes)
