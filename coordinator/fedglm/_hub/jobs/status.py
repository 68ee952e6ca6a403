"""How a job stands, as its analyst is told. A cursor below zero asks for no steps."""

import time
from collections.abc import Sequence

from fedglm._hub.queue import Job
from fedglm._sealed.messages import Failure, State, Status, Step
from fedglm_common.errors import UnreachableError, listed


def _status(job: Job, cursor: int, steps: Sequence[Step] = ()) -> Status:
    return Status(**job.model_dump(include=set(Status.model_fields)), steps=list(steps), cursor=max(cursor, 0))


def while_running(job: Job, numbered: Sequence[tuple[int, Step]], cursor: int) -> Status:
    """It may have ended a moment ago, while its process is still at the sites."""
    if job.state.is_over:
        job = _ended(job)
    else:
        stage = numbered[-1][1][0] if numbered else ""
        job = job.changed(state=State.RUNNING, detail=stage.replace("\t", ": "), failure=None, has_answer=False)
    if cursor < 0 or not numbered:
        return _status(job, cursor)
    return _status(job, numbered[-1][0], [step for number, step in numbered if number > cursor])


def _ended(job: Job) -> Job:
    return job.changed(detail=job.failure.message if job.failure else "")


def at_rest(job: Job, absent: Sequence[str], cursor: int, *, is_full: bool) -> Status:
    """`absent` are those of its sites that are not connected. `is_full` says that its analyst has no free place."""
    if job.state.is_over:
        job = _ended(job)
    elif job.state is State.QUEUED:
        job = _queued(job, absent, is_full=is_full)
    return _status(job, cursor)


def _queued(job: Job, absent: Sequence[str], *, is_full: bool) -> Job:
    if absent:
        away = UnreachableError(f"The hub has no connection to site {listed(absent)}. Ask for the agent to be started.")
        return job.changed(state=State.WAITING, detail=f"waiting for site {listed(absent)}", failure=Failure.of(away))
    if job.failure and job.not_before > time.time():
        return job.changed(state=State.WAITING, detail=f"waiting to try again: {job.failure.message}")
    return job.changed(detail="waiting for its turn" if is_full else "", failure=None)
