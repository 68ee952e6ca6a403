"""What a site remembers across restarts: budgets, what earlier jobs released, approvals, and the audit log's head."""

import json
import sqlite3
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from fedglm_common import limits
from fedglm_common.database import Database
from fedglm_common.errors import MessageError, refusal
from fedglm_common.files import writing
from fedglm_common.settings.policy import Budgets

LEDGER = "ledger.sqlite"
_FIRST = """
CREATE TABLE IF NOT EXISTS jobs (
    id TEXT PRIMARY KEY, analyst TEXT NOT NULL, dataset TEXT NOT NULL, opened REAL NOT NULL,
    rounds INTEGER NOT NULL DEFAULT 0, rows BLOB REFERENCES row_sets, confirmed INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS row_sets (digest BLOB PRIMARY KEY, bitmap BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS proposals (
    hash TEXT PRIMARY KEY, analyst TEXT NOT NULL, words TEXT NOT NULL, proposed REAL NOT NULL, decision TEXT NOT NULL
);
CREATE TABLE IF NOT EXISTS settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
"""
_MIGRATIONS = (
    _FIRST,
    """
    -- How a job's analyst knows it, and the columns that its rows had to have, as JSON.
    CREATE TABLE job_details (id TEXT PRIMARY KEY REFERENCES jobs, title TEXT NOT NULL, required TEXT NOT NULL);
    -- The jobs that a study's request covers.
    CREATE TABLE covered_jobs (request TEXT REFERENCES proposals, job TEXT NOT NULL, PRIMARY KEY (job, request));
    -- The rows in which a request would let its analyst's jobs differ.
    CREATE TABLE exposed_rows (
        request TEXT REFERENCES proposals, dataset TEXT NOT NULL, row INTEGER NOT NULL, PRIMARY KEY (request, row)
    );
    -- Entries that the agent has yet to copy into the audit log, as JSON.
    CREATE TABLE unlogged (number INTEGER PRIMARY KEY AUTOINCREMENT, entry TEXT NOT NULL);
    """,
    """
    -- The rows that the data had when the job ran. If none are given, they are the register's first.
    ALTER TABLE jobs ADD COLUMN present BLOB REFERENCES row_sets;
    -- The job's sites, as JSON: for each, whether its policy let its own summary be read.
    ALTER TABLE job_details ADD COLUMN sites TEXT;
    -- How a data set's rows are known again. `unaccepted` are those that have come or gone since the custodian last
    -- accepted a change.
    CREATE TABLE registers (
        dataset TEXT PRIMARY KEY, stamp INTEGER NOT NULL, version INTEGER NOT NULL, last_id INTEGER NOT NULL,
        checksums TEXT NOT NULL, first BLOB NOT NULL, unaccepted BLOB NOT NULL, occupied BLOB NOT NULL,
        incomplete BLOB NOT NULL, present BLOB NOT NULL, numbering BLOB NOT NULL, departed BLOB NOT NULL, patients BLOB
    );
    -- The keys of its rows, in batches.
    CREATE TABLE row_keys (dataset TEXT NOT NULL, keys BLOB NOT NULL);
    -- The rows that jobs have left out at random, and those that they hide.
    CREATE TABLE widened_rows (dataset TEXT PRIMARY KEY, bitmap BLOB NOT NULL);
    CREATE TABLE released_columns (
        dataset TEXT NOT NULL, name BLOB NOT NULL, support BLOB NOT NULL, role TEXT NOT NULL, version INTEGER NOT NULL,
        last_id INTEGER NOT NULL, label TEXT NOT NULL, released REAL NOT NULL, sketch BLOB NOT NULL,
        UNIQUE (dataset, name)
    );
    CREATE TABLE released_bins (dataset TEXT NOT NULL, ends BLOB NOT NULL);
    -- The custom variables of a request, as JSON.
    CREATE TABLE custom_parts (
        request TEXT PRIMARY KEY REFERENCES proposals, dataset TEXT NOT NULL, parts TEXT NOT NULL
    );
    -- Each job, by its hash, that would have singled out the patients of a request.
    CREATE TABLE findings (
        request TEXT REFERENCES proposals, job TEXT, found REAL NOT NULL, PRIMARY KEY (request, job)
    );
    """,
    """
    -- The keys that the policy accepts, and those that have followed them by renewal. A key vouches for one other.
    CREATE TABLE member_keys (
        member TEXT NOT NULL, key TEXT NOT NULL, vouched_by TEXT, certificate TEXT NOT NULL,
        PRIMARY KEY (member, key), UNIQUE (member, vouched_by)
    );
    -- What analysts have signed for the hub to run. `signed` is emptied once it has ended.
    CREATE TABLE mandates (id TEXT PRIMARY KEY, expires REAL NOT NULL, signed BLOB);
    -- The jobs that were opened under each, and the version of the data that they read.
    CREATE TABLE sealed_jobs (id TEXT PRIMARY KEY REFERENCES jobs, mandate TEXT NOT NULL, version TEXT);
    CREATE INDEX by_mandate ON sealed_jobs (mandate);
    """,
    """
    -- For each of a time grid's `cells`, the checksums of the patients up to its end.
    CREATE TABLE released_grids (dataset TEXT NOT NULL, cells INTEGER NOT NULL, ends BLOB NOT NULL);
    """,
    """
    -- What a request is about, and the title of the study in which it arose.
    CREATE TABLE subjects (request TEXT PRIMARY KEY REFERENCES proposals, subject TEXT NOT NULL, study TEXT NOT NULL);
    -- Its latest decision: when, by whom, why, and whether the analyst is told why.
    CREATE TABLE decisions (
        request TEXT PRIMARY KEY REFERENCES proposals, decided REAL NOT NULL, decided_by TEXT NOT NULL,
        reason TEXT NOT NULL, is_told INTEGER NOT NULL
    );
    """,
)


class Ledger(Database):
    """The agent and the custodian's commands may use it at the same time."""

    NAME = "ledger"
    UNWRITABLE = "The site's ledger cannot be written, so nothing is released. Tell its administrator."
    PRAGMA = "journal_mode = WAL"
    MIGRATIONS = _MIGRATIONS

    def __init__(self, folder: Path) -> None:
        with writing(folder):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        super().__init__(folder / LEDGER)

    def jobs_left(self, analyst: str, budgets: Budgets) -> int:
        with self.transaction() as db:
            return _jobs_left(db, analyst, budgets)

    def open_job(self, job_id: str, analyst: str, dataset: str, budgets: Budgets) -> None:
        with self.transaction() as db:
            if db.execute("SELECT 1 FROM jobs WHERE id = ?", (job_id,)).fetchone():
                raise MessageError("A job with this id was opened before.")
            if not _jobs_left(db, analyst, budgets):
                raise refusal(
                    "jobs_per_analyst",
                    f"You have used your {budgets.jobs_per_analyst} jobs of the last {budgets.days:g} days. "
                    "Wait, or ask the custodian for more.",
                )
            values = (job_id, analyst, dataset, time.time())
            db.execute("INSERT INTO jobs (id, analyst, dataset, opened) VALUES (?, ?, ?, ?)", values)

    def spend_rounds(self, job_id: str, rounds: int, budgets: Budgets) -> None:
        with self.transaction() as db:
            query = "UPDATE jobs SET rounds = rounds + ?1 WHERE id = ?2 AND rounds + ?1 <= ?3"
            if not db.execute(query, (rounds, job_id, budgets.rounds_per_job)).rowcount:
                raise refusal(
                    "rounds_per_job",
                    f"The job has used its {budgets.rounds_per_job} rounds. Loosen `--tolerance`, simplify the "
                    "model, or ask the custodian for more.",
                )

    def forget_rows(self, job_id: str | None = None) -> None:
        """Of one job, or of all, that released nothing. A refused job must not bar later ones."""
        with self.transaction() as db:
            query = "UPDATE jobs SET rows = NULL, present = NULL WHERE NOT confirmed AND id = coalesce(?, id)"
            db.execute(query, (job_id,))
            used = "SELECT rows FROM jobs WHERE rows NOT NULL UNION SELECT present FROM jobs WHERE present NOT NULL"
            db.execute(f"DELETE FROM row_sets WHERE digest NOT IN ({used})")

    def note(self, event: str, **fields: object) -> None:
        with self.transaction() as db:
            note(db, event, **fields)

    def unlogged(self) -> dict[int, dict[str, Any]]:
        """The entries that are not yet in the audit log, which only the agent can sign."""
        with self.transaction() as db:
            return {number: json.loads(entry) for number, entry in db.execute("SELECT * FROM unlogged ORDER BY number")}

    def log_entries(self, append: Callable[[str, dict[str, Any]], None]) -> None:
        for number, entry in self.unlogged().items():
            append(entry.get("event", "decision"), entry)
            with self.transaction() as db:
                db.execute("DELETE FROM unlogged WHERE number = ?", (number,))


def note(db: sqlite3.Connection, event: str, **fields: object) -> None:
    """An entry for the audit log, in the transaction of what it tells."""
    entry = {"event": event, "happened": datetime.now(UTC).isoformat(timespec="seconds"), **fields}
    db.execute("INSERT INTO unlogged (entry) VALUES (?)", (json.dumps(entry),))


def _jobs_left(db: sqlite3.Connection, analyst: str, budgets: Budgets) -> int:
    since = time.time() - budgets.days * limits.DAY_SECONDS
    (used,) = db.execute("SELECT count(*) FROM jobs WHERE analyst = ? AND opened > ?", (analyst, since)).fetchone()
    return min(max(budgets.jobs_per_analyst - int(used), 0), 2**31)
