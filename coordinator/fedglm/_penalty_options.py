"""The options of a penalised fit."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

from fedglm import _defaults
from fedglm._option_values import count, names, positive
from fedglm._options import Options, Shrinkage
from fedglm_common import limits
from fedglm_common.errors import OptionError

_RULES = ("bic", "cv", "cv_1se")


def _penalty(value: object) -> float | str:
    try:
        number = float(value) if isinstance(value, str) else value
        return 0.0 if number == 0 and number is not False else positive("penalty", number)
    except (ValueError, OptionError):
        if (word := str(value).lower().replace("-", "_")) in _RULES:
            return word
    raise OptionError(f"`penalty` must be a number from zero up, or {', '.join(_RULES)}, not {value!r}.")


def _grid(value: object) -> tuple[float, ...]:
    given = [positive("penalties", each) for each in value] if isinstance(value, Iterable) else []
    if value is not None and not 0 < len(given) <= limits.PATH:
        raise OptionError(f"`penalties` must be a list of 1 to {limits.PATH:,} numbers.")
    return tuple(sorted(set(given), reverse=True))


def with_penalty(
    options: Options, penalty: object, l1_ratio: object, penalties: object, folds: object, adaptive: bool, keep: object
) -> Options:
    """A penalty of zero is none."""
    given = {"l1_ratio": l1_ratio, "penalties": penalties, "folds": folds, "adaptive": adaptive or None, "keep": keep}
    chosen = None if penalty is None else _penalty(penalty)
    needs = dict.fromkeys(given, ("a `penalty`", chosen is not None))
    needs["penalties"] = "the `penalty` bic, cv or cv_1se", chosen in _RULES
    needs["folds"] = "the `penalty` cv or cv_1se", chosen in _RULES[1:]
    for option, (what, met) in needs.items():
        if given[option] is not None and not met:
            raise OptionError(f"`{option}` needs {what}. Give that, or leave it out.")
    ratio = 1 if l1_ratio is None else l1_ratio
    if isinstance(ratio, bool) or not isinstance(ratio, Real) or not 0 <= float(ratio) <= 1:
        raise OptionError(f"`l1_ratio` must be from 0, for ridge, to 1, for the lasso, not {ratio!r}.")
    number = count("folds", _defaults.FOLDS if folds is None else folds)
    if not 2 <= number <= limits.FOLDS:
        raise OptionError(f"`folds` must be from 2 to {limits.FOLDS}, not {folds!r}.")
    if not chosen:
        return options
    _check_fit(options, chosen)
    number *= chosen in _RULES[1:]
    return replace(
        options,
        shrinkage=Shrinkage(chosen, float(ratio), _grid(penalties), number, bool(adaptive), names("keep", keep)),
    )


def _check_fit(options: Options, penalty: float | str) -> None:
    if options.method != "ml":
        raise OptionError(f"A `penalty` takes the place of bias reduction. Leave out the method `{options.method}`.")
    if options.subsample:
        raise OptionError("A penalised fit starts from zero, and has no use for `subsample`. Leave that out.")
    if (options.intervals, options.covariance) != ("wald", "model"):
        raise OptionError("A penalised fit has no standard errors. Leave out `intervals` and `covariance`.")
    if "score" in (options.overdispersion, options.dispersion):
        raise OptionError("A penalised fit does not solve for the dispersion. Give `dispersion` as a number.")
    if penalty == "bic":
        options.require_criteria("`--penalty bic`")
