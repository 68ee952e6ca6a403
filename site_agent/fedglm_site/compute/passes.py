"""A pass over rows: chunks in, one summary out. Memory follows the chunk, never the rows.

A precise pass merges triangles. Any other sums cross-products, which is several times faster and loses twice the
digits. The site then sends the triangle of that sum under a flag, and whoever sees the total judges if it will do.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Protocol

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, ROUNDED, Layout, Summary
from fedglm_common.ring.triangle import root_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.matrix import new_builder
from fedglm_site.compute.matrix.base import Matrix
from fedglm_site.compute.rows import Rows

GRAM = "gram"
#: The most cells that an analyst may ask a chunk to have.
_MOST_CELLS = 2**23
_TINY = 1e-250


@dataclass(frozen=True)
class PassSettings:
    #: Whether the rows are enough to be worth compiled code.
    large: bool
    precise: bool
    #: 0 leaves it to the pass.
    chunk_rows: int


class Work(Protocol):
    """What is run on each batch of a site's rows."""

    layout: Layout

    def __call__(self, rows: Rows, check_cancelled: CancelCheck = ...) -> Summary: ...

    def finish(self, total: Summary) -> Summary:
        """The total over all batches, in the form that rings carry."""


class Pass(ABC):
    #: The columns of the widest dense array that some step makes of a chunk's rows, beside the matrix itself.
    expands = 0

    def __init__(self, design: Design, basis: Basis, answer: Layout, settings: PassSettings, extras: int = 0) -> None:
        self.builder = new_builder(design, basis, extras, precise=settings.precise or not len(basis))
        self._squares = bool(answer.width) and not settings.precise
        self.layout = Layout(0, {**answer.sums, GRAM: self.builder.gram_shape}) if self._squares else answer
        most = _MOST_CELLS // max(len(basis) + extras, self.expands, 1)
        self._size = min(settings.chunk_rows, most) or min(
            self.builder.usual_rows, most // 8 if self.expands else 2**31
        )

    @abstractmethod
    def chunk(self, rows: Rows) -> Summary: ...

    def __call__(self, rows: Rows, check_cancelled: CancelCheck = lambda: None) -> Summary:
        def chunk(start: int) -> Summary:
            check_cancelled()
            return self.chunk(rows if len(rows) <= self._size else rows[start : start + self._size])

        return merged(map(chunk, range(0, len(rows), self._size)), self.layout)

    def finish(self, total: Summary) -> Summary:
        sums = dict(total.sums)
        if GRAM not in sums:
            return total
        with np.errstate(all="ignore"):
            gram = self.builder.cross_products(sums.pop(GRAM))
        triangle = root_of(gram) if np.isfinite(gram).all() else gram
        return Summary(triangle, sums, total.flags | {ROUNDED}).checked()

    def summary(self, x: Matrix, weights: Floats | None, sums: Mapping[str, Floats], *flags: str) -> Summary:
        """The chunk's sums, with its triangle or its cross-products."""
        if not self._squares:
            return Summary(x.triangle(weights), sums, frozenset(flags))
        return Summary(NO_TRIANGLE, {**sums, GRAM: x.gram(weights)}, frozenset(flags))

    def unscaled(
        self, x: Matrix, spreads: Floats, sums: Mapping[str, Floats], weights: Floats | None = None
    ) -> Summary:
        """`spreads` are those of the bare columns. Void if cross-products would take a tiny column for zeros."""
        underflows = self._squares and ((spreads[0] > 0) & (spreads[1] < _TINY)).any()
        return self.layout.zero(INVALID) if underflows else self.summary(x, weights, sums)


def merged(parts: Iterable[Summary], layout: Layout) -> Summary:
    # An overflow at a trial β is no error. Merging turns it into the flag that shortens the step.
    with np.errstate(all="ignore"):
        return reduce(Summary.merge, parts, layout.zero())


def merged_pair(first: Summary, second: Summary) -> Summary:
    with np.errstate(all="ignore"):
        return first.merge(second)
