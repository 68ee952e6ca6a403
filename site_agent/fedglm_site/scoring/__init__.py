"""The pass that answers a scoring round."""

from fedglm_common.ring.rounds import Scoring
from fedglm_site.passes import Pass, Plan
from fedglm_site.scoring.categorical import CategoricalPass
from fedglm_site.scoring.univariate import UnivariatePass


def scoring_pass(request: Scoring, guarded: bool, plan: Plan) -> Pass:
    """A guarded pass adds its spreads."""
    return (CategoricalPass if request.design.classes else UnivariatePass)(request, guarded, plan)
