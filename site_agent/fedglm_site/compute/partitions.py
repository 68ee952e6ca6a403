"""A job's rows for one design, staged where the passes over them run. Here that is the agent's own threads."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Protocol

import numpy as np

from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.passes import Work, merged
from fedglm_site.compute.rows import Rows
from fedglm_site.data.spool import Spool

#: Goes through the rows again, from the snapshot.
RowSource = Callable[[CancelCheck], Iterator[Rows]]
#: Makes a pass where it is to run. It can be pickled, and a pass cannot.
PassFactory = Callable[[], Work]
#: A pass over so few rows takes less time than handing it to another thread.
_FEW_ROWS = 1000


class Partition:
    """Some batches on a worker. Dask would take a bare list apart."""

    def __init__(self, batches: Sequence[Rows]) -> None:
        self.batches = batches

    def __sizeof__(self) -> int:
        """By this a worker knows when to spill to its disk."""
        return sum(len(rows) * (8 * len(rows.numbers) + 2 * len(rows.codes) + 32) for rows in self.batches)


def summarise(make_pass: PassFactory, partition: Partition) -> Summary:
    work = make_pass()
    return merged(map(work, partition.batches), work.layout)


class Partitions(Protocol):
    rows: int

    def total(self, make_pass: PassFactory, check_cancelled: CancelCheck) -> Summary:
        """The pass's finished total. The order of merging is fixed, so it can be repeated exactly."""

    def close(self) -> None: ...


class Engine(Protocol):
    def stage(self, source: RowSource, spool: Spool | None, check_cancelled: CancelCheck) -> Partitions:
        """Without a spool, the agent keeps no row."""

    def close(self) -> None: ...


class Threads:
    """One pool serves all jobs, so that together they keep to the cores allowed."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = ThreadPoolExecutor(count, thread_name_prefix="pass")
        # Freeing one large block teaches glibc to keep smaller ones, which it would else map afresh for each chunk.
        np.empty(2**24, dtype=np.uint8)

    def stage(self, source: RowSource, spool: Spool | None, check_cancelled: CancelCheck) -> Partitions:
        return _LocalPartitions(self, source, spool, check_cancelled)

    def each(self, tasks: Iterator[Callable[[], Summary]]) -> Iterator[Summary]:
        """In order. Only a few run ahead, which bounds memory and lets other jobs in."""
        running: deque[Future[Summary]] = deque()
        try:
            for task in tasks:
                running.append(self._pool.submit(task))
                if len(running) > self._count + 1:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            wait([future for future in running if not future.cancel()])

    def close(self) -> None:
        self._pool.shutdown(wait=False)


class _LocalPartitions:
    def __init__(self, threads: Threads, source: RowSource, spool: Spool | None, check_cancelled: CancelCheck) -> None:
        self._threads = threads
        self._source = source
        self._spool = spool
        self._stored: list[Rows] = []
        self.rows = 0
        for rows in source(check_cancelled):
            self.rows += len(rows)
            if spool:
                self._stored.append(rows.map(spool.store))

    def total(self, make_pass: PassFactory, check_cancelled: CancelCheck) -> Summary:
        work = make_pass()
        spool = self._spool

        def run(rows: Rows) -> Summary:
            return work(rows.map(spool.load) if spool else rows, check_cancelled)

        tasks = (partial(run, rows) for rows in (self._stored if spool else self._source(check_cancelled)))
        summaries = self._threads.each(tasks) if self.rows > _FEW_ROWS else (task() for task in tasks)
        return work.finish(merged(summaries, work.layout))

    def close(self) -> None:
        self._stored = []
