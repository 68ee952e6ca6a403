"""The passes before a fit, which need no coefficients: the moments behind scale(), and the survey."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fedglm_common.glm.families import FAMILIES
from fedglm_common.model.design import Basis
from fedglm_common.ring.rounds import Moments, Survey
from fedglm_common.ring.summary import Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.passes import Pass, PassSettings
from fedglm_site.compute.rows import Rows


def moments(rows: JobRows, request: Moments, check_cancelled: CancelCheck) -> Summary:
    return rows.frame.summed(_triangles, request.layout, check_cancelled)


def _triangles(frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
    return (Summary(triangle_of(matrix), {}) for matrix in frame.scale_arguments(check_cancelled))


def survey(rows: JobRows, request: Survey, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
    total = rows.unscaled(request.design, partial(SurveyPass, request), check_cancelled, precise=precise)
    dropped = total.sums["dropped"] + rows.frame.selection.dropped
    return Summary(total.triangle, {**total.sums, "dropped": dropped}, total.flags).checked()


class SurveyPass(Pass):
    """The triangle of [X, 1, offset], and the totals of the response and the weights."""

    def __init__(self, request: Survey, settings: PassSettings) -> None:
        super().__init__(request.design, Basis.plain(request.design.width), request.layout, settings, extras=2)
        self._weighted = request.weighted
        self._family = FAMILIES[request.design.model.family]
        self._classes = len(request.design.classes)

    def chunk(self, rows: Rows) -> Summary:
        family = self._family
        ones = np.ones(len(rows))
        x = self.builder.build(rows, [ones, rows.offset])
        spreads = x.spreads(ones)
        sums = {
            "rows": len(rows),
            "dropped": 0,
            "weight": rows.weight.sum(),
            "response": family.response_total(rows.y, rows.weight, self._classes),
            "constant": family.constant(rows.y, rows.weight, rows.trials).sum(),
            "fractional": family.fractional(rows.y, rows.trials),
            "magnitude": spreads[0, :-2],
        }
        if "groups" in self.layout.sums:  # no pass over chunks can count them
            sums["groups"] = 0
        arrays = {name: np.asarray(value, np.float64) for name, value in sums.items()}
        return self.unscaled(x, spreads, arrays, rows.weight if self._weighted else None)
