"""`fedglm jobs`: an analyst's jobs at the hub."""

from pathlib import Path
from textwrap import fill
from typing import Annotated, Any

import typer
from typer import Argument, Option

from fedglm._cli.flags import Ratios
from fedglm._cli.membership import FederationFile
from fedglm._cli.showing import show_result, show_study, without_warnings
from fedglm_common.errors import OptionError, printable

jobs = typer.Typer(help="Your jobs at the hub. With no command, list them.", rich_markup_mode=None)
JobId = Annotated[str, Argument(metavar="JOB", help="The job's id, or its first few characters.")]
Json = Annotated[str | None, Option("--json", metavar="FILE|-", help="Write the result as JSON; - prints it alone.")]
Report = Annotated[Path | None, Option(metavar="FILE", help="Write a report, of the tables that the job asked for.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="For a study: the folder for its results and its report.")]


@jobs.callback(invoke_without_command=True)
def _alone(context: typer.Context, federation: FederationFile = None) -> None:
    if context.invoked_subcommand is None:
        list_jobs(federation)
    elif federation:
        raise OptionError(f"Put `--federation` after `{context.invoked_subcommand}`.")


@jobs.command("list")
def list_jobs(federation: FederationFile = None) -> None:
    """Show each job's state, and what it waits for."""
    from fedglm._api.jobs import jobs as own_jobs
    from fedglm._sealed.hub_jobs import SHORT_ID

    found = own_jobs(federation)
    print(
        f"{'job':10}{'state':11}{'submitted, UTC':18}{'until':12}analysis" if found else "The hub has no job of yours."
    )
    for job in found:
        times = f"{job.submitted:%Y-%m-%d %H:%M}  {job.until:%Y-%m-%d}"
        print(printable(f"{job.id[:SHORT_ID]}  {job.state:11}{times}  {job.title}"))
        if job.detail:
            print(
                fill(printable(" ".join(job.detail.split())), 100, initial_indent=" " * 10, subsequent_indent=" " * 10)
            )


@jobs.command()
def wait(
    job: JobId,
    json: Json = None,
    report: Report = None,
    out: Out = None,
    ratios: Ratios = False,
    federation: FederationFile = None,
) -> None:
    """Wait until a job is over, and show its result. Ctrl-C ends the wait, and not the job."""
    _deliver(job, federation, {"json": json, "report": report, "out": out, "ratios": ratios}, waits=True)


@jobs.command()
def fetch(
    job: JobId,
    json: Json = None,
    report: Report = None,
    out: Out = None,
    ratios: Ratios = False,
    federation: FederationFile = None,
) -> None:
    """Show a job's result. The exit status is 5 if it has none yet."""
    _deliver(job, federation, {"json": json, "report": report, "out": out, "ratios": ratios}, waits=False)


def _deliver(job_id: str, federation: Path | None, flags: dict[str, Any], *, waits: bool) -> None:
    from fedglm._api.jobs import find_job
    from fedglm._api.results import StudyResult, Targets
    from fedglm._results.output import check_output

    check_output(flags["json"], flags["report"])
    job = find_job(job_id, federation)
    if job.is_study and (flags["out"] is None or flags["json"] or flags["report"]):
        raise OptionError("That job is a study. Give `--out DIR` alone, for its results and its report.")
    if flags["out"] and not job.is_study:
        raise OptionError("`--out` is for a study. For this job, give `--json FILE` or `--report FILE`.")
    with without_warnings():
        result = job.wait(out=flags["out"], progress=True) if waits else job.fetch(out=flags["out"])
    if isinstance(result, StudyResult):
        show_study(result, flags["out"], can_widen=False)
        return
    Targets(flags["json"], flags["report"]).write(result)
    show_result(result, flags)


@jobs.command()
def cancel(job: JobId, federation: FederationFile = None) -> None:
    """Stop a job that is queued, waiting or running."""
    from fedglm._api.jobs import find_job

    after = find_job(job, federation).cancel()
    outcome = "is cancelled" if after.state == "cancelled" else f"was over already ({after.state}), and is unchanged"
    print(printable(f"Job {job} {outcome}."))


@jobs.command()
def delete(job: JobId, federation: FederationFile = None) -> None:
    """Remove a job that is over, with its result, from the hub."""
    from fedglm._api.jobs import find_job

    find_job(job, federation).delete()
    print(printable(f"Job {job} is deleted."))
