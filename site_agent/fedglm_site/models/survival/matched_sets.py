"""The exact conditional likelihood of matched sets that have several cases.

Given that a set has d cases, they are any d of its rows, with a chance in proportion to exp(Σ η). The likelihood needs
the moments of T, the sum of z over such a choice. The choices of k among the first i rows are a mixture of those that
take row i and those that do not, so their moments follow row by row. Sets of one shape are worked on together.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError
from fedglm_site.compute.risk_sets.scaled import NOTHING
from fedglm_site.compute.risk_sets.sweep import Stretch
from fedglm_site.compute.risk_sets.timeline import FIRST, LAST

#: The numbers in the covariances that are held at once: as many as stay in a cache, and at the most.
_NUMBERS = 2**17
_MOST_NUMBERS = 2**23


class SetSums(NamedTuple):
    deviance: float
    score: Floats
    information: Floats
    #: Σ E[(T − mean)'V(T − mean) (T − mean)], which is ∇ log|information|.
    skew: Floats
    #: What each set weighs in those: 1 less the chance of the cases that it has.
    sizes: Floats


def _sums(z: Floats, eta: Floats, is_case: Floats, covariance: Floats | None) -> SetSums:
    """By set and row. `covariance` is V, if the skew is wanted."""
    count, rows, width = z.shape
    cases = int(is_case[0].sum())
    logs = np.full((count, cases + 1), NOTHING)
    logs[:, 0] = 0
    means, skews = np.zeros((2, count, cases + 1, width))
    spreads = np.zeros((count, cases + 1, width, width))
    for row in range(rows):
        # Fewer than these could no longer become all the cases.
        low, high = max(cases - rows + row, 0), min(row + 1, cases)
        taken, passed = slice(low, high), slice(low + 1, high + 1)
        with_row = logs[:, taken] + eta[:, row, None]
        total = np.logaddexp(with_row, logs[:, passed])
        a, b = np.exp(with_row - total)[..., None], np.exp(logs[:, passed] - total)[..., None]
        gap = means[:, taken] + z[:, row, None] - means[:, passed]
        if covariance is not None:
            change = spreads[:, taken] - spreads[:, passed]
            turned = gap @ covariance
            along = (
                np.einsum("skij,ij->sk", change, covariance)[..., None] + (b - a) * (turned * gap).sum(-1)[..., None]
            )
            mixed = along * gap + 2 * np.einsum("skij,skj->ski", change, turned)
            skews[:, passed] = a * skews[:, taken] + b * skews[:, passed] + a * b * mixed
        added = a[..., None] * spreads[:, taken] + (a * b * gap)[..., None] * gap[..., None, :]
        spreads[:, passed] = b[..., None] * spreads[:, passed] + added
        means[:, passed] += a * gap
        logs[:, passed] = total
    likelihoods = (eta * is_case).sum(axis=1) - logs[:, -1]
    score = np.einsum("sr,sri->i", is_case, z) - means[:, -1].sum(axis=0)
    information = spreads[:, -1].sum(axis=0)
    return SetSums(-2 * float(likelihoods.sum()), score, information, skews[:, -1].sum(axis=0), -np.expm1(likelihoods))


def _check_size(rows: Floats, cases: Floats, width: int) -> None:
    if (rows * cases).max() > limits.EXACT_SET or cases.max() * width**2 > _MOST_NUMBERS:
        raise DataError(
            "Some matched set is too large for the exact likelihood. Use `--ties efron`, which approximates it; or if "
            "the sets are few, put them in a binomial model as a factor."
        )


def of_several_cases(stretch: Stretch, covariance: Floats | None) -> Iterator[SetSums]:
    """A block has whole sets, and each set that has a case is one of its times."""
    cases = stretch.totals.events
    is_several = np.append(cases > 1, False)
    if not is_several.any():
        return
    width = stretch.totals.tied.shape[1]
    sizes = np.zeros(len(is_several))
    parts = []
    for batch in stretch.batches():
        first = batch.rows.marks[FIRST]
        chosen = is_several[first] & (first <= batch.rows.marks[LAST])
        sizes += np.bincount(first[chosen], minlength=len(sizes))
        _check_size(sizes[:-1], cases, width)
        parts.append([each[chosen] for each in (first, batch.risks.values, batch.eta, batch.rows.y)])
    sets, z, eta, is_case = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((sets, cases[sets], sizes[sets]))
    shapes = np.column_stack([sizes[sets[order]], cases[sets[order]]])
    for of_shape in np.split(order, 1 + np.flatnonzero(np.diff(shapes, axis=0).any(axis=1))):
        own = sets[of_shape[0]]
        by_set = of_shape.reshape(-1, int(sizes[own]))
        most = max(_NUMBERS // (int(cases[own] + 1) * width**2), 1)
        for start in range(0, len(by_set), most):
            places = by_set[start : start + most]
            # Only differences within a set matter, and a column that has none is then exactly zero.
            yield _sums(z[places] - z[places[:, :1]], eta[places], is_case[places], covariance)
