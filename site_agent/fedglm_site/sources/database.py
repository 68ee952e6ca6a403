"""A table or a query in a database. The custodian writes it; an analyst only chooses among its columns."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from fedglm_site.sources.base import Source, library, reading, row_batches

_REMEDY = "Check the address and password, that the server is up and its driver installed, and the table or query."


class Database(Source):
    def __init__(self, url: Callable[[], str], table: str | None, query: str | None) -> None:
        """`url` is asked each time, so that a changed password needs no restart."""
        self._url, self._table, self._query = url, table, query
        self._sql = library("sqlalchemy", "sql")

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        """The driver's errors may hold the password or a row, so only their type is kept."""
        with reading("a database", "database", _REMEDY):
            url = self._sql.make_url(self._url())
            if url.drivername in ("postgres", "postgresql"):
                url = url.set(drivername="postgresql+psycopg")
            postgres = url.get_backend_name() == "postgresql"
            options = {"connect_timeout": 20} if postgres and "connect_timeout" not in url.query else {}
            engine = self._sql.create_engine(url, poolclass=self._sql.NullPool, connect_args=options)
            with engine.connect() as connection:
                yield connection.execution_options(postgresql_readonly=True) if postgres else connection

    def _rows(self) -> Any:
        if self._query is not None:
            # The line break ends a trailing comment, and the backslashes keep colons from being parameters.
            text = self._query.strip().removesuffix(";").replace(":", r"\:") + "\n"
            return self._sql.text(text).columns().subquery("source")
        schema, _, name = (self._table or "").rpartition(".")
        return self._sql.table(name, schema=schema or None)

    def columns(self) -> list[str]:
        nothing = self._sql.select(self._sql.text("*")).select_from(self._rows()).where(self._sql.false())
        with self._connection() as connection:
            return list(connection.execute(nothing).keys())

    def batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        wanted = [self._sql.column(self._sql.quoted_name(name, quote=True)) for name in columns]
        with self._connection() as connection:
            # A cursor on the server, so that the driver does not fetch the whole result.
            rows = connection.execution_options(yield_per=4096).execute(
                self._sql.select(*wanted).select_from(self._rows())
            )
            yield from row_batches(rows, columns)
