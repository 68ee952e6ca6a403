"""The options of a fit, checked before any site is contacted."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from fedglm import _defaults
from fedglm._option_values import choice, count, names, positive
from fedglm._solver.dispersion import Estimator, Rule
from fedglm._solver.likelihood import jeffreys_weight
from fedglm_common import limits
from fedglm_common.errors import OptionError, nearest
from fedglm_common.glm.adjustments import ADJUSTMENTS
from fedglm_common.glm.families import CATEGORICAL, FAMILIES
from fedglm_common.glm.links import LINKS
from fedglm_common.model.expressions import number_label

_METHODS = (*ADJUSTMENTS, "correction")


@dataclass(frozen=True)
class Shrinkage:
    #: λ, or the rule that chooses it.
    penalty: float | str
    l1_ratio: float
    #: The path, falling, if the analyst gave it.
    penalties: tuple[float, ...]
    #: Zero without cross-validation.
    folds: int
    adaptive: bool
    #: Terms that are not penalised.
    keep: tuple[str, ...]


@dataclass(frozen=True)
class Options:
    family: str
    link: str
    method: str
    power: float | None
    dispersion: Rule
    solver: str
    passes: str
    ring: str
    weights: str | None
    complete: tuple[str, ...]
    levels: Mapping[str, Sequence[str]]
    tolerance: float
    max_iterations: int
    chunk_rows: int
    timeout: float
    patience: float
    intervals: str
    covariance: str
    confidence: float
    slopes: str
    #: For the negative binomial: `score` to estimate its φ, or the value.
    overdispersion: Literal["score"] | float | None
    shrinkage: Shrinkage | None = None
    subsample: bool = False

    @property
    def jeffreys_weight(self) -> float | None:
        return jeffreys_weight(self.method, self.power, self.family, self.link)

    def require_likelihood(self, what: str, otherwise: str) -> None:
        if self.jeffreys_weight is None:
            link = f" with the {self.link} link" if self.method in ("mean", "mixed") else ""
            jeffreys = "`jeffreys` or " * ("jeffreys" in FAMILIES[self.family].methods)
            raise OptionError(
                f"{what} need a likelihood, and the method `{self.method}`{link} maximises none. Use the method "
                f"{jeffreys}`ml`, or {otherwise}."
            )

    def require_criteria(self, what: str) -> None:
        if self.dispersion != 1 and not FAMILIES[self.family].has_dispersion:
            raise OptionError(f"{what} needs a likelihood, and a {self.family} model with a dispersion has none.")

    @property
    def estimator(self) -> Estimator:
        adjustment = "mean" if self.method == "correction" else self.method
        return Estimator(adjustment, self.power or 1.0, self.dispersion)


@dataclass(frozen=True)
class Extras:
    """What is computed after a fit."""

    checks: bool = False
    table_one: bool = False
    margins: bool = False
    by_site: bool = False


def check_extras(
    options: Options, checks: bool, table_one: bool, margins: bool, by_site: bool, *, reported: bool
) -> Extras:
    binomial = options.family == "binomial"
    if checks and not binomial:
        raise OptionError("`checks` are of predicted risks, and so for the binomial family only.")
    if margins and options.family in CATEGORICAL:
        raise OptionError(f"There are no `margins` for the {options.family} family. Use `predict` on chosen rows.")
    if by_site and options.shrinkage:
        raise OptionError("`by_site` compares by standard errors, which a penalised fit lacks. Leave out one of them.")
    return Extras(checks or (reported and binomial), table_one or reported, margins, by_site)


def check_options(
    *,
    family: object = None,
    link: object = None,
    method: object = _defaults.METHOD,
    power: object = None,
    dispersion: object = "auto",
    solver: object = "scoring",
    passes: object = "auto",
    ring: object = "auto",
    weights: object = None,
    complete: object = None,
    levels: object = None,
    tolerance: object = _defaults.TOLERANCE,
    max_iterations: object = _defaults.MAX_ITERATIONS,
    chunk_rows: object = None,
    timeout: object = _defaults.TIMEOUT,
    patience: object = _defaults.PATIENCE,
    intervals: object = "wald",
    covariance: object = "model",
    confidence: object = _defaults.CONFIDENCE,
    slopes: object = None,
    **unknown: object,
) -> Options:
    if "offset" in unknown:
        raise OptionError("An offset goes in the formula, as in `+ offset(log(time))`.")
    if glmnets := unknown.keys() & {"alpha", "lambda", "lambda_"}:
        raise OptionError(
            f"There is no option `{min(glmnets)}`. glmnet's lambda is `penalty`, and its alpha `l1_ratio`."
        )
    for name in unknown:
        known = [*Options.__dataclass_fields__, *Extras.__dataclass_fields__, *Shrinkage.__dataclass_fields__]
        hint = " It is for `fit` alone." if name in known else nearest(name, known)
        raise OptionError(f"There is no option `{name}`.{hint}")
    if isinstance(family, str) and family.removeprefix("quasi").lstrip("_-") in FAMILIES and family not in FAMILIES:
        raise OptionError(f"For `{family}`, give the family without `quasi`, and the dispersion `pearson`.")
    family = choice("family", family, FAMILIES)
    method = choice("method", method, _METHODS)
    link = choice("link", FAMILIES[family].default_link if link is None else link, LINKS)
    for option, value, allowed in (
        ("method", method, FAMILIES[family].methods),
        ("link", link, FAMILIES[family].links),
    ):
        if value not in allowed:
            raise OptionError(f"The {family} family has no {option} `{value}`. Use {', '.join(allowed)}.")
    scale, overdispersion = _dispersions(dispersion, family, method)
    solver = choice("solver", solver, ("scoring", "repeated_ml"))
    if solver == "repeated_ml" and (family, method) != ("binomial", "jeffreys"):
        raise OptionError("The solver `repeated_ml` needs the family `binomial` and the method `jeffreys`.")
    if power is not None:
        power = positive("power", power)
        if method != "jeffreys" and power != 0.5:
            raise OptionError(f"`power` is that of the Jeffreys prior. Use the method `jeffreys`, not `{method}`.")
    if weights is not None and not isinstance(weights, str):
        raise OptionError("`weights` must be the name of a column that every site has.")
    if not positive("confidence", confidence) < 1:
        raise OptionError(f"`confidence` must be between 0 and 1, as in 0.95, not {confidence!r}.")
    options = Options(
        family,
        link,
        method,
        (power or 0.5) if method == "jeffreys" else None,
        scale,
        solver,
        choice("passes", passes, ("auto", "one", "two")),
        choice("ring", ring, ("auto", "qr", "masked")),
        weights,
        names("complete", complete),
        _levels(levels),
        positive("tolerance", tolerance),
        count("max_iterations", max_iterations),
        0 if chunk_rows is None else count("chunk_rows", chunk_rows),
        *waits(timeout, patience),
        choice("intervals", intervals, ("wald", "profile")),
        choice("covariance", covariance, ("model", "hc0", "hc1", "hc3", "cluster")),
        positive("confidence", confidence),
        _slopes(slopes, family),
        overdispersion,
    )
    if options.covariance == "hc3" and family in CATEGORICAL:
        raise OptionError(f"`hc3` needs one leverage a row, and the {family} family has none. Use `hc0` or `hc1`.")
    if options.intervals == "profile":
        options.require_likelihood("Profile intervals", "Wald intervals")
        if options.covariance != "model":
            raise OptionError("Profile intervals trust the likelihood, and robust errors do not. Choose one.")
    return options


def waits(timeout: object, patience: object) -> tuple[float, float]:
    """Both in seconds. The patience may be zero."""
    return min(positive("timeout", timeout), 1e7), 0.0 if patience == 0 else positive("patience", patience)


def _slopes(value: object, family: str) -> str:
    if value is not None and not (family in CATEGORICAL and CATEGORICAL[family].ordinal):
        raise OptionError(f"`slopes` is for the adjacent_category family, not for {family}. Leave it out.")
    return choice("slopes", "common" if value is None else value, ("common", "separate"))


def _dispersions(value: object, family: str, method: str) -> tuple[Rule, Literal["score"] | float | None]:
    """The rules for the factor of the variance, and for the negative binomial's φ."""
    if FAMILIES[family].has_overdispersion and value in (0, "0"):
        raise OptionError(f"With a dispersion of zero, the {family} family is `poisson`. Use that.")
    rule = _dispersion(value, family, method)
    if family in CATEGORICAL and rule != 1:
        raise OptionError(f"The {family} family has no dispersion. Leave that out, or use `--covariance hc1`.")
    if not FAMILIES[family].has_overdispersion:
        return rule, None
    if isinstance(rule, str) or rule > limits.OVERDISPERSION:
        raise OptionError(
            f"The {family} dispersion is φ in μ + φμ². Leave it out to estimate it, or give a number up to a million."
        )
    return 1.0, "score" if value in ("auto", "score") else rule


def _dispersion(value: object, family: str, method: str) -> Rule:
    if value == "pearson":
        return "pearson"
    if value in ("auto", "score"):
        if not FAMILIES[family].has_dispersion:
            return 1.0
        return "pearson" if (value, method) == ("auto", "ml") else "score"
    try:
        return positive("dispersion", float(value) if isinstance(value, str) else value)
    except (ValueError, OptionError):
        raise OptionError(f"`dispersion` must be auto, pearson, score or a number above zero, not {value!r}.") from None


def _levels(value: object) -> dict[str, list[str]]:
    shape = "`levels` must map each column to a list of its levels, the reference first"
    if not isinstance(value, Mapping | None):
        raise OptionError(f"{shape}.")
    orders = {}
    for column, given in (value or {}).items():
        if isinstance(given, str | set) or not isinstance(given, Iterable):
            raise OptionError(f"{shape}; that of `{column}` is not a list.")
        order = [number_label(float(v)) if isinstance(v, Real) and not isinstance(v, bool) else str(v) for v in given]
        if not order or len(set(order)) < len(order):
            raise OptionError(f"{shape}; that of `{column}` is empty or repeats a level.")
        orders[str(column)] = order
    return orders
