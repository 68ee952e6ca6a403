"""Generalized linear models across sites: the pooled answer, with no row leaving a site."""

from importlib import import_module as _import_module

# Each name is loaded on first use, so that the command line starts without NumPy. Editors read `__init__.pyi`.
_MODULES = {
    "Coefficient": "fedglm._results.fit",
    "Description": "fedglm._api.results",
    "FedGLMError": "fedglm_common.errors",
    "FedGLMWarning": "fedglm_common.errors",
    "PathResult": "fedglm._api.results",
    "Result": "fedglm._api.results",
    "SealedJob": "fedglm._api.jobs",
    "StudyResult": "fedglm._api.results",
    "Table": "fedglm._results.table",
    "add1": "fedglm._api.functions",
    "anova": "fedglm._api.functions",
    "describe": "fedglm._api.functions",
    "drop1": "fedglm._api.functions",
    "fit": "fedglm._api.functions",
    "jobs": "fedglm._api.jobs",
    "load": "fedglm._api.results",
    "path": "fedglm._api.functions",
    "step": "fedglm._api.functions",
    "study": "fedglm._api.functions",
    "summarise": "fedglm._api.functions",
    "survival": "fedglm._api.functions",
    "validate": "fedglm._api.functions",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'fedglm' has no attribute {name!r}")
    return getattr(_import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return __all__
