"""The `fedglm-site` command. Heavy modules load inside each subcommand, so that help is quick."""

import logging
import os
import threading
from pathlib import Path
from typing import Annotated

import typer

from fedglm_common.command import new_app, run, stop_signal

app = new_app("The site agent: serves summaries of this site's data to a fedglm federation.")
Config = Annotated[Path, typer.Option(metavar="FILE", help="The site's configuration file.")]


@app.command()
def serve(config: Config, stop_with_stdin: Annotated[bool, typer.Option(hidden=True)] = False) -> None:
    """Serve the configured data sets until SIGTERM or Ctrl-C."""
    from fedglm_site.config import load_config
    from fedglm_site.daemon import serving

    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    stop = stop_signal()

    def await_end_of_input() -> None:
        os.read(0, 1)
        stop.set()

    if stop_with_stdin:  # how a sandbox's agents follow it, even when it is killed
        threading.Thread(target=await_end_of_input, daemon=True).start()
    with serving(load_config(config)) as agent:
        print(f"ready: site {agent.name}", flush=True)
        stop.wait()


@app.command()
def request(
    name: Annotated[str, typer.Argument(help="This site's name in the federation.")],
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write the two files.")] = Path(),
) -> None:
    """Make this site's private key, and a request for its certificate."""
    from fedglm_common.pki.identity import Identity, Role
    from fedglm_common.pki.pem import write_request

    print(write_request(Identity(Role.SITE, name), folder))


def main() -> None:
    run(app, "fedglm-site")
