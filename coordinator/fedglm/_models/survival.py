"""Models that have risk sets: Cox regression, and conditional logistic regression for matched sets.

The partial likelihood is canonical, so mean bias reduction is Firth's penalty, which is Jeffreys' at the power ½.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fedglm._models.base import ModelUnit
from fedglm._models.predictors import LinearPredictors, Prediction
from fedglm._options.declared import Options
from fedglm._solver.columns import Columns, RiskSetColumns
from fedglm._solver.problem import Ask
from fedglm_common.arrays import Floats
from fedglm_common.errors import OptionError
from fedglm_common.glm.families import FAMILIES, Feature
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary


def _check_baseline(options: Options) -> None:
    if options.baseline == "common" and not FAMILIES[options.family].has(Feature.TIMES):
        raise OptionError("Matched sets lie within sites, and have no baseline. Leave out `baseline`.")
    if options.baseline == "common" and options.time_grid is None:
        raise OptionError("A common baseline needs `time_grid`, a width in the units of the time, such as 30 for days.")
    if options.baseline == "site" and options.time_grid is not None:
        raise OptionError("`time_grid` is for `--baseline common`. A baseline for each site uses the exact times.")


def _with_ties(options: Options) -> Options:
    choices = FAMILIES[options.family].ties
    ties = options.ties or choices[0]
    if ties not in choices:
        raise OptionError(f"The {options.family} family has no ties `{ties}`. Use {', '.join(choices)}.")
    if ties == "exact" and (options.weights or options.covariance != "model"):
        raise OptionError(
            "The exact likelihood of matched sets has no weights and no robust errors. Use `--ties efron`, which is "
            "the same where each set has one case."
        )
    return replace(options, ties=ties)


class Survival(ModelUnit):
    infinite_cause = "the likelihood is monotone, as when a group has no events, or has them all"
    finite_method = "firth"
    aliased_cause = "they are constant within each site and stratum, or earlier columns determine them"

    def with_dispersion(self, options: Options) -> Options:
        if options.dispersion not in ("auto", "score", 1):
            raise OptionError(
                f"The {options.family} family has no dispersion. Leave that out, or use `--covariance hc0`."
            )
        return replace(options, dispersion=1.0)

    def settled(self, options: Options) -> Options:
        _check_baseline(options)
        if options.subsample:
            raise OptionError("A subsample would break up the risk sets. Leave out `subsample`.")
        if options.covariance in ("hc1", "hc3"):
            raise OptionError(f"The {options.family} family has no `{options.covariance}`. Use `hc0`, as R does.")
        method = "jeffreys" if options.method == "mean" else options.method
        return _with_ties(replace(options, method=method))

    def columns(self, ask: Ask, design: Design, survey: Summary) -> Columns:
        return RiskSetColumns(design, survey, ask)

    def fraction_warning(self, options: Options, design: Design) -> str:
        if options.covariance != "model" or options.shrinkage:
            return ""
        return (
            "Some weights are not whole numbers, and the standard errors take them for frequencies. For sampling or "
            "propensity weights use `--covariance hc0`, as R's coxph then does."
        )

    def prediction(self, predictors: LinearPredictors, scale: str) -> Prediction:
        if scale == "link":
            return Prediction("linear predictors", (), predictors)
        what = "relative hazards" if predictors.design.model.has(Feature.TIMES) else "relative odds"
        return Prediction(what, (), partial(_ratios, predictors))


def _ratios(predictors: LinearPredictors, x: Floats, offset: Floats) -> Floats:
    eta, error, low, high = predictors(x, offset)
    return np.array([np.exp(eta), np.exp(eta) * error, np.exp(low), np.exp(high)])


UNIT = Survival()
