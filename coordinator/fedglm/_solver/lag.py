"""What one-pass's lagging leverages leave out of the adjustment.

A round gives the adjustment A at β with the leverages of the point before, and the next round shows by how much that
was wrong. The error is nearly linear in the step s between the points, so it alone would make the end of a fit linear.
With the information I, and its change ΔI over the step, the error lies close to the span of

    I s,    tr(I⁻¹ΔI) A / p,    ΔI I⁻¹ A.

The first is the effect of leverage that is spread over many rows. The others are its scaling with the weights, as a
whole and in a small group. Their multiples are learnt from the errors that are known. All three vanish with the step,
so the fixed point does not move.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats

#: The errors that are learnt from.
_MEMORY = 2
#: No correction is made unless it would have left less than this share of them.
_USEFUL = 0.7
_RCOND = 1e-3


class Place(NamedTuple):
    beta: Floats
    triangle: Floats
    inverse: Floats


class _Guess(NamedTuple):
    place: Place
    #: The length of the step that led there.
    distance: float
    lagged: Floats
    corrected: Floats
    #: With a column for each of the three.
    terms: Floats


def _terms(before: Place, now: Place, lagged: Floats) -> Floats:
    def informed(place: Place, vector: Floats) -> Floats:
        return place.triangle @ vector @ place.triangle

    mean_change = 1 - np.square(before.triangle @ now.inverse).sum() / len(lagged)
    pull = now.inverse @ (lagged @ now.inverse)
    return np.column_stack(
        [informed(now, now.beta - before.beta), mean_change * lagged, lagged - informed(before, pull)]
    )


class Lag:
    def __init__(self) -> None:
        self._guess: _Guess | None = None
        #: For each point whose error is known: its terms, and that error.
        self._known: list[tuple[Floats, Floats]] = []
        #: And how far its corrected adjustment was out, for each unit of the step.
        self._misses: list[float] = []

    def learn(self, beta: Floats, exact: Floats) -> None:
        guess = self._guess
        if guess is None or not guess.distance or not np.array_equal(guess.place.beta, beta):
            return
        miss = float(np.linalg.norm((exact - guess.corrected) @ guess.place.inverse)) / guess.distance
        self._known = [*self._known, (guess.terms, exact - guess.lagged)][-_MEMORY:]
        self._misses = [*self._misses, miss][-_MEMORY:]

    def corrected(self, before: Place, now: Place, lagged: Floats) -> Floats:
        with np.errstate(all="ignore"):
            terms = _terms(before, now, lagged)
            multiples = self._multiples(now.inverse)
            corrected = lagged + terms @ multiples if multiples.any() else lagged
        distance = float(np.linalg.norm(now.triangle @ (now.beta - before.beta)))
        self._guess = _Guess(now, distance, lagged, corrected, terms)
        return corrected

    def doubt(self) -> float:
        """By how much the latest adjustment may be out, as |A R⁻¹|, if it is no better than those before it."""
        return max(self._misses) * self._guess.distance if self._guess and self._misses else inf

    def _multiples(self, inverse: Floats) -> Floats:
        """By least squares, in standard errors, with each error scaled to length 1."""
        none = np.zeros(3)
        if not self._known:
            return none
        whitened = [inverse.T @ np.column_stack([terms, error]) for terms, error in self._known]
        stacked = np.vstack([each / np.linalg.norm(each[:, -1]) for each in whitened])
        lengths = np.linalg.norm(stacked, axis=0)
        if not (np.isfinite(lengths).all() and lengths.all()):
            return none
        unit = stacked / lengths
        multiples = np.linalg.lstsq(unit[:, :-1], unit[:, -1], rcond=_RCOND)[0]
        is_useful = np.linalg.norm(unit[:, :-1] @ multiples - unit[:, -1]) < _USEFUL
        return np.asarray(multiples * lengths[-1] / lengths[:-1]) if is_useful else none
