"""Generalized linear models across sites: the pooled answer, with no row leaving a site."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fedglm_common.errors import FedGLMError, FedGLMWarning

if _TYPE_CHECKING:
    from fedglm._api import add1, anova, describe, drop1, fit, path, step
    from fedglm._description import Description
    from fedglm._result import Coefficient, PathResult, Result
    from fedglm._stored import load
    from fedglm._table import Table

__all__ = [
    "Coefficient",
    "Description",
    "FedGLMError",
    "FedGLMWarning",
    "PathResult",
    "Result",
    "Table",
    "add1",
    "anova",
    "describe",
    "drop1",
    "fit",
    "load",
    "path",
    "step",
]

# Loaded on first use, so that the command line starts without NumPy.
_LAZY = {
    **dict.fromkeys(("add1", "anova", "describe", "drop1", "fit", "path", "step"), "_api"),
    **dict.fromkeys(("Coefficient", "PathResult", "Result"), "_result"),
    **{"Description": "_description", "Table": "_table", "load": "_stored"},
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'fedglm' has no attribute {name!r}")
    return getattr(_import_module(f"fedglm.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
