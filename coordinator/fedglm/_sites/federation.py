"""The federation file: the sites of a ring, and the analyst's own credentials."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import tomli_w
from pydantic import Field, model_validator

from fedglm_common import limits
from fedglm_common.addresses import VIA_RELAY
from fedglm_common.config import Address, Document, Name, Section, Way, load_document, validated
from fedglm_common.errors import OptionError, listed, nearest
from fedglm_common.net.network import Network
from fedglm_common.net.proxy import ProxySetting
from fedglm_common.pki.credentials import TlsFiles, load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.revocation.memory import users_memory
from fedglm_common.ring.job import Participant


class SiteEntry(Section):
    name: Name
    address: Way = VIA_RELAY
    #: The data set's name at this site, if it is not the federation's.
    dataset: str | None = None


class Federation(Document):
    dataset: str
    relay: Address | None = None
    proxy: ProxySetting | None = None
    tls: TlsFiles
    sites: list[SiteEntry] = Field(min_length=1, max_length=limits.SITES)

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if len({site.name for site in self.sites}) < len(self.sites):
            raise OptionError("A site is listed twice. Its rows would count twice, so list it once.")
        if not self.relay and (hidden := [site.name for site in self.sites if site.address == VIA_RELAY]):
            raise OptionError(f"Site {listed(hidden)} has no address, and there is no `relay`. Give one or the other.")
        return self

    def participants(self) -> list[Participant]:
        return [Participant(site.name, site.dataset or self.dataset, site.address) for site in self.sites]

    def network(self) -> Network:
        return Network(Keyring(load_credentials(self.tls, Role.ANALYST, users_memory())), self.relay, self.proxy)


def load_federation(path: Path) -> Federation:
    if not path.exists():
        raise OptionError(f"There is no federation file {path}. Check the path, or write one with `fedglm federation`.")
    return load_document(Federation, path, "federation file")


def federation_text(
    path: Path, dataset: str, tls: TlsFiles, addresses: Mapping[str, str], relay: str | None = None
) -> str:
    """The file that is to stand at `path`. Its paths are relative, so that the folder can move."""
    files = {key: os.path.relpath(file.resolve(), path.resolve().parent) for key, file in tls.paths().items()}
    head = {"format": 1, "dataset": dataset, **({"relay": relay} if relay else {}), "tls": files}
    sites = [{"name": name, "address": address} for name, address in addresses.items()]
    validated(Federation, {**head, "sites": sites}, "the options")
    entries = "\n".join(f"[[sites]]\n{tomli_w.dumps(site)}" for site in sites)
    return f"{tomli_w.dumps(head)}\n# In the order of the ring.\n{entries}"


def change_sites(path: Path, added: Mapping[str, str], removed: Sequence[str]) -> None:
    """`added` gives each site's address."""
    from fedglm_common.settings.editing import editing

    names = [site.name for site in load_federation(path).sites]
    for name in removed:
        if name not in names:
            raise OptionError(f"{path} does not list a site `{name}`, and is unchanged.{nearest(name, names)}")
    with editing(Federation, path, "federation file") as table:
        for name, address in added.items():
            table["sites"].append({"name": name, "address": address})
        for place in sorted(set(map(names.index, removed)), reverse=True):
            del table["sites"][place]
