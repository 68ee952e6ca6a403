"""A source as the federation sees it: renamed, typed, recoded and filtered."""

import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fedglm_common import limits
from fedglm_common.arrays import Ints, Mask
from fedglm_common.errors import DataError, nearest
from fedglm_common.model.level_order import common_order
from fedglm_common.model.names import Header, folded
from fedglm_common.settings.reading import Reading
from fedglm_site.data.cells.cleaning import Cleaner, ColumnSettings
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.cells.patients import patient_keys
from fedglm_site.data.cells.spelling import Spelling
from fedglm_site.data.notes import Notes
from fedglm_site.data.sources.base import Source

T = TypeVar("T")
Arrays = dict[str, NDArray[Any]]
#: The rows' numbers in the source, counted from 1, and their columns.
Batch = tuple[Ints, Arrays]
#: In a batch, in place of a column's name: the keys of the rows' patients.
PATIENT = ""


@dataclass(frozen=True)
class Dataset:
    source: Source
    settings: Reading
    #: If false, each round reads the source again.
    staged: bool = True

    def names(self) -> list[tuple[str, str]]:
        """Each column's name here, and in the source."""
        raw = self.source.columns()
        if len(raw) > limits.COLUMNS:
            raise DataError(f"The data has more than {limits.COLUMNS:,} columns. Export fewer.")
        names = [unicodedata.normalize("NFC", name.strip()) for name in raw]
        new = _by_column(Header(names), self.settings.rename, "rename")
        return [(new.get(name, name), original) for name, original in zip(names, raw, strict=True) if name]

    def columns(self) -> list[str]:
        """All but the patient's. Also checks the settings, so that a mistyped column in one is not silently unused."""
        header = Header(name for name, _ in self.names())
        self.column_settings(header)
        patient = self.patient_column(header)
        return [name for name in header.names if name != patient]

    def patient_column(self, header: Header) -> str | None:
        named = self.settings.patient
        return None if named is None else next(iter(_by_column(header, {named: None}, "patient")))

    def column_settings(self, header: Header) -> dict[str, ColumnSettings]:
        """For the columns that have any."""
        missing = _by_column(header, self.settings.missing, "missing")
        recode = _by_column(header, self.settings.recode, "recode")
        types = _by_column(header, self.settings.types, "types")
        conditions = _by_column(header, self.settings.filter, "filter")
        return {
            name: ColumnSettings(types.get(name), missing.get(name, ()), recode.get(name, {}), conditions.get(name))
            for name in [*missing, *recode, *types, *conditions]
        }


class Scan:
    """One pass over some columns. `cells`, `notes` and `faults` are complete once it has ended."""

    def __init__(
        self, dataset: Dataset, columns: Sequence[str], *, optional: Sequence[str] = (), secret: bytes | None = None
    ) -> None:
        """It goes on without an `optional` column that is absent or at fault. With a `secret` it keys the patients."""
        self._source = dataset.source
        self._secret = secret
        pairs = dataset.names()
        header = Header(name for name, _ in pairs)
        self._patient = patient = dataset.patient_column(header)
        self._original = dict(pairs)
        self._repeated = {name for name, count in Counter(header.names).items() if count > 1}
        settings = dataset.column_settings(header)
        self.notes = Notes()
        self.faults: dict[str, DataError] = {}
        #: From each name that was asked for to the data's own spelling of it.
        self._wanted = {name: _find(header, name, patient) for name in columns}
        self._required = set(self._wanted.values())
        self._wanted |= {name: own for name in optional if (own := header.find(name)) and own != patient}
        #: And to one that still finds the column if another export changes its letter case.
        self.lasting_names = {
            name: folded(own) if header.find(folded(own)) == own else own for name, own in self._wanted.items()
        }
        self._filtered = [name for name, each in settings.items() if each.condition]
        self._cleaners: dict[str, Cleaner] = {}
        asked = {own: name for name, own in reversed(self._wanted.items())}
        usual = cache(self._source.decimal_mark)
        labels = self._source.value_labels()
        for own in dict.fromkeys([*asked, *self._filtered]):
            name = asked.get(own, own)
            given = settings.get(own, ColumnSettings())
            spelling = Spelling(name, given.declared, dataset.settings, usual, self.notes)
            self._cleaners[own] = Cleaner(name, given, labels.get(self._original[own], {}), spelling, self.notes)
        self.cells: dict[str, Cells] = {}
        for name, own in self._wanted.items():
            given = settings.get(own, ColumnSettings())
            typed = self._source.typed and not given.recode
            # A scan that needs no column only looks at what each holds, and free text would make it slow.
            self.cells[name] = Cells(name, typed=typed, declared=given.declared, stands_in=bool(columns))

    def __iter__(self) -> Iterator[Batch]:
        """The rows that the filters keep."""
        for own in self._repeated & self._cleaners.keys():
            self._fail(own, DataError(f"Two columns are called `{own}`. Rename one of them."))
        needed = list(dict.fromkeys([*self._cleaners, *filter(None, [self._patient])]))
        first = 1
        batches = self._source.batches([self._original[own] for own in needed], self.notes) if needed else ()
        for batch in batches:
            rows = np.arange(first, first + len(batch))
            first += len(batch)
            stored = dict(zip(needed, batch.columns, strict=True))
            arrays, kept = self._cleaned(stored)
            if self._patient:
                arrays[PATIENT] = stored[self._patient]
            if kept is not None:
                rows = rows[kept]
                arrays = {own: array.filter(pa.array(kept)) for own, array in arrays.items()}
            if len(rows):
                wanted = ((name, arrays[own]) for name, own in self._wanted.items() if own in arrays)
                read = {name: self.cells[name].read(array, rows) for name, array in wanted}
                if self._patient and self._secret is not None:
                    read[PATIENT] = patient_keys(self._secret, arrays[PATIENT], rows, read.values())
                yield rows, read
        self._finish()

    def _cleaned(self, stored: Mapping[str, pa.Array]) -> tuple[dict[str, pa.Array], Mask | None]:
        arrays = {}
        conditions = []
        for own, cleaner in list(self._cleaners.items()):
            try:
                arrays[own], kept = cleaner.clean(stored[own])
            except DataError as error:
                self._fail(own, error)
            else:
                if kept is not None:
                    conditions.append(kept)
        return arrays, np.all(conditions, axis=0) if conditions else None

    def _fail(self, own: str, error: DataError) -> None:
        if own in self._filtered and own not in self._required:  # the analyst may not be meant to know of it
            raise DataError("A column of the site's `filter` cannot be read.", private=error.with_private())
        if own in self._required:
            raise error
        self.faults |= {name: error for name, each in self._wanted.items() if each == own}
        del self._cleaners[own]

    def _finish(self) -> None:
        for cleaner in self._cleaners.values():
            cleaner.report()
        for name, own in self._wanted.items():
            if own in self._cleaners:
                self.cells[name].order = self._stored_order(name, self._cleaners[own])
                self.cells[name].label_codes = self._cleaners[own].label_codes()

    def _stored_order(self, name: str, cleaner: Cleaner) -> tuple[str, ...]:
        order = common_order(cleaner.stored_orders())
        if order is None:
            self.notes.guess(
                f"Parts of the data store the categories of `{name}` in different orders, so none of those is used. "
                "Give the order with `levels`.",
                name,
            )
        return tuple(order or ())


def _find(header: Header, name: str, patient: str | None) -> str:
    if (found := header.find(name)) is None or found == patient:
        raise DataError(f"There is no column `{name}`. Check its name.")
    return found


def _by_column(header: Header, settings: Mapping[str, T], setting: str) -> dict[str, T]:
    found = {}
    for name, value in settings.items():
        if (own := header.find(name)) is None:  # it may be a column that the analyst is not to know of
            hint = f"`{name}`.{nearest(name, header.names)}"
            raise DataError(f"The setting `{setting}` names a column that does not exist.", private=hint)
        found[own] = value
    return found
