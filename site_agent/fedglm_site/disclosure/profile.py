"""How each column of a data set is read: in full for the custodian, and within the rules for an analyst."""

import secrets
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fedglm_common.errors import printable
from fedglm_common.model.columns import Content, Use
from fedglm_common.ring.job import ColumnProfile
from fedglm_common.ring.rules import Rules
from fedglm_site.cancellation import CancelCheck, never_cancelled
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.cells.numerals import marks_in
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.doubts import note_doubts
from fedglm_site.data.identity.roster import MOST_COUNTED, PatientCounter
from fedglm_site.data.parallel_scan import Batches, scan_on
from fedglm_site.data.scan import PATIENT, Batch, Scan

_CATEGORICAL = (Content.TEXT, Content.CODE, Content.YES_NO)
_SHOWN = 8


class _Scanned(NamedTuple):
    scan: Scan
    rows: int
    missing: dict[str, int]
    #: If the data set names them: all of them, as None, and those of each (column, code).
    patients: PatientCounter | None


class _Counts(NamedTuple):
    rows: int
    #: By column, among the rows that are kept as numbers.
    missing: Counter[str]
    patients: PatientCounter

    def merge(self, other: "_Counts") -> "_Counts":
        return _Counts(self.rows + other.rows, self.missing + other.missing, self.patients.merge(other.patients))


def _counted(batches: Iterable[Batch], check_cancelled: CancelCheck) -> _Counts:
    rows = 0
    missing: Counter[str] = Counter()
    patients = PatientCounter()
    for numbers, arrays in batches:
        check_cancelled()
        rows += len(numbers)
        for name, array in arrays.items():
            if name == PATIENT:
                patients.add(None, array)
            elif array.dtype == np.float64:
                missing[name] += int(np.isnan(array).sum())
            elif PATIENT in arrays:
                patients.add_each(array, arrays[PATIENT], name)
    return _Counts(rows, missing, patients)


def _counted_part(part: Batches) -> _Counts:
    return _counted(part.batches, never_cancelled)


def _scanned(dataset: Dataset, columns: Sequence[str], check_cancelled: CancelCheck) -> _Scanned:
    """All columns in one pass."""
    secret = secrets.token_bytes(32)
    if dataset.workers:
        scan, parts, _ = scan_on(dataset.workers(), dataset, (), check_cancelled, optional=columns, secret=secret)
        try:
            counts = parts.total(_counted_part, _Counts.merge, check_cancelled)
        finally:
            parts.release()
    else:
        scan = Scan(dataset, (), optional=columns, secret=secret)
        counts = _counted(scan, check_cancelled)
    missing = {name: counts.missing[name] for name in columns}
    for name, cells in scan.cells.items():
        missing[name] += cells.missing_codes()
        if name not in scan.faults:
            note_doubts(cells, Use.PLAIN, scan.notes)
    return _Scanned(scan, counts.rows, missing, counts.patients if dataset.settings.patient else None)


def _in_order(cells: Cells, levels: Collection[str]) -> list[str]:
    stored = [level for level in cells.order if level in levels]
    return stored + sorted(set(levels).difference(stored))


def for_analyst(
    dataset: Dataset, columns: Sequence[str], rules: Rules, check_cancelled: CancelCheck, *, owner: bool
) -> dict[str, ColumnProfile]:
    """No total is at hand here, so a level's name leaves only if this site's own rows meet the rules."""
    scanned = _scanned(dataset, columns, check_cancelled)
    return {name: _profile(scanned, name, rules, owner=owner) for name in scanned.scan.cells}


def _profile(scanned: _Scanned, name: str, rules: Rules, *, owner: bool) -> ColumnProfile:
    scan, rows, _, patients = scanned
    if name in scan.faults:
        return ColumnProfile(Content.EMPTY, fault=str(scan.faults[name]))
    cells = scan.cells[name]
    rows = patients[None] if patients else rows
    content = cells.content()
    counts = cells.level_counts() if content in _CATEGORICAL else {}
    if patients:
        counts = {level: patients[name, code] for code, level in enumerate(counts, 1)}
    most = min(rules.max_levels, rules.max_level_share * max(rows, 1))
    barred = cells.overflowed or rows < rules.min_rows or len(counts) > most
    levels = set() if barred else {level for level, count in counts.items() if count >= rules.min_count}
    withheld = content in _CATEGORICAL and (barred or len(levels) < len(counts))
    warnings = tuple(note.text for note in scan.notes.of(name) if owner or note.shared)
    ordered = bool(levels) and levels <= set(cells.order)
    return ColumnProfile(content, tuple(_in_order(cells, levels)), withheld, "", warnings, ordered)


class Overview(NamedTuple):
    rows: int
    #: If the data set says whose each row is. The count stops at `MOST_COUNTED`.
    patients: int | None
    #: Their warnings leave out those about the whole table.
    columns: dict[str, ColumnProfile]
    missing: dict[str, int]
    warnings: list[str]
    #: The columns, or "" for the table, of which `for_custodian` has a warning that may quote a cell.
    doubted: set[str]


def overview(dataset: Dataset, columns: Sequence[str], rules: Rules) -> Overview:
    """For a custodian's screen: counts, and no value that an analyst could not see under these rules."""
    scanned = _scanned(dataset, columns, lambda: None)
    notes = scanned.scan.notes
    of_table = [note.text for note in notes if note.shared and not note.column]
    profiles = {}
    for name in columns:
        profile = _profile(scanned, name, rules, owner=False)
        profiles[name] = replace(profile, warnings=tuple(text for text in profile.warnings if text not in of_table))
    patients = scanned.patients[None] if scanned.patients else None
    doubted = {note.column for note in notes if not note.shared}
    return Overview(scanned.rows, patients, profiles, scanned.missing, of_table, doubted)


def for_custodian(dataset: Dataset, granted: Collection[str]) -> Iterator[tuple[str, bool]]:
    """A line for each column, and whether it is at fault. These lines hold data, and never leave the site.

    A column that is not granted is only named.
    """
    columns = list(dict.fromkeys(dataset.columns()))
    read = [name for name in columns if name in granted]
    scan, rows, missing, patients = _scanned(dataset, read, lambda: None)
    width = max(map(len, columns), default=0)
    for name in read:
        if name in scan.faults:
            fault = scan.faults[name]
            cell = f" The cell is {fault.cell!r}." if fault.cell else ""
            yield printable(f"{name:{width}}  FAULT    {fault.with_private()}{cell}"), True
            continue
        cells = scan.cells[name]
        text = f"{name:{width}}  {cells.content().value:7}  {missing[name]:,} of {rows:,} missing{_detail(cells)}"
        yield printable(text), cells.content() is Content.MIXED
    if patients and read:
        many = "at least " * (patients[None] >= MOST_COUNTED)
        yield (
            printable(
                f"By `{dataset.settings.patient}`, which is never granted, these are {many}{patients[None]:,} patients."
            ),
            False,
        )
    if others := [name for name in columns if name not in read]:
        yield printable(f"Not granted to anyone: {', '.join(others)}"), False
    for doubt in [*(note.text for note in scan.notes), *dataset.source.doubts_about_parts()]:
        yield printable(f"WARNING: {doubt}"), False


def _detail(cells: Cells) -> str:
    if cells.content() is Content.MIXED:
        faults = ", ".join(f"{cell!r} in data row {row}" for row, cell in cells.text_cells)
        remedy = "Correct it, list it under `missing`, or declare `types`."
        if marks_in(cell for _, cell in cells.text_cells) == {","}:
            remedy += ' For decimal commas, set `decimal = ","` and declare it "number".'
        return f". FAULT: text among numbers: {faults}. {remedy}"
    if cells.content() not in _CATEGORICAL:
        return ""
    counts = cells.level_counts()
    levels = _in_order(cells, counts) if cells.order else sorted(counts, key=lambda level: -counts[level])
    shown = ", ".join(f"{level} ({counts[level]:,})" for level in levels[:_SHOWN])
    more = f" and {'many' if cells.overflowed else len(counts) - _SHOWN} more" if len(counts) > _SHOWN else ""
    return f"; {'in the stored order: ' if cells.order else ''}{shown}{more}"
