"""One reader a format. Each yields Arrow batches."""

import os
from pathlib import Path

from fedglm_site.sources.base import Source


def open_source(data: object) -> Source:
    """The reader for a path or a table. Readers are imported on demand, because some load slowly."""
    if not isinstance(data, str | os.PathLike):
        from fedglm_site.sources.memory import InMemory

        return InMemory(data)
    path = Path(data)
    if path.suffix.lower() in (".parquet", ".pq"):
        from fedglm_site.sources.parquet import Parquet

        return Parquet(path)
    from fedglm_site.sources.delimited import Delimited

    return Delimited(path)
