"""Where the table is in a file that a person has saved: its delimiter, and the row of its header."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from fedglm_common.errors import DataError

SAMPLE_ROWS = 1000
_DELIMITERS = "\t;|,"  # a comma comes last, because it may be the decimal mark of a file with another delimiter
_NUMERAL = re.compile(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")


class Record(NamedTuple):
    cells: list[str]
    #: The lines of the file up to the end of this record.
    lines: int


def records(text: str, delimiter: str) -> list[Record]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    return [Record(cells, reader.line_num) for cells in islice(reader, SAMPLE_ROWS)]


def is_blank(cells: Sequence[str]) -> bool:
    return not any(cell.strip() for cell in cells)


def usual_width(rows: Sequence[Sequence[str]]) -> tuple[int, float]:
    """The commonest number of cells, and the share of the rows that have it."""
    widths = Counter(len(cells) for cells in rows if not is_blank(cells))
    width = max(widths, key=lambda each: (widths[each], each), default=0)
    return width, widths[width] / max(widths.total(), 1)


def find_delimiter(text: str) -> str:
    if declared := re.match(r"sep=([^\"\r\n])[\r\n]", text):  # Excel's own hint
        return declared[1]
    shapes = {mark: usual_width([record.cells for record in records(text, mark)]) for mark in _DELIMITERS}
    return next((mark for mark, (width, share) in shapes.items() if width > 1 and share >= 0.5), ",")


def find_header(rows: Sequence[Sequence[str]], given: int | None) -> int:
    """The first row of words that spans the table, above the first row of data.

    A row with a number in it is never taken, so a file without a header cannot pass a patient off as names.
    """
    if given is not None:
        if given > len(rows) or is_blank(rows[given - 1]):
            raise DataError("The row that `header_row` names is empty. Correct that setting.")
        return given - 1
    filled = [[cell.strip() for cell in cells if cell.strip()] for cells in rows]
    widths = sorted(len(cells) for cells in filled if cells)
    width, candidates = widths[len(widths) * 3 // 4] if widths else 0, []
    for place, cells in enumerate(filled):
        if 2 * len(cells) <= width:
            continue
        if not any(map(_NUMERAL.fullmatch, cells)):
            candidates.append(place)
            if len(cells) >= width:
                break
        elif (len(cells) >= width - 1 and candidates) or len(cells) >= width:
            break
    if not candidates:
        raise DataError(
            "The data has no header line of column names. Add one, or if its names are numbers, set `header_row`."
        )
    return max(candidates, key=lambda place: len(filled[place]))
