"""A job: one model, on one data set at each site of a ring."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.model.model import Model
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import Summary

#: The levels that a site holds, by variable label.
Levels: TypeAlias = Mapping[str, tuple[str, ...]]


@dataclass(frozen=True)
class Participant:
    name: str
    dataset: str
    address: str = ""


@dataclass(frozen=True)
class Job:
    id: str
    model: Model
    #: In the order of the ring. The last one answers the coordinator.
    participants: tuple[Participant, ...]
    #: Most rows in one dense chunk. 0 leaves it to each site.
    chunk_rows: int = 0


class Site(Protocol):
    """A site as an analyst sees it, whether in this process or across the network."""

    def describe(self, dataset: str) -> tuple[str, ...]:
        """The names of the data set's columns."""

    def open(self, job: Job) -> Mapping[str, Content]:
        """Stage the model's columns, and say what each holds."""

    def agree(self, job_id: str, types: Mapping[str, ColumnType]) -> Levels:
        """Fix each column's type, and list the levels in the complete rows."""

    def run(self, job_id: str, number: int, request: Request) -> Summary | None:
        """Take part in one round. Only the last site returns anything: the total."""

    def close(self, job_id: str) -> None:
        """Stop the job's work and forget its data."""
