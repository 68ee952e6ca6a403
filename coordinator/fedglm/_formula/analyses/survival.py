"""The parts of a formula that make risk sets: `Surv()`, `strata()` and `cluster()`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from fedglm._formula.definitions import Definitions
from fedglm._formula.functions.calls import NAMED_ONLY, Call
from fedglm._formula.syntax import Node, fail_at, meaning
from fedglm._formula.variables import VariableCompiler
from fedglm_common.errors import OptionError
from fedglm_common.model.analysis import Kind, Variable
from fedglm_common.model.follow_up import FollowUp
from fedglm_common.model.model import PATIENT


class Comparing(NamedTuple):
    """The options that say how a model's rows are compared."""

    ties: str = ""
    is_common: bool = False
    step: float = 0.0
    cluster: str | None = None


class Response(NamedTuple):
    start: Variable | None
    stop: Variable | None
    event: Variable


def is_call(node: Node, name: str) -> bool:
    return (node.kind, node.value) == ("call", name)


def calls_in(node: Node, name: str) -> list[Node]:
    if is_call(node, name):
        return [node]
    return [each for child in node.children for each in calls_in(child, name)]


def implied_family(formula: str, definitions: Definitions, given: str) -> str:
    """The family that was given, if any, unless the formula says otherwise."""
    left, right = definitions.formula(formula)
    if is_call(meaning(left), "Surv"):
        if given not in ("", "cox"):
            raise OptionError(f"A Surv() response is for the cox family, and not for {given}. Leave out `family`.")
        return "cox"
    if calls_in(right, "strata") and given in ("", "binomial", "cox", "conditional_logistic"):
        return "conditional_logistic"
    if given == "cox":
        raise fail_at(left, "The cox family needs a time and an event, as in `Surv(time, died) ~ x`.")
    if given == "conditional_logistic":
        raise fail_at(right, "Say which rows are matched, as in `case ~ x + strata(set)`.")
    return given


def implied_cluster(formula: str, definitions: Definitions, given: str | None) -> str | None:
    """R's `+ cluster(id)` is the option of that name."""
    for call in calls_in(definitions.formula(formula)[1], "cluster"):
        is_name = len(call.children) == 1 and call.children[0].kind in ("name", "quoted", "defined")
        if not (is_name or str(call) == f"cluster({PATIENT})"):
            raise fail_at(call, "cluster() takes one column, or a name from `define`.")
        name = call.children[0].value if is_name else PATIENT
        if given not in (None, name):
            raise fail_at(call, f"The clusters are already those of `{given}`. Give one.")
        given = name
    return given


def _time(node: Node, compiler: VariableCompiler) -> Variable:
    if meaning(node).kind == "number":
        raise fail_at(node, "A time must come from a column. For matched sets, write `case ~ x + strata(set)`.")
    time = compiler.variable(node)
    if time.kind is Kind.CATEGORICAL:
        raise fail_at(node, "A time must be a number.")
    return time


def response_of(left: Node, compiler: VariableCompiler) -> Response:
    if not is_call(meaning(left), "Surv"):
        return Response(None, None, compiler.variable(left))
    call = Call(meaning(left), ("time", "time2", "event", NAMED_ONLY, "type"), compiler.arithmetic)
    parts = [call[name] for name in ("time", "time2", "event") if name in call]
    if len(parts) < 2 or "time" not in call:
        raise call.fail("takes a time and an event, as in Surv(time, died); or a start, a stop and an event.")
    usual = "right" if len(parts) == 2 else "counting"
    if call.text("type", usual) not in (usual, "mstate"):
        raise call.fail("takes only right-censored times, and start–stop rows. Leave out `type`.", call["type"])
    *starts, stop = (_time(each, compiler) for each in parts[:-1])
    return Response(next(iter(starts), None), stop, compiler.variable(parts[-1]))


def stratum_variables(calls: Sequence[Node], compiler: VariableCompiler) -> list[Variable]:
    for call in calls:
        if not call.children or any(child.kind == "keyword" for child in call.children):
            raise fail_at(call, "strata() takes one or more columns, and no options.")
    return list(dict.fromkeys(compiler.variable(child) for call in calls for child in call.children))


def follow_up_of(response: Response, strata: Sequence[Variable], comparing: Comparing) -> FollowUp:
    """With a baseline for each site, the site is a stratum already."""
    kind = Kind.CATEGORICAL if comparing.is_common else Kind.GROUP
    kept = [each for each in strata if comparing.is_common or not each.is_site]
    named = tuple(replace(each, label=f"strata({each.label})", kind=kind) for each in kept)
    return FollowUp(response.start, response.stop, named, comparing.ties, comparing.is_common, comparing.step)
