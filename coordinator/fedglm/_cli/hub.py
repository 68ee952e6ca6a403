"""`fedglm hub`: the commands of a hub's operator."""

import shlex
import time
from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from enum import Enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from fedglm_common import limits
from fedglm_common.addresses import split_address
from fedglm_common.errors import OptionError, printable
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.process.command import stop_signal, stop_with_input

if TYPE_CHECKING:
    from fedglm._hub.folder import HubFolder
    from fedglm._hub.register import Standing
    from fedglm_common.hub.invitation import Invitation

hub = typer.Typer(no_args_is_help=True, help="Run a federation's hub, and admit its members.", rich_markup_mode=None)
Folder = Annotated[Path, Option("--dir", metavar="DIR", help="The hub's folder.")]
RootKey = Annotated[Path | None, Option(metavar="FILE", help="The root's key.  [default: root.key in the folder]")]
_USUAL = Path("hub")
_INVITATION_DAYS = 7.0


class MemberRole(Enum):
    SITE = "site"
    ANALYST = "analyst"


def _opened(folder: Path) -> "closing[HubFolder]":
    from fedglm._hub.folder import HubFolder

    return closing(HubFolder(folder))


def _show(invitations: Sequence["Invitation"], days: float) -> None:
    until = datetime.fromtimestamp(time.time() + days * limits.DAY_SECONDS, UTC)
    print(f"Send each token to its owner alone. It works once, until {until:%Y-%m-%d %H:%M} UTC.")
    for each in invitations:
        print(f"For {each.member}, to give to `{each.command}`:\n{each.token}")


@hub.command()
def init(
    name: Annotated[str, Argument(help="The federation's name.")],
    address: Annotated[str, Option(metavar="HOST:PORT", help="Where members will dial the hub.")],
    dataset: Annotated[str, Option(metavar="NAME", help="The name by which analysts know the data set.")] = "data",
    site: Annotated[list[str] | None, Option(metavar="NAME", help="A site to invite at once. Repeat it.")] = None,
    listen: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where to listen.  [default: that port, on every interface]")
    ] = None,
    root_key: RootKey = None,
    passphrase: Annotated[
        bool, Option("--passphrase", help="Encrypt the root's key. It is asked for, or read from FEDGLM_CA_PASSPHRASE.")
    ] = False,
    ca: Annotated[Path | None, Option(metavar="DIR", help="Take over this authority, from `fedglm ca init`.")] = None,
    folder: Folder = _USUAL,
) -> None:
    """Make a hub's folder: its authority, its state and its configuration."""
    from fedglm._hub.config import FILE, HubConfig
    from fedglm._hub.folder import ROOT_KEY, create_hub
    from fedglm_common.config import validated

    host, port = split_address(address)
    if host in ("0.0.0.0", "::"):
        raise OptionError("`--address` is what members dial, so give this machine's name. `--listen` is for the rest.")
    if ca and (root_key or passphrase):
        raise OptionError("With `--ca` there is no root key. Leave out `--root-key` and `--passphrase`.")
    everywhere = f"[::]:{port}" if ":" in host else f"0.0.0.0:{port}"
    settings = validated(
        HubConfig, {"address": address, "listen": listen or everywhere, "dataset": dataset}, "the options"
    )
    sites = [Identity(Role.SITE, each) for each in site or []]
    root_key = None if ca else root_key or folder / ROOT_KEY
    with closing(create_hub(folder, name, settings, root_key, encrypted=passphrase, ca=ca)) as made:
        print(f"Wrote {folder / FILE}, and the hub's keys and state beside it.")
        if ca:
            print(f"The hub has the key of {ca} now, unencrypted. Sign and revoke nothing more with `fedglm ca`.")
        else:
            print(f"Only `fedglm hub rekey` needs {root_key}. You can keep that off this machine.")
        print(
            "Start the hub with: fedglm hub serve" + (f" --dir {shlex.quote(str(folder))}" if folder != _USUAL else "")
        )
        if sites:
            _show(made.invite(sites, _INVITATION_DAYS, again=bool(ca)), _INVITATION_DAYS)


@hub.command()
def serve(folder: Folder = _USUAL, stop_with_stdin: Annotated[bool, Option(hidden=True)] = False) -> None:
    """Serve the federation until SIGTERM or Ctrl-C. Jobs that are not over go on at the next start."""
    stop = stop_signal()
    if stop_with_stdin:
        stop_with_input(stop)
    from fedglm._hub import server

    server.serve(folder, stop)


@hub.command()
def invite(
    names: Annotated[list[str], Argument(metavar="NAME...", help="Each new member's name. It must be theirs alone.")],
    role: Annotated[MemberRole, Option(help="Their role.")],
    days: Annotated[
        float, Option(min=0, max=365, metavar="N", help="Days until the token expires.")
    ] = _INVITATION_DAYS,
    again: Annotated[
        bool, Option("--again", help="For a member that has joined before. A new key revokes its old one.")
    ] = False,
    folder: Folder = _USUAL,
) -> None:
    """Print a token for each new member. It works once, and holds the hub's address and its authority's digest."""
    if not days > 0:
        raise OptionError("`--days` must be a number above zero.")
    with _opened(folder) as opened:
        _show(opened.invite([Identity(Role(role.value), name) for name in names], days, again=again), days)


def _line(standing: "Standing") -> str:
    member, issued, invited_until = standing
    if issued is None or (invited_until and not issued.is_valid):
        key = ""
        until = datetime.fromtimestamp(invited_until or 0, UTC)
        state = "invited" if until > datetime.now(UTC) else "lapsed"
    else:
        key = issued.key
        until = issued.certificate.not_valid_after_utc
        state = "joined" if issued.is_valid else "expired"
        state = "revoked" if issued.is_revoked else state
    return f"{key:41}{state:9}{until:%Y-%m-%d}  {member}"


@hub.command()
def members(folder: Folder = _USUAL) -> None:
    """Show each member and each open invitation."""
    with _opened(folder) as opened:
        print(f"{'fingerprint':41}{'state':9}{'until':12}member")
        for standing in opened.register.standings():
            print(printable(_line(standing)))


@hub.command()
def revoke(
    name: Annotated[str, Argument(help="The member's name.")],
    role: Annotated[MemberRole | None, Option(help="Only if two members have the name.")] = None,
    folder: Folder = _USUAL,
) -> None:
    """Shut a member out, or withdraw its invitation. Every connected site hears of it within 20 seconds."""
    with _opened(folder) as opened:
        member, count = opened.register.revoke(name, Role(role.value) if role else None)
    print(f"Certificates of {member} newly revoked: {count}. It has no open invitation.")
    if count and member.role is Role.SITE:
        print(f"Each site that still has it as a partner must run: fedglm-site partners --remove {shlex.quote(name)}")


@hub.command()
def rekey(root_key: RootKey = None, folder: Folder = _USUAL) -> None:
    """With the hub stopped: replace its own keys, and revoke the old ones by the root. Members follow by themselves."""
    from fedglm._hub.folder import ROOT_KEY

    with _opened(folder) as opened:
        count = opened.rekey(root_key or folder / ROOT_KEY)
    print(f"The hub has new keys. Members that keep their own keys, and will fetch new certificates: {count}.")
    print("Check them with `fedglm hub members`. Jobs that were not over must be submitted again.")


@hub.command()
def status(
    as_json: Annotated[bool, Option("--json", help="Print one JSON object, for monitoring.")] = False,
    folder: Folder = _USUAL,
) -> None:
    """Ask the running hub whether it could run a job now. The exit status is 0 only if it could."""
    from fedglm._hub.health import SERVING, ask_status
    from fedglm_common.process.reporting import Report

    report = Report(as_json)
    with report.catching():
        state, findings = ask_status(folder)
        report.conclude(state, findings)
        raise typer.Exit(0 if state == SERVING else 5)
    report.finish("unknown")
    raise typer.Exit(2)
