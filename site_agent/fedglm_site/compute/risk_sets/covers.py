"""From rows to the event times at which they are at risk, and back, by way of a few *nodes* a row.

The times of a block are numbered from the latest, stratum by stratum. A row is at risk from its `first` to its `last`.
It is added to nodes whose times make up just that range, and a risk set is the sum of the nodes that hold its time. So
no row is ever taken out of a sum again, which would lose the digits of those that remain.
"""

from typing import Protocol

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_site.compute.risk_sets.scaled import Scaled


class Cover(Protocol):
    nodes: int

    def pairs(self, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        """The places of some rows, and beside each a node that it is added to."""

    def to_times(self, by_node: Scaled) -> Scaled:
        """For each time, the sum over the nodes that hold it."""

    def to_nodes(self, by_time: Scaled) -> Scaled:
        """For each node, the sum over the times that it holds."""


class Nested:
    """For rows that are all at risk from the beginning. Node k holds time k, and every earlier one of its stratum."""

    def __init__(self, strata: Floats) -> None:
        self._strata = strata
        self.nodes = len(strata)

    def pairs(self, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(first <= last)
        return rows, first[rows]

    def to_times(self, by_node: Scaled) -> Scaled:
        return by_node.running(self._strata)

    def to_nodes(self, by_time: Scaled) -> Scaled:
        return by_time.running_back(self._strata)


class Tree:
    """For rows that may enter late. Node k holds the times of nodes 2k and 2k + 1, and the last nodes one time each."""

    def __init__(self, times: int) -> None:
        self._times = times
        self.nodes = 2 * times

    def pairs(self, first: Ints, last: Ints) -> tuple[Ints, Ints]:
        rows = np.flatnonzero(first <= last)
        low = first[rows] + self._times
        high = last[rows] + self._times + 1
        found = [(rows[:0], low[:0])]
        while len(rows):
            # An odd end has no parent that lies within the range.
            for is_odd, nodes in ((low & 1 == 1, low), (high & 1 == 1, high - 1)):
                found.append((rows[is_odd], nodes[is_odd]))
            low, high = (low + 1) >> 1, high >> 1
            is_left = low < high
            rows, low, high = rows[is_left], low[is_left], high[is_left]
        return np.concatenate([each[0] for each in found]), np.concatenate([each[1] for each in found])

    def _generations(self) -> list[tuple[slice, slice]]:
        """From the root down: some parents, and one child of each."""
        pairs = []
        for depth in range(self._times.bit_length()):
            low, high = 1 << depth, min(2 << depth, self._times)
            pairs += [(slice(low, high), slice(2 * low + side, 2 * high, 2)) for side in (0, 1)]
        return pairs

    def to_times(self, by_node: Scaled) -> Scaled:
        sums = Scaled(by_node.logs.copy(), by_node.values.copy())
        for parents, children in self._generations():
            sums.part(children).add(sums.part(parents))
        return sums.part(slice(self._times, None))

    def to_nodes(self, by_time: Scaled) -> Scaled:
        sums = Scaled.stacked(Scaled.zeros(*by_time.values.shape), by_time)
        for parents, children in reversed(self._generations()):
            sums.part(parents).add(sums.part(children))
        return sums
