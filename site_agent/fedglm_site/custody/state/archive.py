"""A backup of the state folder: a ZIP file of the ledger, the audit log and the memory of revocations."""

import json
import os
import shutil
import sqlite3
import tempfile
import zipfile
import zlib
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from fedglm_common.errors import OptionError, printable
from fedglm_common.files import create_file, writing
from fedglm_common.pki.revocation.memory import FOLDER as REVOCATIONS
from fedglm_site.custody import audit
from fedglm_site.custody.ledger import LEDGER

FORMAT = 1
_MANIFEST = "backup.json"


class Manifest(NamedTuple):
    site: str
    made: str
    head: str


def _copy_ledger(source: Path, target: Path) -> None:
    try:
        with closing(sqlite3.connect(source, timeout=30)) as live, closing(sqlite3.connect(target)) as copy:
            live.backup(copy)
    except sqlite3.Error as error:
        raise OptionError(f"The ledger {source} cannot be copied: {error}. Check the disk's free space.") from None


def _fill(archive: zipfile.ZipFile, state: Path, site: str) -> Manifest:
    """The ledger comes first, so that the log reaches its head even while the agent runs."""
    with tempfile.TemporaryDirectory(dir=state) as folder:  # where it is guarded as the original is
        _copy_ledger(state / LEDGER, Path(folder, LEDGER))
        archive.write(Path(folder, LEDGER), LEDGER)
    head = ""
    with archive.open(audit.FILE, "w", force_zip64=True) as copy:
        for number, line in enumerate(audit.lines(state / audit.FILE), 1):
            copy.write(line)
            head = audit.head_of(number, line)
    for path in sorted(state.glob(f"{REVOCATIONS}/*.json")):
        archive.write(path, f"{REVOCATIONS}/{path.name}")
    manifest = Manifest(site, datetime.now(UTC).isoformat(timespec="seconds"), head)
    archive.writestr(_MANIFEST, json.dumps({"format": FORMAT, **manifest._asdict()}))
    return manifest


def pack(state: Path, site: str, target: Path) -> Manifest:
    create_file(target, b"", secret=True)
    try:
        with writing(target), target.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                manifest = _fill(archive, state, site)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        target.unlink()
        raise
    return manifest


def unpack(source: Path, folder: Path) -> Manifest:
    """Every member's checksum is verified."""
    try:
        with zipfile.ZipFile(source) as archive:
            stored = json.loads(archive.read(_MANIFEST))
            if stored["format"] > FORMAT:
                raise OptionError(f"The backup {source} is from a later version. Upgrade fedglm.")
            records = [name for name in archive.namelist() if name == f"{REVOCATIONS}/{Path(name).stem}.json"]
            for name in (LEDGER, audit.FILE, *records):
                create_file(folder / name, b"", secret=True)
                with archive.open(name) as packed, (folder / name).open("wb") as file:
                    shutil.copyfileobj(packed, file)
            return Manifest(*(printable(stored[key]) for key in Manifest._fields))
    except OSError as error:
        raise OptionError(f"The backup {source} cannot be unpacked: {error.strerror}. Nothing was changed.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, RuntimeError):
        raise OptionError(
            f"{source} is not a whole backup from `fedglm-site backup`. Nothing was changed. Try another."
        ) from None
