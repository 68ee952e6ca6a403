"""The site's configuration file."""

from pathlib import Path

from pydantic import Field

from fedglm_common.config import Address, ConfigPath, Document, Name, Section, load_document
from fedglm_common.errors import OptionError
from fedglm_common.pki.credentials import TlsFiles
from fedglm_site.agent import Capacity
from fedglm_site.snapshot import Staging


class Dataset(Section):
    path: ConfigPath


class Limits(Section):
    jobs: int = Field(default=Capacity.jobs, ge=1, le=1000)
    idle_seconds: float = Field(default=Capacity.idle_seconds, gt=0)
    staging_memory_mb: float = Field(default=Staging.memory_bytes / 2**20, ge=0)
    staging_folder: ConfigPath | None = None

    def capacity(self) -> Capacity:
        if self.staging_folder and not self.staging_folder.is_dir():
            raise OptionError(f"The staging folder {self.staging_folder} does not exist. Create it.")
        return Capacity(self.jobs, self.idle_seconds, Staging(int(self.staging_memory_mb * 2**20), self.staging_folder))


class SiteConfig(Document):
    listen: Address
    policy: ConfigPath
    #: The folder of the ledger and the audit log.
    state: ConfigPath
    tls: TlsFiles
    datasets: dict[str, Dataset] = Field(min_length=1)
    #: Where this site reaches other sites, if not at the addresses that analysts use.
    peers: dict[Name, Address] = {}  # noqa: RUF012
    limits: Limits = Limits()


def load_config(path: Path) -> SiteConfig:
    return load_document(SiteConfig, path, "site configuration")
