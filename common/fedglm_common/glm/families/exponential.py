"""The exponential families of R's `glm`."""

from math import log, pi
from types import MappingProxyType
from typing import cast

import numpy as np
from scipy import special

from fedglm_common.arrays import Floats, Mask
from fedglm_common.glm.families.base import Feature, Totals, Univariate
from fedglm_common.glm.links import Link, Mean, Range


class Binomial(Univariate):
    name = "binomial"
    default_link = "logit"
    has_dispersion = False
    requirement = (
        "between 0 and 1; give counts as cbind(successes, failures), and for codes name the event, as in I(y == 2)"
    )
    features = Univariate.features | Feature.TRIALS | Feature.LABELS | Feature.RISK
    ratios = MappingProxyType({"logit": "Odds ratio", "log": "Risk ratio", "cloglog": "Hazard ratio"})
    random_links = ("logit", "probit", "cloglog")

    def accepts(self, y: Floats) -> Mask:
        return (y >= 0) & (y <= 1)

    def working_weight(self, mean: Mean, m: Floats) -> Floats:
        return m * mean.rise * mean.fall

    def score(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * (y * mean.rise - (1 - y) * mean.fall)

    def variance_slope(self, mean: Mean) -> Floats:
        return mean.rise - mean.fall

    def deviance(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return 2 * m * (_negative_entropy(y) - y * mean.log_mu - (1 - y) * mean.log_complement)

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        result = np.zeros_like(y)
        mixed = (y > 0) & (y < 1)
        y = y[mixed]
        m = m[mixed]
        n = trials[mixed]
        log_choose = -np.log1p(n) - special.betaln(n * y + 1, n * (1 - y) + 1)
        result[mixed] = m * (log_choose / n + _negative_entropy(y))
        return result

    def fractional(self, y: Floats, trials: Floats) -> int:
        return super().fractional(y * trials, trials)

    def valid_range(self, link: Link) -> Range:
        return link.unit

    def interior_mean(self, total: float, weight: float) -> float:
        return (total + 0.5) / (weight + 1)


def _negative_entropy(y: Floats) -> Floats | float:
    if not (y * (1 - y)).any():
        return 0.0
    return cast(Floats, special.xlogy(y, y) + special.xlog1py(1 - y, -y))


class Poisson(Univariate):
    fraction_advice = (
        "A rate with its exposure as the weights gives the right estimates and errors, but no AIC that can be "
        "compared. For that, model the count, with offset(log(exposure))."
    )
    name = "poisson"
    default_link = "log"
    has_dispersion = False
    requirement = "zero or more"
    ratios = MappingProxyType({"log": "Rate ratio"})
    random_links: tuple[str, ...] = ("log",)

    def accepts(self, y: Floats) -> Mask:
        return y >= 0

    def working_weight(self, mean: Mean, m: Floats) -> Floats:
        return m * mean.d * mean.rise

    def score(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * mean.rise * (y - mean.mu)

    def variance_slope(self, mean: Mean) -> Floats:
        return mean.rise

    def deviance(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        excess = mean.log_mu - np.log(np.where(y > 0, y, 1))
        return 2 * m * np.where(y > 0, y * (np.expm1(excess) - excess), mean.mu)

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        return m * (special.xlogy(y, y) - y - special.gammaln(y + 1))

    def interior_mean(self, total: float, weight: float) -> float:
        return (total + 0.5) / weight


class Gaussian(Univariate):
    name = "gaussian"
    default_link = "identity"
    requirement = "a finite number"
    random_links = ("identity",)

    def is_linear(self, link: str) -> bool:
        return link == "identity"

    def accepts(self, y: Floats) -> Mask:
        return np.isfinite(y)

    def working_weight(self, mean: Mean, m: Floats) -> Floats:
        return m * mean.d * mean.d

    def score(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * mean.d * (y - mean.mu)

    def variance_slope(self, mean: Mean) -> Floats:
        return np.zeros_like(mean.mu)

    def deviance(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * (y - mean.mu) ** 2

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        return np.log(m) / 2

    def log_likelihood(self, totals: Totals, deviance: float) -> float:
        return totals.constant - totals.rows / 2 * (log(2 * pi * deviance / totals.rows) + 1)

    def valid_range(self, link: Link) -> Range:
        return link.real


class Gamma(Univariate):
    name = "gamma"
    default_link = "inverse"
    reaches_boundary = False
    requirement = "above zero"

    def accepts(self, y: Floats) -> Mask:
        return y > 0

    def working_weight(self, mean: Mean, m: Floats) -> Floats:
        return m * mean.rise * mean.rise

    def score(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * mean.rise * (y - mean.mu) / mean.mu

    def variance_slope(self, mean: Mean) -> Floats:
        return 2 * mean.rise

    def deviance(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        excess: Floats = np.log(y / mean.mu)
        return 2 * m * (np.expm1(excess) - excess)

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        return -m * np.log(y)

    def log_likelihood(self, totals: Totals, deviance: float) -> float:
        shape = totals.weight / deviance
        per_weight = shape * log(shape) - shape - float(special.gammaln(shape)) - 0.5
        return totals.constant + totals.weight * per_weight

    def dispersion_sums(self, m: Floats, dispersion: float) -> Floats:
        weights, counts = np.unique(m, return_counts=True)
        return _gamma_dispersion_terms(weights / dispersion) @ counts.astype(np.float64)


def _gamma_dispersion_terms(nu: Floats) -> Floats:
    """2ν(log ν − ψ), 2ν²(ψ′ − 1/ν) and −2ν³(ψ″ + 1/ν²), for the shape ν."""
    # The differences cancel as ν grows. From 50 on, the asymptotic series are exact to rounding.
    small = np.minimum(nu, 50)
    x = 1 / np.maximum(nu, 50)
    direct = [
        2 * small * (np.log(small) - special.digamma(small)),
        2 * small**2 * (special.zeta(2, small) - 1 / small),
        2 * small**3 * (2 * special.zeta(3, small) - 1 / small**2),
    ]
    series = [
        1 + x / 6 - x**3 / 60 + x**5 / 126 - x**7 / 120,
        1 + x / 3 - x**3 / 15 + x**5 / 21 - x**7 / 15,
        2 + x - x**3 / 3 + x**5 / 3 - 3 * x**7 / 5,
    ]
    return np.where(nu < 50, direct, series)


class InverseGaussian(Univariate):
    name = "inverse_gaussian"
    default_link = "inverse_square"
    requirement = "above zero"

    def accepts(self, y: Floats) -> Mask:
        return y > 0

    def working_weight(self, mean: Mean, m: Floats) -> Floats:
        return m * mean.rise * mean.rise / mean.mu

    def score(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * mean.rise * (y - mean.mu) / mean.mu**2

    def variance_slope(self, mean: Mean) -> Floats:
        return 3 * mean.rise

    def deviance(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * ((y - mean.mu) / mean.mu) ** 2 / y

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        return -1.5 * m * np.log(y)

    def log_likelihood(self, totals: Totals, deviance: float) -> float:
        return totals.constant - totals.weight / 2 * (log(2 * pi * deviance / totals.weight) + 1)
