"""The families, by name. A new one is registered here, and nowhere else."""

from fedglm_common.glm.families.base import Family, Feature, Totals, Univariate
from fedglm_common.glm.families.categorical import AdjacentCategory, Categorical, Multinomial, OfClasses
from fedglm_common.glm.families.cumulative import Cumulative
from fedglm_common.glm.families.exponential import Binomial, Gamma, Gaussian, InverseGaussian, Poisson
from fedglm_common.glm.families.negative_binomial import NegativeBinomial
from fedglm_common.glm.families.survival import AalenJohansen, ConditionalLogistic, Cox, KaplanMeier

__all__ = ["CATEGORICAL", "FAMILIES", "FITTED", "OF_CLASSES", "UNIVARIATE", "Family", "Feature", "Totals"]

_ALL = (
    Binomial(),
    Poisson(),
    Gaussian(),
    Gamma(),
    InverseGaussian(),
    NegativeBinomial(),
    Multinomial(),
    AdjacentCategory(),
    Cumulative(),
    Cox(),
    ConditionalLogistic(),
    KaplanMeier(),
    AalenJohansen(),
)
FAMILIES: dict[str, Family] = {family.name: family for family in _ALL}
#: Those that the option `family` can name.
FITTED = [family.name for family in _ALL if not family.has(Feature.CURVES)]
#: The same, for the code of one kind of model, which needs the methods of its own families.
UNIVARIATE = {family.name: family for family in _ALL if isinstance(family, Univariate)}
OF_CLASSES = {family.name: family for family in _ALL if isinstance(family, OfClasses)}
CATEGORICAL = {family.name: family for family in _ALL if isinstance(family, Categorical)}
