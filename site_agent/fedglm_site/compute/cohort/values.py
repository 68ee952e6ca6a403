"""A variable's values in some rows, checked."""

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_common.errors import DataError, listed
from fedglm_common.expressions.evaluation import Standards, categories, evaluate, missing
from fedglm_common.expressions.tree import Cut, Expression, columns_of, walk
from fedglm_common.model.analysis import Variable
from fedglm_site.data.typed_batch import TypedBatch


def missing_values(variable: Variable, table: TypedBatch) -> Mask:
    with np.errstate(all="ignore"):
        lacking = missing(variable.expression, table)
        if variable.only and len(table):
            codes, labels = categories(variable.expression, table)
            unlisted = [
                bool(label) and not level for label, level in zip(labels, variable.renamed(labels), strict=True)
            ]
            lacking = lacking | np.array(unlisted)[codes]
    return lacking


def finite_values(variable: Variable, table: TypedBatch, standards: Standards) -> Floats:
    with np.errstate(all="ignore"):
        values = evaluate(variable.expression, table, standards)
    require_values(variable, table, np.isfinite(values))
    return values


def require_values(variable: Variable, table: TypedBatch, good: Mask) -> None:
    """The rows are not missing, so one without a value is a fault."""
    if good.all():
        return
    if any(isinstance(node, Cut) for node in walk(variable.expression)):
        remedy = "Fit with breaks that take in every row: add -Inf and Inf to them, or `include.lowest = TRUE`."
        require_rows(good, table, f"Some rows are outside the breaks of `{variable.label}`. {remedy}")
    remedy = (
        "Correct the infinite values, or mark them as missing."
        if variable.column is not None
        else f"Check the range of {listed(columns_of(variable.expression))}, or change the transform."
    )
    require_rows(good, table, f"`{variable.label}` is not finite in some rows. {remedy}")


def count_values(variable: Variable, table: TypedBatch) -> Floats:
    values = finite_values(variable, table, {})
    require_rows(values >= 0, table, f"`{variable.label}` is a count or a weight, so it must not be negative.")
    return values


def require_rows(good: Mask, table: TypedBatch, fault: str) -> None:
    if not good.all():
        raise DataError(fault, private=f"first in data row {table.row_numbers[np.argmin(good)]}")


def meets(criterion: Variable, table: TypedBatch) -> Mask:
    """As in R, a row in which it is missing does not."""
    with np.errstate(all="ignore"):
        truth = evaluate(criterion.expression, table, {})
    fault = f"`{criterion.label}` in `subset` is not true or false in every row. Compare it with a value."
    require_rows(np.isnan(truth) | (truth == 0) | (truth == 1), table, fault)
    return np.asarray(truth == 1)


def values_or_nan(variable: Variable, table: TypedBatch) -> Floats:
    """NaN where it is missing."""
    present = ~missing_values(variable, table)
    values = np.full(len(table), np.nan)
    values[present] = finite_values(variable, table.where(present), {})
    return values


def statistic_argument(expression: Expression) -> Variable:
    """With a label for errors and findings."""
    return Variable(f"a statistic of {', '.join(columns_of(expression))}", expression)
