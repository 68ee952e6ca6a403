"""The part of a formula that gives random effects: `(1 | g)` and `(1 + x | g)`."""

from dataclasses import replace

from fedglm._formula.syntax import Node, fail_at
from fedglm._formula.variables import VariableCompiler
from fedglm_common.expressions.operations import COMPARISONS
from fedglm_common.model.analysis import Kind, Variable
from fedglm_common.model.model import PATIENT

_FACTORS = ("factor", "as.factor", "C")


def _has_bar(node: Node) -> bool:
    return node.kind == "group" and "|" in node.children[0].operators


def random_parts(right: Node) -> list[Node]:
    """The brackets with a bar that are summed on the right of a formula."""
    if _has_bar(right):
        return [right]
    if right.kind == "group":
        return random_parts(right.children[0])
    if right.kind != "chain" or right.operators[0] not in "+-":
        return []
    added = [child for sign, child in zip(("+", *right.operators), right.children, strict=True) if sign == "+"]
    return [part for child in added for part in random_parts(child)]


def _is_a_condition(node: Node) -> bool:
    return node.value == "!" or bool(set(node.operators) & {*COMPARISONS, "&", "%in%"})


def sides_of(right: Node) -> tuple[Node, Node] | None:
    """What varies, and the groups. None if the formula has no random effects."""
    parts = random_parts(right)
    for part in parts:
        sides = part.children[0].children
        if len(sides) > 2 or any(map(_is_a_condition, sides)):
            raise fail_at(
                part, "Random effects are written as (1 | ward) or (1 + arm | ward). For `or`, write I(a | b)."
            )
    if not parts:
        return None
    varying, groups = parts[0].children[0].children
    if len(parts) > 1 and str(parts[1].children[0].children[1]) == str(groups):
        raise fail_at(parts[1], f"Give all the effects of one grouping together, as in (1 + x | {groups}).")
    if len(parts) > 1 or "/" in groups.operators:
        raise fail_at(
            parts[1] if len(parts) > 1 else groups,
            "A model takes one grouping, and so no crossed or nested ones. Keep the finest, and put the other among "
            "the fixed terms, as in `y ~ x + site() + (1 | ward)`.",
        )
    return varying, groups


def grouping(groups: Node, compiler: VariableCompiler) -> Variable | None:
    """None for the sites' own `patient` columns."""
    if groups.kind == "chain":
        parts = [each for each in groups.children if str(each) != "site()"]
        if set(groups.operators) != {":"} or len(parts) != 1:
            raise fail_at(groups, "The groups are one column, site() or patient(). For two, write interaction(a, b).")
        groups = parts[0]  # every group lies within a site anyway
    if groups.kind == "call" and groups.value in _FACTORS and len(groups.children) == 1:
        groups = groups.children[0]
    if str(groups) == PATIENT:
        return None
    if groups.kind == "name" and groups.value in ("site", "patient") and not compiler.scope.known(groups.value):
        raise fail_at(groups, f"There is no column `{groups}`. Is {groups}() meant, with its brackets?")
    variable = compiler.variable(groups)
    return replace(variable, label=f"groups({variable.label})", kind=Kind.GROUP)
