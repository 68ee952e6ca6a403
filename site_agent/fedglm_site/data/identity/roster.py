"""The rows of one reading of a data set: each one's lasting id, and its patient."""

from dataclasses import dataclass, field

import numpy as np

from fedglm_common.arrays import Ints, Keys, Mask
from fedglm_common.digest import digest, keyed
from fedglm_site.data.identity.keys import mixed
from fedglm_site.data.identity.row_sets import RowSet, RowSetBuilder

#: Patients are counted exactly up to here. No threshold of a rule is expected to be higher.
MOST_COUNTED = 10_000


@dataclass(frozen=True, eq=False)
class Numbering:
    """From a row's place in the source to its id. It is held as runs, since most changes leave the order as it was."""

    #: The first place of each run, and what is added to the places in it.
    starts: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.intp))
    shifts: Ints = field(default_factory=lambda: np.zeros(1, dtype=np.intp))

    @classmethod
    def of(cls, places: Ints, ids: Ints) -> "Numbering":
        shifts = np.append(0, ids - places)
        changes = np.flatnonzero(np.diff(shifts))
        return cls(np.append(0, places[changes]), np.append(0, shifts[changes + 1]))

    def ids(self, places: Ints) -> Ints:
        if len(self.starts) == 1:
            return places
        return places + self.shifts[np.searchsorted(self.starts, places, "right") - 1]

    def rows(self, places: RowSet) -> RowSet:
        builder = RowSetBuilder()
        for chunk in places.in_chunks():
            builder.add(self.ids(chunk))
        return builder.built()


@dataclass(frozen=True, eq=False)
class Roster:
    """By default a row's id is its place in the source, and each row is a patient."""

    numbering: Numbering = field(default_factory=Numbering)
    #: By id, if the data set names a `patient` column. Rows that have left the data keep theirs.
    patient_of: Keys | None = None
    #: The rows that the data has: by their places, and by their ids.
    occupied: RowSet = RowSet()
    present: RowSet = RowSet()
    #: The rows that lack a value in some column that a job has read.
    incomplete: RowSet = RowSet()
    #: The highest id that has been given, and the number of times that the rows have changed.
    last_id: int = 0
    version: int = 0

    @property
    def names_patients(self) -> bool:
        return self.patient_of is not None

    def ids(self, places: Ints) -> Ints:
        return self.numbering.ids(places)

    def places(self, rows: RowSet) -> list[int]:
        """Of those that are in the data."""
        ids = rows.numbers()
        if len(self.numbering.starts) == 1:
            return list(map(int, ids))
        return [int(place) for chunk in self.occupied.in_chunks() for place in chunk[np.isin(self.ids(chunk), ids)]]

    def patients(self, ids: Ints) -> Keys:
        if self.patient_of is None:
            return mixed(ids.astype(np.uint64))
        return self.patient_of.take(ids, mode="clip")  # a ledger of format 1 may know rows past the last

    def count(self, rows: RowSet) -> int:
        """Of patients."""
        return len(np.unique(self.patients(rows.numbers()))) if self.names_patients else len(rows)

    def rows_of(self, patients: Keys, among: RowSet) -> RowSet:
        builder = RowSetBuilder()
        for ids in among.in_chunks():
            builder.add(ids[np.isin(self.patients(ids), patients)])
        return builder.built()

    def have_a_row(self, patients: Keys, among: RowSet) -> Mask:
        return np.isin(patients, self.patients(self.rows_of(patients, among).numbers()))

    def widening(self, rows: RowSet, count: int, key: bytes) -> RowSet:
        """The rows of so many patients to leave out, or none if that would leave no row.

        They follow from the rows and the site's secret alone, so that repeating a job shows nothing new.
        """
        if self.count(rows) <= count:
            return RowSet()
        key = keyed(key, digest("widen", rows.bitmap))
        if not self.names_patients:
            return rows.drawn(count, key)
        ids = rows.numbers()
        one_each = RowSet.of(ids[np.unique(self.patients(ids), return_index=True)[1]])
        return self.rows_of(self.patients(one_each.drawn(count, key).numbers()), rows)


class PatientCounter:
    """The distinct patients in each of some cells, over any number of batches."""

    def __init__(self) -> None:
        self._seen: dict[object, Keys] = {}

    def add(self, cell: object, patients: Keys) -> None:
        seen = self._seen.get(cell, patients[:0])
        if len(seen) < MOST_COUNTED:
            self._seen[cell] = np.union1d(seen, patients)[:MOST_COUNTED]

    def add_each(self, cells: Ints, patients: Keys, prefix: object = None) -> None:
        """Cell k is known as (prefix, k)."""
        order = np.argsort(cells, kind="stable")
        used, starts = np.unique(cells[order], return_index=True)
        for cell, own in zip(used.tolist(), np.split(patients[order], starts[1:]), strict=False):
            self.add((prefix, cell), own)

    def merge(self, other: "PatientCounter") -> "PatientCounter":
        both = PatientCounter()
        both._seen = dict(self._seen)
        for cell, patients in other._seen.items():
            both.add(cell, patients)
        return both

    def __getitem__(self, cell: object) -> int:
        return len(self._seen.get(cell, ()))
