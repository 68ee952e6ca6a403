"""Cells of time: runs of a grid's steps, in each of which every count of some patients passes the rules.

Closing a cell as soon as it has enough patients would put its end on the last one's time. So the whole of follow-up is
split instead, again and again, and only at a few round steps or where an earlier grid was. An end then says that enough
patients lie on each side of it, and is no nearer to any of them than their own spread makes it.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from fedglm_common.arrays import Floats, Ints, Mask
from fedglm_site.disclosure.memory.bins import MOST_TOLD_APART
from fedglm_site.disclosure.memory.grids import EarlierSets
from fedglm_site.disclosure.memory.store import GridEnds

#: The most round steps at which a cell is tried.
_CHOICES = 16


@dataclass(frozen=True)
class Counts:
    """Row k of each array is of the steps before step k. Its columns are the kinds of patient that are counted."""

    rows: Floats
    #: Of those kinds, and then of the sums of them that a result shows. None if the sites have no memory.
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
    def __init__(self, counts: Counts, least: int, earlier: EarlierSets | None, may_end: Mask | None = None) -> None:
        """`least` are the patients of each kind that a cell needs, unless it has none. `may_end` is by step."""
        self._counts = counts
        self._least = least
        self._earlier = earlier
        self._before = counts.rows.sum(axis=1)
        steps = np.arange(len(self._before) - 1)
        self._possible = steps if may_end is None else np.union1d(steps[may_end], steps[-1:])
        #: The steps that have anyone.
        self.used = np.flatnonzero(np.diff(self._before))
        #: Whether an end was passed over for an earlier grid's sake.
        self.has_given_way = False
        #: For each row of the counts and each kind: whether it is nobody, or an earlier grid had just those patients.
        self._is_known: Mask = np.zeros(counts.rows.shape, dtype=np.bool_)
        if earlier is not None and counts.checksums is not None:
            sets = counts.checksums.reshape(-1, counts.checksums.shape[-1])
            self._is_known = earlier.are_known(sets).reshape(len(self._before), -1)

    def _span(self, start: int, stop: int) -> tuple[int, int]:
        """The first and the last step that have anyone."""
        first, after = np.searchsorted(self.used, [start, stop])
        return int(self.used[first]), int(self.used[after - 1])

    def _next_possible(self, steps: Ints) -> Ints:
        return self._possible[np.searchsorted(self._possible, steps)]

    def _may_split(self, start: int, middle: int, stop: int) -> bool:
        halves = (start, middle), (middle, stop)
        if any(self._counts.are_thin(*half, self._least).any() for half in halves):
            return False
        checksums = self._counts.checksums
        if self._earlier is None or checksums is None:
            return True
        # What lies between two ends that were released is known already.
        sets = [
            (checksums[high] - checksums[low])[~(self._is_known[low] & self._is_known[high])] for low, high in halves
        ]
        sets += [each[~self._is_known[middle]] for each in (checksums[middle], checksums[-1] - checksums[middle])]
        is_apart = self._earlier.are_apart(np.vstack(sets))
        self.has_given_way |= not is_apart
        return is_apart

    def _split(self, start: int, stop: int) -> int | None:
        """An earlier grid's end is the best, and then the one that halves the patients most nearly."""
        first, last = self._span(start, stop)
        stride = 1 << ((last - first) // _CHOICES).bit_length()
        steps = np.arange(first, last)
        # The last kind is all the others together.
        ends = np.unique(self._next_possible(steps[(steps % stride == 0) | self._is_known[steps + 1, -1]]))
        ends = ends[ends < last]
        imbalance = np.abs(2 * self._before[ends + 1] - self._before[start] - self._before[stop])
        order = np.lexsort(
            (-(ends & -ends), imbalance, ~self._is_known[ends + 1, -1], ~self._is_known[ends + 1].all(axis=1))
        )
        _, firsts = np.unique(self._before[ends[order] + 1], return_index=True)  # of ends with nobody between them
        return next(
            (end + 1 for end in ends[order[np.sort(firsts)]].tolist() if self._may_split(start, end + 1, stop)), None
        )

    def _end(self, start: int, stop: int) -> int:
        """The last step that has anyone, if that has enough by itself. If not, a round step that is not far beyond."""
        first, last = self._span(start, stop)
        is_enough = self._before[last + 1] - self._before[last] >= self._least and not self._counts.names_patients
        stride = 1 if is_enough else 1 << max((last - first).bit_length() - 2, 0)
        return int(self._next_possible(np.array(min(last + -last % stride, stop - 1))))

    def ends(self, most: int) -> Ints:
        """The last step of each of up to so many cells. The cell with the most patients is split first."""
        if self._least <= 1 and self._earlier is None and len(self.used) <= most:
            return self.used
        whole = [(0.0, 0, len(self._before) - 1)] if len(self.used) else []
        done: list[tuple[int, int]] = []
        while whole and len(whole) + len(done) < most:
            _, start, stop = heapq.heappop(whole)
            if (middle := self._split(start, stop)) is None:
                done.append((start, stop))
                continue
            for low, high in ((start, middle), (middle, stop)):
                heapq.heappush(whole, (self._before[low] - self._before[high], low, high))
        cells = sorted([*done, *(each[1:] for each in whole)])
        return np.array([self._end(start, stop) for start, stop in cells], dtype=np.intp)
