"""CSV files. Every cell is read as text: a column's type is settled later, from all of its rows."""

import csv
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from fedglm_common.errors import DataError
from fedglm_site.sources.base import reading

_REMEDY = "It must be UTF-8 with commas, a header line, and the same number of cells in every row."


@dataclass(frozen=True)
class Delimited:
    path: Path
    typed = False

    def columns(self) -> list[str]:
        with reading("CSV", self.path, _REMEDY), self.path.open(encoding="utf-8-sig", newline="") as file:
            try:
                header = next(csv.reader(file), None)
            except csv.Error:
                header = None
        if not header:
            raise DataError(f"The data file has no header line. {_REMEDY}", private=str(self.path))
        return header

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        with reading("CSV", self.path, _REMEDY):
            yield from pyarrow.csv.open_csv(
                self.path,
                pyarrow.csv.ReadOptions(use_threads=False),
                pyarrow.csv.ParseOptions(newlines_in_values=True),
                pyarrow.csv.ConvertOptions(include_columns=columns, column_types=dict.fromkeys(columns, pa.string())),
            )
