"""Rows that the agent has read, and sends to the workers for the passes. Their summaries merge in a tree."""

import logging
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cluster.connection import Connection, cluster_error
from fedglm_site.compute.partitions import Partition, PassFactory, RowSource, summarise
from fedglm_site.compute.passes import merged_pair
from fedglm_site.data import workers

log = logging.getLogger("fedglm.site")
#: Batches in a partition, so that a task's work outweighs its scheduling.
_BATCHES = 8
#: How often one round may stage lost partitions again.
_ATTEMPTS = 4


class ScatteredPartitions:
    """Dask cannot remake scattered data. What is lost with a worker, the agent sends again."""

    def __init__(self, cluster: Connection, source: RowSource, check_cancelled: CancelCheck) -> None:
        self._cluster = cluster
        self._source = source
        self._held: dict[int, Any] = {}
        self._whole = False
        self.rows = 0
        try:
            for attempt in range(1, _ATTEMPTS + 1):
                with self._tolerating(attempt):
                    self._scatter(check_cancelled)
                    return
        except BaseException:
            self.close()
            raise

    @contextmanager
    def _tolerating(self, attempt: int) -> Iterator[None]:
        """Swallow what a lost worker causes, until the attempts are used up. A worker's message may quote data."""
        dask = self._cluster.dask
        try:
            yield
        except (CancelledError, dask.CancelledError, dask.KilledWorker, OSError) as error:
            if attempt == _ATTEMPTS:
                raise cluster_error("keeps losing workers", error) from None
            log.warning("the Dask cluster lost a worker or its data, so the agent stages that again")
            time.sleep(attempt / 2)  # for the scheduler to notice too

    def _scatter(self, check_cancelled: CancelCheck) -> None:
        client = self._cluster.client()
        self._held = {
            k: future for k, future in self._held.items() if future.client is client and future.status == "finished"
        }
        addresses = self._cluster.await_workers(check_cancelled)
        batches = self._source(check_cancelled)
        rows = 0
        number = 0
        while group := list(islice(batches, _BATCHES)):
            if number not in self._held:
                worker = addresses[number % len(addresses)]
                self._held[number] = client.scatter(Partition(group), [worker], direct=True, hash=False)
            rows = rows + sum(map(len, group))
            number = number + 1
        self.rows = rows
        self._whole = True

    def total(self, make_pass: PassFactory, check_cancelled: CancelCheck) -> Summary:
        for attempt in range(1, _ATTEMPTS + 1):
            with self._tolerating(attempt):
                if not self._whole or any(future.status != "finished" for future in self._held.values()):
                    self._whole = False
                    self._scatter(check_cancelled)
                work = make_pass()
                return work.finish(self._tree(make_pass, check_cancelled) if self._held else work.layout.zero())
        raise AssertionError

    def _tree(self, make_pass: PassFactory, check_cancelled: CancelCheck) -> Summary:
        client = self._cluster.client()
        parts = [self._held[number] for number in sorted(self._held)]
        level = [client.submit(summarise, make_pass, part, pure=False) for part in parts]
        merge = partial(workers.merge_all, merged_pair)
        while len(level) > 1:
            level = [client.submit(merge, *group, pure=False) for group in workers.merge_groups(level)]
        try:
            return self._result(client, level[0], parts, check_cancelled)
        finally:
            level[0].release()  # now, and not when Python next collects its garbage

    def _result(self, client: Any, root: Any, parts: Sequence[Any], check_cancelled: CancelCheck) -> Summary:
        while not root.done():
            check_cancelled()
            if client.status != "running" or any(part.status != "finished" for part in parts):
                raise CancelledError
            with suppress(TimeoutError):
                root.exception(timeout=0.5)
        if root.status == "error" and not isinstance(error := root.exception(), self._cluster.dask.KilledWorker):
            raise cluster_error("could not run the pass", error)
        total: Summary = root.result()
        return total

    def close(self) -> None:
        """A worker frees a partition when its future is released."""
        for future in self._held.values():
            future.release()
        self._held = {}
