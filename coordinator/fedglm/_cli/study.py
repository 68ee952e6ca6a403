"""`fedglm study check` and `fedglm study run`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fedglm._cli.flags import as_keywords, with_study_flags
from fedglm._cli.showing import show_detached, show_study, without_warnings
from fedglm_common.process.command import tell

study = typer.Typer(
    no_args_is_help=True, help="Check and run a plan: a cohort and its analyses.", rich_markup_mode=None
)
PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="The plan, a TOML file.")]


@study.command()
@with_study_flags("resume", "progress", "widen", "detach")
def check(plan: PlanPath, **flags: Any) -> None:
    """Find a plan's faults, and say what each site will be asked to approve. No row is read."""
    from fedglm._options.keywords import check_keywords
    from fedglm._study.findings import findings
    from fedglm._study.running import check_study

    checked, proposed = check_study(plan, check_keywords("study", as_keywords(flags)))
    print("\n".join(findings(checked, proposed)), flush=True)
    for warning in checked.warnings:
        tell("Warning", warning)
    raise typer.Exit(max((fault.exit_status for fault in checked.faults.values()), default=0))


@study.command()
@with_study_flags()
def run(
    plan: PlanPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results and the report.")],
    **flags: Any,
) -> None:
    """Run a plan on one snapshot, under one approval, and write its report. Run it again to go on."""
    from fedglm._api import functions

    with without_warnings():
        result: Any = functions.study(plan, out=out, **as_keywords(flags))
    if flags["detach"]:
        show_detached(result, flags | {"out": out})
    else:
        show_study(result, out, can_widen=True)
