"""What a kind of model supplies at a site. The rings, the masks, the rules and the faults are the same for all."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.errors import MessageError
from fedglm_common.model.design import Design
from fedglm_common.ring.after_fit import Margins, Tabulate
from fedglm_common.ring.rounds import Bundle, DesignRequest, Moments, Scoring, Survey, Task
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.keys import UNIT
from fedglm_site.compute.folds import WithoutFold
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.matrix.dense import CoefficientColumns
from fedglm_site.compute.passes import Pass, PassSettings, Work
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import without_spreads
from fedglm_site.models import after_fit, survey
from fedglm_site.models.clusters import meat_of
from fedglm_site.models.margins import margins

#: The scores that are held at once, to be summed within clusters.
_CLUSTERED_CELLS = 2**19


class SiteModel(ABC):
    @abstractmethod
    def scored(
        self, rows: JobRows, request: Scoring, check_cancelled: CancelCheck, *, precise: bool, guarded: bool
    ) -> Summary:
        """The answer to a scoring round. A guarded one has its spreads too, which the rules judge."""

    @abstractmethod
    def outcomes(self, design: Design, y: Floats) -> list[Floats]:
        """The response as the rules screen it: one column for each linear predictor."""

    def triangles(self, design: Design) -> int:
        """How many triangles of the design's width a pass keeps at once."""
        return 1

    def compared_events(self, rows: JobRows, design: Design, check_cancelled: CancelCheck) -> int | None:
        """The events that count towards the sums, if those may be fewer than the response has."""
        return None

    def finished(self, rows: JobRows, request: DesignRequest, total: Summary) -> Summary:
        """The total, with any terms that belong to no site."""
        return total

    def describe(self, rows: JobRows, request: DesignRequest, check_cancelled: CancelCheck) -> Summary:
        """The answer to a request that follows a fit. A kind that has more of those extends this."""
        match request:
            case Tabulate():
                return after_fit.table_one(rows.frame, request, check_cancelled)
            case Margins():
                return margins(rows.frame, request, check_cancelled)
        raise MessageError("The model has no answer to this request.")

    def answer(
        self, rows: JobRows, request: DesignRequest, check_cancelled: CancelCheck, *, precise: bool, guarded: bool
    ) -> Summary:
        """This site's own summary."""
        match request:
            case Moments():
                return survey.moments(rows, request, check_cancelled)
            case Survey():
                return survey.survey(rows, request, check_cancelled, precise=precise)
            case Scoring():
                return self.scored(rows, request, check_cancelled, precise=precise, guarded=guarded)
            case Bundle():
                answer = partial(self.answer, rows, precise=precise, guarded=guarded)
                parts = tuple(answer(part, check_cancelled) for part in request.parts)
                return Summary(NO_TRIANGLE, {}, parts=parts)
        return self.describe(rows, request, check_cancelled)


class RowModel(SiteModel):
    """A kind whose sums are over rows one by one, and so can be made anywhere and in any order."""

    @abstractmethod
    def scoring_pass(self, request: Scoring, guarded: bool, settings: PassSettings) -> Pass: ...

    @abstractmethod
    def row_scores(self, request: Scoring, etas: Floats, rows: Rows) -> Floats:
        """By linear predictor and row, the derivative of the row's log-likelihood."""

    def scored(
        self, rows: JobRows, request: Scoring, check_cancelled: CancelCheck, *, precise: bool, guarded: bool
    ) -> Summary:
        if request.task is Task.SANDWICH and request.design.model.is_clustered:
            meat = self._clustered(rows, request, check_cancelled)
            return meat if guarded else without_spreads(meat)
        make_pass = self._pass_factory(request, guarded)
        return rows.total(request.design, make_pass, check_cancelled, precise=precise, sampled=request.sampled)

    def _clustered(self, job_rows: JobRows, request: Scoring, check_cancelled: CancelCheck) -> Summary:
        columns = CoefficientColumns(request.design, request.basis)
        size = max(_CLUSTERED_CELLS // (1 + len(request.basis)), 1)

        def residuals(rows: Rows) -> tuple[Floats, Floats]:
            x = columns.build(rows)
            scores = self.row_scores(request, columns.predictors(x, rows, request.beta), rows)
            return rows.marks[UNIT], np.column_stack([np.square(scores).sum(axis=0), columns.gradients(x, scores)])

        chunks = (rows for _, rows in job_rows.frame.chunks(request.design, size, check_cancelled))
        with np.errstate(all="ignore"):
            return meat_of(map(residuals, chunks), request.layout, size, job_rows.spool)

    def _pass_factory(self, request: Scoring, guarded: bool) -> Callable[[PassSettings], Work]:
        on_all_rows = partial(self.scoring_pass, replace(request, without=None), guarded)
        if request.without is None:
            return on_all_rows
        return partial(WithoutFold, on_all_rows, request.without)
