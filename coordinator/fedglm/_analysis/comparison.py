"""Nested models, fitted in one job and so on the same rows: `anova`, `drop1` and `add1`.

Each is some of the columns of the job's design. They share their rounds, and start from a neighbour's fit.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fedglm._analysis.wald import Reference
from fedglm._inference import criteria
from fedglm._options import Options
from fedglm._solver.estimate import Estimate
from fedglm._solver.likelihood import Likelihood
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.scorer import Point
from fedglm._solver.together import together
from fedglm._study import Study
from fedglm._table import Table, table_of
from fedglm_common.arrays import Floats
from fedglm_common.errors import FormulaError, listed
from fedglm_common.model.design import Basis
from fedglm_common.model.model import Model
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.summary import INVALID
from fedglm_common.ring.triangle import extend, least_squares, select

Columns = frozenset[int]
#: How the note starts that makes a command exit with 3.
NOT_CONVERGED = "A fit did not converge for"


class Step(NamedTuple):
    name: str
    #: The model that the row describes, and the two that it compares.
    shown: Columns
    pair: tuple[Columns, Columns] | None = None


def _columns(study: Study, model: Model, terms: Sequence[str] | None = None) -> Columns:
    """Of a formula's model, or of some of its terms."""
    design, wanted = study.design, set(map(frozenset, model.terms))
    own = replace(design.model, terms=tuple(term for term in design.model.terms if frozenset(term) in wanted))
    if terms is not None:
        kept = (term for term in own.terms if own.term_name(term) in terms)
        own = replace(own, terms=tuple(kept))
    places = {name: j for j, name in enumerate(design.names)}
    names = replace(design, model=own).names
    if not places.keys() >= set(names):
        raise FormulaError("An interaction cannot be compared without its main effects here. Add them to each model.")
    return frozenset(map(places.__getitem__, names))


def _variables(study: Study) -> dict[str, set[str]]:
    model = study.design.model
    return {model.term_name(term): {variable.stem for variable in term} for term in model.terms}


def sequential(study: Study) -> list[Step]:
    models = [frozenset(study.design.intercepts)]
    for columns in study.design.term_places.values():
        models.append(models[-1] | set(columns))
    return [Step("NULL", models[0]), *map(Step, study.design.term_places, models[1:], pairwise(models))]


def listed_models(study: Study, formulas: Sequence[str]) -> list[Step]:
    models = [_columns(study, model) for model in study.models]
    if not all(small < large for small, large in pairwise(models)):
        raise FormulaError(
            "Each formula must hold all the terms of the one before, and more. "
            "Put the smallest first; to test a spline against a line, write `x + ns(x, ...)`."
        )
    return [Step(formulas[0], models[0]), *map(Step, formulas[1:], models[1:], pairwise(models))]


def dropping(study: Study) -> list[Step]:
    """As in R, a term that is part of an interaction stays."""
    whole, parts, steps = frozenset(range(study.design.size)), _variables(study), []
    for name, columns in study.design.term_places.items():
        if not any(parts[name] < other for other in parts.values()):
            steps.append(Step(name, whole - set(columns), (whole - set(columns), whole)))
    return [Step("<none>", whole), *steps]


def adding(study: Study) -> list[Step]:
    """As in R, an interaction waits until its parts are in the model."""
    model, parts = study.design.model, _variables(study)
    present = [model.term_name(term) for term in model.terms if set(term) in map(set, study.models[0].terms)]
    new = [name for name in parts if name not in present]
    base, steps = _columns(study, study.models[0]), []
    for name in (name for name in new if not any(parts[other] < parts[name] for other in new)):
        larger = _columns(study, model, [*present, name])
        steps.append(Step(name, larger, (base, larger)))
    if not steps:
        raise FormulaError("The scope has no term that the model lacks. List the terms to try, as in `bmi + smoker`.")
    return [Step("<none>", base), *steps]


def _shrunk(large: Estimate, problem: Problem) -> Floats | None:
    """The nearest point to a larger model's fit, in its own standard errors."""
    kept, point = np.isin(large.problem.basis.columns, problem.basis.columns), large.point
    if not large.finite or kept.sum() < len(problem.basis):
        return None
    return least_squares(point.triangle[:, kept], point.triangle @ point.beta)


def _grown(study: Study, small: Estimate, problems: Sequence[Problem]) -> list[Floats | None]:
    """A scoring step from a smaller model's fit. One round serves all: each extends its triangle by its own columns."""
    whole, own = study.problem.basis, small.problem.basis.columns
    old, beta = np.flatnonzero(np.isin(whole.columns, own)), np.zeros(len(whole))
    if not small.finite or len(old) < len(own):
        return [None] * len(problems)
    beta[old], order = small.point.beta, np.append(old, np.setdiff1d(np.arange(len(whole)), old))
    total = study.ring.ask(replace(small.problem, basis=whole).request(Task.INFORM, beta))
    triangle, starts = select(total.triangle, order), list[Floats | None]()
    for problem in problems:
        places = np.flatnonzero(np.isin(whole.columns[order], problem.basis.columns))
        if INVALID in total.flags or len(places) < len(problem.basis) or not np.isin(own, problem.basis.columns).all():
            starts.append(None)
            continue
        root, start = extend(triangle, len(old), places[len(old) :]), beta.copy()
        step = least_squares(root, least_squares(root.T, total.sums["score"][order[places]]))
        start[order[places]] += step * min(1, 3 / (problem.largest_change(step[np.argsort(order[places])]) or 1))
        starts.append(start[np.sort(order[places])])
    return starts


def _empty(study: Study) -> Estimate:
    """The model with no coefficient. Under some links its means are out of range."""
    problem, none = replace(study.problem, basis=Basis.plain(0)), np.zeros(0)
    total = study.ring.ask(Scoring(study.design, problem.basis, Task.INFORM, none))
    square, deviance = total.triangle, total.number("deviance")
    point = Point(none, square, problem.basis.columns, square, none, None, deviance, 0.0, 0.0, False, total)
    return Estimate(problem, point, [], INVALID not in total.flags, 0, False, point)


def _fits(study: Study, options: Options, models: Sequence[Columns], *, upward: bool) -> dict[Columns, Estimate]:
    if frozenset() in models:
        if options.overdispersion is not None:
            raise FormulaError("A negative binomial model cannot be compared with an empty one. Keep the intercept.")
        return {frozenset(): _empty(study), **_fits(study, options, [each for each in models if each], upward=False)}
    problems = {columns: study.posed(sorted(columns)) for columns in sorted(set(models), key=len, reverse=not upward)}
    seed, *others = problems.values()
    first = study.estimate(study.ring.ask, seed, options, "fitting")
    starts = _grown(study, first, others) if upward else [_shrunk(first, problem) for problem in others]
    tasks = [
        partial(study.estimate, problem=each, options=options, stage=None, warm=start)
        for each, start in zip(others, starts, strict=True)
    ]
    return dict(
        zip(
            problems,
            [first, *together(study.asking("fitting the other models"), tasks, len(study.problem.basis))],
            strict=True,
        )
    )


def _ratio(small: Estimate, large: Estimate, dispersion: float, options: Options, ask: Ask) -> float | None:
    held = np.flatnonzero(~np.isin(large.problem.basis.columns, small.problem.basis.columns))
    if not (small.settled and large.settled and dispersion) or len(large.statuses) == len(small.statuses):
        return None
    if not options.penalty_weight:
        # Each negative binomial model has its own φ, and with it its own saturated likelihood.
        saturated = large.problem.totals.constant - small.problem.totals.constant
        return max(small.point.deviance - large.point.deviance + 2 * saturated, 0) / dispersion
    if len(held) != len(large.statuses) - len(small.statuses):  # the two drop different aliased columns
        return None
    ratio = Likelihood(large, options.penalty_weight, options.max_iterations).ratio(ask, held, warm=False)
    return ratio and ratio * large.point.dispersion / dispersion


def compare(study: Study, options: Options, title: str, steps: Sequence[Step], *, upward: bool = False) -> Table:
    """An estimated dispersion is the largest model's, or when terms are added that of each model with its term."""
    fits = _fits(study, options, [step.shown for step in steps], upward=upward)
    tested = [(step.name, fits[step.pair[0]], fits[step.pair[1]]) for step in steps if step.pair]
    scales = [large if upward else fits[max(fits, key=len)] for _, _, large in tested]
    tasks = [
        partial(_ratio, small, large, scale.point.dispersion, options)
        for (_, small, large), scale in zip(tested, scales, strict=True)
    ]
    ratios, tests = together(study.asking("testing"), tasks, len(study.problem.basis)), {}
    for (name, small, large), scale, ratio in zip(tested, scales, ratios, strict=True):
        reference = Reference(
            options.confidence, scale.problem.df_residual if isinstance(options.dispersion, str) else None
        )
        count = len(large.statuses) - len(small.statuses)
        tests[name] = {"df": count} if ratio is None else reference.joint(ratio, count)
    rows = []
    for step in steps:
        fit = fits[step.shown]
        _, aic, bic = criteria(options, fit)
        own = {"residual.deviance": fit.point.deviance, "AIC": aic, "BIC": bic} if fit.settled else {}
        blank = dict.fromkeys(("residual.deviance", "AIC", "BIC", "df", "statistic", "p.value"))
        rows.append(
            {"term": step.name, "df.residual": fit.problem.df_residual, **blank, **own, **tests.get(step.name, {})}
        )
    kind = "Likelihood-ratio" if not options.penalty_weight else "Penalised likelihood-ratio"
    count = study.problem.totals.rows
    law = "F" if isinstance(options.dispersion, str) else "chi-squared"
    failed = [
        str(row["term"]) for row in rows if row["residual.deviance"] is None or (row["df"] and row["p.value"] is None)
    ]
    infinite = [step.name for step in steps if not fits[step.shown].finite]
    return table_of(
        title,
        rows,
        f"{kind} tests ({law}). Each model is fitted by `{options.method}` to the same {count:,} rows.",
        "Each test keeps the larger model's penalty. Deviance, AIC and BIC have none." * bool(options.penalty_weight),
        f"{NOT_CONVERGED} {listed(failed)}." * bool(failed),
        f"Some estimates are infinite, so the test may be poor, for {listed(infinite)}." * bool(infinite),
        *study.warnings,
    )
