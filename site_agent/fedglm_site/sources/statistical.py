"""SAS, Stata and SPSS files. Their missing codes become missing values, and their value labels levels."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import pyarrow as pa

from fedglm_common.errors import DataError
from fedglm_common.model.names import Header
from fedglm_common.reading import Reading
from fedglm_site.sources.base import Source, as_array, batch_rows, library, reading

#: By extension: the format's name, and pyreadstat's function.
FORMATS = {
    ".sas7bdat": ("SAS", "read_sas7bdat"),
    ".xpt": ("SAS transport", "read_xport"),
    ".dta": ("Stata", "read_dta"),
    ".sav": ("SPSS", "read_sav"),
    ".zsav": ("SPSS", "read_sav"),
}


class Statistical(Source):
    def __init__(self, path: Path, settings: Reading) -> None:
        self._path, self._settings, self._pyreadstat = path, settings, library("pyreadstat", "stats")
        self._format, self._function = FORMATS[path.suffix.lower()]

    def _read(self, **options: object) -> Any:
        with reading(f"a {self._format} file", self._path, "It may be damaged, or need `encoding`."):
            self._path.stat()
            read = getattr(self._pyreadstat, self._function)
            return read(str(self._path), encoding=self._settings.encoding, output_format="dict", **options)

    def columns(self) -> list[str]:
        return list(self._read(metadataonly=True)[1].column_names)

    def _value_labels(self) -> dict[str, Mapping[object, str]]:
        meta = self._read(metadataonly=True)[1]
        if self._settings.catalog is None:
            return dict(meta.variable_value_labels)
        with reading("a SAS catalog", self._settings.catalog):
            formats = self._pyreadstat.read_sas7bcat(str(self._settings.catalog), output_format="dict")[1].value_labels
        return {name: formats[key] for name, key in meta.variable_to_label.items() if key in formats}

    def _keeps_codes(self) -> set[str | None]:
        """The columns for which the settings speak of the codes themselves."""
        settings, header = self._settings, Header(self.columns())
        original = {new: old for old, new in settings.rename.items()}
        numeric = [name for name, kind in settings.types.items() if kind == "number"]
        return {header.find(original.get(name, name)) for name in numeric}

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        coded, size = self._keeps_codes(), 4 * batch_rows(columns)  # large, as some formats seek slowly
        labels = {name: each for name, each in self._value_labels().items() if each and name not in coded}
        for start in count(0, size):
            table = self._read(usecols=list(columns), row_offset=start, row_limit=size)[0]
            values = [_labelled(name, list(table[name]), labels.get(name)) for name in columns]
            if values[0]:
                yield pa.record_batch(list(map(as_array, values)), names=list(columns))
            if len(values[0]) < size:
                return


def _labelled(name: str, values: list[object], labels: Mapping[object, str] | None) -> list[object]:
    values = [None if value != value else value for value in values]
    found = set(values) - {None, ""}
    if not labels or found.isdisjoint(labels):
        return values
    if not found <= labels.keys():
        raise DataError(
            f"Only some values of `{name}` have labels, so it may be a number with codes for missing values. "
            'Declare it "number" under `types`, and list such codes under `missing`.'
        )
    return [labels.get(value) for value in values]
