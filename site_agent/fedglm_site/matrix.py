"""Dense chunks of the design matrix."""

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.model.design import Basis, Design
from fedglm_site.frame import Rows


class MatrixBuilder:
    def __init__(self, design: Design, basis: Basis) -> None:
        self._basis = basis
        #: Where each design column goes, or −1 if it is not fitted.
        self._place = np.full(design.width, -1)
        self._place[basis.columns] = np.arange(len(basis))
        self._blocks = [block for block in design.blocks if (self._place[block.start : block.stop] >= 0).any()]
        self._adjusted = np.flatnonzero((basis.centre != 0) | (basis.scale != 1))

    def build(self, rows: Rows, spare: int = 0) -> Floats:
        """The chunk in Fortran order, as LAPACK wants it, with `spare` empty columns on the right."""
        count = len(rows)
        # One more column than is returned: what belongs to no fitted column is written there, at index −1.
        matrix = np.zeros((count, len(self._basis) + spare + 1), order="F")
        for block in self._blocks:
            value: Floats | float = 1.0
            for label in block.numbers:
                value = value * rows.numbers[label]
            if not block.factors:
                matrix[:, self._place[block.start]] = value
                continue
            index, stride, present = np.full(count, block.start), 1, np.ones(count, dtype=np.bool_)
            for label, skip, width in block.factors:
                level = rows.codes[label] - skip
                present &= level >= 0
                index += stride * np.maximum(level, 0)
                stride *= width
            matrix[np.arange(count), np.where(present, self._place[index], -1)] = value
        for j in self._adjusted:
            matrix[:, j] -= self._basis.centre[j]
            matrix[:, j] /= self._basis.scale[j]
        return matrix[:, :-1]
