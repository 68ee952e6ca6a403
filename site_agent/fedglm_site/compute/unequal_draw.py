"""A secret subsample in which the rows that tell most are likelier. Each is weighted by one over its chance.

The coordinator chooses what the chances follow. So no row is certain to be in or out, and the draw is keyed by that
choice: with the same random numbers, two choices that nearly agree would differ in one row.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.digest import digest, keyed
from fedglm_common.glm.families import UNIVARIATE
from fedglm_common.glm.links import LINKS
from fedglm_common.keystream import keystream
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import Draw
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.matrix import new_builder
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.subsample import Subsample

#: This part of each chance is uniform, which bounds the weights.
_UNIFORM = 0.1
_MOST_CHANCE = 0.5


class UnequalDraw:
    def __init__(self, design: Design, draw: Draw, uniform: Subsample, key: bytes, *, large: bool) -> None:
        self._model = design.model
        self._uniform = uniform
        self._key = keyed(key, digest(draw))
        self._builder = new_builder(design, draw.basis, 0, precise=not large)
        self._metric = self._builder.metric(draw.inverse)
        self._beta = None if draw.beta is None else self._builder.operand(draw.beta)
        self._mean_merit: float | None = None

    def _chunk_merits(self, rows: Rows) -> Floats:
        x = self._builder.build(rows)
        squared_lengths = np.maximum(x.squared_lengths(self._metric), 0)
        if self._beta is None:
            return np.asarray(rows.weight * squared_lengths)
        means = LINKS[self._model.link].mean(x.times(self._beta) + rows.offset)
        scores = UNIVARIATE[self._model.family].score(means, rows.y, rows.weight)
        return np.asarray(np.abs(scores) * np.sqrt(squared_lengths))

    def _merits(self, rows: Rows) -> Floats:
        size = self._builder.usual_rows
        with np.errstate(all="ignore"):
            merits = np.concatenate([self._chunk_merits(rows[k : k + size]) for k in range(0, len(rows), size)])
        return np.where(np.isfinite(merits), merits, 0.0)

    def _usual_merit(self, check_cancelled: CancelCheck) -> float:
        """The mean, as far as the uniform subsample shows it. That saves a pass, and moves only the draw's size."""
        total = 0.0
        count = 0
        for rows in self._uniform.drawn(check_cancelled):
            total += float(self._merits(rows).sum()) / self._uniform.weight
            count += len(rows)
        return total / count if count else 0.0

    def drawn(self, check_cancelled: CancelCheck) -> Iterator[Rows]:
        if self._mean_merit is None:
            self._mean_merit = self._usual_merit(check_cancelled)
        stream = keystream(self._key)
        for rows in filter(len, self._uniform.whole(check_cancelled)):
            with np.errstate(over="ignore"):
                relative = self._merits(rows) / self._mean_merit if self._mean_merit else np.ones(len(rows))
            chances = np.minimum(self._model.share * (_UNIFORM + (1 - _UNIFORM) * relative), _MOST_CHANCE)
            places = np.flatnonzero(np.frombuffer(stream(4 * len(rows)), dtype="<u4") < chances * 2**32)
            if len(places):
                yield replace(rows[places], weight=rows.weight[places] / chances[places])
