"""Parquet files and folders, and Arrow files."""

import socket
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet

from fedglm_common.errors import DataError
from fedglm_common.settings.reading import Reading
from fedglm_site.data.notes import Notes
from fedglm_site.data.sources.base import Source, SourcePart, batch_rows, in_stored_order, is_categorical, reading

_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
#: A column's reader holds a page and a dictionary of a megabyte each, and copies of both. In a row group no longer than
#: a page, that is more than the column itself. So many such columns are read whole, a few at a time.
_SHORT_GROUP = 2**17
_COLUMNS_AT_ONCE = 32
#: A part has at least so many batches, so that a task's work outweighs its scheduling. Each part's sets of rows are as
#: long as the whole's, so the parts of a large source grow in size and not in number.
_PART_BATCHES = 8
_MOST_PARTS = 200


class _Piece(NamedTuple):
    path: Path
    #: The columns that its folders add.
    keys: dict[str, str]
    #: Some of its row groups, and the file's size when those were listed; or none, for all of it.
    groups: tuple[int, ...] = ()
    size: int = 0


class Parquet(Source):
    """A folder's files are read in the order of their paths. A subfolder `name=value` adds that column."""

    def __init__(self, path: Path, settings: Reading) -> None:
        self._path = path

    def _files(self) -> list[tuple[Path, dict[str, str]]]:
        if not self._path.is_dir():
            return [(self._path, {})]
        files = []
        for path in sorted(self._path.rglob("*")):
            steps = path.relative_to(self._path).parts
            if path.is_file() and not any(step.startswith((".", "_")) for step in steps):
                files.append((path, dict(unquote(step).split("=", 1) for step in steps[:-1] if "=" in step)))
        if not files:
            raise DataError("The folder holds no Parquet file. Check its path.", private=str(self._path))
        return files

    def columns(self) -> list[str]:
        path, keys = self._files()[0]
        with reading("Parquet", path), pyarrow.parquet.ParquetFile(path) as file:
            names = file.schema_arrow.names
        return [*names, *(key for key in keys if key not in names)]

    def batches(self, columns: Sequence[str], notes: Notes) -> Iterator[pa.RecordBatch]:
        return _batches([_Piece(path, keys) for path, keys in self._files()], columns)

    def parts(self, columns: Sequence[str]) -> list[Source]:
        """Each is of whole row groups."""
        groups = [group for path, keys in self._files() for group in _row_groups(path, keys)]
        least_rows = max(_PART_BATCHES * batch_rows(columns), sum(rows for _, rows in groups) // _MOST_PARTS)
        parts: list[list[_Piece]] = [[]]
        filled = 0
        for piece, rows in groups:
            if filled >= least_rows:
                parts.append([])
                filled = 0
            filled += rows
            parts[-1] = _extended(parts[-1], piece)
        names = self.columns()
        return [SourcePart(names, partial(_batches, pieces)) for pieces in parts]


def _row_groups(path: Path, keys: dict[str, str]) -> list[tuple[_Piece, int]]:
    """Each with its number of rows."""
    with reading("Parquet", path):
        size = path.stat().st_size
        metadata = pyarrow.parquet.read_metadata(path)
    groups = range(metadata.num_row_groups)
    return [(_Piece(path, keys, (group,), size), metadata.row_group(group).num_rows) for group in groups]


def _extended(pieces: list[_Piece], following: _Piece) -> list[_Piece]:
    if not pieces or pieces[-1].path != following.path:
        return [*pieces, following]
    return [*pieces[:-1], following._replace(groups=pieces[-1].groups + following.groups)]


def _batches(pieces: Sequence[_Piece], columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
    for path, keys, groups, size in pieces:
        with reading("Parquet", path):
            if groups and not (path.exists() and path.stat().st_size == size):
                raise DataError(
                    "A worker does not find a file as the agent did. Each worker needs the same files at the same "
                    "path. If the data was being replaced, run the job again.",
                    private=f"{path} on {socket.gethostname()}",
                )
            schema = pyarrow.parquet.read_schema(path)
            names = set(schema.names)
            stored = [name for name in columns if name in names]
            if absent := [name for name in columns if name not in names and name not in keys]:
                raise DataError(f"A file of the folder lacks `{absent[0]}`. Export it again.", private=str(path))
            for batch in _file_batches(path, groups, stored, batch_rows(columns)):
                read = _with_orders(batch, schema)
                arrays = [read[n] if n in read else pa.repeat(_key(keys[n]), len(batch)) for n in columns]
                yield pa.record_batch(arrays, names=list(columns))


def _file_batches(path: Path, groups: Sequence[int], columns: Sequence[str], size: int) -> Iterator[pa.RecordBatch]:
    # A read buffer streams each column's pages; without one, a whole row group is loaded at once.
    coded = _repetitive(path, groups, columns)
    with pyarrow.parquet.ParquetFile(path, buffer_size=2**16, pre_buffer=False, read_dictionary=coded) as file:
        groups = groups or range(file.num_row_groups)
        most_rows = max((file.metadata.row_group(group).num_rows for group in groups), default=0)
        if len(columns) <= _COLUMNS_AT_ONCE or most_rows > _SHORT_GROUP:
            yield from file.iter_batches(size, list(groups), columns=columns, use_threads=False)
            return
        for group in groups:
            yield from _row_group(file, group, columns).to_batches(size)


def _row_group(file: pyarrow.parquet.ParquetFile, group: int, columns: Sequence[str]) -> pa.Table:
    arrays = []
    for start in range(0, len(columns), _COLUMNS_AT_ONCE):
        some = columns[start : start + _COLUMNS_AT_ONCE]
        arrays += file.read_row_group(group, columns=some, use_threads=False).select(some).columns
    return pa.table(arrays, names=list(columns))


def _with_orders(batch: pa.RecordBatch, schema: pa.Schema) -> dict[str, pa.Array]:
    """The batch's columns. `schema` says which were categoricals when they were written."""
    arrays = dict(zip(batch.schema.names, batch.columns, strict=True))
    for name, array in arrays.items():
        if pa.types.is_dictionary(array.type) and is_categorical(schema.field(name)):
            arrays[name] = in_stored_order(array)
    return arrays


def _repetitive(path: Path, places: Sequence[int], columns: Sequence[str]) -> list[str]:
    """Text columns to read as codes. A row group's dictionary is held whole, so only those that take little room."""
    metadata = pyarrow.parquet.read_metadata(path)
    wanted = set(columns)
    groups = [metadata.row_group(k) for k in places or range(metadata.num_row_groups)]

    def suits(chunk: Any, rows: int) -> bool:
        delta = any(encoding.startswith("DELTA") for encoding in chunk.encodings)  # Arrow cannot read those as codes
        return not delta and chunk.total_uncompressed_size < 2 * rows + 2**16

    return [
        column.path
        for j, column in enumerate(map(metadata.schema.column, range(metadata.num_columns)))
        if column.path in wanted
        and column.physical_type == "BYTE_ARRAY"
        and column.logical_type.type in ("STRING", "NONE")
        and all(suits(group.column(j), group.num_rows) for group in groups)
    ]


def _key(text: str) -> int | str | None:
    """A partition's value. It is a number if it is spelled as Arrow and Spark spell a whole one."""
    if text == _NO_PARTITION:
        return None
    return int(text) if text.removeprefix("-").isdecimal() and len(text) < 19 and str(int(text)) == text else text


class Arrow(Source):
    """The IPC file format (Feather 2), or the stream format."""

    def __init__(self, path: Path, settings: Reading) -> None:
        self._path = path

    def _reader(self, file: pa.NativeFile, fields: list[int] | None = None) -> pa.RecordBatchReader:
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=False)
        is_file = file.read(6) == b"ARROW1"
        file.seek(0)
        if not is_file:
            return pa.ipc.open_stream(file, options=options)
        reader = pa.ipc.open_file(file, options=options)
        return pa.RecordBatchReader.from_batches(reader.schema, map(reader.get_batch, range(reader.num_record_batches)))

    def columns(self) -> list[str]:
        with reading("Arrow", self._path), pa.OSFile(str(self._path)) as file:
            return list(self._reader(file).schema.names)

    def batches(self, columns: Sequence[str], notes: Notes) -> Iterator[pa.RecordBatch]:
        fields = sorted(map(self.columns().index, columns))
        size = batch_rows(columns)
        with reading("Arrow", self._path), pa.OSFile(str(self._path)) as file:
            for batch in self._reader(file, fields):
                marked = pa.record_batch(_with_orders(batch, batch.schema)).select(columns)
                yield from (marked.slice(start, size) for start in range(0, len(marked), size))
