"""The triangle R of a QR factorisation, built from blocks of rows by Householder reflections.

Invariant: R'R = A'A, where A stacks every block absorbed so far. Order does not matter, and a block may
have any number of rows and any rank.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from fedglm_common.arrays import Floats, Ints

#: Columns in one of LAPACK's panels: the fastest tried, for narrow and for wide blocks.
_NARROW_PANEL = 8
_PANEL = 32
#: A column is dependent if its residual is below this share of the terms that cancel to give it. That is
#: about 100 times the rounding that QR accumulates over tens of millions of rows.
DEPENDENCE = 1e-12
#: Cross-products lose the square of the condition number, so at this bound they keep about 9 digits.
CONDITION = 3e3
#: Above this, no square that underflows can matter to a column's norm.
_LEAST_PLAIN_NORM = 1e-140


def triangle_of(rows: Floats) -> Floats:
    """The square triangle of a block. A Fortran-ordered block is overwritten."""
    count, width = rows.shape
    triangle = np.zeros((width, width))
    if count and width:
        packed = lapack.dgeqrt(min(_PANEL if width > 100 else _NARROW_PANEL, count, width), rows, overwrite_a=True)[0]
        triangle[:count] = np.triu(packed[:width])
    return triangle


def merge(first: Floats, second: Floats) -> Floats:
    """The triangle of two stacked triangles."""
    used = np.flatnonzero(second.any(axis=1))
    if not len(used):
        return first
    if not first.any():
        return second
    rows = int(used[-1]) + 1  # a site may have far fewer rows than the model has columns
    merged: Floats = lapack.dtpqrt(rows, min(_PANEL, len(first)), first, second[:rows])[0]
    return np.triu(merged)


def root_of(gram: Floats) -> Floats:
    """A triangle whose R'R is these cross-products, to their own rounding. They may have any rank."""
    live = np.flatnonzero(np.diag(gram) > 0)
    sizes = np.sqrt(np.diag(gram)[live])
    triangle = np.zeros_like(gram)
    if len(live):
        unit = gram[np.ix_(live, live)] / sizes / sizes[:, None]
        root, failed = lapack.dpotrf(unit, clean=True)
        if failed:
            pivoted, order, rank, _ = lapack.dpstrf(unit)
            root = triangle_of(np.triu(pivoted)[:rank, np.argsort(order)])
        triangle[np.ix_(live, live)] = root * sizes
    return triangle


def select(triangle: Floats, columns: Ints) -> Floats:
    """The triangle of some of the columns."""
    return triangle_of(np.asfortranarray(triangle[:, columns]))


def extend(triangle: Floats, known: int, columns: Ints) -> Floats:
    """The triangle of the first `known` columns and some later ones. Only the rows below theirs are factored."""
    result = np.zeros((known + len(columns),) * 2)
    result[:known] = triangle[:known, [*range(known), *columns]]
    result[known:, known:] = select(triangle[known:], columns)
    return result


def invert(triangle: Floats) -> Floats:
    return np.triu(lapack.dtrtri(triangle)[0]) if len(triangle) else triangle


def least_squares(matrix: Floats, target: Floats) -> Floats:
    """The shortest solution, if the columns depend on each other."""
    return np.asarray(np.linalg.lstsq(matrix, target)[0], dtype=np.float64)


def column_exponents(matrix: Floats) -> NDArray[np.int64]:
    return np.asarray(np.frexp(np.abs(matrix).max(axis=0, initial=0))[1], dtype=np.int64)


def column_norms(matrix: Floats) -> Floats:
    """Without overflow or underflow."""
    with np.errstate(all="ignore"):
        norms: Floats = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    doubtful = ~((norms > _LEAST_PLAIN_NORM) & np.isfinite(norms))
    if doubtful.any():
        exponents = column_exponents(matrix[:, doubtful])
        scaled = np.ldexp(matrix[:, doubtful], -exponents)
        norms[doubtful] = np.ldexp(np.sqrt((scaled * scaled).sum(axis=0)), exponents)
    return norms


def cancellation(triangle: Floats) -> Floats:
    """For each column, (‖xⱼ‖ + Σ|cₖ|‖xₖ‖)/‖residual‖ in its regression on the columns before it.

    This does not depend on the columns' units, and it is the factor by which rounding errors grow.
    """
    with np.errstate(all="ignore"):
        unit = triangle / column_norms(triangle)
        zero = np.flatnonzero(~(np.abs(np.diag(unit)) > 0))
        regular = zero[0] if len(zero) else len(unit)
        result = np.full(len(unit), np.inf)
        result[:regular] = np.abs(invert(unit[:regular, :regular])).sum(axis=0)
    return result


def well_conditioned(triangle: Floats) -> bool:
    """Whether R⁻¹ has no column longer than CONDITION, once R's have length 1. Columns of zeros are left out."""
    live = np.flatnonzero(triangle.any(axis=0))
    reduced = triangle if len(live) == len(triangle) else select(triangle, live)
    with np.errstate(all="ignore"):
        unit = reduced / column_norms(reduced)
        return bool(np.diag(unit).all() and (np.square(invert(unit)).sum(axis=0) < CONDITION**2).all())


def independent(
    triangle: Floats, most_cancellation: Floats | float = 1 / DEPENDENCE, least_norm: Floats | float = 0.0
) -> Ints:
    """The columns that remain when each one that depends on earlier ones is dropped, in order."""
    bound = np.broadcast_to(most_cancellation, len(triangle))
    kept = np.flatnonzero(column_norms(triangle) > least_norm)
    reduced = triangle if len(kept) == len(triangle) else select(triangle, kept)
    while len(dependent := np.flatnonzero(~(cancellation(reduced) < bound[kept]))):
        # Later columns that already depend on those before this one go with it, or a wide model would take an age.
        known = dependent[0]
        unit = reduced / column_norms(reduced)
        terms = 1 + np.abs(invert(unit[:known, :known]) @ unit[:known, known + 1 :]).sum(axis=0)
        stays = terms / bound[kept[known + 1 :]] < column_norms(unit[known:, known + 1 :])
        later = known + 1 + np.flatnonzero(stays)
        kept = np.append(kept[:known], kept[later])
        reduced = extend(reduced, known, later)
    return kept


def regressed(triangle: Floats, count: int) -> Floats:
    """The coefficients of each later column on the first `count`. Of those, the dependent ones get zeros."""
    kept = independent(triangle[:count, :count])
    fits = np.zeros((count, len(triangle) - count))
    reduced = triangle if len(kept) == count else select(triangle, np.append(kept, np.arange(count, len(triangle))))
    fits[kept] = invert(reduced[: len(kept), : len(kept)]) @ reduced[: len(kept), len(kept) :]
    return fits
