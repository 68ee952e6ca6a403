"""The ledger's earlier jobs, as one job sees them. Tags match across sites, and tell the analyst no other job's id."""

import json
import sqlite3
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import UTC, datetime
from textwrap import shorten

from fedglm_common.digest import digest, sha256
from fedglm_common.errors import listed, refusal
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.wording import criteria_in_words
from fedglm_common.ring.job import Job
from fedglm_common.ring.rules import NO_RULES
from fedglm_common.settings.policy import Policy
from fedglm_site.cancellation import CancelCheck
from fedglm_site.custody import wording
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.past.column_store import ColumnStore
from fedglm_site.custody.past.data_changes import DataChanges
from fedglm_site.custody.requests import APPROVED, DENIED, OPTIONAL, WAITING, Requests, Subject
from fedglm_site.custody.state.pauses import SET_BACK
from fedglm_site.custody.suspensions import Suspensions
from fedglm_site.custody.wording import request_hash, sites_of
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.data.snapshot import Snapshot
from fedglm_site.data.spool import Staging
from fedglm_site.disclosure.evidence import Difference
from fedglm_site.disclosure.history import EarlierJob, History
from fedglm_site.disclosure.memory.store import JOB_TAG_BYTES, REMEMBERS, SHOWS_OWN_SUMMARY
from fedglm_site.disclosure.own_summary import Shown
from fedglm_site.disclosure.remedies import acceptance

_TITLE_CHARACTERS = 200
_JOINED = "The other sites have run jobs without this one."
_FORGOTTEN = (
    "The other sites remember jobs that this one does not, since its state was restored or lost. It cannot tell "
    "whether it took part in them."
)


def _row_set(db: sqlite3.Connection, key: bytes) -> RowSet:
    (stored,) = db.execute("SELECT bitmap FROM row_sets WHERE digest = ?", (key,)).fetchone()
    return RowSet(zlib.decompress(stored))


def _kept(db: sqlite3.Connection, rows: RowSet) -> bytes:
    key = sha256(rows.bitmap)
    db.execute("INSERT OR IGNORE INTO row_sets VALUES (?, ?)", (key, zlib.compress(rows.bitmap)))
    return key


class JobHistory(History):
    def __init__(self, ledger: Ledger, policy: Policy, site: str, job: Job, analyst: str, secret: bytes) -> None:
        self._secret = secret
        self._was_set_back = bool(ledger.setting(SET_BACK))
        self._policy = policy
        self._transaction = ledger.transaction
        self._requests = Requests(ledger)
        self._suspensions = Suspensions(ledger)
        self._site = site
        self._job = job
        self._analyst = analyst
        self._dataset = dict(sites_of(job))[site]
        self._changes = DataChanges(ledger, self._dataset, secret)
        self._has_rules = policy.rules.as_rules() != NO_RULES
        origin = f"in a job of {analyst} on {datetime.now(UTC):%Y-%m-%d}"
        if job.model.subset:
            origin += f", of the rows where {shorten(criteria_in_words(job.model.subset), _TITLE_CHARACTERS)}"
        self.store = ColumnStore(ledger, self._dataset, job.id, origin, self._accepted, self._ask_to_single_out)
        self.waits = policy.require_approval
        #: The id behind each tag that has been compared.
        self._ids: dict[bytes, str] = {}
        #: By site of the job, whether its own summary may be read.
        self._sites: dict[str, bool] = {}

    def read(
        self,
        dataset: Dataset,
        take: Callable[[RowContents | None], Snapshot],
        staging: Staging,
        check_cancelled: CancelCheck,
    ) -> Snapshot:
        return self._changes.read(dataset, take, staging, check_cancelled) if self._has_rules else take(None)

    def _tag(self, other: str) -> bytes:
        return digest(self._job.id, other)[:JOB_TAG_BYTES]

    def tags(self) -> tuple[bytes, ...]:
        with self._transaction() as db:
            found = db.execute("SELECT id FROM jobs WHERE dataset = ? AND confirmed ORDER BY rowid", (self._dataset,))
            return tuple(self._tag(other) for (other,) in found)

    def offered(self) -> tuple[bytes, ...]:
        assert self.store is not None
        marks = [REMEMBERS, SHOWS_OWN_SUMMARY] if self._policy.site_estimates else [REMEMBERS]
        return tuple(sorted([*self.tags(), *map(self.store.tag, self.store.names()), *marks]))

    def _accepted(self) -> RowSet:
        return self._requests.accepted_rows(self._analyst, self._dataset)

    def difference(self, rows: RowSet) -> Difference:
        count = self.roster.count(rows)
        return Difference(count, count if rows - self._accepted() else 0)

    def compare(self, rows: RowSet) -> dict[bytes, Difference]:
        """One transaction, so two jobs at once cannot miss each other."""
        accepted = self._accepted()
        unaccepted_changes = self._changes.unaccepted()
        first_rows = self._changes.first_rows()
        query = "SELECT id, rows, present FROM jobs WHERE dataset = ? AND rows IS NOT NULL AND id != ? ORDER BY rowid"
        with self._transaction() as db:
            earlier = db.execute(query, (self._dataset, self._job.id)).fetchall()
            apart = {}
            for used, present in {(used, present) for _, used, present in earlier}:
                differing = rows ^ _row_set(db, used)
                changed = differing & self._changed_since(_row_set(db, present) if present else first_rows)
                count = self._patients(differing, changed)
                is_open = differing - accepted - (changed - unaccepted_changes)
                apart[used, present] = Difference(count, count if is_open else 0)
            values = _kept(db, rows), _kept(db, self.roster.present), self._job.id
            db.execute("UPDATE jobs SET rows = ?, present = ? WHERE id = ?", values)
        self._ids = {self._tag(other): other for other, _, _ in earlier}
        return {self._tag(other): apart[used, present] for other, used, present in earlier}

    def _changed_since(self, present: RowSet) -> RowSet:
        """Nothing if either reading was made without a register."""
        return present ^ self.roster.present if present and self.roster.present else RowSet()

    def _patients(self, differing: RowSet, changed: RowSet) -> int:
        """With no patients named, a row that has gone and one that has come may be one corrected patient."""
        if self.roster.names_patients:
            return self.roster.count(differing)
        present = self.roster.present
        return len(differing) - min(len(changed - present), len(changed & present))

    def matching(self, rows: RowSet) -> set[bytes]:
        with self._transaction() as db:
            query = "SELECT id FROM jobs WHERE dataset = ? AND confirmed AND rows = ?"
            return {self._tag(other) for (other,) in db.execute(query, (self._dataset, sha256(rows.bitmap)))}

    def earlier(self, tag: bytes) -> EarlierJob | None:
        query = """SELECT rows, present, analyst, opened, title, required
            FROM jobs LEFT JOIN job_details USING (id) WHERE id = ? AND rows IS NOT NULL"""
        first_rows = self._changes.first_rows()
        with self._transaction() as db:
            found = db.execute(query, (self._ids.get(tag),)).fetchone()
            if found is None:
                return None
            used, present, analyst, opened, title, required = found
            rows = _row_set(db, used)
            changed = self._changed_since(_row_set(db, present) if present else first_rows)
        job = EarlierJob(rows, changed, changed & self._changes.unaccepted())
        if analyst != self._analyst:
            return job
        name = f"your {title or 'job'}"  # format 1 kept no title
        when = datetime.fromtimestamp(opened, UTC)
        return job._replace(title=f"{name} of {when:%Y-%m-%d}", required=tuple(json.loads(required or "[]")))

    def confirm(self) -> None:
        model = self._job.model
        study = self._job.study
        title = f"job `{shorten(model.title, _TITLE_CHARACTERS)}`"
        if study:
            of_study = f"study `{shorten(study.title, _TITLE_CHARACTERS)}`"
            title = of_study if model == study.cohort else f"{title} in the {of_study}"
        with self._transaction() as db:
            db.execute("UPDATE jobs SET confirmed = 1 WHERE id = ?", (self._job.id,))
            details = self._job.id, title, json.dumps(sorted(model.required)), json.dumps(self._sites, sort_keys=True)
            db.execute("INSERT OR REPLACE INTO job_details VALUES (?, ?, ?, ?)", details)

    @property
    def _study_title(self) -> str:
        return self._job.study.title if self._job.study else ""

    def _ask_about(self, rows: RowSet, subject: Subject, words: str, state: str = WAITING) -> tuple[str, str]:
        """The request's hash and its decision."""
        # The analyst reads the hash, and without the secret could find the rows by trying them all.
        key = request_hash(f"fedglm {subject.value} 1", self._secret, self._analyst, self._dataset, rows.bitmap)
        decision = self._requests.leave(
            key, subject, self._analyst, words, state=state, study=self._study_title, exposed=(self._dataset, rows)
        )
        return key, decision

    def ask_to_expose(self, rows: RowSet, *, optional: bool) -> str:
        words = wording.exposure_in_words(self._job, self._dataset, rows, self.roster)
        key, decision = self._ask_about(rows, Subject.EXPOSURE, words, OPTIONAL if optional else WAITING)
        return "" if decision == DENIED else key

    def _ask_to_single_out(self, rows: RowSet, labels: Sequence[str], is_of_cohorts: bool) -> str:
        words = wording.finding_in_words(
            self._job, self._dataset, rows, self.roster, labels, is_of_cohorts=is_of_cohorts
        )
        key, decision = self._ask_about(rows, Subject.FINDING, words)
        if not is_of_cohorts:  # honest work often meets those, and a strict policy has had each cohort approved
            self._suspensions.count(
                self._analyst, key, wording.job_hash(self._analyst, self._job), self._policy.strictness.max_findings
            )
        return "" if decision == DENIED else key

    def ask_to_accept_change(self) -> bool:
        return self._changes.ask_about_the_past(self.roster) != DENIED

    def _absence(self, cause: Analysis) -> str:
        return request_hash("fedglm absence 1", self._analyst, cause, sites_of(self._job))

    def is_excused(self, cause: Analysis) -> bool:
        return self._requests.decision(self._absence(cause)) == APPROVED

    def ask_to_excuse(self, cause: Analysis) -> str:
        key = self._absence(cause)
        words = wording.absence_in_words(self._job, cause)
        decision = self._requests.leave(key, Subject.ABSENCE, self._analyst, words, study=self._study_title)
        return "" if decision == DENIED else key

    def check_own_summary(self, shown: Shown, columns: Collection[str]) -> None:
        names = f"{listed(sorted(columns))}, which tells this site from the others,"
        check_shown(
            self._policy, shown, f"Combining {names} with other columns" if shown is Shown.SUMMARY else f"Using {names}"
        )
        self.shown = shown.value

    def check_partners(self, offered: Mapping[str, Collection[bytes]]) -> None:
        """A job with one site more, or one fewer, differs from an earlier job by just that site's own summary."""
        self._sites = {name: SHOWS_OWN_SUMMARY in tags for name, tags in offered.items()}
        if not self._has_rules:
            return
        others = [set(tags) for name, tags in offered.items() if name != self._site]
        shared = {tag for tag in set.intersection(*others) if len(tag) == JOB_TAG_BYTES} if others else set()
        with self._transaction() as db:
            known = db.execute("SELECT id FROM jobs WHERE dataset = ?", (self._dataset,)).fetchall()
            query = "SELECT DISTINCT sites FROM jobs JOIN job_details USING (id) WHERE dataset = ? AND sites NOT NULL"
            rings = [json.loads(sites) for (sites,) in db.execute(query, (self._dataset,))]
        causes = {}
        if not self._policy.site_estimates and shared - {self._tag(other) for (other,) in known}:
            causes[self._site] = _FORGOTTEN if self._was_set_back else _JOINED
        for ring in rings:
            absent = sorted(ring.keys() - offered.keys())
            if len(absent) == 1 and offered.keys() < ring.keys() and not ring[absent[0]]:
                causes[absent[0]] = f"These sites have run jobs with site {absent[0]}."
        # Every request is left at once, so that the custodian is not asked again after the next try.
        if lacking := list(filter(None, map(self._lacking_consent, causes, causes.values()))):
            raise refusal("site_estimates", " ".join(lacking))
        if self._site in causes:
            self.shown = "its whole summary, by comparison with the jobs that ran before it joined"

    def _lacking_consent(self, exposed: str, cause: str) -> str:
        """For the refusal. Nothing if the custodian has consented."""
        sites = sorted(sites_of(self._job))
        key = request_hash("fedglm membership 1", exposed, sites)
        words = wording.membership_in_words(exposed, self._site, sites, was_set_back=self._was_set_back)
        decision = self._requests.leave(key, Subject.MEMBERSHIP, "", words)
        if decision == APPROVED:
            return ""
        whose = "this site's" if exposed == self._site else "that site's"
        remedy = acceptance("" if decision == DENIED else key)
        return f"{cause} Comparing the two would show {whose} own summary. {remedy}"


def check_shown(policy: Policy, shown: Shown, what: str) -> None:
    """The one rule for what an analysis shows of this site alone, by whatever means."""
    if policy.site_estimates:
        return
    if shown is Shown.SUMMARY:
        raise refusal("site_estimates", f"{what} would show this site's own summary. Do without, or ask the custodian.")
    if not policy.site_intercepts:
        raise refusal("site_intercepts", f"{what} would show this site's own totals. Leave that out.")
