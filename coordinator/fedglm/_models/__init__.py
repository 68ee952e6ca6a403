"""One unit for each kind of model: its options, how it is solved, what is said of its fit, and how it predicts."""

from importlib import import_module

from fedglm._models.base import ModelUnit
from fedglm._options.declared import Options
from fedglm_common.model.model import Model, kind_of


def unit_of(model: Options | Model) -> ModelUnit:
    """The `UNIT` of the module that is named as its kind. This is the one place where a unit is chosen."""
    kind = model.kind if isinstance(model, Model) else kind_of(model.family, is_mixed=model.is_mixed)
    unit: ModelUnit = import_module(f"{__name__}.{kind}").UNIT
    return unit
