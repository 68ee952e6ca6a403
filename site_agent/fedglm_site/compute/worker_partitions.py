"""The rows for one design, staged by the workers that have read them. None passes through the agent."""

import operator
from collections.abc import Iterator
from functools import partial

import numpy as np

from fedglm_common.arrays import Ints
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import Draw, Sampled
from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck, never_cancelled
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.partitions import Partition, PassFactory, summarise
from fedglm_site.compute.passes import merged_pair
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.subsample import Subsample
from fedglm_site.compute.unequal_draw import UnequalDraw
from fedglm_site.data.workers import OnWorkers


class _Staged(Partition):
    def __init__(self, batches: list[Rows], key: bytes, remaining: list[int]) -> None:
        """`remaining` are the rows of its part after each step of the selection."""
        super().__init__(batches)
        self.key = key
        self.remaining = remaining

    def rows(self, check_cancelled: CancelCheck) -> Iterator[Rows]:
        return iter(self.batches)


def _staged(design: Design, frame: Frame) -> _Staged:
    batches = list(frame.rows(design, never_cancelled))
    (start,) = frame.snapshot.starts
    return _Staged(batches, frame.key_of_part(start), frame.selection.remaining)


def _drawn(design: Design, sampled: Sampled, large: bool, whole: _Staged) -> _Staged:
    uniform = Subsample(whole.rows, whole.key, None, design.model.share)
    sample = UnequalDraw(design, sampled, uniform, whole.key, large=large) if isinstance(sampled, Draw) else uniform
    draws = list(sample.drawn(never_cancelled))
    return _Staged([Rows.joined(draws)] if draws else [], whole.key, whole.remaining)


def _counts(staged: _Staged) -> Ints:
    return np.array([sum(map(len, staged.batches)), *staged.remaining])


class WorkerPartitions:
    def __init__(self, parts: OnWorkers[_Staged], check_cancelled: CancelCheck) -> None:
        self._parts = parts
        try:
            counts = parts.total(_counts, operator.add, check_cancelled).tolist()
        except BaseException:
            self.close()
            raise
        self.rows: int = counts[0]
        self.remaining: list[int] = counts[1:]

    @classmethod
    def of(cls, frames: OnWorkers[Frame], design: Design, check_cancelled: CancelCheck) -> "WorkerPartitions":
        return cls(frames.kept(partial(_staged, design)), check_cancelled)

    def drawn(
        self, design: Design, sampled: Sampled, check_cancelled: CancelCheck, *, large: bool
    ) -> "WorkerPartitions":
        return WorkerPartitions(self._parts.kept(partial(_drawn, design, sampled, large)), check_cancelled)

    def total(self, make_pass: PassFactory, check_cancelled: CancelCheck) -> Summary:
        return make_pass().finish(self._parts.total(partial(summarise, make_pass), merged_pair, check_cancelled))

    def close(self) -> None:
        self._parts.release()
