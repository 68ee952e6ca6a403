"""A mandate: what an analyst signs, so that the hub may run it. It holds all that a custodian would be asked about."""

from dataclasses import dataclass
from enum import Enum

from fedglm_common.model.analysis import Analysis


class Extra(Enum):
    """What an analysis may ask beyond the sums of its own fit."""

    #: A further job, of some of its terms.
    SELECTION = "selection"
    #: A further job at each site alone.
    BY_SITE = "by_site"
    TABLE_ONE = "table_one"
    CHECKS = "checks"
    MARGINS = "margins"
    CLUSTERS = "clusters"
    WIDEN = "widen"


def jobs_with(extras: frozenset[Extra]) -> int:
    """That one analysis opens at each site."""
    return 1 + len(extras & {Extra.SELECTION, Extra.BY_SITE})


@dataclass(frozen=True)
class Permit:
    #: Within a study.
    name: str
    analysis: Analysis
    masked: bool
    purpose: str
    extras: frozenset[Extra]


@dataclass(frozen=True)
class Mandate:
    #: Also that of its study, if it is one.
    id: str
    #: In seconds since 1970.
    expires: float
    #: Each one's name and data set. The hub chooses their order.
    sites: frozenset[tuple[str, str]]
    permits: tuple[Permit, ...]
    #: Of a study. A single analysis has no title.
    title: str = ""
    purpose: str = ""

    @property
    def jobs(self) -> int:
        """How many it opens at a site, if nothing goes wrong. A study has one more, which compares its rows."""
        return sum(jobs_with(permit.extras) for permit in self.permits) + bool(self.title)


@dataclass(frozen=True)
class Presented:
    """What keeps a site from beginning on a mandate."""

    #: The members whose keys wait for its custodian.
    unaccepted: tuple[str, ...] = ()
    #: Whether the request that stopped the job before still waits.
    undecided: bool = False
