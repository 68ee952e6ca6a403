"""Survival curves by group, with their medians, restricted means and log-rank tests, as a result."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from fedglm._analysis.survival.baseline import group_names
from fedglm._analysis.survival.incidence import Incidence, band, median
from fedglm._job.open_job import OpenJob
from fedglm._job.time_grid import TimeGrid
from fedglm._options.declared import Options
from fedglm._results.naming.labels import Labels
from fedglm._results.reference import Reference
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import Table, table_of
from fedglm_common.arrays import Floats
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary
from fedglm_common.ring.survival import LogRank

Row = dict[str, Any]
_ROUNDED_UP = " So a median can be too long by the width of its cell, and restricted means are too long."
_COUNTED_LATE = " So the time lost to each cause is too short."


class _Curve:
    """Of one group, and one kind of event."""

    def __init__(self, names: Row, ends: Floats, counts: Floats, kind: int, quantile: float) -> None:
        """`counts` are the group's, by kind and cell."""
        self._names = names
        self._counts = counts
        self._quantile = quantile
        leaving = counts[:-1].sum(axis=0)
        entering_later = counts[-1].sum() - np.cumsum(counts[-1])
        at_risk = np.cumsum(leaving[::-1])[::-1] - entering_later
        self._incidence = incidence = Incidence(ends, at_risk, counts[1:-1].sum(axis=0), counts[kind])
        self._is_survival = "cause" not in names
        self._values = incidence.survival if self._is_survival else incidence.values
        self._band = band(self._values, incidence.errors, quantile)

    def rows(self) -> Iterator[Row]:
        incidence = self._incidence
        for k in np.flatnonzero(incidence.at_risk):
            counts = {"n.risk": incidence.at_risk[k], "n.event": incidence.events[k], "n.censor": self._counts[0, k]}
            error = None if self._is_survival and not self._values[k] else incidence.errors[k]
            yield {
                **self._names,
                "time": incidence.ends[k],
                **{name: round(count) for name, count in counts.items()},
                "estimate": self._values[k],
                "std.error": error,
                "conf.low": self._band[0][k],
                "conf.high": self._band[1][k],
            }

    def summary(self, horizon: float) -> Row:
        incidence = self._incidence
        row = {**self._names, "n": round(self._counts[:-1].sum()), "events": round(incidence.events.sum())}
        lost, error = incidence.time_lost(horizon)
        if not self._is_survival:
            return row | {"time.lost": lost, "time.lost.std.error": error}
        low, high = (median(incidence.ends, each) for each in self._band)
        medians = {"median": median(incidence.ends, self._values), "conf.low": low, "conf.high": high}
        return row | medians | {"rmean": horizon - lost, "rmean.std.error": error}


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
    curves = [
        _Curve({**({"group": name} if name else {}), **cause}, grid.ends, counts, kind, quantile)
        for kind, cause in enumerate(_causes(design), 1)
        for name, counts in zip(group_names(design), grid.counts, strict=True)
        if counts.any()
    ]
    log_rank = _log_rank(design, grid, job.ring.ask(LogRank(design))) if design.model.groups else None
    if design.model.groups and log_rank is None:
        job.warn("No site has two of the groups at risk together, so there is no log-rank test.")
    if grid.is_merged:
        job.warn(grid.merging + (_COUNTED_LATE if design.classes else _ROUNDED_UP))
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
    table = table_of(
        "",
        [row for curve in curves for row in curve.rows()],
        f"Times are rounded up to {'a cell of ' if grid.is_merged else ''}a grid with steps of {grid.step:.10g}. The "
        f"intervals are pointwise, at {level}.",
    )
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
        medians=table_of(title, [curve.summary(horizon) for curve in curves], note),
        log_rank=log_rank,
    )
    return result.labelled(labels)
