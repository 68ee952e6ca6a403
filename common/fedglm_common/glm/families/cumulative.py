"""The cumulative link family, for K ordered classes: P(class ≤ k) = F(ηₖ), with ηₖ = θₖ − x'β − offset.

The signs are those of MASS::polr, so a positive slope favours the higher classes.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.families import Feature
from fedglm_common.glm.families.base import Means
from fedglm_common.glm.families.categorical import OfClasses
from fedglm_common.glm.links import Link, Mean


class Shares(NamedTuple):
    """By class and row: log π, and the densities at the class's two thresholds, each over π."""

    logs: Floats
    upper: Floats
    lower: Floats


def shares(cumulative: Mean) -> Shares:
    """From F at each threshold. A class is a difference of the two smaller tails, and so keeps its digits.

    Where thresholds cross, the logarithm is NaN.
    """
    zeros = np.zeros((1, cumulative.mu.shape[1]))

    def at_ends(values: Floats, first: float, last: float) -> tuple[Floats, Floats]:
        return np.vstack([zeros + first, values]), np.vstack([values, zeros + last])

    log_below, log_up_to = at_ends(cumulative.log_mu, -np.inf, 0)
    log_from, log_above = at_ends(cumulative.log_complement, 0, -np.inf)
    rise_below, rise = at_ends(cumulative.rise, 0, 0)
    fall, fall_above = at_ends(cumulative.fall, 0, 0)
    is_low = log_up_to < log_from
    log_ratio = np.where(is_low, log_below - log_up_to, log_above - log_from)
    ratio = np.exp(log_ratio)
    rest = -np.expm1(log_ratio)
    return Shares(
        np.minimum(log_up_to, log_from) + np.log(rest),
        np.where(is_low, rise, fall_above * ratio) / rest,
        np.where(is_low, rise_below * ratio, fall) / rest,
    )


def _of_classes(at_thresholds: Floats) -> Floats:
    """By class, threshold and row: what a threshold adds to the class below it, it takes from the class above."""
    count = len(at_thresholds)
    signs = np.eye(count + 1, count) - np.eye(count + 1, count, -1)
    return signs[:, :, None] * at_thresholds


class Cumulative(OfClasses):
    name = "cumulative"
    kind = "cumulative"
    features = OfClasses.features | Feature.ORDER | Feature.THRESHOLDS
    links = ("logit", "probit", "cloglog")
    methods = ("ml", "mean", "median")

    def is_canonical(self, link: str) -> bool:
        return False

    def owners(self, classes: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(map("|".join, pairwise(classes)))

    def intercept_names(self, classes: tuple[str, ...]) -> list[str]:
        return list(self.owners(classes))

    def meaning(self, classes: tuple[str, ...], event: str | None) -> str:
        return "a positive slope favours the later of " + ", ".join(f'"{each}"' for each in classes)

    def pooled_predictors(self, total: Floats, weight: float, link: Link) -> Floats:
        cumulative = np.cumsum(total + 0.5)
        return link.predictor(cumulative[:-1] / cumulative[-1])

    def means(self, link: Link, etas: Floats) -> Means:
        cumulative = link.mean(etas)
        return Means(np.exp(shares(cumulative).logs), _of_classes(cumulative.d))

    def bends(self, link: Link, etas: Floats, along: Floats) -> Floats:
        cumulative = link.mean(etas)
        return _of_classes(cumulative.d * cumulative.curvature * along)
