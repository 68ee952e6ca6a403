"""`fedglm sandbox` and `fedglm demo`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from fedglm_common.command import stop_signal, tell
from fedglm_common.errors import OptionError


def sandbox(
    data: Annotated[list[Path], Option(metavar="FILE", help="One site's data. Repeat it.")],
    folder: Annotated[Path, Option("--dir", metavar="DIR", help="Where the sandbox keeps its files.")],
    policy: Annotated[str, Option(metavar="open", help="The sites' disclosure rules.")] = "open",
) -> None:
    """Run one real site agent for each file, on this machine, until Ctrl-C."""
    from fedglm import _sandbox

    if policy != "open":
        raise OptionError("The only policy is `open`.")
    stop = stop_signal()
    with _sandbox.sandbox(data, folder) as running:
        print(
            f"ready: {', '.join(running.agents)}. Fit with --federation {shlex.quote(str(running.federation))}",
            flush=True,
        )
        alive = dict(running.agents)
        while not stop.wait(0.5):
            for name in [name for name, agent in alive.items() if agent.poll() is not None]:
                tell("Warning", f"The agent of site {name} has stopped. See {folder / name / 'agent.log'}.")
                del alive[name]


def demo() -> None:
    """Fit real data through three site agents on this machine."""
    from fedglm._demo import run_demo

    run_demo()
