"""The names of `define`. Each is replaced by what it stands for, so the sites see only columns and expressions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from fedglm._formula.syntax import Node, parse, parse_expression, underlined
from fedglm_common import limits
from fedglm_common.errors import FormulaError

_DEEPEST = 2 * limits.NESTING


class _Sized(NamedTuple):
    node: Node
    nodes: int
    depth: int


class Definitions:
    """Each may use those before it. In its own definition a name means the column, so a column can be redefined."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        self._defined: dict[str, _Sized] = {}
        self._pending = list(texts)
        for name, text in texts.items():
            self._pending.remove(name)
            try:
                self._defined[name] = definition = self._expanded(parse_expression(text), text)
            except FormulaError as error:
                raise FormulaError(f"In the definition of `{name}`: {error}") from None
            if definition.nodes > limits.EXPRESSION_NODES or definition.depth > _DEEPEST:
                raise FormulaError(
                    f"With the names that it uses written out, `{name}` is too large. Define less in it."
                )
        self.names = list(self._defined)

    def formula(self, text: str) -> tuple[Node, Node]:
        left, right = parse(text)
        return self._expanded(left, text).node, self._expanded(right, text).node

    def expression(self, text: str) -> Node:
        return self._expanded(parse_expression(text), text).node

    def name(self, name: str) -> Node:
        """A column's or a definition's, as an option gives it: whole, and without back-quotes."""
        return self._expanded(Node("quoted", name, 0, len(name)), name).node

    def _expanded(self, node: Node, source: str) -> _Sized:
        node = replace(node, source=source)
        if node.kind in ("name", "quoted") and node.value in self._defined:
            node = replace(node, kind="defined")
            children = [self._defined[node.value]]
        elif node.kind in ("name", "quoted") and node.value in self._pending:
            fault = f"`{node.value}` is defined later. Put its definition first; or if the column is meant, rename it."
            raise underlined(source, node.start, node.stop, fault)
        else:
            children = [self._expanded(child, source) for child in node.children]
        node = replace(node, children=tuple(child.node for child in children))
        return _Sized(
            node, 1 + sum(each.nodes for each in children), 1 + max((each.depth for each in children), default=0)
        )
