"""One unit for each kind of model: its options, how it is solved, what is said of its fit, and how it predicts."""

from importlib import import_module

from fedglm._models.base import ModelUnit
from fedglm._options.declared import Options
from fedglm._results.fit import FitRecord
from fedglm_common.glm.families import FAMILIES
from fedglm_common.model.model import Model


def unit_of(model: Options | FitRecord | Model) -> ModelUnit:
    """The `UNIT` of the module that the family names as its kind. This is the one place where a kind is chosen."""
    unit: ModelUnit = import_module(f"{__name__}.{FAMILIES[model.family].kind}").UNIT
    return unit
