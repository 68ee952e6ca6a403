"""Time grids, across jobs. The patients whom a grid counts together must be an earlier grid's, or differ by enough.

Otherwise the deaths up to day 30, and up to day 31, would give one patient's day. As with bins of risk, a set of
patients is known by its checksums, and an end that is too close is passed over for another.
"""

from collections.abc import Sequence

import numpy as np

from fedglm_common.arrays import Keys, Mask
from fedglm_site.data.identity.keys import mixed
from fedglm_site.disclosure.memory.bins import MOST_TOLD_APART
from fedglm_site.disclosure.memory.store import GridEnds
from fedglm_site.models.after_fit import CHECKSUM_COUNT

_MULTIPLIERS = mixed(np.arange(1, CHECKSUM_COUNT + 1, dtype=np.uint64)) | np.uint64(1)


def _sets(grids: Sequence[GridEnds]) -> GridEnds:
    """The patients up to each end, after it, and in each cell."""
    sets = [np.zeros((0, CHECKSUM_COUNT), dtype=np.uint32)]
    for below in grids:
        sets += [each.reshape(-1, CHECKSUM_COUNT) for each in (below, below[-1] - below, np.diff(below, axis=0))]
    return np.vstack(sets)


def _hashes(sets: GridEnds, part: slice) -> Keys:
    return np.asarray(sets[:, part] @ _MULTIPLIERS[part], dtype=np.uint64)


class EarlierSets:
    """Two sets that differ in fewer than k checksums agree in one of k parts of them, by which they are looked up."""

    def __init__(self, grids: Sequence[GridEnds], min_difference: int) -> None:
        self._least = max(min(min_difference, MOST_TOLD_APART), 1)
        sets = _sets(grids)
        self._known, firsts = np.unique(_hashes(sets, slice(None)), return_index=True)
        self._sets = sets[firsts]
        self._parts = []
        for start in range(self._least):
            part = slice(start, None, self._least)
            hashes = _hashes(self._sets, part)
            order = np.argsort(hashes)
            self._parts.append((part, hashes[order], order))

    def are_known(self, sets: GridEnds) -> Mask:
        """Whether each is empty, or just an earlier one."""
        hashes = _hashes(sets, slice(None))
        is_earlier = np.searchsorted(self._known, hashes) < np.searchsorted(self._known, hashes, side="right")
        return np.asarray(is_earlier | ~sets.any(axis=1))

    def are_apart(self, sets: GridEnds) -> bool:
        new = sets[~self.are_known(sets)]
        for part, hashes, order in self._parts:
            own = _hashes(new, part)
            starts, stops = np.searchsorted(hashes, own), np.searchsorted(hashes, own, side="right")
            for place in np.flatnonzero(starts < stops).tolist():
                alike = self._sets[order[starts[place] : stops[place]]]
                if (np.count_nonzero(alike != new[place], axis=1) < self._least).any():
                    return False
        return True
