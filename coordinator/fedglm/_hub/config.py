"""The hub's folder, and its configuration file."""

from pathlib import Path

import tomli_w
from pydantic import Field

from fedglm._hub.relay import MemberLimits
from fedglm_common.addresses import split_address
from fedglm_common.config import Address, Document, Name, load_document
from fedglm_common.errors import OptionError
from fedglm_common.pki.credentials import TlsFiles
from fedglm_common.pki.identity import Role
from fedglm_common.process.logs import LogFormat

FILE = "hub.toml"


class HubLimits(MemberLimits):
    running_jobs: int = Field(default=4, ge=1, le=256)
    open_jobs: int = Field(default=50, ge=1)
    job_memory_mb: float = Field(default=2048, gt=0)
    job_hours: float = Field(default=24, gt=0)
    submission_mb: float = Field(default=8, gt=0, le=100)
    results_mb: float = Field(default=512, gt=0, le=900)


class HubConfig(Document):
    #: As members dial it.
    address: Address
    listen: Address
    dataset: str = Field(min_length=1)
    last_site: Name | None = None
    keep_days: float = Field(default=30, gt=0, le=36500)
    certificate_days: float = Field(default=365, gt=0, le=36500)
    limits: HubLimits = HubLimits()
    log_format: LogFormat = "json"
    metrics: Address | None = None

    @property
    def local_address(self) -> str:
        host, port = split_address(self.listen)
        return {"0.0.0.0": f"127.0.0.1:{port}", "::": f"[::1]:{port}"}.get(host, self.listen)


_COMMENTS = {
    "address": "Where members dial the hub. It goes into each new invitation.",
    "listen": "The one port. It has the relay too.",
    "dataset": "The name that a member who joins is given for the data set.",
    "last_site": "The site that reads each total and judges it. The default is the one that was invited last.",
    "keep_days": "How long a job is kept, with its result, once it is over.",
    "certificate_days": "The life of a certificate. Its holder renews it when half of that has passed.",
    "log_format": "The log goes to standard error, as JSON unless this says text.",
    "metrics": "Where to serve Prometheus metrics, over plain HTTP.",
    "running_jobs": "Jobs that run at once. One analyst gets half of these at most.",
    "open_jobs": "Jobs of one analyst that are queued, waiting or running.",
    "job_memory_mb": "A job that takes more is stopped, and fails. Each has a process of its own.",
    "job_hours": "The same for its running time, without the waits.",
    "submission_mb": "The largest job that is accepted.",
    "results_mb": "What is kept for one analyst.",
    "connections": "Of one member.",
    "mb_per_second": "What the relay passes on for one member.",
}


def config_text(config: HubConfig) -> str:
    """A setting that is at its default is shown commented out."""
    examples = {"last_site": "north", "metrics": "127.0.0.1:9465"}

    def lines(table: dict[str, object], given: set[str]) -> str:
        return "".join(
            f"# {_COMMENTS[key]}\n{'' if key in given else '# '}{tomli_w.dumps({key: value or examples[key]})}"
            for key, value in table.items()
        )

    top = lines(config.model_dump(exclude={"format", "limits"}), config.model_fields_set)
    limits = lines(config.limits.model_dump(), set())
    return f"# The hub's configuration. Changes need a restart.\nformat = 1\n\n{top}\n[limits]\n{limits}"


def load_hub_config(folder: Path) -> HubConfig:
    if not (folder / FILE).exists():
        raise OptionError(f"There is no hub in {folder}. Check `--dir`, or make one with `fedglm hub init`.")
    return load_document(HubConfig, folder / FILE, "hub configuration")


def own_files(folder: Path, role: Role) -> TlsFiles:
    """Each is named after its role. The hub's port has that of a relay, and its jobs that of the hub."""
    pair = {"certificate": folder / f"{role.value}.crt", "key": folder / f"{role.value}.key"}
    return TlsFiles.model_validate({"ca": folder / "ca.crt", "revocations": folder / "revoked.crl", **pair})
