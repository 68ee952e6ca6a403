"""Triangles to exact sums and back.

Masks add and triangles do not, so the masked ring sums R'R. In floating point that would lose half the
digits. Here each site forms R'R exactly, as integers; the integers add exactly; and the total is factored
with as many digits as its conditioning needs. The result is as accurate as merging the triangles by QR.
"""

from collections.abc import Iterator
from math import isqrt, log2
from typing import Any

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.masking.long_cholesky import BITS, cholesky
from fedglm_common.masking.words import FULL_BITS, Integers, Longs, doubles, integers, split
from fedglm_common.ring.triangle import cancellation, column_exponents, root_of

#: Each column is cut to 3 slices of 20 bits, which is finer than QR's own rounding. Sums of up to 2^11
#: products of two slices are exact in a double, so BLAS can form them.
_SLICES = 3
_SLICE_BITS = 20
#: Doubles suffice to factor while cancellation is below this: they lose its square, so keep 10 digits.
_WELL_CONDITIONED = 1e3
#: Up to this, doubles at least show how much cancellation there is.
_MEASURABLE = 1e7
#: A diagonal entry of R'R with this many bits resolves a residual of 1e-15 in its column.
_AMPLE_BITS = 160


def shifted(values: Integers, bits: Any) -> Integers:
    """values × 2^bits, rounded down."""
    result: Integers = (values << np.maximum(bits, 0).astype(object)) >> np.maximum(-bits, 0).astype(object)
    return result


def gram_terms(triangle: Floats, fraction_bits: int, *, rounded: bool) -> Iterator[tuple[Longs, Longs]]:
    """The upper half of R'R, row by row, in units of 2^−fraction_bits, as terms for `words.pack`.

    It is exact, unless the triangle itself came from `rounded` cross-products. No diagonal entry underflows to zero.
    """
    exponents = column_exponents(triangle)
    i, j = np.triu_indices(len(triangle))
    rest = np.ldexp(triangle, -exponents)
    shift = exponents[i] + exponents[j] + fraction_bits
    live = np.zeros(len(i), dtype=np.int64)
    live[i == j] = triangle.any(axis=0)
    # Rounding down could take a unit from each term. These few units are far below what a diagonal must hold.
    yield 2 * _SLICES * live * (shift < 2 * _SLICES * _SLICE_BITS), np.zeros_like(live)
    if rounded:
        whole, own = split((rest.T @ rest)[i, j])
        yield whole, own + shift
        return
    slices = []
    for _ in range(_SLICES):
        rest, part = np.modf(np.ldexp(rest, _SLICE_BITS))
        slices.append(part)
    for order in range(2 * _SLICES - 1):
        pairs = [(a, order - a) for a in range(_SLICES) if 0 <= order - a < _SLICES]
        products = np.sum([(slices[a].T @ slices[b])[i, j].astype(np.int64) for a, b in pairs], axis=0)
        yield products, shift - (order + 2) * _SLICE_BITS


def triangle_from(content: bytes, size: int, sites: int, fraction_bits: int, *, rounded: bool) -> Floats | None:
    """The triangle whose R'R is in these words, or None if some column is too short for them.

    `fraction_bits` must be even. If some site's part was `rounded`, more digits in the factoring would gain nothing.
    """
    width = isqrt(2 * len(content) // size)
    i, j = np.triu_indices(width)
    diagonal = integers(b"".join(content[k * size : (k + 1) * size] for k in np.flatnonzero(i == j)), size, sites)
    bits = np.array([value.bit_length() for value in diagonal], dtype=np.int64)
    if ((bits > 0) & (bits < FULL_BITS)).any():
        return None
    halves = bits // 2
    live = np.flatnonzero(bits)
    unit = np.zeros((width, width))
    unit[i, j] = unit[j, i] = doubles(content, size, sites, -halves[i] - halves[j])  # the diagonal is now near 1
    triangle = root_of(unit)
    block = np.ix_(live, live)
    worst = cancellation(triangle[block]).max() if len(live) and not rounded else 1.0
    if not worst < _WELL_CONDITIONED:
        if bits[live].min() < (FULL_BITS + 2 * log2(worst) if worst < _MEASURABLE else _AMPLE_BITS):
            return None
        gram = np.zeros((width, width), dtype=object)
        gram[i, j] = shifted(integers(content, size, sites), BITS - halves[i] - halves[j])
        triangle[block] = np.ldexp(cholesky(gram[block]).astype(np.float64), -BITS)
    return np.ldexp(triangle, halves - fraction_bits // 2)
