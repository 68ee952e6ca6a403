"""Figures that check a fit: each site's own estimates, calibration and convergence."""

from collections.abc import Iterator, Mapping
from math import log
from typing import Any

from fedglm._analysis.by_site import EXACT
from fedglm._render.report.estimates import Interval, interval_text
from fedglm._render.report.output.blocks import Block, Figure, Heading, Paragraph
from fedglm._render.report.output.plots import Axis, Chart, Estimate, forest
from fedglm._results.coefficients import intercept_names, ratio_name
from fedglm._results.fit import FitRecord
from fedglm._results.table import Table, with_code
from fedglm._results.validation_table import ValidationTable


def by_site_blocks(result: FitRecord, level: int) -> Iterator[Block]:
    table = result.by_site
    if table is None:
        return
    yield Heading(table.title, level)
    for term in dict.fromkeys(table["term"]):
        if term not in intercept_names(result) and any(table["site"]):
            rows = [_of_site(result, row) for row in table.rows if row["term"] == term]
            yield Heading(term, level + 1)
            yield Figure(forest(rows, logarithmic=bool(ratio_name(result))))
    if any(table["site"]):
        yield Figure("".join(f"<p><small>{with_code(note)}</small></p>" for note in table.notes), table)
    else:
        yield Paragraph("No site gave a fit of its own.")


def _of_site(result: FitRecord, row: Mapping[str, Any]) -> Estimate:
    label = "exact, on all rows" if row["kind"] == EXACT else str(row["site"] or row["kind"])
    if row.get("p.value") is not None:
        label += f" (I² = {100 * row['I2']:.0f}%, Q test: p = {row['p.value']:.2g})"
    interval = Interval.of(row)._replace(absent="none")
    return Estimate(label, interval_text(result, interval), *interval[:3], strong=row["kind"] == EXACT)


def _calibration(groups: Table, measures: Table) -> Figure:
    axis = Axis([*groups["predicted"], *groups["conf.low"], *groups["conf.high"]])
    chart = Chart(axis, axis, ("Predicted risk", "Observed risk"))
    chart.line([(axis.low, axis.low), (axis.high, axis.high)], None)
    for risk, low, high in zip(groups["predicted"], groups["conf.low"], groups["conf.high"], strict=True):
        chart.line([(risk, low), (risk, high)])
    chart.dots(list(zip(groups["predicted"], groups["observed"], strict=True)))
    figure = chart.figure("Groups of rows by predicted risk. A calibrated model lies on the dashed line.")
    return Figure(f'<div class="pair">{figure}<div>{measures.to_html()}</div></div>', measures)


def calibration_blocks(result: FitRecord, level: int) -> Iterator[Block]:
    if result.checks and result.calibration:
        yield from (Heading("Calibration", level), _calibration(result.calibration, result.checks), result.calibration)


def validation_blocks(table: ValidationTable, level: int) -> Iterator[Block]:
    yield _calibration(table.calibration, table)
    for further in filter(None, [table.calibration, table.by_site]):
        yield from (Heading(further.title, level), further)


def convergence_blocks(result: FitRecord, level: int) -> Iterator[Block]:
    points = [(float(k), log(max(step, 1e-16))) for k, step in enumerate(result.steps)]
    if not points:
        return
    across = Axis([0, max(len(points) - 1, 5)])
    chart = Chart(across, Axis([y for _, y in points], logarithmic=True), ("Iteration", "Next step"))
    chart.line(points)
    chart.dots(points)
    outcome = "converged" if result.converged else "stopped without finite estimates"
    yield Heading("Convergence", level)
    yield Figure(chart.figure(f"The fit {outcome} after {result.iterations} iterations. Steps are in standard errors."))
