"""A data set's register in the ledger: reading the data against it, and the changes that a custodian must accept."""

import json
import logging
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Keys
from fedglm_common.digest import keyed
from fedglm_common.errors import RefusedError, TransientError, listed
from fedglm_site.cancellation import CancelCheck
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import Ledger, note
from fedglm_site.custody.requests import APPROVED, DENIED, Requests, Subject
from fedglm_site.custody.wording import change_in_words, request_hash
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.identity.register import Register
from fedglm_site.data.identity.roster import Numbering, Roster
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.data.parallel_scan import scan_on
from fedglm_site.data.scan import Scan
from fedglm_site.data.snapshot import Snapshot
from fedglm_site.data.spool import Staging

log = logging.getLogger("fedglm.site")
#: A reading that lacks more than this share of the last one's rows, and at least so many, is taken for an accident.
_MOST_LOST_SHARE = 0.1
_FEW_ROWS = 10
#: Before a data set's name, among the ledger's settings: the latest request about a change.
_ASKED = "change of "


class _Stored(NamedTuple):
    register: Register
    #: It grows with each write, so that two jobs cannot overwrite each other's.
    stamp: int = 0
    first: RowSet = RowSet()
    unaccepted: RowSet = RowSet()


class Change(NamedTuple):
    """From the register to a new reading."""

    stored: _Stored
    after: Register

    @property
    def present(self) -> RowSet:
        return self.after.roster.present

    @property
    def gone(self) -> RowSet:
        return self.stored.register.roster.present - self.present

    @property
    def new(self) -> RowSet:
        return self.present - self.stored.register.roster.present if self.stored.stamp else RowSet()

    @property
    def unaccepted(self) -> RowSet:
        """With those of earlier changes."""
        return self.stored.unaccepted | self.gone | self.new

    @property
    def alarm(self) -> str:
        """Why no job may run until the custodian has accepted it, or nothing."""
        before = len(self.stored.register.roster.present)
        if len(self.gone) < _FEW_ROWS or len(self.gone) <= _MOST_LOST_SHARE * before:
            return ""
        if len(self.present) < (1 - _MOST_LOST_SHARE) * before:
            return "It has suddenly shrunk, as a half-copied file does."
        return "Many of its rows are no longer as they were, so what was released of them cannot be compared."

    @property
    def alarm_for_custodian(self) -> str:
        """An analyst may not be meant to know of these columns."""
        lost = [name for name in self.stored.register.columns if name not in self.after.columns]
        if not (self.alarm and lost):
            return self.alarm
        return (
            f"{self.alarm} Jobs have read {listed(lost)}, which is gone or at fault. If it has a new name, `rename` it."
        )

    def in_words(self, dataset: str) -> str:
        return change_in_words(dataset, self.unaccepted, self.after.roster, self.alarm_for_custodian)


class DataChanges:
    def __init__(self, ledger: Ledger, dataset: str, secret: bytes) -> None:
        self._ledger = ledger
        self._requests = Requests(ledger)
        self._dataset = dataset
        self._secret = secret

    def _request(self, unaccepted: RowSet) -> str:
        return request_hash("fedglm change 1", self._secret, self._dataset, unaccepted.bitmap)

    def _row_set(self, column: str) -> RowSet:
        with self._ledger.transaction() as db:
            found = db.execute(f"SELECT {column} FROM registers WHERE dataset = ?", (self._dataset,)).fetchone()
        return RowSet(found[0]) if found else RowSet()

    def first_rows(self) -> RowSet:
        return self._row_set("first")

    def unaccepted(self) -> RowSet:
        """The rows that have come or gone since the custodian last accepted a change."""
        rows = self._row_set("unaccepted")
        return RowSet() if rows and self._requests.decision(self._request(rows)) == APPROVED else rows

    def _load(self) -> _Stored:
        query = """SELECT stamp, version, last_id, checksums, first, occupied, present, incomplete, numbering, departed,
            patients FROM registers WHERE dataset = ?"""
        with self._ledger.transaction() as db:
            found = db.execute(query, (self._dataset,)).fetchone()
        if found is None:
            return _Stored(Register())
        stamp, version, last_id, checksums, first, *sets, numbering, departed, patients = found
        occupied, present, incomplete = map(RowSet, sets)
        runs = Numbering(*np.frombuffer(numbering, dtype="<i8").reshape(2, -1))
        patient_of = None if patients is None else _keys(patients)
        roster = Roster(runs, patient_of, occupied, present, incomplete, last_id, version)
        register = Register(
            roster, json.loads(checksums), partial(self._row_keys, stamp), _keys(departed).reshape(2, -1)
        )
        return _Stored(register, stamp, RowSet(first), self.unaccepted())

    def _row_keys(self, stamp: int) -> list[Keys]:
        with self._ledger.transaction() as db:
            if _stamp(db, self._dataset) != stamp:
                raise TransientError("Another job was reading the changed data at the same time.")
            query = "SELECT keys FROM row_keys WHERE dataset = ? ORDER BY rowid"
            return [_keys(content) for (content,) in db.execute(query, (self._dataset,))]

    def _save(self, change: Change) -> bool:
        """False if another job has written meanwhile."""
        stored, after = change
        roster = after.roster
        first = stored.first if stored.stamp else roster.present
        sets = first, change.unaccepted, roster.occupied, roster.incomplete, roster.present
        numbering = np.array([roster.numbering.starts, roster.numbering.shifts], dtype="<i8").tobytes()
        patients = None if roster.patient_of is None else _content(roster.patient_of)
        head = self._dataset, stored.stamp + 1, roster.version, roster.last_id, json.dumps(after.checksums)
        values = *head, *(each.bitmap for each in sets), numbering, _content(after.departed), patients
        with self._ledger.transaction() as db:
            if _stamp(db, self._dataset) != stored.stamp:
                return False
            db.execute("INSERT OR REPLACE INTO registers VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
            db.execute("DELETE FROM row_keys WHERE dataset = ?", (self._dataset,))
            db.executemany(
                "INSERT INTO row_keys VALUES (?, ?)", ((self._dataset, _content(each)) for each in after.key_batches())
            )
            if change.gone or change.new:
                gone, new = len(change.gone), len(change.new)
                note(db, "change", dataset=self._dataset, gone=gone, new=new, rows=len(roster.present))
                log.warning("data set %r has changed: %d rows are gone, and %d are new", self._dataset, gone, new)
        return True

    def _contents(self, register: Register, staging: Staging) -> closing[RowContents]:
        return closing(RowContents(keyed(self._secret, b"patients"), register.columns, staging))

    def read(
        self, dataset: Dataset, take: Callable[[RowContents], Snapshot], staging: Staging, check_cancelled: CancelCheck
    ) -> Snapshot:
        """The snapshot that `take` makes, with its roster."""
        stored = self._load()
        with ExitStack() as on_failure, ExitStack() as stack:
            found = stack.enter_context(self._contents(stored.register, staging))
            snapshot = on_failure.enter_context(closing(take(found)))
            while not stored.register.describes(found):
                whole = found
                if not found.has_all(stored.register.columns):
                    whole = stack.enter_context(self._contents(stored.register, staging))
                    _gather(whole, dataset, found.columns, stored.register, check_cancelled)
                    if not found.checksums.items() <= whole.checksums.items():
                        raise TransientError("The data changed while it was being read. A query needs an ORDER BY.")
                change = Change(stored, stored.register.after(whole))
                self._check(change)
                stored = _Stored(change.after) if self._save(change) else self._load()
            snapshot.roster = stored.register.roster
            self._withdraw_all_but(self._row_set("unaccepted"))
            on_failure.pop_all()
        return snapshot

    def _check(self, change: Change) -> None:
        if change.alarm and (decision := self.ask(change)) != APPROVED:
            log.warning("data set %r: %s", self._dataset, change.alarm)
            remedy = "Its custodian has denied the change."
            if decision != DENIED:
                remedy = (
                    "Ask its administrator to check the export. If that is right, its custodian can accept it with "
                    "`fedglm-site accept-change --anyway --config site.toml`."
                )
            raise RefusedError(f"The site's data has changed. {change.alarm} {remedy}")

    @contextmanager
    def unaccepted_change(self, dataset: Dataset, staging: Staging) -> Iterator[Change | None]:
        """As a job would find it now."""
        stored = self._load()
        if not stored.register.columns:
            yield None
            return
        with self._contents(stored.register, staging) as found:
            _gather(found, dataset, (), stored.register, lambda: None)
            change = Change(stored, stored.register.after(found))
            is_open = change.unaccepted and self._requests.decision(self._request(change.unaccepted)) != APPROVED
            yield change if is_open else None

    def ask(self, change: Change) -> str:
        """Leave the request, and give the decision so far."""
        return self._leave(change.unaccepted, change.in_words(self._dataset))

    def ask_about_the_past(self, roster: Roster) -> str:
        """About the changes that jobs have already met."""
        rows = self.unaccepted()
        return self._leave(rows, change_in_words(self._dataset, rows, roster, ""))

    def _leave(self, rows: RowSet, words: str) -> str:
        self._withdraw_all_but(rows)
        self._ledger.set(_ASKED + self._dataset, self._request(rows))
        return self._requests.leave(self._request(rows), Subject.CHANGE, "", words)

    def _withdraw_all_but(self, rows: RowSet) -> None:
        """The request about an earlier state of the data, such as a copy that has since been completed."""
        asked = self._ledger.setting(_ASKED + self._dataset)
        if asked not in ("", self._request(rows)):
            self._requests.withdraw(asked)

    def name(self, change: Change) -> str:
        """The hash of the request about it."""
        return self._request(change.unaccepted)

    def accept(self, change: Change, act: Act) -> None:
        """If a job has registered the data meanwhile, the decision stands for as long as the change is the same."""
        self.ask(change)
        self._requests.decide(self.name(change), APPROVED, act)
        self._save(change)


def _gather(
    found: RowContents, dataset: Dataset, columns: Sequence[str], register: Register, check_cancelled: CancelCheck
) -> None:
    """From these columns, and from all that jobs have read. One of those may have gone, or be at fault."""
    if not dataset.workers:
        for _ in found.gathered(Scan(dataset, columns, optional=register.columns, secret=found.secret)):
            check_cancelled()
        return
    scanned = scan_on(
        dataset.workers(), dataset, columns, check_cancelled, optional=register.columns, secret=found.secret
    )
    try:
        found.gather_parts(scanned, check_cancelled)
        found.fetch_keys()
    finally:
        scanned.parts.release()


def _keys(content: bytes) -> Keys:
    return np.frombuffer(content, dtype="<u8")


def _content(keys: Keys) -> bytes:
    return keys.astype("<u8", copy=False).tobytes()


def _stamp(db: sqlite3.Connection, dataset: str) -> int:
    found = db.execute("SELECT stamp FROM registers WHERE dataset = ?", (dataset,)).fetchone()
    return int(found[0]) if found else 0
