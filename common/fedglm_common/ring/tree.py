"""Who hands a round's running total to whom.

Sites are counted back from the last one, which is the root, and each takes the totals of up to `fan_in` others. With 1
that is the ring. Under masks a total is noise until every site is in it, so the shape changes what a round costs, and
not what anyone can read.
"""

from math import isqrt
from typing import NamedTuple

#: Up to this many sites, a tree would save one hop or two, and need connections that a ring does not.
_MOST_IN_A_RING = 4
#: A site receives and holds so many parcels at once. Three levels then have room for the most sites of a job.
MOST_FAN_IN = 8


class Tree(NamedTuple):
    sites: int
    fan_in: int

    def receiver(self, position: int) -> int | None:
        """None for the last site, which answers the coordinator."""
        from_last = self.sites - 1 - position
        return self.sites - 1 - (from_last - 1) // self.fan_in if from_last else None

    def senders(self, position: int) -> list[int]:
        return [other for other in range(position) if self.receiver(other) == position]


def usual_fan_in(sites: int) -> int:
    """The least with which no total takes more than two hops, if there is such."""
    if sites <= _MOST_IN_A_RING:
        return 1
    fan_in = isqrt(sites - 1)
    is_enough = 1 + fan_in + fan_in**2 >= sites
    return min(fan_in if is_enough else fan_in + 1, MOST_FAN_IN)
