"""One job's state at one site."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Protocol

from cryptography import x509

from fedglm_common.digest import digest, keyed
from fedglm_common.errors import FedGLMError, JobLostError, MessageError, RefusedError, TransientError
from fedglm_common.masking.masks import KeyExchange
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import ColumnType
from fedglm_common.pki.signer import Signer
from fedglm_common.pki.trust import Trust
from fedglm_common.ring.job import Job, LevelReport, Offer, Opened, Reply, Round, RunningTotal, Settlement
from fedglm_common.ring.mandate import Extra
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.tree import Tree
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.study_rows import StudyRows
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.partitions import Engine
from fedglm_site.custody.base import Outcome
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.doubts import note_doubts
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.named_levels import absence_note
from fedglm_site.data.notes import Notes
from fedglm_site.data.snapshot import Excerpt, Snapshot, take_snapshot
from fedglm_site.data.spool import Staging
from fedglm_site.disclosure.history import History
from fedglm_site.disclosure.rows.settling import Read
from fedglm_site.jobs.allocator import release_free_memory
from fedglm_site.jobs.participation import Participation, Partners, Terms
from fedglm_site.jobs.studies import HeldStudy

_HANDOVER_SECONDS = 2.0
#: The next round may run on another thread, which would not reuse what this one has freed. After a pass that has taken
#: so long, giving that back costs little.
_LONG_PASS_SECONDS = 0.25


class Successor(Protocol):
    """The site to which this one hands its total."""

    def greet(self) -> None: ...

    def deliver(self, job_id: str, number: int, running_total: RunningTotal, check_cancelled: CancelCheck) -> None: ...

    def disconnect(self) -> None: ...


@contextmanager
def naming_the_hop() -> Iterator[None]:
    """Say that it is the hop that failed. The analyst may well reach both of its ends."""
    try:
        yield
    except FedGLMError as error:
        raise type(error)(f"The hop to the next site failed. {error}", private=error.private) from None


class SiteJob:
    """Serves one call of its analyst at a time. Deliveries and closing may come from other threads."""

    def __init__(
        self, job: Job, analyst: str, position: int, successor: Successor | None, rules: Rules, history: History
    ) -> None:
        self.job = job
        self.analyst = analyst
        self.dataset = job.participants[position].dataset
        self.rules = rules
        #: The memory that is set aside for it.
        self.claim = 0
        #: What its rounds may ask, beyond the sums of a fit.
        self.extras: frozenset[Extra] = frozenset()
        #: Sets of coefficients that it has been asked about.
        self.evaluations = 0
        self._partners: list[x509.Certificate] = []
        self._position = position
        self._successor = successor
        self._history = history
        senders = Tree(len(job.participants), job.fan_in).senders(position)
        #: By each site that hands its total to this one: the latest round's number, and the total until it is used.
        self._deliveries: dict[str, tuple[int, RunningTotal | None]] = {
            job.participants[place].name: (0, None) for place in senders
        }
        self.senders = len(senders)
        self._snapshot: Snapshot | None = None
        #: Of its study, if it is in one.
        self.held_study: HeldStudy | None = None
        self._study_rows: StudyRows | None = None
        self._key = self._fold_key = b""
        self._version = ""
        self._exchange: KeyExchange | None = None
        self._agreed: Participation | None = None
        self._changed = threading.Condition()
        self._round = 0
        self._busy = self._closed = False
        self._refusal: RefusedError | None = None
        self._last_used = time.monotonic()

    def idle_seconds(self) -> float:
        return 0.0 if self._busy else time.monotonic() - self._last_used

    @contextmanager
    def serving(self, wanted: Callable[[], bool], number: int = 0) -> Iterator[CancelCheck]:
        """Hold the job for one call. A round, which has a number, first stops any earlier one that is still running.

        The check that it yields raises once the job is closed, the caller has gone, or a later round has come.
        """

        def check_cancelled() -> None:
            if self._closed:
                raise JobLostError("The job was stopped.")
            if not wanted() or 0 < number < self._round:
                raise TransientError("The call was stopped.")

        with self._changed:
            if 0 < number <= self._round:
                raise MessageError(f"Round {number} is out of turn.")
            self._round = max(self._round, number)
            self._changed.notify_all()
            check_cancelled()
            while self._busy:
                if not number:
                    raise MessageError("The job is still serving another call.")
                self._changed.wait(0.2)
                check_cancelled()
            if self._refusal:
                raise RefusedError(str(self._refusal))
            self._busy = True
        try:
            yield check_cancelled
        except RefusedError as error:
            self._refusal = RefusedError(str(error))  # it is final: a job gets no second try at a check
            raise
        finally:
            with self._changed:
                self._busy = False
                self._last_used = time.monotonic()
                self._changed.notify_all()
                if self._closed:
                    self._release()

    def precedes(self, analyst: str, job: Job) -> bool:
        return bool(job.series) and (analyst, replace(job, id="")) == (self.analyst, replace(self.job, id=""))

    def inherit(self, earlier: "SiteJob") -> None:
        """Take over the data that the job before this one staged, once that has stopped its work."""
        if self.job.study:  # which holds the data itself
            return
        if earlier._snapshot and earlier._snapshot.is_lost:
            return
        with earlier._changed:
            earlier._round = 2**32
            earlier._changed.notify_all()
            if earlier._changed.wait_for(lambda: not earlier._busy, _HANDOVER_SECONDS) and self._snapshot is None:
                self._snapshot = earlier._snapshot
                earlier._snapshot = None
                earlier._closed = True

    def stage(
        self, dataset: Dataset, staging: Staging, signer: Signer | None, key: bytes, check_cancelled: CancelCheck
    ) -> Opened:
        job = self.job
        # The version follows the order of the columns, and must be the same for all the jobs of one mandate.
        columns = sorted(job.model.uses) if job.mandate else list(job.model.uses)
        sealed = bool(job.series or job.model.deals_rows)

        def read(names: Sequence[str], *, sealed: bool) -> Snapshot:
            def take(contents: RowContents | None) -> Snapshot:
                return take_snapshot(dataset, names, staging, check_cancelled, sealed=sealed, contents=contents)

            return self._history.read(dataset, take, staging, check_cancelled) if names else take(None)

        if job.study and self.held_study:
            rows = self.held_study.rows(partial(read, job.study.columns, sealed=True))
            rows.prepare(job.study, check_cancelled)  # now, while the caller expects to wait
            self._study_rows = rows
            self._snapshot = Excerpt(rows.snapshot, columns, staging)
        self._snapshot = self._snapshot or read(columns, sealed=sealed)
        self._history.roster = self._snapshot.roster
        if signer:
            self._exchange = KeyExchange(job, self.analyst, signer, self.rules, self._history.offered())
        contents = {name: cells.content() for name, cells in self._snapshot.cells.items()}
        fingerprint = self._snapshot.fingerprint()
        seal = keyed(key, digest(job.series, self.analyst, fingerprint)) if job.series else b""
        of_all = self._study_rows.snapshot.fingerprint() if self._study_rows else fingerprint
        self._version = keyed(key, digest("version", of_all))[:6].hex() if sealed or job.study else ""
        self._key = key
        # The same model of the same data is dealt the same folds, so a repeat shows nothing new and passes as before.
        self._fold_key = keyed(key, digest("folds", self._position, job.model, fingerprint))
        offer = self._exchange.offer if self._exchange else None
        release_free_memory()  # which reading has left in pieces too small for the passes
        return Opened(contents, self.rules != NO_RULES, offer, seal, version=self._version)

    def notes(self) -> Notes:
        """Once the data is staged: what was guessed in reading it, for the uses that the model makes of it."""
        assert self._snapshot is not None
        cells = self._snapshot.cells
        notes = self._snapshot.notes
        model = self.job.model
        for name, use in model.uses.items():
            note_doubts(cells[name], use, notes)
        for name, named in model.named_levels.items():
            if absence := absence_note(cells[name], named, self.rules):
                notes.guess(absence, name)
        return notes

    @property
    def model(self) -> Analysis:
        """With its statistics in place, once they are pooled."""
        return self._agreed.model if self._agreed else self.job.model

    def review_partners(self, trust: Trust) -> None:
        """A new job shows whether the partner has been renewed, or is to be refused."""
        for participant, certificate in zip(self.job.participants, self._partners, strict=False):
            try:
                trust.check_standing(certificate, f"The certificate of site {participant.name}")
            except RefusedError as error:
                raise JobLostError(str(error)) from None

    def first_text_rows(self) -> dict[str, int]:
        cells = self._snapshot.cells if self._snapshot else {}
        return {name: each.text_cells[0][0] for name, each in cells.items() if each.text_cells}

    def agree(self, types: Mapping[str, ColumnType], offers: Sequence[Offer], engine: Engine, read: Read) -> None:
        if self._snapshot is None or self._agreed is not None:
            raise MessageError("Types are agreed once, after staging.")
        name = self.job.participants[self._position].name
        spool = self._snapshot.spool
        frame = Frame(self._snapshot, self.job.model, types, name, self._fold_key)
        partners = None
        if self._exchange:
            masks = self._exchange.complete(offers, self._position, types)
            self._partners = [x509.load_pem_x509_certificate(offer.certificate) for offer in offers]
            partners = Partners.of(self.job, offers, masks)
            self._exchange = None
            self._history.check_partners(partners.offered)

        def job_rows(frame: Frame) -> JobRows:
            return JobRows(frame, engine, spool, self.job.chunk_rows)

        terms = Terms(self.rules, self._history, self._key, read, self._study_rows)
        self._agreed = Participation(self.job, frame, job_rows, terms, partners, last=self._successor is None)

    def _after(self, note: bytes) -> Participation:
        if self._agreed is None:
            raise MessageError("The types have not been agreed.")
        self._agreed.accept(note)
        return self._agreed

    def levels(self, note: bytes, check_cancelled: CancelCheck) -> LevelReport:
        return self._after(note).levels(check_cancelled)

    def settle(self, note: bytes, check_cancelled: CancelCheck) -> Settlement:
        return self._after(note).settle(check_cancelled)

    def run(self, round: Round, check_cancelled: CancelCheck) -> Reply:
        participation = self._after(round.note)
        part = participation.part_for(round.request)
        began = time.monotonic()
        own = part.own(round, check_cancelled)
        if time.monotonic() - began > _LONG_PASS_SECONDS:
            release_free_memory()
        folded = part.fold(round, own, lambda: self._await_deliveries(round.number, check_cancelled))
        participation.has_added(round.request)
        if isinstance(folded, Reply):
            return folded
        assert self._successor is not None
        with naming_the_hop():
            self._successor.deliver(self.job.id, round.number, folded, check_cancelled)
        return Reply()

    def receive(self, sender: str, number: int, running_total: RunningTotal) -> None:
        if sender not in self._deliveries:
            raise RefusedError(f"Site {sender} is not this site's predecessor in the job's ring.")
        with self._changed:
            latest, _ = self._deliveries[sender]
            if number > latest and number >= self._round:  # a duplicate or a late one is dropped
                self._deliveries[sender] = number, running_total
                self._changed.notify_all()

    def _await_deliveries(self, number: int, check_cancelled: CancelCheck) -> list[RunningTotal]:
        with self._changed:
            while True:
                arrived = [total for own, total in self._deliveries.values() if own == number and total is not None]
                if len(arrived) == self.senders:
                    self._drop_deliveries()
                    return arrived
                check_cancelled()
                self._changed.wait(0.2)

    def _drop_deliveries(self) -> None:
        self._deliveries = {sender: (number, None) for sender, (number, _) in self._deliveries.items()}

    def outcome(self, failure: str) -> Outcome:
        agreed = self._agreed
        released = tuple(agreed.released) if agreed else ()
        return Outcome(released, agreed.rows if agreed else None, self._version, self._history.shown, failure)

    def close(self) -> None:
        """Stop now. A call in progress frees the data itself, at its next check."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            if not self._busy:
                self._release()

    def _release(self) -> None:
        if self._agreed:
            self._agreed.close()
        if self._snapshot:
            self._snapshot.close()
        if self.held_study:
            self.held_study.let_go()
        if self._successor:
            self._successor.disconnect()
        self._snapshot = self._exchange = self._agreed = self.held_study = self._study_rows = None
        self._drop_deliveries()
        release_free_memory()
