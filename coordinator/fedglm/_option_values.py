"""Checks of single values, whose errors name the option."""

import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real

from fedglm_common.errors import OptionError, nearest

_ALIASES = {"mbr": "mean", "mjpl": "jeffreys", "firth": "jeffreys", "1/mu^2": "inverse_square"}


def choice(option: str, value: object, choices: Collection[str]) -> str:
    word = str(value).lower().replace(".", "_").replace("-", "_")
    if (word := _ALIASES.get(word, word)) in choices:
        return word
    problem = f"The {option} is missing." if value is None else f"`{value}` is no choice of {option}."
    raise OptionError(f"{problem}{nearest(word, choices)} The choices are {', '.join(choices)}.")


def positive(option: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise OptionError(f"`{option}` must be a number above zero, not {value!r}.")
    return float(value)


def count(option: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise OptionError(f"`{option}` must be a whole number from 1 up, not {value!r}.")
    return min(int(value), 2**31)


def names(option: str, value: object) -> tuple[str, ...]:
    """One name, or a list of them."""
    given = () if value is None else value
    each = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) for name in each):
        raise OptionError(f"`{option}` must be a list of names.")
    return tuple(sorted(set(map(str, each))))
