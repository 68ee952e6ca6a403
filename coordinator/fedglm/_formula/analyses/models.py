"""A formula and its options, compiled to a model."""

from collections.abc import Sequence
from dataclasses import replace

from fedglm._formula.analyses import survival
from fedglm._formula.analyses.random_effects import grouping, random_parts, sides_of
from fedglm._formula.analyses.rows import Compiled, RowChoice, within
from fedglm._formula.analyses.survival import Comparing
from fedglm._formula.analyses.terms import Algebra
from fedglm._formula.scope import Scope
from fedglm._formula.syntax import Node, fail_at, meaning
from fedglm._formula.variables import VariableCompiler
from fedglm_common.errors import FormulaError
from fedglm_common.glm.families import FAMILIES, Feature
from fedglm_common.model.analysis import Kind, Variable
from fedglm_common.model.follow_up import FollowUp
from fedglm_common.model.model import PATIENT, Model
from fedglm_common.model.random_effects import RandomEffects


def _prior(weights: str | None, rows: RowChoice, compiler: VariableCompiler) -> Variable | None:
    prior = None if weights is None else rows.named(weights, "weights", compiler)
    if prior and prior.kind is Kind.CATEGORICAL:
        raise FormulaError(f"In `weights`: `{weights}` is categorical. Define it as a number.")
    return prior


def _cluster(name: str | None, rows: RowChoice, compiler: VariableCompiler) -> Variable | None:
    if name is None or name == PATIENT:
        return None
    if name == "site()":
        raise FormulaError("`cluster` is for groups within sites. To cluster by site, use `--covariance cluster`.")
    if name.endswith(")") and not compiler.scope.known(name):
        with within("cluster"):
            variable = compiler.variable(rows.definitions.expression(name))
    else:
        variable = rows.named(name, "cluster", compiler)
    return replace(variable, label=f"cluster({name})", kind=Kind.GROUP)


def _random_effects(varying: Node, compiler: VariableCompiler, rows: RowChoice) -> RandomEffects:
    algebra = Algebra(compiler, rows.definitions, varying, ())
    terms = algebra.ordered(algebra.terms(varying))
    if algebra.offsets or random_parts(varying) or not (terms or algebra.intercept):
        raise fail_at(varying, "Say what varies between the groups: 1 for the intercept, and any terms for slopes.")
    return RandomEffects(algebra.intercept, terms)


def _with_risk_sets(
    left: Node,
    right: Node,
    compiler: VariableCompiler,
    family_and_link: tuple[str, str],
    prior: Variable | None,
    rows: RowChoice,
    comparing: Comparing,
) -> Model:
    """Its factors take contrasts, as if it had an intercept, whether or not the formula removes that."""
    scope = compiler.scope
    response = survival.response_of(left, compiler)
    event = response.event
    if event.kind is Kind.CATEGORICAL:
        fault = f'The event must be 0 and 1, 1 and 2, or a condition, as in {event.column or "status"} == "died".'
        raise scope.fail(left, f"{fault} Under competing risks, that gives the hazard of one cause.")
    strata = survival.stratum_variables(survival.calls_in(right, "strata"), compiler)
    cluster = _cluster(comparing.cluster, rows, compiler)
    others = (*response, prior, cluster, *strata)
    algebra = Algebra(compiler, rows.definitions, right, others, specials=("strata", "cluster"))
    terms = algebra.ordered(algebra.terms(right))
    if any(event in term for term in terms):
        raise scope.fail(left, "The event is also on the right of the `~`. Remove it there.")
    of_sites = [term for term in terms if any(variable.is_site for variable in term)]
    if of_sites and max(map(len, of_sites)) == 1 and not comparing.is_common:
        raise scope.fail(
            right,
            "Rows are compared only within a site, so site() has no effect. Leave it out, or use a common baseline.",
        )
    return Model(
        *family_and_link,
        event,
        None,
        True,
        terms,
        tuple(algebra.offsets),
        prior,
        follow_up=survival.follow_up_of(response, strata, comparing),
        cluster=cluster,
        clusters_patients=comparing.cluster == PATIENT,
        **rows.compile(compiler),
    )


def compile_curves(formula: str, scope: Scope, rows: RowChoice, step: float) -> Compiled[Model]:
    """Each variable on the right divides the rows into groups. A categorical event has competing kinds."""
    left, right = rows.definitions.formula(formula)
    compiler = VariableCompiler(scope)
    response = survival.response_of(left, compiler)
    if response.stop is None:
        raise scope.fail(left, "Curves need a time and an event, as in `Surv(time, died) ~ arm`.")
    algebra = Algebra(compiler, rows.definitions, right, response, specials=("strata",))
    variables = [variable for term in algebra.ordered(algebra.terms(right)) for variable in term]
    variables += survival.stratum_variables(survival.calls_in(right, "strata"), compiler)
    if algebra.offsets or random_parts(right):
        raise scope.fail(right, "Curves take no offset and no random effects. Remove them.")
    groups = tuple(dict.fromkeys(replace(variable, kind=Kind.CATEGORICAL) for variable in variables))
    follow_up = FollowUp(response.start, response.stop, groups, "breslow", is_common=True, step=step)
    family = "aalen_johansen" if response.event.kind is Kind.CATEGORICAL else "kaplan_meier"
    model = Model(family, "log", response.event, None, True, (), follow_up=follow_up, **rows.compile(compiler))
    return Compiled(model, compiler.references, compiler.orders, compiler.arithmetic.recorded)


def compile_formula(
    formula: str,
    scope: Scope,
    family: str,
    link: str,
    weights: str | None = None,
    rows: RowChoice | None = None,
    comparing: Comparing | None = None,
) -> Compiled[Model]:
    rows = rows or RowChoice()
    left, right = rows.definitions.formula(formula)
    compiler = VariableCompiler(scope)
    if FAMILIES[family].has(Feature.RISK_SETS):
        assert comparing is not None
        model = _with_risk_sets(left, right, compiler, (family, link), _prior(weights, rows, compiler), rows, comparing)
        return Compiled(model, compiler.references, compiler.orders, compiler.arithmetic.recorded)
    failures = None
    if (meaning(left).kind, meaning(left).value) == ("call", "cbind"):
        if FAMILIES[family].has(Feature.CLASSES):
            raise scope.fail(left, "Give one row a class, with the class as the response and its count as `weights`.")
        response, failures = compiler.counts(meaning(left))
    else:
        response = compiler.variable(left)
        if response.kind is Kind.CATEGORICAL and not FAMILIES[family].has(Feature.LABELS):
            raise scope.fail(left, f"The {family} family needs a numeric response. For classes use `multinomial`.")
    prior = _prior(weights, rows, compiler)
    sides = sides_of(right)
    clustering = comparing.cluster if comparing else None
    cluster = grouping(sides[1], compiler) if sides else _cluster(clustering, rows, compiler)
    algebra = Algebra(compiler, rows.definitions, right, (response, failures, prior, cluster), specials=("cluster",))
    terms = algebra.ordered(algebra.terms(right))
    if not failures and any(response in term for term in terms):
        raise scope.fail(left, "The response is also on the right of the `~`. Remove it there.")
    if not terms and not algebra.intercept:
        raise scope.fail(right, "The model has no coefficient. Add a term, or keep the intercept.")
    if FAMILIES[family].has(Feature.CLASSES):
        response = replace(response, kind=Kind.CATEGORICAL)
    offsets = tuple(algebra.offsets)
    model = Model(
        family,
        link,
        response,
        failures,
        algebra.intercept,
        terms,
        offsets,
        prior,
        cluster=cluster,
        clusters_patients=cluster is None and bool(sides or clustering),
        random=_random_effects(sides[0], compiler, rows) if sides else None,
        **rows.compile(compiler),
    )
    return Compiled(model, compiler.references, compiler.orders, compiler.arithmetic.recorded)


def joined(each: Sequence[Compiled[Model]]) -> Compiled[Model]:
    """One model with the terms of them all."""
    models = [compiled.model for compiled in each]
    if len({model.random for model in models}) > 1:
        raise FormulaError(
            "Models that are compared must have the same random effects. To test those, fit the largest model: its "
            "result has a likelihood-ratio test of each."
        )
    if len({replace(model, terms=()) for model in models}) > 1:
        raise FormulaError("Models that are compared must have the same response, offsets, strata and intercept.")
    terms = {frozenset(term): term for model in reversed(models) for term in model.terms}
    ordered = dict.fromkeys(terms[frozenset(term)] for model in models for term in model.terms)
    references = {label: level for compiled in each for label, level in compiled.references.items()}
    orders = {label: order for compiled in each for label, order in compiled.orders.items()}
    recorded = {text: call for compiled in each for text, call in compiled.recorded.items()}
    whole = replace(models[0], terms=tuple(sorted(ordered, key=len)))
    whole.check_random_slopes()
    return Compiled(whole, references, orders, recorded)
