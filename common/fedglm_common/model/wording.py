"""A model in plain words, for a custodian.

The text is made from the expressions that will be evaluated, never from the labels that the analyst gave them.
"""

import json

from fedglm_common.errors import printable
from fedglm_common.model.expressions import (
    Apply,
    Column,
    Cut,
    Expression,
    IsLevel,
    Number,
    Scale,
    SiteName,
    Spline,
    number_label,
)
from fedglm_common.model.model import Kind, Model, Variable


def quoted(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else printable(json.dumps(name, ensure_ascii=False))


def _set(labels: tuple[str, ...]) -> str:
    return "{" + ", ".join(map(quoted, labels)) + "}"


def _expression(expression: Expression) -> str:
    match expression:
        case Column(name):
            return quoted(name)
        case Number(value):
            return number_label(value)
        case Scale(argument):
            return f"scale({_expression(argument)})"
        case IsLevel(column, labels):
            return f"({quoted(column)} in {_set(labels)})"
        case Cut(argument):
            return f"{_expression(argument)} cut into {' '.join(expression.labels)}"
        case Spline(argument, knots, degree, natural, number):
            kind = "natural spline" if natural else f"spline of degree {degree}"
            places = ", ".join(map(number_label, knots))
            return f"column {number + 1} of a {kind} of {_expression(argument)} with knots {places}"
        case SiteName():
            return "the site"
        case Apply(operation, arguments):
            parts = [_expression(argument) for argument in arguments]
            return f"({f' {operation} '.join(parts)})" if len(parts) == 2 else f"{operation}({parts[0]})"


def _variable(variable: Variable) -> str:
    text = _expression(variable.expression)
    text += " as categories" if variable.kind is Kind.CATEGORICAL else ""
    text += "".join(f" merging {_set(group)}" for group in variable.merge)
    return text + (f" keeping {_set(variable.keep)}" if variable.keep else "")


def in_words(model: Model) -> str:
    response = _variable(model.response) + (f" against {_variable(model.failures)}" if model.failures else "")
    terms = "; ".join(" by ".join(map(_variable, term)) for term in model.terms) or "a constant"
    text = f"A {model.family} model ({model.link} link) of {response} on: {terms}."
    text += " Each class has its own slopes." * model.separate_slopes
    text += "" if model.intercept else " It has no intercept."
    text += "".join(f" Offset: {_variable(offset)}." for offset in model.offsets)
    text += f" Weights: {_variable(model.weights)}." if model.weights else ""
    text += f" It is cross-validated, which shows the totals of {model.folds} secret, random folds." * bool(model.folds)
    text += " It also shows the totals of a secret, random hundredth of the rows." * model.subsample
    return text + f" It reads the columns {', '.join(map(quoted, model.uses))}."
