"""The families, by name."""

from fedglm_common.glm.families.base import Family, Totals, Univariate
from fedglm_common.glm.families.categorical import AdjacentCategory, Categorical, Multinomial
from fedglm_common.glm.families.exponential import Binomial, Gamma, Gaussian, InverseGaussian, Poisson
from fedglm_common.glm.families.negative_binomial import NegativeBinomial

__all__ = ["CATEGORICAL", "FAMILIES", "UNIVARIATE", "Family", "Totals"]

UNIVARIATE: dict[str, Univariate] = {
    family.name: family
    for family in (Binomial(), Poisson(), Gaussian(), Gamma(), InverseGaussian(), NegativeBinomial())
}
CATEGORICAL: dict[str, Categorical] = {family.name: family for family in (Multinomial(), AdjacentCategory())}
FAMILIES: dict[str, Family] = {**UNIVARIATE, **CATEGORICAL}
