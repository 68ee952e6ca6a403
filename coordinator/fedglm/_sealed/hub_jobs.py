"""An analyst's jobs at the hub."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from math import inf
from pathlib import Path

from fedglm._job.progress import Progress
from fedglm._sealed.answers import Answer, decode_answer
from fedglm._sealed.messages import JobName, State, Status, Statuses, Submission, Watch
from fedglm._sites.remote import Reach, patiently, reaching
from fedglm_common.errors import FedGLMError, OptionError, RefusedError, Terminated, UnreachableError
from fedglm_common.hub.messages import M, Message, parsed

#: Of a job's id, as it is shown.
SHORT_ID = 8


class HubJobs:
    def __init__(self, reach: Reach, patience: float, show: Progress) -> None:
        if reach.hub is None:
            raise OptionError(f"{reach.path} names no hub, so it has no jobs. Check `--federation`.")
        self.reach = reach
        self._hub = reach.hub
        self._patience = patience
        self._show = show

    def report(self, text: str) -> None:
        self._show(text, 0, None)

    def _exchange(self, verb: str, message: Message) -> bytes:
        """Every call may be repeated."""
        return patiently(lambda: self._hub.exchange(verb, message), self._patience, self.report)

    def _ask(self, verb: str, message: Message, answer: type[M]) -> M:
        return parsed(answer, self._exchange(verb, message))

    def submit(self, submission: Submission) -> Status:
        return self._ask("submit", submission, Status)

    def all(self) -> list[Status]:
        return self._ask("list", Message(), Statuses).jobs

    def status(self, job_id: str) -> Status:
        return self._ask("watch", Watch(id=job_id, cursor=-1), Status)

    def cancel(self, job_id: str) -> Status:
        return self._ask("cancel", JobName(id=job_id), Status)

    def delete(self, job_id: str) -> Status:
        return self._ask("delete", JobName(id=job_id), Status)

    def fetch(self, job_id: str) -> Answer:
        status = self.status(job_id)
        return self._answer(status.model_copy(update={"has_answer": status.state is State.DONE}))

    def _answer(self, status: Status) -> Answer:
        """Or the error that stands in its place."""
        short = status.id[:SHORT_ID]
        if status.has_answer:
            return decode_answer(self._exchange("fetch", JobName(id=status.id)))
        if status.failure and status.state.is_over:
            raise status.failure.error()
        if status.state.is_over:
            raise OptionError(f"Job {short} was cancelled, and has no result. Run its command again.")
        detail = f" ({status.detail})" if status.detail else ""
        raise UnreachableError(f"Job {short} is still {status.state}{detail}. `fedglm jobs wait {short}` waits for it.")

    def wait(self, status: Status, timeout: float = inf, patience: float = inf) -> Answer:
        """`timeout` bounds a wait for a custodian, and `patience` one for a site or the hub."""
        short = status.id[:SHORT_ID]
        stays = f" The job stays with the hub, and goes on when it can: see `fedglm jobs wait {short}`."
        since = time.monotonic()
        told = ""
        while not status.state.is_over:
            if status.state is not State.RUNNING and status.detail not in ("", told):
                told = status.detail
                self.report(told)
            if status.state is not State.WAITING or status.failure is None:
                since = time.monotonic()
            else:
                error = status.failure.error(stays)
                if time.monotonic() - since >= (timeout if isinstance(error, RefusedError) else patience):
                    if not status.has_answer:
                        raise error
                    self.report(f"warning: this result lacks what is still {status.detail}.{stays}")
                    break
            watch = partial(self._hub.ask, "watch", Watch(id=status.id, cursor=status.cursor), Status)
            try:
                status = patiently(watch, patience, self.report)
            except UnreachableError as error:
                raise UnreachableError(f"{error}{stays}") from None
            for step in status.steps:
                self._show(*step)
        return self._answer(status)

    def attend(self, status: Status, timeout: float, *, is_new: bool) -> Answer:
        """As if the command were running here: Ctrl-C ends the job, if this command began it."""
        try:
            return self.wait(status, timeout, self._patience)
        except KeyboardInterrupt as stop:
            outcome = f"the job goes on: see `fedglm jobs wait {status.id[:SHORT_ID]}`"
            if is_new and not isinstance(stop, Terminated):
                with suppress(FedGLMError):
                    self._hub.exchange("cancel", JobName(id=status.id))
                    outcome = "the job is cancelled; with `--detach` a job goes on without you"
            self.report(f"warning: stopped, and {outcome}")
            raise


@contextmanager
def hub_jobs(path: Path, patience: float, show: Progress) -> Iterator[HubJobs]:
    with reaching(path, patience, lambda text: show(text, 0, None)) as reach:
        yield HubJobs(reach, patience, show)
