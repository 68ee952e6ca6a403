"""The triangle R of a QR factorisation, built from blocks of rows by Householder reflections.

Invariant: R'R = A'A, where A stacks every block absorbed so far. Order does not matter, and a block may
have any number of rows and any rank.
"""

import numpy as np
from scipy.linalg import lapack

from fedglm_common.arrays import Floats, Ints

#: Columns in one of LAPACK's panels: the fastest tried, for narrow and for wide blocks.
_NARROW_PANEL, _PANEL = 8, 32
#: A column is dependent if its residual is below this share of the terms that cancel to give it. That is
#: about 100 times the rounding that QR accumulates over tens of millions of rows.
DEPENDENCE = 1e-12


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
    width = len(first)
    if not width:
        return first
    merged: Floats = lapack.dtpqrt(width, min(_PANEL, width), first, second)[0]
    return np.triu(merged)


def select(triangle: Floats, columns: Ints) -> Floats:
    """The triangle of some of the columns."""
    return triangle_of(np.asfortranarray(triangle[:, columns]))


def invert(triangle: Floats) -> Floats:
    return np.triu(lapack.dtrtri(triangle)[0]) if len(triangle) else triangle


def column_norms(matrix: Floats) -> Floats:
    return np.asarray(np.hypot.reduce(matrix, axis=0, initial=0.0))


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


def independent(
    triangle: Floats, most_cancellation: Floats | float = 1 / DEPENDENCE, least_norm: Floats | float = 0.0
) -> Ints:
    """The columns that remain when each one that depends on earlier ones is dropped, in order."""
    bound = np.broadcast_to(most_cancellation, len(triangle))
    kept = np.flatnonzero(column_norms(triangle) > least_norm)
    reduced = triangle if len(kept) == len(triangle) else select(triangle, kept)
    while len(dependent := np.flatnonzero(~(cancellation(reduced) < bound[kept]))):
        kept = np.delete(kept, dependent[0])
        reduced = select(reduced, np.delete(np.arange(len(reduced)), dependent[0]))
    return kept
