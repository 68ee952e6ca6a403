"""A secret, uniform subsample of a site's rows, on which a large fit can begin, or an approximate one be made."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fedglm_common.keystream import keystream
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.partitions import RowSource
from fedglm_site.compute.rows import Rows
from fedglm_site.data.spool import Spool

_USUAL_SHARE = 0.01
#: At that share, so many batches' draws make one batch of the subsample.
_BATCHES = 50


class Subsample:
    """It is drawn while the rows are first staged. Without a spool no row is kept, and each pass draws it again."""

    def __init__(self, whole: RowSource, key: bytes, spool: Spool | None, share: float) -> None:
        share = share or _USUAL_SHARE
        #: A row is drawn if its 16 random bits are below this.
        self._limit = round(share * 2**16)
        #: Of each row that is drawn, as a multiple of its own.
        self.weight = 2**16 / self._limit
        self._batches = _BATCHES * _USUAL_SHARE / share
        self._whole = whole
        self._key = key
        self._spool = spool
        self._stored: list[Rows] | None = None

    def _beside(self, check_cancelled: CancelCheck) -> Iterator[tuple[Rows, Rows]]:
        """Each batch, and its draw."""
        stream = keystream(self._key)
        for rows in self._whole(check_cancelled):
            drawn = rows[np.flatnonzero(np.frombuffer(stream(2 * len(rows)), dtype="<u2") < self._limit)]
            yield rows, replace(drawn, weight=drawn.weight * self.weight)

    def whole(self, check_cancelled: CancelCheck) -> Iterator[Rows]:
        """All the rows."""
        if self._spool is None or self._stored is not None:
            yield from self._whole(check_cancelled)
            return
        stored: list[Rows] = []
        waiting: list[Rows] = []
        for rows, drawn in self._beside(check_cancelled):
            yield rows
            waiting.append(drawn)
            if len(waiting) >= self._batches:
                stored = [*stored, *self._joined(waiting, self._spool)]
                waiting = []
        self._stored = [*stored, *self._joined(waiting, self._spool)]

    @staticmethod
    def _joined(draws: list[Rows], spool: Spool) -> list[Rows]:
        return [Rows.joined(draws).map(spool.store)] if any(draws) else []

    def drawn(self, check_cancelled: CancelCheck) -> Iterator[Rows]:
        if self._spool and self._stored is not None:
            return (rows.map(self._spool.load) for rows in self._stored)
        return (drawn for _, drawn in self._beside(check_cancelled) if len(drawn))
