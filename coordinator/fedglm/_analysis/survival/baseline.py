"""The row that a model with risk sets compares every other with, and a common baseline's hazard for that row."""

import numpy as np

from fedglm._job.time_grid import TimeGrid
from fedglm._results.table import Table, table_of
from fedglm._solver.estimate import Estimate
from fedglm._solver.problem import Ask
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.survival import Baseline
from fedglm_common.ring.triangle import column_norms


def reference_row(design: Design, survey: Summary) -> Floats:
    """For each coefficient, its column's mean; or as in R, 0 for a column that is only ever 0 or 1."""
    x = survey.triangle[:, design.sources]
    with np.errstate(over="ignore"):
        is_indicator = np.isclose(column_norms(x) ** 2, survey.sums["magnitude"][design.sources], rtol=1e-9, atol=0)
    return np.where(is_indicator, 0.0, survey.triangle[:, -2] @ x / survey.number("rows"))


def group_names(design: Design) -> list[str]:
    """Such as `sex=2, arm=high`; or the level alone, if there is one variable."""
    labels = [group.column or group.label for group in design.model.groups]
    if len(labels) < 2:
        return ["".join(levels) for levels in design.group_levels]
    return [", ".join(map("=".join, zip(labels, levels, strict=True))) for levels in design.group_levels]


def baseline_table(ask: Ask, estimate: Estimate, grid: TimeGrid, reference: Floats) -> Table:
    design = estimate.problem.design
    basis = estimate.problem.basis
    total = ask(Baseline(design, basis, estimate.point.beta, len(grid.ends)))
    if INVALID in total.flags:
        raise DataError("The baseline hazard overflows, so there is none. Centre the model's columns.")
    with np.errstate(over="ignore"):
        cumulative = total.sums["hazard"].cumsum(axis=1) * np.exp(
            (reference[basis.columns] - basis.centre) @ estimate.coefficients
        )
    rows = []
    for name, events, hazards in zip(group_names(design), grid.events, cumulative, strict=True):
        stratum = {"stratum": name} if name else {}
        for end, count, hazard in zip(grid.ends, events, hazards, strict=True):
            rows.append(
                {**stratum, "time": end, "n.event": round(count), "cumhaz": hazard, "survival": np.exp(-hazard)}
            )
    note = (
        "For a row whose numbers are at their means, whose factors are at their reference levels, and with no offset."
    )
    return table_of("Baseline hazard", rows, note)
