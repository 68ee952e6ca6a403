"""Survival curves by group, with their medians, restricted means and log-rank tests, as a result."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from fedglm._analysis.survival.baseline import group_names
from fedglm._analysis.survival.incidence import Incidence, band, median
from fedglm._analysis.survival.steps import Steps
from fedglm._job.open_job import OpenJob
from fedglm._job.time_grid import TimeGrid
from fedglm._options.declared import Options
from fedglm._results.naming.labels import Labels
from fedglm._results.reference import Reference
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import Table, table_of
from fedglm_common.arrays import Mask
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary
from fedglm_common.ring.survival import LogRank, at_risk, events_of

Row = dict[str, Any]
_LATE_ENTRY = (
    "A row that starts within a step is at risk all through it, so the curves show too few events if many rows do. A "
    "finer `time_grid` lessens that."
)


class _Curve:
    """Of one group, and one kind of event."""

    def __init__(self, names: Row, grid: TimeGrid, group: int, kind: int, quantile: float) -> None:
        self._names = names
        self._grid = grid
        self._counts = counts = grid.counts[group].T
        self._counted = at_risk(counts)
        effective = self._counted - grid.absent[group]
        self._incidence = incidence = Incidence(grid.ends, effective, events_of(counts), counts[:, kind])
        self._is_survival = "cause" not in names
        self._values = incidence.survival if self._is_survival else incidence.values
        self._band = band(self._values, incidence.errors, quantile)

    def rows(self, shown: Mask, is_exact: Mask) -> Iterator[Row]:
        """At some ends of the grid. `is_exact` says where the number at risk is known."""
        incidence = self._incidence
        for k in np.flatnonzero(shown & (self._counted > 0)):
            counts = {"n.risk": round(self._counted[k]) if is_exact[k] else None}
            if self._grid.is_merged:
                counts["n.effective"] = round(incidence.at_risk[k]) if incidence.all_events[k] else None
            counts |= {"n.event": round(incidence.events[k]), "n.censor": round(self._counts[k, 0])}
            yield {
                **self._names,
                "time": incidence.ends[k],
                **counts,
                "estimate": self._values[k],
                "std.error": None if self._is_survival and not self._values[k] else incidence.errors[k],
                "conf.low": self._band[0][k],
                "conf.high": self._band[1][k],
            }

    def summary(self, steps: Steps, horizon: float) -> Row:
        incidence = self._incidence
        row = {**self._names, "n": round(self._counts[:, :-1].sum()), "events": round(incidence.events.sum())}
        lost, error = incidence.weighted(steps.areas(horizon))
        if not self._is_survival:
            return row | {"time.lost": lost, "time.lost.std.error": error}
        middle, low, high = (median(steps.times, steps.survival(each)) for each in (self._values, *self._band))
        return row | {
            "median": middle,
            "conf.low": low,
            "conf.high": high,
            "rmean": horizon - lost,
            "rmean.std.error": error,
        }


def _shown(grid: TimeGrid) -> Mask:
    """The ends at which the curves are known. One that only late entries have may lie within a cell of events."""
    return np.asarray(grid.counts[:, :-1].any(axis=(0, 1)) | (not grid.is_merged))


def _has_exact_number_at_risk(grid: TimeGrid, shown: Mask) -> Mask:
    """Of each end: whether nobody who was censored by the end before it is counted later."""
    is_censoring = grid.counts[:, 0].sum(axis=0)[shown] > 0
    is_past_censoring = np.cumsum(is_censoring[::-1])[::-1] == 0
    found = np.zeros_like(shown)
    found[shown] = np.append(True, is_censoring[:-1]) | is_past_censoring | (not grid.is_merged)
    return found


def _notes(grid: TimeGrid, level: str) -> list[str]:
    notes = [f"Times are rounded up to a grid with steps of {grid.step:.10g}. The intervals are pointwise, at {level}."]
    if grid.is_merged:
        notes.append(
            "n.risk is just after the time before, and is blank where the rules hide it. n.effective allows for those "
            "who left within the cell, and gives the estimate."
        )
    return notes


def _causes(design: Design) -> list[Row]:
    return [{"cause": name} for name in design.classes[1:]] or [{}]


def _log_rank(design: Design, grid: TimeGrid, total: Summary) -> Table | None:
    """None if no site has two groups at risk together."""
    observed = grid.counts[:, 1:-1].sum(axis=2).T
    covariances = np.split(total.sums["covariance"], len(observed))
    rows = []
    for cause, seen, expected, covariance in zip(
        _causes(design), observed, total.sums["expected"], covariances, strict=True
    ):
        strengths, directions = np.linalg.eigh(covariance)
        kept = strengths > 1e-10 * strengths[-1]
        if strengths[-1] > 0:
            statistic = float((np.square((seen - expected) @ directions[:, kept]) / strengths[kept]).sum())
            count = int(kept.sum())
            rows.append({**cause, "statistic": statistic, "df": count, "p.value": special.chdtrc(count, statistic)})
    note = "The groups are compared within each site, on the exact times."
    of_causes = "Each test is of one cause's hazard, and takes the others as censored." if design.classes else ""
    return table_of("Log-rank test", rows, note, of_causes) if rows else None


def survival_table(job: OpenJob, formula: str, options: Options, labels: Mapping[str, str]) -> SurvivalTable:
    design, grid = job.design, job.grid
    assert grid is not None
    quantile = Reference(options.confidence).quantile
    horizon = options.horizon or float(grid.ends[-1])
    shown = _shown(grid)
    is_exact = _has_exact_number_at_risk(grid, shown)
    steps = Steps(grid, shown)
    curves = [
        _Curve({**({"group": name} if name else {}), **cause}, grid, group, kind, quantile)
        for kind, cause in enumerate(_causes(design), 1)
        for group, name in enumerate(group_names(design))
        if grid.counts[group].any()
    ]
    log_rank = _log_rank(design, grid, job.ring.ask(LogRank(design))) if design.model.groups else None
    if design.model.groups and log_rank is None:
        job.warn("No site has two of the groups at risk together, so there is no log-rank test.")
    for warning in grid.warnings:
        job.warn(warning)
    if grid.counts[:, -1].any():
        job.warn(_LATE_ENTRY)
    if horizon > grid.ends[-1]:
        job.warn(
            f"The `horizon` is past the end of follow-up, so each curve is taken as level after {grid.ends[-1]:.10g}."
        )
    level = f"{100 * options.confidence:g}%"
    if design.classes:
        title = "Time lost to each cause"
        note = f"The mean time after an event of that cause, up to {horizon:.10g}."
    else:
        title = "Medians and restricted means"
        note = f"The median has its {level} interval, and is blank where it is not reached. The restricted mean "
        note += f"is the mean time without an event, up to {horizon:.10g}."
    if grid.is_merged:
        note += " A curve is taken as straight within a merged cell, so these are rough where cells are wide."
    table = table_of("", [row for curve in curves for row in curve.rows(shown, is_exact)], *_notes(grid, level))
    result = SurvivalTable(
        "",
        table.columns,
        table.rows,
        table.notes,
        sealed=job.ring.sealed,
        n=round(job.survey.number("rows")),
        flow=job.flow.table(Labels(labels)),
        warnings=tuple(job.warnings),
        data_versions=job.ring.versions,
        formula=formula,
        time=design.model.times[-1].label,
        event=design.model.response.label,
        by=tuple(group.label for group in design.model.groups),
        confidence=options.confidence,
        time_grid=grid.step,
        medians=table_of(title, [curve.summary(steps, horizon) for curve in curves], note),
        log_rank=log_rank,
    )
    return result.labelled(labels)
