"""A job's rows at one site, and the passes over them that answer each request."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fedglm_common.errors import MessageError
from fedglm_common.model.design import Design
from fedglm_common.ring.after_fit import Bins, Margins, Tabulate
from fedglm_common.ring.rounds import Bundle, Moments, Scoring, Survey
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.after_fit import describe_fit
from fedglm_site.folds import WithoutFold
from fedglm_site.frame import Frame
from fedglm_site.partitions import Engine, Partitions, RowSource
from fedglm_site.passes import Plan, Work, merged
from fedglm_site.rows import Pulse
from fedglm_site.scoring import scoring_pass
from fedglm_site.spool import Spool
from fedglm_site.subsample import Subsample
from fedglm_site.survey import SurveyPass

#: Below this many cells of the design matrix a precise pass takes milliseconds, and nothing waits for a compiler.
_LARGE = 2_000_000


class Workbench:
    def __init__(self, frame: Frame, engine: Engine, spool: Spool | None, chunk_rows: int) -> None:
        self.frame, self._engine, self._spool, self._chunk_rows = frame, engine, spool, chunk_rows
        self._design: Design | None = None
        #: By whether they are the subsample's.
        self._sources: dict[bool, RowSource] = {}
        self._staged: dict[bool, Partitions] = {}

    def _partitions(self, design: Design, pulse: Pulse, *, sampled: bool) -> Partitions:
        if self._design is None:
            whole = partial(self.frame.rows, design)
            subsample = Subsample(whole, self.frame.key, self._spool) if design.model.subsample else None
            self._design = design
            self._sources = {False: subsample.whole, True: subsample.drawn} if subsample else {False: whole}
        if self._design != design:
            raise MessageError("A job has one design.")
        if sampled not in self._staged:
            self._staged[sampled] = self._engine.stage(self._sources[sampled], self._spool, pulse)
        return self._staged[sampled]

    def total(
        self, design: Design, make: Callable[[Plan], Work], pulse: Pulse, *, precise: bool, sampled: bool = False
    ) -> Summary:
        partitions = self._partitions(design, pulse, sampled=sampled)
        large = partitions.rows * design.width >= _LARGE
        return partitions.total(partial(make, Plan(large, precise or not large, self._chunk_rows)), pulse)

    def unscaled(
        self, design: Design, make: Callable[[Plan], Work], pulse: Pulse, *, precise: bool, sampled: bool = False
    ) -> Summary:
        """For columns that are not yet scaled, and whose squares may therefore be out of a double's range."""
        run = partial(self.total, design, make, pulse, sampled=sampled)
        total = run(precise=precise)
        return run(precise=True) if INVALID in total.flags and not precise else total

    def answer(
        self,
        request: Moments | Survey | Scoring | Bundle | Tabulate | Margins | Bins,
        pulse: Pulse,
        *,
        precise: bool,
        guarded: bool,
    ) -> Summary:
        """A guarded scoring round adds its spreads."""
        match request:
            case Moments():
                parts = (Summary(triangle_of(matrix), {}) for matrix in self.frame.scale_arguments(pulse))
                return merged(parts, request.layout)
            case Survey():
                total = self.unscaled(request.design, partial(SurveyPass, request), pulse, precise=precise)
                dropped = total.sums["dropped"] + self.frame.dropped
                return Summary(total.triangle, {**total.sums, "dropped": dropped}, total.flags).checked()
            case Scoring():
                make: Callable[[Plan], Work] = partial(scoring_pass, replace(request, without=None), guarded)
                make = make if request.without is None else partial(WithoutFold, make, request.without)
                return self.total(request.design, make, pulse, precise=precise, sampled=request.sampled)
            case Bundle():
                answers = tuple(self.answer(part, pulse, precise=precise, guarded=guarded) for part in request.parts)
                return Summary(np.zeros((0, 0)), {}, parts=answers)
            case _:
                return describe_fit(self.frame, request, pulse)

    def close(self) -> None:
        for partitions in self._staged.values():
            partitions.close()
        self._sources = {}
