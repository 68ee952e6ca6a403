"""An SQLite file, which the agent may not be allowed to write beside.

To read a database in WAL mode, SQLite needs two more files next to it, and makes them if no program has it open. Where
it cannot, the file holds all the data and is read without locks. That is sound only if nothing writes to it meanwhile.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from fedglm_common.errors import DataError
from fedglm_common.files import stamp
from fedglm_common.settings.reading import Reading
from fedglm_site.data.sources.base import reading
from fedglm_site.data.sources.database import Database

#: The byte of the header that is 2 in WAL mode.
_READ_VERSION = 19


class SQLiteFile(Database):
    _AWAY = "The SQLite file cannot be opened. Check its owner."

    def __init__(self, path: Path, settings: Reading) -> None:
        super().__init__(self._uri, settings)
        self._path = path

    def _beside(self, ending: str) -> Path:
        return Path(f"{self._path.resolve()}{ending}")

    def _is_read_unlocked(self) -> bool:
        with reading("a database", self._path):
            self._path.stat()
            if os.access(self._path.resolve().parent, os.W_OK):
                return False
            if self._beside("-wal").exists():
                self._check_companions()
                return False
            with self._path.open("rb") as file:
                return file.read(_READ_VERSION + 1)[_READ_VERSION:] == b"\x02"

    def _check_companions(self) -> None:
        if not all(os.access(self._beside(ending), os.R_OK) for ending in ("-wal", "-shm")):
            raise DataError(
                "The SQLite file is in WAL mode, and its `-wal` and `-shm` files cannot both be read. Make them "
                "readable, or let the agent write in that folder: under systemd, add it to `ReadWritePaths`.",
                private=str(self._path),
            )

    def _uri(self) -> str:
        unlocked = "&immutable=1" if self._is_read_unlocked() else ""
        return f"sqlite:///{self._path.resolve().as_uri()}?mode=ro&uri=true{unlocked}"

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        before = stamp(self._path)
        unlocked = False
        try:
            with super()._connection() as connection:
                unlocked = "immutable" in connection.engine.url.query
                yield connection
        finally:  # a write can also make the file look damaged
            if unlocked and stamp(self._path) != before:
                raise DataError("The SQLite file was written to while it was being read. Run the job again.")
