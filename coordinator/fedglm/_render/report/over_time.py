"""Figures over time: survival curves with their numbers at risk, and a Cox model's effects by period."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from fedglm._render.report.output.blocks import Block, Details, Figure, Heading
from fedglm._render.report.output.plots import Axis, Chart, Points, round_numbers
from fedglm._results.fit import FitRecord
from fedglm._results.naming.labels import Labels
from fedglm._results.summary_table import TWO_VALUED
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import Table, format_number, paper_p, table_of

Row = Mapping[str, Any]
#: With more curves their bands would hide each other.
_MOST_BANDS = 4
_MOST_PLOTS = 12
_MOST_TIMES = 7


def _group_names(table: SurvivalTable) -> dict[str, str]:
    groups = list(dict.fromkeys(table["group"])) if table.by else []
    if len(table.by) != 1:
        return dict(zip(groups, groups, strict=True))
    labels = Labels(table.labels)
    return {each: labels.group(table.by[0], each, two_valued=tuple(groups) in TWO_VALUED) for each in groups}


def _group_heading(table: SurvivalTable) -> str:
    return Labels(table.labels).variable(table.by[0]) if len(table.by) == 1 else "Group"


def _steps(table: SurvivalTable, rows: Sequence[Row], column: str) -> Points:
    """A merged cell is drawn as a slope, since its events may lie anywhere in it."""
    points = [(0.0, 0.0 if table.has_causes else 1.0)]
    for row in rows:
        height = row["estimate"] if row[column] is None else row[column]
        if not table.is_merged or row["time"] - points[-1][0] < 1.5 * table.time_grid:
            points.append((row["time"], points[-1][1]))
        points.append((row["time"], height))
    return points


def _curves(table: SurvivalTable, rows: Sequence[Row], name: str) -> str:
    names = _group_names(table)
    curves = {group: list(own) for group, own in groupby(rows, lambda row: row.get("group", ""))}
    lowest = min(row["conf.low"] or 0.0 for row in rows)
    # A rare event's curve would be a flat line on the whole scale.
    heights = (
        [0.0, max(row["conf.high"] or 0.0 for row in rows)] if table.has_causes else [lowest if lowest > 0.7 else 0, 1]
    )
    time = Labels(table.labels).variable(table.time)
    chart = Chart(Axis([0, *table["time"]]), Axis(heights), (time, name))
    has_bands = len(curves) <= _MOST_BANDS
    for series, own in enumerate(curves.values()):
        if has_bands:
            chart.band(_steps(table, own, "conf.low"), _steps(table, own, "conf.high"), series)
        chart.line(_steps(table, own, "estimate"), series)
    caption = f"Times are rounded up to steps of {table.time_grid:.10g}."
    if table.is_merged:
        caption += " A slope crosses merged steps, within which the curve is not known."
    if has_bands:
        caption += f" Bands are pointwise {100 * table.confidence:g}% intervals."
    keys = [f"{_group_heading(table)}: {names[group]}" if len(table.by) == 1 else group for group in curves if group]
    return chart.figure(caption, keys)


def _at_risk(table: SurvivalTable) -> Table:
    """At the start of some cells, which is the end of the one before."""
    ends = sorted(set(table["time"]))
    starts = dict(zip(ends, [0.0, *ends], strict=False))
    marks = round_numbers(0, ends[-1] or 1, _MOST_TIMES)
    counted = {row["time"] for row in table.rows if row["n.risk"] is not None}
    ends = [end for end in ends if end in counted]
    chosen = (
        ends if len(ends) <= _MOST_TIMES else [min(ends, key=lambda end: abs(starts[end] - each)) for each in marks]
    )
    at_risk = {(row.get("group", ""), row["time"]): row["n.risk"] for row in table.rows}
    names = _group_names(table) or {"": "All"}
    rows = [
        {"At risk after": name, **{f"{starts[end]:,.10g}": at_risk.get((group, end), 0) for end in chosen}}
        for group, name in names.items()
    ]
    return table_of("Numbers at risk", rows)


def _summaries(table: SurvivalTable) -> Table:
    names = _group_names(table)
    labels = Labels(table.labels)

    def time(value: float | None) -> str:
        return "not reached" if value is None else f"{value:,.10g}"

    rows = []
    medians: Sequence[Row] = table.medians.rows
    for row in medians:
        line: dict[str, Any] = {"Cause": labels.level(table.event, row["cause"])} if table.has_causes else {}
        line |= {_group_heading(table): names[row["group"]]} if table.by else {}
        line |= {"Rows": row["n"], "Events": row["events"]}
        if not table.has_causes:
            interval = "" if row["conf.low"] is None else f" ({time(row['conf.low'])} to {time(row['conf.high'])})"
            line[f"Median ({100 * table.confidence:g}% CI)"] = time(row["median"]) + interval
        heading, key = ("Time lost", "time.lost") if table.has_causes else ("Restricted mean", "rmean")
        rows.append(line | {f"{heading} (SE)": f"{format_number(row[key])} ({format_number(row[f'{key}.std.error'])})"})
    tests: Sequence[Row] = table.log_rank.rows if table.log_rank else ()
    sentences = [
        f"Log-rank test{' of ' + labels.level(table.event, row['cause']) if table.has_causes else ''}, stratified by "
        f"site: χ² = {row['statistic']:.2f} on {row['df']} df, P {paper_p(row['p.value'])}."
        for row in tests
    ]
    return table_of(table.medians.title, rows, " ".join(sentences), *table.medians.notes)


def survival_blocks(table: SurvivalTable, level: int) -> Iterator[Block]:
    labels = Labels(table.labels)
    plots = []
    for cause, rows in groupby(table.rows, lambda row: row.get("cause")):
        name = "Survival" if cause is None else f"Incidence: {labels.level(table.event, str(cause))}"
        plots.append(_curves(table, list(rows), name))
    at_risk = _at_risk(table)
    yield Figure(f'<div class="plots">{"".join(plots)}</div>{at_risk.to_html()}', at_risk)
    yield from (Heading(table.medians.title, level), _summaries(table))
    yield Details("The curves' numbers", [table_of(table.title, table.rows, *table.notes)])


def _effect_over_time(result: FitRecord, rows: Sequence[Row], time: str) -> str:
    name = rows[0]["term"]
    whole = next(each.estimate for each in result.coefficients if each.name == name) or 0.0
    known = [row for row in rows if row["estimate"] is not None]
    across = Axis([0, rows[-1]["end"]])
    heights = [0.0, whole, *(row[key] for row in known for key in ("conf.low", "conf.high"))]
    chart = Chart(across, Axis(heights, logarithmic=True), (time, "Hazard ratio"))
    chart.line([(across.low, whole), (across.high, whole)], None)
    for row in known:
        lower, middle, upper = (
            [(row[end], row[key]) for end in ("start", "end")] for key in ("conf.low", "estimate", "conf.high")
        )
        chart.band(lower, upper)
        chart.line(middle)
    variable, _, level = name.removesuffix("]").partition("[T.")
    labels = Labels(result.labels)
    shown = (
        labels.variable(name)
        if ":" in name or not level
        else f"{labels.variable(variable)}: {labels.level(variable, level)}"
    )
    return chart.figure(f"{shown}, in each period. The dashed line is the model's one hazard ratio.")


def proportional_hazards_blocks(result: FitRecord, level: int) -> Iterator[Block]:
    tests, periods = result.proportional_hazards, result.periods
    if not (tests and periods):
        return
    labels = Labels(result.labels)
    time = labels.variable(result._design.model.times[-1].label) if result._design else "Time"
    by_term = [list(rows) for _, rows in groupby(periods.rows, itemgetter("term"))]
    plots = "".join(_effect_over_time(result, rows, time) for rows in by_term[:_MOST_PLOTS])
    more = f"The first {_MOST_PLOTS} coefficients are drawn." if len(by_term) > _MOST_PLOTS else ""
    yield Heading(tests.title, level)
    yield table_of(
        tests.title, [row | {"term": labels.variable(str(row["term"]))} for row in tests.rows], *tests.notes, more
    )
    yield Figure(f'<div class="plots">{plots}</div>', periods)
