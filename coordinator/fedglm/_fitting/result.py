"""From an estimate to a result: the coefficient table and the fit's statistics."""

from collections.abc import Mapping
from dataclasses import replace
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import scipy

from fedglm._analysis.checks import count_of
from fedglm._analysis.criteria import criteria
from fedglm._analysis.survival.baseline import reference_row
from fedglm._fitting.warnings import fit_warnings, inference_warnings
from fedglm._job.open_job import OpenJob
from fedglm._models import unit_of
from fedglm._options.declared import Options
from fedglm._results.fit import Coefficient, FitRecord
from fedglm._results.reference import Reference
from fedglm._results.table import table_of
from fedglm._solver.estimate import Estimate
from fedglm._solver.likelihood.profile import End, Profile
from fedglm_common.arrays import Floats
from fedglm_common.glm.families import Feature
from fedglm_common.model.columns import ColumnType

_UNPROFILED = Profile(End(None, "not converged"), End(None, "not converged"), None)


class Inference(NamedTuple):
    #: Of the fitted columns.
    covariance: Floats
    reference: Reference
    #: By place among the fitted columns, if profile intervals were asked for.
    profiles: Mapping[int, Profile] | None
    #: If the model has any.
    clusters: int | None = None


def _coefficients(estimate: Estimate, inference: Inference, variances: Floats) -> list[Coefficient]:
    names = estimate.problem.design.names
    rows = [Coefficient(name, "aliased") for name in names]
    for k, (j, value) in enumerate(
        zip(estimate.problem.basis.columns.tolist(), estimate.coefficients.tolist(), strict=True)
    ):
        status = estimate.statuses[k]
        numbers = inference.reference.row(value, float(variances[j])).values() if status == "finite" else ()
        rows[j] = Coefficient(names[j], status, *numbers)
        if inference.profiles is not None and status != "aliased":
            low, high, statistic = inference.profiles.get(k, _UNPROFILED)
            p_value = None if statistic is None else Reference(inference.reference.confidence).p_value(statistic)
            rows[j] = replace(rows[j], statistic=statistic, p_value=p_value, ci_low=low.value, ci_high=high.value)
            rows[j] = replace(rows[j], ci_low_status=low.status, ci_high_status=high.status)
    return rows


def _event(job: OpenJob) -> str | None:
    """The response's label that counts as 1, if it has labels."""
    model = job.design.model
    levels = job.design.levels.get(model.response.label)
    if job.design.event_code != 1:
        return str(job.design.event_code)
    if levels and not job.design.classes:
        return levels[-1]
    boolean = job.types.get(model.response.column or "") is ColumnType.BOOLEAN
    return "True" if boolean and model.has(Feature.RISK) and not model.failures else None


def software() -> dict[str, str]:
    return {"fedglm": version("fedglm"), "NumPy": np.__version__, "SciPy": scipy.__version__}


def _events(job: OpenJob) -> float | None:
    model = job.design.model
    if not model.follow_up and model.family not in ("binomial", "poisson", "negative_binomial"):
        return None
    total = job.survey.number("response")
    return count_of(total)


def build_result(
    job: OpenJob, formula: str, options: Options, estimate: Estimate, inference: Inference, null_deviance: float | None
) -> FitRecord:
    problem = estimate.problem
    point = estimate.point
    design = problem.design
    dispersion = unit_of(options).dispersion(options, estimate)
    covariance = np.full((design.size, design.size), np.nan)
    finite = np.array(estimate.statuses, dtype=str) == "finite"
    if dispersion.value is not None:
        places = problem.basis.columns[finite]
        covariance[np.ix_(places, places)] = inference.covariance[np.ix_(finite, finite)]
    coefficients = tuple(_coefficients(estimate, inference, np.diag(covariance)))
    log_likelihood, aic, bic = (None, None, None) if options.ends_on_a_draw else criteria(options, estimate)
    found = fit_warnings(job, options, estimate, coefficients, null_deviance)
    constants = job.constants.rows(formula)
    return FitRecord(
        formula=formula,
        family=options.family,
        link=options.link,
        method=options.method,
        power=options.power,
        ring=job.ring.kind,
        passes="two" if estimate.two_pass else "one",
        sites=job.ring.names,
        converged=estimate.settled and estimate.finite,
        boundary=point.boundary,
        iterations=estimate.iterations,
        rounds=job.ring.rounds,
        n=problem.totals.rows,
        rows_dropped=job.flow.missing,
        df_residual=estimate.df_residual,
        df_null=problem.df_residual + len(problem.basis) - len(design.intercepts),
        event=_event(job),
        dispersion=dispersion.value,
        dispersion_method=dispersion.method,
        dispersion_std_error=estimate.overdispersion_error,
        classes=design.classes or None,
        deviance=None if options.ends_on_a_draw else max(point.deviance, 0.0),
        null_deviance=null_deviance,
        log_likelihood=log_likelihood,
        aic=aic,
        bic=bic,
        coefficients=coefficients,
        covariance=_stored(covariance),
        warnings=(
            *job.warnings,
            *found,
            *inference_warnings(options, inference.reference, inference.clusters, coefficients),
        ),
        intervals=options.intervals,
        confidence=options.confidence,
        covariance_type=options.covariance,
        df_test=inference.reference.df,
        terms=design.term_places,
        versions=software(),
        constants=table_of("Constants from the pooled rows", constants) if constants else None,
        fixed_formula=job.constants.written_out(formula) if constants else None,
        subset=options.subset,
        define=dict(options.define),
        widened=job.ring.widened,
        events=_events(job),
        data_versions=job.ring.versions,
        sealed=job.ring.sealed,
        ties=options.ties or None,
        baseline=options.baseline if design.model.times else None,
        time_grid=options.time_grid,
        reference_row=tuple(reference_row(design, job.survey).tolist()) if design.model.follow_up else None,
        cluster=options.cluster,
        clusters=inference.clusters,
        approximate=options.approximate or None,
        share=options.share if options.approximate else None,
        _design=design,
        _types=job.types,
    )


def _stored(matrix: Floats) -> tuple[tuple[float | None, ...], ...]:
    """With None for each entry that is not finite."""
    entries = matrix.astype(object)
    entries[~np.isfinite(matrix)] = None
    return tuple(map(tuple, entries.tolist()))
