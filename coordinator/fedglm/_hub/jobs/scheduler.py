"""Which jobs run. A job holds a place only while it can work: not while a site is away, or a custodian thinks.

The next place goes to the analyst who has fewest, and among those to the one who was served longest ago. A job is
never stored as running, so after a crash each one is simply begun again, from its checkpoint.
"""

import logging
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fedglm._hub.folder import HubFolder
from fedglm._hub.jobs.processes import Processes
from fedglm._hub.jobs.status import at_rest, while_running
from fedglm._hub.jobs.worker import Assignment, Ending
from fedglm._hub.queue import Job, Queue
from fedglm._hub.rings import in_order
from fedglm._sealed.messages import Failure, State, Status, Step
from fedglm_common import limits
from fedglm_common.addresses import VIA_RELAY
from fedglm_common.digest import digest
from fedglm_common.errors import FedGLMError, RefusedError, UnreachableError, listed
from fedglm_common.files import writing
from fedglm_common.hub.messages import SiteReport
from fedglm_common.process.findings import Level, folder_findings
from fedglm_common.process.logs import about
from fedglm_common.ring.job import Participant

log = logging.getLogger("fedglm.hub")
_TICK_SECONDS = 0.5
_TIDYING_SECONDS = 60
_MOST_FAULTS = 8
_FIRST_PAUSE = 5.0
_STEPS_KEPT = 200


@dataclass
class _Running:
    holder: str
    stop: threading.Event = field(default_factory=threading.Event)
    #: Each with its number.
    steps: deque[tuple[int, Step]] = field(default_factory=lambda: deque(maxlen=_STEPS_KEPT))

    def show(self, step: Step) -> None:
        self.steps.append((time.time_ns(), step))


def _decisions(job: Job, reports: Mapping[str, SiteReport]) -> str:
    told = [reports.get(site, SiteReport()).decisions for site, _ in job.sites]
    return digest([(each.get(""), each.get(job.analyst)) for each in told]).hex()


class Scheduler:
    def __init__(
        self, hub: HubFolder, queue: Queue, connected: Callable[[], set[str]], changed: Callable[[str], None]
    ) -> None:
        """`changed` is told the id of a job whose attempt has ended."""
        self._hub = hub
        self._queue = queue
        self._connected = connected
        self._changed = changed
        self._processes = Processes(hub.config.limits)
        self._work = hub.path / "work"
        self._running: dict[str, _Running] = {}
        self._threads: list[threading.Thread] = []
        #: By holder, when a job of theirs last began.
        self._served: dict[str, float] = {}
        self._woken = threading.Event()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """The jobs that were running go on at the next start."""
        self._stopped.set()
        self.wake()
        self._thread.join()
        for running in list(self._running.values()):
            running.stop.set()
        for thread in self._threads:
            thread.join()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def wake(self) -> None:
        self._woken.set()

    def _serve(self) -> None:
        tidied = -float("inf")
        while not self._stopped.is_set():
            self._woken.clear()
            try:
                if time.monotonic() > tidied + _TIDYING_SECONDS:
                    tidied = time.monotonic()
                    self._tidy()
                if jobs := self._queue.unfinished():
                    reports = self._hub.register.sites()
                    self._begin_some(self._without_the_hopeless(jobs, reports), reports)
            except FedGLMError as error:
                log.error("%s", error.with_private())
                self._stopped.wait(5)
            self._woken.wait(_TICK_SECONDS)

    def _tidy(self) -> None:
        self._queue.delete_old()
        self._hub.issuer.publish()
        for job_id in self._queue.ended([path.name for path in self._work.glob("*")]):
            shutil.rmtree(self._work / job_id, ignore_errors=True)

    def _without_the_hopeless(self, jobs: list[Job], sites: Mapping[str, SiteReport]) -> list[Job]:
        revoked = self._hub.register.revoked_holders()
        hopeful = []
        for job in jobs:
            if job.holder in revoked:
                self.end(job, State.CANCELLED)
            elif gone := [site for site, _ in job.sites if site not in sites]:
                cause = f"Site {listed(gone)} was revoked. Submit the job again, once the others have changed partners."
                self.end(job, State.FAILED, Failure.of(RefusedError(cause)))
            elif job.until < time.time():
                cause = (
                    f"The job was given up after {limits.MANDATE_DAYS} days. Submit it again. {self.status(job).detail}"
                )
                self.end(job, State.FAILED, Failure.of(UnreachableError(cause.strip())))
            else:
                hopeful.append(job)
        return hopeful

    def _absent(self, job: Job) -> list[str]:
        connected = self._connected()
        return [site for site, _ in job.sites if site not in connected]

    def _held(self, job: Job) -> int:
        """The places that its analyst has."""
        return sum(each.holder == job.holder for each in list(self._running.values()))

    def _has_place(self, job: Job) -> bool:
        places = self._hub.config.limits.running_jobs
        return len(self._running) < places and self._held(job) < max(places // 2, 1)

    def _begin_some(self, jobs: list[Job], reports: Mapping[str, SiteReport]) -> None:
        def is_ready(job: Job) -> bool:
            if job.id in self._running or self._absent(job):
                return False
            if job.state is State.WAITING:
                return job.decisions != _decisions(job, reports)
            return job.not_before < time.time()

        ready = list(filter(is_ready, jobs))
        while ready := list(filter(self._has_place, ready)):
            job = min(ready, key=lambda job: (self._held(job), self._served.get(job.holder, 0)))
            ready.remove(job)
            self._served[job.holder] = time.monotonic()
            self._running[job.id] = _Running(job.holder)
            thread = threading.Thread(target=self._attempt, args=(job.id, job.holder, reports), daemon=True)
            self._threads = [*(each for each in self._threads if each.is_alive()), thread]
            thread.start()

    def _attempt(self, job_id: str, holder: str, reports: Mapping[str, SiteReport]) -> None:
        running = self._running[job_id]
        try:
            job = self._queue.find(holder, job_id)  # as it is now
            if contents := self._queue.task(job_id):
                job = job.changed(decisions=_decisions(job, reports))
                assignment = self._assignment(job, *contents, reports)
                log.info("job begun", extra=about(job=job_id, analyst=job.analyst))
                self._processes.run(assignment, running.show, lambda ending: self._keep(job, ending), running.stop)
        except (FedGLMError, OSError) as error:
            log.error("a job could not be run: %s", error, extra=about(job=job_id))
            self._stopped.wait(5)
        finally:
            if running.stop.is_set() and not self._stopped.is_set():
                shutil.rmtree(self._work / job_id, ignore_errors=True)
            del self._running[job_id]
            self._changed(job_id)
            self.wake()

    def _assignment(self, job: Job, signed: bytes, task: str, reports: Mapping[str, SiteReport]) -> Assignment:
        config = self._hub.config
        datasets = dict(job.sites)
        ring = tuple(
            Participant(site, datasets[site], VIA_RELAY) for site in in_order(datasets, reports, config.last_site)
        )
        for finding in folder_findings("state", self._hub.path):
            if finding.level is Level.FAULT:  # the job would cost its analyst's budget, and its result be lost
                raise UnreachableError(finding.message)
        work = self._work / job.id
        with writing(work):
            work.mkdir(mode=0o700, parents=True, exist_ok=True)
        with self._hub.store.transaction() as db:
            edition = self._hub.register.edition(db)
        where = self._hub.path.resolve(), config.local_address, work.resolve()
        return Assignment(job.id, signed, task, ring, edition, job.findings, *where)

    def _keep(self, job: Job, ending: Ending) -> bool:
        if ending.state is State.WAITING and ending.failure is None:
            return self._store(job, self._queue.answer(job) if job.has_answer else None).state.is_over
        findings = dict(ending.findings)
        job = job.changed(
            state=ending.state, failure=ending.failure, detail=ending.detail, findings=findings, not_before=0
        )
        if ending.state is State.QUEUED and not self._absent(job):
            job = job.changed(faults=job.faults + 1, not_before=time.time() + _FIRST_PAUSE * 2**job.faults)
            job = job.changed(state=State.FAILED) if job.faults >= _MOST_FAULTS else job
        elif ending.state is State.FAILED and ending.detail:
            log.error("%s", ending.detail, extra=about(job=job.id))
        return self._store(job, ending.answer).state.is_over

    def _store(self, job: Job, answer: bytes | None = None) -> Job:
        job = self._queue.update(job, answer)
        if job.state.is_over:
            shutil.rmtree(self._work / job.id, ignore_errors=True)
        log.info("job %s", job.state.value, extra=about(job=job.id, analyst=job.analyst))
        self._changed(job.id)
        return job

    def end(self, job: Job, state: State, failure: Failure | None = None) -> Job:
        """Unless it is over already."""
        job = self._store(job.changed(state=state, failure=failure))
        if job.state is state and (running := self._running.get(job.id)):
            running.stop.set()
        return job

    def status(self, job: Job, cursor: int = -1) -> Status:
        running = self._running.get(job.id)
        if running:
            return while_running(job, list(running.steps), cursor)
        return at_rest(job, self._absent(job), cursor, is_full=not self._has_place(job))
