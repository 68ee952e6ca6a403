"""From an estimate to a result: Wald inference, the fit's statistics, and warnings in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import isfinite, sqrt

import numpy as np
from scipy import special

from fedglm._options import Options
from fedglm._result import Coefficient, Result
from fedglm._solver.estimate import Estimate
from fedglm_common.errors import listed
from fedglm_common.ring.summary import Summary


@dataclass(frozen=True)
class Context:
    formula: str
    options: Options
    ring: str
    sites: tuple[str, ...]
    rounds: int
    survey: Summary
    #: The response's label that counts as 1, if it has labels.
    event: str | None
    warnings: Sequence[str]


def build_result(context: Context, estimate: Estimate, null_deviance: float | None) -> Result:
    options, problem, point = context.options, estimate.problem, estimate.point
    design, rule = problem.design, options.dispersion
    estimated = isinstance(rule, str)
    dispersion = None if estimated and not problem.df_residual else point.dispersion
    statuses = np.full(design.width, "aliased")
    statuses[problem.basis.columns] = estimate.statuses
    values, covariance = np.zeros(design.width), np.full((design.width, design.width), np.nan)
    values[problem.basis.columns] = estimate.coefficients
    if dispersion is not None:
        covariance[np.ix_(problem.basis.columns, problem.basis.columns)] = estimate.covariance
    covariance[statuses != "finite"] = covariance[:, statuses != "finite"] = np.nan
    df = problem.df_residual if estimated else None
    coefficients = tuple(
        _wald(name, value, variance, df) if status == "finite" else Coefficient(name, status)
        for name, status, value, variance in zip(
            design.names, statuses.tolist(), values.tolist(), np.diag(covariance).tolist(), strict=True
        )
    )
    log_likelihood = _log_likelihood(options, estimate)
    parameters = len(problem.basis) + problem.family.has_dispersion
    return Result(
        formula=context.formula,
        family=options.family,
        link=options.link,
        method=options.method,
        power=options.power,
        ring=context.ring,
        passes="two" if estimate.two_pass else "one",
        sites=context.sites,
        converged=estimate.settled and estimate.finite,
        boundary=point.boundary,
        iterations=estimate.iterations,
        rounds=context.rounds,
        n=problem.totals.rows,
        rows_dropped=round(context.survey.number("dropped")),
        df_residual=problem.df_residual,
        df_null=problem.totals.rows - design.model.intercept,
        event=context.event,
        dispersion=dispersion,
        dispersion_method=rule if isinstance(rule, str) else "fixed",
        deviance=max(point.deviance, 0.0),
        null_deviance=null_deviance,
        log_likelihood=log_likelihood,
        aic=None if log_likelihood is None else 2 * (parameters - log_likelihood),
        coefficients=coefficients,
        covariance=tuple(tuple(map(_existing, row)) for row in covariance.tolist()),
        warnings=(*context.warnings, *_warnings(context, estimate, coefficients, null_deviance)),
    )


def _existing(value: float) -> float | None:
    return value if isfinite(value) else None


def _wald(name: str, value: float, variance: float, df: int | None) -> Coefficient:
    """With Student's t when the dispersion is estimated on `df` degrees of freedom, else with the normal."""
    if not isfinite(variance):
        return Coefficient(name, "finite", value)
    error = sqrt(variance)
    if not error:
        return Coefficient(name, "finite", value, error, None, None, value, value)
    statistic = value / error
    tail = special.ndtr(-abs(statistic)) if df is None else special.stdtr(df, -abs(statistic))
    half = error * float(special.ndtri(0.975) if df is None else special.stdtrit(df, 0.975))
    return Coefficient(name, "finite", value, error, statistic, 2 * float(tail), value - half, value + half)


def _log_likelihood(options: Options, estimate: Estimate) -> float | None:
    """None for a quasi-likelihood, and for a perfect fit with a free dispersion."""
    problem, deviance = estimate.problem, estimate.point.deviance
    exists = deviance > 0 and problem.df_residual if problem.family.has_dispersion else options.dispersion == 1
    return _existing(problem.family.log_likelihood(problem.totals, deviance)) if exists else None


def _warnings(
    context: Context, estimate: Estimate, coefficients: Sequence[Coefficient], null_deviance: float | None
) -> Iterator[str]:
    options, problem = context.options, estimate.problem
    fitted = set(problem.basis.columns.tolist())
    unfitted = {row.name: context.survey.sums["magnitude"][j] for j, row in enumerate(coefficients) if j not in fitted}
    if aliased := [name for name, size in unfitted.items() if size]:
        yield f"Not estimated, because earlier columns determine them in the pooled rows: {listed(aliased)}."
    if zero := [name for name, size in unfitted.items() if not size]:
        yield f"Not estimated, because they are zero in every row: {listed(zero)}. Check any level that they name."
    if not estimate.finite:
        infinite = listed(row.name for row in coefficients if "inf" in row.status)
        uncorrected = " Nothing was corrected." if options.method == "correction" else ""
        yield (
            f"Maximum likelihood has no finite estimate of {infinite}: the model fits some rows perfectly "
            f"(separation, or a group with no events).{uncorrected} Use `--method mean` for finite estimates."
        )
        if idle := [row.name for j, row in enumerate(coefficients) if j in fitted and row.status == "aliased"]:
            yield f"Beside the infinite estimates, no value of {listed(idle)} fits better than another."
    if not estimate.settled:
        remedy = "Raise `--max-iterations`, or" if estimate.iterations >= options.max_iterations else "Please"
        yield (
            f"The fit did not converge in {estimate.iterations} iterations, so its numbers are not estimates. "
            f"{remedy} try a simpler model or the family's default link."
        )
    if estimate.two_pass and options.passes == "one" and options.solver == "scoring":
        yield "One-pass stalled on this model, so the fit was finished in two-pass."
    if estimate.point.boundary:
        yield (
            f"The estimate is on the boundary: some fitted means are at the end of what the {options.link} link "
            "allows. Standard errors and intervals do not hold there. Consider the family's default link."
        )
    if null_deviance is None and estimate.settled:
        yield "The null model could not be fitted, so there is no null deviance. The estimates are unaffected."
    if isinstance(options.dispersion, str) and not problem.df_residual:
        yield "There are as many coefficients as rows, so the dispersion and standard errors are unknown."
    if context.survey.number("fractional") and options.dispersion == 1:
        yield (
            f"Some counts of `{problem.design.model.response.label}` are not whole numbers, so the likelihood "
            "is only nominal. For proportions give the totals as weights, or use `--dispersion pearson`."
        )
