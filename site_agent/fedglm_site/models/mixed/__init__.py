"""Mixed models at a site. Each group's effects are integrated out here, and only totals over the groups leave.

A scoring request is about the same model without its random effects.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np

from fedglm_common.ring.rounds import DesignRequest, Marginal, Survey
from fedglm_common.ring.summary import Layout, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.grouped import GroupBlock
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.passes import merged
from fedglm_site.compute.spread import SPREADS, without_spreads
from fedglm_site.models.glm import Glm
from fedglm_site.models.mixed.linear import linear_sums
from fedglm_site.models.mixed.quadrature import quadrature_sums
from fedglm_site.models.mixed.sweeps import ChunkBuilder, Sweeps


class Mixed(Glm):
    def answer(
        self, rows: JobRows, request: DesignRequest, check_cancelled: CancelCheck, *, precise: bool, guarded: bool
    ) -> Summary:
        if isinstance(request, Marginal):
            own = _marginal(rows, request, check_cancelled)
            return own if guarded else without_spreads(own)
        own = super().answer(rows, request, check_cancelled, precise=precise, guarded=guarded)
        if not isinstance(request, Survey):
            return own
        groups = sum(block.count for block in rows.grouped(request.design, check_cancelled))
        return replace(own, sums={**own.sums, "groups": np.array(float(groups))})


def _marginal(rows: JobRows, request: Marginal, check_cancelled: CancelCheck) -> Summary:
    integrated = linear_sums if request.is_linear else quadrature_sums
    columns = ChunkBuilder(request)

    def part(block: GroupBlock) -> Summary:
        with closing(Sweeps(block, columns, check_cancelled)) as sweeps:
            return integrated(sweeps, request)

    blocks = rows.grouped(request.design, check_cancelled)
    return merged(map(part, blocks), Layout(0, {**request.layout.sums, **SPREADS}))


UNIT = Mixed()
