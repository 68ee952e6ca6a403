"""Syntax to variables: columns, transforms and factors."""

import math
from collections.abc import Mapping, Sequence

from fedglm._formula.curves import SPLINES, Curves
from fedglm._formula.syntax import Node, is_list, underlined
from fedglm_common import limits
from fedglm_common.errors import FedGLMError, FormulaError, listed, nearest, refusal
from fedglm_common.model.expressions import (
    FUNCTIONS,
    OPERATIONS,
    Apply,
    Column,
    Expression,
    IsLevel,
    Number,
    Scale,
    SiteName,
    columns_of,
    depth,
    number_label,
)
from fedglm_common.model.model import Kind, Variable
from fedglm_common.model.names import Header, union

FACTORS = ("C", "factor", "as.factor")
_TRUTH = {"TRUE": True, "True": True, "FALSE": False, "False": False}
_PLACED = {
    **dict.fromkeys(FACTORS, "must stand alone as a variable, outside arithmetic"),
    **dict.fromkeys(("cut", "site", *SPLINES), "must stand alone on the right of the `~`, or in an interaction"),
    "offset": "must be added to the model on its own, as in `+ offset(log(time))`",
    "cbind": "must be the whole response, as in `cbind(successes, failures) ~ x`",
}
_KNOWN = (*FUNCTIONS, "I", "scale", *_PLACED)


class VariableCompiler:
    def __init__(self, formula: str, columns: Mapping[str, Sequence[str]], restricted: Sequence[str]) -> None:
        """`columns` holds each site's column names. The `restricted` sites show only those that may be used."""
        self._formula, self._restricted = formula, restricted
        self._columns = {site: Header(names) for site, names in columns.items()}
        #: The reference level that `ref=` asked for, by variable label.
        self.references: dict[str, str] = {}
        self.columns_of_spline: dict[Variable, list[Variable]] = {}

    def fail(self, node: Node, message: str) -> FormulaError:
        return underlined(self._formula, node.start, node.stop, message)

    def every_column(self, spelled: Sequence[str]) -> list[str]:
        """The columns of all sites, each once. One that the formula also names is spelled as it is there."""
        headers = self._columns.values()
        respelled = {header.find(name): name for header in headers for name in spelled}
        return list(dict.fromkeys(respelled.get(name, name) for name in union(headers)))

    def known(self, name: str) -> bool:
        return any(self._has(site, name) for site in self._columns)

    def _has(self, site: str, name: str) -> bool:
        found = self._columns[site].find(name)
        return found == name if site in self._restricted else found is not None

    def absence(self, name: str) -> FedGLMError | None:
        """Why the column cannot be used, or None if every site has it."""
        lacking = [site for site in self._columns if not self._has(site, name)]
        if not lacking:
            return None
        names = self._columns[lacking[0]].names
        hint = nearest(name, names) or f" Columns: {listed(names)}."
        if barred := [site for site in lacking if site in self._restricted]:
            return refusal("allow", f"You may use no column `{name}` at site {listed(barred)}.{hint}")
        where = "" if len(lacking) == len(self._columns) else f" at site {listed(lacking)}"
        return FormulaError(f"There is no column `{name}`{where}.{hint}")

    def column(self, node: Node, name: str) -> Variable:
        if absence := self.absence(name):
            raise type(absence)(str(self.fail(node, str(absence))))
        return Variable(name, Column(name), Kind.PLAIN)

    def variable(self, node: Node) -> Variable:
        if node.kind in ("name", "quoted"):
            return self.column(node, node.value)
        if node.kind == "call" and node.value in FACTORS:
            return self._factor(node)
        if node.kind == "call" and node.value == "cut":
            return Curves(node, self.fail, self._argument(node)).cut()
        if node.kind == "call" and node.value == "site":
            if node.children:
                raise self.fail(node, "site() takes no argument. To choose its reference, list the sites in `levels`.")
            return Variable("site()", SiteName(), Kind.CATEGORICAL)
        return self.numeric(node)

    def predictor(self, node: Node) -> Variable:
        """A spline stands as its first column, and `columns_of_spline` has them all."""
        if node.kind != "call" or node.value not in SPLINES:
            return self.variable(node)
        columns = Curves(node, self.fail, self._argument(node)).spline()
        self.columns_of_spline[columns[0]] = columns
        return columns[0]

    def _argument(self, call: Node) -> Expression:
        if not call.children or call.children[0].kind == "keyword":
            raise self.fail(call, f"{call.value}() takes a column first.")
        return self.numeric(call.children[0]).expression

    def numeric(self, node: Node, label: str | None = None) -> Variable:
        expression = self._expression(node)
        if not columns_of(expression):
            raise self.fail(node, "This names no column. A variable must depend on the data.")
        if isinstance(expression, Column) and node.kind in ("name", "quoted") and label is None:
            return self.column(node, expression.name)
        return Variable(label or str(node), expression)

    def arguments(self, call: Node, count: int) -> tuple[Node, ...]:
        for named in (child for child in call.children if child.kind == "keyword"):
            raise self.fail(named, f"{call.value}() takes no named argument. To compare, write `==`.")
        if len(call.children) != count:
            raise self.fail(call, f"{call.value}() takes {'one argument' if count == 1 else 'two arguments'}.")
        return call.children

    def _factor(self, call: Node) -> Variable:
        if not call.children or call.children[0].kind == "keyword":
            raise self.fail(call, f'{call.value}() takes a column first, as in {call.value}(arm, ref="b").')
        inner, *options = call.children
        # The reference level shows in the coefficients that exist, so it is left out of their names.
        label = f"{call.value}({inner})"
        merge: tuple[tuple[str, ...], ...] = ()
        keep: tuple[str, ...] = ()
        for option in options:
            if option.kind != "keyword" or option.value not in ("ref", "merge", "keep"):
                raise self.fail(option, f"After its column, {call.value}() takes only `ref=`, `merge=` and `keep=`.")
            (given,) = option.children
            if option.value == "merge":
                nested = is_list(given) and all(map(is_list, given.children))
                merge += tuple(map(self._levels, given.children if nested else (given,)))
            elif option.value == "keep":
                keep += self._levels(given)
            elif self.references.setdefault(label, self._level(given)) != self._level(given):
                raise self.fail(option, f"{label} was already given another reference level.")
        named = [*keep, *(level for group in merge for level in group)]
        if len(set(named)) < len(named) or any(len(group) < 2 for group in merge):
            raise self.fail(call, "Merge levels in groups of two or more, and name no level twice.")
        whole = inner.kind == "call" and inner.value in ("cut", "site")
        return Variable(
            label, (self.variable if whole else self.numeric)(inner).expression, Kind.CATEGORICAL, merge, keep
        )

    def _level(self, node: Node) -> str:
        if node.kind == "text":
            return node.value
        if node.kind == "name" and node.value in _TRUTH:
            return str(_TRUTH[node.value])
        if node.kind == "number":
            return number_label(self._number(node))
        if node.kind == "prefix" and node.value == "-" and node.children[0].kind == "number":
            return number_label(-self._number(node.children[0]))
        raise self.fail(node, 'Expected a level here: a number, or text in quotes such as "placebo".')

    def _levels(self, node: Node) -> tuple[str, ...]:
        return tuple(map(self._level, node.children if is_list(node) else (node,)))

    def _number(self, node: Node) -> float:
        if not math.isfinite(value := float(node.value)):
            raise self.fail(node, "This number is too large.")
        return value

    def _expression(self, node: Node) -> Expression:
        match node.kind:
            case "number":
                return Number(self._number(node))
            case "name" if node.value in _TRUTH and self.absence(node.value):
                return Number(float(_TRUTH[node.value]))
            case "name" | "quoted":
                return self.column(node, node.value).expression
            case "group":
                return self._expression(node.children[0])
            case "prefix":
                inner = self._expression(node.children[0])
                return inner if node.value == "+" else Apply("!" if node.value == "!" else "negate", (inner,))
            case "chain":
                return self._chain(node)
            case "call":
                return self._call(node)
        raise self.fail(node, 'Expected a column or a number here. Text is only compared, as in I(arm == "b").')

    def _chain(self, node: Node) -> Expression:
        result = self._expression(node.children[0])
        for operator, operand in zip(node.operators, node.children[1:], strict=True):
            if operator == "%in%" or (operator in ("==", "!=") and operand.kind == "text"):
                if not isinstance(result, Column):
                    raise self.fail(node, "Only a column can be compared with levels.")
                result = IsLevel(result.name, self._levels(operand))
                result = Apply("!", (result,)) if operator == "!=" else result
            elif operator in OPERATIONS:
                result = Apply(operator, (result, self._expression(operand)))
            else:
                raise self.fail(node, f"`{operator}` joins terms, and has no meaning in arithmetic. Use `*`.")
            if depth(result) > limits.NESTING:
                raise self.fail(node, f"This arithmetic is more than {limits.NESTING} operations deep.")
        return result

    def _call(self, call: Node) -> Expression:
        name = call.value
        if name in _PLACED:
            raise self.fail(call, f"{name}() {_PLACED[name]}.")
        if name not in _KNOWN:
            hint = nearest(name, _KNOWN) or f" The functions are {', '.join(_KNOWN)}."
            raise underlined(self._formula, call.start, call.start + len(name), f"Unknown function.{hint}")
        inner = self._expression(self.arguments(call, 1)[0])
        return inner if name == "I" else Scale(inner) if name == "scale" else Apply(name, (inner,))
