"""IBOSS's choice of rows: those with the smallest or the largest values of some number in the model.

The model gains a variable that is missing in every other row. So its limits are pooled quantiles, and the sites' rules
and their memory judge its rows as they do any others.
"""

from collections.abc import Sequence
from dataclasses import replace

from fedglm._formula.functions.statistics import quantile
from fedglm_common import limits
from fedglm_common.errors import FormulaError
from fedglm_common.expressions.tree import Apply, Column, Expression, Missing, Number, Pooled, statistics_of
from fedglm_common.model.analysis import Analysis, Variable
from fedglm_common.model.columns import Use
from fedglm_common.model.model import Model
from fedglm_common.model.tabulation import Tabulation

_LABEL = "an extreme value, for IBOSS"
#: Of the rows: by so much, ties may lengthen a tail.
_TIES = 0.1


def _any_of(conditions: Sequence[Expression]) -> Expression:
    """By halves, which keeps the expression shallow."""
    middle = len(conditions) // 2
    return Apply("|", (_any_of(conditions[:middle]), _any_of(conditions[middle:]))) if middle else conditions[0]


def _beyond(side: str, column: Column, outer: float, inner: float) -> Expression:
    limit = quantile(column, outer)
    is_tied = Apply("&", (Apply("==", (column, limit)), Apply(side, (column, quantile(column, inner)))))
    return Apply("|", (Apply(side, (column, limit)), is_tied))


def on_extremes(model: Model, share: float) -> Model:
    """Rows that tie at a limit are all in, unless they are many, as in a column of 0 and 1."""
    uses = Tabulation(tuple(each for each in model.predictors if not each.is_site)).uses
    columns = [Column(name) for name, use in uses.items() if not use & ~(Use.PLAIN | Use.NUMBER)]
    most = (limits.STATISTICS - len(model.statistics)) // 4
    if not 0 < len(columns) <= most:
        raise FormulaError(f"`iboss` needs from 1 to {most} columns of numbers in the model. Use `leverage`.")
    tail = share / (2 * len(columns))
    below = [_beyond("<", column, tail, tail + _TIES) for column in columns]
    above = [_beyond(">", column, 1 - tail, 1 - tail - _TIES) for column in columns]
    extreme = Apply("ifelse", (_any_of([*below, *above]), Number(1.0), Missing()))
    return replace(model, present=(*model.present, Variable(_LABEL, extreme)))


def is_on_extremes(analysis: Analysis) -> bool:
    return any(variable.label == _LABEL for variable in analysis.present)


def written_statistics(analysis: Analysis) -> list[Pooled]:
    """Those that the analyst asked for."""
    written = [variable for variable in analysis.evaluated if variable.label != _LABEL]
    return [each for variable in written for each in statistics_of(variable.expression)]
