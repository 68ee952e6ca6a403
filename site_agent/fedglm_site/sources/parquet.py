"""Parquet files."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from fedglm_site.sources.base import batch_rows, reading

_REMEDY = "The file may be damaged or cut short: export it again."


@dataclass(frozen=True)
class Parquet:
    path: Path
    typed = True

    def columns(self) -> list[str]:
        with reading("Parquet", self.path, _REMEDY), pyarrow.parquet.ParquetFile(self.path) as file:
            return list(file.schema_arrow.names)

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        # A read buffer streams each column's pages; without one, a whole row group is loaded at once.
        with (
            reading("Parquet", self.path, _REMEDY),
            pyarrow.parquet.ParquetFile(self.path, buffer_size=2**16, pre_buffer=False) as file,
        ):
            yield from file.iter_batches(batch_rows(columns), columns=columns, use_threads=False)
