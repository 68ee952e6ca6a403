"""Which rows of a site are usable, and the patients behind each level."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from fedglm_common import limits
from fedglm_common.errors import DataError
from fedglm_site.data.identity.roster import PatientCounter
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.data.typed_batch import too_many_levels


class Census(NamedTuple):
    rows: RowSet
    #: By variable label, the patients of each level.
    levels: dict[str, Counter[str]]


def require_few_levels(found: Mapping[str, Counter[str]]) -> None:
    for label, levels in found.items():
        if len(levels) > limits.LEVELS:
            raise too_many_levels(label)


class Counts(NamedTuple):
    """The makings of a census, of some of the rows."""

    rows: RowSet
    #: By variable label, the rows of each level.
    levels: dict[str, Counter[str]]
    #: By variable label and level, if the data set names patients.
    patients: PatientCounter | None
    #: After each step of the selection.
    remaining: list[int]

    def merge(self, other: "Counts") -> "Counts":
        levels = {label: counts + other.levels[label] for label, counts in self.levels.items()}
        require_few_levels(levels)
        patients = self.patients.merge(other.patients) if self.patients and other.patients else None
        remaining = [own + others for own, others in zip(self.remaining, other.remaining, strict=True)]
        return Counts(self.rows | other.rows, levels, patients, remaining)

    def census(self) -> Census:
        for label, levels in self.levels.items():
            if any(len(level) > limits.LABEL_CHARACTERS for level in levels):
                raise DataError(
                    f"A level of `{label}` is longer than {limits.LABEL_CHARACTERS:,} characters. "
                    "Free text cannot be a variable: leave it out."
                )
        if self.patients is None:
            return Census(self.rows, self.levels)
        patients = {
            label: Counter({level: self.patients[label, level] for level in levels})
            for label, levels in self.levels.items()
        }
        return Census(self.rows, patients)
