"""The null model from the totals.

With an intercept and no offset every row has one mean. The score, the information and the adjustment are then those
of a single row with the pooled response and the total weight, and the deviance is that row's plus a constant.
"""

import numpy as np

from fedglm._solver.dispersion import Estimator
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.scorer import Point
from fedglm_common.arrays import Floats
from fedglm_common.glm.families import UNIVARIATE
from fedglm_common.ring.rounds import Request, Scoring, Task
from fedglm_common.ring.row_terms import RowTerms
from fedglm_common.ring.summary import BOUNDARY, INVALID, Summary


def _known_deviance(ask_sites: Ask, problem: Problem, start: Point) -> tuple[Floats, float] | None:
    """An intercept, and the rows' deviance there. That takes a round only if the main fit began elsewhere."""
    if not start.beta[1:].any():
        return start.beta[:1], start.deviance
    total = ask_sites(problem.request(Task.INFORM, problem.start))
    return None if INVALID in total.flags else (problem.start, total.number("deviance"))


def one_row(ask_sites: Ask, problem: Problem, estimator: Estimator, start: Point) -> Ask | None:
    """Answers the null model's rounds, if the totals determine them. `start` is the main fit's first point."""
    model = problem.design.model
    totals = problem.totals
    family = UNIVARIATE[model.family]
    # An adjustment is multiplied by φ, whose estimate may need more than the totals.
    needs_rows = estimator.dispersion == "pearson" or (estimator.dispersion == "score" and bool(model.counts))
    if model.offsets or (estimator.adjusts and needs_rows):
        return None
    known = _known_deviance(ask_sites, problem, start)
    if known is None:
        return None
    intercept, deviance = known
    y = problem.response
    m = np.array([totals.weight])
    with np.errstate(all="ignore"):
        constant = deviance - family.deviance(problem.link.mean(intercept), y, m).sum()

    def ask(request: Request) -> Summary:
        assert isinstance(request, Scoring)
        anchor = request.anchor
        at, inverse = (anchor.beta, anchor.inverse[0]) if anchor else (request.beta, np.zeros(1))
        with np.errstate(all="ignore"):
            terms = RowTerms.of(request)(request.beta, at, inverse**2, y, m, request.margin, request.barrier, 1.0, 0.0)
            points = range(2 if "adjustment 1" in terms else 1)
            sums = {
                "score": terms.get("score"),
                "deviance": terms.get("deviance", 0.0) + constant,
                "pearson": terms.get("deviance", 0.0) + constant,  # it scales only the solver's measure of a step
                "dispersion": totals.rows * family.dispersion_sums(m / totals.rows, request.dispersion or 1.0),
                "adjustment": [terms.get(f"adjustment {k}") for k in points],
                "skew": [terms.get(f"skew {k}", 0.0) * np.abs(inverse) ** 3 for k in points],
            }
            layout = request.layout
            triangle = np.sqrt(terms.get("working", np.zeros(0))).reshape(layout.width, layout.width)
        flags = [] if terms["inside"] else [INVALID]
        if terms["near"]:
            flags.append(BOUNDARY)
        return Summary(triangle, {name: np.asarray(sums[name]) for name in layout.sums}, frozenset(flags)).checked()

    return ask
