"""The sites of a ring, called all at once, and waited for when one of them is away."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, TypeVar

from fedglm._sites.settling import Custodians
from fedglm_common import limits
from fedglm_common.addresses import VIA_RELAY
from fedglm_common.errors import FedGLMError, JobLostError, RefusedError, TransientError, UnreachableError
from fedglm_common.ring.job import Participant, Site
from fedglm_common.ring.tree import usual_fan_in

T = TypeVar("T")
_QUICK_SECONDS = 0.03
Member = tuple[Participant, Site]
#: A step that fails this often, though every site answers in between, is not going to work.
_MOST_FAILURES = 8
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 2.0


def fan_in_of(participants: Sequence[Participant], *, all_reach_each_other: bool) -> int:
    """For a masked job. Sites behind one relay reach each other. A site with a port may admit only its predecessor."""
    is_relayed = all(each.address == VIA_RELAY for each in participants)
    return usual_fan_in(len(participants)) if is_relayed or all_reach_each_other else 1


class SiteGroup:
    def __init__(
        self,
        members: Sequence[Member],
        patience: float = limits.PATIENCE_SECONDS,
        report: Callable[[str], None] = lambda text: None,
        custodians: Custodians | None = None,
        *,
        all_reach_each_other: bool = False,
        in_this_process: bool = False,
    ) -> None:
        self.participants = tuple(participant for participant, _ in members)
        self.names = tuple(participant.name for participant in self.participants)
        self.report = report
        self.custodians = custodians or Custodians()
        #: Of the latest job's tree.
        self.fan_in = 1
        self._all_reach_each_other = all_reach_each_other
        self._in_this_process = in_this_process
        #: Of the slowest recent round.
        self._round_seconds = _QUICK_SECONDS
        self._members = members
        self._patience = patience
        self._called = time.monotonic()
        self._calls: Sequence[Future[Any]] = []
        # Threads are made only as needed. Calls that a failure left waiting must not hold up the next attempt.
        self._pool = ThreadPoolExecutor(64 * len(members), thread_name_prefix="fedglm")

    def of(self, names: Sequence[str]) -> "SiteGroup":
        members = [self._members[self.names.index(name)] for name in names]
        return SiteGroup(
            members,
            self._patience,
            self.report,
            self.custodians,
            all_reach_each_other=self._all_reach_each_other,
            in_this_process=self._in_this_process,
        )

    def widest_fan_in(self) -> int:
        return fan_in_of(self.participants, all_reach_each_other=self._all_reach_each_other)

    def each(self, call: Callable[[Participant, Site], T]) -> dict[str, T]:
        """By site. The first failure is raised at once."""
        self._called = time.monotonic()
        self._calls = futures = [self._pool.submit(call, *member) for member in self._members]
        done, _ = wait(futures, return_when=FIRST_EXCEPTION)
        for future in futures:
            if future in done and (error := future.exception()):
                raise error
        return {name: future.result() for name, future in zip(self.names, futures, strict=True)}

    def round(self, run: Callable[[Site], T]) -> T:
        """The last site's reply. In one process, threads would only fight over quick rounds, so those go in turn."""
        began = time.monotonic()
        if self._in_this_process and self._round_seconds < _QUICK_SECONDS:
            replies = [run(site) for _, site in self._members]
        else:
            replies = list(self.each(lambda _, site: run(site)).values())
        self._round_seconds = max(time.monotonic() - began, self._round_seconds / 2)
        return replies[-1]

    def each_to_the_end(self, call: Callable[[Participant, Site], None]) -> None:
        """A refusal waits for the others, so that every custodian who must decide is asked at the same time."""

        def refusal_of(participant: Participant, site: Site) -> RefusedError | None:
            try:
                call(participant, site)
            except RefusedError as error:
                return error
            return None

        refusals = [error for error in self.each(refusal_of).values() if error]
        if len(refusals) > 1:
            raise RefusedError("\n".join(map(str, refusals)))
        if refusals:
            raise refusals[0]

    def close_jobs(self, job_ids: Sequence[str], failure: str = "") -> None:
        def close(job_id: str, site: Site, call: Future[Any]) -> None:
            running = not call.done()
            with suppress(FedGLMError):  # a site that cannot be told lets the job expire
                try:
                    site.close(job_id, failure)
                except JobLostError:  # perhaps this overtook the call that opens the job
                    if running:
                        wait([call], timeout=1)
                        site.close(job_id, failure)

        latest = list(zip(self._members, self._calls, strict=False))
        wait([self._pool.submit(close, job_id, site, call) for job_id in job_ids for (_, site), call in latest])

    def shut_down(self) -> None:
        self._pool.shutdown(wait=False)

    def retrying(self, step: Callable[[], T]) -> T:
        """Repeat the step after each passing fault, once every site and every hop answers again."""
        for failures in range(_MOST_FAILURES):
            try:
                return step()
            except TransientError as error:
                fault = error
                self._await_all(fault, min(_FIRST_PAUSE * 2**failures, _LONGEST_PAUSE))
        raise UnreachableError(f"{fault} That happened {_MOST_FAILURES} times in a row, so the job was ended.")

    def _await_all(self, fault: TransientError, pause: float) -> None:
        # A site may have been silent for a while before that was noticed.
        deadline = max(self._called, time.monotonic() - limits.SILENCE_SECONDS) + self._patience
        while time.monotonic() + pause < deadline:
            self.report(f"waiting to try again: {fault}")
            time.sleep(pause)
            try:
                self.each(lambda _, site: site.probe(self.participants, self.fan_in))
                return
            except TransientError as error:
                fault = error
                pause = min(2 * pause, _LONGEST_PAUSE)
        waited = f" It was given {self._patience:g} s to come back (`--patience`)." if self._patience else ""
        raise UnreachableError(f"{fault}{waited}")
