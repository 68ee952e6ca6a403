"""Tasks on Dask's workers. Dask knows how each value was made, and makes again what is lost with a worker."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

from fedglm_common.errors import FedGLMError, JobLostError
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cluster.connection import Connection, cluster_error
from fedglm_site.data.workers import Held

_POLL_SECONDS = 0.5
#: To fetch a value that is ready. If that takes longer, its worker may be gone.
_FETCH_SECONDS = 60


@dataclass(frozen=True)
class _Failure:
    """A task's error travels as its value. Dask would log an exception with the task's arguments, which hold rows."""

    error: FedGLMError


def _run(task: Callable[..., object], *arguments: object) -> object:
    for argument in arguments:
        if isinstance(argument, _Failure):
            return argument
    try:
        return task(*arguments)
    except FedGLMError as error:
        return _Failure(error.with_traceback(None))
    except Exception as error:  # its message may quote data
        return _Failure(cluster_error("could not run a task", error))


class DaskWorkers:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._client = connection.client()
        self._has_failed = False

    @property
    def is_lost(self) -> bool:
        return self._has_failed or self._client.status != "running"

    def start(self, task: Callable[..., object], *arguments: Held) -> Held:
        self._require_scheduler()
        try:
            future: Held = self._client.submit(partial(_run, task), *arguments, key=f"fedglm-{uuid4().hex}")
        except CancelledError:
            raise self._scheduler_lost() from None
        return future

    def result(self, held: Held, check_cancelled: CancelCheck) -> Any:
        try:
            value = self._value(held, check_cancelled)
        except (CancelledError, self._connection.dask.CancelledError, OSError):
            raise self._scheduler_lost() from None
        if not isinstance(value, _Failure):
            return value
        # Whatever depends on a part that could not be made again would fail for good.
        self._has_failed |= isinstance(value.error, JobLostError)
        raise value.error

    def _value(self, future: Any, check_cancelled: CancelCheck) -> Any:
        while True:
            with suppress(TimeoutError):
                if (error := future.exception(timeout=_POLL_SECONDS)) is None:
                    return future.result(timeout=_FETCH_SECONDS)
                self._has_failed = True
                is_killed = isinstance(error, self._connection.dask.KilledWorker)
                raise cluster_error("keeps losing workers" if is_killed else "could not run a task", error)
            check_cancelled()
            self._require_scheduler()
            self._connection.await_workers(check_cancelled)

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._scheduler_lost()

    def _scheduler_lost(self) -> JobLostError:
        self._has_failed = True
        return JobLostError("The site has lost its Dask scheduler, and with it the rows that the workers had read.")
