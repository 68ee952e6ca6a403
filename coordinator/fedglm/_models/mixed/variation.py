"""How much the groups of a mixed model differ: deviations with their intervals, what follows from them, and tests."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations, pairwise
from math import exp, expm1, hypot, pi, sqrt
from typing import Any

import numpy as np
from scipy import special

from fedglm._results.coefficients import ratio_name
from fedglm._results.fit import FitRecord
from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.likelihood.profile import End
from fedglm._solver.mixed.fit import NESTED_TOLERANCE, MixedEstimate
from fedglm._solver.mixed.profile import deviation_end, with_fewer_effects
from fedglm._solver.problem import Ask
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.glm.families.base import INTERCEPT

#: By link, the variance of a binomial row's latent error.
_LATENT = {"logit": pi**2 / 3, "probit": 1.0, "cloglog": pi**2 / 6}
#: The median of the absolute difference between two standard normal values.
_MEDIAN_GAP = sqrt(2) * float(special.ndtri(0.75))
#: With fewer groups a variance is hardly known; and with fewer than the second, Wald intervals are too narrow.
_TOO_FEW = 5
_FEW = 10
#: exp() of more would overflow.
_LARGEST = 700

_Row = dict[str, Any]


def _row(quantity: str, of: str, estimate: float | None, low: float | None = None, high: float | None = None) -> _Row:
    return {"quantity": quantity, "term": of, "estimate": estimate, "conf.low": low, "conf.high": high}


class _Variation:
    def __init__(self, estimate: MixedEstimate, result: FitRecord) -> None:
        design = estimate.problem.design
        self._estimate = estimate
        self._result = result
        self._model = design.model
        self._slopes = design.random_slopes.tolist()
        self._has_intercept = design.effect_count > len(self._slopes)
        self._covariance = estimate.effect_covariance
        self._groups = estimate.problem.totals.groups
        self._unit = "site" if self._model.has_site_effects else "group"
        self.names = [INTERCEPT] if self._has_intercept else []
        self.names += [design.names[column] for column in self._slopes]
        self.deviations: list[float] = np.sqrt(np.diag(self._covariance)).tolist()

    def search(self, ask: Ask) -> tuple[list[tuple[End, End]], list[float | None]]:
        """The ends of each deviation's interval; and the maxima with none of the effects, with one, and so on."""
        estimate = self._estimate
        effects = range(len(self.names))
        quantile = Reference(self._result.confidence).quantile
        tasks: list[Callable[[Ask], Any]] = [partial(with_fewer_effects, estimate, count) for count in effects]
        tasks += [partial(deviation_end, estimate, k, side * quantile) for k in effects for side in (-1, 1)]
        found = in_shared_rounds(ask, tasks, estimate.problem.design, len(estimate.statuses))
        ends = found[len(effects) :]
        return list(zip(ends[::2], ends[1::2], strict=True)), [*found[: len(effects)], estimate.top.total.value]

    def _intraclass(self, deviation: float) -> float:
        variance = deviation**2
        if self._model.link == "log":  # on the scale of the counts, at their mean
            between = float(self._estimate.problem.response[0]) * expm1(min(variance, _LARGEST / 2))
            return between / (between + 1)
        return variance / (variance + _LATENT.get(self._model.link, self._result.dispersion or 0))

    def _of_intercept(self, low: End, high: End) -> Iterator[_Row]:
        def transformed(quantity: str, change: Callable[[float], float], *ends: End) -> _Row:
            bounds = [None if end.value is None else change(end.value) for end in ends]
            return _row(quantity, INTERCEPT, change(self.deviations[0]), *bounds)

        # A linear model's correlation also depends on σ, which moves along the profile.
        ends = () if self._estimate.objective.is_linear else (low, high)
        yield transformed("intraclass correlation", self._intraclass, *ends)
        if ratio := ratio_name(self._result):
            yield transformed(f"median {ratio.lower()}", lambda each: exp(min(_MEDIAN_GAP * each, _LARGEST)), low, high)

    def _predictions(self) -> Iterator[_Row]:
        """With t on two degrees of freedom fewer than the groups, as is usual in a meta-analysis."""
        ratio = ratio_name(self._result)
        for column, deviation in zip(self._slopes, self.deviations[self._has_intercept :], strict=True):
            fixed = self._result.coefficients[column]
            if self._groups < 3 or fixed.estimate is None or fixed.std_error is None:
                continue
            margin = Reference(self._result.confidence, self._groups - 2).quantile * hypot(deviation, fixed.std_error)
            values = [fixed.estimate, fixed.estimate - margin, fixed.estimate + margin]
            shown = [exp(min(each, _LARGEST)) for each in values] if ratio else values
            yield _row(f"{(ratio or 'effect').lower()} at a new {self._unit}", fixed.name, *shown)

    def table(self, intervals: Sequence[tuple[End, End]]) -> Table:
        result = self._result
        deviations = self.deviations
        rows = [
            _row("standard deviation", name, deviation, low.value, high.value)
            for name, deviation, (low, high) in zip(self.names, deviations, intervals, strict=True)
        ]
        for a, b in combinations(range(len(self.names)), 2):
            product = deviations[a] * deviations[b]
            correlation = float(np.clip(self._covariance[a, b] / product, -1, 1)) if product else None
            rows.append(_row("correlation", f"{self.names[a]} with {self.names[b]}", correlation))
        if self._estimate.objective.is_linear:
            rows.append(_row("standard deviation", "residual", sqrt(result.dispersion or 0)))
        if self._has_intercept:
            rows += self._of_intercept(*intervals[0])
        predictions = list(self._predictions())
        kind = {"jeffreys": "penalised ", "reml": "restricted "}.get(result.method, "")
        scale = "" if result.link == "identity" else f" They are on the {result.link} scale."
        notes = [f"Deviations have {100 * result.confidence:g}% intervals from the {kind}profile likelihood.{scale}"]
        if self._has_intercept and self._slopes:
            notes.append(
                "The intercept's figures hold where the random slopes' variables are 0. Centre any that never is."
            )
        if predictions:
            notes.append(
                f"The interval for a new {self._unit} is a prediction interval, by t on {self._groups - 2:,} df."
            )
        if predictions and any(len(term) > 1 for term in self._model.terms):
            notes.append("A slope that is in an interaction is shown at zero, or the reference, of the others in it.")
        if self._model.cluster and not self._model.has_site_effects and len(result.sites) > 1:
            notes.append("Groups lie within sites: the same name at two sites is two groups.")
        of = "sites" if self._model.has_site_effects else f"groups of {self._model.cluster_name}"
        return table_of(f"Random effects, over {self._groups:,} {of}", [*rows, *predictions], *notes)

    def tests(self, maxima: Sequence[float | None]) -> Table:
        """The k-th effect adds a variance, which cannot be negative, and k − 1 covariances."""
        rows = []
        for count, (name, (without, with_it)) in enumerate(zip(self.names, pairwise(maxima), strict=True)):
            statistic = p_value = None
            if without is not None and with_it is not None:
                statistic = 2 * (with_it - without) if with_it - without > NESTED_TOLERANCE**3 else 0.0
                fewer = special.chdtrc(count, statistic) if count else float(statistic == 0)
                p_value = float(fewer + special.chdtrc(count + 1, statistic)) / 2
            rows.append({"term": name, "statistic": statistic, "df": f"{count} and {count + 1}", "p.value": p_value})
        return table_of(
            f"Do the {self._unit}s differ?",
            rows,
            "Likelihood-ratio tests of each random effect, given those above it. A variance cannot be negative, so "
            "the p-value is from an equal mixture of two chi-squared laws.",
        )

    def warnings(self, intervals: Sequence[tuple[End, End]]) -> Iterator[str]:
        units = f"{self._groups} {self._unit}s"
        if self._groups < _TOO_FEW:
            yield (
                f"{units} are too few to estimate a variance: about {_FEW} are needed. Trust its interval and not its "
                "estimate. The intervals of what varies or differs between them are too narrow."
            )
        elif self._groups < _FEW:
            yield f"With {units}, the intervals of what varies or differs between them may be too narrow."
        if not self._estimate.settled:
            return
        if not any(self.deviations):
            yield (
                f"The {self._unit}s differ no more than chance would make them, so the variance is estimated at zero. "
                "That is a result: its interval says how large it could be."
            )
        elif not np.diag(self._estimate.objective.factor(self._estimate.top.psi)).all():
            yield (
                "The random effects are estimated to be perfectly correlated, which is lme4's singular fit. That is a "
                "result, and is usual where a variance is small or the groups are few."
            )
        if any(end.status == "not converged" for ends in intervals for end in ends):
            yield "An end of a standard deviation's interval was not found, and is left blank."


def with_variation(ask: Ask, estimate: MixedEstimate, result: FitRecord) -> FitRecord:
    variation = _Variation(estimate, result)
    group = estimate.problem.design.model.cluster_name
    unknown = End(None, "not converged")
    intervals, maxima = variation.search(ask) if estimate.settled else ([(unknown, unknown)] * len(variation.names), [])
    return replace(
        result,
        random_effects=tuple(
            {"group": group, "name": name, "std_dev": deviation}
            for name, deviation in zip(variation.names, variation.deviations, strict=True)
        ),
        groups=estimate.problem.totals.groups,
        quadrature=estimate.objective.points,
        variation=variation.table(intervals),
        variation_tests=variation.tests(maxima) if maxima else None,
        warnings=(*result.warnings, *variation.warnings(intervals)),
    )
