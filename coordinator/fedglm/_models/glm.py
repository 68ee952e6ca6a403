"""The generalized linear model: one linear predictor, and a dispersion that is a factor of the variance."""

from dataclasses import replace
from functools import partial

import numpy as np

from fedglm._models.base import ModelUnit
from fedglm._models.null_model import one_row
from fedglm._models.predictors import LinearPredictors, Prediction
from fedglm._options.checks import no_dispersion
from fedglm._options.declared import Options
from fedglm._solver.dispersion import Estimator
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.scorer import Point
from fedglm_common.arrays import Floats
from fedglm_common.glm.families import FAMILIES
from fedglm_common.glm.links import LINKS


class Glm(ModelUnit):
    def with_dispersion(self, options: Options) -> Options:
        if options.dispersion == 0:
            raise no_dispersion(0)
        if options.dispersion not in ("auto", "score"):
            return options
        if not FAMILIES[options.family].has_dispersion:
            return replace(options, dispersion=1.0)
        as_in_r = options.dispersion == "auto" and options.method == "ml"
        return replace(options, dispersion="pearson" if as_in_r else "score")

    def null_rounds(self, ask: Ask, problem: Problem, estimator: Estimator, start: Point) -> Ask | None:
        return one_row(ask, problem, estimator, start)

    def prediction(self, predictors: LinearPredictors, scale: str) -> Prediction:
        if scale == "link":
            return Prediction("linear predictors", (), predictors)
        return Prediction("means", (), partial(_means, predictors))


def _means(predictors: LinearPredictors, x: Floats, offset: Floats) -> Floats:
    """An interval is made on the scale of the link and carried over, so that it stays in range."""
    model = predictors.design.model
    link = LINKS[model.link]
    low, high = FAMILIES[model.family].valid_range(link)
    eta, error, *ends = predictors(x, offset)
    mean = link.mean(eta)
    limits = np.sort(link.mean(np.clip(ends, low, high)).mu, axis=0)
    in_range = (low < eta) & (eta < high)
    return np.where(in_range, [mean.mu, np.abs(mean.d) * error, *limits], np.nan)


UNIT = Glm()
