"""Predictions for the analyst's own rows."""

import warnings
from collections.abc import Iterable
from numbers import Real

import numpy as np

from fedglm._models import unit_of
from fedglm._models.predictors import LinearPredictors
from fedglm._options.checks import positive_numbers
from fedglm._results.coefficients import arrays_of, reference_of
from fedglm._results.fit import FitRecord
from fedglm._results.table import Table, table_of
from fedglm_common.arrays import Floats, Ints
from fedglm_common.errors import DataError, FedGLMWarning, OptionError, listed
from fedglm_common.model.design import Design
from fedglm_common.settings.reading import check_reading

_COLUMNS = (".fitted", ".se.fit", ".lower", ".upper")
#: Some rows: their places in the table, their columns for the known coefficients, their offsets and their strata.
Chunk = tuple[Ints, Floats, Floats, Ints]


def _design_of(result: FitRecord) -> Design:
    if result._design is None or not result.converged:
        reason = "holds no design" if result.converged else "has infinite estimates or did not converge"
        raise OptionError(f"This result {reason}, so it cannot predict. Fit it again, by the method `mean`.")
    return result._design


def predict(result: FitRecord, data: object, scale: str, site: str | None, read: object, times: object) -> Table:
    from fedglm._sites.local import design_rows

    is_survival = scale == "survival" or (times is not None and scale == "response")
    if not is_survival and (scale not in ("response", "link") or times is not None):
        raise OptionError(f"The scale is `response` or `link`, not `{scale}`; or `survival`, which alone has `times`.")
    design = _design_of(result)
    if is_survival and result.baseline_hazard is None:
        raise OptionError(
            "Survival needs the baseline hazard, which only a Cox model with `--baseline common` has. Fit that, or "
            "leave out `times` for relative hazards."
        )
    if aliased := [row.name for row in result.coefficients if row.status == "aliased"]:
        text = (
            f"{listed(aliased)} could not be estimated and count as zero. Rows unlike those fitted may be mispredicted."
        )
        warnings.warn(text, FedGLMWarning, stacklevel=3)
    count, found, guesses = design_rows(data, check_reading(read), design, result._types, site, with_groups=is_survival)
    for guess in guesses:
        warnings.warn(guess, FedGLMWarning, stacklevel=3)
    if not count:
        raise DataError("The data has no row to predict. Check the file.")

    beta, covariance = arrays_of(result)
    known = ~np.isnan(beta)
    covariance = covariance[np.ix_(known, known)]
    predictors = LinearPredictors(design, beta[known], covariance, known, reference_of(result).quantile)
    reference = np.array(result.reference_row or 0 * beta)[known]
    chunks = ((rows, x[:, design.sources[known]] - reference, offset, groups) for rows, x, offset, groups in found)
    with np.errstate(all="ignore"):
        if is_survival:
            return _survival(result, predictors, count, chunks, times)
        return _on_scale(result, predictors, count, chunks, scale)


def _blank_note(values: Floats) -> str:
    blank = int(np.isnan(values).sum())
    return f"Rows without a prediction, for a missing value or a mean out of range: {blank:,}." if blank else ""


def _on_scale(
    result: FitRecord, predictors: LinearPredictors, count: int, chunks: Iterable[Chunk], scale: str
) -> Table:
    unit = unit_of(predictors.design.model)
    prediction = unit.prediction(predictors, scale)
    labels = [{"class": name} for name in prediction.classes] or [{}]
    values = np.full((count, len(labels), len(_COLUMNS)), np.nan)
    for places, x, offset, _ in chunks:
        values[places] = prediction.compute(x, offset).T
    rows = [
        {"row": number, **label, **dict(zip(_COLUMNS, numbers, strict=True))}
        for number, by_class in enumerate(values.tolist(), 1)
        for label, numbers in zip(labels, by_class, strict=True)
    ]
    level = f"{100 * result.confidence:g}% Wald intervals"
    if not np.isfinite(predictors.covariance).all():
        note = "The fit has no standard errors, so there are no intervals."
    elif result.reference_row is None:
        note = f"{level} for the mean, not for a new observation."
    else:
        note = f"Against a row with each number at its mean and each factor at its reference level. {level}."
    return table_of(f"Predicted {prediction.what}", rows, note, unit.prediction_note, _blank_note(values[:, 0, 0]))


def _survival(
    result: FitRecord, predictors: LinearPredictors, count: int, chunks: Iterable[Chunk], times: object
) -> Table:
    """Without `times`, at each end of the grid."""
    baseline = result.baseline_hazard
    assert baseline is not None
    ends, hazards = (
        np.array(baseline[name], float).reshape(predictors.design.group_count, -1) for name in ("time", "cumhaz")
    )
    wanted = (
        ends[0] if times is None else np.array(positive_numbers("times", [times] if isinstance(times, Real) else times))
    )
    if wanted.max() > ends[0, -1]:
        raise OptionError(
            f"The baseline ends at {ends[0, -1]:.10g}, and says nothing of later times. Give earlier `times`."
        )
    at_times = np.insert(hazards, 0, 0, axis=1)[:, np.searchsorted(ends[0], wanted, side="right")]
    values = np.full((count, len(wanted)), np.nan)
    for places, x, offset, groups in chunks:
        values[places] = np.exp(-at_times[groups] * np.exp(x @ predictors.beta + offset)[:, None])
    rows = [
        {"row": number, "time": time, ".fitted": value}
        for number, by_time in enumerate(values.tolist(), 1)
        for time, value in zip(wanted.tolist(), by_time, strict=True)
    ]
    between = ""
    if len(others := np.setdiff1d(wanted, ends[0])):
        earlier = np.append(0, ends[0])[np.searchsorted(ends[0], others)]
        moves = listed(f"{time:.10g} as {end:.10g}" for time, end in zip(others, earlier, strict=True))
        between = f"Survival is known only where a cell ends, so it takes {moves}."
    note = "The chance of no event up to then. It has no interval, since that would need the means of each risk set."
    return table_of("Predicted survival", rows, note, between, _blank_note(values[:, 0]))
