"""One reader a format. Each yields Arrow batches."""

import os
from importlib import import_module
from pathlib import Path

from fedglm_common.errors import OptionError
from fedglm_common.settings.reading import Reading
from fedglm_site.data.sources.base import Source

PARQUET = (".parquet", ".pq")
DATABASES = (".sqlite", ".sqlite3", ".db")
#: By extension, the module and the class. They are imported on demand, because some load slowly.
_READERS = {
    **dict.fromkeys(PARQUET, ("columnar", "Parquet")),
    **dict.fromkeys((".arrow", ".arrows", ".feather", ".ipc"), ("columnar", "Arrow")),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), ("workbook", "Workbook")),
    **dict.fromkeys((".sas7bdat", ".xpt", ".dta", ".sav", ".zsav"), ("statistical", "Statistical")),
    **dict.fromkeys(DATABASES, ("sqlite", "SQLiteFile")),
}


def open_source(data: object, settings: Reading) -> Source:
    """The reader for a path or a table. Other sites' files may share the settings, and need only some of them."""
    if not isinstance(data, str | os.PathLike):
        from fedglm_site.data.sources.memory import InMemory

        return InMemory(data)
    path = Path(data)
    if path.suffix.lower() in DATABASES and (settings.table is None) == (settings.query is None):
        raise OptionError("A database needs either `table` or `query`, as in `--read table=visits`.")
    module, name = _READERS.get(".parquet" if path.is_dir() else path.suffix.lower(), ("delimited", "Delimited"))
    source: Source = getattr(import_module(f"{__name__}.{module}"), name)(path, settings)
    return source
