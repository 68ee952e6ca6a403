"""One visit to every risk set at one β, in O(np).

A first pass adds up what each block hands on to the earlier times of its strata. Then, from the earliest block on, the
rows give each time's totals, the totals give its loads, and the loads go back to the rows as their *exposure*:

    Σ over the times at which it is at risk of  w exp(η) c m/S

Its first column is the row's expected number of events.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats, Ints, Mask
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.matrix.dense import DenseMatrix
from fedglm_site.compute.risk_sets.hazards import Hazards, RiskTotals
from fedglm_site.compute.risk_sets.scaled import Scaled
from fedglm_site.compute.risk_sets.timeline import FIRST, LAST, REACH, Block, Timeline
from fedglm_site.compute.rows import Rows


@dataclass(frozen=True)
class Question:
    """What a sweep is of."""

    #: Gives the columns z of some rows. The first is all ones.
    matrix: Callable[[Rows], DenseMatrix]
    width: int
    beta: Floats
    #: A fold that is left out.
    without: int | None = None
    #: Whether each row counts as 1, whatever its weight and its offset.
    counts_rows: bool = False


class Batch:
    def __init__(self, rows: Rows, question: Question) -> None:
        if question.counts_rows:
            rows = replace(rows, weight=np.ones(len(rows)), offset=np.zeros(len(rows)))
        self.rows = rows
        self.matrix = question.matrix(rows)
        self.eta = self.matrix.times(question.beta) + rows.offset
        self.log_risks = self.eta + np.log(rows.weight)
        #: The places of the rows that have an event, and of their times.
        self.events = np.flatnonzero(rows.y)
        self.times = rows.marks[FIRST][self.events].astype(np.intp)

    @cached_property
    def risks(self) -> Scaled:
        """w exp(η) z."""
        return Scaled(self.log_risks, np.array(self.matrix.x, order="C"))

    def total(self, rows: Ints) -> Scaled:
        """Of some of those."""
        top = self.log_risks[rows].max(keepdims=True)
        factors = np.zeros(len(self.rows))
        factors[rows] = np.exp(self.log_risks[rows] - top)
        return Scaled(top, self.matrix.transposed(factors)[None])


class Exposed(NamedTuple):
    batch: Batch
    #: w for an event that counts, and else 0.
    observed: Floats
    exposure: Floats


class Stretch:
    """The times and the rows of one block."""

    def __init__(self, sweep: "Sweep", place: int) -> None:
        self._sweep = sweep
        self._place = place
        self._block = sweep.timeline.blocks[place]
        self._moments = sweep.timeline.moments(self._block)
        self._cover = sweep.timeline.cover(self._moments)
        self._handed = self._cover.pairs(np.zeros(1, dtype=np.intp), np.array([self._block.continued - 1]))
        self._kept = list(self._with_pairs()) if len(self._block.batches) == 1 else None

    def _with_pairs(self) -> Iterator[tuple[Batch, Ints, Ints]]:
        """Each batch, and its pairs of a row and a node. Each time's events have a node after the cover's."""
        for batch in self._sweep.batches(self._block):
            marks = batch.rows.marks
            rows, nodes = self._cover.pairs(marks[FIRST] + (batch.rows.y > 0), marks[LAST])
            yield batch, np.append(rows, batch.events), np.append(nodes, self._cover.nodes + batch.times)

    def _batches(self) -> Iterator[tuple[Batch, Ints, Ints]]:
        return self._with_pairs() if self._kept is None else iter(self._kept)

    @cached_property
    def totals(self) -> RiskTotals:
        """Of this site's rows."""
        count = len(self._moments)
        nodes = self._cover.nodes
        sums = None
        events, weight = np.zeros((2, count))
        for batch, rows, targets in self._batches():
            own = batch.risks.gathered(rows, targets, nodes + count)
            if sums is None:
                sums = own
            else:
                sums.add(own)
            events += np.bincount(batch.times, minlength=count)
            weight += np.bincount(batch.times, batch.rows.weight[batch.events], count)
        sums = sums or Scaled.zeros(nodes + count, self._sweep.question.width)
        for node in self._handed[1].tolist():
            sums.part(slice(node, node + 1)).add(self._sweep.handed_on.part(slice(self._place, self._place + 1)))
        others = self._cover.to_times(sums.part(slice(nodes)))
        tied = sums.part(slice(nodes, None))
        logs = np.maximum(others.logs, tied.logs)
        return RiskTotals(logs, others.at(logs), tied.at(logs), events, weight)

    @property
    def times(self) -> Floats:
        return np.asarray(-self._moments.imag)

    def batches(self) -> Iterator[Batch]:
        return (batch for batch, _, _ in self._batches())

    def exposed(self, hazards: Hazards, width: int) -> Iterator[Exposed]:
        """In so many columns. Every earlier stretch must have been asked this first."""
        of_others, of_tied = hazards.loads(width)
        of_nodes = self._cover.to_nodes(of_others)
        whole = of_nodes.gathered(self._handed[1], self._handed[0], 1)
        beyond = self._sweep.loads_beyond(self._place, whole)
        loads = Scaled.stacked(of_nodes, of_tied, beyond)
        return self._exposed(loads, len(loads.logs) - len(beyond.logs), hazards.totals.weight > 0)

    def _exposed(self, loads: Scaled, first_beyond: int, counts: Mask) -> Iterator[Exposed]:
        for batch, rows, nodes in self._batches():
            onward, reach = _onward(batch.rows, self._place)
            sources = np.append(nodes, first_beyond + reach)
            exposure = loads.gathered_at(sources, np.append(rows, onward), -batch.log_risks)
            observed = np.zeros(len(batch.rows))
            observed[batch.events] = batch.rows.weight[batch.events] * counts[batch.times]
            yield Exposed(batch, observed, exposure)


def _onward(rows: Rows, place: int) -> tuple[Ints, Ints]:
    """The rows that are at risk all through the next block, and through how many more."""
    onward = np.flatnonzero(rows.marks[REACH] > place)
    return onward, rows.marks[REACH][onward].astype(np.intp) - place - 1


class Sweep:
    def __init__(self, timeline: Timeline, question: Question, check_cancelled: CancelCheck) -> None:
        self.timeline = timeline
        self.question = question
        self._check_cancelled = check_cancelled
        self._loads: Scaled | None = None

    def batches(self, block: Block) -> Iterator[Batch]:
        without = self.question.without
        for rows in self.timeline.batches(block):
            self._check_cancelled()
            kept = rows if without is None else rows[np.flatnonzero(rows.fold != without)]
            if len(kept):
                yield Batch(kept, self.question)

    @cached_property
    def handed_on(self) -> Scaled:
        """For each block, the sum over the rows of other blocks that are at risk all through it."""
        sums = Scaled.zeros(len(self.timeline.blocks), self.question.width)
        for place, block in enumerate(self.timeline.blocks):
            for batch in self.batches(block) if block.reach > place else ():
                onward, further = _onward(batch.rows, place)
                reached = sums.part(slice(place + 1, block.reach + 1))
                if len(onward) and further.min() == len(reached.logs) - 1:  # as all do, unless some enter late
                    reached.add(batch.total(onward))
                else:
                    reached.add(batch.risks.gathered(onward, further, len(reached.logs)).running_back())
        return sums

    def loads_beyond(self, place: int, own: Scaled) -> Scaled:
        """Keeps a block's own load on such rows, and gives that of the next block, of the next two, and so on."""
        self._loads = self._loads or Scaled.zeros(len(self.timeline.blocks), own.values.shape[1])
        self._loads.part(slice(place, place + 1)).add(own)
        return self._loads.part(slice(place + 1, self.timeline.blocks[place].reach + 1)).running()

    def stretches(self) -> Iterator[Stretch]:
        return (Stretch(self, place) for place in reversed(range(len(self.timeline.blocks))))
