"""The ledger's released columns, bins and time grids of one data set, as one job sees them."""

import time
import zlib
from collections.abc import Callable, Collection, Sequence

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.digest import digest
from fedglm_common.errors import RefusedError
from fedglm_site.compute.sketch import BUCKETS
from fedglm_site.custody.ledger import Ledger, note
from fedglm_site.custody.requests import APPROVED, DENIED, Requests, Subject
from fedglm_site.custody.wording import forgetting_in_words, request_hash
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.disclosure.memory.store import COLUMN_TAG_BYTES, BinEnds, GridEnds, Released, Role
from fedglm_site.disclosure.remedies import acceptance
from fedglm_site.models.after_fit import CHECKSUM_COUNT

#: Of one data set. The time of a screening grows with the cube of the columns.
MOST_COLUMNS = 1000
#: By table. A time grid has a row for its events, and may have one for its censorings and one for its late entries.
_MOST_ENDS = {"released_bins": 200, "released_grids": 500}
_SKETCH_BYTES = 8 * BUCKETS


def _packed(sketch: Floats) -> bytes:
    """That of a small site is mostly zeros."""
    content = sketch.astype("<f8").tobytes()
    return zlib.compress(content, 1) if 2 * np.count_nonzero(sketch) < BUCKETS else content


def _unpacked(content: bytes) -> Floats:
    return np.frombuffer(content if len(content) == _SKETCH_BYTES else zlib.decompress(content), dtype="<f8")


def make_room(ledger: Ledger, dataset: str, days: float) -> None:
    """A full memory forgets its older half. If some of that is recent it asks first, or junk could flush it."""
    query = "SELECT rowid, name, released FROM released_columns WHERE dataset = ? ORDER BY rowid"
    with ledger.transaction() as db:
        held = db.execute(query, (dataset,)).fetchall()
    if len(held) <= MOST_COLUMNS:
        return
    last, name, released = held[-1 - MOST_COLUMNS // 2]
    count = len(held) - MOST_COLUMNS // 2
    if released > time.time() - days * limits.DAY_SECONDS:
        key = request_hash("fedglm forgetting 1", dataset, name, released)
        decision = Requests(ledger).leave(key, Subject.FORGETTING, "", forgetting_in_words(dataset, count, days))
        if decision != APPROVED:
            raise RefusedError(
                f"The site's memory of released columns is full. To go on it must forget some from the last {days:g} "
                f"days. {acceptance('' if decision == DENIED else key)}"
            )
    with ledger.transaction() as db:
        if db.execute("DELETE FROM released_columns WHERE dataset = ? AND rowid <= ?", (dataset, last)).rowcount:
            note(db, "forgetting", dataset=dataset, columns=count)


class ColumnStore:
    def __init__(
        self,
        ledger: Ledger,
        dataset: str,
        job_id: str,
        origin: str,
        accepted: Callable[[], RowSet],
        ask_to_single_out: Callable[[RowSet, Sequence[str], bool], str],
    ) -> None:
        """`origin` tells a custodian whose job released a column."""
        self._transaction = ledger.transaction
        self._dataset = dataset
        self._job_id = job_id
        self._origin = origin
        self._accepted = accepted
        self._ask_to_single_out = ask_to_single_out

    def accepted(self) -> RowSet:
        return self._accepted()

    def ask_to_single_out(self, rows: RowSet, labels: Sequence[str], is_of_cohorts: bool) -> str:
        return self._ask_to_single_out(rows, labels, is_of_cohorts)

    def tag(self, name: bytes) -> bytes:
        return digest(self._job_id, name)[:COLUMN_TAG_BYTES]

    def names(self) -> list[bytes]:
        with self._transaction() as db:
            return [
                name for (name,) in db.execute("SELECT name FROM released_columns WHERE dataset = ?", (self._dataset,))
            ]

    def columns(self) -> list[Released]:
        query = "SELECT name, support, role, version, last_id, label, sketch FROM released_columns WHERE dataset = ?"
        with self._transaction() as db:
            return [
                Released(name, support, Role(role), version, last_id, label, _unpacked(sketch))
                for name, support, role, version, last_id, label, sketch in db.execute(query, (self._dataset,))
            ]

    def add(self, columns: Sequence[Released], compared: Collection[bytes]) -> bool:
        """A column that is released again becomes the newest."""
        now = time.time()
        values = [
            (
                self._dataset,
                c.name,
                c.support,
                c.role.value,
                c.version,
                c.last_id,
                f"{c.label}, {self._origin}",
                now,
                _packed(c.sketch),
            )
            for c in columns
        ]
        known = {*compared, *(each.name for each in columns)}
        with self._transaction() as db:
            held = db.execute("SELECT name FROM released_columns WHERE dataset = ?", (self._dataset,)).fetchall()
            if any(name not in known for (name,) in held):
                return False
            db.executemany("INSERT OR REPLACE INTO released_columns VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
        return True

    def widened(self, further: RowSet) -> RowSet:
        with self._transaction() as db:
            found = db.execute("SELECT bitmap FROM widened_rows WHERE dataset = ?", (self._dataset,)).fetchone()
            rows = further | RowSet(found[0] if found else b"")
            if further:
                db.execute("INSERT OR REPLACE INTO widened_rows VALUES (?, ?)", (self._dataset, rows.bitmap))
        return rows

    def bin_ends(self) -> list[BinEnds]:
        with self._transaction() as db:
            held = db.execute("SELECT ends FROM released_bins WHERE dataset = ?", (self._dataset,)).fetchall()
        return [np.frombuffer(ends, dtype="<i8").reshape(-1, CHECKSUM_COUNT) for (ends,) in held]

    def add_bin_ends(self, ends: BinEnds, compared: Sequence[BinEnds]) -> bool:
        content, *known = (each.astype("<i8").tobytes() for each in (ends, *compared))
        return self._add_ends("released_bins", (content,), known)

    def grids(self) -> list[GridEnds]:
        with self._transaction() as db:
            held = db.execute("SELECT cells, ends FROM released_grids WHERE dataset = ?", (self._dataset,)).fetchall()
        return [np.frombuffer(ends, dtype="<u4").reshape(cells, -1, CHECKSUM_COUNT) for cells, ends in held]

    def add_grid(self, ends: GridEnds, compared: Sequence[GridEnds]) -> bool:
        content, *known = (each.astype("<u4").tobytes() for each in (ends, *compared))
        return self._add_ends("released_grids", (len(ends), content), known)

    def _add_ends(self, table: str, values: tuple[object, ...], compared: Collection[bytes]) -> bool:
        """The last of the values is the ends. Only the newest rows of the table are kept."""
        newest = f"SELECT rowid FROM {table} WHERE dataset = ?1 ORDER BY rowid DESC LIMIT ?2"
        with self._transaction() as db:
            held = {each for (each,) in db.execute(f"SELECT ends FROM {table} WHERE dataset = ?", (self._dataset,))}
            if not held <= {values[-1], *compared}:
                return False
            if values[-1] not in held:
                db.execute(f"INSERT INTO {table} VALUES (?{', ?' * len(values)})", (self._dataset, *values))
            query = f"DELETE FROM {table} WHERE dataset = ?1 AND rowid NOT IN ({newest})"
            db.execute(query, (self._dataset, _MOST_ENDS[table]))
        return True
