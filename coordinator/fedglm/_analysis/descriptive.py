"""Table 1 and average marginal effects."""

from math import sqrt
from typing import Any

import numpy as np

from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.problem import Ask, Problem
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, listed
from fedglm_common.expressions.tree import Column
from fedglm_common.model.effects import effects
from fedglm_common.ring.after_fit import ITEM, WITHHELD, Margins, Tabulate
from fedglm_common.ring.summary import INVALID, Summary


def _item(total: Summary, k: int) -> Floats | None:
    """With NaN for a cell that is withheld, or None if they all are."""
    hidden = total.sums[f"{WITHHELD}{k}"] != 0
    return None if hidden.all() else np.where(hidden, np.nan, total.sums[f"{ITEM}{k}"])


def _withheld(names: list[str]) -> str:
    return f"The sites' rules withheld figures that rest on too few rows, for {listed(names)}." if names else ""


def _described(item: Floats | None, level: int | None, suffix: str, size: float) -> dict[str, Any]:
    """`size` counts the rows of the group."""
    cells: dict[str, Any] = dict.fromkeys(("n", "percent", "mean", "sd"))
    if item is not None and level is not None and not np.isnan(item[level]):
        cells |= {"n": round(item[level]), "percent": 100 * item[level] / size if size else None}
    elif item is not None and level is None:
        count, total, squares = item.tolist()
        cells |= {"n": round(count), "mean": total / count if count else None}
        cells["sd"] = sqrt(max(squares - total * total / count, 0) / (count - 1)) if count > 1 else None
    return {name + suffix: value for name, value in cells.items()}


def table_one(ask: Ask, problem: Problem, survey: Summary, *, by_cell: bool) -> Table:
    request = Tabulate(problem.design, by_cell)
    splits = request.splits and not survey.number("fractional")
    count = survey.number("rows")
    sizes = {"": count}
    if splits:
        sizes |= {".event": survey.number("response"), ".no.event": count - survey.number("response")}
    total = ask(request)
    rows = []
    hidden = []
    if INVALID in total.flags:
        raise DataError("The squares of some variable overflow, so there is no Table 1. Rescale it.")
    for k, variable in enumerate(request.variables):
        whole = _item(total, 2 * k)
        events = _item(total, 2 * k + 1)
        groups = {"": whole}
        if splits:
            groups |= {".event": events, ".no.event": None if whole is None or events is None else whole - events}
        levels = problem.design.levels.get(variable.label)
        name = variable.expression.name if isinstance(variable.expression, Column) else variable.label
        if any(item is None or np.isnan(item).any() for item in groups.values()):
            hidden.append(name)
        lines = list(enumerate(levels)) if levels else [(None, None)]
        for place, level in lines:
            rows.append({"variable": name, "level": level})
            for suffix, item in groups.items():
                rows[-1] |= _described(item, place, suffix, sizes[suffix])
    unweighted = "Each row counts once, whatever its weight." if problem.design.model.counts else ""
    which = "Rows that lack any variable of the model are not among them. `fedglm summarise` describes those too."
    title = f"Table 1: the {problem.totals.rows:,} rows that the model used"
    return table_of(title, rows, which, unweighted, _withheld(hidden))


def margins(ask: Ask, problem: Problem, beta: Floats, covariance: Floats, reference: Reference) -> Table:
    """Errors are by the delta method. `covariance` has zeros for aliased columns."""
    design = problem.design
    total = ask(Margins(design, beta))
    rows = []
    hidden = []
    if INVALID in total.flags:
        raise DataError("Some row has no finite marginal effect, as with sqrt(x) at zero. Leave out `--margins`.")
    classes = [{"class": name} for name in design.classes] or [{}]
    for k, (name, level) in enumerate(effects(design)):
        levels = design.levels.get(name, ("0", "1"))
        item = _item(total, k)
        if item is None:
            hidden.append(name)
        contrast = "dY/dX" if level is None else f"{levels[level]} - {levels[0]}"
        for place, of_class in enumerate(classes):
            row: dict[str, Any] = {"term": name, "contrast": contrast, **of_class}
            if item is not None:
                average = item.reshape(len(classes), -1)[place] / problem.totals.weight
                row |= reference.row(float(average[0]), float(average[1:] @ covariance @ average[1:]))
            rows.append(row)
    aliased = ""
    if len(problem.basis) < len(beta):
        aliased = "Some columns are aliased, so an effect may depend on which were dropped."
    weighted = " by their weights" if design.model.counts else ""
    intervals = ", with Wald intervals" if any(row.get("conf.low") is not None for row in rows) else ""
    of = "each class's probability" if design.classes else "the response"
    scale = f"On the scale of {of}, averaged over the rows of all sites{weighted}{intervals}."
    return table_of("Average marginal effects", rows, scale, aliased, _withheld(list(dict.fromkeys(hidden))))
