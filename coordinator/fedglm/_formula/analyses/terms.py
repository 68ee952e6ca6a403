"""R's algebra of terms: `+ - * / : ^ %in%`, the intercept, `.` and offsets."""

from collections.abc import Collection, Iterable
from itertools import islice, product

from fedglm._formula.analyses.random_effects import random_parts
from fedglm._formula.arithmetic import TRUTHS
from fedglm._formula.definitions import Definitions
from fedglm._formula.syntax import Node
from fedglm._formula.variables import VariableCompiler
from fedglm_common import limits
from fedglm_common.expressions.operations import COMPARISONS
from fedglm_common.expressions.tree import Column, columns_of
from fedglm_common.model.analysis import Kind, Variable

#: A term is a set of variables, each known by the order of its first appearance.
Term = frozenset[int]
_MOST_PRODUCTS = 1_000_000


def _number(node: Node) -> float:
    return float(node.value.removesuffix("L"))


def _names(node: Node) -> list[str]:
    return (
        [node.value] if node.kind in ("name", "quoted") else [name for child in node.children for name in _names(child)]
    )


class Algebra:
    def __init__(
        self,
        compiler: VariableCompiler,
        definitions: Definitions,
        right: Node,
        others: Iterable[Variable | None],
        *,
        specials: Collection[str] = (),
    ) -> None:
        """A `.` leaves out the columns of the `others`. Random effects and calls of the `specials` are no terms."""
        self._definitions = definitions
        self._compiler = compiler
        self._scope = compiler.scope
        self._taken = [name for variable in others if variable for name in columns_of(variable.expression)]
        self._spelled = [*(name for name in _names(right) if name not in TRUTHS), *self._taken]
        self._specials = specials
        self._random_parts = random_parts(right)
        self._variables: dict[Variable, int] = {}
        self._products = 0
        #: The columns that `.` brought in. They need to exist at every site only if they stay in the model.
        self._dots: dict[Variable, Node] | None = None
        self.intercept = True
        self.offsets: list[Variable] = []

    def ordered(self, terms: list[Term]) -> tuple[tuple[Variable, ...], ...]:
        """Main effects first, then two-way interactions, and so on."""
        variables = list(self._variables)
        dots = self._dots or {}
        result = tuple(tuple(variables[i] for i in sorted(term)) for term in sorted(terms, key=len))
        for term in result:
            for variable in term:
                if variable in dots and variable.label not in self._definitions.names and variable.column:
                    self._compiler.column(dots[variable], variable.label)
        choices = ([self._compiler.columns_of_curve.get(variable, [variable]) for variable in term] for term in result)
        # One term for each column of a spline or a polynomial. The model refuses too many.
        return tuple(islice((term[::-1] for each in choices for term in product(*each[::-1])), limits.TERMS + 1))

    def terms(self, node: Node, *, adding: bool = True, summed: bool = True) -> list[Term]:
        """`adding` is false under a minus sign; `summed` is false inside a product."""
        if adding and summed and any(node is each for each in self._random_parts):
            return []
        if node.kind == "group" and set(node.children[0].operators) & {*COMPARISONS, "&"}:
            return [self._term(self._compiler.predictor(node.children[0]))]
        if node.kind == "group":
            return self.terms(node.children[0], adding=adding, summed=summed)
        if node.kind == "prefix" and node.value != "!":
            inner = self.terms(node.children[0], adding=adding == (node.value == "+"), summed=summed)
            return inner if node.value == "+" else []
        if node.kind == "chain":
            return self._chain(node, adding, summed)
        if node.kind == "number":
            if _number(node) not in (0, 1):
                raise self._scope.fail(node, "Only 0 and 1 are terms. Write arithmetic inside I().")
            self.intercept = bool(_number(node)) == adding
            return []
        if node.kind == "call" and node.value == "offset" and adding and summed:
            offset = self._compiler.offset(node)
            if offset not in self.offsets:
                self.offsets.append(offset)
            return []
        if node.kind == "call" and node.value in self._specials and adding and summed:
            return []
        if node.kind == "name" and node.value == ".":
            if self._dots is None:
                names = [name for name in self._scope.every_column(self._spelled) if name not in self._taken]
                self._dots = {self._of_dot(name): node for name in names}
            self._charge(node, len(self._dots))
            return self._distinct(node, map(self._term, self._dots))
        if not adding and node.kind in ("name", "quoted") and self._scope.known(node.value):
            return [self._term(Variable(node.value, Column(node.value), Kind.PLAIN))]
        return [self._term(self._compiler.predictor(node))]

    def _of_dot(self, name: str) -> Variable:
        """A `.` stands for the columns, as they are or as `define` changes them, and for no new name."""
        if name in self._definitions.names:
            return self._compiler.predictor(self._definitions.name(name))
        return Variable(name, Column(name), Kind.PLAIN)

    def _term(self, variable: Variable) -> Term:
        return frozenset([self._variables.setdefault(variable, len(self._variables))])

    def _chain(self, node: Node, adding: bool, summed: bool) -> list[Term]:
        summed = summed and node.operators[0] in ("+", "-")
        left = self.terms(node.children[0], adding=adding, summed=summed)
        for operator, operand in zip(node.operators, node.children[1:], strict=True):
            if operator == "^":
                left = self._power(node, left, operand)
                continue
            if operator == "|":
                raise self._scope.fail(
                    node, "Add random effects in brackets, as in `+ (1 | ward)`. For `or`, write I(a | b)."
                )
            if operator not in ("+", "-", "*", "/", ":", "%in%"):
                raise self._scope.fail(node, f"`{operator}` does not join terms. Write it inside I().")
            right = self.terms(operand, adding=adding == (operator != "-"), summed=summed)
            if operator not in ("+", "-") and not (left and right):
                raise self._scope.fail(node, f"`{operator}` needs a term on each side. For arithmetic use I().")
            left = self._distinct(node, self._combine(node, operator, left, right))
        return left

    def _combine(self, node: Node, operator: str, left: list[Term], right: list[Term]) -> list[Term]:
        match operator:
            case "+":
                return left + right
            case "-":
                removed = set(right)
                return [term for term in left if term not in removed]
            case ":":
                return self._cross(node, left, right)
            case "*":
                return left + right + self._cross(node, left, right)
            case "/":
                return left + self._cross(node, [frozenset().union(*left)], right)
        return self._cross(node, left, [frozenset().union(*right)])

    def _power(self, node: Node, base: list[Term], exponent: Node) -> list[Term]:
        if exponent.kind != "number" or not _number(exponent).is_integer() or _number(exponent) < 1:
            raise self._scope.fail(exponent, "Terms are raised to a whole number. For a power use I(x^2).")
        if len(base) == 1 and _number(exponent) > 1:
            raise self._scope.fail(node, f"Here `^` crosses terms, and adds nothing. For a power use I({node}).")
        result = base
        for _ in range(min(int(_number(exponent)), len(base)) - 1):
            result = self._distinct(node, self._cross(node, base, result))
        return result

    def _cross(self, node: Node, left: list[Term], right: list[Term]) -> list[Term]:
        self._charge(node, len(left) * len(right))
        return [first | second for first in left for second in right]

    def _charge(self, node: Node, terms: int) -> None:
        """Bound the work, which repeats and cancelling terms would hide from the limit on the result."""
        self._products += terms
        if self._products > _MOST_PRODUCTS:
            raise self._scope.fail(node, "This expands to too many terms. Write fewer interactions.")

    def _distinct(self, node: Node, terms: Iterable[Term]) -> list[Term]:
        result = list(dict.fromkeys(terms))
        if len(result) > limits.TERMS:
            raise self._scope.fail(node, f"This makes more than {limits.TERMS:,} terms. Write fewer.")
        return result
