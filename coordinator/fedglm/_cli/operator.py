"""The operator's commands: `fedglm ca` and `fedglm relay`."""

import re
import shlex
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from fedglm_common.errors import OptionError, listed
from fedglm_common.files import replace_file
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.process.command import confirmed, stop_signal, tell

authority = typer.Typer(no_args_is_help=True, help="The federation's certificate authority.", rich_markup_mode=None)
Folder = Annotated[Path, Option("--dir", metavar="DIR", help="The authority's folder.")]
Days = Annotated[int, Option(min=1, max=36500, metavar="N", help="Days until the certificate expires.")]


@authority.command()
def init(
    name: Annotated[str, Argument(help="The federation's name.")],
    folder: Folder = Path("ca"),
    days: Days = 3650,
    passphrase: Annotated[
        bool, Option(help="Encrypt the key. It is asked for, or read from FEDGLM_CA_PASSPHRASE.")
    ] = True,
) -> None:
    """Make the authority's key, its certificate, and an empty revocation list."""
    from fedglm._hub.authority import AuthorityFolder
    from fedglm_common.pki.certificates import fingerprint

    files = AuthorityFolder(folder)
    certificate = files.create(name, timedelta(days), encrypted=passphrase)
    print(f"Wrote {files.key}. Whoever can use it can admit members, so keep it offline.")
    print(f"Wrote {files.certificate} and {files.revoked}. Give a copy of both to every member.")
    print(f"The authority's fingerprint is {fingerprint(certificate)}")


@authority.command()
def sign(
    request: Annotated[Path, Argument(help="The signing request (.csr) that a member sent.")],
    role: Annotated[Role, Option(help="The role to grant. It must be the one requested.")],
    folder: Folder = Path("ca"),
    out: Annotated[Path | None, Option(metavar="FILE", help="The certificate.  [default: REQUEST as .crt]")] = None,
    days: Days = 365,
    told: Annotated[
        str | None,
        Option(
            "--fingerprint",
            metavar="HEX",
            help="As its owner told it to you. Without it, a terminal shows it and asks.",
        ),
    ] = None,
    new_holder: Annotated[
        bool, Option("--new-holder", help="Give a name that is taken to a key that its holder does not vouch for.")
    ] = False,
) -> None:
    """Sign a member's request, whether it is a first one or a renewal."""
    from fedglm._hub.authority import AuthorityFolder
    from fedglm_common.pki.certificates import fingerprint, identity_of, short_serial
    from fedglm_common.pki.pem import PEM, load_request

    files = AuthorityFolder(folder)
    asked = load_request(request)
    out = out or request.with_suffix(".crt")
    identity = identity_of(asked)
    if identity is None or identity.role is not role:
        found = f"is for {identity}" if identity else "names no member"
        raise OptionError(f"The request {found}, so it was not signed with the role {role.value}.")
    applicant = files.applicant(asked, identity)
    if applicant.is_known and not (applicant.is_holder or new_holder):
        raise OptionError(
            f"The name is taken: {identity} {applicant.standing}, and no valid key of theirs vouches for this request. "
            "Its key would inherit every grant and approval of that name, so nothing was signed.\n"
            "If somebody else sent it, have them choose another name. If it is the same member, who has lost a key or "
            f"runs fedglm 0.1, have them confirm the fingerprint {fingerprint(asked)}, and add `--new-holder`."
        )
    if out.exists() and not files.has_copy(out):
        raise OptionError(f"{out} already exists, so nothing was signed. Move it, or give `--out`.")
    if applicant.is_holder:
        print(f"A renewal for {identity}: its present key vouches for the request.")
    else:
        print(f"A new {'holder of the name' if applicant.is_known else 'member,'} {identity}.")
    if applicant.lookalikes:
        tell("Warning", f"A custodian could take this name for {listed(applicant.lookalikes)}. Ask for another.")
    print(f"Its fingerprint is {fingerprint(asked)}", flush=True)
    is_confirmed = _is_confirmed(fingerprint(asked), told, ask=not applicant.is_holder)
    certificate = files.sign(asked, identity, timedelta(days))
    replace_file(out, certificate.public_bytes(PEM))
    print(f"Wrote {out} for {identity}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
    if not (is_confirmed or applicant.is_holder):
        print("Send it back only if its owner confirms that fingerprint.")
    for earlier in () if applicant.is_holder else applicant.valid:
        flags = ["--role", role.value, "--serial", short_serial(earlier.serial_number), "--dir", str(folder)]
        print(f"An earlier certificate still works. To end it: fedglm ca revoke {shlex.join([identity.name, *flags])}")


def _is_confirmed(actual: str, given: str | None, *, ask: bool) -> bool:
    """False if there is nobody to ask, as in a script."""
    if given is not None:
        if re.sub(r"[\s:-]", "", given).lower() != actual.replace("-", ""):
            raise OptionError("That is not the request's fingerprint, so nothing was signed. Have it sent again.")
        return True
    return ask and confirmed(
        "Has its owner told you the same by another route, such as the telephone?",
        "Nothing was signed. Run this again once its owner has confirmed the fingerprint.",
    )


@authority.command()
def revoke(
    name: Annotated[str, Argument(help="The member's name.")],
    role: Annotated[Role, Option(help="The member's role.")],
    serial: Annotated[str | None, Option(metavar="HEX", help="Only this certificate, from `fedglm ca list`.")] = None,
    folder: Folder = Path("ca"),
) -> None:
    """Revoke a member's certificates."""
    from fedglm._hub.authority import AuthorityFolder

    files = AuthorityFolder(folder)
    member = Identity(role, name)
    print(f"Certificates of {member} newly revoked: {files.revoke(member, serial)}.")
    print(f"Send {files.revoked} to every site and analyst, and to the relay. Each enforces the list it has.")
    if role is Role.SITE and serial is None:
        print(f"If {name} has its hospital's own authority, that still admits it: have all take it out of `site_cas`.")


@authority.command("list")
def list_certificates(folder: Folder = Path("ca")) -> None:
    """Show each certificate that was signed, and whether it still holds."""
    from fedglm._hub.authority import AuthorityFolder
    from fedglm_common.pki.certificates import identity_of, short_serial
    from fedglm_common.pki.trust import expiry_notice

    files = AuthorityFolder(folder)
    revoked = files.revocations()
    print(f"{'serial':14}{'until':12}{'state':14}member")
    for each in files.issued():
        end = each.not_valid_after_utc
        state = "expires soon" if expiry_notice(each, "It") else "valid"
        if end < datetime.now(UTC):
            state = "expired"
        state = "revoked" if each.serial_number in revoked else state
        print(f"{short_serial(each.serial_number)}  {end:%Y-%m-%d}  {state:14}{identity_of(each)}")
    if lost := ", ".join(map(short_serial, sorted(files.unlisted()))):
        tell("Warning", f"{files.revoked} has lost revocations (serial {lost}). Any `fedglm ca revoke` puts them back.")


def relay(config: Annotated[Path, Option(metavar="FILE", help="The relay's configuration file.")]) -> None:
    """Join members who can only dial out, until SIGTERM or Ctrl-C. The relay reads nothing that they send."""
    import asyncio

    from fedglm._hub.relay import Relay, load_relay_config
    from fedglm_common.process.logs import start_logging

    settings = load_relay_config(config)
    start_logging(settings.log_format)
    asyncio.run(Relay(settings).serve(stop_signal(), lambda: print(f"ready: relay on {settings.listen}", flush=True)))
