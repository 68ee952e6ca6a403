"""What the options mean for the solver: the equations to solve, and the likelihood that those maximise, if any."""

from dataclasses import replace

from fedglm._options.declared import Options
from fedglm._solver.dispersion import Estimator
from fedglm_common.errors import OptionError
from fedglm_common.glm.families import FAMILIES

DEFAULT_METHOD = "mean"
FIRTHS_POWER = 0.5


def estimator_of(options: Options) -> Estimator:
    adjustment = {"correction": "mean", "reml": "ml"}.get(options.method, options.method)
    return Estimator(adjustment, options.power or 1.0, options.dispersion)


def jeffreys_weight(options: Options) -> float | None:
    """The a in ℓ + a log|X'WX|, or None if the method maximises nothing.

    Under a canonical link, mean bias reduction is Jeffreys'.
    """
    if options.method in ("mean", "mixed"):
        return FIRTHS_POWER if FAMILIES[options.family].is_canonical(options.link) else None
    return {"ml": 0.0, "jeffreys": options.power}.get(options.method)


def require_likelihood(options: Options, what: str, otherwise: str) -> None:
    if jeffreys_weight(options) is not None:
        return
    none = "none of the coefficients" if options.method == "reml" else "none"
    link = f" with the {options.link} link" if options.method in ("mean", "mixed") else ""
    has_jeffreys = "jeffreys" in FAMILIES[options.family].methods and options.method != "reml"
    methods = "`jeffreys` or `ml`" if has_jeffreys else "`ml`"
    raise OptionError(
        f"{what} need a likelihood, and the method `{options.method}`{link} maximises {none}. Use the method "
        f"{methods}, or {otherwise}."
    )


def require_criteria(options: Options, what: str) -> None:
    if options.dispersion != 1 and not FAMILIES[options.family].has_dispersion:
        raise OptionError(f"{what} needs a likelihood, and a {options.family} model with a dispersion has none.")


def with_drawn_rows(options: Options) -> Options:
    """The score for a dispersion counts rows, and so would not allow for the weights of those in a subsample."""
    return replace(options, dispersion="pearson") if isinstance(options.dispersion, str) else options
