"""The commands that ask the sites about their rows. Each calls the function of its name."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fedglm._cli.flags import Formula, Ratios, as_keywords, with_flags
from fedglm._cli.showing import show_detached, show_result, without_warnings
from fedglm_common.errors import OptionError


@with_flags
def fit(formula: Formula, ratios: Ratios = False, **flags: Any) -> None:
    """Fit a model to the rows of all sites."""
    _analyse("fit", formula, flags, ratios=ratios)


@with_flags
def step(formula: Formula, ratios: Ratios = False, **flags: Any) -> None:
    """Select a model's terms, and fit those selected."""
    _analyse("step", formula, flags, ratios=ratios)


@with_flags
def path(formula: Formula, **flags: Any) -> None:
    """Fit a model at several powers of the Jeffreys prior."""
    _analyse("path", formula, flags)


@with_flags
def anova(
    formulas: Annotated[list[str], typer.Argument(help="One formula, or nested ones with the smallest first.")],
    **flags: Any,
) -> None:
    """Test a model's terms in order, or compare nested models, on the same rows."""
    _analyse("anova", formulas, flags)


@with_flags
def drop1(formula: Formula, **flags: Any) -> None:
    """Test a model without each of its terms, on the same rows."""
    _analyse("drop1", formula, flags)


@with_flags
def add1(formula: Formula, **flags: Any) -> None:
    """Test a model with each of some further terms, on the same rows."""
    _analyse("add1", formula, flags)


@with_flags
def summarise(
    variables: Annotated[
        list[str], typer.Argument(help="Columns or expressions. Write C(stage) for coded categories.")
    ],
    **flags: Any,
) -> None:
    """Describe variables, in all rows and by group: Table 1, with no model."""
    _analyse("summarise", variables, flags)


@with_flags
def survival(
    formula: Annotated[str, typer.Argument(help='For example "Surv(time, died) ~ arm", or "Surv(time, died) ~ 1".')],
    **flags: Any,
) -> None:
    """Estimate survival or cumulative incidence by group, with medians and the log-rank test."""
    _analyse("survival", formula, flags)


@with_flags
def validate(
    model: Annotated[Path, typer.Argument(metavar="RESULT", help="A binomial fit that `--json` wrote.")], **flags: Any
) -> None:
    """Measure how well a saved model predicts on these sites: its AUC, calibration and Brier score."""
    for output in (flags["json"], flags["report"]):
        if output and Path(output).resolve() == model.resolve():
            raise OptionError(f"{output} is the model to validate, and was left as it is. Write to another file.")
    _analyse("validate", model, flags)


@with_flags
def describe(**flags: Any) -> None:
    """Show the sites' columns, types and levels, and where they disagree."""
    from fedglm._api import functions

    description = functions.describe(**as_keywords(flags))
    if flags["json"] != "-":
        print(description.summary(), flush=True)


def _analyse(name: str, subject: object, flags: dict[str, Any], *, ratios: bool = False) -> None:
    from fedglm._api import functions

    if ratios and flags["family"]:  # a family that the formula implies has ratios
        _check_ratios(flags["family"], flags["link"])
    with without_warnings():
        result = getattr(functions, name)(subject, **as_keywords(flags))
    show = show_detached if flags["detach"] else show_result
    show(result, flags | {"ratios": ratios})


def _check_ratios(family: str, link: str | None) -> None:
    """Before the fit, which costs a job."""
    from fedglm._models.settling import settled_options
    from fedglm._options.keywords import check_keywords
    from fedglm._results.coefficients import require_ratio

    options = settled_options(check_keywords("fit", {"family": family, "link": link}))
    require_ratio(options.family, options.link)
