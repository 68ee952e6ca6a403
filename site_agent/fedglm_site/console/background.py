"""Work that may outlast a page, such as reading a large table. A page waits a little, and then says to come back."""

import threading
import time
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")
#: A result that nobody came back for is too old after this.
_FRESH_SECONDS = 20


class StillWorkingError(Exception):
    """Ask again with the same key."""


class Background:
    def __init__(self, patience_seconds: float, *, one_at_a_time: bool) -> None:
        self._patience = patience_seconds
        self._turn: AbstractContextManager[object] = threading.Lock() if one_at_a_time else nullcontext()
        self._lock = threading.Lock()
        self._begun: dict[Hashable, Future[Any]] = {}
        self._finished: dict[Hashable, float] = {}

    def result(self, key: Hashable, work: Callable[[], T], patience: float | None = None) -> T:
        """It is done afresh for each page, unless it is under way or has just ended unseen."""
        with self._lock:
            for old in [each for each, when in self._finished.items() if when < time.monotonic() - _FRESH_SECONDS]:
                self._forget(old)
            if key not in self._begun:
                self._begun[key] = Future()
                threading.Thread(target=self._run, args=(key, work, self._begun[key]), daemon=True).start()
            future: Future[T] = self._begun[key]
        if not wait([future], patience or self._patience).done:
            raise StillWorkingError
        with self._lock:
            if self._begun.get(key) is future:
                self._forget(key)
        return future.result()

    def _forget(self, key: Hashable) -> None:
        del self._begun[key], self._finished[key]

    def _run(self, key: Hashable, work: Callable[[], T], future: Future[T]) -> None:
        with self._turn:
            try:
                finish: Callable[[], None] = partial(future.set_result, work())
            except Exception as error:
                finish = partial(future.set_exception, error)
        with self._lock:
            self._finished[key] = time.monotonic()
            finish()
