"""A table or a query in a database. The custodian writes it; an analyst only chooses among its columns."""

import re
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from importlib.util import find_spec
from itertools import islice
from typing import Any

import pyarrow as pa

from fedglm_common.errors import DataError, OptionError
from fedglm_common.settings.reading import Reading, Value
from fedglm_site.data.notes import Notes
from fedglm_site.data.sources.base import Source, SourcePart, as_batch, in_blocks, library, reading

_REMEDY = "Check the address and password, that the server is up and its driver installed, and the table or query."
_UNREADABLE = f"The data cannot be read as a database. {_REMEDY}"
NO_PLACEHOLDER = "`parts` needs a `query` that has `:part`, as in `WHERE year = :part`."
_CONNECT_SECONDS = 20
_SAMPLED_ROWS = 1000
#: What each driver needs in order to give up on a silent server. The others have no such option, or need none.
_DRIVER_OPTIONS: dict[str, dict[str, object]] = {
    "psycopg": {"connect_timeout": _CONNECT_SECONDS},
    "psycopg2": {"connect_timeout": _CONNECT_SECONDS},
    "mysqldb": {"connect_timeout": _CONNECT_SECONDS},
}
#: These keep the order of a subquery, so only the columns that are needed are fetched. Elsewhere a query runs as it is.
_KEEP_ORDER = ("postgresql", "sqlite")
_MYSQL = ("mysql", "mariadb")
#: Quoted text and names, comments, and anything else that is not a space.
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|(?P<comment>--[^\n]*|/\*.*?\*/)|\S""", re.DOTALL)
_PLACEHOLDER = re.compile(r"(?<![:\w]):part\b")
_BITS = {b"\x00": 0, b"\x01": 1, None: None}


def without_terminator(query: str) -> str:
    """The query up to its last word, without a closing semicolon and the comments round that."""
    ends = [token.end() for token in _TOKEN.finditer(query) if not token["comment"] and token[0] != ";"]
    return query[: max(ends, default=0)]


def _around_placeholders(query: str) -> list[str]:
    """The text before, between and after each `:part` that is in no quotes and no comment."""
    places = [token.start() for token in _TOKEN.finditer(query) if _PLACEHOLDER.match(query, token.start())]
    starts = [0, *(place + len(":part") for place in places)]
    return [query[start:stop] for start, stop in zip(starts, [*places, len(query)], strict=True)]


class Database(Source):
    _AWAY = (
        "The data cannot be read as a database: the server is away, or refuses the login. Check that it is up, and "
        "the address and password."
    )

    def __init__(self, url: Callable[[], str], settings: Reading) -> None:
        """`url` is asked each time, so that a changed password needs no restart."""
        self._url = url
        self._table = settings.table
        self._query = settings.query
        #: The values of `:part`. A source that has no parts has the one None.
        self._parts: Sequence[Value | None] = settings.parts or [None]
        library("sqlalchemy", "sql")  # so that its lack is known at once
        has_placeholder = len(_around_placeholders(self._query or "")) > 1
        if settings.parts and not has_placeholder:
            raise OptionError(NO_PLACEHOLDER)
        if has_placeholder and not settings.parts:
            raise OptionError("The `query` has `:part`. List its values, as in `parts = [2023, 2024]`.")

    @property
    def _sql(self) -> Any:
        return library("sqlalchemy", "sql")

    def _address(self) -> Any:
        """With the drivers of the `sql` extra, unless it names another."""
        url = self._sql.make_url(self._url())
        if url.drivername in ("postgres", "postgresql"):
            return url.set(drivername="postgresql+psycopg")
        if url.drivername in _MYSQL and not find_spec("MySQLdb"):
            return url.set(drivername=f"{url.drivername}+pymysql")
        return url

    @contextmanager
    def _connection(self) -> Iterator[Any]:
        with reading("a database", "database", _REMEDY):
            url = self._address()
            connected = False
            try:
                options = _DRIVER_OPTIONS.get(url.get_driver_name(), {})
                arguments = {name: value for name, value in options.items() if name not in url.query}
                engine = self._sql.create_engine(url, poolclass=self._sql.NullPool, connect_args=arguments)
                if url.get_driver_name() == "mysqlconnector":  # it can stream, but SQLAlchemy does not ask it to
                    engine.dialect.supports_server_side_cursors = True
                with engine.connect() as connection:
                    connected = True
                    yield _read_only(connection)
            except (self._sql.exc.DBAPIError, self._sql.exc.NoSuchModuleError, ImportError) as error:
                # The driver's own words may quote a value, so they are for the site's log alone.
                words = " ".join(str(getattr(error, "orig", error)).split())
                words = words.replace(url.password, "***") if url.password else words
                is_away = isinstance(error, self._sql.exc.DBAPIError) and (
                    not connected or error.connection_invalidated
                )
                raise DataError(self._AWAY if is_away else _UNREADABLE, private=words[:500]) from None

    def _text(self) -> Any:
        """Of the first part."""
        query = without_terminator(self._query or "")
        part = self._parts[0]
        pieces = [query] if part is None else _around_placeholders(query)
        # The backslashes keep other colons from being parameters.
        text = self._sql.text(":part".join(piece.replace(":", r"\:") for piece in pieces))
        return text if part is None else text.bindparams(part=part)

    def _relation(self, dialect: Any) -> Any:
        """What to select columns from, or None for a query that must run as it is."""
        if self._query is not None:
            return self._text().columns().subquery("source") if dialect.name in _KEEP_ORDER else None
        schema, _, name = (self._table or "").rpartition(".")
        return self._sql.table(name, schema=schema or None)

    def statement(self, dialect: Any, columns: Sequence[str] | None) -> Any:
        """One whose result has these columns, and perhaps others; or given None, one that names every column."""
        sql = self._sql
        relation = self._relation(dialect)
        if relation is None:
            return self._text()
        if columns is None:
            return sql.select(sql.text("*")).select_from(relation).where(sql.false())
        # Oracle's names reach us in lower case, and must be quoted as it stores them.
        stored = map(dialect.denormalize_name, columns) if dialect.requires_name_normalize else columns
        return sql.select(*(sql.column(sql.quoted_name(str(name), quote=True)) for name in stored)).select_from(
            relation
        )

    @contextmanager
    def _result(self, columns: Sequence[str] | None) -> Iterator[Any]:
        with self._connection() as connection:
            is_mysql = connection.dialect.name in _MYSQL
            session = connection.exec_driver_sql("SELECT CONNECTION_ID()").scalar() if is_mysql else None
            if is_mysql and columns is None:
                connection.exec_driver_sql("SET SESSION sql_select_limit = 0")
            # A cursor on the server, so that the driver does not fetch the whole result.
            result = connection.execution_options(yield_per=4096).execute(self.statement(connection.dialect, columns))
            try:
                yield result
            finally:
                if is_mysql and not result.closed:
                    self._stop(connection.engine, int(session or 0), result)
                result.close()

    def _stop(self, engine: Any, session: int, result: Any) -> None:
        """MySQL's protocol has no way to drop a result but to read it, so the server is told to end it."""
        with suppress(self._sql.exc.DBAPIError):
            if result.fetchmany(1):
                with engine.connect() as other:
                    other.exec_driver_sql(f"KILL QUERY {session}")
                deque(result, maxlen=0)

    def columns(self) -> list[str]:
        with self._result(None) as result:
            return list(result.keys())

    def check_reachable(self) -> None:
        """A query that must run as it is might be costly, and is not tried."""
        with self._connection() as connection:
            if self._relation(connection.dialect) is not None:
                connection.execute(self.statement(connection.dialect, None)).close()

    def batches(self, columns: Sequence[str], notes: Notes) -> Iterator[pa.RecordBatch]:
        for part in self._parts:
            yield from self._of_part(part)._first_part(columns)

    def parts(self, columns: Sequence[str]) -> list[Source]:
        names = self.columns()
        return [SourcePart(names, self._of_part(part)._first_part) for part in self._parts]

    def doubts_about_parts(self) -> Iterator[str]:
        """Each part's first rows are looked for in the others."""
        if self._parts == [None]:
            return
        columns = list(dict.fromkeys(self.columns()))
        owners: dict[int, Value | None] = {}
        for part in self._parts:
            first_rows = list(islice(self._of_part(part)._row_hashes(columns), _SAMPLED_ROWS))
            owners |= dict.fromkeys(first_rows, part)
            if not first_rows:
                yield f"The part {part!r} has no row. Check its value, and whether it should be in quotes."
        for part in self._parts:
            others = (owners.get(row, part) for row in self._of_part(part)._row_hashes(columns))
            if (other := next((each for each in others if each != part), None)) is not None:
                yield (
                    f"The parts {part!r} and {other!r} have a row that is the same in every column. If they overlap, "
                    "such rows count twice. Check the condition on `:part`."
                )
                return

    def _row_hashes(self, columns: Sequence[str]) -> Iterator[int]:
        with self._result(columns) as result:
            yield from (hash(repr(tuple(row))) for row in result)

    def _of_part(self, part: Value | None) -> "Database":
        narrowed = copy(self)
        narrowed._parts = [part]
        return narrowed

    def _first_part(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        with self._result(columns) as result:
            names = list(result.keys())
            as_written = self._relation(result.dialect) is None
            places = [names.index(name) for name in columns] if as_written else range(len(columns))
            for rows in in_blocks(result, names):
                values = list(zip(*rows, strict=True))
                yield as_batch((_unpacked(values[place]) for place in places), columns)


def _read_only(connection: Any) -> Any:
    if connection.dialect.name in _MYSQL:
        connection.exec_driver_sql("SET SESSION TRANSACTION READ ONLY")
    return (
        connection.execution_options(postgresql_readonly=True)
        if connection.dialect.name == "postgresql"
        else connection
    )


def _unpacked(values: Sequence[Any]) -> Sequence[object]:
    """MySQL's drivers give a BIT(1) as one byte."""
    first = next((value for value in values if value is not None), None)
    if isinstance(first, bytes) and all(value in _BITS for value in values):
        return [_BITS[value] for value in values]
    return values
