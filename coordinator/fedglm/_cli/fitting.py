"""The commands that talk to sites. Each flag is passed on as the keyword of the same name."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Option

import fedglm
from fedglm import _defaults
from fedglm._cli.flags import (
    Data,
    Federation,
    Formula,
    Json,
    Keep,
    Method,
    Patience,
    Power,
    Read,
    Report,
    Timeout,
    inference,
    read_levels,
    read_numbers,
    read_settings,
    with_flags,
)
from fedglm_common.command import tell
from fedglm_common.errors import FedGLMWarning

if TYPE_CHECKING:
    from fedglm._result import PathResult, Result
    from fedglm._table import Table

T = TypeVar("T")
NOT_CONVERGED = 3
_POWERS = ",".join(f"{power:g}" for power in _defaults.POWERS)


@with_flags(inference)
def fit(
    formula: Formula,
    method: Method = None,
    power: Power = None,
    penalty: Annotated[
        str | None, Option(metavar="L", help="glmnet's lambda; or bic, cv or cv_1se to choose it.")
    ] = None,
    l1_ratio: Annotated[float | None, Option(metavar="A", help="From 0, ridge, to 1, the lasso.  [default: 1]")] = None,
    penalties: Annotated[str | None, Option(metavar="A,B,...", help="The penalties to choose among.")] = None,
    folds: Annotated[
        int | None, Option(metavar="K", help=f"For cross-validation.  [default: {_defaults.FOLDS}]")
    ] = None,
    adaptive: Annotated[bool, Option("--adaptive", help="Penalise large effects less: the adaptive lasso.")] = False,
    keep: Keep = None,
    subsample: Annotated[bool, Option("--subsample", help="Start on 1% of the rows; for tens of millions.")] = False,
    **flags: Any,
) -> None:
    """Fit a model to the rows of all sites."""
    flags |= {"penalty": penalty, "l1_ratio": l1_ratio, "folds": folds, "adaptive": adaptive, "keep": keep or None}
    grid = None if penalties is None else read_numbers("penalties", penalties)
    _fitted(fedglm.fit, formula, method=method, power=power, penalties=grid, subsample=subsample, **flags)


@with_flags(inference)
def step(
    formula: Formula,
    scope: Annotated[str | None, Option(metavar="TERMS", help='Further terms to try, as in "bmi + age:arm".')] = None,
    direction: Annotated[
        str, Option(metavar="D", help="both, forward, backward, or streamwise for VIF regression.")
    ] = "both",
    criterion: Annotated[str | None, Option(metavar="C", help="aic (the default) or bic.")] = None,
    alpha: Annotated[
        float | None, Option(metavar="P", help="The streamwise search's error rate.  [default: 0.05]")
    ] = None,
    keep: Keep = None,
    method: Method = _defaults.METHOD,
    power: Power = None,
    **flags: Any,
) -> None:
    """Select a model's terms, and fit those selected."""
    flags |= {"scope": scope, "direction": direction, "criterion": criterion, "alpha": alpha, "keep": keep}
    _fitted(fedglm.step, formula, method=method, power=power, **flags)


def _fitted(function: Callable[..., "Result"], formula: str, *, ratios: bool, **flags: Any) -> None:
    if ratios:
        _check_ratios(flags["family"], flags["link"])
    result = _called(function, formula, **flags)
    if ratios and flags["json"] != "-":
        print(f"\n{result.table(ratios=True).summary()}", flush=True)
    _conclude(result, flags["report"])


@with_flags()
def path(
    formula: Formula,
    powers: Annotated[str, Option(metavar="A,B,...", help="The powers to fit.")] = _POWERS,
    report: Report = None,
    **flags: Any,
) -> None:
    """Fit a model at several powers of the Jeffreys prior."""
    _conclude(_called(fedglm.path, formula, powers=read_numbers("powers", powers), report=report, **flags), report)


@with_flags()
def anova(
    formulas: Annotated[list[str], typer.Argument(help="One formula, or nested ones with the smallest first.")],
    method: Method = _defaults.METHOD,
    power: Power = None,
    **flags: Any,
) -> None:
    """Test a model's terms in order, or compare nested models, on the same rows."""
    _compared(_called(fedglm.anova, formulas, method=method, power=power, **flags))


@with_flags()
def drop1(formula: Formula, method: Method = _defaults.METHOD, power: Power = None, **flags: Any) -> None:
    """Test a model without each of its terms, on the same rows."""
    _compared(_called(fedglm.drop1, formula, method=method, power=power, **flags))


@with_flags()
def add1(
    formula: Formula,
    scope: Annotated[str, Option(metavar="TERMS", help='The terms to try, as in "bmi + age:arm".')],
    method: Method = _defaults.METHOD,
    power: Power = None,
    **flags: Any,
) -> None:
    """Test a model with each of some further terms, on the same rows."""
    _compared(_called(fedglm.add1, formula, scope=scope, method=method, power=power, **flags))


def describe(
    data: Data = None,
    federation: Federation = None,
    read: Read = None,
    timeout: Timeout = _defaults.TIMEOUT,
    patience: Patience = _defaults.PATIENCE,
    json: Json = None,
) -> None:
    """Show the sites' columns, types and levels, and where they disagree."""
    found = fedglm.describe(
        data or None, federation=federation, read=read_settings(read), timeout=timeout, patience=patience, json=json
    )
    if json != "-":
        print(found.summary())


def _check_ratios(family: str, link: str | None) -> None:
    """Before the fit, which costs a job."""
    from fedglm._options import check_options
    from fedglm._result import no_ratio, ratio_name

    options = check_options(family=family, link=link)
    if ratio_name(options.family, options.link) is None:
        raise no_ratio(options.link)


def _called(function: Callable[..., T], formula: object, **flags: Any) -> T:
    """Call it, and print its summary."""
    flags |= {
        "data": flags["data"] or None,
        "read": read_settings(flags["read"]),
        "levels": read_levels(flags["levels"] or []),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FedGLMWarning)
        result = function(formula, **flags)
    if flags["json"] != "-":
        print(repr(result), flush=True)
    return result


def _conclude(result: "Result | PathResult", report: Path | None) -> None:
    for warning in result.warnings:
        tell("Warning", warning)
    if report:
        tell("Report", str(report))
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def _compared(table: "Table") -> None:
    if not table.converged:
        raise typer.Exit(NOT_CONVERGED)
