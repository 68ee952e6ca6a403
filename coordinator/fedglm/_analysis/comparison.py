"""Tests of nested models, fitted in one job and so on the same rows: `anova`, `drop1` and `add1`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fedglm._analysis.criteria import criteria
from fedglm._analysis.submodels import Places, Terms, fit_near, fit_one
from fedglm._job.open_job import OpenJob
from fedglm._models import unit_of
from fedglm._models.estimators import jeffreys_weight
from fedglm._options.declared import Options
from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.estimate import Estimate
from fedglm._solver.problem import Ask
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats, Ints
from fedglm_common.errors import FormulaError, listed
from fedglm_common.ring.triangle import column_norms, least_squares

#: A column lies outside a span if more than this share of it is left over. Cross-products hold no more digits.
_OUTSIDE = 1e-7


class Step(NamedTuple):
    name: str
    #: The model that the row describes, and the two that it compares.
    shown: Places
    pair: tuple[Places, Places] | None = None


def sequential(job: OpenJob) -> list[Step]:
    models = [frozenset(job.design.intercepts)]
    for columns in job.design.term_places.values():
        models.append(models[-1] | set(columns))
    return [Step("NULL", models[0]), *map(Step, job.design.term_places, models[1:], pairwise(models))]


def listed_models(job: OpenJob, formulas: Sequence[str]) -> list[Step]:
    terms = Terms(job.design, job.types)
    models = [terms.places(terms.of(model)) for model in job.models]
    for small, large in pairwise(models):
        if small >= large or not (small < large or _is_narrower(job, small, large)):
            raise FormulaError(
                "Each formula must be able to fit all that the one before can, and more, as ns(x, 3) can fit the "
                "line x. Put the smallest first."
            )
    return [Step(formulas[0], models[0]), *map(Step, formulas[1:], models[1:], pairwise(models))]


def _coordinates(job: OpenJob, small: Ints, large: Ints) -> Floats | None:
    """How the columns of one set of coefficients make up those of another, or None if they do not."""
    design = job.design
    columns = np.vstack([job.columns.triangle[:, design.sources] * held for held in design.incidence])
    norms = column_norms(columns)
    norms[~(norms > 0)] = 1.0
    columns = columns / norms
    coordinates = least_squares(columns[:, large], columns[:, small])
    if column_norms(columns[:, small] - columns[:, large] @ coordinates).max(initial=0) > _OUTSIDE:
        return None
    return np.asarray(coordinates * norms[small] / norms[large, None])


def _is_narrower(job: OpenJob, small: Places, large: Places) -> bool:
    """Whether one model's span lies within another's, though their terms differ."""
    fitted = [job.posed(sorted(each)).basis.columns for each in (small, large) if each]
    return len(fitted) == 2 and len(fitted[0]) < len(fitted[1]) and _coordinates(job, *fitted) is not None


def dropping(job: OpenJob) -> list[Step]:
    terms = Terms(job.design, job.types)
    whole = frozenset(range(job.design.size))
    smaller = {name: whole - set(job.design.term_places[name]) for name in terms.droppable(terms.names)}
    return [Step("<none>", whole), *(Step(name, each, (each, whole)) for name, each in smaller.items())]


def adding(job: OpenJob) -> list[Step]:
    terms = Terms(job.design, job.types)
    present = terms.of(job.models[0])
    base = terms.places(present)
    larger = {name: terms.places([*present, name]) for name in terms.names if terms.can_add(name, present)}
    if not larger:
        raise FormulaError("The scope has no term that the model lacks. List the terms to try, as in `bmi + smoker`.")
    return [Step("<none>", base), *(Step(name, each, (base, each)) for name, each in larger.items())]


def _ratio(
    job: OpenJob, small: Estimate, large: Estimate, dispersion: float, options: Options, ask: Ask
) -> float | None:
    held = np.flatnonzero(~np.isin(large.problem.basis.columns, small.problem.basis.columns))
    if not (small.settled and large.settled and dispersion) or len(large.statuses) == len(small.statuses):
        return None
    weight = jeffreys_weight(options)
    if not weight:
        # Each negative binomial model has its own φ, and with it its own saturated likelihood.
        saturated = large.problem.totals.constant - small.problem.totals.constant
        return max(small.point.deviance - large.point.deviance + 2 * saturated, 0) / dispersion
    likelihood = unit_of(options).nesting(large, weight, options)
    if len(held) == len(large.statuses) - len(small.statuses):
        ratio = likelihood.ratio(ask, held, warm=False)
    else:  # the smaller model's columns are not among the larger's, but lie in their span
        coordinates = _coordinates(job, small.problem.basis.columns, large.problem.basis.columns)
        ratio = None if coordinates is None else likelihood.ratio_within(ask, small.problem, coordinates)
    return ratio and ratio * large.point.dispersion / dispersion


def compare(job: OpenJob, options: Options, title: str, steps: Sequence[Step], *, upward: bool = False) -> Table:
    """An estimated dispersion is the largest model's, or when terms are added that of each model with its term."""
    seed, *others = sorted(dict.fromkeys(step.shown for step in steps), key=len, reverse=not upward)
    first = fit_one(job, options, seed)
    fits = {seed: first, **fit_near(job, options, first, others, "fitting the other models")}
    tested = [(step.name, fits[step.pair[0]], fits[step.pair[1]]) for step in steps if step.pair]
    scales = [large if upward else max(fits.values(), key=lambda fit: len(fit.statuses)) for _, _, large in tested]
    tasks = [
        partial(_ratio, job, small, large, scale.point.dispersion, options)
        for (_, small, large), scale in zip(tested, scales, strict=True)
    ]
    ratios = in_shared_rounds(job.asking("testing"), tasks, job.design, len(job.problem.basis))
    tests = {}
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
    kind = "Likelihood-ratio" if not jeffreys_weight(options) else "Penalised likelihood-ratio"
    count = job.problem.totals.rows
    law = "F" if isinstance(options.dispersion, str) else "chi-squared"
    failed = [
        str(row["term"]) for row in rows if row["residual.deviance"] is None or (row["df"] and row["p.value"] is None)
    ]
    infinite = [step.name for step in steps if not fits[step.shown].finite]
    notes = [f"{kind} tests ({law}). Each model is fitted by `{options.method}` to the same {count:,} rows."]
    if jeffreys_weight(options):
        notes.append("Each test keeps the larger model's penalty. Deviance, AIC and BIC have none.")
    notes.append(unit_of(options).comparison_note(options))
    if failed:
        notes.append(f"A fit did not converge for {listed(failed)}.")
    if infinite:
        notes.append(f"Some estimates are infinite, so the test may be poor, for {listed(infinite)}.")
    table = table_of(title, rows, *notes, *job.warnings)
    return replace(table, converged=not failed)
