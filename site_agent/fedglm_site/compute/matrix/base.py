"""What a pass may do with a chunk of the design matrix X, however it is held."""

from collections.abc import Sequence
from typing import Protocol

from fedglm_common.arrays import Floats
from fedglm_site.compute.rows import Rows


class Matrix(Protocol):
    def times(self, operand: Floats) -> Floats:
        """Xβ or XB. `operand` is from the builder."""

    def transposed(self, v: Floats) -> Floats:
        """X'v."""

    def spreads(self, v: Floats) -> Floats:
        """Σ|xv| and Σ(xv)² for each column."""

    def squared_lengths(self, metric: Floats) -> Floats:
        """|x R⁻¹|² for each row. `metric` is from the builder."""

    def gram(self, weights: Floats | None) -> Floats:
        """X'WX, in a form of the builder's that adds across chunks. This must be the matrix's last use."""

    def triangle(self, weights: Floats | None) -> Floats:
        """The triangle of W^½ X, by Householder QR. This must be the matrix's last use."""


class Builder(Protocol):
    """Makes the chunks of one pass, and prepares once what each of them is multiplied by."""

    #: Rows that suit a chunk.
    usual_rows: int
    gram_shape: tuple[int, ...]

    def build(self, rows: Rows, extras: Sequence[Floats] = ()) -> Matrix:
        """The basis's columns, and then the extra ones, of which the builder was told the number."""

    def metric(self, inverse: Floats) -> Floats:
        """From the triangle R⁻¹."""

    def operand(self, matrix: Floats) -> Floats:
        """From β or B."""

    def cross_products(self, gram: Floats) -> Floats:
        """X'WX as a square matrix, from the sum of the chunks' own forms of it."""
