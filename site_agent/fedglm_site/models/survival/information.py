"""The information of risk sets, from two triangles.

The sum of the covariances within risk sets is R'R − Q'Q. R is of the rows, each weighted by its expected events, and Q
is of the risk sets' means. Write it as R'(I − W'W)R, with W = QR⁻¹. The eigenvalues of I − W'W are then the shares of
each direction's spread that lie within risk sets. They have their digits whatever the columns' units or overlap, so a
share that is only rounding can be told from a small one, and made zero. That is how a column that is constant within
strata, or along which the likelihood is monotone, comes to have no information at all.
"""

from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.ring.triangle import (
    cancellation,
    column_norms,
    independent,
    invert,
    select,
    triangle_of,
    well_conditioned,
)

#: A column of R that is nearer the earlier ones than this is taken to lie among them.
_MOST_CANCELLATION = 1e8
#: A share is rounding below this, and below what the cancellation in R⁻¹ can cause.
_LEAST_SHARE = 1e-13
#: Cross-products hold a share to about 1e-9.
_ROUGH_SHARE = 1e-4


class Information(NamedTuple):
    #: Without the column of ones.
    triangle: Floats
    #: Whether it would have its digits, if the two triangles came from cross-products.
    is_well_conditioned: bool


def information(rows: Floats, means: Floats) -> Information:
    kept = independent(rows, _MOST_CANCELLATION)
    if len(kept) < 2:
        return Information(np.zeros_like(rows[1:, 1:]), not len(kept) or well_conditioned(rows))
    reduced = select(rows, kept)
    inverse = invert(reduced)
    whitened = means[:, kept] @ inverse
    between, directions = np.linalg.eigh(whitened.T @ whitened)
    shares = 1 - between
    least = _LEAST_SHARE + 8 * np.finfo(np.float64).eps * cancellation(reduced).max()
    coordinates = (rows[:, kept] @ inverse @ directions).T @ rows[:, 1:]
    within = np.sqrt(np.where(shares > least, shares, 0))[:, None] * coordinates
    within[:, column_norms(within) <= np.sqrt(_LEAST_SHARE) * column_norms(rows[:, 1:])] = 0
    # The last share is that of the ones, and is always zero.
    is_sound = well_conditioned(rows) and bool(shares[:-1].min() > _ROUGH_SHARE)
    return Information(triangle_of(np.asfortranarray(within)), is_sound)
