"""The functions that talk to sites. Their keywords are declared in `_options/declared.py`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, cast

from fedglm._analysis.validation.saved import as_text
from fedglm._api.jobs import SealedJob, job_of
from fedglm._api.results import (
    Description,
    PathResult,
    Result,
    StudyResult,
    Targets,
    public,
    study_of,
    warn_of,
)
from fedglm._fitting import commands
from fedglm._job.description import compare_sites
from fedglm._job.progress import progress_display
from fedglm._options.keywords import Keywords, check_keywords, with_keywords
from fedglm._options.running import Run
from fedglm._results.fit import Record
from fedglm._results.output import check_output, write_json
from fedglm._results.study import StudyRecord
from fedglm._results.table import Table
from fedglm._sites.connection import Sites


@with_keywords
def fit(formula: str, data: object = None, **given: Any) -> Result:
    """Fit a generalized linear, mixed or Cox model across sites, and return what the pooled rows would give.

    Give either `data`, a list of files and tables that each stand for one site, or `federation`, the
    file that lists running site agents; after `fedglm join`, neither is needed. Each keyword is the flag of
    `fedglm fit` of the same name. With `detach=True`, this and the other analyses return a `SealedJob`.

    Every error is a `FedGLMError`. A fit that does not converge, or has infinite estimates, returns a
    result whose `converged` is false. Each of a result's warnings is also issued as a `FedGLMWarning`.
    """
    return cast(Result, _analysed("fit", formula, {"data": data, **given}))


@with_keywords
def path(formula: str, data: object = None, **given: Any) -> PathResult:
    """Fit one model at several powers of the Jeffreys prior, in one job."""
    return cast(PathResult, _analysed("path", formula, {"data": data, **given}))


@with_keywords
def step(formula: str, data: object = None, **given: Any) -> Result:
    """Select terms, and return the fit of those selected, with the steps as its `selection`.

    The search starts from `formula`, and may add the terms of `scope`. Without a scope, `forward` and `streamwise`
    start from no term, and choose among the formula's.
    """
    return cast(Result, _analysed("step", formula, {"data": data, **given}))


@with_keywords
def anova(formula: str | Sequence[str], data: object = None, **given: Any) -> Table:
    """Test one formula's terms in order, or a list of nested formulas each against the one before.

    All the models are fitted to the same rows.
    """
    return cast(Table, _analysed("anova", formula, {"data": data, **given}))


@with_keywords
def drop1(formula: str, data: object = None, **given: Any) -> Table:
    """Test the model without each term in turn, on the same rows."""
    return cast(Table, _analysed("drop1", formula, {"data": data, **given}))


@with_keywords
def add1(formula: str, scope: str, data: object = None, **given: Any) -> Table:
    """Test the model with each term of `scope`, such as "bmi + age:arm", in turn, on the same rows."""
    return cast(Table, _analysed("add1", formula, {"data": data, "scope": scope, **given}))


@with_keywords
def summarise(variables: str | Sequence[str], data: object = None, **given: Any) -> Table:
    """Describe some variables, each on the rows that have it: Table 1, with no model.

    The table's `rows` are long, with one for each variable, level and group, and None for what is withheld. It prints
    wide, as a journal would. It also has the `flow` of its rows, and `warnings`.
    """
    return cast(Table, _analysed("summarise", variables, {"data": data, **given}))


@with_keywords
def survival(formula: str, data: object = None, **given: Any) -> Table:
    """Kaplan-Meier curves by group, for a formula such as "Surv(time, died) ~ arm", on a time grid.

    A categorical event, as in Surv(time, C(cause)), gives each cause's cumulative incidence. The table's `rows` are the
    curves. It also has `medians`, with restricted means, the `log_rank` test, the `flow` of its rows, and `warnings`.
    """
    return cast(Table, _analysed("survival", formula, {"data": data, **given}))


@with_keywords
def validate(model: Result | str | os.PathLike[str], data: object = None, **given: Any) -> Table:
    """How well a binomial fit, or the file that holds one, predicts on these sites or on a `subset` of their rows.

    The table's `rows` have the AUC, the calibration intercept and slope, and the Brier score. It also has the
    `calibration` curve, any figures `by_site`, the `flow` of its rows, and `warnings`.
    """
    return cast(Table, _analysed("validate", as_text(model), {"data": data, **given}))


@with_keywords
def study(
    plan: str | os.PathLike[str], data: object = None, *, out: str | os.PathLike[str] | None = None, **given: Any
) -> StudyResult:
    """Run a plan's analyses on one snapshot of each site's data, under one approval.

    The folder `out` gets `report.html`, `tables.docx` and each analysis's JSON. What is there already is kept, if its
    analysis and the data have not changed. An analysis that fails is among the result's `failures`, and stops no other.
    """
    from fedglm._study.folder import Folder
    from fedglm._study.running import checked_plan, run_study

    keywords = check_keywords("study", {"data": data, **given})
    checked = checked_plan(plan, keywords)
    folder = None if out is None else Folder(out)
    if federation := _sites(keywords).hub_federation():
        from fedglm._sealed.running import sealed_study

        record = sealed_study(federation, checked, keywords, folder)
        if not isinstance(record, StudyRecord):
            return cast(StudyResult, job_of(record, federation, Targets(out=out)))
    else:
        record = run_study(checked, keywords, folder)
    result = study_of(record)
    warn_of(result, stacklevel=3)
    return result


@with_keywords
def describe(data: object = None, **given: Any) -> Description:
    """The columns, types and levels that the sites' policies let you see, and where the sites disagree."""
    keywords = check_keywords("describe", {"data": data, **given})
    run = keywords.group(Run)
    check_output(run.json)
    with progress_display(False) as show, _sites(keywords).ring(lambda text: show(text, 0, None)) as ring:
        description = Description(compare_sites(ring.profile()))
    write_json(description.to_dict(), run.json)
    return description


def column_names(given: Mapping[str, Any]) -> list[str]:
    """Those that any site has and allows. Unlike `describe` it reads no row, and a hub's site may be away."""
    keywords = check_keywords("describe", given)
    sites = _sites(keywords)
    with progress_display(False) as show:
        if federation := sites.hub_federation():
            from fedglm._sealed.hub_jobs import hub_jobs
            from fedglm._sealed.signing import descriptions

            with hub_jobs(federation, sites.patience, show) as hub:
                described = descriptions(hub.reach, keywords, hub.report)
        else:
            with sites.ring(lambda text: show(text, 0, None)) as ring:
                described = ring.describe()
    return list(dict.fromkeys(name for site in described.values() for name in site.columns))


def _sites(keywords: Keywords) -> Sites:
    return Sites(keywords.group(Run), keywords.values["timeout"], keywords.values["patience"])


def _answered_here(command: commands.Command[Record], sites: Sites) -> Record:
    with (
        progress_display(command.run.progress) as show,
        sites.ring(lambda text: show(text, 0, None), command.subject) as ring,
    ):
        return command.answer(ring, ring.describe(), show)


def _analysed(name: str, subject: object, given: Mapping[str, Any]) -> Result | PathResult | Table | SealedJob:
    command = commands.COMMANDS[name](subject, given)
    run = command.run
    check_output(run.json, run.report)
    targets = Targets(run.json, run.report)
    sites = _sites(command.keywords)
    if federation := sites.hub_federation():
        from fedglm._sealed.running import sealed_analysis

        record = sealed_analysis(federation, name, subject, command)
        if not isinstance(record, Record):
            return job_of(record, federation, targets)
    else:
        record = _answered_here(command, sites)
    result = public(record)
    warn_of(result, stacklevel=4)
    targets.write(result)
    return result
