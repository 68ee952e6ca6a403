"""The model frame: a site's usable rows, with each variable of the model evaluated and checked."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats, Ints, Mask
from fedglm_common.errors import DataError, MessageError, listed
from fedglm_common.glm.families import FAMILIES
from fedglm_common.model.columns import ColumnType, Content, Use
from fedglm_common.model.design import Design
from fedglm_common.model.expressions import Labelled, Standards, columns_of, evaluate
from fedglm_common.model.model import Model, Variable
from fedglm_site.snapshot import Snapshot
from fedglm_site.table import TypedBatch, label_numbers, too_many_levels


@dataclass(frozen=True)
class Rows:
    """Some rows of the frame. Categorical predictors are indices into the design's levels."""

    numbers: Mapping[str, Floats]
    codes: Mapping[str, Ints]
    y: Floats
    weight: Floats
    #: The size of each binomial sample: the total of `cbind`, or else the prior weight.
    trials: Floats
    offset: Floats

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, part: slice) -> "Rows":
        numbers = {label: values[part] for label, values in self.numbers.items()}
        codes = {label: values[part] for label, values in self.codes.items()}
        return Rows(numbers, codes, self.y[part], self.weight[part], self.trials[part], self.offset[part])


class Frame:
    """Rows with a missing value are dropped and counted. Rows of weight zero are absent."""

    def __init__(self, snapshot: Snapshot, model: Model, types: Mapping[str, ColumnType]) -> None:
        _check_types(snapshot, model, types)
        self._snapshot, self._model, self._types = snapshot, model, types
        self.categorical = [variable for variable in model.variables if variable.is_categorical(types)]
        self.dropped = 0

    def tables(self, pulse: Callable[[], None]) -> Iterator[TypedBatch]:
        dropped = 0
        for rows, arrays in self._snapshot:
            pulse()
            table = TypedBatch(arrays, self._snapshot.cells, self._types, rows)
            table = table.where(table.complete())
            dropped += len(rows) - len(table)
            if self._model.counts:
                table = table.where(self._weights(table)[0] > 0)
            if len(table):
                yield table
        self.dropped = dropped

    def usable_rows(self, pulse: Callable[[], None]) -> tuple[int, bytes]:
        """How many there are, and which: one bit for each row of the source, up to the last usable one."""
        count, bitmap = 0, bytearray()
        for table in self.tables(pulse):
            start = (int(table.row_numbers[0]) - 1) // 8
            bits = np.packbits(np.bincount(table.row_numbers - 1 - 8 * start) > 0)
            bits[0] |= bitmap.pop() if len(bitmap) > start else 0
            bitmap += bytes(start - len(bitmap)) + bits.tobytes()
            count += len(table)
        return count, bytes(bitmap)

    def level_counts(self, pulse: Callable[[], None]) -> dict[str, Counter[str]]:
        found: dict[str, Counter[str]] = {variable.label: Counter() for variable in self.categorical}
        for table in self.tables(pulse) if found else ():
            for variable in self.categorical:
                codes, labels = self._labelled(variable, table)
                counts = np.bincount(codes)
                for code in np.flatnonzero(counts):
                    found[variable.label][labels[code]] += int(counts[code])
                if len(found[variable.label]) > limits.LEVELS:
                    raise too_many_levels(variable.label)
        for label, levels in found.items():
            if any(len(level) > limits.LABEL_CHARACTERS for level in levels):
                raise DataError(
                    f"A level of `{label}` is longer than {limits.LABEL_CHARACTERS:,} characters. "
                    "Free text cannot be a variable: leave it out."
                )
        return found

    def rows(self, design: Design, pulse: Callable[[], None]) -> Iterator[Rows]:
        model, standards = self._model, design.standards
        if set(design.levels) != {variable.label for variable in self.categorical}:
            raise MessageError("The design's categorical variables are not those that were agreed.")
        places = {label: {level: i for i, level in enumerate(each)} for label, each in design.levels.items()}
        numeric = [variable for variable in model.predictors if variable.label not in places]
        for table in self.tables(pulse):
            codes = {v.label: self._codes(v, table, places[v.label]) for v in self.categorical}
            weight, trials = self._weights(table)
            if model.response.label in codes:
                y = codes[model.response.label].astype(np.float64)
            else:
                y = finite_values(model.response, table, standards) / (trials if model.failures else 1)
            family = FAMILIES[model.family]
            fault = f"The {family.name} response `{model.response.label}` must be {family.requirement}."
            _require(family.accepts(y), table, fault)
            offset = sum((finite_values(v, table, standards) for v in model.offsets), np.zeros(len(table)))
            numbers = {variable.label: finite_values(variable, table, standards) for variable in numeric}
            yield Rows(numbers, codes, y, weight, trials, offset)

    def _weights(self, table: TypedBatch) -> tuple[Floats, Floats]:
        """The prior weights and the binomial sample sizes."""
        model = self._model
        weight = _counts(model.weights, table) if model.weights else np.ones(len(table))
        if not model.failures:
            return weight, weight
        trials = _counts(model.response, table) + _counts(model.failures, table)
        return weight * trials, trials

    def _labelled(self, variable: Variable, table: TypedBatch) -> Labelled:
        column = variable.column
        codes, labels = label_numbers(finite_values(variable, table, {})) if column is None else table.labelled(column)
        return Labelled(codes, variable.renamed(labels))

    def _codes(self, variable: Variable, table: TypedBatch, places: Mapping[str, int]) -> Ints:
        codes, labels = self._labelled(variable, table)
        result = np.array([places.get(label, -1) for label in labels], dtype=np.intp)[codes]
        if result.min() < 0:
            raise MessageError(f"The design lacks a level of `{variable.label}` that this site reported.")
        return result


def finite_values(variable: Variable, table: TypedBatch, standards: Standards) -> Floats:
    with np.errstate(all="ignore"):
        values = evaluate(variable.expression, table, standards)
    finite = np.isfinite(values)
    if not finite.all():
        remedy = (
            "Correct the infinite values, or mark them as missing."
            if variable.column is not None
            else f"Check the range of {listed(columns_of(variable.expression))}, or change the transform."
        )
        _require(finite, table, f"`{variable.label}` is not finite in some rows. {remedy}")
    return values


def _counts(variable: Variable, table: TypedBatch) -> Floats:
    values = finite_values(variable, table, {})
    _require(values >= 0, table, f"`{variable.label}` is a count or a weight, so it must not be negative.")
    return values


def _require(good: Mask, table: TypedBatch, fault: str) -> None:
    if not good.all():
        raise DataError(fault, private=f"first in data row {table.row_numbers[np.argmin(good)]}")


def _check_types(snapshot: Snapshot, model: Model, types: Mapping[str, ColumnType]) -> None:
    if set(types) != set(snapshot.cells):
        raise MessageError("The agreed types are not those of the model's columns.")
    for name, use in model.uses.items():
        cells = snapshot.cells[name]
        if cells.content() in (Content.TEXT, Content.MIXED) and (
            types[name] is not ColumnType.TEXT or Use.NUMBER in use
        ):
            raise MessageError(f"Column `{name}` holds text, and cannot be read as numbers.")
        if cells.overflowed and types[name] is ColumnType.TEXT:
            raise too_many_levels(name)
