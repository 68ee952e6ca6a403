"""Figures of estimates along a path of penalties."""

from collections.abc import Sequence
from math import log

from fedglm._render.report.output.plots import Axis, Chart
from fedglm._results.coefficients import intercept_names
from fedglm._results.fit import FitRecord, PathRecord
from fedglm._results.table import Table

_MOST_SERIES = 24


def _estimates(
    result: FitRecord, strengths: Sequence[float], estimates: Sequence[Sequence[float | None]], name: str, caption: str
) -> str:
    """The coefficients that move the most. A penalised fit's own penalty is marked."""
    series = {
        row.name: [
            (log(x), y) for x, y in zip(strengths, (each[j] for each in estimates), strict=True) if y is not None
        ]
        for j, row in enumerate(result.coefficients)
        if row.name not in intercept_names(result) or not result.terms
    }
    moves = {label: abs(points[0][1] - points[-1][1]) for label, points in series.items() if points}
    shown = sorted(moves, key=lambda label: -moves[label])[:_MOST_SERIES]
    up = Axis([0, *(y for label in shown for _, y in series[label])])
    chart = Chart(Axis(list(map(log, strengths)), logarithmic=True), up, (name, "Estimate"))
    _mark(chart, up, result.penalty)
    for k, label in enumerate(shown):
        chart.line(series[label], k)
    if len(shown) < len(moves):
        caption += f" The {len(shown)} that move most are shown."
    return chart.figure(caption, shown)


def _mark(chart: Chart, up: Axis, penalty: float | None) -> None:
    if penalty:
        chart.line([(log(penalty), up.low), (log(penalty), up.high)], None)


def jeffreys_path(path: PathRecord) -> str:
    fits = sorted(path.fits, key=lambda fit: fit.power or 0)
    estimates = [[row.estimate for row in fit.coefficients] for fit in fits]
    caption = "An estimate that runs away as the power falls rests on the penalty, and not on the data."
    return _estimates(fits[0], [fit.power or 1 for fit in fits], estimates, "Power of the Jeffreys prior", caption)


def penalty_path(result: FitRecord, table: Table) -> str:
    validated = {"cv.deviance", "cv.se"} <= set(table.columns)
    errors = table["cv.se"] if validated else [0.0] * len(table.rows)
    points = [
        (log(penalty), value, error)
        for penalty, value, error in zip(
            table["penalty"], table["cv.deviance" if validated else "BIC"], errors, strict=True
        )
        if isinstance(value, float) and isinstance(error, float)
    ]
    up = Axis([y + side * error for _, y, error in points for side in (-1, 1)])
    names = "Penalty", "Held-out deviance" if validated else "BIC"
    chart = Chart(Axis([x for x, _, _ in points], logarithmic=True), up, names)
    _mark(chart, up, result.penalty)
    if validated:
        chart.line([(x, y - error) for x, y, error in points], None)
        chart.line([(x, y + error) for x, y, error in points], None)
    chart.line([point[:2] for point in points])
    band = ", with one standard error" if validated else ""
    criterion = chart.figure(f"The criterion{band}. Lower is better.")
    caption = "The upright line is the penalty chosen."
    estimates = _estimates(result, table["penalty"], result.path_estimates or (), "Penalty", caption)
    return f'<div class="pair">{estimates}{criterion}</div>'
