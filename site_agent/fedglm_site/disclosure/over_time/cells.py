"""The cells of a time grid: runs of its steps, each of which passes the rules.

Closing a cell as soon as it has enough patients would put its end on the last one's time. So the whole of follow-up is
split instead, again and again, and only at a few round steps. An end then says that enough patients lie on each side of
it, and is no nearer to any of them than their own spread makes it.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from fedglm_common.arrays import Floats, Mask
from fedglm_site.disclosure.memory.bins import MOST_TOLD_APART
from fedglm_site.disclosure.memory.grids import EarlierSets
from fedglm_site.disclosure.memory.store import GridEnds

#: The most steps at which a cell is tried.
_CHOICES = 16


@dataclass(frozen=True)
class Counts:
    """Row k of each array is of the steps before step k. Its columns are the kinds of patient that are counted."""

    rows: Floats
    #: Of those kinds, and of the sums of them that a result shows. None if the sites have no memory.
    checksums: GridEnds | None
    #: Whether several rows may be one patient.
    names_patients: bool

    def are_thin(self, start: int, stop: int, least: int) -> Mask:
        """Of each kind, whether these steps have some patients, but too few."""
        patients = self.rows[stop] - self.rows[start]
        is_thin = patients < least
        if self.checksums is not None and self.names_patients:
            told_apart = np.count_nonzero(self.checksums[stop] != self.checksums[start], axis=1)
            is_thin |= told_apart[: len(patients)] < min(least, MOST_TOLD_APART)
        return np.asarray(is_thin & (patients > 0))


class Cells:
    def __init__(self, counts: Counts, least: int, earlier: EarlierSets | None) -> None:
        """`least` are the patients of each kind that a cell needs, unless it has none."""
        self._counts = counts
        self._least = least
        self._earlier = earlier
        self._before = counts.rows.sum(axis=1)
        self._used = np.flatnonzero(np.diff(self._before))

    def _span(self, start: int, stop: int) -> tuple[int, int]:
        """The first and the last step that have anyone."""
        first, after = np.searchsorted(self._used, [start, stop])
        return int(self._used[first]), int(self._used[after - 1])

    def _is_known(self, stop: int) -> bool:
        """Whether an earlier grid had just this end."""
        checksums = self._counts.checksums
        return (
            self._earlier is not None and checksums is not None and bool(self._earlier.are_known(checksums[stop]).all())
        )

    def _may_split(self, start: int, middle: int, stop: int) -> bool:
        halves = (start, middle), (middle, stop)
        if any(self._counts.are_thin(*half, self._least).any() for half in halves):
            return False
        checksums = self._counts.checksums
        if self._earlier is None or checksums is None:
            return True
        # What lies between two ends that were released is known already.
        sets = [checksums[high] - checksums[low] for low, high in halves if not all(map(self._is_known, (low, high)))]
        if not self._is_known(middle):
            sets += [checksums[middle], checksums[-1] - checksums[middle]]
        return not sets or self._earlier.are_apart(np.vstack(sets))

    def _split(self, start: int, stop: int) -> int | None:
        """An earlier grid's end is the best, and then the one that halves the patients most nearly."""
        first, last = self._span(start, stop)
        stride = 1 << ((last - first) // _CHOICES).bit_length()
        half = (self._before[start] + self._before[stop]) / 2

        def rank(end: int) -> tuple[bool, float, int]:
            roundness = end & -end
            return not self._is_known(end + 1), abs(self._before[end + 1] - half), -roundness

        ends = sorted(range(first + -first % stride, last, stride), key=rank)
        return next((end + 1 for end in ends if self._may_split(start, end + 1, stop)), None)

    def _end(self, start: int, stop: int) -> int:
        """The last step that has anyone, if that has enough by itself. If not, a round step that is not far beyond."""
        first, last = self._span(start, stop)
        if self._before[last + 1] - self._before[last] >= self._least and not self._counts.names_patients:
            return last
        stride = 1 << max((last - first).bit_length() - 2, 0)
        return min(last + -last % stride, stop - 1)

    def ends(self, most: int) -> list[int]:
        """The last step of each of up to so many cells. The cell with the most patients is split first."""
        if self._least <= 1 and self._earlier is None and len(self._used) <= most:
            return self._used.tolist()
        whole = [(0.0, 0, len(self._before) - 1)] if len(self._used) else []
        done: list[tuple[int, int]] = []
        while whole and len(whole) + len(done) < most:
            _, start, stop = heapq.heappop(whole)
            if (middle := self._split(start, stop)) is None:
                done.append((start, stop))
                continue
            for low, high in ((start, middle), (middle, stop)):
                heapq.heappush(whole, (self._before[low] - self._before[high], low, high))
        return [self._end(start, stop) for start, stop in sorted([*done, *(each[1:] for each in whole)])]

    def merges(self, ends: list[int]) -> bool:
        """Whether some time is rounded up by more than to its own step."""
        return ends != self._used.tolist()
