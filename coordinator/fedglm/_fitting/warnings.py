"""A fit's warnings, in plain words."""

from collections.abc import Iterator, Sequence

from fedglm._job.open_job import OpenJob
from fedglm._models import unit_of
from fedglm._options.declared import Options
from fedglm._results.fit import Coefficient
from fedglm._results.reference import Reference
from fedglm._solver.estimate import Estimate
from fedglm_common.errors import listed
from fedglm_common.glm.families import Feature

_FEW_CLUSTERS = 30
#: For each coefficient, in a subsample.
_FEW_DRAWN = 20
_EXTREMES = (
    "This is a fit to the extreme rows alone. It holds for the others only if each effect has the form that the model "
    "gives it. A column's lowest or highest value is not taken as extreme if over a tenth of the rows share it."
)


def inference_warnings(
    options: Options, reference: Reference, clusters: int | None, coefficients: Sequence[Coefficient]
) -> Iterator[str]:
    if lost := [row.name for row in coefficients if "not converged" in (row.ci_low_status, row.ci_high_status)]:
        yield f"An end of the profile interval was not found for {listed(lost)}, and is left blank."
    if clusters is not None and clusters < _FEW_CLUSTERS:
        yield f"Robust errors from {clusters} clusters are usually too small: about {_FEW_CLUSTERS} are needed."
    sites = (reference.df or 0) + 1
    if options.covariance == "cluster" and sites < _FEW_CLUSTERS:
        yield (
            f"Errors clustered on {sites} sites are unreliable, and usually too small: about {_FEW_CLUSTERS} are "
            f"needed. Tests use t on {sites - 1} degrees of freedom. Consider site() in the formula instead."
        )


def _of_a_subsample(job: OpenJob, options: Options, estimate: Estimate) -> Iterator[str]:
    if options.approximate == "iboss":
        yield _EXTREMES
    if not options.ends_on_a_draw:
        return
    problem = estimate.problem
    drawn = options.share * problem.totals.rows
    what = "rows"
    if job.design.model.has(Feature.RISK) and not job.design.model.counts and options.approximate != "osmac":
        risk = float(problem.response[0])
        drawn *= min(risk, 1 - risk)
        what = "rows of the rarer outcome"
    if drawn < _FEW_DRAWN * len(problem.basis):
        yield (
            f"The subsample has only about {drawn:,.0f} {what}, for {len(problem.basis):,} coefficients. So its "
            "standard errors are likely too small. Raise `--share`, or leave out `--approximate`."
        )


def fit_warnings(
    job: OpenJob, options: Options, estimate: Estimate, coefficients: Sequence[Coefficient], null_deviance: float | None
) -> Iterator[str]:
    problem = estimate.problem
    unit = unit_of(options)
    fitted = set(problem.basis.columns.tolist())
    sizes = job.survey.sums["magnitude"][problem.design.sources]
    unfitted = {row.name: sizes[j] for j, row in enumerate(coefficients) if j not in fitted}
    if aliased := [name for name, size in unfitted.items() if size]:
        yield f"Not estimated, because {unit.aliased_cause}: {listed(aliased)}."
    if zero := [name for name, size in unfitted.items() if not size]:
        yield f"Not estimated, because they are zero in every row: {listed(zero)}. Check any level that they name."
    if not estimate.finite:
        infinite = listed(row.name for row in coefficients if "inf" in row.status)
        uncorrected = " Nothing was corrected." if options.method == "correction" else ""
        yield (
            f"Maximum likelihood has no finite estimate of {infinite}: {unit.infinite_cause}.{uncorrected} Use "
            f"`--method {unit.finite_method}` for finite estimates."
        )
        if idle := [row.name for j, row in enumerate(coefficients) if j in fitted and row.status == "aliased"]:
            yield f"Beside the infinite estimates, no value of {listed(idle)} fits better than another."
    if not estimate.settled:
        remedy = "Raise `--max-iterations`, or" if estimate.iterations >= options.max_iterations else "Please"
        yield (
            f"The fit did not converge in {estimate.iterations} iterations, so its numbers are not estimates. "
            f"{remedy} try a simpler model or the family's default link.{unit.convergence_advice(options)}"
        )
    if estimate.two_pass and options.passes == "one" and options.solver == "scoring":
        yield "One-pass stalled on this model, so the fit was finished in two-pass."
    if estimate.point.boundary:
        yield (
            f"The estimate is on the boundary: some fitted means are at the end of what the {options.link} link "
            "allows. Standard errors and intervals do not hold there. Consider the family's default link."
        )
    yield from unit.warnings(options, estimate)
    yield from _of_a_subsample(job, options, estimate)
    if null_deviance is None and estimate.settled and unit.has_null_deviance and not options.ends_on_a_draw:
        yield "The null model could not be fitted, so there is no null deviance. The estimates are unaffected."
    if isinstance(options.dispersion, str) and not estimate.df_residual:
        yield "There are as many coefficients as rows, so the dispersion and standard errors are unknown."
    if job.survey.number("fractional") and (fractions := unit.fraction_warning(options, problem.design)):
        yield fractions
    if job.grid:
        yield from job.grid.warnings
    if job.grid and job.grid.is_merged:
        yield "Wide cells blur the estimates. The censored are at risk to their cell's end, so survival is too high."
