"""Checks of a binomial fit: calibration, Hosmer–Lemeshow, the Brier score and the AUC, from pooled bins."""

from math import sqrt

import numpy as np
from scipy import special

from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.problem import Problem
from fedglm_common.arrays import Floats
from fedglm_common.ring.after_fit import Bins
from fedglm_common.ring.grouping import EVENTS, EXPECTED, NON_EVENTS, TENTHS, cut
from fedglm_common.ring.summary import Summary


def bins_request(problem: Problem, survey: Summary, beta: Floats) -> Bins:
    eta = survey.triangle @ np.append(beta, [0, 1])
    one = survey.triangle[:, -2]
    rows = problem.totals.rows
    mean = float(one @ eta / rows)
    return Bins(problem.design, beta, mean, max(2 * float(np.linalg.norm(eta - mean * one)) / sqrt(rows), 1e-9))


def fit_checks(total: Summary, problem: Problem, confidence: float) -> tuple[Table, Table]:
    """The statistics and the calibration table, from the bins. They describe the rows that the model was fitted to."""
    cells = total.sums["bins"]
    ends = np.flatnonzero(total.sums["count.groups"]) + 1
    runs = list(map(range, [0, *ends], ends)) if len(ends) else cut(cells, TENTHS)
    order = slice(None, None, 1 if problem.link.mean(np.array([problem.level])).d[0] > 0 else -1)
    groups = np.array([cells[:, run].sum(axis=1) for run in runs])[order].T
    events = groups[EVENTS]
    expected = groups[EXPECTED]
    sizes = groups[EVENTS] + groups[NON_EVENTS]
    with np.errstate(all="ignore"):
        hosmer = float(((events - expected) ** 2 / (expected * (1 - expected / sizes))).sum())
        ones, zeros = (cells[row, order] / cells[row].sum() for row in (EVENTS, NON_EVENTS))
    # A pair within one bin counts a half, and might truly be either way.
    auc = float(ones @ (np.cumsum(zeros) - zeros / 2))
    doubt = float(ones @ zeros) / 2
    margin = Reference(confidence).quantile * _auc_error(ones, zeros, auc, cells[[EVENTS, NON_EVENTS]].sum(axis=1))
    interval = {"conf.low": max(auc - margin, 0.0), "conf.high": min(auc + margin, 1.0)}
    df = len(runs) - 2
    test = {"estimate": hosmer, "df": df, "p.value": special.chdtrc(df, hosmer)} if df > 0 else {}
    statistics = table_of(
        "Fit checks",
        [
            {"check": "AUC", "estimate": auc, **interval, "at.least": auc - doubt, "at.most": auc + doubt},
            {"check": "Brier score", "estimate": total.number("brier") / sizes.sum()},
            {"check": "Hosmer-Lemeshow", "df": None, "p.value": None, **test},
        ],
        "These describe the rows that the model was fitted to, and flatter it. The AUC is from bins of risk, "
        f"with DeLong's {100 * confidence:g}% interval. That of the unbinned risks lies between at.least and at.most.",
    )
    tail = (1 - confidence) / 2  # Clopper and Pearson's interval
    lows = np.where(events > 0, special.betaincinv(np.maximum(events, 1e-9), sizes - events + 1, tail), 0.0)
    highs = np.where(events < sizes, special.betaincinv(events + 1, np.maximum(sizes - events, 1e-9), 1 - tail), 1.0)
    rows = [
        {"group": k + 1, "n": count_of(n), "events": count_of(seen), "expected": due, "predicted": due / n}
        | {"observed": seen / n, "conf.low": low, "conf.high": high}
        for k, (n, seen, due, low, high) in enumerate(zip(sizes, events, expected, lows, highs, strict=True))
    ]
    merged = ""
    if len(runs) < TENTHS:
        merged = "Tenths were merged where risks are tied, or where the sites' rules found too few rows."
    return statistics, table_of("Calibration, by tenths of predicted risk", rows, merged)


def _auc_error(ones: Floats, zeros: Floats, auc: float, sizes: Floats) -> float:
    """DeLong's, from each class's share in each bin: the spread of the share of the other class that a row outranks."""
    below = np.cumsum(zeros) - zeros / 2
    above = 1 - np.cumsum(ones) + ones / 2
    with np.errstate(all="ignore"):
        return float(np.sqrt((np.array([ones @ (below - auc) ** 2, zeros @ (above - auc) ** 2]) / (sizes - 1)).sum()))


def count_of(weight: float) -> float:
    return round(weight) if abs(weight - round(weight)) < 1e-6 else weight
