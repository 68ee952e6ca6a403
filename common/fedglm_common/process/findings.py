"""What a service finds when it looks at itself."""

import shutil
import tempfile
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import NamedTuple

from fedglm_common.errors import FedGLMError
from fedglm_common.files import write_remedy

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
