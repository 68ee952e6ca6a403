"""What waits for the custodian, and what the custodian has decided."""

import time
from collections.abc import Sequence
from enum import Enum
from typing import Any, NamedTuple

from fedglm_common.errors import OptionError, refusal
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import Ledger, note
from fedglm_site.data.identity.row_sets import RowSet

WAITING = "waiting"
#: No job waits for it, but the custodian may approve it.
OPTIONAL = "optional"
APPROVED = "approved"
DENIED = "denied"
_MOST_WAITING = 50
#: Of a hash. A slip of the finger should name no other request.
SHORTEST_PREFIX = 4


class Subject(Enum):
    """What a request is about. The values are those that the ledger and the audit log store."""

    JOB = "job"
    STUDY = "study"
    #: Two analyses would differ by a few patients.
    EXPOSURE = "exposure"
    FINDING = "finding"
    ABSENCE = "absence"
    CHANGE = "change"
    MEMBERSHIP = "membership"
    FORGETTING = "forgetting"
    #: An earlier version left the request.
    UNKNOWN = "unknown"

    @property
    def is_analysis(self) -> bool:
        """The others ask the custodian to accept a risk."""
        return self in (Subject.JOB, Subject.STUDY)


class Proposal(NamedTuple):
    hash: str
    analyst: str
    words: str
    proposed: float
    decision: str
    subject: Subject
    #: The title of the study in which it arose, if it did in one.
    study: str
    #: The custodian's latest decision, if the ledger has it.
    decided: float | None
    act: Act | None
    is_reason_told: bool


_PROPOSALS = """SELECT proposals.*, coalesce(subject, 'unknown'), coalesce(study, ''),
    decided, decided_by, reason, is_told FROM proposals
    LEFT JOIN subjects ON subjects.request = hash LEFT JOIN decisions ON decisions.request = hash"""


def _proposal(row: Sequence[Any]) -> Proposal:
    key, analyst, words, proposed, decision, subject, study, decided, by, reason, is_told = row
    act = Act(by, reason) if decided else None
    return Proposal(key, analyst, words, proposed, decision, Subject(subject), study, decided, act, bool(is_told))


class Requests:
    def __init__(self, ledger: Ledger) -> None:
        self._transaction = ledger.transaction

    def decision(self, key: str) -> str | None:
        """On a request. A job that has none of its own is approved if an approved study covers it."""
        of_study = "SELECT decision FROM covered_jobs JOIN proposals ON request = hash WHERE job = ? AND decision = ?"
        with self._transaction() as db:
            own = db.execute("SELECT decision FROM proposals WHERE hash = ?", (key,)).fetchone()
            covered = db.execute(of_study, (key, APPROVED)).fetchone()
        found = own if own and own[0] == DENIED else covered or own
        return found[0] if found else None

    def leave(
        self,
        key: str,
        subject: Subject,
        analyst: str,
        words: str,
        *,
        state: str = WAITING,
        study: str = "",
        jobs: Sequence[str] = (),
        exposed: tuple[str, RowSet] | None = None,
        custom: tuple[str, str] | None = None,
    ) -> str:
        """Gives the decision so far. `jobs` are those that it covers, and `exposed` is a data set with some rows.

        `custom` is as `custom_parts` gives it.
        """
        with self._transaction() as db:
            if state == WAITING:
                db.execute("UPDATE proposals SET decision = ? WHERE hash = ? AND decision = ?", (state, key, OPTIONAL))
            if found := db.execute("SELECT decision FROM proposals WHERE hash = ?", (key,)).fetchone():
                if exposed:  # the rows may have moved in the file
                    db.execute("UPDATE proposals SET words = ? WHERE hash = ?", (words, key))
                return str(found[0])
            query = "SELECT count(*) FROM proposals WHERE analyst = ? AND decision = ?"
            if state == WAITING and db.execute(query, (analyst, WAITING)).fetchone()[0] >= _MOST_WAITING:
                raise refusal("require_approval", f"{_MOST_WAITING} of your jobs are waiting. Ask the custodian.")
            db.execute("INSERT INTO proposals VALUES (?, ?, ?, ?, ?)", (key, analyst, words, time.time(), state))
            db.execute("INSERT INTO subjects VALUES (?, ?, ?)", (key, subject.value, study))
            db.executemany("INSERT INTO covered_jobs VALUES (?, ?)", [(key, job) for job in set(jobs)])
            note(
                db,
                "request",
                hash=key,
                decision=state,
                analyst=analyst,
                request=words,
                subject=subject.value,
                study=study,
            )
            if custom:
                db.execute("INSERT INTO custom_parts VALUES (?, ?, ?)", (key, *custom))
            if exposed:
                dataset, rows = exposed
                values = [(key, dataset, row) for row in rows.numbers().tolist()]
                db.executemany("INSERT INTO exposed_rows VALUES (?, ?, ?)", values)
        return state

    def withdraw(self, key: str) -> None:
        """No job waits for it any more."""
        with self._transaction() as db:
            db.execute("UPDATE proposals SET decision = ? WHERE hash = ? AND decision = ?", (OPTIONAL, key, WAITING))

    def accepted_rows(self, analyst: str, dataset: str) -> RowSet:
        query = """SELECT row FROM exposed_rows JOIN proposals ON request = hash
            WHERE analyst = ? AND dataset = ? AND decision = ?"""
        with self._transaction() as db:
            return RowSet.of([row for (row,) in db.execute(query, (analyst, dataset, APPROVED))])

    def all(self) -> list[Proposal]:
        with self._transaction() as db:
            return list(map(_proposal, db.execute(f"{_PROPOSALS} ORDER BY proposed")))

    def get(self, key: str) -> Proposal | None:
        with self._transaction() as db:
            found = db.execute(f"{_PROPOSALS} WHERE hash = ?", (key,)).fetchone()
        return _proposal(found) if found else None

    def count_waiting(self) -> int:
        with self._transaction() as db:
            return int(db.execute("SELECT count(*) FROM proposals WHERE decision = ?", (WAITING,)).fetchone()[0])

    def told_reason(self, key: str) -> str:
        """The custodian's words for the analyst. Any other reason stays at the site."""
        with self._transaction() as db:
            found = db.execute("SELECT reason FROM decisions WHERE request = ? AND is_told", (key,)).fetchone()
        return found[0] if found else ""

    def tallies(self) -> dict[str, tuple[int, int]]:
        """By analyst, how many requests are approved, and how many denied."""
        query = """SELECT analyst, sum(decision = ?1), sum(decision = ?2) FROM proposals
            WHERE decision IN (?1, ?2) GROUP BY analyst"""
        with self._transaction() as db:
            return {analyst: (yes, no) for analyst, yes, no in db.execute(query, (APPROVED, DENIED))}

    def custom_parts(self, key: str) -> tuple[str, str] | None:
        """The data set, and the request's custom variables as they were left."""
        with self._transaction() as db:
            found = db.execute("SELECT dataset, parts FROM custom_parts WHERE request = ?", (key,)).fetchone()
        return (found[0], found[1]) if found else None

    def find(self, prefix: str) -> str:
        """The one hash that begins so."""
        start = prefix.strip().lower()
        with self._transaction() as db:
            found = db.execute(
                "SELECT hash FROM proposals WHERE substr(hash, 1, ?) = ?", (len(start), start)
            ).fetchall()
        if len(start) < SHORTEST_PREFIX or len(found) > 1:
            raise OptionError(
                f"`{prefix}` is too short to name one request. Give more of its hash, from `fedglm-site jobs`."
            )
        if not found:
            raise OptionError(f"No job has the hash `{prefix}`. Copy its beginning from `fedglm-site jobs`.")
        return str(found[0][0])

    def decide(self, key: str, decision: str, act: Act, *, tell: bool = False, seen: str | None = None) -> None:
        """`seen` is the decision that stood when the custodian looked. With `tell`, the analyst gets the reason."""
        with self._transaction() as db:
            request = _proposal(db.execute(f"{_PROPOSALS} WHERE hash = ?", (key,)).fetchone())
            if seen not in (None, request.decision):
                raise OptionError(f"This request has become {request.decision} since you opened it. Look at it again.")
            if tell and not (act.reason and decision == DENIED and request.subject.is_analysis):
                raise OptionError(
                    "Only the reason for denying a job or a study can be sent to the analyst. Nothing was decided. "
                    "Give such a reason, or do not ask to send it."
                )
            db.execute("UPDATE proposals SET decision = ? WHERE hash = ?", (decision, key))
            values = key, time.time(), act.by, act.reason, tell
            db.execute("INSERT OR REPLACE INTO decisions VALUES (?, ?, ?, ?, ?)", values)
            about = {"analyst": request.analyst, "request": request.words, "subject": request.subject.value}
            note(db, "decision", hash=key, decision=decision, study=request.study, **about, **act.fields)
