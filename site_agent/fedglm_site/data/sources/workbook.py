"""Excel and OpenDocument workbooks. Each cell has a type of its own. A sheet is held whole while it is read."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from fedglm_common.errors import DataError
from fedglm_common.expressions.tree import number_label
from fedglm_common.settings.reading import Reading
from fedglm_site.data.cells.numerals import DecimalMark
from fedglm_site.data.notes import Notes
from fedglm_site.data.sources.base import Source, as_batch, in_blocks, library, reading
from fedglm_site.data.sources.footer import MARGIN, Block, Footer
from fedglm_site.data.sources.header import SAMPLE_ROWS, HeaderRow, find_header, judge_names

_REMEDY = "Save it again without a password, and delete any stray cells far from the table."
#: The first and the last cell, each as its row and column.
Range = tuple[tuple[int, int], tuple[int, int]]


class _Sheet(NamedTuple):
    cells: Any
    merged_down: list[Range]


class _Layout(NamedTuple):
    sheet: str
    header: HeaderRow
    names_are_evident: bool


class Workbook(Source):
    typed = False

    def __init__(self, path: Path, settings: Reading) -> None:
        self._path = path
        self._settings = settings
        self._calamine = library("python_calamine", "excel")
        #: The layout, with the state of the file that had it.
        self._known: tuple[tuple[int, ...], _Layout] | None = None

    @contextmanager
    def _book(self) -> Iterator[Any]:
        # From an open file, the library tells the format by the content. Exports are often named .xls wrongly.
        with reading("a workbook", self._path, _REMEDY), self._path.open("rb") as file:
            if not file.read(4).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
                raise DataError(
                    "The file is named as a workbook, but is text or a web page. Save it as .xlsx; or if it is "
                    "delimited text, name it .csv."
                )
            file.seek(0)
            with self._calamine.CalamineWorkbook.from_filelike(file) as book:
                yield book

    def _layout(self) -> _Layout:
        with reading("a workbook", self._path):
            status = self._path.stat()
        state = (status.st_ino, status.st_size, status.st_ctime_ns)
        known = self._known
        if known is None or known[0] != state:
            with self._book() as book:
                self._known = known = state, self._find_layout(self._sheet(book))
        return known[1]

    def _sheet(self, book: Any) -> _Sheet:
        names = f"the sheets are {', '.join(book.sheet_names)}"
        if (wanted := self._settings.sheet) is not None:
            if wanted not in book.sheet_names:
                raise DataError("The workbook has no sheet of the name that `sheet` gives.", private=names)
            return self._load(book, wanted)
        tables = [each.name for each in book.sheets_metadata if each.typ == self._calamine.SheetTypeEnum.WorkSheet]
        sheets = (self._load(book, name) for name in tables)
        used = list(islice((sheet for sheet in sheets if sheet.cells.height), 2))
        if len(used) != 1:
            raise DataError(
                f"The workbook has data on {'several sheets' if used else 'no sheet'}. Name one with `sheet`.",
                private=names,
            )
        return used[0]

    def _load(self, book: Any, name: str) -> _Sheet:
        try:
            cells = book.get_sheet_by_name(name, load_merged_cells=True)
        except self._calamine.MergedCellsNotSupported:  # OpenDocument
            return _Sheet(book.get_sheet_by_name(name, load_merged_cells=False), [])
        return _Sheet(cells, _merged_down(cells))

    def _find_layout(self, sheet: _Sheet) -> _Layout:
        sample = [list(map(_text, row)) for row in islice(_rows(sheet), SAMPLE_ROWS // 5)]
        header = find_header(sample, self._settings.header_row)
        evident = judge_names(header.names, sample[header.stop :], given=self._settings.header_row is not None)
        return _Layout(sheet.cells.name, header, evident)

    def columns(self) -> list[str]:
        return self._layout().header.names

    def names_are_evident(self) -> bool:
        return self._layout().names_are_evident

    def decimal_mark(self) -> DecimalMark:
        return DecimalMark(".", certain=False)

    def batches(self, columns: Sequence[str], notes: Notes) -> Iterator[pa.RecordBatch]:
        name, header, _ = self._layout()
        places = [header.names.index(column) for column in columns]
        with self._book() as book:
            sheet = self._load(book, name)
            for (top, left), _ in sheet.merged_down:
                if top >= header.stop and left in places:
                    notes.guess("Cells that are merged over several rows were read as that value in each row.")
            body = (row for row in islice(_rows(sheet), header.stop, None) if any(cell is not None for cell in row))
            blocks = (_block(rows, places, columns) for rows in in_blocks(body, columns))
            yield from Footer(header.names, self._settings.footer_rows, notes).data(blocks)


def _block(rows: Sequence[Sequence[object]], places: Sequence[int], columns: Sequence[str]) -> Block:
    margin = [[_text(row[place]) for row in rows] for place in range(min(MARGIN, len(rows[0])))]
    cells = as_batch(([row[place] for row in rows] for place in places), columns)
    return Block([pa.array(texts).cast(pa.binary()) for texts in margin], cells)


def _merged_down(cells: Any) -> list[Range]:
    """The ranges that span rows. Columns are counted from the first that is used, as in the rows."""
    first = cells.start[1] if cells.start else 0
    ranges = cells.merged_cell_ranges
    return [((top, left - first), (bottom, right - first)) for (top, left), (bottom, right) in ranges if bottom > top]


def _rows(sheet: _Sheet) -> Iterator[list[object]]:
    """From the sheet's first row, with None for an empty cell. A cell that is merged downwards is in each row."""
    starts: dict[int, list[tuple[int, int]]] = {}
    for (top, left), (bottom, _) in sheet.merged_down:
        starts.setdefault(top, []).append((left, bottom))
    #: By column: the value of its latest merged range, and that range's last row.
    merged: dict[int, tuple[object, int]] = {}
    for number, cells in enumerate(sheet.cells.iter_rows() if sheet.cells.height else ()):
        row = [None if cell == "" else cell for cell in cells]
        for left, bottom in starts.get(number, ()):
            if 0 <= left < len(row):
                merged[left] = row[left], bottom
        for left, (value, bottom) in merged.items():
            if number <= bottom:
                row[left] = value
        yield row


def _text(value: object) -> str:
    if isinstance(value, float):
        return number_label(value)
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value)
