"""A model or a table in plain words, for a custodian.

The text is made from the expressions that will be evaluated, never from the labels that the analyst gave them.
"""

import json
from collections.abc import Sequence

from fedglm_common.errors import printable
from fedglm_common.expressions.calendar import date_label
from fedglm_common.expressions.tree import (
    Apply,
    Column,
    Cut,
    Date,
    Expression,
    Interaction,
    IsLevel,
    Missing,
    Number,
    Point,
    Polynomial,
    Pooled,
    Scale,
    SiteName,
    Spline,
    Statistic,
    Text,
    number_label,
    points,
)
from fedglm_common.glm.families import Feature
from fedglm_common.model.analysis import Analysis, Kind, Variable
from fedglm_common.model.follow_up import FollowUp
from fedglm_common.model.model import Model
from fedglm_common.model.tabulation import Tabulation

_JOINERS = {"&": "and", "|": "or"}
#: A column of such a name is quoted, so that no text can be read in two ways.
_KEYWORDS = ("and", "or", "not", "is", "if", "then", "else", "missing")
_STATISTICS = {
    Statistic.COUNT: "number of values",
    Statistic.MEAN: "mean",
    Statistic.SD: "standard deviation",
    Statistic.QUANTILE: "{:g} quantile",
    Statistic.CENTRE: "centre of degree {:g}",
    Statistic.NORM: "norm of degree {:g}",
}


def quoted(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else printable(json.dumps(name, ensure_ascii=False))


def _column(name: str) -> str:
    return f'"{name}"' if name in _KEYWORDS else quoted(name)


def _set(labels: tuple[str, ...]) -> str:
    return "{" + ", ".join(map(quoted, labels)) + "}"


def _points(places: tuple[Point, ...]) -> list[str]:
    return [number_label(point) if isinstance(point, float | int) else _operand(point) for point in places]


def _expression(expression: Expression) -> str:
    match expression:
        case Column(name):
            return _column(name)
        case Number(value):
            return number_label(value)
        case Date(days):
            return date_label(days)
        case Text(label):
            return printable(json.dumps(label, ensure_ascii=False))
        case Missing():
            return "(missing)"
        case Scale(argument):
            return f"scale({_expression(argument)})"
        case Pooled(statistic, argument, parameter):
            return f"(the pooled {_STATISTICS[statistic].format(parameter)} of {_expression(argument)})"
        case IsLevel(column, labels):
            return _is_one_of(_column(column), [_expression(Text(label)) for label in labels])
        case Cut(argument, breaks):
            names = f" named {_set(expression.names)}" if expression.names else ""
            return f"{_operand(argument)} cut into {' '.join(expression.intervals(_points(breaks)))}{names}"
        case Spline():
            return f"column {expression.column + 1} of {_spline(expression)}"
        case Polynomial(argument):
            return _polynomial(expression, _operand(argument))
        case Interaction(parts):
            return f"the combinations of ({'; '.join(map(_expression, parts))})"
        case SiteName():
            return "the site"
        case Apply():
            return _applied(expression)


def _is_one_of(subject: str, values: Sequence[str]) -> str:
    return f"{subject} is {values[0]}" if len(values) == 1 else f"{subject} is one of {{{', '.join(values)}}}"


def _applied(call: Apply) -> str:
    operation = call.operation
    match call:
        case Apply("&" | "|", clauses):
            words = [_operand(each) if _is_joined(each) else _expression(each) for each in clauses]
            return f" {_JOINERS[operation]} ".join(words)
        case Apply("!", (Apply("is.na", (argument,)),)):
            return f"{_operand(argument)} is not missing"
        case Apply("!", (argument,)):
            return f"not {_operand(argument)}"
        case Apply("is.na", (argument,)):
            return f"{_operand(argument)} is missing"
        case Apply("%in%", (argument, *listed)):
            return _is_one_of(_operand(argument), list(map(_operand, listed)))
        case Apply("ifelse", (condition, yes, no)):
            return f"if {_operand(condition)} then {_operand(yes)} else {_operand(no)}"
    if _is_operator(call):
        return f" {'=' if operation == '==' else operation} ".join(map(_operand, call.arguments))
    return f"{operation}({', '.join(map(_expression, call.arguments))})"


def _is_operator(call: Apply) -> bool:
    return len(call.arguments) == 2 and not call.operation[0].isalpha()


def _is_joined(expression: Expression) -> bool:
    """Whether it needs brackets even as a clause of `and` or `or`, where a comparison needs none."""
    return isinstance(expression, Apply) and expression.operation in (*_JOINERS, "!", "ifelse")


def _is_compound(expression: Expression) -> bool:
    if isinstance(expression, Apply):
        return _is_operator(expression) or expression.operation in ("!", "is.na", "%in%", "ifelse")
    return isinstance(expression, IsLevel)


def _operand(expression: Expression) -> str:
    """As a part of something larger."""
    return f"({_expression(expression)})" if _is_compound(expression) else _expression(expression)


def _spline(spline: Spline) -> str:
    kind = "natural spline" if spline.natural else f"spline of degree {spline.degree}"
    pooled = [each for each in spline.knots if isinstance(each, Pooled) and each.argument == spline.argument]
    if [each.statistic for each in pooled] == [Statistic.QUANTILE] * len(spline.knots):
        knots = "at its pooled quantiles " + ", ".join(f"{each.parameter:g}" for each in pooled)
    else:
        knots = ", ".join(_points(spline.knots))
    return f"a {kind} of {_operand(spline.argument)} with knots {knots}"


def _polynomial(expression: Polynomial, argument: str) -> str:
    text = f"a polynomial of degree {expression.column + 1} in {argument}"
    coefficients = points(expression)
    pooled = [each for each in coefficients if isinstance(each, Pooled) and each.argument == expression.argument]
    if sum(each.statistic in (Statistic.CENTRE, Statistic.NORM) for each in pooled) == len(coefficients):
        return text
    return f"{text} with coefficients {', '.join(_points(coefficients))}"


def variable_in_words(variable: Variable) -> str:
    expression = variable.expression
    text = _spline(expression) if isinstance(expression, Spline) else _operand(expression)
    if variable.kind is Kind.CATEGORICAL:
        text += " as categories"
    if variable.only:
        text += f" where it is in {_set(variable.only)}"
    if variable.names:
        text += f" named {_set(variable.names)}"
    text += "".join(f" merging {_set(group)}" for group in variable.merge)
    return text + (f" keeping {_set(variable.keep)}" if variable.keep else "")


def _follow_up(follow_up: FollowUp) -> str:
    text = f" Follow-up: {' to '.join(map(variable_in_words, follow_up.times))}." if follow_up.stop else ""
    strata = "; ".join(map(variable_in_words, follow_up.strata))
    if not follow_up.is_common:
        within = f", and within each value of: {strata}" if strata else ""
        return f"{text} Rows are compared within each site{within}."
    step = f" of {number_label(follow_up.step)}" if follow_up.step else ""
    text += f" It shows how many had an event or left follow-up, at all sites together, in steps of time{step}."
    text += " Steps that the rules find too thin are merged."
    return text + (f" For each group of: {strata}." if strata else "")


def _clusters(model: Model) -> str:
    groups = variable_in_words(model.cluster) if model.cluster else "your patients"
    if model.random is None:
        return f" Errors are clustered by: {groups}."
    effects = ["the intercept"] if model.random.intercept else []
    effects += dict.fromkeys(" by ".join(map(variable_in_words, term)) for term in model.random.terms)
    return f" It has random effects of: {'; '.join(effects)}. They vary between groups of: {groups}."


def _model(model: Model) -> str:
    response = variable_in_words(model.response) + (
        f" against {variable_in_words(model.failures)}" if model.failures else ""
    )
    terms = "; ".join(dict.fromkeys(" by ".join(map(variable_in_words, term)) for term in model.terms)) or "a constant"
    text = f"A {model.family} model ({model.link} link) of {response} on: {terms}."
    if model.has(Feature.CURVES):
        text = f"Curves of the time to {response}, with log-rank tests."
    if model.follow_up:
        text += _follow_up(model.follow_up)
    if model.has_clusters:
        text += _clusters(model)
    if model.separate_slopes:
        text += " Each class has its own slopes."
    if not model.intercept:
        text += " It has no intercept."
    text += "".join(f" Offset: {variable_in_words(offset)}." for offset in model.offsets)
    if model.weights:
        text += f" Weights: {variable_in_words(model.weights)}."
    if model.folds:
        text += f" It is cross-validated, which shows the totals of {model.folds} secret, random folds."
    if model.subsample:
        part = f"{100 * model.share:g}%" if model.share else "hundredth"
        text += f" It also shows the totals of a secret, random {part} of the rows."
    if model.draw:
        text += " So it does of a second such draw, in which unusual rows are likelier."
    return text


def _tabulation(table: Tabulation) -> str:
    if not table.described:
        return "The number of rows."
    text = f"A table of counts, means and quartiles of: {'; '.join(map(variable_in_words, table.described))}."
    if table.by:
        text += f" For each group of: {variable_in_words(table.by)}."
    return text + (" The groups are tested for differences." if table.tests else "")


def criteria_in_words(criteria: Sequence[Variable]) -> str:
    return "; and ".join(map(variable_in_words, criteria))


def in_words(analysis: Analysis, cohort: Analysis | None = None) -> str:
    """Given a study's cohort, it leaves out what has been said of that."""
    assert isinstance(analysis, Model | Tabulation)
    text = _model(analysis) if isinstance(analysis, Model) else _tabulation(analysis)
    if criteria := analysis.subset[len(cohort.subset) if cohort else 0 :]:
        text += f" Only rows where: {criteria_in_words(criteria)}."
    text += "".join(f" Only rows that have a value of: {variable_in_words(each)}." for each in analysis.present)
    if cohort or not analysis.uses:
        return text
    return text + f" It reads the columns {', '.join(map(quoted, analysis.uses))}."


def study_in_words(analyses: Sequence[tuple[str, Analysis]], cohort: Analysis) -> list[str]:
    """A line for what they share, and one for each that has more to it than the cohort. They come with their names."""
    rows = f"only rows where: {criteria_in_words(cohort.subset)}" if cohort.subset else "all rows"
    columns = dict.fromkeys(column for _, analysis in analyses for column in analysis.uses)
    shared = f"It counts and uses {rows}. It reads the columns {', '.join(map(quoted, columns))}."
    return [shared, *(f"{quoted(name)}: {in_words(each, cohort)}" for name, each in analyses if each != cohort)]
