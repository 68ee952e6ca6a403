"""The processes in which jobs run. One that takes too much memory or time is killed, and no other notices."""

import multiprocessing
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

from fedglm._hub.config import HubLimits
from fedglm._hub.jobs import worker
from fedglm._hub.jobs.worker import Assignment, Ending
from fedglm._sealed.messages import Failure, State, Step
from fedglm_common.errors import DataError, UnreachableError
from fedglm_common.system import resident_bytes

_POLL_SECONDS = 0.2
#: For a process to end its jobs at the sites.
_PARTING_SECONDS = 5.0
#: These are loaded once, so that a job starts in milliseconds.
_PRELOADED = ["fedglm._cli", worker.__name__, "fedglm._models.glm", "grpc._channel", "encodings.idna"]


def _too_large(what: str, setting: str) -> Ending:
    error = DataError(
        f"The job is too large for the hub: it needs more than {what}. Use fewer terms or levels, or ask the operator "
        f"to raise `limits.{setting}`."
    )
    return Ending(State.FAILED, failure=Failure.of(error))


class Processes:
    def __init__(self, limits: HubLimits) -> None:
        self._limits = limits
        os.environ["PYTHONSAFEPATH"] = "1"  # or they would import from the present folder
        can_fork = "forkserver" in multiprocessing.get_all_start_methods()
        method = "forkserver" if can_fork else "spawn"
        self._context: Any = cast(Any, multiprocessing.get_context(method))
        self._context.set_forkserver_preload(_PRELOADED)
        first = self._context.Process(target=int)
        first.start()
        first.join()

    def run(
        self,
        assignment: Assignment,
        show: Callable[[Step], None],
        keep: Callable[[Ending], bool],
        stop: threading.Event,
    ) -> None:
        """`keep` stores the ending, and says whether the job is over. It is not called if the job is stopped."""
        pipe, far_end = self._context.Pipe()
        process = self._context.Process(target=worker.work, args=(assignment, far_end))
        with pipe:
            with far_end:
                process.start()
            try:
                if ending := self._follow(process, pipe, show, stop):
                    is_over = keep(ending)
                    with suppress(OSError):
                        pipe.send(is_over)
                else:
                    process.terminate()
                process.join(_PARTING_SECONDS)
            finally:
                process.kill()
                process.join()
                process.close()

    def _follow(self, process: Any, pipe: Any, show: Callable[[Step], None], stop: threading.Event) -> Ending | None:
        limits = self._limits
        deadline = time.monotonic() + limits.job_hours * 3600
        while not stop.is_set():
            if resident_bytes(process.pid) > limits.job_memory_mb * 2**20:
                process.kill()
                return _too_large(f"{limits.job_memory_mb:g} MB of memory", "job_memory_mb")
            if time.monotonic() > deadline:
                process.terminate()
                return _too_large(f"{limits.job_hours:g} hours", "job_hours")
            if not pipe.poll(_POLL_SECONDS):
                continue
            try:
                message = pipe.recv()
            except (EOFError, OSError):
                return Ending(
                    State.QUEUED, failure=Failure.of(UnreachableError("The job's process at the hub was killed."))
                )
            if isinstance(message, Ending):
                return message
            show(message)
        return None
