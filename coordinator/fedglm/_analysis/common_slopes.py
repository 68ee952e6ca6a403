"""The score test that a cumulative model's terms each have one slope at every threshold. It takes one round."""

import numpy as np

from fedglm._results.reference import Reference
from fedglm._results.table import Table, table_of
from fedglm._solver.estimate import Estimate
from fedglm._solver.problem import Ask
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, FormulaError
from fedglm_common.model.design import Basis
from fedglm_common.ring.after_fit import Slopes
from fedglm_common.ring.summary import INVALID
from fedglm_common.ring.triangle import column_norms, least_squares


def common_slopes(ask: Ask, estimate: Estimate, *, has_robust_errors: bool) -> Table | None:
    """None if there is nothing to test."""
    design = estimate.problem.design
    own = estimate.problem.basis
    if len(design.classes) < 3 or len(own) == len(design.intercepts):
        return None
    try:
        separate = design.with_separate_slopes()
    except FormulaError:
        raise DataError("The model has too many columns and classes for the test of common slopes.") from None
    columns = np.flatnonzero(np.isin(separate.sources, design.sources[own.columns]))
    sources = separate.sources[columns]
    # By separate coefficient and common one, 1 where the first is the second at some threshold.
    shared = np.abs(separate.incidence[:, columns].T @ design.incidence[:, own.columns])
    common = shared * (sources[:, None] == design.sources[own.columns])
    basis = Basis(columns, np.zeros(len(columns)), common @ own.scale)
    total = ask(Slopes(design, basis, common @ estimate.point.beta))
    if INVALID in total.flags:
        raise DataError("The sites' rules withheld the test of common slopes, since some class has too few rows.")
    rotated = least_squares(total.triangle.T, total.sums["score"])

    def explained(directions: Floats) -> float:
        spanned = total.triangle @ directions
        spanned /= column_norms(spanned)
        return float(np.square(spanned @ least_squares(spanned, rotated)).sum())

    # A bias-reduced fit leaves some score even along the common slopes, and that is no evidence against them.
    at_fit = explained(common)
    terms = {name: design.sources[list(places)] for name, places in design.term_places.items()}
    if len(terms) > 1:
        terms["all terms"] = np.arange(1, design.width)
    rows = []
    for name, term in terms.items():
        is_freed = np.isin(sources, term)
        directions = np.hstack([common[:, ~common[is_freed].any(axis=0)], np.eye(len(columns))[:, is_freed]])
        if count := directions.shape[1] - len(own):
            rows.append({"term": name, **Reference(0.95).joint(max(explained(directions) - at_fit, 0.0), count)})
    return table_of(
        "Are the slopes common to all thresholds?",
        rows,
        "Score tests. A small p-value speaks against common slopes: `--slopes separate` then shows how they differ.",
        "These tests are not robust: they take the rows as independent." if has_robust_errors else "",
    )
