"""Sandwich covariances, S M S, as in R's sandwich package. One round gives the triangle of M."""

from dataclasses import replace

import numpy as np

from fedglm._solver.estimate import Estimate
from fedglm._solver.problem import Ask
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, concentration_refusal
from fedglm_common.ring.rounds import Task
from fedglm_common.ring.summary import CONCENTRATED, INVALID


def sandwich(ask: Ask, estimate: Estimate, kind: str) -> tuple[Floats, int]:
    """The covariance of the user's coefficients, and the number of independent units behind it."""
    problem = estimate.problem
    point = estimate.point
    if kind == "cluster":
        request = problem.request(Task.CLUSTER, point.beta)
    else:  # without an inverse, every leverage is zero
        anchor = point.anchor if kind == "hc3" else replace(point.anchor, inverse=np.zeros_like(point.inverse))
        request = problem.request(Task.SANDWICH, point.beta, anchor)
    meat = ask(request)
    if CONCENTRATED in meat.flags:
        raise concentration_refusal()
    if INVALID in meat.flags:
        raise DataError("Some row has a leverage of 1, so `hc3` is undefined. Merge its level, or use `hc0` or `hc1`.")
    units = round(meat.number("clusters") if "clusters" in meat.sums else problem.family.observations(problem.totals))
    model = problem.design.model
    if model.is_clustered and units < 2:
        raise DataError(f"`{model.cluster_name}` has one cluster, and robust errors need many. Check the column.")
    # vcovCL corrects for the number of clusters, and coxph does not.
    uncorrected = units - 1 if model.is_clustered and not model.follow_up else units
    spare = {"cluster": units - 1, "hc1": units - len(problem.basis)}.get(kind, uncorrected)
    if spare < 1:
        raise DataError(
            f"`{kind}` needs {'two sites with rows' if kind == 'cluster' else 'more rows than coefficients'}."
        )
    root = problem.basis.to_user() @ point.inverse @ (meat.triangle @ point.inverse).T
    return root @ root.T * (units / spare), units
