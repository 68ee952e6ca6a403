"""The negative binomial family, with variance v = μ + φμ², at a given overdispersion φ.

Nothing here divides by φ, so at zero it is the Poisson family. `glm/overdispersion.py` has the score for φ.
"""

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.families.base import Feature
from fedglm_common.glm.families.exponential import Poisson
from fedglm_common.glm.links import Mean
from fedglm_common.glm.overdispersion import deviance, log_peak


class NegativeBinomial(Poisson):
    name = "negative_binomial"
    kind = "negative_binomial"
    features = Poisson.features | Feature.OVERDISPERSION
    fraction_advice = "For a rate, give the count, and the exposure as an offset."
    methods = ("ml", "mean", "median", "mixed")
    random_links = ()

    def __init__(self, overdispersion: float = 0.0) -> None:
        self._phi = overdispersion

    def at(self, overdispersion: float) -> "NegativeBinomial":
        return NegativeBinomial(overdispersion)

    def is_canonical(self, link: str) -> bool:
        return False

    def meaning(self, classes: tuple[str, ...], event: str | None) -> str:
        return "the variance is mean + dispersion * mean^2"

    def working_weight(self, mean: Mean, m: Floats) -> Floats:
        return super().working_weight(mean, m) / (1 + mean.mu * self._phi)

    def score(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return super().score(mean, y, m) / (1 + mean.mu * self._phi)

    def variance_slope(self, mean: Mean) -> Floats:
        return mean.rise * (2 - 1 / (1 + mean.mu * self._phi))

    def deviance(self, mean: Mean, y: Floats, m: Floats) -> Floats:
        return m * deviance(y, mean.mu, self._phi)

    def constant(self, y: Floats, m: Floats, trials: Floats) -> Floats:
        return np.asarray(m * log_peak(y, self._phi))
