"""Robust errors from the scores of clusters: those within a site, or the site as one."""

from collections.abc import Iterable

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import INVALID, Layout, Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.keys import UNIT
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.ordering import sums_by_key
from fedglm_site.compute.passes import merged
from fedglm_site.compute.spread import SPREADS, WEIGHT_SPREAD, spread_of_each
from fedglm_site.data.spool import Spool

_BLOCK_ROWS = 2**15


def as_cluster(total: Summary) -> Summary:
    """The site's own score takes the place of its triangle."""
    sums = {**total.sums, "clusters": np.minimum(total.sums["clusters"], 1)}
    return Summary(triangle_of(total.sums["score"][None].copy()), sums, total.flags & {INVALID})


def meat_of(residuals: Iterable[tuple[Floats, Floats]], layout: Layout, block_rows: int, spool: Spool) -> Summary:
    """The triangle of the units' scores, with its spreads. Nothing reads the deviance of such a round, and it is zero.

    A batch has each row's unit; and its squared residual, beside its scores.
    """
    layout = Layout(layout.width, {**layout.sums, **SPREADS})

    def part(units: Floats) -> Summary:
        sums = {**layout.zero().sums, "score": units[:, 1:].sum(axis=0)}
        sums[WEIGHT_SPREAD] = spread_of_each([units[:, 0]]) * [0, 1, 0]
        if "clusters" in sums:
            sums["clusters"] = np.array(float(len(units)))
        return Summary(triangle_of(np.array(units[:, 1:], order="F")), sums)

    return merged(map(part, sums_by_key(residuals, block_rows, spool)), layout)


def largest_cluster(job_rows: JobRows, design: Design, check_cancelled: CancelCheck) -> int:
    """Its rows."""
    ones = ((rows.marks[UNIT], np.ones((len(rows), 1))) for rows in job_rows.frame.rows(design, check_cancelled))
    return int(max((each.max() for each in sums_by_key(ones, _BLOCK_ROWS, job_rows.spool)), default=0))
