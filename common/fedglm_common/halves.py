"""Lower triangles and symmetric matrices, as lists of their lower halves, row by row."""

from math import isqrt

import numpy as np

from fedglm_common.arrays import Floats


def half_size(width: int) -> int:
    return width * (width + 1) // 2


def half(matrices: Floats) -> Floats:
    """Of each matrix in the last two axes."""
    return matrices[(..., *np.tril_indices(matrices.shape[-1]))]


def lower_triangle(halves: Floats) -> Floats:
    width = isqrt(2 * halves.shape[-1])
    matrices = np.zeros((*halves.shape[:-1], width, width))
    matrices[(..., *np.tril_indices(width))] = halves
    return matrices


def symmetric(halves: Floats) -> Floats:
    lower = lower_triangle(halves)
    return lower + np.tril(lower, -1).swapaxes(-1, -2)
