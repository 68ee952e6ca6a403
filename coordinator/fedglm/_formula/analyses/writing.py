"""A model as a formula again, once some of its terms have been selected."""

from fedglm._formula.analyses.survival import calls_in
from fedglm._formula.arithmetic import FACTORS
from fedglm._formula.factors import label_of
from fedglm._formula.syntax import Node, parse
from fedglm_common.model.analysis import Variable
from fedglm_common.model.model import Model


def _factors(node: Node) -> list[Node]:
    """The calls whose label leaves out their options, as `C(arm)` does of `C(arm, ref="b")`."""
    if node.kind == "call" and node.value in FACTORS:
        return [node]
    return [each for child in node.children for each in _factors(child)]


def written(model: Model, formula: str) -> str:
    """`formula` is the one that the model's terms came from."""
    left, right = parse(formula)
    calls = {label_of(call): str(call) for call in sorted(_factors(right), key=lambda call: len(str(call)))}

    def text(variable: Variable) -> str:
        if variable.label == variable.column:
            return str(Node("quoted", variable.label, 0, 0))
        if parse(f"y ~ {variable.stem}")[1].kind == "chain":  # a test such as (age > 65)
            return f"({variable.stem})"
        return calls.get(variable.label, variable.stem)

    terms = list(dict.fromkeys(":".join(map(text, term)) for term in model.terms))
    parts = terms + [offset.label for offset in model.offsets]
    parts += [call for name in ("strata", "cluster") for call in dict.fromkeys(map(str, calls_in(right, name)))]
    if not model.intercept:
        parts.insert(0, "0")
    return f"{left} ~ {' + '.join(parts) or '1'}"
