"""A batch of a snapshot, read with the agreed types."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats, Ints, Keys, Mask
from fedglm_common.errors import DataError
from fedglm_common.expressions.evaluation import Labelled, label_numbers
from fedglm_common.model.columns import ColumnType
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.identity.roster import Roster
from fedglm_site.data.named_levels import values_named
from fedglm_site.data.scan import Arrays


def too_many_levels(name: str) -> DataError:
    return DataError(
        f"`{name}` has more than {limits.LEVELS:,} distinct values, which is too many for a categorical "
        "variable. Leave it out, or group its values."
    )


@dataclass(frozen=True)
class TypedBatch:
    arrays: Arrays
    cells: Mapping[str, Cells]
    types: Mapping[str, ColumnType]
    #: Each row's place in the source, counted from 1.
    row_numbers: Ints
    roster: Roster

    @property
    def ids(self) -> Ints:
        return self.roster.ids(self.row_numbers)

    @property
    def patients(self) -> Keys:
        return self.roster.patients(self.ids)

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __getitem__(self, part: slice | Mask) -> "TypedBatch":
        arrays = {column: array[part] for column, array in self.arrays.items()}
        return replace(self, arrays=arrays, row_numbers=self.row_numbers[part])

    def numbers(self, column: str) -> Floats:
        array = self.arrays[column]
        return array if array.dtype == np.float64 else self.cells[column].numbers()[array]

    def labelled(self, column: str) -> Labelled:
        if self._is_text(column):
            return Labelled(self.arrays[column].astype(np.intp), self.cells[column].labels)
        return label_numbers(self.numbers(column), boolean=self.types[column] is ColumnType.BOOLEAN)

    def keys(self, column: str) -> Floats:
        """Numbers that are equal where the cells are, however many values it has."""
        array = self.arrays[column]
        cells = self.cells[column]
        if array.dtype == np.float64:
            return np.asarray(array + 0.0)  # −0 becomes 0
        if self._is_text(column) and not cells.overflowed:
            return np.asarray(cells.stand_ins()[array])
        numbers = cells.numbers()
        return np.asarray(np.where(np.isnan(numbers), cells.stand_ins(), numbers + 0.0)[array])

    def _is_text(self, column: str) -> bool:
        return self.types[column] is ColumnType.TEXT and self.arrays[column].dtype == np.uint16

    def missing(self, column: str) -> Mask:
        return np.asarray(self.arrays[column] == 0 if self._is_text(column) else np.isnan(self.numbers(column)))

    def holds(self, column: str, labels: Sequence[str]) -> Mask:
        if not self._is_text(column):
            return np.isin(self.numbers(column), values_named(labels, self.cells[column]))
        wanted = set(labels) - {""}
        return np.asarray(np.array([label in wanted for label in self.cells[column].labels])[self.arrays[column]])

    def having(self, columns: Collection[str]) -> "TypedBatch":
        """The rows that miss none of these."""
        lacking = np.zeros(len(self), dtype=np.bool_)
        for column in columns:
            lacking |= self.missing(column)
        return self.where(~lacking)

    def where(self, keep: Mask) -> "TypedBatch":
        return self if keep.all() else self[keep]
