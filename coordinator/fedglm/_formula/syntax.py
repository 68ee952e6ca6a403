"""Text to syntax tree, with R's operator precedence. Every node remembers its place in the text."""

import re
from dataclasses import dataclass
from typing import Literal

from fedglm_common import limits
from fedglm_common.errors import FormulaError, printable

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?L?(?![\w.]))
      | (?:(?:base|stats|splines|survival)::)?(?P<name>(?:[^\W\d]|\.)[\w.]*)
      | `(?P<quoted>[^`]+)`
      | (?P<text>"[^"]*"|'[^']*')
      | (?P<symbol>%in%|%%|%/%|\*\*|[<>=!]=|[-+*/:^~<>=!&|(),\[\]])""",
    re.VERBOSE,
)
_SPACE = re.compile(r"\s*")
_BINDING = {"|": 2, "&": 3, "+": 6, "-": 6, "*": 7, "/": 7, "%in%": 8, "%%": 8, "%/%": 8, ":": 9, "^": 11}
_BINDING |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), 5)
_PREFIX = {"!": 4, "-": 10, "+": 10}
_WINDOW = 36  # characters of context on each side of an underline


@dataclass(frozen=True)
class Node:
    """A `chain` is a run of operators of one precedence, kept flat so that a long sum is not a deep tree.

    A `defined` name has its definition as its child.
    """

    kind: Literal["number", "name", "quoted", "defined", "text", "chain", "prefix", "call", "keyword", "group", "list"]
    value: str
    start: int
    stop: int
    children: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    #: The text that `start` and `stop` are places in.
    source: str = ""

    def __str__(self) -> str:
        """The spelling in coefficient names: one form however the formula was spaced."""
        parts = [] if self.kind == "defined" else [str(child) for child in self.children]
        match self.kind:
            case "chain":
                joints = [symbol if symbol in "^/:" else f" {symbol} " for symbol in self.operators]
                return parts[0] + "".join(map(str.__add__, joints, parts[1:]))
            case "prefix":
                return self.value + parts[0]
            case "keyword":
                return f"{self.value}={parts[0]}"
            case "call" | "group":
                return f"{self.value}({', '.join(parts)})"
            case "list":
                return f"[{', '.join(parts)}]"
            case "text":
                return f"'{self.value}'" if '"' in self.value else f'"{self.value}"'
            case "quoted" | "defined" if not re.fullmatch(r"[^\W\d][\w.]*", self.value):
                return f"`{self.value}`"
        return self.value


def meaning(node: Node) -> Node:
    """What a defined name stands for. Any other node stands for itself."""
    while node.kind == "defined":
        node = node.children[0]
    return node


def is_list(node: Node) -> bool:
    return node.kind == "list" or (node.kind == "call" and node.value == "c")


def underlined(formula: str, start: int, stop: int, message: str) -> FormulaError:
    stop = min(stop, start + 2 * _WINDOW)
    flat = re.sub(r"\s", " ", formula)
    before = ("..." if start > _WINDOW else "") + printable(flat[max(start - _WINDOW, 0) : start])
    place = printable(flat[start:stop])
    after = printable(flat[stop : stop + _WINDOW]) + ("..." if stop + _WINDOW < len(flat) else "")
    return FormulaError(f"{message}\n  {before}{place}{after}\n  {' ' * len(before)}{'^' * max(len(place), 1)}")


def fail_at(node: Node, message: str) -> FormulaError:
    return underlined(node.source, node.start, node.stop, message)


def parse(formula: str) -> tuple[Node, Node]:
    """The two sides of the `~`."""
    if len(formula) > limits.FORMULA_CHARACTERS:
        raise FormulaError(f"The formula is longer than {limits.FORMULA_CHARACTERS:,} characters.")
    parser = _Parser(formula)
    if parser.kind == "end" or parser.at("~"):
        raise parser.fail("A formula starts with a response, as in `died ~ age + arm`.")
    response = parser.expression()
    parser.expect("~", "Expected `~` after the response, as in `died ~ age + arm`.")
    predictors = parser.expression()
    if parser.kind != "end":
        raise parser.fail("Expected an operator such as `+`. Put a name that holds spaces in `backquotes`.")
    return response, predictors


def parse_expression(text: str) -> Node:
    """A variable, a condition or a definition."""
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(f"An expression is longer than {limits.FORMULA_CHARACTERS:,} characters.")
    parser = _Parser(text)
    node = parser.expression()
    if parser.at("="):
        raise parser.fail("To compare, write `==`.")
    if parser.at(","):
        raise parser.fail('Give each one separately, or in Python and in a plan as a list: ["age", "sex"].')
    if parser.kind != "end":
        raise parser.fail("Expected an operator such as `&` or `|`. Put a name that holds spaces in `backquotes`.")
    return node


def widened(formula: str, scope: str) -> str:
    """The formula with further terms. As in R's `add1`, a `.` among those stands for the terms that it has."""
    terms = formula[parse(formula)[1].start :]
    scope = _TOKEN.sub(lambda token: f"({terms})" if token[0] == "." else token[0], scope.strip().removeprefix("~"))
    return f"{formula} + {scope}"


class _Parser:
    def __init__(self, formula: str) -> None:
        self._formula = formula
        self._depth = 0
        self.kind = ""
        self.value = ""
        self.start = 0
        self.stop = 0
        self._advance()

    def _advance(self) -> None:
        space = _SPACE.match(self._formula, self.stop)
        self.start = self.stop = space.end() if space else self.stop
        if self.start == len(self._formula):
            self.kind = "end"
            self.value = ""
            return
        token = _TOKEN.match(self._formula, self.start)
        if token is None:
            unclosed = self._formula[self.start] in "`'\""
            raise self.fail(
                "This quote is empty or never closed."
                if unclosed
                else "This has no meaning in a formula. Put an unusual column name in `backquotes`."
            )
        self.kind = token.lastgroup or ""
        self.stop = token.end()
        self.value = "^" if token[0] == "**" else token[self.kind]

    def fail(self, message: str) -> FormulaError:
        return underlined(self._formula, self.start, self.stop, message)

    def at(self, symbol: str) -> bool:
        return self.kind == "symbol" and self.value == symbol

    def expect(self, symbol: str, message: str) -> int:
        if not self.at(symbol):
            raise self.fail(message)
        stop = self.stop
        self._advance()
        return stop

    def _binding(self) -> int:
        return _BINDING.get(self.value, 0) if self.kind == "symbol" else 0

    def expression(self, tighter_than: int = 0) -> Node:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise self.fail(f"The formula is nested more than {limits.NESTING} deep.")
        node = self._operand()
        while (binding := self._binding()) > tighter_than:
            operands = [node]
            operators = []
            while self._binding() == binding:
                operators.append(self.value)
                self._advance()
                # A power groups to the right, and everything else to the left.
                operands.append(self.expression(binding - (operators[-1] == "^")))
            node = Node("chain", "", node.start, operands[-1].stop, tuple(operands), tuple(operators))
        self._depth -= 1
        return node

    def _operand(self) -> Node:
        kind = self.kind
        value = self.value
        start = self.start
        stop = self.stop
        if kind == "end" or (kind == "symbol" and value not in (*_PREFIX, "(", "[")):
            doubled = self._formula[start - 1 : stop] in ("&&", "||")
            correlated = " Random effects are always correlated." if value == "|" else ""
            fault = (
                f"Write `{value}` once.{correlated}" if doubled else "Expected a column, a number or a bracket here."
            )
            raise self.fail(fault)
        self._advance()
        if kind == "name" and self.at("("):
            self._advance()
            arguments, stop = self._arguments(")")
            return Node("call", value, start, stop, arguments)
        if kind == "text":
            return Node("text", value[1:-1], start, stop)
        if kind != "symbol":
            if kind == "number":
                return Node("number", value, start, stop)
            return Node("name" if kind == "name" else "quoted", value, start, stop)
        if value == "[":
            items, stop = self._arguments("]")
            return Node("list", "", start, stop, items)
        if value == "(":
            inner = self.expression()
            return Node("group", "", start, self.expect(")", "Expected `)` here."), (inner,))
        inner = self.expression(_PREFIX[value])
        return Node("prefix", value, start, inner.stop, (inner,))

    def _arguments(self, closing: str) -> tuple[tuple[Node, ...], int]:
        arguments: list[Node] = []
        while not self.at(closing):
            if arguments:
                self.expect(",", f"Expected `,` or `{closing}` here.")
            node = self.expression()
            if node.kind == "name" and self.at("="):
                self._advance()
                given = self.expression()
                node = Node("keyword", node.value, node.start, given.stop, (given,))
            arguments.append(node)
        return tuple(arguments), self.expect(closing, "")
