"""What a command prints of its result, and the status with which it then ends."""

import shlex
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from fedglm_common.errors import FedGLMWarning, RefusedError
from fedglm_common.process.command import tell, tell_further_flags

if TYPE_CHECKING:
    from fedglm._api.jobs import SealedJob
    from fedglm._api.results import PathResult, Result, StudyResult
    from fedglm._results.table import Table

NOT_CONVERGED = 3
#: The flags that `fedglm jobs wait` shares with the commands that submit a job.
_OF_DELIVERY = ("federation", "json", "report", "out", "ratios")


@contextmanager
def without_warnings() -> Iterator[None]:
    """They are told after the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FedGLMWarning)
        yield


def show_result(result: "Result | PathResult | Table", flags: Mapping[str, Any]) -> None:
    from fedglm._api.results import Result
    from fedglm._results.cohort_table import CohortTable

    if flags["json"] != "-":
        print(repr(result), flush=True)
        if isinstance(result, Result) and flags.get("ratios"):
            print(f"\n{result.table(ratios=True).summary()}", flush=True)
        flow = result.flow if isinstance(result, CohortTable) else None
        if flow and (flags.get("subset") or len(set(flow["remaining"])) > 1):
            print(f"\n{flow.summary()}", flush=True)
    for warning in getattr(result, "warnings", ()):
        tell("Warning", warning)
    if flags.get("report"):
        tell("Report", str(flags["report"]))
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def show_study(result: "StudyResult", out: Path, *, can_widen: bool) -> None:
    """`can_widen` says that the command at hand takes that flag."""
    from fedglm._study.folder import REPORT, TABLES

    print(result.summary(), flush=True)
    by_text: dict[str, list[str]] = {}
    for name, each in result.results.items():
        for text in getattr(each, "warnings", ()):
            by_text.setdefault(text, []).append(name)
    for text in result.warnings:
        tell("Warning", text)
    for text, names in by_text.items():
        if text not in result.warnings:
            tell("Warning", f"In {', '.join(names)}: {text}")
    failures = result.failures.values()
    for name, failure in result.failures.items():
        tell("Error", f"In {name}: {failure}")
    if can_widen and any(isinstance(each, RefusedError) and ("--widen",) in each.further_flags for each in failures):
        tell_further_flags("fedglm", ("--widen",))
    tell("Report", f"{out / REPORT}, and its tables in {out / TABLES}")
    unsettled = NOT_CONVERGED if not all(each.converged for each in result.results.values()) else 0
    raise typer.Exit(max((each.exit_status for each in failures), default=unsettled))


def show_detached(job: "SealedJob", flags: Mapping[str, Any]) -> None:
    """Its id alone goes to standard output, for a script."""
    from fedglm._sealed.hub_jobs import SHORT_ID

    words = ["fedglm", "jobs", "wait", job.id[:SHORT_ID]]
    for name in _OF_DELIVERY:
        if value := flags.get(name):
            words += [f"--{name}"] if value is True else [f"--{name}", str(value)]
    print(job.id[:SHORT_ID], flush=True)
    tell("Detached", f"The hub has the job. For its result, run: {shlex.join(words)}")
