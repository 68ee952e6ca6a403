"""The `fedglm-site` command. Heavy modules load inside each subcommand, so that help is quick."""

import shlex
import threading
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fedglm_common.errors import OptionError, printable
from fedglm_common.process.command import await_signal, new_app, run, stop_signal, stop_with_input
from fedglm_site.custody.acts import by_account

if TYPE_CHECKING:
    from fedglm_site.commands.custodian import CustodianActions

JobHash = Annotated[
    str, typer.Argument(help="The request's hash from `fedglm-site jobs`, or its first few characters.")
]
app = new_app("The site agent: serves summaries of this site's data to a fedglm federation.")
Config = Annotated[Path, typer.Option(metavar="FILE", help="The site's configuration file.")]
Analysts = Annotated[list[str] | None, typer.Option(metavar="NAME", help="An analyst to allow. Repeat it.")]
Columns = Annotated[list[str] | None, typer.Option(metavar="NAME", help="A column to allow. Repeat it.")]
Patient = Annotated[str | None, typer.Option(metavar="NAME", help="The column that says whose row it is.")]
Proxy = Annotated[str | None, typer.Option(metavar="URL", help="An HTTP CONNECT proxy.")]
Folder = Annotated[Path, typer.Option("--dir", metavar="DIR", help="Where to write the files.")]
Invited = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Print a link by which this custodian chooses a password. Repeat it."),
]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="Why, for the audit log.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object, for monitoring.")]


@app.command()
def join(
    token: Annotated[list[str], typer.Argument(metavar="TOKEN", help="The invitation, from the hub's operator.")],
    data: Annotated[Path | None, typer.Option(metavar="FILE", help="The data. A new site needs it.")] = None,
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its name, if not the one that the hub has.")
    ] = None,
    analyst: Analysts = None,
    column: Columns = None,
    patient: Patient = None,
    proxy: Proxy = None,
    folder: Folder = Path(),
    new_key: Annotated[
        bool, typer.Option("--new-key", help="On joining again, replace a key that was revoked.")
    ] = False,
) -> None:
    """Join a hub: make a key, enrol it, write the configuration and a strict policy, and check them.
    In the folder of a site that is set up already, it only enrols that site, and points it at the hub.
    """
    from fedglm_common.hub.invitation import read_token
    from fedglm_common.pki.identity import Role
    from fedglm_site.commands import joining
    from fedglm_site.commands.new_site import NewSite

    invitation = read_token("".join(token), Role.SITE)
    config = folder / "site.toml"
    if config.exists():
        if data or dataset or analyst or column or patient:
            raise OptionError(
                f"{config} already exists. To join with it, give the token alone. Or choose another `--dir`."
            )
        print(joining.join_again(invitation, config, proxy, fresh_key=new_key), flush=True)
    elif data is None:
        raise OptionError("Give the site's data with `--data FILE`. The token is still unused.")
    else:
        site = NewSite(folder, dataset or "", data, patient, proxy, hub=invitation.hub)
        print(joining.join(invitation, site, analyst or [], column or []), flush=True)
    is_ready = _check(config, as_json=False)
    then = (
        "Start it with: fedglm-site serve"
        if is_ready
        else "The site has joined. Mend those, and run: fedglm-site check"
    )
    print(f"{then} --config {shlex.quote(str(config))}")
    raise typer.Exit(0 if is_ready else 2)


@app.command()
def init(
    name: Annotated[str, typer.Argument(help="This site's name in the federation.")],
    dataset: Annotated[str, typer.Option(metavar="NAME", help="The name by which analysts know the data set.")],
    data: Annotated[Path, typer.Option(metavar="FILE", help="The data. For a database, edit site.toml afterwards.")],
    relay: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="The relay to dial out to.")] = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="An inbound port to open.")] = None,
    proxy: Proxy = None,
    partner: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Another site. Repeat it.")] = None,
    analyst: Analysts = None,
    column: Columns = None,
    patient: Patient = None,
    folder: Folder = Path(),
) -> None:
    """Without a hub: write a commented configuration and policy, a private key and its signing request."""
    from fedglm_common.settings.policy import Policy
    from fedglm_site.commands.new_site import NewSite, grants, write_site

    policy = Policy(partners=partner or [], allow=grants(dataset, analyst or [], column or []))
    print(write_site(name, NewSite(folder, dataset, data, patient, proxy, listen, relay), policy))


@app.command()
def serve(config: Config, stop_with_stdin: Annotated[bool, typer.Option(hidden=True)] = False) -> None:
    """Serve the data sets. SIGTERM or Ctrl-C lets running jobs finish; a second one stops at once."""
    from fedglm_common.process.logs import start_logging
    from fedglm_site.jobs.allocator import share_one_pool
    from fedglm_site.service.config import load_config
    from fedglm_site.service.daemon import serving

    share_one_pool()
    settings = load_config(config)
    stop = stop_signal()
    hurry = threading.Event()
    start_logging(settings.log_format)
    if stop_with_stdin:
        stop_with_input(hurry, stop)
    with serving(settings) as agent:
        print(f"ready: site {agent.name}", flush=True)
        await_signal(stop)
        agent.drain(settings.limits.drain_seconds, stop_signal(hurry))


@app.command()
def check(config: Config, as_json: AsJson = False) -> None:
    """Check all that the agent needs in order to start, and show how each column is read. A fault gives status 2."""
    raise typer.Exit(0 if _check(config, as_json=as_json) else 2)


def _check(config: Path, *, as_json: bool) -> bool:
    from fedglm_common.process.reporting import Report
    from fedglm_site.commands.check import findings
    from fedglm_site.service.config import load_config

    report = Report(as_json)
    with report.catching():
        for finding in findings(load_config(config), config):
            report.add(finding)
    verdict = "Every granted column can be read, and the agent can start."
    report.say(f"Faults: {report.faults}." if report.faults else verdict)
    report.finish("faulty" if report.faults else "ready")
    return not report.faults


@app.command()
def status(config: Config, as_json: AsJson = False) -> None:
    """Ask the running agent whether it could serve a job now. The exit status is 0 only if it could."""
    from fedglm_common.process.reporting import Report
    from fedglm_site.commands import status as asking
    from fedglm_site.service.config import load_config

    report = Report(as_json)
    with report.catching():
        state, findings = asking.status(load_config(config))
        report.conclude(state.value, findings)
        raise typer.Exit(asking.EXIT_STATUSES[state])
    report.finish("unknown")
    raise typer.Exit(2)


@app.command()
def backup(
    target: Annotated[Path, typer.Argument(help="A new file, or a folder in which to make one.")], config: Config
) -> None:
    """Copy the state to one file. The agent may be running."""
    from fedglm_site.commands import backups
    from fedglm_site.service.config import load_config

    print(backups.back_up(load_config(config), target))


@app.command()
def restore(source: Annotated[Path, typer.Argument(help="A file from `fedglm-site backup`.")], config: Config) -> None:
    """Put a backup in place, with the agent stopped. The site is then paused until its custodian resumes it."""
    from fedglm_site.commands import backups
    from fedglm_site.service.config import load_config

    print(backups.restore(load_config(config), source))


@app.command()
def members(config: Config) -> None:
    """Show the hub's members, their fingerprints, and which of them wait to be accepted."""
    from fedglm_site.commands import members as listing
    from fedglm_site.service.config import load_config

    print("\n".join(listing.in_words(listing.members(load_config(config)))))


@app.command()
def accept(
    names: Annotated[list[str], typer.Argument(help="Members of the hub, each as NAME or NAME=FINGERPRINT.")],
    config: Config,
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column to grant to the analysts named. Repeat it.")
    ] = None,
    dataset: Annotated[
        str | None, typer.Option(metavar="NAME", help="The grant's data set, if there are several.")
    ] = None,
) -> None:
    """Accept members' keys. A site becomes a partner. An analyst gets only the columns that are granted."""
    from fedglm_site.commands import members as listing
    from fedglm_site.service.config import load_config

    for line in listing.accept(load_config(config), names, column or [], dataset, by_account()):
        print(line, flush=True)


@app.command()
def partners(
    config: Config,
    add: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A site that joins. Repeat it.")] = None,
    remove: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A site that leaves. Repeat it.")] = None,
    days: Annotated[
        int, typer.Option(min=0, max=365, metavar="N", help="For how long the former partners are allowed too.")
    ] = 30,
    finish: Annotated[bool, typer.Option("--finish", help="End the changeover, with the new partners.")] = False,
    cancel: Annotated[bool, typer.Option("--cancel", help="End the changeover, with the former partners.")] = False,
) -> None:
    """Show the policy's partners, or change them with a changeover in which both rings are allowed."""
    from fedglm_common.settings.policy import load_policy
    from fedglm_site.commands import partners as changing
    from fedglm_site.service.config import load_config

    settings = load_config(config)
    if [bool(add or remove), finish, cancel].count(True) > 1:
        raise OptionError("Give either `--add` and `--remove`, or `--finish`, or `--cancel`.")
    if add or remove:
        changing.change(settings, add or [], remove or [], days, by_account())
    elif finish or cancel:
        changing.end_changeover(settings, by_account(), go_back=cancel)
    print(changing.in_words(load_policy(settings.policy)))
    if add:
        print("`fedglm-site check` shows whether the relay knows these names.")


@app.command()
def renew(
    config: Config,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The signed certificate, to put to use.")
    ] = None,
) -> None:
    """Ask for a new certificate, and later put it to use; or with a hub, renew it now. The agent keeps running."""
    from fedglm_common.hub.client import HubClient
    from fedglm_common.pki import renewal
    from fedglm_common.pki.keyring import Keyring
    from fedglm_site.service.config import load_config

    settings = load_config(config)
    if settings.hub and certificate is None:
        with closing(settings.network(Keyring(settings.credentials()))) as network:
            print(HubClient(network, settings.hub, settings.proxy).renew_now())
    else:
        print(renewal.renew(settings.tls, certificate))


@app.command()
def console(config: Config, invite: Invited = None) -> None:
    """Serve the custodian's web pages, until Ctrl-C. It needs the `console` extra."""
    from fedglm_site.console import command
    from fedglm_site.service.config import load_config

    command.serve(load_config(config), invite or [])


@app.command()
def logins(
    config: Config,
    invite: Invited = None,
    remove: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A login to end. Repeat it.")] = None,
) -> None:
    """Show who may sign in to the console, or change that. The console may be running."""
    from fedglm_site.console import command
    from fedglm_site.service.config import load_config

    for line in command.change_logins(load_config(config), invite or [], remove or []):
        print(line)


@app.command()
def jobs(config: Config, every: Annotated[bool, typer.Option("--all", help="Decided jobs too.")] = False) -> None:
    """Show the jobs that wait for approval, in plain words."""
    from fedglm_site.commands import custodian_text

    with _custodian(config) as custodian:
        custodian_text.show_jobs(custodian, every=every)


@app.command()
def approve(job: JobHash, config: Config, reason: Reason = "") -> None:
    """Let a waiting job run, now and whenever the same analyst repeats it."""
    _decide(config, job, "approved", reason, tell=False)


@app.command()
def deny(
    job: JobHash,
    config: Config,
    reason: Reason = "",
    tell: Annotated[
        bool, typer.Option("--tell", help="Send the reason to the analyst. Name no patient in it.")
    ] = False,
) -> None:
    """Refuse a job, even one that was approved or is running."""
    _decide(config, job, "denied", reason, tell=tell)


def _decide(config: Path, prefix: str, decision: str, reason: str, *, tell: bool) -> None:
    with _custodian(config) as custodian:
        key = custodian.requests.find(prefix)
        custodian.requests.decide(key, decision, by_account(reason), tell=tell)
    print(f"Job {key} is {decision}.")


@app.command()
def accept_change(
    config: Config,
    dataset: Annotated[str | None, typer.Option(metavar="NAME", help="The data set, if several have changed.")] = None,
    anyway: Annotated[bool, typer.Option("--anyway", help="Even if over a tenth of the rows are gone.")] = False,
    reason: Reason = "",
) -> None:
    """Accept that rows have been removed, added or corrected, so that jobs can go on."""
    from fedglm_site.commands import custodian_text

    with _custodian(config) as custodian:
        custodian_text.accept_change(custodian, dataset, by_account(reason), anyway=anyway)


@app.command()
def reinstate(
    analyst: Annotated[str, typer.Argument(help="The analyst's name.")], config: Config, reason: Reason = ""
) -> None:
    """End an analyst's suspension."""
    with _custodian(config) as custodian:
        custodian.suspensions.lift(analyst, by_account(reason))
    print(printable(f"Analyst {analyst} may run jobs again."))


@app.command()
def upgrade_policy(config: Config) -> None:
    """Make a policy of format 1 a strict one. Its settings and comments stay."""
    from fedglm_site.commands import policy_upgrade
    from fedglm_site.commands.policy_edits import recorded
    from fedglm_site.service.config import load_config

    settings = load_config(config)
    with recorded(settings, by_account()):
        print(policy_upgrade.upgrade_policy(settings.policy, has_hub=bool(settings.hub)))


@app.command()
def pause(config: Config, reason: Reason = "") -> None:
    """Refuse every job, running ones too, until `resume`."""
    with _custodian(config) as custodian:
        custodian.pause(by_account(reason))
    print("The site refuses all jobs until `fedglm-site resume`.")


@app.command()
def resume(config: Config, reason: Reason = "") -> None:
    """End a pause."""
    with _custodian(config) as custodian:
        custodian.resume(by_account(reason))
    print("The site takes jobs again.")


@app.command()
def audit(
    config: Config,
    every: Annotated[bool, typer.Option("--all", help="Show every entry, not a summary of each job.")] = False,
    head: Annotated[str | None, typer.Option(metavar="N:DIGEST", help="A head noted earlier, to check.")] = None,
    analyst: Annotated[str | None, typer.Option(metavar="NAME", help="Show what this analyst learnt.")] = None,
    since: Annotated[str | None, typer.Option(metavar="DAY", help="Begin at this day, as in 2026-11-01.")] = None,
    accept_loss: Annotated[bool, typer.Option("--accept-loss", help="Go on with a log whose end is lost.")] = False,
) -> None:
    """Verify the audit log, and show what left this site."""
    from fedglm_site.commands import custodian_text
    from fedglm_site.custody.state.whole_log import checked_head

    noted = checked_head(head) if head else ""
    with _custodian(config) as custodian:
        if accept_loss:
            custodian_text.accept_loss(custodian, noted, by_account())
        else:
            custodian_text.show_audit(custodian, noted, analyst, since, every=every)


def _custodian(config: Path) -> "closing[CustodianActions]":
    from fedglm_site.commands.custodian import CustodianActions
    from fedglm_site.service.config import load_config

    return closing(CustodianActions(load_config(config)))


def main() -> None:
    run(app, "fedglm-site")
