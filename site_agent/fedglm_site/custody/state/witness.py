"""A small file outside the state folder that says how far the state has come.

A folder cannot show that it is an older copy of itself, or that another stood in its place. So the ledger is compared
with the witness. If it is behind, that is a *setback*: the site pauses, and denials and suspensions are put back.
The witness is written after the ledger and read before it, so a crash or a second process can never put it ahead.
"""

import json
import logging
import secrets
import sqlite3
import threading
import time
from pathlib import Path

from pydantic import ValidationError

from fedglm_common.config import Document
from fedglm_common.database import put
from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError, UnreachableError
from fedglm_common.files import replace_file
from fedglm_site.custody.audit import HEAD
from fedglm_site.custody.ledger import Ledger, note
from fedglm_site.custody.requests import APPROVED, DENIED, OPTIONAL
from fedglm_site.custody.state.pauses import PAUSED, SET_BACK, Pause
from fedglm_site.custody.suspensions import SUSPENDED

log = logging.getLogger("fedglm.site")
FILE = "witness.json"
#: Among the ledger's settings: its era; the digest of the last witness that it was found to be behind; and, before a
#: folder's name, that a witness has been written there.
_ERA = "era"
_SETTLED = "settled witness"
_WRITTEN = "witness in "


class Mark(Document):
    #: New after each setback, so that a state from before one is not taken for its sequel.
    era: str
    head: str
    #: How many decisions and other events the ledger has noted. They need not be in the log yet.
    notes: int
    #: By request, its analyst.
    denied: dict[str, str]
    suspended: list[str]

    @property
    def entries(self) -> int:
        return int(self.head.partition(":")[0] or 0)

    def is_behind(self, seen: "Mark") -> bool:
        return self.era != seen.era or self.entries < seen.entries or self.notes < seen.notes


def _parsed(content: bytes | None) -> Mark | None:
    try:
        mark = Mark.model_validate_json(content or b"")
    except ValidationError:
        return None
    return mark if mark.format in Mark.FORMATS else None


class Witness:
    def __init__(self, folder: Path, ledger: Ledger) -> None:
        self._path = folder / FILE
        self._written = _WRITTEN + folder.name
        self._ledger = ledger
        self._lock = threading.Lock()
        #: Why it could not be brought up to date, when that was last tried.
        self.fault = ""

    def _mark(self) -> Mark:
        with self._ledger.transaction() as db:
            settings = dict(db.execute("SELECT name, value FROM settings"))
            (notes,) = db.execute(
                "SELECT coalesce(max(seq), 0) FROM sqlite_sequence WHERE name = 'unlogged'"
            ).fetchone()
            denied = dict(db.execute("SELECT hash, analyst FROM proposals WHERE decision = ?", (DENIED,)))
        suspended = sorted(name.removeprefix(SUSPENDED) for name in settings if name.startswith(SUSPENDED))
        return Mark(
            era=settings.get(_ERA, ""), head=settings.get(HEAD, ""), notes=notes, denied=denied, suspended=suspended
        )

    def _read(self) -> bytes | None:
        try:
            return self._path.read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise UnreachableError(
                "The witness of the site's state cannot be read, so nothing is released. Check its owner.",
                private=f"{self._path}: {error.strerror}",
            ) from None

    def _setback(self, content: bytes | None) -> Pause | None:
        if content is None:
            # Another process may have written the first one just now.
            return Pause.UNWITNESSED if self._ledger.setting(self._written) and self._read() is None else None
        if self._ledger.setting(_SETTLED) == sha256(content).hex():
            return None
        seen = _parsed(content)
        if seen is None:
            return Pause.UNWITNESSED
        now = self._mark()
        if not now.is_behind(seen):
            return None
        return Pause.RESTORED if now.head or now.era else Pause.LOST

    def setback(self) -> Pause | None:
        """One that has not been recorded yet. This changes nothing."""
        return self._setback(self._read())

    def review(self) -> Pause | None:
        """Record any setback, and bring the witness up to date."""
        with self._lock:
            content = self._read()
            if cause := self._setback(content):
                self._record(cause, content)
                log.warning("%s", cause.cause)
            self._write(content)
            return cause

    def begin_era(self) -> None:
        """After the ledger has been set back on purpose."""
        content = self._read()
        self._ledger.set(_ERA, secrets.token_hex(8))
        self._ledger.set(_SETTLED, sha256(content or b"").hex())
        self._write(content)

    def record_restore(self, by: str) -> bool:
        """Returns whether the later denials are known."""
        content = self._read()
        self._record(Pause.RESTORED, content, by=by)
        self._write(content)
        return _parsed(content) is not None

    def _record(self, cause: Pause, content: bytes | None, **fields: object) -> None:
        seen = _parsed(content)
        settings = {
            PAUSED: cause.value,
            SET_BACK: "yes",
            _ERA: secrets.token_hex(8),
            _SETTLED: sha256(content or b"").hex(),
            self._written: "",
        }
        with self._ledger.transaction() as db:
            for name, value in settings.items():
                put(db, name, value)
            if seen:
                _put_back(db, seen)
            else:  # any of them may have been denied since
                db.execute("UPDATE proposals SET decision = ? WHERE decision = ?", (OPTIONAL, APPROVED))
            heads = [seen.head] if seen and seen.head else []
            note(db, "setback", cause=cause.value, heads=heads, approvals_withdrawn=seen is None, **fields)

    def _write(self, content: bytes | None) -> None:
        """It does not make the folder, which must belong to the agent's account."""
        if not self._ledger.setting(_ERA):
            with self._ledger.transaction() as db:
                db.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", (_ERA, secrets.token_hex(8)))
        fresh = json.dumps(self._mark().model_dump(), indent=1, sort_keys=True).encode()
        try:
            if not self._path.parent.is_dir():
                raise OptionError(f"The folder {self._path.parent} is not there, and the agent could not make it.")
            if fresh != content:
                replace_file(self._path, fresh)
        except OptionError as error:
            self.fault = str(error)
            return
        self.fault = ""
        if not self._ledger.setting(self._written):
            self._ledger.set(self._written, "yes")


def _put_back(db: sqlite3.Connection, seen: Mark) -> None:
    words = "It was denied before the state was restored or lost, and its text is gone."
    denials = [(key, analyst, words, time.time(), DENIED) for key, analyst in seen.denied.items()]
    db.executemany(
        "INSERT INTO proposals VALUES (?, ?, ?, ?, ?) ON CONFLICT (hash) DO UPDATE SET decision = excluded.decision",
        denials,
    )
    for analyst in seen.suspended:
        put(db, SUSPENDED + analyst, "yes")
