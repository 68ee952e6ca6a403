"""Dense chunks of the design matrix, for BLAS and LAPACK."""

from collections.abc import Sequence

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.compute.rows import Rows, fitted_blocks
from fedglm_site.compute.spread import spread

#: Cells in a chunk. Householder QR needs them in the nearest caches; cross-products gain from longer columns.
_CELLS = 2**18
_CELLS_FOR_CROSS_PRODUCTS = 2**20
#: Columns of R⁻¹ that are multiplied at once. Each panel skips the zeros below it.
_PANEL = 48
#: With fewer, a call for each column costs more than a further copy of them all.
_FEW_ROWS = 1000


class DenseBuilder:
    def __init__(self, design: Design, basis: Basis, extras: int, *, precise: bool) -> None:
        self._basis = basis
        self._width = len(basis) + extras
        #: Where each design column goes, or −1 if it is not fitted.
        self._place = np.full(design.width, -1)
        self._place[basis.columns] = np.arange(len(basis))
        blocks = fitted_blocks(design, basis)
        self._blocks = [block for block in blocks if not block.is_one_number]
        #: The terms that are one numeric variable each, of which there may be thousands: their labels and places.
        plain = [block for block in blocks if block.is_one_number]
        self._labels = [block.numbers[0] for block in plain]
        self._places = self._place[[block.start for block in plain]]
        self._centred = np.flatnonzero(basis.centre).tolist()
        self._scale = np.append(basis.scale, 1.0)
        self.gram_shape: tuple[int, ...] = (self._width, self._width)
        self.usual_rows = min(
            2**14, max((_CELLS if precise else _CELLS_FOR_CROSS_PRODUCTS) // max(self._width, 1), 4 * self._width)
        )

    def build(self, rows: Rows, extras: Sequence[Floats] = ()) -> "DenseMatrix":
        count = len(rows)
        # One more column than is used: what belongs to no fitted column is written there, at index −1.
        matrix = np.empty((count, self._width + 1), order="F")
        self._put_numbers(rows, matrix.T)
        for block in self._blocks:
            value: Floats | float = rows.numbers[block.numbers[0]] if block.numbers else 1.0
            for label in block.numbers[1:]:
                value = value * rows.numbers[label]
            if block.factors:
                places = np.append(-1, self._place[block.start : block.stop])
                matrix[:, places] = 0
                places = places[block.cells(rows.codes)]
                matrix[np.arange(count), places] = value / self._scale[places]
            else:
                j = self._place[block.start]
                np.divide(value, self._scale[j], out=matrix[:, j])
        for j in self._centred:  # scales are powers of two, so dividing first has rounded nothing
            matrix[:, j] -= self._basis.centre[j] / self._scale[j]
        for j, extra in enumerate(extras, len(self._basis)):
            matrix[:, j] = extra
        return DenseMatrix(matrix[:, :-1])

    def _put_numbers(self, rows: Rows, columns: Floats) -> None:
        values = [rows.numbers[label] for label in self._labels]
        scales = self._scale[self._places]
        if values and len(rows) < _FEW_ROWS:
            columns[self._places] = np.concatenate(values).reshape(len(values), len(rows)) / scales[:, None]
            return
        for own, place, scale in zip(values, self._places.tolist(), scales.tolist(), strict=True):
            np.divide(own, scale, out=columns[place])

    def metric(self, inverse: Floats) -> Floats:
        return inverse

    def operand(self, matrix: Floats) -> Floats:
        return matrix

    def cross_products(self, gram: Floats) -> Floats:
        return gram


def dense_builder(design: Design) -> DenseBuilder:
    """Of all the design's columns, as they are."""
    return DenseBuilder(design, Basis.plain(design.width), 0, precise=True)


class CoefficientColumns:
    """For a model with any number of linear predictors: the column that each of a basis's coefficients multiplies."""

    def __init__(self, design: Design, basis: Basis) -> None:
        columns, first, self._places = np.unique(design.sources[basis.columns], return_index=True, return_inverse=True)
        self._builder = DenseBuilder(design, Basis(columns, basis.centre[first], basis.scale[first]), 0, precise=True)
        self._sign = design.sign
        #: By linear predictor and coefficient.
        self.incidence: Floats = design.incidence[:, basis.columns]

    def build(self, rows: Rows) -> Floats:
        return self._builder.build(rows).x[:, self._places]

    def predictors(self, x: Floats, rows: Rows, beta: Floats) -> Floats:
        """By predictor and row."""
        return np.asarray((self.incidence * beta) @ x.T + self._sign * rows.offset)

    def gradients(self, x: Floats, by_predictor: Floats) -> Floats:
        """By row and coefficient, from the derivatives by each predictor in each row."""
        return np.asarray(x * (by_predictor.T @ self.incidence))


class RandomColumns:
    """Z, of a mixed model. A column of ones comes first, if the intercept varies."""

    def __init__(self, design: Design) -> None:
        slopes = design.random_slopes
        self._has_intercept = design.effect_count > len(slopes)
        self._builder = DenseBuilder(
            design, Basis(slopes, np.zeros(len(slopes)), np.ones(len(slopes))), 0, precise=True
        )

    def build(self, rows: Rows) -> Floats:
        return np.hstack([np.ones((len(rows), int(self._has_intercept))), self._builder.build(rows).x])


class DenseMatrix:
    def __init__(self, x: Floats) -> None:
        """`x` is in Fortran order, as LAPACK wants it, and is overwritten."""
        self.x = x

    def times(self, operand: Floats) -> Floats:
        return self.x @ operand

    def transposed(self, v: Floats) -> Floats:
        return v @ self.x

    def spreads(self, v: Floats) -> Floats:
        return spread(self.x * v[:, None])

    def squared_lengths(self, metric: Floats) -> Floats:
        total = np.zeros(len(self.x))
        for start in range(0, len(metric), _PANEL):
            stop = start + _PANEL
            z = metric[:stop, start:stop].T @ self.x[:, :stop].T
            total += np.einsum("ji,ji->i", z, z)
        return total

    def _weighted(self, weights: Floats | None) -> Floats:
        if weights is not None:
            self.x *= np.sqrt(weights)[:, None]
        return self.x

    def gram(self, weights: Floats | None) -> Floats:
        x = self._weighted(weights)
        return x.T @ x

    def triangle(self, weights: Floats | None) -> Floats:
        return triangle_of(self._weighted(weights))
