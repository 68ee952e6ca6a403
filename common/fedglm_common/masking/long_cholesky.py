"""Cholesky's factorisation in fixed point, with 256 bits after the point.

Python's integers are too slow for its p³/6 products. So rows are finished in panels, and what all the earlier rows take
from a panel is left to BLAS: each integer is cut into 16-bit limbs, whose sums of products are exact in a double.
"""

from math import isqrt

import numpy as np
from numpy.typing import NDArray

from fedglm_common.masking.words import Integers

BITS = 256
#: A pivot below this is a residual under 4e-15 of its column, which is rounding error.
_ZERO_PIVOT = 1 << (BITS - 96)
_PANEL = 24
_LIMB_BITS = 16
#: Of an entry of the root, which is under 2 in size, with room for its sign; and of a sum of their products.
_LIMBS = BITS // _LIMB_BITS + 1
_PRODUCT_LIMBS = 2 * _LIMBS + 1


def _limbs(values: Integers) -> NDArray[np.float32]:
    """The lowest first, on a new first axis. Only the highest has a sign."""
    content = b"".join(value.to_bytes(2 * _LIMBS, "little", signed=True) for value in values.flat)
    limbs = np.frombuffer(content, dtype="<u2").reshape(-1, _LIMBS).T.astype(np.float32)
    limbs[-1] -= (limbs[-1] >= 2 ** (_LIMB_BITS - 1)) * np.float32(2**_LIMB_BITS)
    return limbs.reshape(_LIMBS, *values.shape)


def _products(limbs: NDArray[np.float32], count: int) -> Integers:
    """A'B, exactly. B is the matrix of these limbs, and A is its first so many columns."""
    _, rows, width = limbs.shape
    left = limbs[:, :, :count].transpose(0, 2, 1).reshape(-1, rows).astype(np.float64)
    sums = np.zeros((_PRODUCT_LIMBS, count, width), dtype=np.int64)
    for order, right in enumerate(limbs):
        sums[order : order + _LIMBS] += (left @ right.astype(np.float64)).reshape(_LIMBS, count, width).astype(np.int64)
    for order in range(_PRODUCT_LIMBS - 1):
        sums[order + 1] += sums[order] >> _LIMB_BITS
    content = sums.transpose(1, 2, 0).astype("<u2").tobytes()
    size = 2 * _PRODUCT_LIMBS
    products = [int.from_bytes(content[k : k + size], "little", signed=True) for k in range(0, len(content), size)]
    return np.array(products, dtype=object).reshape(count, width)


def cholesky(gram: Integers) -> Integers:
    """From the upper half of a matrix whose diagonal is near 1. A dependent column gets a row of zeros."""
    width = len(gram)
    root = np.zeros_like(gram)
    limbs = np.zeros((_LIMBS, width, width), dtype=np.float32)
    for first in range(0, width, _PANEL):
        stop = min(first + _PANEL, width)
        earlier = _products(limbs[:, :first, first:], stop - first) if first else np.zeros_like(gram[:stop])
        for k in range(first, stop):
            taken = earlier[k - first, k - first :] + root[first:k, k] @ root[first:k, k:]
            row = gram[k, k:] - (taken >> BITS)
            if row[0] > _ZERO_PIVOT:
                root[k, k:] = (row << BITS) // isqrt(row[0] << BITS)
        if stop < width:
            limbs[:, first:stop, stop:] = _limbs(root[first:stop, stop:])
    return root
