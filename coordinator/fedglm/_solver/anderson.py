"""Anderson acceleration: the combination of recent points whose steps most nearly cancel."""

import numpy as np

from fedglm._solver.scorer import Point
from fedglm_common.arrays import Floats

#: More memory gains little, and draws the iteration towards saddle points under the cauchit link.
_MEMORY = 6
#: Ignore the combinations of past steps that are this close to cancelling by themselves.
_RCOND = 1e-6


class Anderson:
    def __init__(self, *, has_saddles: bool) -> None:
        """`has_saddles` says that the steps climb an objective which need not be concave."""
        self._has_saddles = has_saddles
        self._history: list[tuple[Floats, Floats]] = []

    def remember(self, point: Point) -> None:
        self._history = [*self._history, (point.beta, point.step)][-min(_MEMORY, len(point.beta)) :]

    def forget(self) -> None:
        self._history = []

    def step(self, point: Point) -> Floats | None:
        """The accelerated step from a point, or None if there is none that goes uphill."""
        if not self._history:
            return None
        plain = point.step
        moves, changes = (np.array(self._history) - [point.beta, plain]).transpose(1, 2, 0)
        measured = point.triangle @ changes
        lengths = np.linalg.norm(measured, axis=0)
        if not (lengths.all() and np.isfinite(lengths).all()):
            return None
        weights = np.linalg.lstsq(measured / lengths, -(point.triangle @ plain), rcond=_RCOND)[0] / lengths
        step: Floats = plain + (moves + changes) @ weights
        if step @ point.gradient > 0:
            return step
        # It aims at a saddle point, which plain steps leave only slowly. The opposite step doubles the distance.
        return -step if self._has_saddles and np.linalg.norm(point.triangle @ step) > point.length else None
