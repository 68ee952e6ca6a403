"""A job's hold on the columns it needs, so that the data cannot change between rounds unnoticed."""

import operator
import threading
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import zip_longest

import numpy as np

from fedglm_common.digest import digest
from fedglm_common.errors import DataError
from fedglm_site.cancellation import CancelCheck, never_cancelled
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.identity.roster import Roster
from fedglm_site.data.notes import Notes
from fedglm_site.data.parallel_scan import Batches, ParallelScan, scan_on
from fedglm_site.data.scan import Batch, Scan, batch_digest
from fedglm_site.data.spool import Slot, Spool, Staging
from fedglm_site.data.workers import Divisible, Held, OnWorkers, Workers, itself


class Snapshot(Divisible["Snapshot"]):
    """Can be iterated any number of times, with the same batches each time."""

    cells: dict[str, Cells]
    notes: Notes
    roster = Roster()
    #: Where the job may put further arrays. None if the data set is not staged.
    spool: Spool | None = None
    #: Of each batch, unless the copy is staged and no seal was asked for.
    digests: list[bytes]
    #: The number of the first row of each of its parts.
    starts: tuple[int, ...] = (1,)

    def __iter__(self) -> Iterator[Batch]:
        raise NotImplementedError

    def parts(self) -> "OnWorkers[Snapshot] | None":
        return None

    @property
    def is_lost(self) -> bool:
        """Whether the data must be read anew."""
        return False

    def add(self, batch: Batch) -> None:
        """Keep what is to be kept of a batch."""

    def fingerprint(self) -> bytes:
        return digest(self.digests, {name: each.labels for name, each in self.cells.items()})

    def close(self) -> None:
        """Free what is held."""


def take_snapshot(
    dataset: Dataset,
    columns: Sequence[str],
    staging: Staging,
    check_cancelled: CancelCheck,
    *,
    sealed: bool = False,
    contents: RowContents | None = None,
) -> Snapshot:
    """Read the columns once. `contents` is filled in the same pass."""
    if dataset.workers:
        return _on_workers(dataset.workers(), dataset, columns, staging, check_cancelled, sealed, contents)
    scan = Scan(dataset, columns, secret=contents.secret if contents else None)
    snapshot = _Copy(staging) if dataset.staged else _Fingerprints(dataset)
    snapshot.cells = scan.cells
    snapshot.notes = scan.notes
    snapshot.digests = []
    try:
        for batch in contents.gathered(scan) if contents else scan:
            check_cancelled()
            snapshot.add(batch)
            if sealed or not dataset.staged:
                snapshot.digests.append(batch_digest(batch))
    except BaseException:
        snapshot.close()
        raise
    return snapshot


def _on_workers(
    workers: Workers,
    dataset: Dataset,
    columns: Sequence[str],
    staging: Staging,
    check_cancelled: CancelCheck,
    sealed: bool,
    contents: RowContents | None,
) -> Snapshot:
    scanned = scan_on(workers, dataset, columns, check_cancelled, secret=contents.secret if contents else None)
    snapshot = _InParts(scanned, Spool(staging) if dataset.staged else None)
    try:
        if contents:
            contents.gather_parts(scanned, check_cancelled)
        snapshot.digests = snapshot.total(_digests, operator.add, check_cancelled) if sealed else []
    except BaseException:
        snapshot.close()
        raise
    return snapshot


def _digests(snapshot: Snapshot, check_cancelled: CancelCheck) -> list[bytes]:
    return list(map(batch_digest, snapshot))


class _Part(Snapshot):
    """On a worker."""

    def __init__(self, own: Batches, shared: tuple[dict[str, Cells], Roster]) -> None:
        self._batches = own.batches
        self.starts = (own.start,)
        self.cells, self.roster = shared
        self.notes = Notes()

    def __iter__(self) -> Iterator[Batch]:
        return ((rows, {name: arrays[name] for name in self.cells}) for rows, arrays in self._batches)


class _InParts(Snapshot):
    """The workers hold its rows. To iterate over it draws them through the agent, a part at a time."""

    def __init__(self, scanned: ParallelScan, spool: Spool | None) -> None:
        self._parts = scanned.parts
        self.cells = scanned.scan.cells
        self.notes = scanned.scan.notes
        self.starts = scanned.starts
        self.spool = spool
        #: The roster that the workers have, and their copy of it and of the cells.
        self._shared: tuple[Roster, Held] | None = None
        self._lock = threading.Lock()

    def parts(self) -> OnWorkers[Snapshot]:
        with self._lock:
            if self._shared is None or self._shared[0] is not self.roster:
                self._shared = self.roster, self._parts.workers.start(partial(itself, (self.cells, self.roster)))
            return self._parts.beside(self._shared[1], _Part)

    @property
    def is_lost(self) -> bool:
        return self._parts.workers.is_lost

    def __iter__(self) -> Iterator[Batch]:
        for part in self._parts.fetched(never_cancelled):
            yield from _Part(part, (self.cells, self.roster))

    def close(self) -> None:
        self._parts.release()
        if self._shared:
            self._shared[1].release()
        if self.spool:
            self.spool.close()


class _Copy(Snapshot):
    spool: Spool

    def __init__(self, staging: Staging) -> None:
        self.spool = Spool(staging)
        self._batches: list[tuple[range | Slot, dict[str, Slot]]] = []

    def add(self, batch: Batch) -> None:
        rows, arrays = batch
        store = self.spool.store
        numbers = range(rows[0], rows[-1] + 1) if rows[-1] - rows[0] == len(rows) - 1 else store(rows)
        self._batches.append((numbers, {name: store(array) for name, array in arrays.items()}))

    def __iter__(self) -> Iterator[Batch]:
        load = self.spool.load
        for numbers, slots in self._batches:
            rows = np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else load(numbers)
            yield rows, {name: load(slot) for name, slot in slots.items()}

    def close(self) -> None:
        self._batches = []
        self.spool.close()


class Excerpt(Snapshot):
    """Some columns of a snapshot that another holds."""

    def __init__(self, whole: Snapshot, columns: Collection[str], staging: Staging | None = None) -> None:
        """With `staging` it gets a spool of its own, if the whole has one."""
        self._whole = whole
        self.cells = {name: whole.cells[name] for name in columns}
        self.notes = whole.notes.about(columns)
        self.roster = whole.roster
        self.starts = whole.starts
        self.spool = Spool(staging) if staging and whole.spool else None

    def __iter__(self) -> Iterator[Batch]:
        return ((rows, {name: arrays[name] for name in self.cells}) for rows, arrays in self._whole)

    def parts(self) -> OnWorkers[Snapshot] | None:
        parts = self._whole.parts()
        return parts.viewed(partial(Excerpt, columns=list(self.cells))) if parts else None

    def fingerprint(self) -> bytes:
        """That of a snapshot of these columns alone."""
        self.digests = self.total(_digests, operator.add, never_cancelled)
        return super().fingerprint()

    def close(self) -> None:
        if self.spool:
            self.spool.close()


class _Fingerprints(Snapshot):
    """Keeps a digest of each batch and no data. Each pass reads the source again, and compares."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset = dataset

    def __iter__(self) -> Iterator[Batch]:
        changed = DataError(
            "The data changed during the job, and it is not staged. Run the job again while the source is at "
            "rest. A query also needs an ORDER BY."
        )
        scan = Scan(self._dataset, list(self.cells))
        for batch, expected in zip_longest(scan, self.digests):
            if batch is None or batch_digest(batch) != expected:
                raise changed
            yield batch
        if any(each.labels != self.cells[name].labels for name, each in scan.cells.items()):
            raise changed
