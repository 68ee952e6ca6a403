"""The commands that talk to sites. Each flag is passed on as the keyword of the same name."""

import csv
import inspect
import tomllib
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar

import typer
from typer import Option

import fedglm
from fedglm import _defaults
from fedglm_common.command import tell
from fedglm_common.errors import FedGLMWarning, OptionError

if TYPE_CHECKING:
    from fedglm._result import PathResult, Result
    from fedglm._table import Table

T = TypeVar("T")
NOT_CONVERGED = 3
_POWERS = ",".join(f"{power:g}" for power in _defaults.POWERS)

Formula = Annotated[str, typer.Argument(help='As in R, for example "died ~ age + arm".')]
Data = Annotated[list[Path] | None, Option(metavar="FILE", help="A file of your own, as one site. Repeat it.")]
Federation = Annotated[Path | None, Option(metavar="FILE", help="The file that lists running site agents.")]
Read = Annotated[
    list[str] | None,
    Option(metavar="KEY=VALUE", help="How to read the --data files, as in decimal=, or missing.age=[999]."),
]
Family = Annotated[
    str,
    Option(
        metavar="F",
        help="binomial, poisson, gaussian, gamma, inverse_gaussian, negative_binomial, multinomial or "
        "adjacent_category.",
    ),
]
Link = Annotated[
    str | None,
    Option(
        metavar="L",
        help="logit, probit, cloglog, loglog, cauchit, log, identity, inverse, sqrt or inverse_square. "
        "The default is R's.",
    ),
]
Method = Annotated[str, Option(metavar="M", help="mean, median, mixed, jeffreys (or firth), correction or ml.")]
Power = Annotated[float | None, Option(metavar="A", help="The power of the Jeffreys prior.  [default: 0.5]")]
Weights = Annotated[str | None, Option(metavar="COLUMN", help="Prior weights, as in R's glm.")]
Complete = Annotated[list[str] | None, Option(metavar="COLUMN", help="Use only rows where it is present. Repeat it.")]
Dispersion = Annotated[str, Option(metavar="D", help="auto, pearson, score or a number.")]
Levels = Annotated[
    list[str] | None, Option(metavar="COLUMN=A,B", help="A column's levels, the reference first. Repeat it.")
]
Slopes = Annotated[str | None, Option(metavar="S", help="For adjacent_category: common (the default) or separate.")]
Solver = Annotated[str, Option(metavar="S", help="scoring, or repeated_ml for binomial jeffreys.")]
Passes = Annotated[str, Option(metavar="P", help="auto, one or two: visits to the sites in an iteration.")]
Ring = Annotated[str, Option(metavar="R", help="auto, qr or masked. auto is masked if a site demands it.")]
Tolerance = Annotated[float, Option(metavar="T", help="Stop at a step below this many standard errors.")]
MaxIterations = Annotated[int, Option(metavar="N", help="Give up after this many iterations.")]
ChunkRows = Annotated[int | None, Option(metavar="N", help="Rows that a site works on at once.")]
Timeout = Annotated[float, Option(metavar="SECONDS", help="The longest wait for one round, or for approval.")]
Patience = Annotated[float, Option(metavar="SECONDS", help="How long a site may be away before the job ends.")]
Checkpoint = Annotated[Path | None, Option(metavar="FILE", help="Where to keep the rounds so far.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the checkpoint that the same command left.")]
Json = Annotated[str | None, Option(metavar="FILE|-", help="Write the result as JSON; - prints it alone.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write a report, as one HTML file.")]
Ratios = Annotated[bool, Option("--ratios", help="Show odds, risk or rate ratios.")]
Progress = Annotated[bool, Option(help="Show progress on standard error.")]


def _shared(
    family: Family,
    data: Data = None,
    federation: Federation = None,
    read: Read = None,
    link: Link = None,
    weights: Weights = None,
    complete: Complete = None,
    dispersion: Dispersion = "auto",
    levels: Levels = None,
    slopes: Slopes = None,
    solver: Solver = "scoring",
    passes: Passes = "auto",
    ring: Ring = "auto",
    tolerance: Tolerance = _defaults.TOLERANCE,
    max_iterations: MaxIterations = _defaults.MAX_ITERATIONS,
    chunk_rows: ChunkRows = None,
    timeout: Timeout = _defaults.TIMEOUT,
    patience: Patience = _defaults.PATIENCE,
    checkpoint: Checkpoint = None,
    resume: Resume = False,
    json: Json = None,
    progress: Progress = True,
) -> None:
    """The flags of every command that fits."""


def _fitting(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the shared flags, in place of its `**flags`."""
    own, shared = (list(inspect.signature(each).parameters.values()) for each in (command, _shared))
    ordered = [*own[:1], *shared[:5], *own[1:-1], *shared[5:]]
    command.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in ordered])  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in ordered}
    return command


@_fitting
def fit(
    formula: Formula,
    method: Method = _defaults.METHOD,
    power: Power = None,
    intervals: Annotated[
        str, Option(metavar="I", help="wald, or profile for intervals and likelihood ratios.")
    ] = "wald",
    covariance: Annotated[str, Option(metavar="C", help="model, hc0, hc1, hc3, or cluster (by site).")] = "model",
    confidence: Annotated[float, Option(metavar="P", help="The level of the intervals.")] = _defaults.CONFIDENCE,
    ratios: Ratios = False,
    margins: Annotated[bool, Option("--margins", help="Add average marginal effects.")] = False,
    checks: Annotated[bool, Option("--checks", help="Add calibration, Hosmer-Lemeshow, Brier score and AUC.")] = False,
    table_one: Annotated[bool, Option("--table-one", help="Add a description of the model's variables.")] = False,
    by_site: Annotated[bool, Option("--by-site", help="Add each site's own fit, where its policy allows.")] = False,
    report: Report = None,
    **flags: Any,
) -> None:
    """Fit a model to the rows of all sites."""
    if ratios:
        _check_ratios(flags["family"], flags["link"])
    inference = {"intervals": intervals, "covariance": covariance, "confidence": confidence, "report": report}
    extras = {"margins": margins, "checks": checks, "table_one": table_one, "by_site": by_site}
    result = _called(fedglm.fit, formula, method=method, power=power, **inference, **extras, **flags)
    if ratios and flags["json"] != "-":
        print(f"\n{result.table(ratios=True).summary()}", flush=True)
    _conclude(result, report)


@_fitting
def path(
    formula: Formula,
    powers: Annotated[str, Option(metavar="A,B,...", help="The powers to fit.")] = _POWERS,
    report: Report = None,
    **flags: Any,
) -> None:
    """Fit a model at several powers of the Jeffreys prior."""
    try:
        numbers = [float(power) for power in powers.split(",")]
    except ValueError:
        raise OptionError(f"`--powers` takes numbers with commas between them, not `{powers}`.") from None
    _conclude(_called(fedglm.path, formula, powers=numbers, report=report, **flags), report)


@_fitting
def anova(
    formulas: Annotated[list[str], typer.Argument(help="One formula, or nested ones with the smallest first.")],
    method: Method = _defaults.METHOD,
    power: Power = None,
    **flags: Any,
) -> None:
    """Test a model's terms in order, or compare nested models, on the same rows."""
    _compared(_called(fedglm.anova, formulas, method=method, power=power, **flags))


@_fitting
def drop1(formula: Formula, method: Method = _defaults.METHOD, power: Power = None, **flags: Any) -> None:
    """Test a model without each of its terms, on the same rows."""
    _compared(_called(fedglm.drop1, formula, method=method, power=power, **flags))


@_fitting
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


def read_settings(flags: list[str] | None) -> dict[str, Any]:
    """A dot in the key goes one level down. A value in brackets is a TOML list, and any other is text."""
    settings: dict[str, Any] = {}
    for flag in flags or []:
        key, equals, value = flag.partition("=")
        *path, last = key.strip().split(".", 2 if key.startswith(("recode", "filter")) else 1)
        try:
            table = settings
            for step in path:
                table = table.setdefault(step, {})
            table[last] = tomllib.loads(f"v = {value}")["v"] if value.startswith("[") else value.replace("\\t", "\t")
        except (tomllib.TOMLDecodeError, AttributeError, TypeError):
            equals = ""
        if not equals:
            raise OptionError(f"`--read` takes KEY=VALUE, as in decimal=, or missing.age=[999], not `{flag}`.")
    return settings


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
        "levels": _levels(flags["levels"] or []),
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
    from fedglm._analysis import comparison

    if any(note.startswith(comparison.NOT_CONVERGED) for note in table.notes):
        raise typer.Exit(NOT_CONVERGED)


def _levels(flags: list[str]) -> dict[str, list[str]]:
    """The levels are one line of CSV, so a level that holds a comma goes in double quotes."""
    orders = {}
    for flag in flags:
        column, equals, rest = flag.partition("=")
        if not equals or not flag.isprintable():
            raise OptionError(f"`--levels` takes COLUMN=FIRST,SECOND,..., not `{flag}`.")
        orders[column.strip()] = [level.strip() for level in next(csv.reader([rest], skipinitialspace=True))]
    return orders
