"""Rows of sums that each have a scale of their own, so that exp(η) can neither overflow nor vanish."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from fedglm_common.arrays import Floats, Ints

#: The logarithm of an empty sum. Two of them have a difference, as two infinities would not.
NOTHING = -1e300
#: Sums whose logarithms lie within this can share a scale, with no term lost that matters.
_ONE_SCALE = 300


class Scaled(NamedTuple):
    """Row k stands for exp(logs[k]) times values[k]."""

    logs: Floats
    values: Floats

    @classmethod
    def zeros(cls, count: int, width: int) -> "Scaled":
        return cls(np.full(count, NOTHING), np.zeros((count, width)))

    @classmethod
    def stacked(cls, *parts: "Scaled") -> "Scaled":
        return cls(np.concatenate([each.logs for each in parts]), np.concatenate([each.values for each in parts]))

    def part(self, rows: slice) -> "Scaled":
        """A view."""
        return Scaled(self.logs[rows], self.values[rows])

    def at(self, logs: Floats | float) -> Floats:
        """The values on another scale."""
        return np.asarray(self.values * np.exp(self.logs - logs)[:, None])

    def add(self, other: "Scaled") -> None:
        """The other may have one row, for them all."""
        logs = np.maximum(self.logs, other.logs)
        self.values[:] = self.at(logs) + other.at(logs)
        self.logs[:] = logs

    def gathered(self, sources: Ints, targets: Ints, count: int) -> "Scaled":
        """So many sums. Each source is added to the target beside it."""
        logs = np.full(count, NOTHING)
        np.maximum.at(logs, targets, self.logs[sources])
        return Scaled(logs, self.gathered_at(sources, targets, logs))

    def gathered_at(self, sources: Ints, targets: Ints, logs: Floats) -> Floats:
        """The same sums, on a scale that is given."""
        factors = np.exp(self.logs[sources] - logs[targets])
        return np.asarray(csr_array((factors, (targets, sources)), shape=(len(logs), len(self.logs))) @ self.values)

    def running(self, runs: Floats | float = 0.0) -> "Scaled":
        """The sum up to each row, within its run. `runs` must not fall."""
        if len(self.logs) < 2:
            return Scaled(self.logs.copy(), self.values.copy())
        highest = np.maximum.accumulate(runs + 1j * self.logs)  # complex numbers are compared by their real part first
        logs = highest.imag.copy()
        if highest[0].real == highest[-1].real and logs[-1] - logs[0] < _ONE_SCALE:
            return Scaled(logs, np.cumsum(self.at(logs[-1]), axis=0) * np.exp(logs[-1] - logs)[:, None])
        # sum[k] = kept[k] × sum[k − 1] + value[k] is a triangular system with two diagonals.
        diagonals = np.zeros((2, len(logs)), order="F")
        falls = np.where(np.diff(highest.real) == 0, logs[:-1] - logs[1:], NOTHING)
        diagonals[1, :-1] = -np.exp(falls)
        sums = lapack.dtbtrs(diagonals, np.asfortranarray(self.at(logs)), uplo="L", diag="U", overwrite_b=True)[0]
        return Scaled(logs, sums)

    def running_back(self, runs: Floats | None = None) -> "Scaled":
        """The sum from each row on, within its run."""
        backwards = slice(None, None, -1)
        return self.part(backwards).running(0.0 if runs is None else -runs[backwards]).part(backwards)
