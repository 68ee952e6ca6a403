"""R's algebra of terms: `+ - * / : ^ %in%`, the intercept, `.` and offsets."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, product

from fedglm._formula.syntax import Node, parse
from fedglm._formula.variables import VariableCompiler
from fedglm_common import limits
from fedglm_common.errors import FormulaError
from fedglm_common.glm.families import CATEGORICAL, FAMILIES
from fedglm_common.model.expressions import Column, columns_of
from fedglm_common.model.model import Kind, Model, Variable

#: A term is a set of variables, each known by the order of its first appearance.
Term = frozenset[int]
_MOST_PRODUCTS = 1_000_000


@dataclass(frozen=True)
class Compiled:
    model: Model
    #: The reference level that `ref=` asked for, by variable label.
    references: Mapping[str, str]


def compile_formula(
    formula: str,
    columns: Mapping[str, Sequence[str]],
    family: str,
    link: str,
    weights: str | None = None,
    complete: Sequence[str] = (),
    restricted: Sequence[str] = (),
) -> Compiled:
    """`columns` holds each site's column names, by site. The `restricted` sites show only those that may be used."""
    left, right = parse(formula)
    compiler = VariableCompiler(formula, columns, restricted)
    failures = None
    if left.kind == "call" and left.value == "cbind":
        if family in CATEGORICAL:
            raise compiler.fail(
                left, "Give one row a class, with the class as the response and its count as `weights`."
            )
        response, failures = map(compiler.numeric, compiler.arguments(left, 2))
    else:
        response = compiler.variable(left)
        if response.kind is Kind.CATEGORICAL and not FAMILIES[family].takes_labels:
            raise compiler.fail(left, f"The {family} family needs a numeric response. For classes use `multinomial`.")
    for option, names in {"weights": [] if weights is None else [weights], "complete": complete}.items():
        for absence in filter(None, map(compiler.absence, names)):
            raise type(absence)(f"In `{option}`: {absence}")
    prior = None if weights is None else Variable(weights, Column(weights), Kind.PLAIN)
    taken = [name for variable in (response, failures, prior) if variable for name in columns_of(variable.expression)]
    algebra = _Algebra(compiler, taken, [*_names(right), *taken])
    terms = algebra.ordered(algebra.terms(right))
    if not failures and any(response in term for term in terms):
        raise compiler.fail(left, "The response is also on the right of the `~`. Remove it there.")
    if not terms and not algebra.intercept:
        raise compiler.fail(right, "The model has no coefficient. Add a term, or keep the intercept.")
    if family in CATEGORICAL:
        response = replace(response, kind=Kind.CATEGORICAL)
    model = Model(
        family, link, response, failures, algebra.intercept, terms, tuple(algebra.offsets), prior, tuple(complete)
    )
    return Compiled(model, compiler.references)


def joined(each: Sequence[Compiled]) -> Compiled:
    """One model with the terms of them all."""
    models = [compiled.model for compiled in each]
    if len({replace(model, terms=()) for model in models}) > 1:
        raise FormulaError("Models that are compared must have the same response, offsets and intercept.")
    terms = {frozenset(term): term for model in reversed(models) for term in model.terms}
    ordered = dict.fromkeys(terms[frozenset(term)] for model in models for term in model.terms)
    references = {label: level for compiled in each for label, level in compiled.references.items()}
    return Compiled(replace(models[0], terms=tuple(sorted(ordered, key=len))), references)


def _names(node: Node) -> list[str]:
    return (
        [node.value] if node.kind in ("name", "quoted") else [name for child in node.children for name in _names(child)]
    )


class _Algebra:
    def __init__(self, compiler: VariableCompiler, taken: Sequence[str], spelled: Sequence[str]) -> None:
        self._compiler, self._taken, self._spelled = compiler, taken, spelled
        self._variables: dict[Variable, int] = {}
        self._products = 0
        #: The columns that `.` brought in. They need to exist at every site only if they stay in the model.
        self._dots: dict[Variable, Node] | None = None
        self.intercept = True
        self.offsets: list[Variable] = []

    def ordered(self, terms: list[Term]) -> tuple[tuple[Variable, ...], ...]:
        """Main effects first, then two-way interactions, and so on."""
        variables, dots = list(self._variables), self._dots or {}
        result = tuple(tuple(variables[i] for i in sorted(term)) for term in sorted(terms, key=len))
        for variable in (variable for term in result for variable in term if variable in dots):
            self._compiler.column(dots[variable], variable.label)
        choices = ([self._compiler.columns_of_spline.get(variable, [variable]) for variable in term] for term in result)
        # One term for each column of a spline. The model refuses too many.
        return tuple(islice((term[::-1] for each in choices for term in product(*each[::-1])), limits.TERMS + 1))

    def terms(self, node: Node, *, adding: bool = True, summed: bool = True) -> list[Term]:
        """`adding` is false under a minus sign; `summed` is false inside a product."""
        if node.kind == "group":
            return self.terms(node.children[0], adding=adding, summed=summed)
        if node.kind == "prefix" and node.value != "!":
            inner = self.terms(node.children[0], adding=adding == (node.value == "+"), summed=summed)
            return inner if node.value == "+" else []
        if node.kind == "chain":
            return self._chain(node, adding, summed)
        if node.kind == "number":
            if float(node.value) not in (0, 1):
                raise self._compiler.fail(node, "Only 0 and 1 are terms. Write arithmetic inside I().")
            self.intercept = bool(float(node.value)) == adding
            return []
        if node.kind == "call" and node.value == "offset" and adding and summed:
            offset = self._compiler.numeric(self._compiler.arguments(node, 1)[0], str(node))
            self.offsets += [] if offset in self.offsets else [offset]
            return []
        if node.kind == "name" and node.value == ".":
            if self._dots is None:
                names = [name for name in self._compiler.every_column(self._spelled) if name not in self._taken]
                self._dots = {Variable(name, Column(name), Kind.PLAIN): node for name in names}
            self._charge(node, len(self._dots))
            return self._distinct(node, map(self._term, self._dots))
        if not adding and node.kind in ("name", "quoted") and self._compiler.known(node.value):
            return [self._term(Variable(node.value, Column(node.value), Kind.PLAIN))]
        return [self._term(self._compiler.predictor(node))]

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
                raise self._compiler.fail(
                    node, "There are no random effects. Use a factor, or for `or` write I(a | b)."
                )
            if operator not in ("+", "-", "*", "/", ":", "%in%"):
                raise self._compiler.fail(node, f"`{operator}` does not join terms. Write it inside I().")
            right = self.terms(operand, adding=adding == (operator != "-"), summed=summed)
            if operator not in ("+", "-") and not (left and right):
                raise self._compiler.fail(node, f"`{operator}` needs a term on each side. For arithmetic use I().")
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
        if exponent.kind != "number" or not float(exponent.value).is_integer() or float(exponent.value) < 1:
            raise self._compiler.fail(exponent, "Terms are raised to a whole number. For a power use I(x^2).")
        if len(base) == 1 and float(exponent.value) > 1:
            raise self._compiler.fail(node, f"Here `^` crosses terms, and adds nothing. For a power use I({node}).")
        result = base
        for _ in range(min(int(float(exponent.value)), len(base)) - 1):
            result = self._distinct(node, self._cross(node, base, result))
        return result

    def _cross(self, node: Node, left: list[Term], right: list[Term]) -> list[Term]:
        self._charge(node, len(left) * len(right))
        return [first | second for first in left for second in right]

    def _charge(self, node: Node, terms: int) -> None:
        """Bound the work, which repeats and cancelling terms would hide from the limit on the result."""
        self._products += terms
        if self._products > _MOST_PRODUCTS:
            raise self._compiler.fail(node, "This expands to too many terms. Write fewer interactions.")

    def _distinct(self, node: Node, terms: Iterable[Term]) -> list[Term]:
        result = list(dict.fromkeys(terms))
        if len(result) > limits.TERMS:
            raise self._compiler.fail(node, f"This makes more than {limits.TERMS:,} terms. Write fewer.")
        return result
