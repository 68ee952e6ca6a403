"""Real databases through each driver that is tested, and the statements for those that have no server here."""

import json
import os
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import sqlalchemy
from sqlalchemy.dialects import mssql, oracle

from fedglm import FedGLMError
from fedglm_common.settings.reading import Reading
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.notes import Notes
from fedglm_site.data.scan import Scan
from fedglm_site.data.sources.database import Database
from fedglm_site.data.sources.sqlite import SQLiteFile
from tests.postgres import PASSWORD
from tests.site.test_exports import X, Y, check
from tests.support import command

pytestmark = pytest.mark.long

DRIVERS = ["postgresql", "postgresql+pg8000", "mysql", "mariadb+pymysql", "mysql+mysqlconnector"]


@pytest.fixture(params=DRIVERS)
def url(request):
    server = request.getfixturevalue("postgres_url" if request.param.startswith("postgres") else "mariadb_url")
    return f"{request.param}://{server.partition('://')[2]}"


def execute(url, *statements):
    driver = "postgresql+psycopg" if url.startswith("postgres") else "mysql+pymysql"
    engine = sqlalchemy.create_engine(f"{driver}://{url.partition('://')[2]}", poolclass=sqlalchemy.NullPool)
    with engine.begin() as connection:
        for statement in ("DROP TABLE IF EXISTS visits", *statements):
            connection.exec_driver_sql(statement)


def scan(url, columns=None, **settings):
    reading = Reading(**settings)
    dataset = Dataset(Database(lambda: url, reading), reading)
    return Scan(dataset, columns or dataset.columns())


def values(scan):
    batches = [arrays for _, arrays in scan]
    return {name: np.concatenate([each[name] for each in batches]).tolist() for name in scan.cells}


@pytest.mark.parametrize("ending", ["", ";", "; -- it's sorted", " -- sorted; by x\n;", ";\n/* x; */\n"])
def test_a_query_keeps_its_order_and_may_end_in_a_comment(url, ending):
    rows = ", ".join(f"({x}, {y}, 'a;b')" for x, y in zip(X, Y, strict=True))
    execute(url, "CREATE TABLE visits (x int, y int, note text)", f"INSERT INTO visits VALUES {rows}")
    query = f"SELECT * FROM visits WHERE note LIKE 'a;%' AND note <> '--:x' ORDER BY x DESC{ending}"
    assert values(scan(url, ["y", "x"], query=query)) == {"y": Y[np.argsort(-X)].tolist(), "x": sorted(X, reverse=True)}


@pytest.mark.parametrize("url", DRIVERS[2:], indirect=True)
def test_mariadbs_own_types(url):
    execute(
        url,
        "SET sql_mode = ''",
        "CREATE TABLE visits (flag bit(1), big bigint unsigned, day date, stay time, cost decimal(6, 2), `order` year)",
        "INSERT INTO visits VALUES (1, 18446744073709551615, '1970-01-11', '36:00:00', 1.10, 2020), "
        "(0, 7, '0000-00-00', '06:00:00', NULL, 2021)",
    )
    expected = {"flag": [1, 0], "big": [2.0**64, 7], "day": [10, np.nan], "stay": [1.5, 0.25], "cost": [1.1, np.nan]}
    np.testing.assert_equal(values(scan(url, table="visits")), expected | {"order": [2020, 2021]})


def test_rows_are_fetched_as_they_are_needed(url):
    def peak(count):
        series = f"generate_series(1, {count}) AS seq" if url.startswith("postgres") else f"seq_1_to_{count}"
        batches = scan(url, query=f"SELECT seq, repeat('x', 200) AS note FROM {series}")
        tracemalloc.start()
        assert sum(len(rows) for rows, _ in batches) == count
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(80_000) < 1.5 * peak(20_000)


def test_the_drivers_message_is_for_the_site_alone(url):
    with pytest.raises(FedGLMError, match="cannot be read as a database") as caught:
        scan(url, query="SELECT * FROM no_such_table")
    assert "no_such_table" in caught.value.private
    assert "no_such_table" not in str(caught.value)
    with pytest.raises(FedGLMError) as caught:
        scan(url.replace(PASSWORD, f"{PASSWORD}x"), table="visits")
    assert "reader" in caught.value.private
    assert PASSWORD not in caught.value.with_private()


def test_sql_server_gets_the_query_as_it_is_and_oracle_its_own_names():
    query = "SELECT * FROM visits ORDER BY id"
    for dialect in (mssql.dialect(), oracle.dialect()):
        assert (
            str(Database(str, Reading(query=f"{query};")).statement(dialect, ["age"]).compile(dialect=dialect)) == query
        )
    statement = Database(str, Reading(table="visits")).statement(oracle.dialect(), ["age", "Mixed"])
    assert str(statement.compile(dialect=oracle.dialect())).split() == ["SELECT", '"AGE",', '"Mixed"', "FROM", "visits"]


@pytest.fixture
def sqlite_file(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.sqlite")) as database, database:
        database.execute("CREATE TABLE visits (y real, x)")
        cells = ["", "NULL", str(X[2]), *X[3:].tolist()]
        database.executemany("INSERT INTO visits VALUES (?, ?)", zip(Y.tolist(), cells, strict=True))
    return tmp_path / "a.sqlite"


def test_blanks_and_numerals_among_sqlites_numbers(sqlite_file):
    check(sqlite_file, kept=slice(2, None), table="visits")


def test_a_sqlite_file_as_data(sqlite_file):
    words = ["fit", "y ~ x", "--family", "gaussian", "--data", sqlite_file, "--json", "-"]
    assert "`--read table=visits`" in command("fedglm", *words).stderr
    assert json.loads(command("fedglm", *words, "--read", "table=visits").stdout)["n"] == 10


@pytest.mark.filterwarnings("error")
def test_a_scan_that_is_given_up_does_not_fetch_the_rest(url):
    """The series would take hours."""
    series = (
        "(SELECT generate_series(1, 1e11::bigint) AS seq) s" if url.startswith("postgres") else "seq_1_to_100000000000"
    )
    batches = iter(scan(url, query=f"SELECT seq FROM {series}"))
    assert next(batches)[1]["seq"][:2].tolist() == [1, 2]
    batches.close()


def test_a_write_during_an_unlocked_read_of_sqlite_is_noticed(tmp_path, monkeypatch):
    def write(statement):
        with closing(sqlite3.connect(tmp_path / "a.db", isolation_level=None)) as db:
            db.executescript(statement)

    write("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (1), (2)")
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    batches = SQLiteFile(tmp_path / "a.db", Reading(table="t")).batches(["x"], Notes())
    assert next(batches)["x"].to_pylist() == [1, 2]
    write("INSERT INTO t VALUES (zeroblob(99999))")
    with pytest.raises(FedGLMError, match="written to while it was being read"):
        list(batches)
