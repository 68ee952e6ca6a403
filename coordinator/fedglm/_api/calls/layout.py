"""What each coefficient is of, so that a client can name it in its own way, and need not take a name apart."""

from collections.abc import Iterator, Mapping
from typing import Any

from fedglm._formula.definitions import Definitions
from fedglm._formula.factors import label_of
from fedglm._formula.syntax import Node
from fedglm._results.fit import FitRecord
from fedglm_common.expressions.evaluation import is_logical
from fedglm_common.expressions.tree import Curve
from fedglm_common.model.analysis import Variable
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design
from fedglm_common.model.level_order import spellings

_OF_TERMS = {"+", "-", "*", "/", ":", "^", "%in%", "|"}


def layout_of(result: FitRecord) -> list[dict[str, Any]]:
    design = result._design
    assert design is not None
    _, right = Definitions(result.define).formula(result.formula)
    written = {label_of(node): result.formula[node.start : node.stop] for node in _variables(right)}
    terms = {place: name for name, places in result.terms.items() for place in places}
    layout = []
    for place, (prefix, column) in enumerate(zip(design.prefixes, design.sources.tolist(), strict=True)):
        parts = [
            _part(variable, level, design, result._types, written) for variable, level in design.column_parts[column]
        ]
        layout.append({"predictor": prefix.removesuffix(":") or None, "term": terms.get(place), "parts": parts})
    return layout


def _variables(node: Node) -> Iterator[Node]:
    """What the operators of terms combine."""
    is_sign = node.kind == "prefix" and node.value != "!"
    if node.kind == "group" or is_sign or (node.kind == "chain" and node.operators[0] in _OF_TERMS):
        for child in node.children:
            yield from _variables(child)
    else:
        yield node


def _part(
    variable: Variable, level: str | None, design: Design, types: Mapping[str, ColumnType], written: Mapping[str, str]
) -> dict[str, Any]:
    part: dict[str, Any] = {"variable": written.get(variable.stem), "column": None, "level": level, "place": 1}
    if variable.label == variable.column:
        part |= {"variable": None, "column": variable.column}
    if level is not None:
        part["place"] = design.levels[variable.label].index(level) + 1
        holds_truths = is_logical(variable.expression) or types.get(variable.column or "") is ColumnType.BOOLEAN
        if holds_truths and not variable.names and len(spellings(level)) > 1:
            part["level"] = "True" in spellings(level)
    elif variable.is_boolean(types):
        part["level"] = True
    elif isinstance(variable.expression, Curve):
        columns = [each for each in design.model.predictors if each.stem == variable.stem]
        part["place"] = columns.index(variable) + 1
        part["level"] = part["place"] if len(columns) > 1 else None
    return part
