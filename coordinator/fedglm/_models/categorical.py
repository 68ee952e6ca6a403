"""Models of a response with K classes, and so with K − 1 linear predictors. They have no dispersion."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from fedglm._models.base import ModelUnit
from fedglm._models.predictors import LinearPredictors, Prediction
from fedglm._options.declared import Options
from fedglm._solver.estimate import Estimate
from fedglm_common.arrays import Floats
from fedglm_common.errors import OptionError
from fedglm_common.glm.families import FAMILIES, OF_CLASSES, Feature
from fedglm_common.glm.links import LINKS
from fedglm_common.model.design import Design


class Categorical(ModelUnit):
    def with_dispersion(self, options: Options) -> Options:
        if options.dispersion not in ("auto", "score", 1):
            raise OptionError(
                f"The {options.family} family has no dispersion. Leave that out, or use `--covariance hc1`."
            )
        return replace(options, dispersion=1.0)

    def warnings(self, options: Options, estimate: Estimate) -> Iterator[str]:
        design = estimate.problem.design
        all_shared = design.size == design.width
        if len(design.classes) > 2 and all_shared and not design.model.intercept:
            yield (
                "Without an intercept, common slopes make all the logits equal. Keep the intercept, unless you mean "
                "that."
            )

    def penalty_warnings(self, design: Design) -> Iterator[str]:
        if len(design.classes) > 2 and not design.model.has(Feature.ORDER):
            yield (
                "The penalty is on each class's coefficients against the baseline, so the fit depends on which class "
                "that is. glmnet treats all classes alike, and differs."
            )

    def prediction(self, predictors: LinearPredictors, scale: str) -> Prediction:
        design = predictors.design
        if scale == "link":
            return Prediction("linear predictors", OF_CLASSES[design.model.family].owners(design.classes), predictors)
        return Prediction("probabilities", design.classes, partial(self.probabilities, predictors))

    def probabilities(self, predictors: LinearPredictors, x: Floats, offset: Floats) -> Floats:
        """An interval is made for the logit of each class against all the others, so that it stays in range."""
        model = predictors.design.model
        incidence = predictors.design.incidence[:, predictors.known]
        values, slopes = FAMILIES[model.family].means(LINKS[model.link], predictors(x, offset)[0])
        others = (1 - np.eye(len(values))) @ values
        # The slopes of the other classes keep their digits where this one's probability is near 1.
        of_others = np.einsum("kc,cjn->kjn", np.eye(len(values)) - 1, slopes)
        of_logits = np.where((values > others)[:, None], of_others, slopes) / (values * others)[:, None]
        gradients = (x * (each.T @ incidence) for each in of_logits)
        _, errors, *ends = predictors.with_intervals(np.log(values / others), gradients)
        return np.array([values, values * others * errors, *special.expit(ends)])


UNIT = Categorical()
