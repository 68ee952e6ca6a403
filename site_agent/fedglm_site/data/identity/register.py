"""What a site keeps of a data set's rows, so as to know them again in a later export.

Rows are matched by their cells in the columns that jobs have read so far, and by their patient. All that has been
released is a function of those cells. So rows that agree in them are interchangeable, and are paired in order.

Checksums show whether the data is as it was. Only if it is not are the keys of all the rows held in memory at once.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fedglm_common.arrays import Ints, Keys
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.identity.keys import mixed
from fedglm_site.data.identity.roster import Numbering, Roster
from fedglm_site.data.scan import PATIENT


def _joined(batches: Iterable[Keys]) -> Keys:
    return np.concatenate([np.zeros(0, dtype=np.uint64), *batches])


@dataclass(frozen=True, eq=False)
class Register:
    """It holds no cell."""

    roster: Roster = field(default_factory=Roster)
    #: As `RowContents` has them, for each column that a job has read.
    checksums: Mapping[str, int] = field(default_factory=dict)
    #: Gives the keys of the rows that the data has, in its order.
    key_batches: Callable[[], Iterable[Keys]] = tuple
    #: The ids and the keys of the rows that have left, so that they are known again if they come back.
    departed: Keys = field(default_factory=lambda: np.zeros((2, 0), dtype=np.uint64))

    @property
    def columns(self) -> list[str]:
        return [name for name in self.checksums if name != PATIENT]

    def describes(self, found: RowContents) -> bool:
        """Whether every column that was read is as it was, so that the others do not matter."""
        same_patients = found.checksums.get(PATIENT) == self.checksums.get(PATIENT)
        return same_patients and found.checksums.items() <= self.checksums.items()

    def after(self, found: RowContents) -> "Register":
        """`found` has all the columns. The first ids are the rows' places, as in a ledger of format 1."""
        places = found.places()
        roster = self.roster
        departed = self.departed
        if not self.checksums:
            roster = Roster(occupied=places, present=places, last_id=8 * len(places.bitmap))
        elif not self.checksums.items() <= found.checksums.items():
            roster, departed = self._matched(found)
        incomplete = roster.numbering.rows(found.incomplete_places())
        roster = replace(roster, incomplete=incomplete, patient_of=self._patients(roster, found))
        return Register(roster, found.checksums, found.keys, departed)

    def _patients(self, roster: Roster, found: RowContents) -> Keys | None:
        if (named := found.patients()) is None:
            return None
        patients = mixed(np.arange(roster.last_id + 1, dtype=np.uint64))
        if (earlier := self.roster.patient_of) is not None:
            patients[: len(earlier)] = earlier
        patients[roster.ids(roster.occupied.numbers())] = named
        return patients

    def _matched(self, found: RowContents) -> tuple[Roster, Keys]:
        """And the rows that have left."""
        before = self.roster
        known_ids = np.append(before.ids(before.occupied.numbers()), self.departed[0].astype(np.intp))
        contents = _joined([*self.key_batches(), self.departed[1]])
        known = contents
        keys = _joined(found.keys(earlier_only=True))
        if before.names_patients and (patients := found.patients()) is not None:
            known = known + before.patients(known_ids)
            keys += patients
        here, there = _pairs(keys, known)
        new = len(keys) - len(here)
        ids = np.zeros(len(keys), dtype=np.intp)
        ids[here] = known_ids[there]
        ids[ids == 0] = before.last_id + 1 + np.arange(new)
        places = found.places()
        numbering = Numbering.of(places.numbers(), ids)
        present = numbering.rows(places)
        version = before.version + (present != before.present)
        roster = Roster(numbering, occupied=places, present=present, last_id=before.last_id + new, version=version)
        return roster, np.array([np.delete(known_ids, there).astype(np.uint64), np.delete(contents, there)])


def _pairs(keys: Keys, known: Keys) -> tuple[Ints, Ints]:
    """The places in each of the keys that both have."""
    shared = min(len(keys), len(known))
    differing = np.flatnonzero(keys[:shared] != known[:shared])
    start = int(differing[0]) if len(differing) else shared  # rows are mostly added at the end
    _, here, there = np.intersect1d(_numbered(keys[start:]), _numbered(known[start:]), return_indices=True)
    return np.append(np.arange(start), start + here), np.append(np.arange(start), start + there)


def _numbered(keys: Keys) -> Keys:
    """Equal keys are made distinct, by how many of them came before."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    repeats = np.empty(len(keys), dtype=np.uint64)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(ordered, ordered)
    return keys + mixed(repeats)
