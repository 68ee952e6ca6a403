"""The round that pools the risk sets of a common baseline. Its total goes to the sites under seal, and no further.

The difference between two cells' totals is a sum over those who left in between. The coordinator chooses β, so it is
not shown them.
"""

from collections.abc import Callable

from fedglm_common.arrays import Floats
from fedglm_common.ring.rounds import DesignRequest, Request
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.survival import PoolRiskSets
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.disclosure.memory.notes import packed, unpacked
from fedglm_site.models.survival import common_baseline
from fedglm_site.models.survival.visits import points_of


class PoolingRiskSets:
    """What the masked ring asks about `PoolRiskSets`."""

    def __init__(self, job_rows: JobRows, require_checks: Callable[[DesignRequest], None]) -> None:
        self._job_rows = job_rows
        self._require_checks = require_checks

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        assert isinstance(request, PoolRiskSets)
        self._require_checks(request.before)
        return common_baseline.own_totals(self._job_rows.risk_sets(request.design), request, check_cancelled)

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        arrays: dict[str, Floats] = {}
        for place, part in enumerate(summary.parts):
            if INVALID not in part.flags:
                arrays |= {f"{place} {name}": part.sums[name] for name in common_baseline.SUMS}
        return request.layout.zero(), packed("totals", arrays)

    def clear(self, request: Request, note: bytes) -> None:
        assert isinstance(request, PoolRiskSets)
        arrays = unpacked(note)[1]
        pooled = {}
        for place, point in enumerate(points_of(request.before)):
            sums = [arrays[key] for name in common_baseline.SUMS if (key := f"{place} {name}") in arrays]
            pooled[point.key] = common_baseline.as_totals(*sums) if sums else None
        self._job_rows.risk_sets(request.design).pooled = pooled
