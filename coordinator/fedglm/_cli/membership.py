"""The commands by which an analyst joins a federation and keeps in touch with it."""

from contextlib import closing
from pathlib import Path
from textwrap import fill
from typing import Annotated

import typer
from typer import Argument, Option

from fedglm._sites.joined import FILE, usual_federation
from fedglm_common.addresses import VIA_RELAY
from fedglm_common.errors import OptionError
from fedglm_common.files import create_file
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.process.command import tell

FederationFile = Annotated[
    Path | None,
    Option("--federation", metavar="FILE", help="[default: federation.toml, or else the one that you joined]"),
]
_USUAL = Path(FILE)


def _addresses(entries: list[str], flag: str) -> dict[str, str]:
    addresses = {}
    for entry in entries:
        name, _, address = entry.rpartition("=") if "=" in entry else (entry, "", VIA_RELAY)
        if name in addresses:
            raise OptionError(f"`{flag}` names {name} twice. Its rows would count twice, so list it once.")
        addresses[name] = address
    return addresses


def join(
    token: Annotated[list[str], Argument(metavar="TOKEN", help="The invitation, from the hub's operator.")],
    folder: Annotated[
        Path | None, Option("--dir", metavar="DIR", help="For a second federation.  [default: ~/.config/fedglm]")
    ] = None,
    proxy: Annotated[str | None, Option(metavar="URL", help="An HTTP CONNECT proxy.")] = None,
    new_key: Annotated[bool, Option("--new-key", help="On joining again, replace a key that was revoked.")] = False,
) -> None:
    """Join a hub as an analyst. Commands then need no `--federation`."""
    from fedglm._sealed import joining

    print(joining.join("".join(token), folder, proxy, fresh_key=new_key))


def request(
    name: Annotated[str, Argument(help="Your name in the federation. It must be yours alone.")],
    role: Annotated[Role, Option(help="For a site, `fedglm-site init` does this and more.")] = Role.ANALYST,
    folder: Annotated[Path, Option("--dir", metavar="DIR", help="Where to write the two files.")] = Path(),
) -> None:
    """Without a hub: make a private key, and a request for its certificate."""
    from fedglm_common.pki.pem import write_request

    print(write_request(Identity(role, name), folder))
    if role is not Role.RELAY and name.casefold() == role.value:
        tell("Warning", f"Grants and budgets go by name, and others may well choose `{name}` too. Use one of your own.")


def renew(
    federation: FederationFile = None,
    relay: Annotated[
        Path | None, Option(metavar="FILE", help="The relay's configuration, to renew the relay's.")
    ] = None,
    certificate: Annotated[Path | None, Option(metavar="FILE", help="The signed certificate, to put to use.")] = None,
) -> None:
    """Ask for a new certificate, and later put it to use; or with a hub, renew it now."""
    from fedglm._hub.relay import load_relay_config
    from fedglm._sites.federation import load_federation
    from fedglm_common.hub.client import HubClient
    from fedglm_common.pki import renewal

    if federation and relay:
        raise OptionError("Give either `--federation` or `--relay`.")
    if relay:
        print(renewal.renew(load_relay_config(relay).tls, certificate))
        return
    path = usual_federation(federation)
    settings = load_federation(path)
    if settings.hub and certificate is None:
        with closing(settings.network()) as network:
            print(HubClient(network, settings.hub, settings.proxy).renew_now())
    else:
        print(renewal.renew(settings.tls, certificate))


def federation(
    site: Annotated[
        list[str],
        Option(
            metavar="NAME[=HOST:PORT]", help="A site, in ring order; behind the relay if it has no address. Repeat it."
        ),
    ],
    dataset: Annotated[str, Option(metavar="NAME", help="The data set's name at the sites.")],
    certificate: Annotated[Path, Option(metavar="FILE", help="Your certificate.")],
    key: Annotated[Path, Option(metavar="FILE", help="Your private key.")],
    ca: Annotated[Path, Option(metavar="FILE", help="The authority's certificate.")] = Path("ca.crt"),
    revocations: Annotated[
        Path | None, Option(metavar="FILE", help="[default: revoked.crl beside the CA file]")
    ] = None,
    relay: Annotated[str | None, Option(metavar="HOST:PORT", help="The federation's relay.")] = None,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")] = _USUAL,
) -> None:
    """Without a hub: write an analyst's federation file."""
    from fedglm._sites.federation import federation_text
    from fedglm_common.pki.credentials import TlsFiles, load_credentials

    addresses = _addresses(site, "--site")
    if revocations is None and ca.with_name("revoked.crl").exists():
        revocations = ca.with_name("revoked.crl")
    tls = TlsFiles(ca=ca, certificate=certificate, key=key, revocations=revocations)
    identity = load_credentials(tls, Role.ANALYST).identity
    create_file(out, federation_text(out, dataset, tls, addresses, relay).encode())
    print(f"Wrote {out} for {identity}. Try it with: fedglm doctor --federation {out}")


def sites(
    add: Annotated[
        list[str] | None, Option(metavar="NAME[=HOST:PORT]", help="A site that joins, at the ring's end. Repeat it.")
    ] = None,
    remove: Annotated[list[str] | None, Option(metavar="NAME", help="A site that leaves. Repeat it.")] = None,
    federation: FederationFile = None,
) -> None:
    """Show the sites of a job, or change those of the federation file."""
    from fedglm._sites.federation import change_sites, load_federation
    from fedglm._sites.remote import reaching

    path = usual_federation(federation)
    if add or remove:
        change_sites(path, _addresses(add or [], "--add"), remove or [])
    settings = load_federation(path)
    ring = settings.participants()
    if settings.hub:
        with reaching(path) as reach:
            ring = reach.participants
    print(f"Sites: {', '.join(site.name for site in ring) or 'none'}.")


def doctor(federation: FederationFile = None) -> None:
    """Check every site and hop, certificates, clocks, versions and data sets, and say what to fix."""
    from fedglm._sites.doctor import examine
    from fedglm_common.errors import printable

    statuses = []
    warned = 0
    for heading, findings in examine(usual_federation(federation)):
        print(heading)
        for finding in findings:
            print(
                fill(printable(finding.text), 100, initial_indent=f"  {finding.verdict:6}", subsequent_indent=" " * 8),
                flush=True,
            )
        statuses += [finding.status for finding in findings if finding.status]
        warned += sum(finding.verdict == "warn" for finding in findings)
    ending = f"To fix: {len(statuses)}." if statuses else "The federation is ready."
    print(f"\n{ending}" + (f" Warnings: {warned}." if warned else ""))
    raise typer.Exit(max(statuses, default=0))
