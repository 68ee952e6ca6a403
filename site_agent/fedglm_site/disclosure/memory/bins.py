"""Bins of risk, across jobs. The patients up to the end of a bin must be those of an earlier end, or differ by enough.

Two honest models order the patients nearly alike, so a refusal would be common. An end that is too close moves on
instead. A set of patients is known by a few checksums: each patient adds a secret number to one of them. So two sets
differ by at least as many patients as they have checksums that differ.
"""

import json
from collections.abc import Callable, Sequence

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.errors import JobLostError, MessageError, unchecked_refusal
from fedglm_common.ring.after_fit import Bins, Sort
from fedglm_common.ring.grouping import Ends, group_ends
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.disclosure import release
from fedglm_site.disclosure.memory.recall import Memory
from fedglm_site.disclosure.memory.store import BinEnds
from fedglm_site.models.after_fit import CHECKSUM_COUNT, CHECKSUMS, sorted_patients

#: The checksums tell so many patients apart with ease. A higher threshold is met by the rows of a bin.
MOST_TOLD_APART = CHECKSUM_COUNT // 4


def _sets(binnings: Sequence[BinEnds]) -> BinEnds:
    """The patients below each end, above it, and in each bin."""
    sets = [np.zeros((0, CHECKSUM_COUNT), dtype=np.int64)]
    for below in binnings:
        sets += [below, below[-1] - below, np.diff(below, axis=0)]
    return np.unique(np.vstack(sets), axis=0)


class Sorting:
    """What a ring asks about `Sort`."""

    def __init__(self, frame: Frame, memory: Memory, require_checks: Callable[[Bins], None]) -> None:
        self._frame = frame
        self._memory = memory
        self._require_checks = require_checks
        self._cleared: tuple[Bins, Ends, BinEnds] | None = None

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        if not isinstance(request, Sort):
            raise MessageError("The job has no such request.")
        self._require_checks(request.bins)
        return sorted_patients(self._frame, request.bins, self._memory.secret, check_cancelled)

    def _is_apart(self, checksums: Floats | BinEnds, earlier: BinEnds) -> bool:
        differences = np.count_nonzero(earlier != checksums.astype(np.int64), axis=1)
        return not ((differences > 0) & (differences < min(self._memory.rules.min_difference, MOST_TOLD_APART))).any()

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        rules = self._memory.rules
        earlier = _sets(self._memory.store.bin_ends())
        checksums = summary.sums[CHECKSUMS]
        below = np.cumsum(checksums.astype(np.int64), axis=1).T

        def allowed(total: Floats) -> bool:
            own = total[-CHECKSUM_COUNT:]
            has_patients = int(np.count_nonzero(own)) >= min(rules.min_count, MOST_TOLD_APART)
            return release.is_allowed_bin(total, rules) and has_patients and self._is_apart(own, earlier)

        cells = np.vstack([summary.sums["bins"], checksums])
        ends = group_ends(cells, allowed, lambda end: self._is_apart(below[end - 1], earlier))
        note = json.dumps([ends.tenths, ends.fine, below[np.array(ends.fine) - 1].tolist()]).encode()
        return request.layout.zero(), note.ljust(2**17)  # padded, since the coordinator sees its length

    def clear(self, request: Request, note: bytes) -> None:
        assert isinstance(request, Sort)
        tenths, fine, below = json.loads(note)
        self._cleared = request.bins, Ends(tenths, fine), np.array(below, dtype=np.int64)

    def ends(self, request: Bins) -> Ends:
        """Before the bins are released. From here on they are remembered."""
        if self._cleared is None or not self._cleared[0].is_like(request):
            raise unchecked_refusal()
        _, ends, below = self._cleared
        store = self._memory.store
        while True:
            binnings = store.bin_ends()
            earlier = _sets(binnings)
            if not all(self._is_apart(each, earlier) for each in below[:-1]):
                raise JobLostError("Another job released bins of risk while these were chosen, so it must begin again.")
            if store.add_bin_ends(below, binnings):
                return ends
