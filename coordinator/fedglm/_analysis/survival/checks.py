"""Checks of a Cox model: its concordance, and whether its hazards are proportional."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fedglm._job.time_grid import TimeGrid
from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.estimate import Estimate
from fedglm._solver.problem import Ask
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats, Ints
from fedglm_common.errors import DataError
from fedglm_common.ring.rounds import Task
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.survival import BEGINNING, PERIOD_EVENTS, PERIODS, Concordance
from fedglm_common.ring.triangle import extend, independent, invert, select, triangle_of

#: The sites take a smaller share of a column for rounding.
_MOST_CANCELLATION = 1e6


class Period(NamedTuple):
    start: float
    end: float
    events: int


def concordance(ask: Ask, estimate: Estimate, confidence: float) -> Table:
    """Its error is the infinitesimal jackknife's, as in R."""
    design = estimate.problem.design
    beta = np.zeros(design.width)
    beta[design.sources[estimate.problem.basis.columns]] = estimate.coefficients
    total = ask(Concordance(design, beta))
    signs, pairs = total.sums["pairs"].tolist()
    if not pairs > 0:
        raise DataError("No event has a row of its own site and stratum that outlived it, so there is no concordance.")
    gradient = np.array([1, -signs / pairs]) / (2 * pairs)
    value = (1 + signs / pairs) / 2
    error = sqrt(max(gradient @ total.sums["influence"] @ gradient, 0))
    margin = Reference(confidence).quantile * error
    interval = {"conf.low": max(value - margin, 0.0), "conf.high": min(value + margin, 1.0)}
    note = (
        "Harrell's, over the pairs within a site and a stratum. It describes the rows that were fitted, and flatters."
    )
    return table_of("Concordance", [{"estimate": value, "std.error": error, **interval}], note)


def periods_of(grid: TimeGrid) -> list[Period]:
    """The grid's cells; or if they are many or thin, a few runs of them with about equal events."""
    events = grid.events.sum(axis=0)
    before = np.append(0, np.cumsum(events))
    stops = np.arange(1, len(events) + 1)
    if len(events) > PERIODS or events.min() < PERIOD_EVENTS:
        count = min(PERIODS, int(before[-1]) // PERIOD_EVENTS)
        stops = np.searchsorted(before, before[-1] * np.arange(1, count) / count)
    kept = [0]
    for stop in stops.tolist():
        if min(before[stop] - before[kept[-1]], before[-1] - before[stop]) >= PERIOD_EVENTS:
            kept.append(stop)
    ends = [BEGINNING, *grid.ends.tolist()]
    return [Period(ends[a], ends[b], round(before[b] - before[a])) for a, b in pairwise([*kept, len(events)])]


def _trend(triangle: Floats, score: Floats, places: Ints) -> dict[str, Any]:
    """The score test for adding these columns times the period's number, which are the triangle's later half."""
    known = len(triangle) // 2
    extended = extend(triangle, known, known + places)
    kept = independent(extended, _MOST_CANCELLATION)
    rotated = score[np.append(np.arange(known), known + places)[kept]] @ invert(select(extended, kept))
    statistic = float(np.square(rotated[kept >= known]).sum())
    if not (count := int((kept >= known).sum())):
        return {"statistic": None, "df": 0, "p.value": None}
    return {"statistic": statistic, "df": count, "p.value": special.chdtrc(count, statistic)}


def _effects(estimate: Estimate, total: Summary, places: Ints, reference: Reference) -> list[dict[str, Any]]:
    """One Newton step from the fit, on one period's events, with the other terms held."""
    triangle = select(total.triangle, places)
    if len(independent(triangle, _MOST_CANCELLATION)) < len(places):
        return [dict.fromkeys(reference.row(0.0, 1.0)) for _ in places]
    inverse = invert(triangle)
    scale = estimate.problem.basis.scale[places]
    values = estimate.coefficients[places] + inverse @ (total.sums["score"][places] @ inverse) / scale
    return list(map(reference.row, values.tolist(), (np.square(inverse).sum(axis=1) / scale**2).tolist()))


def _ask_about(estimate: Estimate, period: Period, ask: Ask) -> Summary:
    return ask(replace(estimate.problem.request(Task.INFORM, estimate.point.beta), period=(period.start, period.end)))


def proportional_hazards(ask: Ask, estimate: Estimate, grid: TimeGrid, confidence: float) -> tuple[Table, Table]:
    """The tests, and each coefficient in each period."""
    periods = periods_of(grid)
    if len(periods) < 2:
        raise DataError(
            f"The test of proportional hazards needs two periods that the rules allow, each of {PERIOD_EVENTS} events "
            "or more. There are no such, so there is no test."
        )
    problem = estimate.problem
    columns = problem.basis.columns
    totals = in_shared_rounds(
        ask, [partial(_ask_about, estimate, period) for period in periods], estimate.problem.design, len(columns)
    )
    if any(INVALID in total.flags for total in totals):
        raise DataError("The sites' rules withheld the sums of a period, so there is no test of proportional hazards.")
    numbers = np.arange(len(periods)) - (len(periods) - 1) / 2
    by_period = list(zip(numbers, totals, strict=True))
    triangle = triangle_of(np.vstack([np.hstack([each.triangle, k * each.triangle]) for k, each in by_period]))
    score = np.sum([np.append(each.sums["score"], k * each.sums["score"]) for k, each in by_period], axis=0)
    terms = {name: np.flatnonzero(np.isin(columns, own)) for name, own in problem.design.term_places.items()}
    terms = {name: places for name, places in terms.items() if len(places)}
    tested = [*terms.items(), ("all terms", np.arange(len(columns)))]
    ends = ", ".join(f"{period.end:.10g}" for period in periods)
    tests = table_of(
        "Proportional hazards",
        [{"term": name, **_trend(triangle, score, places)} for name, places in tested],
        f"Score tests for a trend in each effect over {len(periods)} periods, which end at "
        f"{ends}. A small p-value says that the effect changes with time.",
    )
    names = problem.design.names
    rows = []
    for places in terms.values():
        effects = [_effects(estimate, total, places, Reference(confidence)) for total in totals]
        for k, place in enumerate(places):
            for period, effect in zip(periods, effects, strict=True):
                when = {"start": max(period.start, 0.0), "end": period.end, "events": period.events}
                shown = {key: effect[k][key] for key in ("estimate", "std.error", "conf.low", "conf.high")}
                rows.append({"term": names[columns[place]], **when, **shown})
    note = (
        "Logarithms of hazard ratios: one Newton step from the fit on each period's events, with the other terms held."
    )
    return tests, table_of("Effects by period", rows, note)
