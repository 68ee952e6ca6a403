"""The `fedglm-site` command. Heavy modules load inside each subcommand, so that help is quick."""

import logging
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedglm_common.command import new_app, run, stop_signal

if TYPE_CHECKING:
    from fedglm_site.custody.desk import Desk

JobHash = Annotated[str, typer.Argument(help="The job's hash, from `fedglm-site jobs`.")]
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
def check(config: Config) -> None:
    """Check the configuration and the policy, and show how each column is read. Nothing leaves."""
    from fedglm_common.policy import ANY, load_policy
    from fedglm_site.config import load_config
    from fedglm_site.profile import for_custodian

    faults, site = 0, load_config(config)
    grants = load_policy(site.policy).allow
    for name, dataset in site.datasets.items():
        analysts = [grant.analyst for grant in grants if grant.dataset in (name, ANY)]
        print(f"Data set {name}, which the policy grants to {', '.join(analysts) or 'nobody'}")
        for line, at_fault in for_custodian(dataset.open()):
            print(f"  {line}")
            faults += at_fault
    print(f"Columns at fault: {faults}. A model that uses one is refused." if faults else "Every column can be read.")
    raise typer.Exit(2 if faults else 0)


@app.command()
def request(
    name: Annotated[str, typer.Argument(help="This site's name in the federation.")],
    folder: Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write the two files.")] = Path(),
) -> None:
    """Make this site's private key, and a request for its certificate."""
    from fedglm_common.pki.identity import Identity, Role
    from fedglm_common.pki.pem import write_request

    print(write_request(Identity(Role.SITE, name), folder))


@app.command()
def policy(
    partner: Annotated[list[str], typer.Option(metavar="NAME", help="Another site of the federation. Repeat it.")],
    analyst: Annotated[list[str], typer.Option(metavar="NAME", help="An analyst to allow. Repeat it.")],
    dataset: Annotated[str, typer.Option(metavar="NAME", help="The data set that they may use.")],
    column: Annotated[list[str], typer.Option(metavar="NAME", help="A column that they may use. Repeat it.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("policy.toml"),
) -> None:
    """Write a commented policy, with every disclosure rule on."""
    from fedglm_common.files import create_file
    from fedglm_common.policy import Grant, Policy, policy_text

    grants = [Grant(analyst=name, dataset=dataset, columns=column) for name in analyst]
    create_file(out, policy_text(Policy(partners=partner, allow=grants)).encode())
    print(f"Wrote {out}. Have the data custodian read it.")


@app.command()
def jobs(config: Config, every: Annotated[bool, typer.Option("--all", help="Decided jobs too.")] = False) -> None:
    """Show the jobs that wait for approval, in plain words."""
    _desk(config).show_jobs(every=every)


@app.command()
def approve(job: JobHash, config: Config) -> None:
    """Let a waiting job run, now and whenever the same analyst repeats it."""
    _desk(config).decide(job, approved=True)


@app.command()
def deny(job: JobHash, config: Config) -> None:
    """Refuse a job, even one that was approved or is running."""
    _desk(config).decide(job, approved=False)


@app.command()
def pause(config: Config) -> None:
    """Refuse every job, running ones too, until `resume`."""
    _desk(config).pause(paused=True)


@app.command()
def resume(config: Config) -> None:
    """End a pause."""
    _desk(config).pause(paused=False)


@app.command()
def audit(
    config: Config,
    every: Annotated[bool, typer.Option("--all", help="Show every entry, not a summary of each job.")] = False,
    head: Annotated[str | None, typer.Option(metavar="N:DIGEST", help="A head noted earlier, to check.")] = None,
    accept_loss: Annotated[bool, typer.Option("--accept-loss", help="Go on with a log whose end is lost.")] = False,
) -> None:
    """Verify the audit log, and show what left this site."""
    if accept_loss:
        _desk(config).accept_loss()
    _desk(config).show_audit(head, every=every)


def _desk(config: Path) -> "Desk":
    from fedglm_site.config import load_config
    from fedglm_site.custody.desk import Desk

    return Desk(load_config(config))


def main() -> None:
    run(app, "fedglm-site")
