"""The analyst's own files and tables as in-process sites. They run the same code as the daemon."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from fedglm._ring import Member
from fedglm._site_names import site_names
from fedglm_common.errors import FedGLMError
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.ring.job import Job, Levels, Participant
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import Summary
from fedglm_common.threads import one_blas_thread
from fedglm_site.agent import Agent, Call, Capacity
from fedglm_site.sources import open_source

_DATASET = "data"
_ANALYST = Call(Identity(Role.ANALYST, "local"))


class _Hop:
    def __init__(self, sender: str, receiver: Agent) -> None:
        self._call, self._receiver = Call(Identity(Role.SITE, sender)), receiver

    def deliver(self, job_id: str, number: int, summary: Summary) -> None:
        self._receiver.deliver(self._call, job_id, number, summary)

    def disconnect(self) -> None:
        """There is no connection to end."""


class _LocalSite:
    def __init__(self, name: str, data: object, agents: dict[str, Agent]) -> None:
        self._name = name
        with self._named():
            datasets = {_DATASET: open_source(data)}
        self._agent = agents[name] = Agent(name, datasets, lambda to: _Hop(name, agents[to.name]), Capacity())

    @contextmanager
    def _named(self) -> Iterator[None]:
        """The data is the analyst's own, so an error may show its private detail."""
        try:
            yield
        except FedGLMError as error:
            raise type(error)(f"Site {self._name}: {error.with_private()}") from None

    def describe(self, dataset: str) -> tuple[str, ...]:
        with self._named():
            return self._agent.describe(_ANALYST, dataset)

    def open(self, job: Job) -> Mapping[str, Content]:
        with self._named():
            return self._agent.open(_ANALYST, job)

    def agree(self, job_id: str, types: Mapping[str, ColumnType]) -> Levels:
        with self._named():
            return self._agent.agree(_ANALYST, job_id, types)

    def run(self, job_id: str, number: int, request: Request) -> Summary | None:
        with self._named():
            return self._agent.run(_ANALYST, job_id, number, request)

    def close(self, job_id: str) -> None:
        self._agent.close(_ANALYST, job_id)


@contextmanager
def local_sites(data: Sequence[object]) -> Iterator[list[Member]]:
    agents: dict[str, Agent] = {}
    names = site_names([item if isinstance(item, str | os.PathLike) else None for item in data])
    members: list[Member] = [
        (Participant(name, _DATASET), _LocalSite(name, item, agents)) for name, item in zip(names, data, strict=True)
    ]
    try:
        with one_blas_thread():
            yield members
    finally:
        for agent in agents.values():
            agent.stop()
