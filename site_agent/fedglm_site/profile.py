"""How each column of a data set is read: in full for the custodian, and within the rules for an analyst."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fedglm_common.errors import DataError, printable
from fedglm_common.model.columns import Content
from fedglm_common.ring.job import ColumnProfile
from fedglm_common.ring.rules import Rules
from fedglm_site.cells import Cells
from fedglm_site.dataset import Dataset
from fedglm_site.snapshot import read_through

_CATEGORICAL = (Content.TEXT, Content.CODE, Content.YES_NO)
_SHOWN = 8


@dataclass(frozen=True)
class _Column:
    cells: Cells
    rows: int
    missing: int


def _read(dataset: Dataset, columns: Sequence[str], pulse: Callable[[], None]) -> dict[str, _Column | DataError]:
    """All columns in one pass. If one is at fault, the halves are read apart, so that it hides no other."""
    try:
        cells, rows, blank = dataset.new_cells(columns), 0, dict.fromkeys(columns, 0)
        for numbers, arrays in read_through(dataset, cells):
            pulse()
            rows += len(numbers)
            for name, array in arrays.items():
                blank[name] += int(np.isnan(array).sum()) if array.dtype == np.float64 else 0
    except DataError as error:
        if len(columns) == 1:
            return {columns[0]: error}
        half = len(columns) // 2
        return _read(dataset, columns[:half], pulse) | _read(dataset, columns[half:], pulse)
    return {name: _Column(each, rows, blank[name] + each.missing_codes()) for name, each in cells.items()}


def for_analyst(
    dataset: Dataset, columns: Sequence[str], rules: Rules, pulse: Callable[[], None]
) -> dict[str, ColumnProfile]:
    """No total is at hand here, so a level's name leaves only if this site's own rows meet the rules."""
    profiles = {}
    for name, found in _read(dataset, columns, pulse).items() if columns else ():
        if isinstance(found, DataError):
            profiles[name] = ColumnProfile(Content.EMPTY, fault=str(found))
            continue
        content = found.cells.content()
        counts = found.cells.level_counts() if content in _CATEGORICAL else {}
        most = min(rules.max_levels, rules.max_level_share * max(found.rows, 1))
        barred = found.cells.overflowed or found.rows < rules.min_rows or len(counts) > most
        levels = () if barred else tuple(sorted(level for level, count in counts.items() if count >= rules.min_count))
        profiles[name] = ColumnProfile(
            content, levels, content in _CATEGORICAL and (barred or len(levels) < len(counts))
        )
    return profiles


def for_custodian(dataset: Dataset) -> Iterator[tuple[str, bool]]:
    """A line for each column, and whether it is at fault. These lines hold data, and never leave the site."""
    columns = list(dict.fromkeys(dataset.columns()))
    width = max(map(len, columns))
    for name, found in _read(dataset, columns, lambda: None).items():
        if isinstance(found, DataError):
            yield printable(f"{name:{width}}  FAULT    {found.with_private()}"), True
            continue
        cells, content = found.cells, found.cells.content()
        text = f"{name:{width}}  {content.value:7}  {found.missing:,} of {found.rows:,} missing"
        if content is Content.MIXED:
            faults = ", ".join(f"{cell!r} in data row {row}" for row, cell in cells.text_cells)
            text += f". FAULT: text among numbers: {faults}. Correct it, list it under `missing`, or declare `types`."
        elif content in _CATEGORICAL:
            counts = sorted(cells.level_counts().items(), key=lambda item: -item[1])
            more = f" and {'many' if cells.overflowed else len(counts) - _SHOWN} more" if len(counts) > _SHOWN else ""
            text += "; " + ", ".join(f"{level} ({count:,})" for level, count in counts[:_SHOWN]) + more
        yield printable(text), content is Content.MIXED
