"""A model fitted without one site. Each of its rounds is that of all the sites, less that of the one alone.

So the other sites take part in no ring but their usual one, and nothing is learnt beyond that site's own summary.
"""

from dataclasses import replace

import numpy as np

from fedglm._job.open_job import OpenJob
from fedglm._options.declared import Options
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.summary import INVALID, ROUNDED, Summary
from fedglm_common.ring.triangle import invert, root_of, select

#: The other sites must hold more than this share of every combination of the columns.
_LEAST_SHARE = 1e-7


def _difference(whole: Summary, own: Summary) -> Summary:
    if INVALID in whole.flags | own.flags:
        return whole.layout.zero(INVALID)
    triangle = root_of(whole.triangle.T @ whole.triangle - own.triangle.T @ own.triangle)
    sums = {name: value - own.sums[name] for name, value in whole.sums.items()}
    return Summary(triangle, sums, whole.flags | {ROUNDED})


def fitted_without(job: OpenJob, alone: OpenJob, options: Options, name: str) -> Floats:
    """The coefficients of the design's own columns."""
    problem = job.problem
    columns = problem.basis.columns
    share = alone.survey.triangle[:, columns] @ invert(select(job.survey.triangle, columns))
    if np.linalg.norm(share, 2) ** 2 > 1 - _LEAST_SHARE:
        raise DataError("Only this site has the rows that some coefficient needs, such as those of one level.")
    ask_all = job.asking(f"fitting without site {name}")

    def ask(request: Request) -> Summary:
        return _difference(ask_all(request), alone.ring.ask(request))

    estimate = job.estimate(ask, problem, replace(options, tolerance=1e-6), None)
    if not (estimate.settled and estimate.finite):
        raise DataError("Without this site the model has no finite estimates. Fit it by the default method.")
    beta = np.zeros(job.design.size)
    beta[columns] = estimate.coefficients
    return beta
