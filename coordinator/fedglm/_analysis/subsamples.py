"""Fits to a random subsample: a rough one as a start, and the approximate ones with their standard errors."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fedglm._analysis.robust import sandwich
from fedglm._job.open_job import OpenJob
from fedglm._models.estimators import with_drawn_rows
from fedglm._options.declared import Options
from fedglm._solver.estimate import Estimate, NoValidPointError
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, listed
from fedglm_common.ring.rounds import Draw, Sampled, Stage
from fedglm_common.ring.triangle import invert

_PILOT_TOLERANCE = 0.1
_PILOT_ITERATIONS = 30
_TOO_FEW = "The subsample has too few rows for this model. Raise `--share`, or leave out `--approximate`."


def pilot(job: OpenJob, options: Options) -> Estimate | None:
    """A rough fit to the uniform subsample. It is bias-reduced: so few rows may be separated where all are not."""
    method = "mean" if options.method in ("ml", "correction") else options.method
    job.ring.screen(Stage.DESIGN, job.design, sampled=True)
    rough = replace(with_drawn_rows(options), method=method, solver="scoring", tolerance=_PILOT_TOLERANCE)
    rough = replace(rough, max_iterations=min(options.max_iterations, _PILOT_ITERATIONS))
    with suppress(NoValidPointError):
        fit = job.estimate(job.asking("fitting the subsample"), replace(job.problem, sampled=True), rough, None)
        if fit.settled:
            return fit
    return None


def drawn_fit(job: OpenJob, options: Options) -> Estimate:
    problem = job.problem
    sampled: Sampled = True
    start = None
    if options.approximate == "leverage":
        sampled = Draw(problem.basis, invert(problem.geometry))
    elif options.approximate == "osmac":
        if (rough := pilot(job, options)) is None:
            raise DataError(_TOO_FEW)
        start = rough.point.beta
        sampled = Draw(problem.basis, rough.point.inverse, start)
    job.ring.screen(Stage.DESIGN, job.design, sampled=sampled)
    try:
        return job.estimate(job.ring.ask, replace(problem, sampled=sampled), options, "fitting", start)
    except NoValidPointError:
        raise DataError(_TOO_FEW) from None


def drawn_covariance(job: OpenJob, estimate: Estimate) -> Floats:
    """The sandwich of the weighted scores, which has the draw's variance as well as that of the data.

    No chance is above ½, so it should be at least twice the exact fit's covariance. Along a direction in which it is
    below that one, the subsample lacks the rows that would show the spread, such as a group's events. A coefficient
    that rests on those directions gets no error.
    """
    covariance, _ = sandwich(job.asking("standard errors"), estimate, "hc0")
    if not (estimate.finite and estimate.point.dispersion > 0 and np.isfinite(covariance).all()):
        return covariance
    basis = estimate.problem.basis
    exact_root = basis.to_user() @ estimate.point.inverse * np.sqrt(estimate.point.dispersion)
    ratios, directions = np.linalg.eigh(np.linalg.solve(exact_root, np.linalg.solve(exact_root, covariance).T))
    variances = np.square(exact_root @ directions)
    is_unknown = variances[:, ratios < 1].sum(axis=1) > variances.sum(axis=1) / 2
    if is_unknown.any():
        names = [job.design.names[column] for column in basis.columns[is_unknown]]
        job.warn(
            f"The subsample has too few events or rows for {listed(names)}. So those estimates may be far out, and "
            "have no standard error. Leave out `--approximate`."
        )
    return np.where(np.logical_or.outer(is_unknown, is_unknown), np.nan, covariance)
