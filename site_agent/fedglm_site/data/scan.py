"""One pass over a data set: each batch is cleaned, filtered and coded."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fedglm_common.arrays import Ints, Mask
from fedglm_common.digest import digest, sha256
from fedglm_common.errors import DataError
from fedglm_common.model.level_order import common_order
from fedglm_common.model.names import Header, folded
from fedglm_site.data.cells.cleaning import Cleaner, ColumnSettings, Met
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.cells.patients import patient_keys
from fedglm_site.data.cells.spelling import Learnt, Spelling
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.notes import Notes

Arrays = dict[str, NDArray[Any]]
#: The rows' numbers in the source, counted from 1, and their columns.
Batch = tuple[Ints, Arrays]
#: In a batch, in place of a column's name: the keys of the rows' patients.
PATIENT = ""


def batch_digest(batch: Batch) -> bytes:
    arrays = [np.ascontiguousarray(array) for array in (batch[0], *batch[1].values())]
    return sha256(
        digest([(array.dtype.str, len(array)) for array in arrays]), *(array.data.cast("B") for array in arrays)
    )


class Findings(NamedTuple):
    """All that a scan of one part of a source has found, but its rows."""

    #: With those that a filter has dropped.
    rows: int
    cells: dict[str, Cells]
    #: By the data's own name of each column that could be read.
    met: dict[str, Met]
    notes: Notes
    faults: dict[str, DataError]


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
        #: So far, with those that a filter has dropped.
        self.rows = 0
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
        self._spellings: dict[str, Spelling] = {}
        asked = {own: name for name, own in reversed(self._wanted.items())}
        usual = cache(self._source.decimal_mark)
        labels = self._source.value_labels()
        for own in dict.fromkeys([*asked, *self._filtered]):
            name = asked.get(own, own)
            given = settings.get(own, ColumnSettings())
            self._spellings[own] = spelling = Spelling(name, given.declared, dataset.settings, usual, self.notes)
            self._cleaners[own] = Cleaner(name, given, labels.get(self._original[own], {}), spelling, self.notes)
        self.cells: dict[str, Cells] = {}
        for name, own in self._wanted.items():
            given = settings.get(own, ColumnSettings())
            typed = self._source.typed and not given.recode
            # A scan that needs no column only looks at what each holds, and free text would make it slow.
            self.cells[name] = Cells(name, typed=typed, declared=given.declared, stands_in=bool(columns))

    def __iter__(self) -> Iterator[Batch]:
        yield from self.batches()
        self.finish()

    @property
    def source_columns(self) -> list[str]:
        """Those that it reads, as the source names them."""
        return [self._original[own] for own in self._needed()]

    def _needed(self) -> list[str]:
        return list(dict.fromkeys([*self._cleaners, *filter(None, [self._patient])]))

    def batches(self) -> Iterator[Batch]:
        """The rows that the filters keep."""
        for own in self._repeated & self._cleaners.keys():
            self._fail(own, DataError(f"Two columns are called `{own}`. Rename one of them."))
        needed = self._needed()
        for batch in self._source.batches(self.source_columns, self.notes) if needed else ():
            rows = np.arange(self.rows + 1, self.rows + 1 + len(batch))
            self.rows += len(batch)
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

    def spellings(self) -> dict[str, Learnt]:
        return {own: spelling.learnt() for own, spelling in self._spellings.items()}

    def follow(self, rows: int, spellings: Mapping[str, Learnt]) -> None:
        """Before it begins: go on from a scan of so many earlier rows."""
        self.rows = rows
        for own, learnt in spellings.items():
            self._spellings[own].adopt(learnt)

    def findings(self) -> Findings:
        met = {own: cleaner.met() for own, cleaner in self._cleaners.items()}
        return Findings(self.rows, self.cells, met, self.notes, self.faults)

    def agrees_with(self, part: Findings) -> bool:
        """Whether the next part, which was scanned on its own, was read as this scan would have read it."""
        return all(
            own in part.met and self._spellings[own].learnt().allows(part.met[own].spelling) for own in self._cleaners
        )

    def absorb(self, part: Findings, uncounted: int) -> Arrays:
        """In place of reading the next part, whose scan left so many earlier rows out of its numbers.

        For each column that is not at fault, it gives what each of the part's codes is in the whole.
        """
        for name, error in part.faults.items():
            if self._wanted[name] in self._cleaners:
                self._fail(self._wanted[name], error)
        for own, cleaner in self._cleaners.items():
            cleaner.absorb(part.met[own])
        self.notes.absorb(part.notes)
        self.rows = uncounted + part.rows
        sound = [name for name in self.cells if name not in self.faults]
        return {name: self.cells[name].absorb(part.cells[name], uncounted) for name in sound}

    def finish(self) -> None:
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
