"""From an open job and a saved model to the result of `validate`."""

from collections.abc import Iterator, Mapping
from typing import Any

from fedglm._analysis import checks
from fedglm._analysis.by_site import at_each_site
from fedglm._analysis.validation.left_out import fitted_without
from fedglm._analysis.validation.performance import Performance, performance
from fedglm._analysis.validation.saved import SavedModel
from fedglm._job.open_job import OpenJob
from fedglm._options.declared import Extras, Options
from fedglm._results.naming.labels import Labels
from fedglm._results.table import Table, table_of
from fedglm._results.validation_table import ValidationTable
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, OptionError

#: With fewer events or non-events than this, the measures are too uncertain to go by.
_FEW_EVENTS = 100


def _site_rows(name: str, job: OpenJob, beta: Floats, confidence: float) -> list[dict[str, Any]]:
    measures = performance(job, beta, confidence).measures
    counts = {"n": round(job.survey.number("rows")), "events": checks.count_of(job.survey.number("response"))}
    return [{"site": name, **counts, "measure": measure, **row} for measure, row in measures.items()]


def _by_site(job: OpenJob, saved: SavedModel, options: Options, *, refits: bool) -> tuple[Table | None, list[str]]:
    def rows_of(name: str, alone: OpenJob) -> list[dict[str, Any]]:
        beta = fitted_without(job, alone, options, name) if refits else saved.beta
        return _site_rows(name, alone, beta, options.confidence)

    found, faults = at_each_site(job, options, rows_of, "The figures over all the sites need no such setting.")
    rows = [row for own in found.values() for row in own]
    if not rows:
        return None, faults
    if not refits:
        return table_of("The saved model at each site", rows), faults
    note = "For each site, the model's terms were fitted again to this validation's rows at the other sites."
    return table_of("Leaving one site out", rows, note), faults


def _notes(saved: SavedModel, found: Performance, confidence: float) -> Iterator[str]:
    low, high = found.auc_bounds
    yield (
        f"With {100 * confidence:g}% intervals. A calibrated model has an intercept of 0 and a slope of 1. An "
        "intercept above 0 means that its risks are too low, and a slope below 1 that they are too extreme."
    )
    if low is not None:
        yield f"The AUC is from bins of risk. That of the unbinned risks lies between {low:.4f} and {high:.4f}."
    if saved.design.model.link != "logit":
        yield f"The intercept and the slope are on the model's own {saved.design.model.link} scale, and not the logit."
    if saved.design.model.offsets:
        yield "The offset keeps a slope of 1."
    if saved.is_mixed:
        yield "The risks are those of a typical group, whose random effects are zero."
    if saved.subset:
        yield f"The model was fitted where {'; and '.join(saved.subset)}. That is not applied to these rows."


def validation_table(
    job: OpenJob, saved: SavedModel, options: Options, extras: Extras, labels: Mapping[str, str]
) -> ValidationTable:
    if job.ring.guarded and job.ring.kind == "qr" and len(job.ring.names) > 1:
        raise OptionError("Under disclosure rules, validation needs the masked ring. Leave out `--ring qr`.")
    if extras.leave_one_site_out and len(job.ring.names) < 2:
        raise OptionError("`leave_one_site_out` needs at least two sites. Add the others, or leave it out.")
    count = round(job.survey.number("rows"))
    events = checks.count_of(job.survey.number("response"))
    rarer = min(events, job.survey.number("weight") - events)
    if rarer <= 0:
        raise DataError(f"`{job.design.model.response.label}` is the same in every usable row. Take a wider cohort.")
    found = performance(job, saved.beta, options.confidence)
    warnings = list(job.warnings)
    if rarer < _FEW_EVENTS:
        warnings.append(
            f"The rarer outcome has {rarer:,.10g} cases, and about {_FEW_EVENTS} are needed. Go by the intervals."
        )
    if saved.has_repeated_rows:
        warnings.append(
            "The model allowed for groups of rows, and these intervals do not, so they are too narrow. For honest "
            "ones, take one row a patient with `subset`."
        )
    by_site = None
    if extras.by_site or extras.leave_one_site_out:
        by_site, faults = _by_site(job, saved, options, refits=extras.leave_one_site_out)
        warnings += faults
    rows = [{"measure": measure, **row} for measure, row in found.measures.items()]
    table = table_of("", rows, *_notes(saved, found, options.confidence))
    return ValidationTable(
        f"Validation of {' '.join(saved.formula.split())}: {count:,} rows, {events:,.10g} events",
        table.columns,
        table.rows,
        table.notes,
        sealed=job.ring.sealed,
        n=count,
        flow=job.flow.table(Labels(labels)),
        warnings=tuple(warnings),
        labels=dict(labels),
        data_versions=job.ring.versions,
        formula=saved.formula,
        events=events,
        confidence=options.confidence,
        calibration=found.calibration,
        by_site=by_site,
    )
