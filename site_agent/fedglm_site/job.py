"""One job's state at one site."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Protocol

from fedglm_common.errors import MessageError, RefusedError, UnreachableError
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.ring.job import Job, Levels
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import Summary
from fedglm_site.frame import Frame
from fedglm_site.passes import Pulse, summarise
from fedglm_site.snapshot import Snapshot, Staging
from fedglm_site.sources.base import Source


class Successor(Protocol):
    """The next site of a ring."""

    def deliver(self, job_id: str, number: int, summary: Summary) -> None: ...

    def disconnect(self) -> None: ...


class SiteJob:
    """Serves one call of its analyst at a time. Deliveries and closing may come from other threads."""

    def __init__(self, job: Job, analyst: str, position: int, successor: Successor | None) -> None:
        self.job, self.analyst = job, analyst
        self._predecessor = job.participants[position - 1].name if position else None
        self._successor = successor
        self._snapshot: Snapshot | None = None
        self._frame: Frame | None = None
        self._changed = threading.Condition()
        self._round = 0
        self._delivery: tuple[int, Summary] | None = None
        self._delivered = 0
        self._busy = self._closed = False
        self._last_used = time.monotonic()

    def idle_seconds(self) -> float:
        return 0.0 if self._busy else time.monotonic() - self._last_used

    @contextmanager
    def serving(self, wanted: Callable[[], bool]) -> Iterator[Pulse]:
        """Hold the job for one call. The pulse raises once the job is closed or the caller has gone."""

        def pulse() -> None:
            if self._closed or not wanted():
                raise UnreachableError("The job was stopped.")

        with self._changed:
            pulse()
            if self._busy:
                raise MessageError("The job is still serving another call.")
            self._busy = True
        try:
            yield pulse
        finally:
            with self._changed:
                self._busy, self._last_used = False, time.monotonic()
                if self._closed:
                    self._release()

    def stage(self, source: Source, staging: Staging, pulse: Pulse) -> dict[str, Content]:
        self._snapshot = Snapshot(source, list(self.job.model.uses), staging, pulse)
        return {name: cells.content() for name, cells in self._snapshot.cells.items()}

    def first_text_rows(self) -> dict[str, int]:
        cells = self._snapshot.cells if self._snapshot else {}
        return {name: each.first_text_row for name, each in cells.items()}

    def agree(self, types: Mapping[str, ColumnType], pulse: Pulse) -> Levels:
        if self._snapshot is None or self._frame is not None:
            raise MessageError("Types are agreed once, after staging.")
        self._frame = Frame(self._snapshot, self.job.model, types)
        # Sorted, because the order in which levels were met is a fact about rows.
        return {label: tuple(sorted(counts)) for label, counts in self._frame.level_counts(pulse).items()}

    def run(self, number: int, request: Request, pulse: Pulse) -> Summary | None:
        if self._frame is None or number <= self._round:
            raise MessageError(f"Round {number} is out of turn.")
        self._round = number
        total = summarise(self._frame, request, self.job.chunk_rows, pulse)
        if self._predecessor is not None:
            received = self._await_delivery(number, pulse)
            if received.layout != request.layout:
                raise MessageError(f"The summary from site {self._predecessor} does not fit round {number}.")
            total = received.merge(total)
        if self._successor is None:
            return total
        self._successor.deliver(self.job.id, number, total)
        return None

    def receive(self, sender: str, number: int, summary: Summary) -> None:
        if sender != self._predecessor:
            raise RefusedError(f"Site {sender} is not this site's predecessor in the job's ring.")
        with self._changed:
            if number <= self._delivered or number < self._round:
                raise MessageError(f"The summary for round {number} is late, or was already delivered.")
            self._delivery, self._delivered = (number, summary), number
            self._changed.notify_all()

    def _await_delivery(self, number: int, pulse: Pulse) -> Summary:
        with self._changed:
            while self._delivery is None or self._delivery[0] != number:
                pulse()
                self._changed.wait(0.2)
            (_, summary), self._delivery = self._delivery, None
            return summary

    def close(self) -> None:
        """Stop now. A call in progress frees the data itself, at its next pulse."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            if not self._busy:
                self._release()

    def _release(self) -> None:
        if self._snapshot:
            self._snapshot.close()
        if self._successor:
            self._successor.disconnect()
        self._snapshot = self._frame = self._delivery = None
