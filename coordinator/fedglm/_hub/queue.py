"""The hub's jobs, as they are stored. A job is on the disk before its analyst is told that it was accepted."""

import sqlite3
import time
from collections.abc import Collection

from pydantic import Field

from fedglm._hub.config import HubConfig
from fedglm._hub.store import Store
from fedglm._sealed.messages import Failure, State, Submission
from fedglm_common import limits
from fedglm_common.errors import OptionError, RefusedError, UnreachableError
from fedglm_common.hub.messages import Message, parsed

#: Of an id. A slip of the finger should name no other job.
_SHORTEST_PREFIX = 4
_MB = 2**20


class Job(Message):
    id: str
    analyst: str
    holder: str
    title: str
    is_study: bool
    digest: str
    #: Each one's name and data set.
    sites: list[tuple[str, str]]
    submitted: float
    #: When it is given up, or once it is over, deleted.
    until: float
    #: One that is stored as waiting waits for a custodian. Whether a site is away is not stored.
    state: State = State.QUEUED
    detail: str = ""
    failure: Failure | None = None
    has_answer: bool = False
    #: Attempts that failed though every site was connected.
    faults: int = 0
    not_before: float = 0
    #: What the sites had said of their custodians' decisions when it last began.
    decisions: str = ""
    #: By site, the request of a finding that it waits for.
    findings: dict[str, str] = Field(default_factory=dict)

    def changed(self, **fields: object) -> "Job":
        return self.model_copy(update=fields)


def _jobs(db: sqlite3.Connection, condition: str, *values: object) -> list[Job]:
    rows = db.execute(f"SELECT job FROM jobs WHERE {condition} ORDER BY rowid", values).fetchall()
    return [parsed(Job, text) for (text,) in rows]


def _delete(db: sqlite3.Connection, job_id: str) -> None:
    for table in ("tasks", "answers", "jobs"):
        db.execute(f"DELETE FROM {table} WHERE id = ?", (job_id,))


class Queue:
    def __init__(self, store: Store, config: HubConfig) -> None:
        self._transaction = store.transaction
        self._limits = config.limits
        self._keep_seconds = config.keep_days * limits.DAY_SECONDS

    def add(self, job: Job, submission: Submission) -> Job:
        """Returns the job that stands for it, which may be an earlier one of the same command."""
        with self._transaction() as db:
            own = _jobs(db, "holder = ?", job.holder)
            for each in reversed(own):
                is_of_use = not each.state.is_over or (submission.resume and each.state is State.DONE)
                if each.id == job.id or (each.digest == job.digest and is_of_use):
                    return each
            if db.execute("SELECT 1 FROM jobs WHERE id = ?", (job.id,)).fetchone():
                raise RefusedError("Another job has this id. Run the command again.")
            if sum(not each.state.is_over for each in own) >= self._limits.open_jobs:
                raise UnreachableError(
                    f"You have {self._limits.open_jobs} jobs that are not over, which is the most. Wait for some, or "
                    "use `fedglm jobs cancel`."
                )
            if self._room(db, job) <= 0:
                raise UnreachableError(self._no_room())
            db.execute("INSERT INTO jobs VALUES (?, ?, 0, ?)", (job.id, job.holder, job.model_dump_json()))
            db.execute("INSERT INTO tasks VALUES (?, ?, ?)", (job.id, submission.signed, submission.task))
        return job

    def _room(self, db: sqlite3.Connection, job: Job) -> float:
        query = "SELECT total(length(answer)) FROM answers JOIN jobs USING (id) WHERE holder = ? AND id != ?"
        return self._limits.results_mb * _MB - float(db.execute(query, (job.holder, job.id)).fetchone()[0])

    def _no_room(self) -> str:
        return (
            f"Your results would take more than the {self._limits.results_mb:g} MB that the hub keeps for an analyst. "
            "Free some with `fedglm jobs delete`, or ask the operator to raise `limits.results_mb`."
        )

    def update(self, job: Job, answer: bytes | None = None) -> Job:
        """Returns it as it is stored. One that is over stays as it was."""
        with self._transaction() as db:
            stored = _jobs(db, "id = ?", job.id)
            if not stored or stored[0].state.is_over:
                return stored[0] if stored else job.changed(state=State.CANCELLED)
            if answer and len(answer) > self._room(db, job):
                job = job.changed(state=State.FAILED, failure=Failure.of(OptionError(self._no_room())))
                answer = None
            job = job.changed(has_answer=bool(answer))
            db.execute("DELETE FROM answers WHERE id = ?", (job.id,))
            if answer:
                db.execute("INSERT INTO answers VALUES (?, ?)", (job.id, answer))
            if job.state.is_over:
                job = job.changed(until=time.time() + self._keep_seconds, detail="")
                db.execute("DELETE FROM tasks WHERE id = ?", (job.id,))
            values = job.state.is_over, job.model_dump_json(), job.id
            db.execute("UPDATE jobs SET is_over = ?, job = ? WHERE id = ?", values)
        return job

    def unfinished(self) -> list[Job]:
        with self._transaction() as db:
            return _jobs(db, "is_over = 0")

    def ended(self, ids: Collection[str]) -> list[str]:
        with self._transaction() as db:
            unfinished = {each for (each,) in db.execute("SELECT id FROM jobs WHERE is_over = 0")}
        return [each for each in ids if each not in unfinished]

    def of(self, holder: str) -> list[Job]:
        with self._transaction() as db:
            return _jobs(db, "holder = ?", holder)

    def find(self, holder: str, start: str) -> Job:
        """Another analyst's job cannot be told from one that does not exist."""
        with self._transaction() as db:
            found = _jobs(db, "holder = ? AND substr(id, 1, ?) = ?", holder, len(start), start)
        if len(start) < _SHORTEST_PREFIX or len(found) > 1:
            raise OptionError(f"`{start}` is too short to name one job. Give more of its id, from `fedglm jobs`.")
        if not found:
            raise RefusedError(
                f"You have no job `{start}`. Only its own analyst can see a job, and it is deleted "
                f"{self._keep_seconds / limits.DAY_SECONDS:g} days after its end. `fedglm jobs` lists yours."
            )
        return found[0]

    def task(self, job_id: str) -> tuple[bytes, str] | None:
        """The signed mandate, and the task."""
        with self._transaction() as db:
            found = db.execute("SELECT signed, task FROM tasks WHERE id = ?", (job_id,)).fetchone()
        return (found[0], found[1]) if found else None

    def answer(self, job: Job) -> bytes:
        with self._transaction() as db:
            found = db.execute("SELECT answer FROM answers WHERE id = ?", (job.id,)).fetchone()
        if found is None:
            raise UnreachableError("The job has no result at present. `fedglm jobs` says why.")
        return bytes(found[0])

    def delete(self, job: Job) -> None:
        if not job.state.is_over:
            raise OptionError("The job is not over. End it first, with `fedglm jobs cancel`.")
        with self._transaction() as db:
            _delete(db, job.id)

    def delete_old(self) -> None:
        with self._transaction() as db:
            for job in _jobs(db, "is_over = 1 AND json_extract(job, '$.until') < ?", time.time()):
                _delete(db, job.id)
