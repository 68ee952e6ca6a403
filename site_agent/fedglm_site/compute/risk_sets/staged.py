"""What a job keeps of its risk sets from round to round."""

from collections.abc import Iterator

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.errors import MessageError
from fedglm_common.glm.families import Feature
from fedglm_common.model.design import Design
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.follow_up import STRATUM
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.risk_sets.hazards import RiskTotals
from fedglm_site.compute.risk_sets.timeline import Rounding, Timeline, in_order_of_time, on_grid
from fedglm_site.compute.rows import Rows
from fedglm_site.data.spool import Spool, Staging

#: Of a block: the numbers in its design matrix; and its rows, at the most and at the least.
_CELLS = 2**19
_MOST_ROWS = 2**15
_LEAST_ROWS = 2**10
#: Each block keeps a sum for each of those that its rows reach.
_MOST_BLOCKS = 2**12


class RiskSets:
    def __init__(self, frame: Frame, design: Design, spool: Spool | None, chunk_rows: int) -> None:
        self.frame = frame
        self.design = design
        #: Whether cross-products have been found to lose too many digits here.
        self.needs_precision = False
        #: Under a common baseline: the totals over all sites that the next round needs, by what they are of.
        self.pooled: dict[bytes, RiskTotals | None] = {}
        #: For cross-validation, once they have been added up.
        self.fold_weights: Floats | None = None
        self._spool = spool
        self._chunk_rows = chunk_rows
        self._rounding: Rounding | None = None
        self._timelines: dict[bool, Timeline] = {}

    @property
    def spool(self) -> Spool:
        """A data set that is not staged keeps no row between rounds, and writes none."""
        return self._spool or Spool(Staging(spills=False))

    @property
    def rounding(self) -> Rounding:
        if self._rounding is None:
            raise MessageError("The sites have not agreed on a time grid.")
        return self._rounding

    @property
    def ends(self) -> Floats:
        """Of the cells of the time grid."""
        return self.rounding.ends

    def use_grid(self, rounding: Rounding) -> None:
        self._rounding = rounding

    @property
    def block_rows(self) -> int:
        usual = min(max(_CELLS // self.design.width, _LEAST_ROWS), _MOST_ROWS)
        return max(min(self._chunk_rows or usual, usual), self.frame.selection.remaining[-1] // _MOST_BLOCKS)

    def rows(self, check_cancelled: CancelCheck) -> Iterator[Rows]:
        """In the order of the source."""
        return self.frame.rows(self.design, check_cancelled)

    def _within_site(self, check_cancelled: CancelCheck) -> Timeline:
        batches = self.rows(check_cancelled)
        if self.design.model.has(Feature.CURVES):  # whose groups are compared, and so share their risk sets
            batches = (rows.marked(**{STRATUM: np.zeros(len(rows))}) for rows in batches)
        return in_order_of_time(batches, self.block_rows, self.spool, check_cancelled)

    def _on_grid(self, check_cancelled: CancelCheck) -> Timeline:
        chunks = (rows for _, rows in self.frame.chunks(self.design, self.block_rows, check_cancelled))
        return on_grid(chunks, self.design.group_count, self.rounding, self.spool)

    def timeline(self, check_cancelled: CancelCheck, *, is_on_grid: bool) -> Timeline:
        """On the grid that the sites share, or with this site's own times."""
        if is_on_grid in self._timelines:
            return self._timelines[is_on_grid]
        timeline = self._on_grid(check_cancelled) if is_on_grid else self._within_site(check_cancelled)
        if self._spool:
            self._timelines[is_on_grid] = timeline
        return timeline
