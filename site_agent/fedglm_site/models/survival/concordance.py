"""Harrell's concordance within a site's strata, as R's `concordance` gives it, in bounded memory.

A pair is an event and a row that was at risk then without one. It counts the product of their weights, with the sign of
the event's η less the other's. The rows are put in order of time, in *shelves*, and each shelf is set against each.
"""

from collections.abc import Iterator
from contextlib import closing

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats, Ints
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_common.ring.survival import Concordance
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.keys import UNIT
from fedglm_site.compute.matrix.dense import dense_builder
from fedglm_site.compute.ordering import Ordering, sums_by_key
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.compute.risk_sets.timeline import Moments, starts, stops
from fedglm_site.data.spool import Spool

Shelf = NDArray[np.void]
_FIELDS = [("stop", "c16"), ("start", "c16"), ("eta", "f8"), ("weight", "f8"), ("unit", "f8"), ("is event", "?")]
#: A shelf holds so many blocks' rows, since it has none of their columns.
_BLOCKS = 4


def _before(values: Floats) -> Floats:
    return np.append(0, np.cumsum(values))


def _within_ranges(ranks: Ints, weights: Floats, low: Ints, high: Ints, asked: Ints) -> tuple[Floats, Floats]:
    """For each range of the points: the weight of those whose rank is below the one asked, and of those that have it.

    The points are divided by each bit of their rank in turn, and a range follows those that agree with it so far.
    """
    below = np.zeros(len(asked))
    for bit in reversed(range(int(max(ranks.max(), asked.max())).bit_length())):
        is_clear = (ranks >> bit) & 1 == 0
        clear = np.append(0, np.cumsum(is_clear))
        clear_weight = _before(weights * is_clear)
        is_set = (asked >> bit) & 1 == 1
        below += is_set * (clear_weight[high] - clear_weight[low])
        low, high = (np.where(is_set, clear[-1] + end - clear[end], clear[end]) for end in (low, high))
        order = np.append(np.flatnonzero(is_clear), np.flatnonzero(~is_clear))
        ranks, weights = ranks[order], weights[order]
    total = _before(weights)
    return below, total[high] - total[low]


def _signed(eta: Floats, weights: Floats, low: Ints, high: Ints, asked: Floats) -> Floats:
    """For each range of the points: Σ w sign(asked − η), and Σ w."""
    below, level = np.zeros((2, len(asked)))
    is_whole = (low == 0) & (high == len(eta))
    order = np.argsort(eta, kind="stable")
    sorted_eta, total = eta[order], _before(weights[order])
    below[is_whole] = total[np.searchsorted(sorted_eta, asked[is_whole])]
    level[is_whole] = total[np.searchsorted(sorted_eta, asked[is_whole], side="right")] - below[is_whole]
    if len(partial := np.flatnonzero(~is_whole & (low < high))):
        ranks = np.unique(np.append(eta, asked[partial]), return_inverse=True)[1]
        found = _within_ranges(ranks[: len(eta)], weights, low[partial], high[partial], ranks[len(eta) :])
        below[partial], level[partial] = found
    in_order = _before(weights)
    everyone = in_order[high] - in_order[low]
    return np.column_stack([2 * below + level - everyone, everyone])


def _ranges(times: Moments, rows: Shelf) -> tuple[Ints, Ints]:
    """Of some events in order, those that each row outlived while it was at risk."""
    low = np.searchsorted(times, rows["stop"])
    low[rows["is event"]] = np.searchsorted(times, rows["stop"][rows["is event"]], side="right")
    return low, np.maximum(np.searchsorted(times, rows["start"]), low)


def _as_others(rows: Shelf, events: Shelf) -> Floats:
    sums = _signed(events["eta"], events["weight"], *_ranges(events["stop"], rows), rows["eta"])
    return np.asarray(sums * [-1, 1])


def _as_events(events: Shelf, rows: Shelf) -> Floats:
    """A row is a point where its range begins, and one of negative weight where that ends."""
    low, high = _ranges(events["stop"], rows)
    begins = np.flatnonzero(low < high)
    ends = begins[high[begins] < len(events)]
    places = np.append(low[begins], high[ends])
    order = np.argsort(places, kind="stable")
    eta = np.append(rows["eta"][begins], rows["eta"][ends])[order]
    weights = np.append(rows["weight"][begins], -rows["weight"][ends])[order]
    passed = np.searchsorted(places[order], np.arange(len(events)), side="right")
    return _signed(eta, weights, np.zeros_like(passed), passed, events["eta"])


def _records(risk_sets: RiskSets, beta: Floats, check_cancelled: CancelCheck) -> Iterator[tuple[Moments, Shelf]]:
    design = risk_sets.design
    builder = dense_builder(design)
    for _, rows in risk_sets.frame.chunks(design, builder.usual_rows, check_cancelled):
        # Column by column, so that equal rows have exactly equal sums.
        eta = sum(map(np.multiply, builder.build(rows).x.T, beta), rows.offset)
        values = stops(rows), starts(rows), eta, rows.weight, rows.marks[UNIT], rows.y > 0
        records = np.empty(len(rows), _FIELDS)
        for (name, _), each in zip(_FIELDS, values, strict=True):
            records[name] = each
        yield stops(rows), records


class _Shelves:
    def __init__(self, ordering: Ordering, spool: Spool) -> None:
        self._spool = spool
        self._slots = []
        #: Of each, the moments between which its rows are at risk.
        self._spans = []
        for place in range(len(ordering)):
            for records in ordering.records(place):
                shelf = records.take(np.argsort(records["stop"], kind="stable"))
                self._slots.append(spool.store(shelf))
                self._spans.append([shelf["stop"][0], shelf["stop"][-1], shelf["start"].max()])

    def influences(self, check_cancelled: CancelCheck) -> Iterator[tuple[Floats, Floats]]:
        """Each row's unit, and the sum of the signs and the number of the pairs that it is in."""
        first, last, reach = np.array(self._spans, dtype=np.complex128).reshape(-1, 3).T
        for place, slot in enumerate(self._slots):
            own = self._spool.load(slot)
            own_events = own[own["is event"]]
            sums = np.zeros((len(own), 2))
            outlives = (first[place] <= last) & (first < reach[place])
            is_outlived = (first <= last[place]) & (first[place] < reach) & (len(own_events) > 0)
            for other in np.flatnonzero(outlives | is_outlived).tolist():
                check_cancelled()
                rows = self._spool.load(self._slots[other])
                if outlives[other] and rows["is event"].any():
                    sums += _as_others(own, rows[rows["is event"]])
                if is_outlived[other]:
                    sums[own["is event"]] += _as_events(own_events, rows)
            yield own["unit"], sums * own["weight"][:, None]


def concordance(risk_sets: RiskSets, request: Concordance, check_cancelled: CancelCheck) -> Summary:
    size = _BLOCKS * risk_sets.block_rows
    pairs = np.zeros(2)
    influence = np.zeros((2, 2))
    with closing(risk_sets.spool.scratch()) as spool, np.errstate(all="ignore"):
        with closing(Ordering(_records(risk_sets, request.beta, check_cancelled), size, spool)) as ordering:
            shelves = _Shelves(ordering, spool)
        for units in sums_by_key(shelves.influences(check_cancelled), size, spool):
            pairs += units.sum(axis=0) / 2
            influence += units.T @ units
    return Summary(NO_TRIANGLE, {"pairs": pairs, "influence": influence}).checked()
