"""The keys of a scan's rows, gathered as its batches go by."""

from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Keys
from fedglm_site.cancellation import CancelCheck
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.identity.keys import CellKeys, mixed
from fedglm_site.data.identity.row_sets import RowSet, RowSetBuilder
from fedglm_site.data.parallel_scan import Batches, ParallelScan
from fedglm_site.data.scan import PATIENT, Batch, Scan
from fedglm_site.data.spool import Slot, Spool, Staging

_MEMORY_BYTES = 2**22


class _BatchKeys(NamedTuple):
    #: Of the rows: in the columns by which they were last known, and in the others.
    earlier: Keys
    further: Keys
    patients: Keys | None


class _Checks(NamedTuple):
    checksums: dict[str, int]
    places: RowSet
    incomplete: RowSet

    def merge(self, other: "_Checks") -> "_Checks":
        checksums = dict(self.checksums)
        for column, checksum in other.checksums.items():
            checksums[column] = (checksums.get(column, 0) + checksum) % 2**64
        return _Checks(checksums, self.places | other.places, self.incomplete | other.incomplete)


class _Checker:
    """Of the batches of one scan, or of one part of it."""

    def __init__(self, cells: Mapping[str, Cells], names: Mapping[str, str], earlier_columns: Collection[str]) -> None:
        """`names` are from each column's lasting name to that by which the scan has it."""
        self._cell_keys = CellKeys(cells)
        self._names = names
        self._earlier_columns = earlier_columns
        self._checksums = dict.fromkeys(names, 0)
        self._places = RowSetBuilder()
        self._incomplete = RowSetBuilder()

    def add(self, batch: Batch) -> _BatchKeys:
        places, arrays = batch
        weights = mixed(places.astype(np.uint64)) | np.uint64(1)
        earlier = np.zeros(len(places), dtype=np.uint64)
        further = np.zeros_like(earlier)
        incomplete = np.zeros(len(places), dtype=np.bool_)
        for own, name in self._names.items():
            if name not in arrays:  # it is at fault, and the scan goes on without it
                self._checksums.pop(own, None)
                continue
            keys, missing = self._cell_keys.of(name, own, arrays[name])
            total = earlier if own in self._earlier_columns else further
            total += keys
            incomplete |= missing
            self._add_to_checksum(own, keys, weights)
        if PATIENT in arrays:
            self._add_to_checksum(PATIENT, arrays[PATIENT], weights)
        self._places.add(places)
        self._incomplete.add(places[incomplete])
        return _BatchKeys(earlier, further, arrays.get(PATIENT))

    def _add_to_checksum(self, column: str, keys: Keys, weights: Keys) -> None:
        self._checksums[column] = (self._checksums.get(column, 0) + int(keys @ weights)) % 2**64

    def checks(self) -> _Checks:
        return _Checks(self._checksums, self._places.built(), self._incomplete.built())


def _checks_of(new_checker: Callable[[], _Checker], part: Batches) -> _Checks:
    checker = new_checker()
    for batch in part.batches:
        checker.add(batch)
    return checker.checks()


def _keys_of(new_checker: Callable[[], _Checker], part: Batches) -> list[_BatchKeys]:
    return list(map(new_checker().add, part.batches))


class RowContents:
    """It must be closed."""

    def __init__(self, secret: bytes, earlier_columns: Collection[str], staging: Staging) -> None:
        """`earlier_columns` are those by which the rows were last known. The `secret` keys the patients."""
        self.secret = secret
        self._earlier_columns = set(earlier_columns)
        self._checks = _Checks({}, RowSet(), RowSet())
        self._spool = Spool(Staging(_MEMORY_BYTES, staging.folder))
        #: For each batch: the rows' keys in the earlier columns, and in all.
        self._keys: list[tuple[Slot, Slot]] = []
        self._patients: list[Keys] = []
        #: Each part's keys, while they are still with the workers.
        self._unfetched: Iterator[list[_BatchKeys]] = iter(())

    def _checker_for(self, scan: Scan) -> Callable[[], _Checker]:
        names = {own: name for name, own in scan.lasting_names.items() if name not in scan.faults}
        return partial(_Checker, scan.cells, names, self._earlier_columns)

    def gathered(self, scan: Scan) -> Iterator[Batch]:
        """The scan's batches, less their patients."""
        checker = self._checker_for(scan)()
        for places, arrays in scan:
            self._keep(checker.add((places, arrays)))
            arrays.pop(PATIENT, None)
            yield places, arrays
        self._checks = checker.checks()

    def gather_parts(self, scanned: ParallelScan, check_cancelled: CancelCheck) -> None:
        """The keys are needed only if the data has changed. So they are fetched on demand, before the parts go."""
        new_checker = self._checker_for(scanned.scan)
        self._checks = scanned.parts.total(partial(_checks_of, new_checker), _Checks.merge, check_cancelled)
        self._unfetched = scanned.parts.viewed(partial(_keys_of, new_checker)).fetched(check_cancelled)

    def fetch_keys(self) -> None:
        for part in self._unfetched:
            for keys in part:
                self._keep(keys)

    def _keep(self, keys: _BatchKeys) -> None:
        earlier, further, patients = keys
        slot = self._spool.store(earlier)
        self._keys.append((slot, self._spool.store(earlier + further) if further.any() else slot))
        if patients is not None:
            self._patients.append(patients)

    @property
    def checksums(self) -> dict[str, int]:
        """By each column's lasting name: a checksum of its cells in their places. It also has one for the patients."""
        return self._checks.checksums

    @property
    def columns(self) -> list[str]:
        return [name for name in self.checksums if name != PATIENT]

    def has_all(self, earlier_columns: Collection[str]) -> bool:
        """Whether its keys can be matched with those of a register of these columns."""
        return set(earlier_columns) == self._earlier_columns <= set(self.checksums)

    def places(self) -> RowSet:
        return self._checks.places

    def incomplete_places(self) -> RowSet:
        return self._checks.incomplete

    def keys(self, *, earlier_only: bool = False) -> Iterator[Keys]:
        """In batches."""
        self.fetch_keys()
        return (self._spool.load(earlier if earlier_only else whole) for earlier, whole in self._keys)

    def patients(self) -> Keys | None:
        self.fetch_keys()
        return np.concatenate(self._patients) if self._patients else None

    def close(self) -> None:
        self._spool.close()
