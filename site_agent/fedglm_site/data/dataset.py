"""A source as the federation sees it: renamed, typed, recoded and filtered."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from fedglm_common import limits
from fedglm_common.errors import DataError, nearest
from fedglm_common.model.names import Header
from fedglm_common.settings.reading import Reading
from fedglm_site.data.cells.cleaning import ColumnSettings
from fedglm_site.data.sources.base import Source
from fedglm_site.data.workers import Workers

T = TypeVar("T")


@dataclass(frozen=True)
class Dataset:
    source: Source
    settings: Reading
    #: If false, each round reads the source again.
    staged: bool = True
    #: If it is given, it gives the workers that are to read the source's parts and keep their rows.
    workers: Callable[[], Workers] | None = None

    def names(self) -> list[tuple[str, str]]:
        """Each column's name here, and in the source."""
        raw = self.source.columns()
        if len(raw) > limits.COLUMNS:
            raise DataError(f"The data has more than {limits.COLUMNS:,} columns. Export fewer.")
        names = [unicodedata.normalize("NFC", name.strip()) for name in raw]
        new = _by_column(Header(names), self.settings.rename, "rename")
        return [(new.get(name, name), original) for name, original in zip(names, raw, strict=True) if name]

    def columns(self) -> list[str]:
        """All but the patient's. Also checks the settings, so that a mistyped column in one is not silently unused."""
        header = Header(name for name, _ in self.names())
        self.column_settings(header)
        patient = self.patient_column(header)
        return [name for name in header.names if name != patient]

    def patient_column(self, header: Header) -> str | None:
        named = self.settings.patient
        return None if named is None else next(iter(_by_column(header, {named: None}, "patient")))

    def column_settings(self, header: Header) -> dict[str, ColumnSettings]:
        """For the columns that have any."""
        missing = _by_column(header, self.settings.missing, "missing")
        recode = _by_column(header, self.settings.recode, "recode")
        types = _by_column(header, self.settings.types, "types")
        conditions = _by_column(header, self.settings.filter, "filter")
        return {
            name: ColumnSettings(types.get(name), missing.get(name, ()), recode.get(name, {}), conditions.get(name))
            for name in [*missing, *recode, *types, *conditions]
        }


def _by_column(header: Header, settings: Mapping[str, T], setting: str) -> dict[str, T]:
    found = {}
    for name, value in settings.items():
        if (own := header.find(name)) is None:  # it may be a column that the analyst is not to know of
            hint = f"`{name}`.{nearest(name, header.names)}"
            raise DataError(f"The setting `{setting}` names a column that does not exist.", private=hint)
        found[own] = value
    return found
