"""What is said of a model that has risk sets, in a summary and in a report."""

from scipy import special

from fedglm._results.fit import FitRecord
from fedglm._results.table import format_p

FIRTH = "Firth's penalised likelihood"
_TIES = {"efron": "Efron's ties", "breslow": "Breslow's ties", "exact": "exact likelihood"}


def is_firths(result: FitRecord) -> bool:
    return result.ties is not None and (result.method, result.power) == ("jeffreys", 0.5)


def model_name(result: FitRecord) -> str:
    kind = "Cox proportional hazards" if result.baseline else "conditional logistic regression"
    return f"{kind}, {_TIES.get(result.ties or '', result.ties)}"


def comparison(result: FitRecord) -> str:
    """Who is compared with whom."""
    follow_up = result._design.model.follow_up if result._design else None
    strata = " and ".join(each.label for each in follow_up.strata) if follow_up else ""
    if result.baseline is None:
        return f"cases are compared with their controls, within {strata or 'sites'}"
    if result.baseline == "site":
        return "each site has its own baseline hazard" + (f", for each of {strata}" if strata else "")
    own = f"one baseline hazard for each of {strata}" if strata else "one baseline hazard"
    return f"the sites share {own}, on a time grid with steps of {result.time_grid or 0:.10g}"


def likelihood_ratio(result: FitRecord) -> str:
    """Against the model with no term. Nothing unless the fit is the likelihood's own maximum."""
    count = result.df_null - result.df_residual
    is_plain = result.method == "ml" and result.penalty is None and result.covariance_type == "model"
    if not (is_plain and count) or result.deviance is None or result.null_deviance is None:
        return ""
    statistic = max(result.null_deviance - result.deviance, 0)
    p_value = format_p(float(special.chdtrc(count, statistic)))
    return f"Likelihood ratio: {statistic:.5g} on {count:,} degrees of freedom, p-value {p_value}"
