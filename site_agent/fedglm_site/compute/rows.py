"""Usable rows, ready for a pass: every variable evaluated and checked."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Codes, Floats, Ints
from fedglm_common.model.design import Basis, Block, Design


@dataclass(frozen=True)
class Rows:
    numbers: Mapping[str, Floats]
    #: For each categorical variable, indices into the design's levels.
    codes: Mapping[str, Codes]
    y: Floats
    weight: Floats
    #: The size of each binomial sample: the total of `cbind`, or else the prior weight.
    trials: Floats
    offset: Floats
    #: For cross-validation, each row's fold.
    fold: Codes
    #: By name, what a kind of model needs to know of each row beside its variables, such as its time.
    marks: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice | Ints) -> "Rows":
        return self.map(lambda array: array[part])

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        numbers = {label: np.concatenate([each.numbers[label] for each in parts]) for label in parts[0].numbers}
        codes = {label: np.concatenate([each.codes[label] for each in parts]) for label in parts[0].codes}
        marks = {name: np.concatenate([each.marks[name] for each in parts]) for name in parts[0].marks}
        y, weight, trials, offset, fold = map(np.concatenate, zip(*(each._vectors for each in parts), strict=True))
        return cls(numbers, codes, y, weight, trials, offset, fold, marks)

    def marked(self, **marks: NDArray[Any]) -> "Rows":
        return replace(self, marks={**self.marks, **marks})

    def records(self) -> NDArray[np.void]:
        """One array that holds them all."""
        arrays: list[NDArray[Any]] = []
        self.map(arrays.append)
        records = np.empty(len(self), [(f"f{place}", array.dtype) for place, array in enumerate(arrays)])
        for place, array in enumerate(arrays):
            records[f"f{place}"] = array
        return records

    def of_records(self, records: NDArray[np.void]) -> "Rows":
        """Other rows that have the same variables and marks as these."""
        names = iter(records.dtype.names or ())
        return self.map(lambda _: np.ascontiguousarray(records[next(names)]))

    @property
    def _vectors(self) -> tuple[Any, ...]:
        return self.y, self.weight, self.trials, self.offset, self.fold

    def map(self, change: Callable[[Any], Any]) -> "Rows":
        numbers = {label: change(values) for label, values in self.numbers.items()}
        codes = {label: change(values) for label, values in self.codes.items()}
        marks = {name: change(values) for name, values in self.marks.items()}
        y, weight, trials, offset, fold = map(change, self._vectors)
        return Rows(numbers, codes, y, weight, trials, offset, fold, marks)


def fitted_blocks(design: Design, basis: Basis) -> list[Block]:
    places = np.searchsorted(design.block_starts, basis.columns, side="right") - 1
    return [design.blocks[place] for place in sorted(set(places.tolist()))]
