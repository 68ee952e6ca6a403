"""The site's configuration file."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from fedglm_common import limits
from fedglm_common.config import Address, ConfigPath, Document, Name, Section, Way, load_document
from fedglm_common.errors import DataError, OptionError
from fedglm_common.files import read_file
from fedglm_common.hub.client import check_hub_settings, current_credentials, require_credentials
from fedglm_common.net.network import Network
from fedglm_common.net.proxy import ProxySetting
from fedglm_common.pki.certificates import identity_of
from fedglm_common.pki.credentials import Credentials, TlsFiles, load_credentials
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.pem import load_certificate
from fedglm_common.pki.revocation.memory import Memory
from fedglm_common.process.logs import LogFormat
from fedglm_common.process.threads import usable_cores
from fedglm_common.settings.reading import Reading
from fedglm_site.compute.cluster.connection import ClusterSettings
from fedglm_site.compute.cluster.engine import Cluster
from fedglm_site.compute.partitions import Engine, Threads
from fedglm_site.custody.ledger import LEDGER
from fedglm_site.custody.state.witness import FILE as WITNESS
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.sources import DATABASES, PARQUET, open_source
from fedglm_site.data.sources.database import NO_PLACEHOLDER, Database
from fedglm_site.data.spool import Staging
from fedglm_site.jobs.capacity import Capacity
from fedglm_site.service.console_settings import ConsoleSettings


class DatasetConfig(Reading):
    path: ConfigPath | None = None
    #: The environment variable, or the file, that holds a database's SQLAlchemy URL.
    url_env: str | None = None
    url_file: ConfigPath | None = None
    staging: bool = True
    read_by: Literal["agent", "workers"] = "agent"

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if [self.path, self.url_env, self.url_file].count(None) != 2:
            raise OptionError("A data set needs exactly one of `path`, `url_env` and `url_file`.")
        database = self.path is None or self.path.suffix.lower() in DATABASES
        if [self.table, self.query].count(None) != 2 - database:
            raise OptionError("A database needs either `table` or `query`, and a file needs neither.")
        is_parquet = self.path is not None and (self.path.suffix.lower() in PARQUET or not self.path.is_file())
        if self.read_by == "workers" and not (database or is_parquet):
            raise OptionError("Workers read only Parquet and databases. Export the data as Parquet, or drop `read_by`.")
        if self.parts and not self.query:
            raise OptionError(NO_PLACEHOLDER)
        return self

    def _url(self) -> str:
        try:
            url = (
                read_file(self.url_file, "file").decode("utf-8-sig")
                if self.url_file
                else os.environ[self.url_env or ""]
            )
        except (KeyError, OptionError):
            where = str(self.url_file or self.url_env)
            fault = "The database's URL is not where `url_env` or `url_file` says."
            remedy = " The agent and each worker need it there." if self.read_by == "workers" else ""
            raise DataError(fault + remedy, private=where) from None
        return url.strip()

    def open(self) -> Dataset:
        source = Database(self._url, self) if self.path is None else open_source(self.path, self)
        return Dataset(source, self, self.staging)

    def open_on(self, engine: Engine) -> Dataset:
        """For the jobs of an agent."""
        if self.read_by == "agent":
            return self.open()
        assert isinstance(engine, Cluster)
        # The workers have another working directory.
        paths = {name: path.absolute() for name in ("path", "url_file") if (path := getattr(self, name))}
        return replace(self.model_copy(update=paths).open(), workers=engine.workers)


class Limits(Section):
    jobs: int = Field(default=Capacity.jobs, ge=1, le=1000)
    threads: int | None = Field(default=None, ge=1, le=1024)
    idle_seconds: float = Field(default=Capacity.idle_seconds, gt=0)
    drain_seconds: float = Field(default=30, ge=0)
    memory_mb: float = Field(default=4096, gt=0)
    message_mb: float = Field(default=limits.MESSAGE_BYTES // 2**20, ge=1, le=limits.MESSAGE_BYTES // 2**20)
    staging_memory_mb: float = Field(default=Staging.memory_bytes // 2**20, ge=0)
    staging_folder: ConfigPath | None = None

    def capacity(self) -> Capacity:
        if self.staging_folder and not self.staging_folder.is_dir():
            raise OptionError(
                f"The staging folder {self.staging_folder} does not exist. Create it. "
                "The systemd unit hides what is in /home, /tmp and /var/tmp."
            )
        staging = Staging(int(self.staging_memory_mb * 2**20), self.staging_folder)
        capacity = Capacity(self.jobs, self.idle_seconds, staging, self.memory_mb * 2**20)
        if (least := capacity.claim(1, masked=True) // 2**20 + 1) > self.memory_mb:
            raise OptionError(
                f"One job needs {least} MB. Raise `limits.memory_mb`, or lower `limits.staging_memory_mb`."
            )
        return capacity


class SiteConfig(Document):
    listen: Address | None = None
    relay: Address | None = None
    #: In place of a relay.
    hub: Address | None = None
    proxy: ProxySetting | None = None
    policy: ConfigPath
    #: The folder of the ledger and the audit log.
    state: ConfigPath
    #: A folder outside `state`, by which a restore or a loss is noticed. The default is beside this file.
    witness_folder: ConfigPath | None = None
    tls: TlsFiles
    datasets: dict[str, DatasetConfig] = Field(min_length=1)
    #: Where this site reaches other sites, if not at the addresses that analysts use.
    peers: dict[Name, Way] = {}  # noqa: RUF012
    limits: Limits = Limits()
    dask: ClusterSettings | None = None
    log_format: LogFormat = "json"
    metrics: Address | None = None
    console: ConsoleSettings = ConsoleSettings()

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if not (self.listen or self.relay or self.hub):
            raise OptionError("A site needs `listen`, or `relay`, or both; or a `hub`.")
        check_hub_settings(self.hub, self.relay, self.tls)
        return self

    @model_validator(mode="after")
    def _has_workers(self) -> Self:
        if not self.dask and any(each.read_by == "workers" for each in self.datasets.values()):
            raise OptionError('`read_by = "workers"` needs a `[dask]` section, which names the scheduler.')
        return self

    @property
    def witness(self) -> Path:
        assert self.witness_folder is not None
        return self.witness_folder

    def make_witness_folder(self) -> None:
        with suppress(OSError):  # the agent can do without, and `status` says so
            self.witness.mkdir(mode=0o700, parents=True, exist_ok=True)

    def memory(self, *, read_only: bool = False) -> Memory:
        """Of revocations. It is in both folders, so that it outlives either."""
        return Memory((self.state, self.witness), read_only)

    def identity(self) -> Identity:
        site = identity_of(load_certificate(self.tls.certificate))
        if site is None:
            raise OptionError(f"{self.tls.certificate} names no site. Check the configuration.")
        return site

    def require_state(self) -> None:
        """A pause in the wrong folder would stop nothing."""
        if os.path.exists(self.state / LEDGER):  # noqa: PTH110
            return
        if os.path.isdir(self.state) and not os.access(self.state, os.X_OK):  # noqa: PTH112
            raise OptionError(f"The state folder {self.state} is another account's. Run this as the agent's.")
        if os.path.exists(self.witness / WITNESS):  # noqa: PTH110
            raise OptionError(
                f"No agent has used the state folder {self.state}, though this site has run before. Check `state`. If "
                "it is lost, run `fedglm-site restore`; or start the agent, which begins anew and paused."
            )
        raise OptionError(f"No agent has used the state folder {self.state}. Check `state`, or start the agent.")

    def require_credentials(self) -> None:
        """With a hub, no file comes from the operator."""
        if self.hub:
            require_credentials(self.tls)

    def credentials(self, *, read_only: bool = False) -> Credentials:
        memory = self.memory(read_only=read_only)
        if self.hub and not read_only:
            return current_credentials(self.tls, Role.SITE, memory, self.hub, self.proxy)
        self.require_credentials()
        return load_credentials(self.tls, Role.SITE, memory)

    def network(self, keyring: Keyring) -> Network:
        return Network(keyring, self.relay, self.proxy, self.peers, self.hub)

    def engine(self) -> Engine:
        return Cluster(self.dask) if self.dask else Threads(self.limits.threads or usable_cores())


def load_config(path: Path) -> SiteConfig:
    config = load_document(SiteConfig, path, "site configuration")
    witness = config.witness_folder or path.resolve().with_suffix(".witness")
    if config.witness_folder and witness.resolve().is_relative_to(config.state.resolve()):
        raise OptionError(f"In {path}, `witness_folder` is within `state`, and would be restored with it. Move it out.")
    return config.model_copy(update={"witness_folder": witness})
