"""A job's rows in blocks that each hold whole groups, so that a group's effects can be integrated out.

A block is one chunk of rows, unless a group is larger than that. A sweep over its chunks then adds up each group's
sums, and so memory never follows the size of a group.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from fedglm_common.arrays import Floats, Ints
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.keys import UNIT
from fedglm_site.compute.ordering import Ordering
from fedglm_site.compute.rows import Rows
from fedglm_site.data.spool import Spool

#: The ordering keeps a number for each pair of a block and a batch.
_MOST_BLOCKS = 2**12
#: So few are summed in less time than it takes to make a sparse matrix.
_FEW_COLUMNS = 4


class Membership:
    """Which of a block's groups each row of a chunk is in. The rows are in the order of their groups."""

    def __init__(self, groups: Ints, count: int) -> None:
        self.groups = groups
        self._rows = np.arange(len(groups), dtype=np.int32)
        self._starts = np.searchsorted(groups, np.arange(count + 1)).astype(np.int32)
        self._count = count
        self._present = np.flatnonzero(np.diff(self._starts))
        self._first_rows = self._starts[self._present].astype(np.intp)

    def sums(self, values: Floats) -> Floats:
        """By group and vector, of some vectors; or by group, of one."""
        present = np.add.reduceat(values, self._first_rows, axis=-1).T
        if len(present) == self._count:
            return np.asarray(present)
        sums = np.zeros((self._count, *values.shape[:-1]))
        sums[self._present] = present
        return sums

    def products(self, weights: Floats, columns: Floats) -> Floats:
        """By group and column, the weighted sum."""
        if columns.shape[1] <= _FEW_COLUMNS:
            return self.sums(weights * columns.T)
        return self.products_of_each(weights[None], columns)[:, 0]

    def products_of_each(self, weights: Floats, columns: Floats) -> Floats:
        """By group, vector of weights and column. The vectors' sparse matrices are stacked, and multiply as one."""
        vectors, rows = weights.shape
        starts = (np.arange(vectors, dtype=np.int32)[:, None] * rows + self._starts[:-1]).ravel()
        parts = weights.ravel(), np.tile(self._rows, vectors), np.append(starts, np.int32(weights.size))
        sums = csr_array(parts, shape=(vectors * self._count, rows)) @ columns
        return np.asarray(sums.reshape(vectors, self._count, -1).swapaxes(0, 1))


@dataclass(frozen=True)
class GroupBlock:
    #: Of its groups.
    count: int
    stored: tuple[Rows, ...]
    spool: Spool

    def chunks(self, check_cancelled: CancelCheck) -> Iterator[tuple[Rows, Membership]]:
        for stored in self.stored:
            check_cancelled()
            rows = stored.map(self.spool.load)
            yield rows, Membership(rows.marks[UNIT], self.count)


def grouped(batches: Iterable[Rows], count: int, size: int, spool: Spool) -> list[GroupBlock]:
    """Of so many rows, with about `size` in a chunk."""
    remaining = iter(batches)
    if (first := next(remaining, None)) is None:
        return []
    keyed = ((rows.marks[UNIT], rows.records()) for rows in chain([first], remaining))
    size = max(size, count // _MOST_BLOCKS)

    def block(ordering: Ordering, place: int) -> GroupBlock:
        keys = np.zeros(0)
        for records in ordering.records(place):
            keys = np.union1d(keys, first.of_records(records).marks[UNIT])
        stored = []
        for records in ordering.records(place):
            rows = first.of_records(records)
            groups = np.searchsorted(keys, rows.marks[UNIT])
            in_order = rows.marked(**{UNIT: groups})[np.argsort(groups, kind="stable")]
            starts = range(0, len(rows), 2 * size)
            stored += [in_order[start : start + 2 * size].map(spool.store) for start in starts]
        return GroupBlock(len(keys), tuple(stored), spool)

    with closing(Ordering(keyed, size, spool)) as ordering:
        blocks = [block(ordering, place) for place in range(len(ordering))]
    return [each for each in blocks if each.count]
