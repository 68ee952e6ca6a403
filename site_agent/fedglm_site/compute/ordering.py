"""Rows in the order of a key, in bounded memory.

Each batch is sorted and put aside. Every so many of its keys are kept as a sample, from which come the bounds of the
ranges. A range then has about the size that was asked for, apart from rows that share its last key, and is read as one
slice of each batch. A key may be complex, and is then ordered by its real part first.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats
from fedglm_site.data.spool import Slot, Spool

Array = NDArray[Any]
#: Of the sample's keys, so many fall in one range.
_SAMPLED = 128


def _joined(parts: Sequence[Array]) -> Array:
    """As bytes, since NumPy would copy records field by field."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def _runs(batches: Iterable[tuple[Array, Array]], size: int) -> Iterator[tuple[Array, Array]]:
    """Small batches are joined, or each range would be read in a great many slices."""
    waiting: list[tuple[Array, Array]] = []
    count = 0
    for batch in chain(batches, [None]):
        if batch is not None:
            waiting.append(batch)
            count += len(batch[0])
        if waiting and (batch is None or count >= size):
            keys, records = map(_joined, zip(*waiting, strict=True))
            waiting = []
            count = 0
            yield keys, records


class Ordering:
    """Range k has the keys above bound k − 1, and up to bound k. The last range has no bound."""

    def __init__(self, batches: Iterable[tuple[Array, Array]], size: int, spool: Spool) -> None:
        """Each batch is some keys, and a record for each."""
        self._size = size
        self._scratch = spool.scratch()
        self._records: list[Slot] = []
        try:
            keys = self._put_aside(_runs(batches, 2 * size))
            self._cuts = [self._cuts_of(self._scratch.load(slot)) for slot in keys]
        except BaseException:
            self.close()
            raise

    def _put_aside(self, batches: Iterable[tuple[Array, Array]]) -> list[Slot]:
        stride = max(self._size // _SAMPLED, 1)
        slots = []
        samples = [np.zeros(0)]
        seen = 0
        for keys, records in batches:
            order = np.argsort(keys, kind="stable")
            ordered = keys[order]
            slots.append(self._scratch.store(ordered))
            self._records.append(self._scratch.store(records.take(order)))
            samples.append(ordered[-seen % stride :: stride].copy())
            seen += len(keys)
        each = self._size // stride
        self.bounds: Array = np.unique(np.sort(np.concatenate(samples))[each - 1 : -1 : each])
        return slots

    def _cuts_of(self, keys: Array) -> Array:
        return np.concatenate([[0], np.searchsorted(keys, self.bounds, side="right"), [len(keys)]])

    def __len__(self) -> int:
        return len(self.bounds) + 1

    def records(self, place: int) -> Iterator[Array]:
        """Those of one range, in no order. They come as one array, unless a great many share a key."""
        waiting: list[Array] = []
        count = 0
        for slot, cuts in zip(self._records, self._cuts, strict=True):
            start, stop = cuts[place : place + 2].tolist()
            if count and count + stop - start > 2 * self._size:
                yield _joined(waiting)
                waiting = []
                count = 0
            if stop > start:
                waiting.append(self._scratch.load_part(slot, start, stop))
                count += stop - start
        if count:
            yield _joined(waiting)

    def close(self) -> None:
        self._records = []
        self._scratch.close()


def _summed(keys: Floats, values: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return distinct, np.add.reduceat(values[order], starts)


def sums_by_key(batches: Iterable[tuple[Floats, Floats]], size: int, spool: Spool) -> Iterator[Floats]:
    """From keys with a row of values each: some rows at a time, the sum for each distinct key."""

    def as_records(keys: Floats, values: Floats) -> tuple[Floats, Array]:
        keys, values = _summed(keys, values)
        records = np.empty(len(keys), [("key", np.float64), ("values", np.float64, values.shape[1:])])
        records["key"] = keys
        records["values"] = values
        return keys, records

    with closing(Ordering((as_records(*batch) for batch in batches if len(batch[0])), size, spool)) as ordering:
        for place in range(len(ordering)):
            if parts := list(ordering.records(place)):
                records = _joined(parts)
                yield _summed(records["key"], records["values"])[1]
