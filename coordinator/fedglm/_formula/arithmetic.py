"""Syntax to expressions: names, operators and calls, as R would evaluate them."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Protocol

from fedglm._formula.constants import Recorded
from fedglm._formula.functions.calls import Call, is_constant
from fedglm._formula.functions.table import FUNCTIONS, as_moment, sequence
from fedglm._formula.scope import Scope
from fedglm._formula.syntax import Node, is_list, meaning, underlined
from fedglm_common import limits
from fedglm_common.errors import nearest
from fedglm_common.expressions.calendar import date_label
from fedglm_common.expressions.evaluation import constant_value
from fedglm_common.expressions.operations import COMPARISONS
from fedglm_common.expressions.tree import (
    Apply,
    Column,
    Date,
    Expression,
    IsLevel,
    Missing,
    Number,
    Text,
    depth,
    is_text,
    number_label,
    walk,
)

TRUTHS = {"TRUE": True, "True": True, "T": True, "FALSE": False, "False": False, "F": False}
#: Each is a constant unless a column has exactly its name.
_CONSTANTS: dict[str, Expression] = {
    **{name: Number(float(truth)) for name, truth in TRUTHS.items()},
    **dict.fromkeys(("NA", "NA_real_", "NA_integer_", "NA_character_"), Missing()),
    "Inf": Number(math.inf),
}
#: These are constants only if no column is found by them, in any letter case.
_FALLBACKS = {"pi": math.pi, "inf": math.inf, "INF": math.inf}
FACTORS = ("C", "factor", "as.factor", "ordered", "as.ordered", "relevel")
_CATEGORICAL = (*FACTORS, "interaction", "cut")
_PLACED = {
    **dict.fromkeys(_CATEGORICAL, "must stand alone as a variable, outside arithmetic"),
    **dict.fromkeys(("site", "ns", "bs", "poly"), "must stand alone on the right of the `~`, or in an interaction"),
    "offset": "must be added to the model on its own, as in `+ offset(log(time))`",
    **dict.fromkeys(
        ("strata", "cluster"),
        "must be added on its own to a Cox model or to matched sets, as in `+ strata(sex)`. For an effect that differs "
        "between strata, write arm:C(sex)",
    ),
    "Surv": "must be the whole response, as in `Surv(time, died) ~ x`",
    "cbind": "must be the whole response, as in `cbind(successes, failures) ~ x`",
}
#: For functions of R that the grammar lacks.
_INSTEAD = {
    **dict.fromkeys(("paste", "paste0"), ' Write the text out, as in c("T1", "T2").'),
    **dict.fromkeys(("format", "year"), ' For calendar periods write cut(x, as.Date(c("2020-01-01", "2021-01-01"))).'),
    **dict.fromkeys(("pspline", "rcs"), " For a curve write ns(x, df = 4)."),
    "tt": " For an effect that changes with time, use strata(x), or have the sites export start-stop rows.",
    "addNA": ' To keep missing values as a level, write ifelse(is.na(x), "unknown", x).',
}
_ONLY_COMPARED = (
    'Expected a column or a number here. Text is only compared, as in I(arm == "b"), or chosen by ifelse().'
)


class FactorCompiler(Protocol):
    """Each method gives None for a node that is no factor."""

    def codes(self, node: Node) -> Expression | None:
        """What R's `as.numeric` makes of it."""

    def holds(self, node: Node, levels: Callable[[], Sequence[str | None]]) -> Expression | None:
        """Whether its level is one of these. It is missing where the factor is."""

    def as_text(self, node: Node) -> Expression | None:
        """The name of its level, if the formula gives all the names."""


class Arithmetic:
    def __init__(self, scope: Scope, factors: Callable[[], "FactorCompiler"]) -> None:
        self.scope = scope
        self._factors = factors
        #: The calls that take constants from the pooled rows, by their text.
        self.recorded: dict[str, Recorded] = {}

    def record(self, call: Call, subject: Sequence[Expression]) -> None:
        self.recorded[str(call.node)] = Recorded(call.node, call.given, tuple(subject))

    def value(self, node: Node) -> Expression:
        values = self.values(node)
        if len(values) != 1:
            raise self.scope.fail(node, "Expected one value here, and not a list. To test for several, use %in%.")
        return values[0]

    def number(self, node: Node) -> Expression:
        value = self.value(node)
        if is_text(value):
            raise self.scope.fail(node, _ONLY_COMPARED)
        return value

    def values(self, node: Node) -> list[Expression]:
        match node.kind:
            case "number":
                return [self._literal(node)]
            case "text":
                return [Text(node.value)]
            case "name" | "quoted":
                return [self._name(node)]
            case "defined" if meaning(node).kind == "call" and meaning(node).value in _CATEGORICAL:
                return [self._of_defined_factor(node)]
            case "group" | "defined":
                return self.values(node.children[0])
            case "list":
                return self._bounded(node, [value for item in node.children for value in self.values(item)])
            case "prefix":
                operation = "!" if node.value == "!" else "negate"
                inner = self._numbers(node.children[0])
                return inner if node.value == "+" else [Apply(operation, (value,)) for value in inner]
            case "chain":
                return self._chain(node)
            case "call":
                return self._bounded(node, self._call(node))
        raise self.scope.fail(node, "A named argument has no meaning here. To compare, write `==`.")

    def _of_defined_factor(self, node: Node) -> Expression:
        """A defined factor stands as its levels' names. Only cut() with `labels = FALSE` is a number."""
        if text := self._factors().as_text(node):
            return text
        if self._factors().holds(node, list) is not None:
            raise self.scope.fail(node, f'`{node}` is categorical. Compare it with a level, as in {node} == "a".')
        return self._factors().codes(node) or self.value(meaning(node))

    def levels(self, node: Node) -> list[str | None]:
        """As a site spells them, with None for NA."""
        if is_list(node) or node.kind in ("group", "defined"):
            return [level for item in node.children for level in self.levels(item)]
        if node.kind == "name" and node.value in TRUTHS:
            return [str(TRUTHS[node.value])]
        if node.kind in ("name", "quoted") and node.value not in _CONSTANTS:
            raise self.scope.fail(node, 'Expected a level here: a number, or text in quotes such as "placebo".')
        return [self._level(node, value) for value in self.values(node)]

    def _level(self, node: Node, value: Expression) -> str | None:
        match value:
            case Text(label):
                return label
            case Date(days):
                return date_label(days)
            case Missing():
                return None
        if not is_constant(value):
            raise self.scope.fail(node, 'Expected a level here: a number, or text in quotes such as "placebo".')
        return number_label(constant_value(value))

    def _literal(self, node: Node) -> Number:
        value = float(node.value.removesuffix("L"))
        if not math.isfinite(value):
            raise self.scope.fail(node, "This number is too large.")
        return Number(value)

    def _name(self, node: Node) -> Expression:
        name = node.value
        if node.kind == "name" and name in _CONSTANTS and not self.scope.has_exactly(name):
            return _CONSTANTS[name]
        if node.kind == "name" and name in _FALLBACKS and not self.scope.known(name):
            return Number(_FALLBACKS[name])
        return self.scope.column(node, name)

    def _numbers(self, node: Node) -> list[Expression]:
        values = self.values(node)
        if any(map(is_text, values)):
            raise self.scope.fail(node, _ONLY_COMPARED)
        return values

    def _bounded(self, node: Node, values: list[Expression]) -> list[Expression]:
        if len(values) > limits.LIST:
            raise self.scope.fail(node, f"This list has more than {limits.LIST:,} values.")
        nodes = (each for value in values for each in walk(value))
        if any(count > limits.EXPRESSION_NODES for count, _ in enumerate(nodes)):
            raise self.scope.fail(node, "This arithmetic is too large. Write less in one variable.")
        if max(map(depth, values), default=0) > limits.NESTING:
            raise self.scope.fail(node, f"This arithmetic is more than {limits.NESTING} operations deep.")
        return values

    def _chain(self, node: Node) -> list[Expression]:
        self._check_slips(node)
        if len(node.children) == 2 and (test := self._of_factor(node)):
            return [test]
        left = self.values(node.children[0])
        for operator, operand in zip(node.operators, node.children[1:], strict=True):
            if operator == "%in%":
                left = [self._membership(node, each, operand) for each in left]
            elif operator == ":":
                left = self._range(node, left, self.values(operand))
            else:
                left = self._pairwise(node, operator, left, self.values(operand))
            self._bounded(node, left)
        return left

    def _check_slips(self, node: Node) -> None:
        """Each of these has a meaning, which is true in every row, and is never what was meant."""
        if len(node.operators) > 1 and node.operators[0] in COMPARISONS:
            raise self.scope.fail(node, "Comparisons cannot be chained. Join them, as in `age > 18 & age < 65`.")
        if re.fullmatch(r"\d{4}-\d\d-\d\d", node.source[node.start : node.stop]):
            raise self.scope.fail(node, 'This is a subtraction. A date goes in quotes, as in "2024-03-14".')
        numbers = [child for child in node.children if child.kind == "number" and child.value not in ("0", "1")]
        if node.operators[0] == "|" and numbers:
            raise self.scope.fail(
                numbers[0], "A number by itself is always true. To list values, write x %in% c(1, 2)."
            )

    def _of_factor(self, node: Node) -> Expression | None:
        """A factor or an ifelse() of levels, compared with levels."""
        factor, operand = node.children
        (operator,) = node.operators
        if operator not in ("==", "!=", "%in%"):
            return None
        if operator != "%in%" and factor.kind == "text":
            factor, operand = operand, factor
        test = self._factors().holds(factor, lambda: self.levels(operand))
        if test is None:
            return None
        if operator == "%in%":
            listed = Apply("%in%", (test, Number(1.0)))
            return Apply("|", (listed, Apply("is.na", (test,)))) if None in self.levels(operand) else listed
        if len(self.levels(operand)) != 1:
            raise self.scope.fail(operand, "Expected one level here. To test for several, use %in%.")
        return Apply("==", (test, Number(float(operator == "=="))))

    def _pairwise(self, node: Node, operator: str, left: list[Expression], right: list[Expression]) -> list[Expression]:
        if len(left) != len(right) and min(len(left), len(right)) != 1:
            raise self.scope.fail(node, "These lists differ in length.")
        pairs = zip(left, cycle(right)) if len(left) >= len(right) else zip(cycle(left), right)
        return [self._operation(node, operator, *pair) for pair in pairs]

    def _operation(self, node: Node, operator: str, left: Expression, right: Expression) -> Expression:
        column, text = (right, left) if isinstance(left, Text) else (left, right)
        if operator in ("==", "!=") and isinstance(column, Column) and isinstance(text, Text):
            test = IsLevel(column.name, (text.label,))
            return Apply("!", (test,)) if operator == "!=" else test
        operands = (as_moment(left), as_moment(right)) if operator in COMPARISONS else (left, right)
        if any(map(is_text, operands)):
            if operator in ("==", "!="):
                raise self.scope.fail(node, "Only a column can be compared with levels.")
            ordering = 'Levels have no order here: list them with %in%. A date is written as in "2024-03-14".'
            raise self.scope.fail(node, ordering if operator in COMPARISONS else _ONLY_COMPARED)
        return Apply(operator, operands)

    def _range(self, node: Node, left: list[Expression], right: list[Expression]) -> list[Expression]:
        if len(left) != 1 or len(right) != 1 or not all(map(is_constant, (*left, *right))):
            raise self.scope.fail(node, "Here `:` lists numbers, as in 1:5. To multiply columns, use `*`.")
        start = constant_value(left[0])
        stop = constant_value(right[0])
        values = sequence(start, 1.0 if stop >= start else -1.0, abs(stop - start) + 1 + 1e-10)
        if values is None:
            raise self.scope.fail(node, f"This list has more than {limits.LIST:,} values.")
        return values

    def _membership(self, node: Node, left: Expression, operand: Node) -> Expression:
        """R's %in%, which is never missing: NA is in the list only if it is listed."""
        levels = self.levels(operand)
        labels = tuple(level for level in levels if level is not None)
        test: Expression
        if isinstance(left, Column):
            test = IsLevel(left.name, labels, never_missing=True)
        elif is_text(left) or any(map(is_text, numbers := self.values(operand))):
            raise self.scope.fail(node, "Only a column can be compared with levels.")
        else:
            listed = Apply("%in%", (left, *(each for each in numbers if not isinstance(each, Missing))))
            test = listed if labels else Number(0.0)
        return Apply("|", (test, Apply("is.na", (left,)))) if None in levels else test

    def _call(self, node: Node) -> list[Expression]:
        name = node.value
        if name in _PLACED:
            raise self.scope.fail(node, f"{name}() {_PLACED[name]}.")
        if name not in FUNCTIONS:
            names = [*FUNCTIONS, *_PLACED]
            hint = _INSTEAD.get(name) or nearest(name, names) or f" The functions are {', '.join(names)}."
            raise underlined(node.source, node.start, node.start + len(name), f"Unknown function.{hint}")
        call = Call(node, FUNCTIONS[name].parameters, self)
        if name == "is.na" and (test := self._factors().holds(call["x"], list)):
            return [Apply("is.na", (test,))]
        if name in ("as.numeric", "as.integer", "as.double") and (codes := self._factors().codes(call["x"])):
            return [codes]
        return FUNCTIONS[name].compile(call)
