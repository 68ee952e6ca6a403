"""A job's rows at one site, staged for one design, and the running of a pass over them."""

from collections.abc import Callable
from functools import partial

from fedglm_common.errors import MessageError
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import Draw, Sampled
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.grouped import GroupBlock, grouped
from fedglm_site.compute.partitions import Engine, Partitions, RowSource
from fedglm_site.compute.passes import PassSettings, Work
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.compute.subsample import Subsample
from fedglm_site.compute.unequal_draw import UnequalDraw
from fedglm_site.compute.worker_partitions import WorkerPartitions
from fedglm_site.data.spool import Spool, Staging

#: Below this many cells of the design matrix a precise pass takes milliseconds, and nothing waits for a compiler.
_LARGE = 2_000_000
#: Of a block of groups: the numbers in its design matrix; and its rows, at the least and at the most.
_GROUPED_CELLS = 2**17
_LEAST_GROUPED_ROWS = 2**8
_MOST_GROUPED_ROWS = 2**13


class JobRows:
    def __init__(self, frame: Frame, engine: Engine, spool: Spool | None, chunk_rows: int) -> None:
        self.frame = frame
        self._engine = engine
        self._spool = spool
        self._chunk_rows = chunk_rows
        self._design: Design | None = None
        self._risk_sets: RiskSets | None = None
        self._grouped: list[GroupBlock] | None = None
        self._subsample: Subsample | None = None
        #: All the rows, if the workers have read them.
        self._on_workers: WorkerPartitions | None = None
        self._staged: dict[Sampled, Partitions] = {}

    def _hold_to(self, design: Design) -> None:
        self._design = self._design or design
        if self._design is not design and self._design != design:
            raise MessageError("A job has one design.")

    def _source(self, design: Design, sampled: Sampled) -> RowSource:
        whole = partial(self.frame.rows, design)
        if not design.model.subsample:
            return whole
        self._subsample = uniform = self._subsample or Subsample(whole, self.frame.key, self._spool, design.model.share)
        if not isinstance(sampled, Draw):
            return uniform.drawn if sampled else uniform.whole
        return UnequalDraw(design, sampled, uniform, self.frame.key, large=self.is_large(design)).drawn

    def _stage(self, design: Design, sampled: Sampled, check_cancelled: CancelCheck) -> Partitions:
        frames = self.frame.parts()
        if frames is None:
            return self._engine.stage(self._source(design, sampled), self._spool, check_cancelled)
        if self._on_workers is None:
            self._on_workers = WorkerPartitions.of(frames, design, check_cancelled)
            self.frame.selection.remaining = self._on_workers.remaining
        if sampled and design.model.subsample:
            return self._on_workers.drawn(design, sampled, check_cancelled, large=self.is_large(design))
        return self._on_workers

    def _partitions(self, design: Design, check_cancelled: CancelCheck, *, sampled: Sampled) -> Partitions:
        self._hold_to(design)
        if sampled not in self._staged:
            if isinstance(sampled, Draw) and any(isinstance(staged, Draw) for staged in self._staged):
                raise MessageError("A job has one draw.")
            self._staged[sampled] = self._stage(design, sampled, check_cancelled)
        return self._staged[sampled]

    def risk_sets(self, design: Design) -> RiskSets:
        self._hold_to(design)
        self._risk_sets = self._risk_sets or RiskSets(self.frame, design, self._spool, self._chunk_rows)
        return self._risk_sets

    @property
    def spool(self) -> Spool:
        """A data set that is not staged keeps no row between rounds, and writes none."""
        return self._spool or Spool(Staging(spills=False))

    def grouped(self, design: Design, check_cancelled: CancelCheck) -> list[GroupBlock]:
        """By the model's clusters."""
        self._hold_to(design)
        if self._grouped is None:
            usual = min(max(_GROUPED_CELLS // design.width, _LEAST_GROUPED_ROWS), _MOST_GROUPED_ROWS)
            size = min(self._chunk_rows or usual, usual)
            count = len(self.frame.census(check_cancelled).rows)
            blocks = grouped(self.frame.rows(design, check_cancelled), count, size, self.spool)
            if not self._spool:
                return blocks
            self._grouped = blocks
        return self._grouped

    def is_large(self, design: Design) -> bool:
        """Once a pass has counted the rows."""
        return self.frame.selection.remaining[-1] * design.width >= _LARGE

    def total(
        self,
        design: Design,
        make: Callable[[PassSettings], Work],
        check_cancelled: CancelCheck,
        *,
        precise: bool,
        sampled: Sampled = False,
    ) -> Summary:
        partitions = self._partitions(design, check_cancelled, sampled=sampled)
        large = partitions.rows * design.width >= _LARGE
        return partitions.total(
            partial(make, PassSettings(large, precise or not large, self._chunk_rows)), check_cancelled
        )

    def unscaled(
        self,
        design: Design,
        make: Callable[[PassSettings], Work],
        check_cancelled: CancelCheck,
        *,
        precise: bool,
        sampled: Sampled = False,
    ) -> Summary:
        """For columns that are not yet scaled, and whose squares may therefore be out of a double's range."""
        run = partial(self.total, design, make, check_cancelled, sampled=sampled)
        total = run(precise=precise)
        return run(precise=True) if INVALID in total.flags and not precise else total

    def close(self) -> None:
        for partitions in filter(None, [*self._staged.values(), self._on_workers]):
            partitions.close()
        self._subsample = self._risk_sets = self._grouped = None
