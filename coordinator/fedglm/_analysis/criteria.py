"""A fit's log-likelihood, AIC and BIC."""

from math import isfinite, log

from fedglm._models import unit_of
from fedglm._options.declared import Options
from fedglm._solver.estimate import Estimate
from fedglm_common.halves import half_size


def criteria(options: Options, estimate: Estimate) -> tuple[float, float, float] | tuple[None, None, None]:
    unit = unit_of(options)
    problem = estimate.problem
    family = problem.family
    totals = problem.totals
    value = unit.log_likelihood(options, estimate)
    if value is None or not isfinite(value):
        return None, None, None
    variances = int(family.has_dispersion) + half_size(problem.design.effect_count)
    parameters = estimate.point.freedom + variances + unit.own_parameters(options)
    return value, 2 * (parameters - value), log(family.observations(totals)) * parameters - 2 * value
