"""The discrimination and the calibration of some coefficients on a job's rows.

With the linear predictor L of those coefficients, the calibration intercept is the a of a + L, and the slope is the b
of a + bL. Both are fits by maximum likelihood along directions of the job's own design, and need no other column.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fedglm._analysis import checks
from fedglm._job.open_job import OpenJob
from fedglm._results.reference import Reference, Row
from fedglm._results.table import Table
from fedglm._solver.estimate import NoValidPointError
from fedglm._solver.iteration import Control
from fedglm._solver.likelihood.constrained import solve_on_slice
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError
from fedglm_common.ring.summary import INVALID
from fedglm_common.ring.triangle import independent, triangle_of

_CONTROL = Control(tolerance=1e-6)
_INTERVAL = ("estimate", "conf.low", "conf.high")


class Performance(NamedTuple):
    #: By measure: its estimate and the ends of its interval.
    measures: dict[str, dict[str, Any]]
    calibration: Table
    #: The least and the most that the AUC of the unbinned risks can be.
    auc_bounds: tuple[float, float]


def _last_coefficient(problem: Problem, origin: Floats, directions: list[Floats], confidence: float, ask: Ask) -> Row:
    """Blank if it is infinite, or the directions do not differ in these rows."""
    blank: Row = dict.fromkeys(_INTERVAL)
    along = np.column_stack(directions)
    if len(independent(triangle_of(problem.geometry @ along), 1e7)) < len(directions):
        return blank
    try:
        fit = solve_on_slice(ask, problem, origin, along, _CONTROL)
    except NoValidPointError:
        return blank
    if not (fit.settled and fit.finite):
        return blank
    row = Reference(confidence).row(float(fit.coefficients[-1]), float(fit.covariance[-1, -1]))
    return {key: row[key] for key in _INTERVAL}


def performance(job: OpenJob, beta: Floats, confidence: float) -> Performance:
    """`beta` is for the design's own columns."""
    ask = job.asking("validating")
    problem = job.columns.problem(job.columns.varying())
    bins = checks.bins_request(problem, job.survey, beta)
    job.ring.sort(bins)
    total = ask(bins)
    if INVALID in total.flags:
        raise DataError("The model's risks overflow in some rows. Check that the columns have the units that it had.")
    statistics, calibration = checks.fit_checks(total, problem, confidence)
    auc, brier, _ = statistics.rows
    measures: dict[str, dict[str, Any]] = {"AUC": {key: auc[key] for key in _INTERVAL}}
    predictor = np.asarray(np.linalg.solve(problem.basis.to_user(), beta[problem.basis.columns]), dtype=np.float64)
    constant = problem.constant_fit
    # Without an intercept, the columns may hold no constant.
    if np.isclose(np.square(problem.geometry @ constant).sum(), problem.totals.rows):
        fits = [
            partial(_last_coefficient, problem, predictor, [constant], confidence),
            partial(_last_coefficient, problem, 0 * predictor, [constant, predictor], confidence),
        ]
        intercept, slope = in_shared_rounds(ask, fits, job.design, len(problem.basis))
        measures |= {"calibration intercept": intercept, "calibration slope": slope}
    expected = sum(calibration["expected"])
    measures["observed/expected"] = {"estimate": sum(calibration["events"]) / expected if expected else None}
    measures["Brier score"] = {"estimate": brier["estimate"]}
    return Performance(measures, calibration, (statistics["at.least"][0], statistics["at.most"][0]))
