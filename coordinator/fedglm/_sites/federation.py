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
from fedglm_common.hub.client import check_hub_settings, current_credentials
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
    #: In place of a relay. Every job is then sealed.
    hub: Address | None = None
    proxy: ProxySetting | None = None
    tls: TlsFiles
    #: Whether each site can reach every other, so that many can add their totals along a tree.
    tree: bool = False
    #: A hub chooses them if none is listed, and always chooses their order.
    sites: list[SiteEntry] = Field(default_factory=list, max_length=limits.SITES)

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if len({site.name for site in self.sites}) < len(self.sites):
            raise OptionError("A site is listed twice. Its rows would count twice, so list it once.")
        check_hub_settings(self.hub, self.relay, self.tls)
        if not (self.sites or self.hub):
            raise OptionError("`sites` is missing. List them, or give a `hub`.")
        if not (self.relay or self.hub) and (hidden := [site.name for site in self.sites if site.address == VIA_RELAY]):
            raise OptionError(f"Site {listed(hidden)} has no address, and there is no `relay`. Give one or the other.")
        return self

    def participants(self, ring: Sequence[str] | None = None) -> list[Participant]:
        """A hub gives the `ring`, and reaches each of its sites through its own relay."""
        if ring is None:
            return [Participant(site.name, site.dataset or self.dataset, site.address) for site in self.sites]
        datasets = {site.name: site.dataset for site in self.sites}
        return [Participant(name, datasets.get(name) or self.dataset, VIA_RELAY) for name in ring]

    def network(self) -> Network:
        if self.hub:
            credentials = current_credentials(self.tls, Role.ANALYST, users_memory(), self.hub, self.proxy)
        else:
            credentials = load_credentials(self.tls, Role.ANALYST, users_memory())
        return Network(Keyring(credentials), self.relay, self.proxy, hub=self.hub)


def load_federation(path: Path) -> Federation:
    if not path.exists():
        raise OptionError(
            f"There is no federation file {path}. Check the path. `fedglm join` writes one, or without a hub "
            "`fedglm federation`."
        )
    return load_document(Federation, path, "federation file")


def federation_text(
    path: Path,
    dataset: str,
    tls: TlsFiles,
    addresses: Mapping[str, str],
    relay: str | None = None,
    *,
    tree: bool = False,
) -> str:
    """The file that is to stand at `path`. Its paths are relative, so that the folder can move."""
    files = {key: os.path.relpath(file.resolve(), path.resolve().parent) for key, file in tls.paths().items()}
    ways = {key: value for key, value in {"relay": relay, "tree": tree}.items() if value}
    head = {"format": 1, "dataset": dataset, **ways, "tls": files}
    sites = [{"name": name, "address": address} for name, address in addresses.items()]
    validated(Federation, {**head, "sites": sites}, "the options")
    entries = "\n".join(f"[[sites]]\n{tomli_w.dumps(site)}" for site in sites)
    return f"{tomli_w.dumps(head)}\n# In the order of the ring.\n{entries}"


def hub_federation_text(dataset: str, hub: str, tls: Mapping[str, str], proxy: str | None = None) -> str:
    table = {"format": 1, "dataset": dataset, "hub": hub, **({"proxy": proxy} if proxy else {}), "tls": dict(tls)}
    validated(Federation, table, "the options")
    return f"# The hub chooses the sites, unless [[sites]] lists them.\n{tomli_w.dumps(table)}"


def change_sites(path: Path, added: Mapping[str, str], removed: Sequence[str]) -> None:
    """`added` gives each site's address."""
    from fedglm_common.settings.editing import editing

    names = [site.name for site in load_federation(path).sites]
    if not names:
        raise OptionError(
            "The hub chooses the sites, and follows the custodians as they change their partners. So nothing needs "
            f'to be done here. To choose your own, list each in {path} under [[sites]], as name = "north".'
        )
    for name in removed:
        if name not in names:
            raise OptionError(f"{path} does not list a site `{name}`, and is unchanged.{nearest(name, names)}")
    with editing(Federation, path, "federation file") as table:
        for name, address in added.items():
            table["sites"].append({"name": name, "address": address})
        for place in sorted(set(map(names.index, removed)), reverse=True):
            del table["sites"][place]
