"""Anderson acceleration: the combination of recent points whose steps most nearly cancel."""

import numpy as np

from fedglm._solver.scorer import Point
from fedglm_common.arrays import Floats

import os


def K(name, default):
    return float(os.environ.get(name, default))


_MEMORY = int(K("MEM", 6))
_RCOND = K("RCOND", 1e-6)
_FAR = K("FAR", 1e9)


class Anderson:
    def __init__(self) -> None:
        self._history: list[tuple[Floats, Floats]] = []

    def remember(self, point: Point) -> None:
        others = [entry for entry in self._history if entry[0] is not point.beta]
        self._history = [*others, (point.beta, point.step)][-_MEMORY:]

    def forget(self) -> None:
        self._history = []

    def step(self, point: Point) -> Floats | None:
        """The accelerated step from a point, or None if there is none that goes uphill."""
        plain = point.step
        history = [entry for entry in self._history if entry[0] is not point.beta]
        if not history:
            return None
        moves = np.array([beta - point.beta for beta, _ in history]).T
        changes = np.array([step - plain for _, step in history]).T
        measured = point.triangle @ changes
        lengths = np.linalg.norm(measured, axis=0)
        count = min(len(history), len(plain))
        if not lengths.all():
            return None
        measured, lengths, moves, changes = (
            measured[:, -count:],
            lengths[-count:],
            moves[:, -count:],
            changes[:, -count:],
        )
        weights = np.linalg.lstsq(measured / lengths, -(point.triangle @ plain), rcond=_RCOND)[0] / lengths
        step: Floats = plain + (moves + changes) @ weights
        return step if step @ point.gradient > 0 else None
