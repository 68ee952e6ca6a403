"""A site's rows in *blocks*, each with few enough event times for their sums to be held at once.

A *moment* is a stratum and a time, as one complex number. Moments are ordered by stratum, and then from the latest time
back, which is the order in which a risk set grows. A block is a range of moments. A row lies in the block of its stop,
and is at risk all through the following blocks up to its `reach`. If it starts within another block, that has a copy of
it with no event.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats, Ints
from fedglm_site.compute.cohort.follow_up import START, STOP, STRATUM, steps_of, tidy
from fedglm_site.compute.cohort.keys import UNIT
from fedglm_site.compute.ordering import Ordering
from fedglm_site.compute.risk_sets.covers import Cover, Nested, Tree
from fedglm_site.compute.rows import Rows
from fedglm_site.data.spool import Slot, Spool

Moments = NDArray[np.complex128]
#: The marks of a row in a block: the places of the first and the last time at which it is at risk, and its reach.
FIRST, LAST, REACH = "first", "last", "reach"
_IS_COPY = "is copy"


def moments(strata: Floats, times: Floats) -> Moments:
    return np.asarray(strata - 1j * times)


def stops(rows: Rows) -> Moments:
    return moments(rows.marks[STRATUM], rows.marks[STOP])


def starts(rows: Rows) -> Moments:
    """A row that is at risk from the beginning starts after every other moment of its stratum."""
    return moments(rows.marks[STRATUM], np.where(rows.marks[START] > 0, rows.marks[START], -1.0))


@dataclass(frozen=True)
class Block:
    #: Of its event times, in order.
    moments: Slot
    batches: list[Rows]
    #: How many of those times are of the stratum that goes on from the block before.
    continued: int
    #: The furthest of its rows'.
    reach: int


@dataclass(frozen=True)
class Timeline:
    blocks: list[Block]
    has_late_entry: bool
    spool: Spool

    def moments(self, block: Block) -> Moments:
        return self.spool.load(block.moments)

    def batches(self, block: Block) -> Iterator[Rows]:
        return (rows.map(self.spool.load) for rows in block.batches)

    def cover(self, times: Moments) -> Cover:
        return Tree(len(times)) if self.has_late_entry else Nested(times.real)


def _placed(rows: Rows, times: Moments, reach: Ints) -> Rows:
    first = np.searchsorted(times, stops(rows))
    last = np.searchsorted(times, starts(rows)) - 1
    places = {FIRST: first, LAST: last, REACH: reach}
    return replace(
        rows, marks={UNIT: rows.marks[UNIT], **{name: each.astype(np.int32) for name, each in places.items()}}
    )


class _Builder:
    def __init__(self, size: int, spool: Spool) -> None:
        self._size = size
        self._spool = spool
        self._sample: Rows | None = None
        self._has_late_entry = False

    def _entries(self, batches: Iterable[Rows]) -> Iterator[tuple[Moments, NDArray[np.void]]]:
        """Each row at its stop; and if it enters late, a copy at its start."""
        for rows in batches:
            late = rows[np.flatnonzero(rows.marks[START])]
            self._has_late_entry |= len(late) > 0
            for keys, each, is_copy in ((stops(rows), rows, False), (starts(late), late, True)):
                if len(each):
                    marked = each.marked(**{_IS_COPY: np.full(len(each), is_copy)})
                    self._sample = self._sample or marked[:1].map(np.array)
                    yield keys, marked.records()

    def _rows(self, ordering: Ordering, place: int) -> Iterator[Rows]:
        """Without the copies of rows that stop in the same block."""
        for records in ordering.records(place):
            assert self._sample is not None
            rows = self._sample.of_records(records)
            is_copy = rows.marks[_IS_COPY]
            if is_copy.any():
                is_needed = ~is_copy | (np.searchsorted(ordering.bounds, stops(rows)) < place)
                rows = replace(rows, y=np.where(is_copy, 0, rows.y))[np.flatnonzero(is_needed)]
            if len(rows):
                yield rows

    def _block(self, ordering: Ordering, place: int) -> Block:
        batches = self._rows(ordering, place)
        few = [rows for _, rows in zip(range(2), batches, strict=False)]
        times = np.zeros(0, dtype=np.complex128)
        for rows in chain(few, batches):
            times = np.union1d(times, stops(rows)[rows.y > 0])
        stored = []
        furthest = place
        for rows in few if len(few) < 2 else self._rows(ordering, place):
            reach = np.searchsorted(ordering.bounds, starts(rows)) - (rows.marks[START] > 0)
            furthest = max(furthest, int(reach.max()))
            stored.append(_placed(rows, times, reach).map(self._spool.store))
        continued = np.count_nonzero(times.real == ordering.bounds[place - 1].real) if place else 0
        return Block(self._spool.store(times), stored, int(continued), furthest)

    def built(self, batches: Iterable[Rows], check_cancelled: Callable[[], None]) -> Timeline:
        blocks = []
        with closing(Ordering(self._entries(batches), self._size, self._spool)) as ordering:
            for place in range(len(ordering)):
                check_cancelled()
                blocks.append(self._block(ordering, place))
        return Timeline(blocks, self._has_late_entry, self._spool)


def in_order_of_time(batches: Iterable[Rows], size: int, spool: Spool, check_cancelled: Callable[[], None]) -> Timeline:
    """With about so many rows in a block."""
    return _Builder(size, spool).built(batches, check_cancelled)


@dataclass(frozen=True)
class Rounding:
    """The times at which a grid counts each kind of patient, in order."""

    step: float
    events: Floats
    censorings: Floats
    entries: Floats

    @cached_property
    def ends(self) -> Floats:
        return np.unique(np.concatenate([self.events, self.censorings, self.entries]))

    def applied(self, rows: Rows) -> Rows:
        """Each time goes up to its step. Then a stop goes up to the end of its cell, and a start down."""
        start, stop = (tidy(steps_of(rows.marks[name], self.step) * self.step) for name in (START, STOP))
        for chosen, ends in ((rows.y > 0, self.events), (rows.y == 0, self.censorings)):
            stop[chosen] = ends[np.searchsorted(ends, stop[chosen])]
        is_late = start > 0
        start[is_late] = self.entries[np.searchsorted(self.entries, start[is_late], side="right") - 1]
        return rows.marked(**{START: start, STOP: stop})


def on_grid(batches: Iterable[Rows], groups: int, rounding: Rounding, spool: Spool) -> Timeline:
    """One block, whose times are the same at every site: each end of a grid's cells, for each group.

    A row that starts as it stops, once rounded, is at risk only for its own event.
    """
    ends = rounding.ends
    times = moments(np.repeat(np.arange(groups), len(ends)), np.tile(ends[::-1], groups))
    placed = (_placed(rounding.applied(rows), times, np.zeros(len(rows), dtype=np.intp)) for rows in batches)
    block = Block(spool.store(times), [rows.map(spool.store) for rows in placed], 0, 0)
    return Timeline([block], len(rounding.entries) > 0, spool)
