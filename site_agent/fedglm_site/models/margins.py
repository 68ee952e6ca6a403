"""The sums behind average marginal effects, of a mean or of each class's probability."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.families import FAMILIES
from fedglm_common.glm.links import LINKS
from fedglm_common.model.effects import Effect, derivative, effects, smooth_columns
from fedglm_common.ring.after_fit import Margins
from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.matrix.dense import DenseBuilder, dense_builder
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import spread
from fedglm_site.data.typed_batch import TypedBatch
from fedglm_site.models.after_fit import Item, summary_of, with_spreads

#: The gradients that are held at once.
_NUMBERS = 2**19


class _Effects:
    """Of one chunk of rows."""

    def __init__(self, request: Margins, builder: DenseBuilder, table: TypedBatch, rows: Rows) -> None:
        self._design = request.design
        self._beta = request.beta
        self._family = FAMILIES[request.design.model.family]
        self._link = LINKS[request.design.model.link]
        self._builder = builder
        self._table = table
        self._rows = rows

    def _matrix(self, label: str = "", values: Floats | int = 0) -> Floats:
        """With one variable set to these values."""
        rows = self._rows
        if label in rows.codes:
            rows = replace(rows, codes={**rows.codes, label: np.full(len(rows), values, np.uint16)})
        else:
            rows = replace(rows, numbers={**rows.numbers, label: np.zeros(len(rows)) + values})
        return self._builder.build(rows).x

    def _predictors(self, x: Floats) -> Floats:
        return self._design.linear_predictors(x, self._rows.offset, self._beta)

    def _gradient(self, x: Floats, by_predictor: Floats) -> Floats:
        """By mean, row and coefficient."""
        return np.asarray(by_predictor.swapaxes(1, 2) @ self._design.incidence * x[:, self._design.sources])

    def _of_level(self, effect: Effect, level: int) -> tuple[Floats, Floats]:
        high = self._matrix(effect.name, level)
        low = self._matrix(effect.name)
        with_it, without = (self._family.means(self._link, self._predictors(x)) for x in (high, low))
        gradient = self._gradient(high, with_it.slopes) - self._gradient(low, without.slopes)
        return with_it.values - without.values, gradient

    def _moved(self, name: str) -> Floats:
        """The derivative of X by a column. Each term is linear in each of its variables."""
        moved = np.zeros((len(self._rows), self._design.width))
        for variable in self._design.model.predictors:
            if variable.label in self._rows.numbers and name in smooth_columns(variable.expression):
                slope = derivative(variable.expression, name, self._table, self._design.standards)
                moved += self._matrix(variable.label, slope) - self._matrix(variable.label)
            elif variable.label in self._rows.numbers and variable.label == name:
                moved += self._matrix(variable.label, 1) - self._matrix(variable.label)
        return moved

    def _of_slope(self, effect: Effect) -> tuple[Floats, Floats]:
        x = self._matrix()
        etas = self._predictors(x)
        moved = self._moved(effect.name)
        along = self._design.linear_predictors(moved, np.zeros(len(x)), self._beta)
        slopes = self._family.means(self._link, etas).slopes
        gradient = self._gradient(x, self._family.bends(self._link, etas, along)) + self._gradient(moved, slopes)
        return (slopes * along).sum(axis=1), gradient

    def item(self, effect: Effect) -> Item:
        change, gradient = self._of_slope(effect) if effect.level is None else self._of_level(effect, effect.level)
        terms = np.hstack(list(np.concatenate([change[..., None], gradient], axis=2))) * self._rows.weight[:, None]
        return terms.sum(axis=0), spread(terms)


def margins(frame: Frame, request: Margins, check_cancelled: CancelCheck) -> Summary:
    layout = with_spreads(request.layout, [request.item_size] * len(effects(request.design)))
    return frame.summed(partial(_of_chunks, request), layout, check_cancelled)


def _of_chunks(request: Margins, frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
    builder = dense_builder(request.design)
    wanted = effects(request.design)
    size = min(builder.usual_rows, max(_NUMBERS // request.item_size, 16))
    for table, rows in frame.chunks(request.design, size, check_cancelled):
        yield summary_of(list(map(_Effects(request, builder, table, rows).item, wanted)))
