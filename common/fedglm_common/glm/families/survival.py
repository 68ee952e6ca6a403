"""Families that compare each event with the others who were at risk of it, and so have no intercept.

A response is 1 for an event and 0 for none. The sites' unit has the arithmetic, since none of it is of one row alone.
"""

from collections.abc import Collection
from types import MappingProxyType

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_common.glm.families.base import Family, Feature, Totals
from fedglm_common.glm.links import Link, Range


class Survival(Family):
    kind = "survival"
    default_link = "log"
    links: Collection[str] = ("log",)
    methods = ("ml", "mean", "jeffreys")
    requirement = "0 or 1"
    has_dispersion = False
    reaches_boundary = False

    def accepts(self, y: Floats) -> Mask:
        return np.asarray((y == 0) | (y == 1))

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        return np.zeros_like(y)

    def response_total(self, y: Floats, m: Floats, classes: int) -> Floats:
        """The events, whatever their weights."""
        return np.asarray(y.sum())

    def pooled_predictors(self, total: Floats, weight: float, link: Link) -> Floats:
        return np.zeros(1)

    def fractional(self, y: Floats, trials: Floats) -> int:
        return super().fractional(trials, trials)

    def observations(self, totals: Totals) -> float:
        return totals.events

    def valid_range(self, link: Link) -> Range:
        return -np.inf, np.inf


class Cox(Survival):
    name = "cox"
    features = Feature.RISK_SETS | Feature.TIMES | Feature.OFFSET
    ratios = MappingProxyType({"log": "Hazard ratio"})
    ties = ("efron", "breslow")


class ConditionalLogistic(Survival):
    """A matched set is a stratum whose rows all have the same time."""

    name = "conditional_logistic"
    features = Feature.RISK_SETS | Feature.OFFSET
    default_link = "logit"
    links = ("logit",)
    ratios = MappingProxyType({"logit": "Odds ratio"})
    ties = ("exact", "efron", "breslow")


class KaplanMeier(Survival):
    """Curves are a model with no term, whose strata are the groups."""

    name = "kaplan_meier"
    features = Feature.RISK_SETS | Feature.TIMES | Feature.CURVES
    ties = ("breslow",)


class AalenJohansen(KaplanMeier):
    """Curves under competing risks. A response is the place of its class, and the first class is the censored."""

    name = "aalen_johansen"
    features = KaplanMeier.features | Feature.LABELS | Feature.CLASSES
    requirement = "categorical"

    def accepts(self, y: Floats) -> Mask:
        return y >= 0

    def predictor_prefixes(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        return classes[1:] or ("",)

    def response_total(self, y: Floats, m: Floats, classes: int) -> Floats:
        return np.bincount(y.astype(np.intp), minlength=classes).astype(np.float64)
