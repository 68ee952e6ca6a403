"""Which levels of a table's variables may be named. A rare level's name is a patient's value, and stays at its site."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from fedglm_common.arrays import Mask
from fedglm_common.errors import unchecked_refusal
from fedglm_common.ring.job import LevelReport
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.disclosure import evidence


class Naming:
    """What the masked ring asks about `Sift`. Levels are counted in hashed buckets, as in the census."""

    def __init__(self, frame: Frame, rules: Rules, require_census: Callable[[], None], salt: bytes) -> None:
        self._frame = frame
        self._rules = rules
        self._require_census = require_census
        self._salt = salt
        self._labels = [variable.label for variable in frame.categorical]
        #: By variable, table and bucket: whether the levels in it may be named.
        self._common: Mask | None = None

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        self._require_census()
        return Summary(NO_TRIANGLE, evidence.level_counts(self._frame.census(check_cancelled).levels, self._salt))

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        rules = self._rules
        common = []
        for label in self._labels:
            buckets = summary.sums[evidence.BUCKETS + label]
            levels = (buckets > 0).sum(axis=1).max()
            is_identifier = levels > min(rules.max_levels, rules.max_level_share * max(buckets[0].sum(), 1))
            common.append((buckets >= rules.min_count) & (not is_identifier))
        return request.layout.zero(), np.packbits(np.array(common, dtype=np.bool_)).tobytes()

    def clear(self, request: Request, note: bytes) -> None:
        bits = np.unpackbits(np.frombuffer(note, dtype=np.uint8)).astype(np.bool_)
        self._common = bits.reshape(len(self._labels), *evidence.BUCKET_SHAPE)

    def levels(self, check_cancelled: CancelCheck) -> LevelReport:
        self._require_census()
        found = self._frame.census(check_cancelled).levels
        if self._rules == NO_RULES:
            return self._frame.report(found)
        if self._common is None:
            raise unchecked_refusal()
        named = {}
        for label, common in zip(self._labels, self._common, strict=True):
            named[label] = Counter(each for each in found[label] if common[evidence.buckets_of(each, self._salt)].all())
        return self._frame.report(named)
