"""A function's keywords: checked against their declarations, and shown as its signature."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from fedglm._options.declared import OPTIONS
from fedglm._options.forms import SWITCH
from fedglm._options.option import Option
from fedglm_common.errors import OptionError, listed, nearest

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


@dataclass(frozen=True)
class Keywords:
    #: Every option of the command, checked; and the others, as they are when not set.
    values: Mapping[str, Any]
    #: The command's options, and those of them that the caller set.
    offered: frozenset[str]
    given: frozenset[str]
    #: Whether the formula has random effects.
    is_mixed: bool = False

    def group(self, kind: type[T]) -> T:
        """One of the dataclasses of `declared.py`."""
        names = [field.name for field in dataclasses.fields(kind)]  # type: ignore[arg-type]
        return kind(**{name: self.values[name] for name in names if name in OPTIONS})


def options_of(command: str) -> dict[str, Option]:
    return {name: option for name, option in OPTIONS.items() if command in option.commands}


def check_keywords(command: str, keywords: Mapping[str, object]) -> Keywords:
    """Each option by itself. No site has been contacted yet."""
    own = options_of(command)
    unknown = [name for name in keywords if name not in own and not _is_tolerated(name, command)]
    if unknown:
        raise _no_such_option(unknown)
    values = {}
    for name, option in OPTIONS.items():
        if name in own or _is_tolerated(name, command):
            values[name] = option.check(name, keywords.get(name, option.default))
        else:
            values[name] = option.unset
    given = {name for name, value in keywords.items() if _is_set(OPTIONS[name], value)}
    return Keywords(values, frozenset(own), frozenset(given))


def _is_set(option: Option, value: object) -> bool:
    return bool(value) if option.form is SWITCH else value is not None


def _is_tolerated(name: str, command: str) -> bool:
    return name in OPTIONS and command in OPTIONS[name].tolerated_by


def _no_such_option(names: list[str]) -> OptionError:
    if "offset" in names:
        return OptionError("An offset goes in the formula, as in `+ offset(log(time))`.")
    of_glmnet = {"alpha", "lambda", "lambda_"}.intersection(names)
    name = min(of_glmnet) if of_glmnet else names[0]
    if of_glmnet:
        hint = " glmnet's lambda is `penalty`, and its alpha `l1_ratio`."
    elif name in OPTIONS:
        hint = f" It is for {listed(OPTIONS[name].commands)} alone."
    else:
        hint = nearest(name, OPTIONS)
    return OptionError(f"There is no option `{name}`.{hint}")


def with_keywords(function: F) -> F:
    """Show the options of the command of this name in place of the function's `**keywords`.

    Editors and type checkers read the same signature from `__init__.pyi`, which `make generate` writes.
    """
    signature = inspect.signature(function)
    parameters = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    for name, option in options_of(function.__name__).items():
        if name not in signature.parameters:
            annotation = option.form.keyword_type
            if option.default is None:
                annotation = annotation | None
            keyword = inspect.Parameter.KEYWORD_ONLY
            parameters.append(inspect.Parameter(name, keyword, default=option.default, annotation=annotation))
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return function
