"""Generalized linear models across sites: the pooled answer, with no row leaving a site."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from fedglm_common.errors import FedGLMError, FedGLMWarning

if _TYPE_CHECKING:
    from fedglm._api import describe, fit, path
    from fedglm._result import PathResult, Result

__all__ = ["FedGLMError", "FedGLMWarning", "PathResult", "Result", "describe", "fit", "path"]

# Loaded on first use, so that the command line starts without NumPy.
_LAZY = {"describe": "_api", "fit": "_api", "path": "_api", "Result": "_result", "PathResult": "_result"}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'fedglm' has no attribute {name!r}")
    return getattr(_import_module(f"fedglm.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
