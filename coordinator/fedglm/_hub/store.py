"""The hub's state. It holds no key, and no round's total."""

from pathlib import Path

from fedglm_common.database import Database
from fedglm_common.errors import OptionError
from fedglm_common.files import create_file

FILE = "hub.sqlite"
_FIRST = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
-- The root first, and the one that signs now last. Each has its latest revocation list. Both are PEM.
CREATE TABLE authorities (number INTEGER PRIMARY KEY, certificate TEXT NOT NULL, revocations TEXT NOT NULL);
-- In the order in which they were first invited, which is that of the ring. A site's latest report is JSON.
CREATE TABLE members (number INTEGER PRIMARY KEY, member TEXT NOT NULL UNIQUE, report TEXT);
-- By the digest of its secret. Once it is used, it has the key that used it.
CREATE TABLE invitations (digest BLOB PRIMARY KEY, member TEXT NOT NULL, expires REAL NOT NULL, key TEXT);
-- A holder is known by their first key, and keeps that name through renewals.
CREATE TABLE certificates (
    number INTEGER PRIMARY KEY, serial TEXT NOT NULL UNIQUE, member TEXT NOT NULL, holder TEXT NOT NULL,
    key TEXT NOT NULL, voucher TEXT NOT NULL, certificate TEXT NOT NULL
);
CREATE INDEX by_member ON certificates (member);
CREATE TABLE revocations (serial TEXT PRIMARY KEY, revoked TEXT NOT NULL);
-- A job's id is that of its mandate. `job` is JSON.
CREATE TABLE jobs (id TEXT PRIMARY KEY, holder TEXT NOT NULL, is_over INTEGER NOT NULL, job TEXT NOT NULL);
CREATE INDEX by_holder ON jobs (holder);
CREATE INDEX by_state ON jobs (is_over);
-- What its analyst submitted, until it is over.
CREATE TABLE tasks (id TEXT PRIMARY KEY REFERENCES jobs, signed BLOB NOT NULL, task TEXT NOT NULL);
CREATE TABLE answers (id TEXT PRIMARY KEY REFERENCES jobs, answer BLOB NOT NULL);
"""


class Store(Database):
    """The hub and the operator's commands may use it at the same time."""

    NAME = "hub's state"
    UNWRITABLE = "The hub cannot write its state. Tell its operator."
    #: What is deleted is overwritten.
    PRAGMA = "secure_delete = ON"
    MIGRATIONS = (_FIRST,)

    def __init__(self, folder: Path, *, new: bool = False) -> None:
        if new:
            create_file(folder / FILE, b"", secret=True)
        elif not (folder / FILE).exists():
            raise OptionError(f"The hub's state {folder / FILE} is missing. Restore it from a backup.")
        super().__init__(folder / FILE)
