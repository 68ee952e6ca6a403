"""The federation file: the sites of a ring, and the analyst's own credentials."""

import os
from collections.abc import Mapping
from pathlib import Path

import tomli_w
from pydantic import Field, field_validator

from fedglm_common import limits
from fedglm_common.config import Address, Document, Name, Section, load_document
from fedglm_common.errors import OptionError
from fedglm_common.pki.credentials import TlsFiles


class SiteEntry(Section):
    name: Name
    address: Address
    #: The data set's name at this site, if it is not the federation's.
    dataset: str | None = None


class Federation(Document):
    dataset: str
    tls: TlsFiles
    sites: list[SiteEntry] = Field(min_length=1, max_length=limits.SITES)

    @field_validator("sites")
    @classmethod
    def _distinct(cls, sites: list[SiteEntry]) -> list[SiteEntry]:
        if len({site.name for site in sites}) < len(sites):
            raise OptionError("A site is listed twice. Its rows would count twice, so list it once.")
        return sites


def load_federation(path: Path) -> Federation:
    return load_document(Federation, path, "federation file")


def federation_text(path: Path, dataset: str, tls: TlsFiles, addresses: Mapping[str, str]) -> str:
    """The file that is to stand at `path`. Its paths are relative, so that the folder can move."""
    files = {key: os.path.relpath(file.resolve(), path.resolve().parent) for key, file in tls}
    sites = (tomli_w.dumps({"name": name, "address": address}) for name, address in addresses.items())
    head = tomli_w.dumps({"format": 1, "dataset": dataset, "tls": files})
    return f"{head}\n# In the order of the ring.\n" + "\n".join(f"[[sites]]\n{site}" for site in sites)
