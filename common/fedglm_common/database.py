"""An SQLite file that several threads and processes share, and that is migrated when it is opened."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import ClassVar

from fedglm_common.errors import OptionError, UnreachableError


class Database:
    #: What messages call it, and what a caller is told when it cannot be written.
    NAME: ClassVar[str]
    UNWRITABLE: ClassVar[str]
    PRAGMA: ClassVar[str]
    #: From each format to the next. A step only adds, so all that the file held stays as it was.
    MIGRATIONS: ClassVar[Sequence[str]]

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = threading.Lock()
        try:
            self._db = sqlite3.connect(path, timeout=30, check_same_thread=False, isolation_level=None)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > len(self.MIGRATIONS):
                raise OptionError(f"The {self.NAME} {path} is from a later version. Upgrade fedglm.")
            self._db.execute(f"PRAGMA {self.PRAGMA}")
            if version < len(self.MIGRATIONS):
                self._migrate()
        except sqlite3.Error as error:
            raise OptionError(f"The {self.NAME} {path} cannot be opened: {error}. Restore it from a backup.") from None

    def _migrate(self) -> None:
        """In one transaction, since a service and a command may both find the old format."""
        with self._db:
            self._db.execute("BEGIN IMMEDIATE")
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            for statement in "".join(self.MIGRATIONS[version:]).split(";"):
                self._db.execute(statement)
            self._db.execute(f"PRAGMA user_version = {len(self.MIGRATIONS)}")

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._db:
                self._db.execute("BEGIN IMMEDIATE")
                yield self._db
        except sqlite3.Error as error:
            raise UnreachableError(self.UNWRITABLE, private=f"{self._path}: {error}") from None

    def setting(self, name: str) -> str:
        with self.transaction() as db:
            return "".join(db.execute("SELECT value FROM settings WHERE name = ?", (name,)).fetchone() or "")

    def set(self, name: str, value: str) -> None:
        with self.transaction() as db:
            put(db, name, value)


def put(db: sqlite3.Connection, name: str, value: str) -> None:
    """A setting, within a transaction."""
    db.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, value))
