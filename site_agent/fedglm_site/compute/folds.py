"""Folds for cross-validation: the secret deal, and passes over one fold or over the others.

Each class of the response is dealt on its own, like cards: every run of K of its rows takes a random order of the K
folds. So a site's rare events are spread as evenly as they can be. The orders come from a key that never leaves it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fedglm_common.arrays import Codes, Floats
from fedglm_common.keystream import keystream
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, Layout, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.passes import PassSettings, Work
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import SPREADS
from fedglm_site.data.identity.keys import key_of, mixed


class FoldAssigner:
    """The same key and the same rows give the same folds."""

    def __init__(self, key: bytes, folds: int) -> None:
        self._stream = keystream(key)
        self._folds = folds
        self._left: dict[float, Codes] = {}

    def assign(self, classes: Floats) -> Codes:
        """For the next rows."""
        dealt = np.empty(len(classes), dtype=np.uint16)
        for each in np.unique(classes).tolist():
            places = np.flatnonzero(classes == each)
            left = self._left.get(each, dealt[:0])
            runs = max(-((len(left) - len(places)) // self._folds), 0)
            draws = np.frombuffer(self._stream(4 * runs * self._folds), dtype="<u4")
            cards = np.append(left, draws.reshape(runs, self._folds).argsort(kind="stable")).astype(np.uint16)
            dealt[places] = cards[: len(places)]
            self._left[each] = cards[len(places) :]
        return dealt


def folds_of_sets(sets: Floats, key: bytes, folds: int) -> Codes:
    """The rows of a matched set stay together."""
    return (mixed(sets.astype(np.uint64) ^ key_of("folds", key)) % np.uint64(folds)).astype(np.uint16)


class OnFold:
    """A pass over the rows of one fold."""

    def __init__(self, make: Callable[[PassSettings], Work], fold: int, settings: PassSettings) -> None:
        self._work = make(settings)
        self._fold = fold
        self.layout = self._work.layout

    def __call__(self, rows: Rows, check_cancelled: CancelCheck = lambda: None) -> Summary:
        return self._work(rows[np.flatnonzero(rows.fold == self._fold)], check_cancelled)

    def finish(self, total: Summary) -> Summary:
        return self._work.finish(total)


class WithoutFold:
    """A scoring pass over the other folds. The fold's own sums follow by subtraction, so its spreads are judged too."""

    def __init__(self, make: Callable[[PassSettings], Work], fold: int, settings: PassSettings) -> None:
        self._work = make(settings)
        self._fold = fold
        self.layout = Layout(0, {"weight": ()}, (self._work.layout,) * 2)

    def __call__(self, rows: Rows, check_cancelled: CancelCheck = lambda: None) -> Summary:
        others, own = (rows[np.flatnonzero(test(rows.fold, self._fold))] for test in (np.not_equal, np.equal))
        parts = self._work(others, check_cancelled), self._work(own, check_cancelled)
        return Summary(NO_TRIANGLE, {"weight": np.asarray(own.weight.sum())}, parts=parts)

    def finish(self, total: Summary) -> Summary:
        others, own = map(self._work.finish, total.parts)
        sums = {name: np.hstack([others.sums[name], own.sums[name]]) for name in SPREADS.keys() & own.sums.keys()}
        sums["held_out"] = np.array([own.sums["deviance"], total.sums["weight"]])
        return replace(others, sums={**others.sums, **sums}, flags=others.flags | own.flags & {INVALID}).checked()
