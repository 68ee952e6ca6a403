"""The functions that talk to sites."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from fedglm import _defaults
from fedglm._analysis import comparison, selection
from fedglm._description import Description
from fedglm._fitting import Fitting
from fedglm._formula.syntax import parse, widened
from fedglm._formula.writing import written
from fedglm._option_values import positive
from fedglm._options import Extras, Options, check_extras, check_options, waits
from fedglm._output import Target, check_output, write_json
from fedglm._penalty_options import with_penalty
from fedglm._progress import progress_display
from fedglm._result import PathResult, Result
from fedglm._sites import Sites
from fedglm._study import Study
from fedglm._table import Table
from fedglm_common import limits
from fedglm_common.errors import FedGLMWarning, OptionError


def fit(
    formula: str,
    data: object = None,
    *,
    federation: str | os.PathLike[str] | None = None,
    read: Mapping[str, object] | None = None,
    family: str | None = None,
    link: str | None = None,
    method: str | None = None,
    power: float | None = None,
    penalty: float | str | None = None,
    l1_ratio: float | None = None,
    penalties: Sequence[float] | None = None,
    folds: int | None = None,
    adaptive: bool = False,
    keep: Sequence[str] | None = None,
    weights: str | None = None,
    complete: Sequence[str] | None = None,
    dispersion: str | float = "auto",
    levels: Mapping[str, Sequence[object]] | None = None,
    slopes: str | None = None,
    intervals: str = "wald",
    covariance: str = "model",
    confidence: float = _defaults.CONFIDENCE,
    checks: bool = False,
    table_one: bool = False,
    margins: bool = False,
    by_site: bool = False,
    subsample: bool = False,
    solver: str = "scoring",
    passes: str = "auto",
    ring: str = "auto",
    tolerance: float = _defaults.TOLERANCE,
    max_iterations: int = _defaults.MAX_ITERATIONS,
    chunk_rows: int | None = None,
    timeout: float = _defaults.TIMEOUT,
    patience: float = _defaults.PATIENCE,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    json: Target = None,
    report: Target = None,
    **unknown: object,
) -> Result:
    """Fit a generalized linear model across sites, and return what the pooled rows would give.

    Give either `data`, a list of files and tables that each stand for one site, or `federation`, the
    file that lists running site agents. Each keyword is the flag of `fedglm fit` of the same name.

    Every error is a `FedGLMError`. A fit that does not converge, or has infinite estimates, returns a
    result whose `converged` is false. Each of a result's warnings is also issued as a `FedGLMWarning`.
    """
    options = check_options(
        family=family,
        link=link,
        method=(_defaults.METHOD if penalty is None else "ml") if method is None else method,
        power=power,
        weights=weights,
        complete=complete,
        dispersion=dispersion,
        levels=levels,
        slopes=slopes,
        intervals=intervals,
        covariance=covariance,
        confidence=confidence,
        solver=solver,
        passes=passes,
        ring=ring,
        tolerance=tolerance,
        max_iterations=max_iterations,
        chunk_rows=chunk_rows,
        timeout=timeout,
        patience=patience,
        **unknown,
    )
    options = with_penalty(
        replace(options, subsample=bool(subsample)), penalty, l1_ratio, penalties, folds, adaptive, keep
    )
    check_output(json, report)
    extras = check_extras(options, checks, table_one, margins, by_site, reported=report is not None)
    sites = Sites(data, federation, read, options.timeout, options.patience)
    with _study([formula], sites, options, progress, checkpoint, resume, "fit") as study:
        result = Fitting(study, formula).fit(options, extras)
    _finish(result, json, report)
    return result


def path(
    formula: str,
    data: object = None,
    *,
    federation: str | os.PathLike[str] | None = None,
    read: Mapping[str, object] | None = None,
    powers: Iterable[float] = _defaults.POWERS,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    json: Target = None,
    report: Target = None,
    **options: Any,
) -> PathResult:
    """Fit one model at several powers of the Jeffreys prior, in one job.

    The other keywords are those of `fit`, without `method`, `power` and the further tables.
    """
    if "power" in options or options.pop("method", "jeffreys") not in ("jeffreys", "mjpl", "firth"):
        raise OptionError("A path is always by the method `jeffreys`. Give its powers as `powers`.")
    checked = check_options(method="jeffreys", **options)
    wanted = [positive("powers", power) for power in powers] if isinstance(powers, Iterable) else []
    if not 0 < len(wanted) <= limits.PATH:
        raise OptionError(f"`powers` must be a list of 1 to {limits.PATH:,} numbers.")
    check_output(json, report)
    sites = Sites(data, federation, read, checked.timeout, checked.patience)
    with _study([formula], sites, checked, progress, checkpoint, resume, "path") as study:
        fitting = Fitting(study, formula)
        # The strongest penalty is nearest the default start, and each fit starts the next.
        fits = {
            power: fitting.fit(replace(checked, power=power), Extras()) for power in sorted(set(wanted), reverse=True)
        }
    result = PathResult(tuple(fits[power] for power in wanted))
    _finish(result, json, report)
    return result


def describe(
    data: object = None,
    *,
    federation: str | os.PathLike[str] | None = None,
    read: Mapping[str, object] | None = None,
    timeout: float = _defaults.TIMEOUT,
    patience: float = _defaults.PATIENCE,
    json: Target = None,
) -> Description:
    """The columns, types and levels that the sites' policies let you see, and where the sites disagree."""
    check_output(json)
    sites = Sites(data, federation, read, *waits(timeout, patience))
    with progress_display(False) as show, sites.ring(lambda text: show(text, 0, None)) as ring:
        description = Description(ring.profile())
    write_json(description.to_dict(), json)
    return description


def anova(formula: str | Sequence[str], data: object = None, **options: Any) -> Table:
    """Test one formula's terms in order, or a list of nested formulas each against the one before.

    The keywords are those of `fit` that concern the model and the sites. All models are fitted to the same rows.
    """
    formulas: list[Any] = list(formula) if isinstance(formula, list | tuple) else [formula]
    if len(formulas) == 1:
        return _compared("Terms added in order", formulas, comparison.sequential, data, **options)
    return _compared(
        "Nested models", formulas, lambda study: comparison.listed_models(study, formulas), data, **options
    )


def drop1(formula: str, data: object = None, **options: Any) -> Table:
    """Test the model without each term in turn. The keywords are as for `anova`."""
    return _compared("Single terms dropped", [formula], comparison.dropping, data, **options)


def add1(formula: str, scope: str, data: object = None, **options: Any) -> Table:
    """Test the model with each term of `scope`, such as "bmi + age:arm", in turn. The keywords are as for `anova`."""
    return _compared("Single terms added", _with_scope(formula, scope), comparison.adding, data, True, **options)


def step(
    formula: str,
    data: object = None,
    *,
    scope: str | None = None,
    direction: str = "both",
    criterion: str | None = None,
    alpha: float | None = None,
    keep: Sequence[str] | None = None,
    checks: bool = False,
    table_one: bool = False,
    margins: bool = False,
    by_site: bool = False,
    federation: str | os.PathLike[str] | None = None,
    read: Mapping[str, object] | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool = False,
    json: Target = None,
    report: Target = None,
    **options: Any,
) -> Result:
    """Select terms, and return the fit of those selected, with the steps as its `selection`.

    The search starts from `formula`, and may add the terms of `scope`. Without a scope, `forward` and `streamwise`
    start from no term, and choose among the formula's. The other keywords are those of `fit`, without a penalty.
    """
    checked = check_options(**options)
    search = selection.check_search(checked, direction, criterion, alpha, keep, scoped=scope is not None)
    extras = check_extras(checked, checks, table_one, margins, by_site, reported=report is not None)
    formulas = [formula] if scope is None else _with_scope(formula, scope)
    check_output(json, report)
    sites = Sites(data, federation, read, checked.timeout, checked.patience)
    with _study(formulas, sites, checked, progress, checkpoint, resume, repr(search)) as study:
        design, steps = selection.select(study, checked, search)
        study.ring.close()
        # A job has one design, so the selected model gets a job of its own.
        with study.ring.another(study.ring.names) as ring:
            ring.rounds = study.ring.rounds
            final = study.on(ring, design, checked, masked=study.ring.kind == "masked")
            final.warnings.append(selection.OPTIMISTIC)
            result = replace(Fitting(final, written(design.model, formulas[-1])).fit(checked, extras), selection=steps)
    _finish(result, json, report)
    return result


def _with_scope(formula: object, scope: object) -> list[str]:
    if not isinstance(scope, str) or not isinstance(formula, str):
        raise OptionError('The formula and the scope must be text, such as "died ~ age" and "bmi + smoker".')
    return [formula, widened(formula, scope)]


def _compared(
    title: str,
    formulas: Sequence[Any],
    steps: Callable[[Study], Sequence[comparison.Step]],
    data: object,
    upward: bool = False,
    /,
    *,
    federation: object = None,
    read: object = None,
    checkpoint: object = None,
    resume: bool = False,
    progress: bool = False,
    json: Target = None,
    **given: Any,
) -> Table:
    options = check_options(**given)
    options.require_likelihood("Comparisons of models", "the Wald tests of a fit")
    if options.covariance != "model":
        raise OptionError("Likelihood ratios have no robust form. Use the Wald tests of a fit.")
    check_output(json)
    sites = Sites(data, federation, read, options.timeout, options.patience)
    with _study(formulas, sites, options, progress, checkpoint, resume, title) as study:
        table = comparison.compare(study, options, title, steps(study), upward=upward)
    write_json(table.to_dict(), json)
    return table


@contextmanager
def _study(
    formulas: Sequence[Any], sites: Sites, options: Options, progress: bool, checkpoint: object, resume: bool, task: str
) -> Iterator[Study]:
    for formula in formulas or [None]:
        if not isinstance(formula, str):
            raise OptionError('The formula must be text, such as "died ~ age + arm".')
        parse(formula)  # a slip in the syntax needs no site to find it
    subject = task, formulas, replace(options, timeout=0, patience=0, max_iterations=0)  # these may change on resuming
    with (
        progress_display(progress) as show,
        sites.ring(lambda text: show(text, 0, None), subject, checkpoint, resume=resume) as ring,
    ):
        yield Study.of(ring, formulas, options, show)


def _finish(result: Result | PathResult, json: Target, report: Target) -> None:
    for warning in result.warnings:
        warnings.warn(warning, FedGLMWarning, stacklevel=3)
    if json is not None:
        result.save(json)
    if report is not None:
        result.report(report)
