"""What `fedglm-site check` and a running agent both look at."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from fedglm_common.errors import FedGLMError, nearest
from fedglm_common.files import write_remedy
from fedglm_common.settings.policy import ANY, Grant, Policy
from fedglm_common.system import anyone_can_write
from fedglm_site.service.config import SiteConfig

#: More than a round writes to the ledger and the log.
_PROBE_BYTES = 2**18
_LOW_BYTES = 100 * 2**20


class Level(Enum):
    OK = "ok"
    WARNING = "warning"
    FAULT = "fault"


class Finding(NamedTuple):
    #: A fixed word, for monitoring.
    part: str
    level: Level
    message: str

    @classmethod
    def of(cls, part: str, error: FedGLMError) -> "Finding":
        return cls(part, Level.FAULT, error.with_private())

    def as_dict(self) -> dict[str, str]:
        return {"part": self.part, "level": self.level.value, "message": self.message}


def folder_findings(part: str, folder: Path | None) -> Iterator[Finding]:
    """By writing there. None is the system's temporary folder."""
    what = f"The {part} folder {folder}" if folder else "The temporary folder"
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            if probe.write(bytes(_PROBE_BYTES)) < _PROBE_BYTES:
                raise OSError(0, "its disk is full")
        free = shutil.disk_usage(folder or tempfile.gettempdir()).free
    except OSError as error:
        yield Finding(part, Level.FAULT, f"{what} cannot be written: {error.strerror}. {write_remedy(error)}")
        return
    if free < _LOW_BYTES:
        yield Finding(part, Level.WARNING, f"{what} has under {_LOW_BYTES // 2**20} MB free. Free some space.")


def staging_findings(config: SiteConfig) -> Iterator[Finding]:
    if any(dataset.staging for dataset in config.datasets.values()):
        yield from folder_findings("staging", config.limits.staging_folder)


def ring_findings(policy: Policy, site: str, level: Level) -> Iterator[Finding]:
    if not any(ANY in ring or len({site, *ring}) >= policy.min_sites for ring in policy.rings):
        message = f"The policy has too few `partners` for its `min_sites` of {policy.min_sites}, so no ring is allowed."
        yield Finding("partners", Level.WARNING if policy.site_estimates else level, message)


def grant_findings(config: SiteConfig, grants: Sequence[Grant], level: Level) -> Iterator[Finding]:
    for name in dict.fromkeys(grant.dataset for grant in grants if grant.dataset not in (ANY, *config.datasets)):
        message = f"The policy grants a data set `{name}`, which is not configured.{nearest(name, config.datasets)}"
        yield Finding("policy", level, message)


def permission_findings(config: SiteConfig, level: Level, *more: Path) -> Iterator[Finding]:
    """Whoever can write a file's folder can replace the file."""
    guarded = [config.policy, config.state, config.witness, *config.tls.every_path(), *more]
    for path in dict.fromkeys(each for file in guarded for each in (file.resolve(), file.resolve().parent)):
        with suppress(OSError):
            if anyone_can_write(path.stat()):
                yield Finding(
                    "permissions",
                    level,
                    f"Any user of this machine can write {path}, and so change what the site allows. "
                    f"Run: chmod o-w {path}",
                )
