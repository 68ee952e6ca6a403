"""Layer 1: which variables could describe one patient. It looks at expressions alone, and never at data.

A *plain* variable is one column, through transforms that have no constant of the analyst's choice. The choice of a
plain model is then a choice among few, and says nothing of any patient's traits. So whether it runs, or is refused by
a rule that does look at data, tells the analyst nothing that was aimed. All else is *custom*.

An *ordinary* variable may also have thresholds, levels and knots of the analyst's choice, but still reads one column.
It can pick out a value, and cannot combine traits. The memory uses that wider class.
"""

from collections.abc import Collection, Iterator, Mapping
from math import isinf
from typing import NamedTuple

from fedglm_common.expressions.operations import COMPARISONS
from fedglm_common.expressions.tree import (
    Apply,
    Column,
    Cut,
    Expression,
    IsLevel,
    Number,
    Point,
    Polynomial,
    Pooled,
    Scale,
    SiteName,
    Spline,
    Statistic,
    columns_of,
    points,
)
from fedglm_common.model.analysis import Analysis, Variable
from fedglm_common.model.model import Model
from fedglm_common.model.tabulation import Tabulation

#: By column, the points at which it may be cut.
Cuts = Mapping[str, Collection[float]]
_TRANSFORMS = ("log", "log2", "log10", "log1p", "sqrt", "as.numeric")
_THRESHOLDS = ("<", "<=", ">", ">=")
_MOST_DEGREE = 3
#: With the two at the boundary, so that `df` is at most 5 for ns() and 7 for bs().
_MOST_KNOTS = 6
_MOST_IN_A_TERM = 2


class Custom(NamedTuple):
    """A variable, a product of variables, or a criterion, that is not plain."""

    variables: tuple[Variable, ...]
    is_criterion: bool = False

    @property
    def label(self) -> str:
        return ":".join(variable.stem for variable in self.variables)


def custom_parts(analysis: Analysis, cuts: Cuts) -> list[Custom]:
    variables = [*analysis.variables, *analysis.present]
    found = [Custom((variable,)) for variable in variables if not _is_plain(variable, cuts)]
    found += [Custom(term) for term in products(analysis) if len(term) > _MOST_IN_A_TERM]
    found += [Custom((criterion,), is_criterion=True) for criterion in analysis.subset]
    return list(dict.fromkeys(found))


def products(analysis: Analysis) -> list[tuple[Variable, ...]]:
    """The variables that are multiplied before they are summed: a model's terms and its groups, or a table's cells."""
    if isinstance(analysis, Model):
        return [*analysis.terms, *filter(None, [analysis.groups])]
    assert isinstance(analysis, Tabulation)
    grouping = (analysis.by,) if analysis.by else ()
    return [(variable, *grouping) for variable in analysis.described] or [grouping]


def _is_plain(variable: Variable, cuts: Cuts) -> bool:
    if variable.merge or variable.keep or variable.only:
        return False
    match variable.expression:
        case SiteName():
            return True
        case Scale(argument) | Apply("^", (argument, Number(2 | 3))):
            return _is_transformed_column(argument)
        case Polynomial(argument) as polynomial:
            return _is_transformed_column(argument) and _is_low_polynomial(polynomial)
        case Spline(argument) as spline:
            return _is_transformed_column(argument) and _has_even_knots(spline)
        case Cut(Column(name), breaks):
            return all(_is_listed(point, cuts.get(name, ())) for point in breaks)
        case Apply(test, (Column(name), Number(point))) if test in _THRESHOLDS:
            return point in cuts.get(name, ())
    return _is_transformed_column(variable.expression)


def _is_transformed_column(expression: Expression) -> bool:
    if isinstance(expression, Apply) and expression.operation in _TRANSFORMS:
        return isinstance(expression.arguments[0], Column)
    return isinstance(expression, Column)


def _is_listed(point: Point, listed: Collection[float]) -> bool:
    return isinstance(point, float | int) and (isinf(point) or point in listed)


def _is_low_polynomial(polynomial: Polynomial) -> bool:
    degree = len(polynomial.centres)
    centres = [Pooled(Statistic.CENTRE, polynomial.argument, k) for k in range(1, degree + 1)]
    norms = [Pooled(Statistic.NORM, polynomial.argument, k) for k in range(degree + 1)]
    is_low = max(polynomial.column + 1, degree) <= _MOST_DEGREE
    return is_low and list(points(polynomial)) in ([], centres + norms)


def _has_even_knots(spline: Spline) -> bool:
    """As `df` places them."""
    spaces = len(spline.knots) - 1
    return len(spline.knots) <= _MOST_KNOTS and all(
        isinstance(knot, Pooled)
        and (knot.statistic, knot.argument) == (Statistic.QUANTILE, spline.argument)
        and abs(knot.parameter - place / spaces) < 1e-12
        for place, knot in enumerate(spline.knots)
    )


def conjuncts(expression: Expression) -> Iterator[Expression]:
    if isinstance(expression, Apply) and expression.operation == "&":
        for argument in expression.arguments:
            yield from conjuncts(argument)
    else:
        yield expression


def are_ordinary(variables: Collection[Variable], analysis: Analysis) -> bool:
    """Whether the product of these, in the analysis's cohort, is ordinary."""
    criteria = [each for criterion in analysis.subset for each in conjuncts(criterion.expression)]
    expressions = [*(variable.expression for variable in (*variables, *analysis.present)), *criteria]
    return len(variables) <= _MOST_IN_A_TERM and all(map(_is_ordinary, expressions))


def _is_ordinary(expression: Expression) -> bool:
    match expression:
        case Column() | IsLevel() | SiteName():
            return True
        case Scale(argument) | Cut(argument) | Spline(argument) | Polynomial(argument):
            return _is_ordinary(argument)
        case Apply(operation, arguments):
            read = [argument for argument in arguments if columns_of(argument)]
            takes_one = (*_TRANSFORMS, *COMPARISONS, "!", "is.na", "%in%", "as.Date", "+", "-", "*", "/", "^")
            return operation in takes_one and len(read) == 1 and _is_ordinary(read[0])
    return False
