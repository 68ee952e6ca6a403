"""Chunks of the design matrix with no dummy columns, so that the cost of a row follows its non-zeros.

X = ZT. Z holds the numeric columns as they are staged, and one cell for each group of factors; `compiled/loops.py`
describes its places. T is small, and takes places to the scaled columns of the basis.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Codes, Floats
from fedglm_common.model.design import Basis, Design
from fedglm_site.compute.compiled.kernel import BLOCK, Loops
from fedglm_site.compute.matrix.groups import Group, table_size
from fedglm_site.compute.rows import Rows, fitted_blocks

#: The fastest tried: with fewer the interpreter's share grows, and with more the columns leave the cache.
_ROWS = 2**15
_ONES = np.ones(_ROWS)
_ZEROS = np.zeros(_ROWS)


class CodedBuilder:
    def __init__(self, design: Design, basis: Basis, extras: int, groups: list[Group], loops: Loops) -> None:
        self._numeric = [block for block in fitted_blocks(design, basis) if not block.factors]
        self._groups = groups
        self.loops = loops
        self._centres = dict(zip(basis.columns.tolist(), basis.centre.tolist(), strict=True))
        count = len(self._numeric)
        self._q = q = count + extras + -(count + extras) % 4
        self.starts = np.array(list(accumulate(map(len, groups), initial=q)), dtype=np.int64)
        whole = np.zeros((self.starts[-1], design.width + extras))
        whole[np.arange(count + extras), [*(b.start for b in self._numeric), *range(design.width, whole.shape[1])]] = 1
        for group, start in zip(groups, self.starts, strict=False):
            for cells, columns in map(group.columns, group.blocks):
                whole[start + cells, columns] = 1
        self.to_basis: Floats = np.hstack([whole[:, basis.columns] / basis.scale, whole[:, design.width :]])
        self.gram_shape: tuple[int, ...] = (len(whole) * q + table_size(groups),)
        self.usual_rows = max(_ROWS, self.gram_shape[0])

    def build(self, rows: Rows, extras: Sequence[Floats] = ()) -> "CodedMatrix":
        count = len(rows)
        ones, zeros = (_ONES[:count], _ZEROS[:count]) if count <= _ROWS else (np.ones(count), np.zeros(count))

        def value(labels: tuple[str, ...], centre: float = 0.0) -> Floats:
            product: Floats = reduce(np.multiply, [rows.numbers[label] for label in labels] or [ones])
            return product - centre if centre else product

        columns = [*(value(block.numbers, self._centres[block.start]) for block in self._numeric), *extras]
        columns += [zeros] * (self._q - len(columns))
        cells = [group.cells(rows) for group in self._groups]
        values = [value(group.numbers) for group in self._groups]
        return CodedMatrix(self, ones, columns, cells, values)

    def _tables(self) -> Iterator[tuple[slice, slice | None]]:
        """The places of each table after the numeric one, in packed order. A diagonal has no second part."""
        parts = [slice(*ends) for ends in pairwise(self.starts.tolist())]
        return ((part, other) for k, part in enumerate(parts) for other in (None, *parts[:k]))

    def _halved(self, numeric: Floats) -> Floats:
        """The table of the numeric columns, as its share of H, where H + H' is the whole symmetric matrix."""
        numeric[: self._q] *= np.tri(self._q) - np.eye(self._q) / 2
        return numeric

    def operand(self, matrix: Floats) -> Floats:
        return self.to_basis @ matrix

    def metric(self, inverse: Floats) -> Floats:
        root = self.operand(inverse)
        tables = [2 * self._halved(root @ root[: self._q].T)]
        for part, other in self._tables():
            tables.append(2 * root[part] @ root[other].T if other else np.square(root[part]).sum(axis=1))
        return np.concatenate([table.ravel() for table in tables])

    def cross_products(self, gram: Floats) -> Floats:
        t = self.to_basis
        at = len(t) * self._q
        right = self._halved(gram[:at].reshape(len(t), self._q).copy()) @ t[: self._q]
        for part, other in self._tables():
            size = len(t[part]) * (len(t[other]) if other else 1)
            table = gram[at : at + size].reshape(len(t[part]), -1)
            at = at + size
            right[part] += table @ t[other] if other else table / 2 * t[part]
        half = t.T @ right
        return half + half.T


def _addresses(arrays: Sequence[NDArray[np.generic]]) -> NDArray[np.uintp]:
    return np.array([array.__array_interface__["data"][0] for array in arrays], dtype=np.uintp)


class CodedMatrix:
    def __init__(
        self,
        builder: CodedBuilder,
        ones: Floats,
        columns: Sequence[Floats],
        cells: Sequence[Codes],
        values: Sequence[Floats],
    ) -> None:
        self._builder = builder
        self._ones = ones
        self._places = len(builder.to_basis)
        # The loops get addresses, so these references are what keeps the arrays alive.
        self._arrays = [
            [np.ascontiguousarray(array, kind) for array in arrays]
            for arrays, kind in ((columns, np.float64), (cells, np.uint16), (values, np.float64))
        ]
        self._tables = [*map(_addresses, self._arrays), builder.starts]
        self._head = len(ones), len(columns), len(cells), *_addresses(self._tables).tolist()

    def _run(self, loop: str, shape: int | tuple[int, ...], first: Floats, second: Floats = _ZEROS) -> Floats:
        first = np.ascontiguousarray(first, np.float64)
        out = np.zeros(shape)
        self._builder.loops[loop](*self._head, *_addresses([first, second, out]).tolist())
        return out

    def times(self, operand: Floats) -> Floats:
        if operand.ndim == 1:
            return self._run("times", len(self._ones), operand)
        return self._run("product", (len(self._ones), operand.shape[1]), operand, np.array([float(operand.shape[1])]))

    def transposed(self, v: Floats) -> Floats:
        return self._run("transposed", self._places, v) @ self._builder.to_basis

    def spreads(self, v: Floats) -> Floats:
        sizes, squares = self._run("spreads", (self._places, 2), v).T
        t = self._builder.to_basis
        return np.array([sizes @ t, squares @ t * t.max(axis=0)])  # a column of T has one value besides zero

    def squared_lengths(self, metric: Floats) -> Floats:
        return self._run("quadratic", len(self._ones), metric)

    def gram(self, weights: Floats | None) -> Floats:
        weights = self._ones if weights is None else weights
        return self._run("gram", self._builder.gram_shape, weights, np.empty(4 * BLOCK))

    def triangle(self, weights: Floats | None) -> Floats:
        raise NotImplementedError("Householder QR needs the dense matrix.")
