"""The commands that set up a federation: its authority, an analyst's key, and the federation file."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from fedglm_common.addresses import check_address
from fedglm_common.errors import OptionError
from fedglm_common.files import create_file
from fedglm_common.pki.identity import Identity, Role, check_name

authority = typer.Typer(no_args_is_help=True, help="The federation's certificate authority.", rich_markup_mode=None)
AuthorityFolder = Annotated[Path, Option("--dir", metavar="DIR", help="The authority's folder.")]
Days = Annotated[int, Option(min=1, max=36500, metavar="N", help="Days until the certificate expires.")]


@authority.command()
def init(
    name: Annotated[str, Argument(help="The federation's name.")],
    folder: AuthorityFolder = Path("ca"),
    days: Days = 3650,
) -> None:
    """Make the authority's key and certificate."""
    from fedglm_common.pki.certificates import Authority, fingerprint
    from fedglm_common.pki.pem import PEM, key_bytes

    if (folder / "ca.crt").exists():
        raise OptionError(f"{folder} already holds an authority, which was left as it is. Choose another folder.")
    made = Authority.create(name, timedelta(days))
    create_file(folder / "ca.key", key_bytes(made.key), secret=True)
    create_file(folder / "ca.crt", made.certificate.public_bytes(PEM))
    print(f"Wrote {folder / 'ca.key'}. Whoever holds it can admit members, so keep it offline.")
    print(f"Wrote {folder / 'ca.crt'}. Give a copy to every site and analyst.")
    print(f"Its fingerprint is {fingerprint(made.certificate)}")


@authority.command()
def sign(
    request: Annotated[Path, Argument(help="The signing request (.csr) that a member sent.")],
    role: Annotated[Role, Option(help="The role to grant. It must be the one requested.")],
    folder: AuthorityFolder = Path("ca"),
    out: Annotated[Path | None, Option(metavar="FILE", help="The certificate.  [default: REQUEST as .crt]")] = None,
    days: Days = 365,
) -> None:
    """Sign a site's or an analyst's request."""
    from fedglm_common.pki.certificates import Authority, fingerprint, identity_of
    from fedglm_common.pki.pem import PEM, load_certificate, load_key, load_request

    own, asked = load_certificate(folder / "ca.crt"), load_request(request)
    identity = identity_of(asked)
    if identity is None or identity.role is not role:
        found = f"is for {identity}" if identity else "names no site or analyst"
        raise OptionError(f"The request {found}, so it was not signed with the role {role.value}.")
    certificate = Authority(own, load_key(folder / "ca.key", own)).sign(asked, identity, timedelta(days))
    out = out or request.with_suffix(".crt")
    create_file(out, certificate.public_bytes(PEM))
    print(f"Wrote {out} for {identity}, valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")
    print(f"Send it back only if its owner confirms this fingerprint: {fingerprint(asked)}")


def request(
    name: Annotated[str, Argument(help="Your name in the federation.")],
    folder: Annotated[Path, Option("--dir", metavar="DIR", help="Where to write the two files.")] = Path(),
) -> None:
    """Make an analyst's private key, and a request for its certificate."""
    from fedglm_common.pki.pem import write_request

    print(write_request(Identity(Role.ANALYST, name), folder))


def federation(
    site: Annotated[list[str], Option(metavar="NAME=HOST:PORT", help="A site, in the order of the ring. Repeat it.")],
    dataset: Annotated[str, Option(metavar="NAME", help="The data set's name at the sites.")],
    certificate: Annotated[Path, Option(metavar="FILE", help="Your certificate.")],
    key: Annotated[Path, Option(metavar="FILE", help="Your private key.")],
    ca: Annotated[Path, Option(metavar="FILE", help="The authority's certificate.")] = Path("ca.crt"),
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")] = Path("federation.toml"),
) -> None:
    """Write an analyst's federation file."""
    from fedglm._federation import federation_text
    from fedglm_common.pki.credentials import TlsFiles, load_credentials

    addresses = {}
    for entry in site:
        name, equals, address = entry.rpartition("=")
        if not equals or name in addresses:
            raise OptionError(f"`--site` takes NAME=HOST:PORT, once for each site, not `{entry}`.")
        addresses[check_name(name)] = check_address(address)
    tls = TlsFiles(ca=ca, certificate=certificate, key=key)
    identity = load_credentials(tls, Role.ANALYST).identity
    create_file(out, federation_text(out, dataset, tls, addresses).encode())
    print(f"Wrote {out} for {identity}. Fit with: fedglm fit FORMULA --family F --federation {out}")
