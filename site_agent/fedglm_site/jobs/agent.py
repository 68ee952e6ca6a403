"""A site's jobs, and who may touch them. It knows no transport: the daemon and in-process sites share it."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from math import isqrt

from fedglm_common import limits
from fedglm_common.errors import (
    DataError,
    JobLostError,
    MessageError,
    RefusedError,
    TransientError,
    UnreachableError,
    listed,
    refusal,
)
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.signer import Signer
from fedglm_common.process.logs import about
from fedglm_common.ring.after_fit import Slopes
from fedglm_common.ring.job import (
    ColumnProfile,
    Description,
    Job,
    LevelReport,
    Offer,
    Opened,
    Participant,
    Reply,
    Round,
    RunningTotal,
    Settlement,
    Waiting,
)
from fedglm_common.ring.mandate import Extra, Mandate
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.study import Review, Study
from fedglm_common.ring.tree import Tree
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.partitions import Engine
from fedglm_site.custody import as_signed
from fedglm_site.custody.base import Custodian
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.snapshot import Snapshot, take_snapshot
from fedglm_site.disclosure.column_names import served_columns
from fedglm_site.disclosure.profile import for_analyst
from fedglm_site.jobs.capacity import Capacity
from fedglm_site.jobs.job import SiteJob, Successor, naming_the_hop
from fedglm_site.jobs.studies import StudyShelf
from fedglm_site.models import unit_of

log = logging.getLogger("fedglm.site")
#: A job that has been idle for this many seconds is not worth keeping a stopping agent alive.
_IDLE_SECONDS = 5


@dataclass(frozen=True)
class Call:
    caller: Identity
    #: False once the caller has gone, or its deadline has passed.
    wanted: Callable[[], bool] = lambda: True
    #: If the hub makes the call: what the caller has signed.
    mandate: Mandate | None = None

    @property
    def mandate_id(self) -> str:
        return self.mandate.id if self.mandate else ""

    def as_signed(self, job: Job) -> tuple[Job, frozenset[Extra]]:
        """The job, and what its rounds may ask. An analyst who calls in person may ask anything."""
        if self.mandate is None:
            return job, frozenset(Extra)
        return replace(job, mandate=self.mandate.id), as_signed.extras_of(job, self.mandate)

    def as_role(self, role: Role) -> str:
        if self.caller.role is not role:
            raise RefusedError(
                f"This call needs a certificate with the role {role.value}, and that of "
                f"{self.caller.name} has the role {self.caller.role.value}."
            )
        return self.caller.name


def _extent(request: Request) -> int:
    """The side of a square that holds all the triangles that a site keeps while it answers."""
    design = request.design
    if design is None:
        return 0
    of_design = unit_of(design.model).triangles(design) * design.width**2
    parts = [request.scoring] if isinstance(request, Slopes) else request.evaluations
    return isqrt(max(of_design, sum(len(part.basis) ** 2 for part in parts)))


class Agent:
    def __init__(
        self,
        name: str,
        datasets: Mapping[str, Dataset],
        connect: Callable[[Participant], Successor],
        signer: Callable[[Job], Signer | None],
        custodian: Custodian,
        capacity: Capacity,
        engine: Engine,
    ) -> None:
        self.name = name
        self.draining = False
        self._datasets = datasets
        self._connect = connect
        self._signer = signer
        self._custodian = custodian
        self._capacity = capacity
        self._engine = engine
        self._stopped = False
        self._jobs: dict[str, SiteJob] = {}
        self._studies = StudyShelf()
        self._lock = threading.Lock()

    def describe(self, call: Call, dataset: str) -> Description:
        grant = self._custodian.grant(call.as_role(Role.ANALYST), dataset)
        if self._custodian.is_analyst:
            return replace(grant, columns=tuple(self._source(dataset).columns()))
        columns, restricted = served_columns(self._source(dataset), grant.columns)
        return replace(grant, columns=tuple(columns), restricted=restricted)

    def profile(self, call: Call, dataset: str) -> dict[str, ColumnProfile]:
        if call.mandate:
            raise RefusedError("The hub may not look at the columns. Only their analyst may.")

        def check_cancelled() -> None:
            if self._stopped or not call.wanted():
                raise TransientError("The call was stopped.")

        columns = list(dict.fromkeys(self.describe(call, dataset).columns))
        rules = self._custodian.admit_profile(call.caller.name, dataset)
        return for_analyst(self._source(dataset), columns, rules, check_cancelled, owner=self._custodian.is_analyst)

    def _position(self, participants: Sequence[Participant]) -> int:
        names = [participant.name for participant in participants]
        if self.name not in names or len(set(names)) < len(names):
            raise MessageError("A job must list this site, and no site twice.")
        return names.index(self.name)

    def _check_awake(self) -> None:
        if self.draining:
            raise TransientError("The agent is stopping, and takes no new job.")

    def _hop(self, participants: Sequence[Participant], position: int, fan_in: int) -> Successor | None:
        receiver = Tree(len(participants), fan_in).receiver(position)
        return None if receiver is None else self._connect(participants[receiver])

    def probe(self, call: Call, participants: Sequence[Participant], fan_in: int) -> None:
        position = self._position(participants)
        self._custodian.check_ring(call.as_role(Role.ANALYST), participants)
        self._check_awake()
        if hop := self._hop(participants, position, fan_in):
            try:
                with naming_the_hop():
                    hop.greet()
            finally:
                hop.disconnect()

    def propose(self, call: Call, job: Job) -> Waiting:
        self._position(job.participants)
        job, _ = call.as_signed(job)
        return self._custodian.propose(call.as_role(Role.ANALYST), job)

    def review(self, call: Call, study: Study, *, ask: bool) -> Review:
        self._position([Participant(*site) for site in study.sites])
        if call.mandate and ask:
            as_signed.check_study(study, call.mandate)
        return self._custodian.review_study(call.as_role(Role.ANALYST), study, ask=ask, sealed=bool(call.mandate))

    def open(self, call: Call, job: Job) -> Opened:
        analyst = call.as_role(Role.ANALYST)
        position = self._position(job.participants)
        job, extras = call.as_signed(job)
        dataset = job.participants[position].dataset
        with self._lock:
            self._check_awake()
            if job.id in self._jobs:
                raise MessageError("A job with this id is already open.")
            earlier = [each for each in self._jobs.values() if each.precedes(analyst, job)]
            claim = self._capacity.claim(0, masked=job.masked)
            others = [each.claim for each in self._jobs.values() if each not in earlier]
            others += [self._capacity.staging.memory_bytes] * self._studies.others(analyst, job.study)
            self._capacity.check(claim, others)
            terms = self._custodian.admit(analyst, job)
            state = SiteJob(job, analyst, position, self._hop(job.participants, position, job.fan_in), *terms)
            state.claim = claim
            state.extras = extras
            state.held_study = self._studies.borrow(analyst, job.study, dataset) if job.study else None
            self._jobs[job.id] = state
        log.info("job opened", extra=about(job=job.id, series=job.series, analyst=analyst, dataset=dataset))
        try:
            with state.serving(call.wanted) as check_cancelled:
                for each in earlier:
                    state.inherit(each)
                    self._end(each.job.id, "replaced")
                self._check_served(call, dataset, job.study.columns if job.study else job.model.uses)
                key = self._custodian.seal_key()
                opened = state.stage(
                    self._source(dataset), self._capacity.staging, self._signer(job), key, check_cancelled
                )
                self._custodian.review_data(job, opened.version)
                for column, row in state.first_text_rows().items():
                    if opened.contents[column] is Content.MIXED:
                        log.info("column %r has text among numbers in data row %d", column, row)
                return replace(opened, warnings=self._warnings(state))
        except BaseException:
            self._end(job.id, "failed")
            raise

    def _check_served(self, call: Call, dataset: str, columns: Collection[str]) -> None:
        """Or an analyst could test guesses at the names that are withheld."""
        if not self._source(dataset).source.names_are_evident():
            served = self.describe(call, dataset)
            others = [name for name in columns if name not in served.columns]
            if served.restricted and others:
                raise refusal("allow", f"You may not use {listed(others)}. Leave that out, or ask the custodian.")

    def _warnings(self, state: SiteJob) -> tuple[str, ...]:
        notes = state.notes()
        owner = self._custodian.is_analyst
        if not owner:
            for note in notes:
                log.warning("%s", note.text)
        return notes.for_analyst(state.job.model.uses, owner=owner)

    @contextmanager
    def _serving(self, call: Call, job_id: str, number: int = 0) -> Iterator[tuple[SiteJob, CancelCheck]]:
        """`number` is that of a round."""
        state = self.owned(call, job_id)
        with state.serving(call.wanted, number) as check_cancelled:
            self._custodian.review(state.analyst, state.job, state.rules, min(number, 1))
            if signer := self._signer(state.job):
                state.review_partners(signer.trust)
            yield state, check_cancelled

    def agree(self, call: Call, job_id: str, types: Mapping[str, ColumnType], offers: Sequence[Offer]) -> None:
        with self._serving(call, job_id) as (state, _):
            state.agree(types, offers, self._engine, partial(self._read_granted, call.caller, state.dataset))

    def _read_granted(self, analyst: Identity, dataset: str, columns: Sequence[str]) -> Snapshot:
        if not set(columns) <= set(self.describe(Call(analyst), dataset).columns):
            raise refusal("allow", "You may not use those columns.")
        return take_snapshot(self._source(dataset), columns, self._capacity.staging, lambda: None)

    def settle(self, call: Call, job_id: str, note: bytes) -> Settlement:
        with self._serving(call, job_id) as (state, check_cancelled):
            return state.settle(note, check_cancelled)

    def levels(self, call: Call, job_id: str, note: bytes) -> LevelReport:
        with self._serving(call, job_id) as (state, check_cancelled):
            return state.levels(note, check_cancelled)

    def run(self, call: Call, job_id: str, round: Round) -> Reply:
        if round.number < 1:
            raise MessageError("Rounds are numbered from 1.")
        with self._serving(call, job_id, round.number) as (state, check_cancelled):
            as_signed.check_round(round.request, state.extras)
            state.evaluations += len(round.request.evaluations)
            self._custodian.review_round(round.request, state.evaluations)
            claim = self._capacity.claim(_extent(round.request), masked=state.job.masked, parcels=state.senders)
            if claim > state.claim:
                with self._lock:
                    self._capacity.check(claim, [each.claim for each in self._jobs.values() if each is not state])
                    state.claim = claim
            return state.run(round, check_cancelled)

    def deliver(self, call: Call, job_id: str, number: int, running_total: RunningTotal) -> None:
        sender = call.as_role(Role.SITE)
        self._job(job_id).receive(sender, number, running_total)

    def close(self, call: Call, job_id: str, failure: str = "") -> None:
        """A job, or a study."""
        with self._lock:
            if self._studies.drop((call.as_role(Role.ANALYST), job_id)):
                return
        self.owned(call, job_id)
        self._end(job_id, "closed", failure[: limits.FAILURE_CHARACTERS])

    def end_jobs_under(self, mandate_id: str) -> None:
        """Those that the hub has left open, since it was stopped or has given up."""
        for job_id, state in list(self._jobs.items()):
            if state.job.mandate == mandate_id:
                self._end(job_id, "abandoned")
        with self._lock:
            self._studies.drop_each(mandate_id)

    def open_jobs(self) -> int:
        return len(self._jobs)

    def expire(self) -> None:
        """End the jobs that their analysts have abandoned."""
        for job_id, state in list(self._jobs.items()):
            if state.idle_seconds() > self._capacity.idle_seconds:
                self._end(job_id, "expired")
        with self._lock:
            self._studies.expire(self._capacity.idle_seconds)

    def drain(self, seconds: float, hurry: threading.Event) -> None:
        """Take no new job, and wait a while for those that are being worked on."""
        self.draining = True
        deadline = time.monotonic() + seconds
        log.info("stopping, with %d jobs open", len(self._jobs))
        while time.monotonic() < deadline and any(
            job.idle_seconds() < _IDLE_SECONDS for job in list(self._jobs.values())
        ):
            if hurry.wait(0.1):
                return

    def stop(self) -> None:
        self.draining = self._stopped = True
        for job_id in list(self._jobs):
            self._end(job_id, "stopped")
        with self._lock:
            self._studies.clear()

    def owned(self, call: Call, job_id: str) -> SiteJob:
        analyst = call.as_role(Role.ANALYST)
        state = self._job(job_id)
        if state.analyst != analyst:
            raise RefusedError("The job belongs to another analyst.")
        if state.job.mandate != call.mandate_id:
            raise RefusedError("A sealed job is for the hub alone to run, and under its own mandate.")
        return state

    def _job(self, job_id: str) -> SiteJob:
        if state := self._jobs.get(job_id):
            return state
        raise JobLostError("The job is unknown here: it expired, or the agent restarted.")

    def _source(self, dataset: str) -> Dataset:
        if dataset not in self._datasets:
            raise DataError(f"There is no data set `{dataset}`. Ask the custodian for its name.")
        return self._datasets[dataset]

    def _end(self, job_id: str, how: str, failure: str = "") -> None:
        with self._lock:
            state = self._jobs.pop(job_id, None)
        if state:
            outcome = state.outcome(failure)
            state.close()
            with suppress(UnreachableError):  # the ledger is tidied again when the agent starts
                self._custodian.release(state.analyst, state.job, outcome)
            log.info("job %s", how, extra=about(job=job_id))
