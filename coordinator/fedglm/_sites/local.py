"""The analyst's own files and tables as in-process sites, or as rows to predict. They run the daemon's code."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta
from functools import cached_property

from fedglm._sites.group import Member
from fedglm._sites.site_names import NamedData, site_names
from fedglm_common.errors import FedGLMError, from_site
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.signer import Signer
from fedglm_common.process.threads import one_blas_thread, usable_cores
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
from fedglm_common.ring.study import Review, Study
from fedglm_common.settings.reading import Reading
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.own_rows import Chunk, own_rows
from fedglm_site.compute.partitions import Threads
from fedglm_site.custody.base import Custodian
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.sources import open_source
from fedglm_site.jobs.agent import Agent, Call
from fedglm_site.jobs.capacity import Capacity

_DATASET = "data"
_LIFETIME = timedelta(days=1)
_ANALYST = Call(Identity(Role.ANALYST, "local"))


class _Hop:
    def __init__(self, sender: str, receiver: Agent) -> None:
        self._call = Call(Identity(Role.SITE, sender))
        self._receiver = receiver

    def greet(self) -> None:
        """The receiver is always there."""

    def deliver(self, job_id: str, number: int, running_total: RunningTotal, check_cancelled: CancelCheck) -> None:
        self._receiver.deliver(self._call, job_id, number, running_total)

    def disconnect(self) -> None:
        """There is no connection to end."""


class _LocalSite:
    def __init__(
        self,
        name: str,
        data: object,
        settings: Reading,
        agents: dict[str, Agent],
        authority: Authority,
        threads: Threads,
    ) -> None:
        self._name = name
        with self._named():
            datasets = {_DATASET: Dataset(open_source(data, settings), settings)}
        self._authority = authority
        self._agent = agents[name] = Agent(
            name, datasets, lambda to: _Hop(name, agents[to.name]), self._signer, Custodian(), Capacity(), threads
        )

    @cached_property
    def _enrolled(self) -> Signer:
        return self._authority.enrol(Identity(Role.SITE, self._name), _LIFETIME)

    def _signer(self, job: Job) -> Signer | None:
        """Within one process only the masks need keys."""
        return self._enrolled if job.needs_masks else None

    @contextmanager
    def _named(self) -> Iterator[None]:
        """The data is the analyst's own, so an error may show its private detail."""
        try:
            yield
        except FedGLMError as error:
            raise type(error)(from_site(self._name, error.with_private()), site=self._name) from None

    def probe(self, participants: Sequence[Participant], fan_in: int = 1) -> None:
        """Nothing can come between the sites."""

    def describe(self, dataset: str) -> Description:
        with self._named():
            return self._agent.describe(_ANALYST, dataset)

    def profile(self, dataset: str) -> Mapping[str, ColumnProfile]:
        with self._named():
            return self._agent.profile(_ANALYST, dataset)

    def propose(self, job: Job) -> Waiting:
        return self._agent.propose(_ANALYST, job)

    def review(self, study: Study, *, ask: bool) -> Review:
        return self._agent.review(_ANALYST, study, ask=ask)

    def open(self, job: Job) -> Opened:
        with self._named():
            return self._agent.open(_ANALYST, job)

    def agree(self, job_id: str, types: Mapping[str, ColumnType], offers: Sequence[Offer]) -> None:
        with self._named():
            self._agent.agree(_ANALYST, job_id, types, offers)

    def settle(self, job_id: str, note: bytes) -> Settlement:
        with self._named():
            return self._agent.settle(_ANALYST, job_id, note)

    def levels(self, job_id: str, note: bytes) -> LevelReport:
        with self._named():
            return self._agent.levels(_ANALYST, job_id, note)

    def run(self, job_id: str, round: Round) -> Reply:
        with self._named():
            return self._agent.run(_ANALYST, job_id, round)

    def close(self, job_id: str, failure: str = "") -> None:
        self._agent.close(_ANALYST, job_id)


@contextmanager
def local_sites(data: Sequence[object], settings: Reading) -> Iterator[list[Member]]:
    agents: dict[str, Agent] = {}
    authority = Authority.create("local", _LIFETIME)
    threads = Threads(usable_cores())
    wanted = [item.name if isinstance(item, NamedData) else "" for item in data]
    data = [item.data if isinstance(item, NamedData) else item for item in data]
    names = site_names([item if isinstance(item, str | os.PathLike) else None for item in data], wanted)
    members: list[Member] = [
        (Participant(name, _DATASET), _LocalSite(name, item, settings, agents, authority, threads))
        for name, item in zip(names, data, strict=True)
    ]
    try:
        with one_blas_thread():
            yield members
    finally:
        for agent in agents.values():
            agent.stop()
        threads.close()


def design_rows(
    data: object,
    settings: Reading,
    design: Design,
    types: Mapping[str, ColumnType],
    site: str | None,
    *,
    with_groups: bool,
) -> tuple[int, Iterator[Chunk], tuple[str, ...]]:
    try:
        return own_rows(Dataset(open_source(data, settings), settings), design, types, site, with_groups=with_groups)
    except FedGLMError as error:
        raise type(error)(error.with_private()) from None
