"""What needs only the numbers at risk at a site's own event times: the log-rank test, and the events that count."""

from collections.abc import Callable, Iterator

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_common.ring.survival import LogRank, causes
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.follow_up import group_places
from fedglm_site.compute.matrix.dense import DenseMatrix
from fedglm_site.compute.risk_sets.hazards import RiskTotals
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.compute.risk_sets.sweep import Question, Sweep
from fedglm_site.compute.rows import Rows


def _totals(
    risk_sets: RiskSets, columns: Callable[[Rows], Floats], width: int, check_cancelled: CancelCheck
) -> Iterator[RiskTotals]:
    question = Question(lambda rows: DenseMatrix(columns(rows)), width, np.zeros(width), counts_rows=True)
    sweep = Sweep(risk_sets.timeline(check_cancelled, is_on_grid=False), question, check_cancelled)
    return (stretch.totals for stretch in sweep.stretches())


def compared_events(risk_sets: RiskSets, check_cancelled: CancelCheck) -> int:
    """Those at whose time someone else was at risk, and had none."""
    each = _totals(risk_sets, lambda rows: np.ones((len(rows), 1)), 1, check_cancelled)
    return round(sum(totals.events[totals.others[:, 0] > 0].sum() for totals in each))


def log_rank(risk_sets: RiskSets, request: LogRank, check_cancelled: CancelCheck) -> Summary:
    """For one kind of event, the other kinds count as censored."""
    design = request.design
    groups = design.group_count
    kinds = causes(design)

    def indicators(rows: Rows) -> Floats:
        in_group = group_places(design, rows.codes, len(rows))[:, None] == np.arange(groups)
        return np.column_stack([np.ones(len(rows)), in_group, rows.y[:, None] == np.arange(1, kinds + 1)])

    expected = np.zeros((kinds, groups))
    covariances = np.zeros((kinds, groups, groups))
    for totals in _totals(risk_sets, indicators, 1 + groups + kinds, check_cancelled):
        at_risk = totals.others + totals.tied
        everyone = at_risk[:, 0]
        shares = at_risk[:, 1 : 1 + groups] / everyone[:, None]
        for kind, events in enumerate(totals.tied[:, 1 + groups :].T):
            # The hypergeometric covariance. Each row of it sums to zero, which gives its diagonal with no cancellation.
            between = shares.T * (events * (everyone - events) / np.maximum(everyone - 1, 1)) @ shares
            np.fill_diagonal(between, 0)
            covariances[kind] += np.diag(between.sum(axis=1)) - between
            expected[kind] += events @ shares
    return Summary(NO_TRIANGLE, {"expected": expected, "covariance": covariances.reshape(-1, groups)})
