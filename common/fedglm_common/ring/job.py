"""A job: one analysis, on one data set at each site of a ring; and what is said in the course of one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.model.model import Model
from fedglm_common.model.revisions import REVISION
from fedglm_common.records import optional
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.rules import Rules
from fedglm_common.ring.study import Review, Study
from fedglm_common.ring.summary import Summary

#: The levels that a site holds, by variable label.
Levels: TypeAlias = Mapping[str, tuple[str, ...]]
#: What one site hands the next: the running total, in the clear or under masks.
RunningTotal: TypeAlias = Summary | bytes


@dataclass(frozen=True)
class Participant:
    name: str
    dataset: str
    address: str = ""


@dataclass(frozen=True)
class Job:
    id: str
    model: Analysis
    #: In the order of the ring. The last one answers the coordinator.
    participants: tuple[Participant, ...]
    #: Most rows in one dense chunk. 0 leaves it to each site.
    chunk_rows: int = 0
    masked: bool = False
    #: Shared by the jobs of one fit: the first, and those that take its place after a fault.
    series: str = ""
    #: Of the protocol: the latest that the analyst and all the sites speak.
    revision: int = optional(1)
    #: Whether a site may leave out a few more rows, where the job's differ from an earlier job's by too few.
    widen: bool = optional(False)
    #: A model of which this one is some terms, on the same rows. Its approval covers this job.
    within: Model | None = optional(None)
    study: Study | None = optional(None)
    #: In the analyst's words, for the custodians.
    purpose: str = optional("")
    #: Of a sealed job, the id of its mandate. A site takes it from the call, and never from the job's message.
    mandate: str = optional("")
    #: Of its `Tree`. Only a masked job may have more than 1.
    fan_in: int = optional(1)

    @property
    def approved_as(self) -> Analysis:
        return self.within or self.model

    @property
    def has_flow(self) -> bool:
        """Whether rows may be left out for more than a missing value. The counts then come from a `Flow` alone."""
        return bool(self.model.subset or self.widen or self.study or not isinstance(self.model, Model))

    @property
    def needs_masks(self) -> bool:
        """Statistics, flows, tables and counts over time are added under masks on either ring."""
        has_times = isinstance(self.model, Model) and bool(self.model.times)
        return self.masked or self.has_flow or bool(self.model.statistics) or has_times


@dataclass(frozen=True)
class Description:
    #: The columns that this analyst may use.
    columns: tuple[str, ...]
    #: Whether the policy lists columns, so that there may be others.
    restricted: bool = False
    requires_masking: bool = False
    revision: int = REVISION


@dataclass(frozen=True)
class ColumnProfile:
    content: Content
    levels: tuple[str, ...] = ()
    #: Whether there are further levels, which the rules hold back.
    withheld: bool = False
    #: Why the column cannot be read.
    fault: str = ""
    #: What was guessed in reading it.
    warnings: tuple[str, ...] = ()
    #: Whether the levels are in an order that the data stores.
    ordered: bool = False


@dataclass(frozen=True)
class Ranking:
    """How one site would order a factor's levels, or one part of an interaction's. Each tuple follows the levels."""

    labels: tuple[str, ...]
    #: In the order that the data stores, or −1.
    places: tuple[int, ...]
    #: Whether that order is merely the sorted one, as a library gives to categories by default.
    alphabetical: bool = True


@dataclass(frozen=True)
class LevelReport:
    levels: Levels
    #: By variable label, for the factors that have a stored order and for interactions: one for each part.
    rankings: Mapping[str, tuple[Ranking, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class Offer:
    """What a site tells the other sites of a job, under its signature."""

    key: bytes
    rules: Rules
    #: Opaque tags of the earlier jobs and columns that it will compare with this job's.
    earlier: tuple[bytes, ...]
    certificate: bytes
    signature: bytes = b""


@dataclass(frozen=True)
class Opened:
    contents: Mapping[str, Content]
    #: Whether the site has disclosure rules, so that the job must pass their checks.
    guarded: bool
    offer: Offer | None
    #: A keyed digest of the staged data, for a job in a series. It changes only if the data does.
    seal: bytes = b""
    #: Warnings of certificates that will soon expire.
    notices: tuple[str, ...] = ()
    #: What was guessed in reading the columns.
    warnings: tuple[str, ...] = ()
    #: A keyed digest of the columns that the job or its study reads. The same data has the same one on any day.
    version: str = ""


@dataclass(frozen=True)
class Settlement:
    """What a site has done, or asks for, about the rows that it holds."""

    #: Whether it has just left out more rows, so that they must be compared again.
    widened: bool = False
    #: Why the job cannot go on, and what this site's custodian can do.
    refusal: str = ""
    can_widen: bool = False
    #: Columns that, as `complete`, would give the earlier job's rows here. None if there are no such.
    complete: tuple[str, ...] | None = None
    #: Why it leaves rows out of a study, or that it has none in the job; and the hash under which its custodian could
    #: keep them in, or lift the refusal.
    remark: str = ""
    request: str = ""
    #: Whether the site has approval on, so that the job may wait for its custodian to lift the refusal.
    waits: bool = False


@dataclass(frozen=True)
class Waiting:
    """Empty if a job may open."""

    #: The hash under which it waits for approval.
    request: str = ""
    #: The labels of its custom variables and criteria, if it waits for those.
    custom: tuple[str, ...] = ()


@dataclass(frozen=True)
class Round:
    #: From 1, and higher each time, so that no mask is ever used twice.
    number: int
    request: Request
    #: Whether the masked ring is to use wide words.
    wide: bool = False
    #: The last site's note from the round before, if that was a check or a step of pooling.
    note: bytes = b""
    #: Whether every site must use Householder QR, and none may sum cross-products.
    precise: bool = False
    #: Whether the masked ring is to try short words, which hold most scoring rounds.
    short: bool = optional(False)


@dataclass(frozen=True)
class Reply:
    """Empty from every site but the last."""

    total: Summary | None = None
    note: bytes = b""
    #: In place of a total: the round must be repeated with longer words, or as a precise one.
    too_narrow: bool = False
    too_rough: bool = False


class Site(Protocol):
    """A site as an analyst sees it, whether in this process or across the network."""

    def probe(self, participants: Sequence[Participant], fan_in: int = 1) -> None:
        """Return if the site answers, would take part in this ring, and can reach the site that it hands on to."""

    def describe(self, dataset: str) -> Description: ...

    def profile(self, dataset: str) -> Mapping[str, ColumnProfile]:
        """Read every column that the analyst may use, and say what it holds."""

    def propose(self, job: Job) -> Waiting:
        """What needs approval is left as a request."""

    def review(self, study: Study, *, ask: bool) -> Review:
        """With `ask`, what needs approval is left as one request."""

    def open(self, job: Job) -> Opened:
        """Stage the model's columns, and say what each holds."""

    def agree(self, job_id: str, types: Mapping[str, ColumnType], offers: Sequence[Offer]) -> None:
        """Fix each column's type, and for the masked ring the keys."""

    def settle(self, job_id: str, note: bytes) -> Settlement:
        """Act on the latest comparison of rows, or the latest finding. It may be asked again."""

    def levels(self, job_id: str, note: bytes) -> LevelReport:
        """The levels in the usable rows."""

    def run(self, job_id: str, round: Round) -> Reply: ...

    def close(self, job_id: str, failure: str = "") -> None:
        """Stop the job's work and forget its data. `failure` is the error that ended it, for the site's log."""
