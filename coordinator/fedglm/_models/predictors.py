"""A fitted model's linear predictors on new rows, from which each kind of model makes its predictions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_common.model.design import Design


class Prediction(NamedTuple):
    #: What is predicted, in the plural.
    what: str
    #: The class of each value that a row gets, or nothing if it gets one.
    classes: tuple[str, ...]
    #: Takes X and the offset. Gives the value, its error and its interval's ends; by class; and by row.
    compute: Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class LinearPredictors:
    design: Design
    beta: Floats
    covariance: Floats
    #: Which of the design's coefficients these are.
    known: Mask
    #: The half-width of an interval, in standard errors.
    quantile: float

    def __call__(self, x: Floats, offset: Floats) -> Floats:
        incidence = self.design.incidence[:, self.known]
        values = (incidence * self.beta) @ x.T + self.design.sign * offset
        return self.with_intervals(values, (x * held for held in incidence))

    def with_intervals(self, values: Floats, gradients: Iterable[Floats]) -> Floats:
        """By the delta method. Each gradient has a row for each row of the data."""
        variances = np.array([(gradient @ self.covariance * gradient).sum(axis=1) for gradient in gradients])
        errors = np.sqrt(np.maximum(variances, 0))
        return np.array([values, errors, values - self.quantile * errors, values + self.quantile * errors])
