"""A site's jobs, and who may touch them. It knows no transport: the daemon and in-process sites share it."""

import logging
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from fedglm_common.errors import DataError, MessageError, RefusedError, UnreachableError, listed
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.ring.job import Job, Levels, Participant
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import Summary
from fedglm_site.job import SiteJob, Successor
from fedglm_site.snapshot import Staging
from fedglm_site.sources.base import Source

log = logging.getLogger("fedglm_site")


@dataclass(frozen=True)
class Call:
    caller: Identity
    #: False once the caller has gone, or its deadline has passed.
    wanted: Callable[[], bool] = lambda: True

    def as_role(self, role: Role) -> str:
        if self.caller.role is not role:
            raise RefusedError(
                f"This call needs a certificate with the role {role.value}, and that of "
                f"{self.caller.name} has the role {self.caller.role.value}."
            )
        return self.caller.name


@dataclass(frozen=True)
class Capacity:
    jobs: int = 16
    idle_seconds: float = 1800
    staging: Staging = field(default_factory=Staging)


class Agent:
    def __init__(
        self,
        name: str,
        datasets: Mapping[str, Source],
        connect: Callable[[Participant], Successor],
        capacity: Capacity,
    ) -> None:
        self.name = name
        self._datasets, self._connect, self._capacity = datasets, connect, capacity
        self._jobs: dict[str, SiteJob] = {}
        self._lock = threading.Lock()

    def describe(self, call: Call, dataset: str) -> tuple[str, ...]:
        call.as_role(Role.ANALYST)
        return tuple(self._source(dataset).columns())

    def open(self, call: Call, job: Job) -> dict[str, Content]:
        analyst = call.as_role(Role.ANALYST)
        names = [participant.name for participant in job.participants]
        if self.name not in names or len(set(names)) < len(names):
            raise MessageError("A job must list this site, and no site twice.")
        position = names.index(self.name)
        dataset, later = job.participants[position].dataset, job.participants[position + 1 :]
        source = self._source(dataset)
        with self._lock:
            if job.id in self._jobs:
                raise MessageError("A job with this id is already open.")
            if len(self._jobs) >= self._capacity.jobs:
                raise UnreachableError(f"The site is busy with {len(self._jobs)} jobs. Try again later.")
            state = SiteJob(job, analyst, position, self._connect(later[0]) if later else None)
            self._jobs[job.id] = state
        log.info("job %s opened by %s on data set %r", job.id, analyst, dataset)
        try:
            with state.serving(call.wanted) as pulse:
                contents = state.stage(source, self._capacity.staging, pulse)
                for column, row in state.first_text_rows().items():
                    if contents[column] is Content.MIXED:
                        log.info("job %s: column %r has text among numbers in data row %d", job.id, column, row)
                return contents
        except BaseException:
            self._end(job.id, "failed")
            raise

    def agree(self, call: Call, job_id: str, types: Mapping[str, ColumnType]) -> Levels:
        state = self.owned(call, job_id)
        with state.serving(call.wanted) as pulse:
            return state.agree(types, pulse)

    def run(self, call: Call, job_id: str, number: int, request: Request) -> Summary | None:
        state = self.owned(call, job_id)
        with state.serving(call.wanted) as pulse:
            return state.run(number, request, pulse)

    def deliver(self, call: Call, job_id: str, number: int, summary: Summary) -> None:
        sender = call.as_role(Role.SITE)
        self._job(job_id).receive(sender, number, summary)

    def close(self, call: Call, job_id: str) -> None:
        self.owned(call, job_id)
        self._end(job_id, "closed")

    def expire(self) -> None:
        """End the jobs that their analysts have abandoned."""
        for job_id, state in list(self._jobs.items()):
            if state.idle_seconds() > self._capacity.idle_seconds:
                self._end(job_id, "expired")

    def stop(self) -> None:
        for job_id in list(self._jobs):
            self._end(job_id, "stopped")

    def owned(self, call: Call, job_id: str) -> SiteJob:
        analyst = call.as_role(Role.ANALYST)
        state = self._job(job_id)
        if state.analyst != analyst:
            raise RefusedError("The job belongs to another analyst.")
        return state

    def _job(self, job_id: str) -> SiteJob:
        if state := self._jobs.get(job_id):
            return state
        raise UnreachableError("The job is unknown here: it expired, or the agent restarted. Run it again.")

    def _source(self, dataset: str) -> Source:
        if dataset not in self._datasets:
            raise DataError(f"There is no data set `{dataset}`. This site has {listed(self._datasets)}.")
        return self._datasets[dataset]

    def _end(self, job_id: str, how: str) -> None:
        with self._lock:
            state = self._jobs.pop(job_id, None)
        if state:
            state.close()
            log.info("job %s %s", job_id, how)
