"""Going through the rows of a block of groups, as often as the integration needs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.ring.rounds import Marginal
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.grouped import GroupBlock, Membership
from fedglm_site.compute.matrix.dense import DenseBuilder, RandomColumns
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import ADJUSTMENT_SPREAD, SPREADS, WEIGHT_SPREAD, spread_of_each
from fedglm_site.data.spool import Slot


class Responses(NamedTuple):
    """All that the likelihood of some rows needs."""

    membership: Membership
    #: x'β + offset.
    fixed: Floats
    y: Floats
    weight: Floats
    #: The random columns, times the request's loadings.
    z: Floats

    def predictor(self, effects: Floats) -> Floats:
        """η, from each group's effects."""
        return np.asarray(self.fixed + np.einsum("na,na->n", self.z, effects.take(self.membership.groups, axis=0)))

    @property
    def z_products(self) -> Floats:
        """Each row's zz', flattened."""
        return (self.z[:, :, None] * self.z[:, None, :]).reshape(len(self.z), -1)


class Chunk(NamedTuple):
    responses: Responses
    #: The derivatives of η along the request's directions, and then z.
    columns: Floats


class ChunkBuilder:
    def __init__(self, request: Marginal) -> None:
        design = request.design
        self._request = request
        self._fixed = DenseBuilder(design, request.basis, 0, precise=True)
        self._random = RandomColumns(design)

    def build(self, rows: Rows, membership: Membership) -> Chunk:
        request = self._request
        x = self._fixed.build(rows).x
        z = self._random.build(rows) @ request.loadings
        responses = Responses(membership, x @ request.beta + rows.offset, rows.y, rows.weight, z)
        return Chunk(responses, np.hstack([x @ request.directions, z]))


class Sweeps:
    """A block of one chunk is built once. Of a larger one, only the responses are put aside."""

    def __init__(self, block: GroupBlock, builder: ChunkBuilder, check_cancelled: CancelCheck) -> None:
        self.groups = block.count
        self._block = block
        self._builder = builder
        self._check_cancelled = check_cancelled
        self._only = next(self._built()) if len(block.stored) == 1 else None
        self._scratch = block.spool.scratch()
        self._put_aside: list[tuple[Slot, Slot]] = []

    def _built(self) -> Iterator[Chunk]:
        return starmap(self._builder.build, self._block.chunks(self._check_cancelled))

    def chunks(self) -> Iterable[Chunk]:
        return [self._only] if self._only else self._built()

    def responses(self) -> Iterator[Responses]:
        if self._only:
            yield self._only.responses
            return
        if not self._put_aside:
            for chunk in self._built():
                _, fixed, y, weight, z = chunk.responses
                numbers = np.vstack([fixed, y, weight, z.T])
                groups = chunk.responses.membership.groups
                self._put_aside.append((self._scratch.store(numbers.ravel()), self._scratch.store(groups.copy())))
        for numbers_slot, groups_slot in self._put_aside:
            self._check_cancelled()
            groups = self._scratch.load(groups_slot)
            numbers = self._scratch.load(numbers_slot).reshape(-1, len(groups))
            yield Responses(Membership(groups, self.groups), numbers[0], numbers[1], numbers[2], numbers[3:].T)

    def close(self) -> None:
        self._scratch.close()


def added(parts: Iterable[Sequence[Floats]]) -> list[Floats]:
    """Each of some sums, over the chunks of a sweep."""
    remaining = iter(parts)
    totals = list(next(remaining))
    for part in remaining:
        totals = [total + each for total, each in zip(totals, part, strict=True)]
    return totals


def spreads_of(request: Marginal, group_weights: Floats, of_rows: Floats) -> dict[str, Floats]:
    """`of_rows` has the spreads of the rows' weights and scores. Sites are too few to be judged as groups."""
    of_groups = spread_of_each([group_weights * (not request.design.model.has_site_effects)])
    return {WEIGHT_SPREAD: np.hstack([of_groups, of_rows]), ADJUSTMENT_SPREAD: np.zeros(SPREADS[ADJUSTMENT_SPREAD])}
