"""Differences of the linear predictor between two imagined rows."""

from collections.abc import Mapping
from functools import cached_property
from math import prod

import numpy as np

from fedglm._results.coefficients import arrays_of, reference_of
from fedglm._results.fit import FitRecord
from fedglm._results.reference import Row
from fedglm._solver.columns import Columns
from fedglm_common.arrays import Floats, Ints
from fedglm_common.model.analysis import Variable
from fedglm_common.ring.triangle import column_norms

#: By variable label, a number or a level. Any other number is zero, and any other factor at its reference.
Setting = Mapping[str, float | str]
_SHOWN = ("estimate", "std.error", "conf.low", "conf.high", "p.value")
_ROUNDING = 1e-6


class Contrasts:
    """For a model with one linear predictor."""

    def __init__(self, result: FitRecord, columns: Columns, fitted: Ints) -> None:
        """`fitted` are the coefficients that are not aliased."""
        design, survey = columns.design, columns.survey
        self._fitted = np.isin(np.arange(design.size), fitted)
        self._seen = columns.triangle[:, design.sources]
        self.result = result
        self.design = design
        self._magnitudes = survey.sums["magnitude"]
        self._triangle = survey.triangle
        #: By label, the column of each number that is a term by itself.
        self.columns = {
            parts[0][0].label: j
            for j, parts in enumerate(design.column_parts)
            if len(parts) == 1 and parts[0][1] is None
        }

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return arrays_of(self.result)

    def mean_product(self, first: int, second: int = -2) -> float:
        """Of two columns over the rows. The survey's last column but one is all ones."""
        with np.errstate(all="ignore"):
            return float(self._triangle[:, first] @ self._triangle[:, second] / self.result.n)

    def values_of(self, variable: Variable) -> dict[str, float | str]:
        """By level, if it has levels or is 0 or 1 in every row."""
        if variable.label in self.design.levels:
            return {level: level for level in self.design.levels[variable.label]}
        if (j := self.columns.get(variable.label)) is None:
            return {}
        sums = [self.mean_product(j), self.mean_product(j, j), self._magnitudes[j] / self.result.n]
        return {"0": 0.0, "1": 1.0} if np.allclose(sums, sums[0], rtol=1e-9, atol=0) else {}

    def _row(self, setting: Setting) -> Floats:
        def value(variable: Variable, level: str | None) -> float:
            if level is None:
                return float(setting.get(variable.label, 0.0))
            return float(setting.get(variable.label, self.design.levels[variable.label][0]) == level)

        return np.array([prod(value(*part) for part in parts) for parts in self.design.column_parts], dtype=np.float64)

    def _is_estimable(self, weights: Floats) -> bool:
        """An aliased column is a combination of the others, and its weight must be that combination of theirs."""
        if self._fitted.all():
            return True
        terms = weights[self._fitted, None] * self._combinations
        gaps = np.abs(terms.sum(axis=0) - weights[~self._fitted])
        return bool((gaps <= _ROUNDING * (np.abs(terms).sum(axis=0) + np.abs(weights).max())).all())

    @cached_property
    def _combinations(self) -> Floats:
        """By fitted column and aliased column."""
        x = self._seen
        sizes = column_norms(x[:, self._fitted])
        return np.asarray(np.linalg.lstsq(x[:, self._fitted] / sizes, x[:, ~self._fitted])[0] / sizes[:, None])

    def between(self, setting: Setting, base: Setting) -> Row:
        """Blank if the rows cannot tell it, as when a subgroup has nobody exposed, or an estimate is infinite."""
        weights = (self._row(setting) - self._row(base))[self.design.sources]
        if not self._is_estimable(weights):
            return dict.fromkeys(_SHOWN)
        used = (weights != 0) & self._fitted
        beta, covariance = self._arrays
        variance = weights[used] @ covariance[np.ix_(used, used)] @ weights[used]
        row = reference_of(self.result).row(float(weights[used] @ beta[used]), float(variance))
        return {key: row[key] for key in _SHOWN}
