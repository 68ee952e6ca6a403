"""Drives one job round a ring of sites. All sites are asked at once; only the last one answers a round."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Self, TypeVar

from fedglm_common.errors import FedGLMError, MessageError
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.model.model import Model
from fedglm_common.ring.job import Job, Levels, Participant, Site
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import Summary

T = TypeVar("T")
Member = tuple[Participant, Site]


class Ring:
    """Leaving the `with` block, for any reason, ends the job at every site."""

    kind = "qr"

    def __init__(self, members: Sequence[Member]) -> None:
        self.names = tuple(participant.name for participant, _ in members)
        self.rounds = 0
        self._members = members
        self._job_id = ""
        # Twice the sites, so that a job can be closed while every site is still in a call.
        self._pool = ThreadPoolExecutor(2 * len(members), thread_name_prefix="fedglm")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._job_id:
            wait([self._pool.submit(self._close, site) for _, site in self._members])
        self._pool.shutdown(wait=False)

    def _close(self, site: Site) -> None:
        with suppress(FedGLMError):  # a site that cannot be told lets the job expire
            site.close(self._job_id)

    def _each(self, call: Callable[[Participant, Site], T]) -> dict[str, T]:
        futures = [self._pool.submit(call, *member) for member in self._members]
        done, _ = wait(futures, return_when=FIRST_EXCEPTION)
        for future in futures:
            if future in done and (error := future.exception()):
                raise error
        return {name: future.result() for name, future in zip(self.names, futures, strict=True)}

    def columns(self) -> dict[str, tuple[str, ...]]:
        return self._each(lambda participant, site: site.describe(participant.dataset))

    def open(self, model: Model, chunk_rows: int) -> dict[str, Mapping[str, Content]]:
        self._job_id = secrets.token_hex(16)
        job = Job(self._job_id, model, tuple(participant for participant, _ in self._members), chunk_rows)
        return self._each(lambda _, site: site.open(job))

    def agree(self, types: Mapping[str, ColumnType]) -> dict[str, Levels]:
        return self._each(lambda _, site: site.agree(self._job_id, types))

    def ask(self, request: Request) -> Summary:
        """One round: the summary of all sites' rows."""
        self.rounds += 1
        number = self.rounds
        total = self._each(lambda _, site: site.run(self._job_id, number, request))[self.names[-1]]
        if total is None or total.layout != request.layout:
            raise MessageError(f"Site {self.names[-1]} sent a total that does not fit round {number}.")
        return total
