"""A curve at every step of its grid, from its values where the cells end. It is straight within a merged cell."""

import numpy as np

from fedglm._job.time_grid import TimeGrid
from fedglm_common.arrays import Floats, Mask


class Steps:
    def __init__(self, grid: TimeGrid, known: Mask) -> None:
        """`known` are the ends at which the curve is."""
        self._size = len(grid.ends) + 1
        ends = grid.ends[known]
        self.times = ends
        if grid.is_merged:
            every_step = grid.step * np.arange(1, round(ends[-1] / grid.step) + 1)
            self.times = np.union1d(ends, [float(f"{time:.10g}") for time in every_step])
        # Of each time, the places of the two values that it lies between. Place 0 is the curve's start.
        places = np.append(0, np.flatnonzero(known) + 1)
        later = np.searchsorted(ends, self.times)
        widths = np.diff(ends, prepend=0)[later]
        self._before, self._after = places[later], places[later + 1]
        self._remaining = (ends[later] - self.times) / np.where(widths > 0, widths, 1)

    def survival(self, values: Floats) -> Floats:
        """A band has no value where its curve is zero, and is taken to head for zero."""
        known = np.append(1, values)
        before, after = known[self._before], known[self._after]
        within = self._remaining * before + (1 - self._remaining) * np.nan_to_num(after)
        return np.asarray(np.where(self._remaining > 0, within, after))

    def areas(self, horizon: float) -> Floats:
        """The weights of an incidence's values in the area under it, up to that time."""
        widths = np.diff(np.minimum(np.append(self.times, horizon), horizon))
        earlier = np.bincount(self._before, widths * self._remaining, self._size)
        later = np.bincount(self._after, widths * (1 - self._remaining), self._size)
        return np.asarray(earlier + later, dtype=np.float64)[1:]
