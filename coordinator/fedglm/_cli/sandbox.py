"""`fedglm sandbox` and `fedglm demo`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from fedglm._cli.flags import Read
from fedglm._options.forms import read_settings
from fedglm_common.process.command import announce, stop_signal, tell


def sandbox(
    data: Annotated[list[Path], Option(metavar="FILE", help="One site's data. Repeat it.")],
    folder: Annotated[Path, Option("--dir", metavar="DIR", help="Where the sandbox keeps its files.")],
    policy: Annotated[
        str,
        Option(
            metavar="default|strict|open|FILE",
            help="The sites' policy. Under strict, a hub seals the jobs and custom variables wait; open has no rules.",
        ),
    ] = "default",
    read: Read = None,
    hub: Annotated[
        bool,
        Option(
            "--hub", envvar="FEDGLM_SANDBOX_HUB", help="Start a hub under any policy. So does FEDGLM_SANDBOX_HUB=1."
        ),
    ] = False,
) -> None:
    """Run one real site agent for each file, on this machine, until Ctrl-C."""
    from fedglm._sandbox import agents

    stop = stop_signal()
    with agents.sandbox(data, folder, policy, read_settings(read), hub=hub) as running:
        lines = [
            f"ready: {', '.join(running.agents)}. Fit with --federation {shlex.quote(str(running.federation))}",
            "To act as a site's custodian, start its console in another terminal, and open the link that it prints:",
        ]
        for name in running.agents:
            config = shlex.quote(str(folder / name / "site.toml"))
            lines.append(f"  fedglm-site console --config {config} --invite custodian")
        announce(*lines)
        alive = list(running.services)
        while not stop.wait(0.5):
            for service in [each for each in alive if each.process.poll() is not None]:
                tell("Warning", f"{service.title} has stopped. See {service.log}.")
                alive.remove(service)


def demo(
    report: Annotated[Path, Option(metavar="FILE", help="The report to write.")] = Path("fedglm-demo.html"),
) -> None:
    """Run a study of real data through three site agents on this machine."""
    from fedglm._sandbox.demo import run_demo

    run_demo(report)
