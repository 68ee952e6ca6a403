"""Over how many rows a sum is spread.

The effective number of rows is (Σ|v|)²/Σv². It is the count of the rows when their values are equal or
zero, and it is near 1 when one row dominates, however many others hold a little.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.ring.summary import Summary

#: What a guarded scoring round adds to its sums: the spreads of the working weights at the anchor and at β and
#: of the scores, and those of the adjustment's terms at the anchor and at β.
WEIGHT_SPREAD = "spread.weights"
ADJUSTMENT_SPREAD = "spread.adjustment"
SPREADS = {WEIGHT_SPREAD: (2, 3), ADJUSTMENT_SPREAD: (2, 2)}
#: Before the number of an item that describes a fit: the spreads of all that it shows.
ITEM_SPREAD = "spread.item."
#: Below this the squares may have underflowed, and so cannot vouch for anything.
_TINY = 1e-140


def spread(columns: Floats) -> Floats:
    """Σ|v| and Σv² for each column. These add across chunks and sites."""
    return np.array([np.abs(columns).sum(axis=0), np.einsum("ij,ij->j", columns, columns)])


def spread_of_each(vectors: Sequence[Floats]) -> Floats:
    return np.array([[np.abs(v).sum() for v in vectors], [v @ v for v in vectors]])


def effective_rows(sums: Floats) -> Floats:
    """Infinite for a column of zeros, which says nothing of any row."""
    with np.errstate(all="ignore"):
        return np.where(sums[0] == 0, np.inf, np.where(sums[0] < _TINY, 1, sums[0] * (sums[0] / sums[1])))


def without_spreads(summary: Summary) -> Summary:
    return replace(summary, sums={name: value for name, value in summary.sums.items() if name not in SPREADS})
