"""Sketches: a column of any length as a fixed number of sums, from which its linear relations can still be read.

A secret gives each patient a bucket and a sign in each of two halves. A column's sketch adds each value to its
patient's two buckets. That map S is linear, and the same for every job. So if some combination of columns is zero
but for one patient, the same combination of their sketches is a multiple of that patient's own vector, whatever the
collisions. If the combination is only nearly so, S keeps the length of the remainder, on average.
"""

from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats, Ints, Keys
from fedglm_site.data.identity.keys import key_of, mixed
from fedglm_site.data.typed_batch import TypedBatch

HALF = 4096
BUCKETS = 2 * HALF
#: Each row of a patient counts a little differently, so that values which add up to zero still show.
_JITTER = 0.01


def salt_of(secret: bytes) -> np.uint64:
    """All that sketches need of the site's secret."""
    return key_of("sketch", secret)


class Placing(NamedTuple):
    """For each half and each patient: the bucket in that half, and the multiplier."""

    buckets: Ints
    multipliers: Floats

    @classmethod
    def of(cls, patients: Keys, salt: np.uint64) -> "Placing":
        """Each patient's vector has length 1."""
        bits = mixed(patients ^ salt).view(np.uint32).reshape(-1, 2).T.copy()
        signs = np.where(bits & HALF, np.sqrt(0.5), -np.sqrt(0.5))
        return cls((bits & (HALF - 1)).astype(np.intp), signs)

    @classmethod
    def of_rows(cls, table: TypedBatch, salt: np.uint64) -> "Placing":
        buckets, signs = cls.of(table.patients, salt)
        if not table.roster.names_patients:
            return cls(buckets, signs)
        return cls(buckets, signs * (1 + _JITTER * mixed(table.ids.astype(np.uint64)) / 2.0**64))

    def sketch(self, values: Floats | float) -> Floats:
        return self.sketches(values, None, 1).ravel()

    def sketches(self, values: Floats | float, cells: Ints | None, count: int) -> Floats:
        """One for each of so many columns. A row's value is in the column that `cells` gives it, and 0 in the rest."""
        halves = []
        for buckets, multipliers in zip(self.buckets, self.multipliers, strict=True):
            places = buckets if cells is None else cells * HALF + buckets
            halves.append(np.bincount(places, multipliers * values, count * HALF).reshape(count, HALF))
        return np.hstack(halves).astype(np.float64, copy=False)

    def read(self, sketches: Floats) -> Floats:
        """For each patient, the product of their own vector with each sketch."""
        first = sketches[:, self.buckets[0]] * self.multipliers[0]
        second = sketches[:, HALF + self.buckets[1]] * self.multipliers[1]
        return np.asarray((first + second).T)


def fewest_patients(sketches: Floats) -> Floats:
    """For each sketch, a lower bound on the patients in whom its column is not zero. It is close if they are few."""
    return np.asarray(np.count_nonzero(sketches.reshape(-1, 2, HALF), axis=2).max(axis=1), dtype=np.float64)
