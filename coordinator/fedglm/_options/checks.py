"""Checks of one option's value. Each takes the option's name and its value, and returns the value to use.

Those that need the tables of families, links and methods import them late, because these load NumPy.
"""

import math
import os
from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from fedglm._options.option import Check
from fedglm_common import limits
from fedglm_common.errors import OptionError, nearest

PENALTY_RULES = ("bic", "cv", "cv_1se")
_ALIASES = {"mbr": "mean", "mjpl": "jeffreys", "firth": "jeffreys", "1/mu^2": "inverse_square"}
_ALIASES |= {"coxph": "cox", "clogit": "conditional_logistic"}
_LONGEST_WAIT = 1e7


def as_given(name: str, value: object) -> object:
    return value


def switch(name: str, value: object) -> bool:
    return bool(value)


def unless_none(check: Check, otherwise: object = None) -> Check:
    """For an option whose default is None."""
    return lambda name, value: otherwise if value is None else check(name, value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    word = str(value).lower().replace(".", "_").replace("-", "_")
    word = _ALIASES.get(word, word)
    if word in choices:
        return word
    problem = f"The {name} is missing." if value is None else f"`{value}` is no choice of {name}."
    raise OptionError(f"{problem}{nearest(word, choices)} The choices are {', '.join(choices)}.")


def one_of(*choices: str) -> Check:
    return lambda name, value: choice(name, value, choices)


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise OptionError(f"`{name}` must be a number above zero, not {value!r}.")
    return float(value)


def count(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise OptionError(f"`{name}` must be a whole number from 1 up, not {value!r}.")
    return min(int(value), 2**31)


def probability(example: float) -> Check:
    def check(name: str, value: object) -> float:
        number = positive(name, value)
        if number >= 1:
            raise OptionError(f"`{name}` must be between 0 and 1, as in {example}, not {value!r}.")
        return number

    return check


def share(name: str, value: object) -> float:
    number = positive(name, value)
    if not limits.LEAST_SHARE <= number <= limits.MOST_SHARE:
        raise OptionError(f"`{name}` must be from {limits.LEAST_SHARE} to {limits.MOST_SHARE}, not {value!r}.")
    return number


def names(name: str, value: object) -> tuple[str, ...]:
    """One name, or a list of them."""
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    given = list(value) if is_list else [value]  # type: ignore[call-overload]
    if not all(isinstance(each, str) for each in given):
        raise OptionError(f"`{name}` must be a list of names.")
    return tuple(sorted(set(map(str, given))))


def conditions(name: str, value: object) -> tuple[str, ...]:
    """One, or a list of them in order."""
    given = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(each, str) for each in given):
        raise OptionError(f'`{name}` must be a condition in quotes, such as "age >= 18", or a list of them.')
    return tuple(map(str, given))


def _named_texts(name: str, value: object, example: str) -> dict[str, str]:
    given = {} if value is None else value
    if not isinstance(given, Mapping) or not all(
        isinstance(each, str) and each.strip() for pair in given.items() for each in pair
    ):
        raise OptionError(f"`{name}` must map each name to text in quotes, as in {example}.")
    return {key.strip(): text for key, text in given.items()}


def definitions(name: str, value: object) -> tuple[tuple[str, str], ...]:
    given = _named_texts(name, value, 'bmi = "weight / height^2"')
    if len(given) > limits.DEFINITIONS:
        raise OptionError(f"`{name}` takes at most {limits.DEFINITIONS} names. Define fewer.")
    if bad := [key for key in given if key == "." or "`" in key or not key.isprintable()]:
        raise OptionError(f"`{name}` cannot define {bad[0]!r}, since no formula could name it. Choose another name.")
    return tuple(given.items())


def labels(name: str, value: object) -> dict[str, str]:
    return _named_texts(name, value, 'age = "Age, years"')


def purpose(name: str, value: object) -> str:
    if not isinstance(value, str) or len(value) > limits.PURPOSE_CHARACTERS:
        raise OptionError(f"`{name}` must be text of at most {limits.PURPOSE_CHARACTERS:,} characters.")
    check_text(name, value)
    return value


def check_text(name: str, text: str) -> None:
    """For what is sent to others."""
    try:
        text.encode()
    except UnicodeEncodeError:
        raise OptionError(f"`{name}` has a character that is not UTF-8. Type it again, in a UTF-8 terminal.") from None


def column(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise OptionError(f"`{name}` must be the name of a column that every site has.")
    return value


def path_of(what: str) -> Check:
    def check(name: str, value: object) -> object:
        if not isinstance(value, str | os.PathLike):
            raise OptionError(f"`{name}` must be the path of {what}.")
        return value

    return check


def positive_numbers(name: str, value: object) -> tuple[float, ...]:
    numbers = [positive(name, each) for each in value] if isinstance(value, Iterable) else []
    if not 0 < len(numbers) <= limits.PATH:
        raise OptionError(f"`{name}` must be a list of 1 to {limits.PATH:,} numbers.")
    return tuple(numbers)


def falling_numbers(name: str, value: object) -> tuple[float, ...]:
    return tuple(sorted(set(positive_numbers(name, value)), reverse=True))


def seconds(name: str, value: object) -> float:
    return min(positive(name, value), _LONGEST_WAIT)


def seconds_or_zero(name: str, value: object) -> float:
    return 0.0 if value == 0 else positive(name, value)


def family(name: str, value: object) -> str:
    from fedglm_common.glm.families import FAMILIES, FITTED

    if isinstance(value, str) and value not in FAMILIES and value.removeprefix("quasi").lstrip("_-") in FAMILIES:
        raise OptionError(f"For `{value}`, give the family without `quasi`, and the dispersion `pearson`.")
    return choice(name, value, FITTED)


def link(name: str, value: object) -> str:
    from fedglm_common.glm.links import LINKS

    return choice(name, value, LINKS)


def method(name: str, value: object) -> str:
    from fedglm_common.glm.adjustments import METHODS

    return choice(name, value, (*METHODS, "reml"))


def quadrature(name: str, value: object) -> int:
    points = count(name, value)
    if points > limits.QUADRATURE:
        raise OptionError(f"`{name}` takes at most {limits.QUADRATURE} points. 25 are nearly always enough.")
    return points


def _from_zero(name: str, value: Any) -> float | None:
    """A number from zero up, which the command line gives as text. None for anything else."""
    try:
        number = float(value) if isinstance(value, str) else value
        return 0.0 if number == 0 and number is not False else positive(name, number)
    except (ValueError, OptionError):
        return None


def no_dispersion(value: object) -> OptionError:
    return OptionError(f"`dispersion` must be auto, pearson, score or a number above zero, not {value!r}.")


def dispersion(name: str, value: object) -> str | float:
    """Zero passes, since what is wrong with that depends on the family."""
    if isinstance(value, str) and value in ("auto", "pearson", "score"):
        return value
    number = _from_zero(name, value)
    if number is None:
        raise no_dispersion(value)
    return number


def penalty(name: str, value: object) -> str | float:
    number = _from_zero(name, value)
    if number is not None:
        return number
    rule = str(value).lower().replace("-", "_")
    if rule not in PENALTY_RULES:
        raise OptionError(f"`{name}` must be a number from zero up, or {', '.join(PENALTY_RULES)}, not {value!r}.")
    return rule


def l1_ratio(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"`{name}` must be from 0, for ridge, to 1, for the lasso, not {value!r}.")
    return float(value)


def folds(name: str, value: object) -> int:
    number = count(name, value)
    if not 2 <= number <= limits.FOLDS:
        raise OptionError(f"`{name}` must be from 2 to {limits.FOLDS}, not {value!r}.")
    return number


def levels(name: str, value: object) -> dict[str, list[str]]:
    shape = f"`{name}` must map each column to a list of its levels, the reference first"
    if not isinstance(value, Mapping | None):
        raise OptionError(f"{shape}.")
    orders = {}
    for column_name, given in (value or {}).items():
        if isinstance(given, str | set) or not isinstance(given, Iterable):
            raise OptionError(f"{shape}; that of `{column_name}` is not a list.")
        order = list(map(_level_label, given))
        if not order or len(set(order)) < len(order):
            raise OptionError(f"{shape}; that of `{column_name}` is empty or repeats a level.")
        orders[str(column_name)] = order
    return orders


def _level_label(level: object) -> str:
    from fedglm_common.expressions.tree import number_label

    if isinstance(level, Real) and not isinstance(level, bool):
        return number_label(float(level))
    return str(level)
