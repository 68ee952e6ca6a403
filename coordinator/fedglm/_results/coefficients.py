"""A result's coefficients: as arrays, and as a table of estimates or of ratios."""

from math import exp
from typing import Any

import numpy as np

from fedglm._results.curves import curves_of
from fedglm._results.fit import ERRORS, NO_ERRORS, FitRecord
from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm_common.arrays import Floats
from fedglm_common.errors import OptionError
from fedglm_common.glm.families import FAMILIES, Feature

#: From broom's name of a column to the coefficient's field.
_INFERENCE = {
    "std.error": "std_error",
    "statistic": "statistic",
    "p.value": "p_value",
    "conf.low": "ci_low",
    "conf.high": "ci_high",
}
#: exp() of more would overflow.
_LARGEST_LOGARITHM = 709


def reference_of(result: FitRecord) -> Reference:
    return Reference(result.confidence, result.df_test)


def arrays_of(result: FitRecord) -> tuple[Floats, Floats]:
    """The estimates and their covariance, with NaN for what does not exist."""
    return np.array([row.estimate for row in result.coefficients], float), np.array(result.covariance, float)


def meaning(result: FitRecord) -> str:
    """What a reader must know of the response to read the numbers."""
    return FAMILIES[result.family].meaning(result.classes or (), result.event)


def intercept_names(result: FitRecord) -> set[str]:
    return set(FAMILIES[result.family].intercept_names(result.classes or ()))


def errors_name(result: FitRecord) -> str:
    """Nothing if they are the model's own."""
    if result.cluster is None:
        return ERRORS.get(result.covariance_type, "")
    return f"robust, in {result.clusters or 0:,} clusters of {result.cluster}"


def ratio_name(result: FitRecord) -> str | None:
    """What exp(β) is, if it is a ratio."""
    return FAMILIES[result.family].ratios.get(result.link)


def require_ratio(family: str, link: str) -> str:
    if link not in FAMILIES[family].ratios:
        raise OptionError(f"Under the {link} link a coefficient is not the logarithm of a ratio. Try `--margins`.")
    return FAMILIES[family].ratios[link]


def estimates_table(result: FitRecord, title: str, rows: list[dict[str, Any]], intervals: str, ratios: bool) -> Table:
    """Of coefficients or of their contrasts. `intervals` says how those were made."""
    penalised = result.penalty is not None
    note = NO_ERRORS if penalised else f"{100 * result.confidence:g}% {intervals} intervals."
    compared = f"Of the response, {meaning(result)}." if result.classes else ""
    if not ratios:
        return table_of(title, rows, note, compared)
    ratio = require_ratio(result.family, result.link)
    for row in rows:
        for key in ("estimate", "conf.low", "conf.high"):
            if row.get(key) is not None:
                row[key] = exp(min(row[key], _LARGEST_LOGARITHM))
    if not penalised:
        note += " Errors are of the logarithm."
    if not intercept_names(result).isdisjoint(row.get("term", "") for row in rows):
        has_thresholds = FAMILIES[result.family].has(Feature.THRESHOLDS)
        note += f" {'A threshold' if has_thresholds else 'The intercept'} is a baseline, not a ratio."
    if result._design and curves_of(result._design.model) and "term" in rows[0]:
        note += " One column of a spline or a polynomial means nothing alone: a report draws the curve."
    return table_of(f"{ratio}s", rows, note, compared)


def coefficient_table(result: FitRecord, *, ratios: bool = False) -> Table:
    fields = {"term": "name", "estimate": "estimate"}
    if result.penalty is None:
        fields |= _INFERENCE
    if any(row.status != "finite" for row in result.coefficients):
        fields["status"] = "status"
    rows = [{column: getattr(row, name) for column, name in fields.items()} for row in result.coefficients]
    intervals = "profile-likelihood" if result.intervals == "profile" else "Wald"
    return estimates_table(result, "Coefficients", rows, intervals, ratios)
