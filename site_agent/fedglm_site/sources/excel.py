"""Excel workbooks. A cell may hold anything, so each is read as text and judged as in a CSV file."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa

from fedglm_common.errors import DataError
from fedglm_common.reading import Reading
from fedglm_site.sources import layout
from fedglm_site.sources.base import Source, as_text, library, reading, row_batches


class Excel(Source):
    typed = False

    def __init__(self, path: Path, settings: Reading) -> None:
        self._path, self._settings, self._openpyxl = path, settings, library("openpyxl", "excel")
        warnings.filterwarnings("ignore", module="openpyxl")  # they concern styles, and may quote a cell

    @contextmanager
    def _rows(self) -> Iterator[Iterator[list[str]]]:
        with (
            reading("an Excel workbook", self._path, "Save it as .xlsx, without a password."),
            closing(self._openpyxl.load_workbook(self._path, read_only=True, data_only=True)) as book,
        ):
            yield _cells(self._sheet(book))

    def _sheet(self, book: Any) -> Any:
        names = f"the sheets are {', '.join(book.sheetnames)}"
        if (wanted := self._settings.sheet) is not None:
            if wanted not in book.sheetnames:
                raise DataError("The workbook has no sheet of the name that `sheet` gives.", private=names)
            return book[wanted]
        used = [sheet for sheet in book.worksheets if any(any(cells) for cells in islice(_cells(sheet), 100))]
        if len(used) != 1:
            raise DataError(f"The workbook has data on {len(used)} sheets. Name one with `sheet`.", private=names)
        return used[0]

    def _header(self) -> tuple[int, list[str]]:
        with self._rows() as rows:
            sample = list(islice(rows, layout.SAMPLE_ROWS // 5))
        place = layout.find_header(sample, self._settings.header_row)
        return place, sample[place]

    def columns(self) -> list[str]:
        return self._header()[1]

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        place, names = self._header()
        places = [names.index(name) for name in columns]
        with self._rows() as rows:
            body = (cells for cells in islice(rows, place + 1, None) if not layout.is_blank(cells))
            yield from row_batches(([cells[k] if k < len(cells) else "" for k in places] for cells in body), columns)


def _cells(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs record too small a size, which would silently cut off rows
    return ([as_text(value) or "" for value in row] for row in sheet.iter_rows(values_only=True))
