"""A source that real workers read in parts must give what one scan of the whole does."""

import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import pandas as pd
import pytest

from fedglm import FedGLMError
from fedglm_common.errors import JobLostError
from fedglm_site.cancellation import never_cancelled
from fedglm_site.compute.cluster.connection import ClusterSettings
from fedglm_site.compute.cluster.engine import Cluster
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.snapshot import take_snapshot
from fedglm_site.data.spool import Staging
from fedglm_site.disclosure.profile import for_custodian
from fedglm_site.service.config import DatasetConfig
from tests.site.test_databases import execute

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def engine(cluster):
    with closing(Cluster(ClusterSettings(**cluster.settings))) as made:
        yield made


@pytest.fixture(autouse=True)
def a_part_for_each_file(monkeypatch):
    monkeypatch.setattr("fedglm_site.data.sources.columnar._PART_BATCHES", 0)
    monkeypatch.setattr("fedglm_site.data.sources.columnar._MOST_PARTS", 10**9)


def folder_of(path, *parts):
    for place, part in enumerate(parts):
        pd.DataFrame(part if isinstance(part, dict) else {"x": part}).to_parquet(path / f"{place}.parquet")
    return {"path": path}


def reading(dataset):
    """All that a job or a custodian can learn of it."""
    columns = dataset.columns()
    with closing(RowContents(b"secret", (), Staging())) as contents:
        try:
            snapshot = take_snapshot(dataset, columns, Staging(), never_cancelled, contents=contents)
        except FedGLMError as error:
            return error.with_private(), list(for_custodian(dataset, columns))
        with closing(snapshot):
            found = {"rows": [int(row) for rows, _ in snapshot for row in rows], "notes": set(snapshot.notes)}
            found["keys"] = np.concatenate([[], *contents.keys()], dtype=object).tolist()
            found["patients"] = repr(contents.patients())
            found["checks"] = contents.checksums, contents.places(), contents.incomplete_places()
            for name, cells in snapshot.cells.items():
                values = [
                    cells.labels[cell] if isinstance(cell, int) else repr(cell)
                    for _, arrays in snapshot
                    for cell in arrays[name].tolist()
                ]
                found[name] = values, cells.content(), cells.order, cells.overflowed, cells.text_cells
    return found, sorted(for_custodian(dataset, columns))


def assert_as_one_scan(engine, **settings):
    config = DatasetConfig(read_by="workers", **settings)
    whole = reading(config.open())
    assert reading(config.open_on(engine)) == whole
    return whole[0]


def numerals(first, count):
    return [str(number) for number in range(first, first + count)]


def ordered(*levels):
    return pd.Categorical(levels, levels)


COLUMNS = {
    "levels in another order": (["b", "a"], ["c", None, "a"], ["NULL", " b "]),
    "numbers": ([0, 1], [1, 0], [2.5, None]),
    "a part without rows": (["a"], pd.Series([], dtype=str), ["b"]),
    "a blank part": (["1,5", "2,25"], ["NA", ""], ["3,5"]),
    "a blank part first": (["NA"], ["2024-03-14"], ["n/a"]),
    "dates that only the first part explains": (["14/03/2024"], ["01/02/2024"], ["02/01/2024"]),
    "dates in two orders": (["14/03/2024"], ["03/14/2024"]),
    "dates that nothing explains": (["01/02/2024"], ["14/03/2024"]),
    "dates and then words": (["2024-03-14"], ["unknown"]),
    "words and then dates": (["unknown"], ["2024-03-14"]),
    "thousands that only the first part explains": (["1,234.5"], ["1,234"], ["7"]),
    "thousands after plain numbers": (["1.5"], ["1,234.5"]),
    "text among numbers": ([1.5, 2.0], ["3", "<5", "high"]),
    "stored orders that fit": (ordered("low", "mid"), ordered("mid", "high")),
    "stored orders that conflict": (ordered("low", "high"), ordered("high", "low")),
    "too many values only together": (numerals(2, 3000), numerals(3002, 3000), ["1.5", None]),
    "too many values in one part": (["7"], numerals(2, 6000), ["x", "8"]),
    "too many words": ([f"a{k}" for k in range(3000)], [f"b{k}" for k in range(3000)], ["a1"]),
    "dates as numbers": ([20240314], [20240315]),
}


@pytest.mark.parametrize("parts", COLUMNS.values(), ids=COLUMNS)
def test_parts_are_read_as_the_whole_is(engine, tmp_path, parts):
    assert_as_one_scan(engine, **folder_of(tmp_path, *parts))


def test_a_later_part_follows_the_date_order_of_an_earlier_one(engine, tmp_path):
    found = assert_as_one_scan(engine, **folder_of(tmp_path, ["03/14/2024"], ["01/02/2024"]))
    assert found["x"][0][1] == repr(float((date(2024, 1, 2) - date(1970, 1, 1)).days))


def test_settings_apply_to_each_part_and_are_judged_on_all(engine, tmp_path):
    parts = [
        {"id": [1, 1, 2], "sex": ["1", "2", "9"], "age": [17, 40, 50]},
        {"id": [3, 3], "sex": ["2", "2"], "age": [3, 4]},
        {"id": [1, 4], "sex": ["3", "1"], "age": [60, 999]},
    ]
    settings = {"recode": {"sex": {"1": "m", "2": "f", "3": "x", "4": "y"}}, "missing": {"sex": [9], "age": [999]}}
    found = assert_as_one_scan(
        engine, **folder_of(tmp_path, *parts), **settings, patient="id", filter={"age": {"min": 18}}
    )
    assert found["rows"] == [2, 3, 6]
    assert found["sex"][0] == ["f", "", "x"]
    assert [note.text[:14] for note in found["notes"]] == ["The value `4` "]


def test_an_error_names_its_row_in_the_whole(engine, tmp_path):
    source = folder_of(tmp_path, {"id": ["a", "b"], "x": [1, 2]}, {"id": ["c", None], "x": [3, 4]})
    dataset = DatasetConfig(read_by="workers", patient="id", **source).open_on(engine)
    with closing(RowContents(b"secret", (), Staging())) as contents, pytest.raises(FedGLMError) as caught:
        take_snapshot(dataset, ["x"], Staging(), never_cancelled, contents=contents)
    assert caught.value.private == "first in data row 4"


def test_a_total_is_found_across_parts(engine, tmp_path):
    source = folder_of(tmp_path, ["1", "2", "3", "4"], ["5", "6", "7"], ["28"])
    config = DatasetConfig(read_by="workers", recode={"x": {"7": 7}}, **source)
    with closing(take_snapshot(config.open_on(engine), ["x"], Staging(), never_cancelled)) as snapshot:
        assert snapshot.cells["x"].summary_row() == "the last row is the sum"


def test_row_groups_and_partition_folders_are_parts(engine, tmp_path):
    table = pd.DataFrame({"x": np.arange(40.0), "year": [2023, 2024] * 20})
    table.to_parquet(tmp_path / "visits", partition_cols=["year"], row_group_size=6)
    found = assert_as_one_scan(engine, path=tmp_path / "visits")
    assert found["year"][0] == ["2023.0"] * 20 + ["2024.0"] * 20
    assert len(DatasetConfig(path=tmp_path / "visits").open().source.parts(["x"])) >= 8


VISITS = (
    "CREATE TABLE visits (x int, ward varchar(9), seen date)",
    "INSERT INTO visits VALUES (1, 'a', '2023-05-01'), (2, ':part', '2024-05-01'), (3, 'a', '2024-06-01')",
)


@pytest.mark.parametrize("server", ["postgres_url", "mariadb_url"])
@pytest.mark.parametrize(
    ("condition", "parts", "expected"),
    [
        ("x % 2 = :part -- not :part", [1, 0], [1, 3, 2]),
        ("ward = :part AND ward <> ':part'", ["a", "b'; --"], [1, 3]),
        ("seen >= :part AND seen < :part + INTERVAL '1' YEAR", [date(2024, 1, 1), date(2023, 1, 1)], [2, 3, 1]),
    ],
)
def test_a_query_is_run_for_each_part(engine, tmp_path, request, server, condition, parts, expected):
    url = request.getfixturevalue(server)
    execute(url, *VISITS)
    (tmp_path / "url").write_text(url)
    query = f"SELECT x, ward FROM visits WHERE {condition}\nORDER BY x"
    found = assert_as_one_scan(engine, url_file=tmp_path / "url", query=query, parts=parts)
    assert found["x"][0] == [repr(float(x)) for x in expected]


@pytest.mark.parametrize("server", ["postgres_url", "mariadb_url"])
@pytest.mark.parametrize(
    ("condition", "parts", "warnings"),
    [
        ("x % 2 = :part", [0, 1], []),
        ("x BETWEEN :part AND :part + 1", [1, 2], ["WARNING: The parts 1 and 2 have a row"]),
        ("x = :part", [1, 7], ["WARNING: The part 7 has no row. Check"]),
    ],
)
def test_the_custodian_hears_of_parts_that_overlap_or_are_empty(tmp_path, request, server, condition, parts, warnings):
    url = request.getfixturevalue(server)
    execute(url, *VISITS)
    (tmp_path / "url").write_text(url)
    config = DatasetConfig(url_file=tmp_path / "url", query=f"SELECT * FROM visits WHERE {condition}", parts=parts)
    assert [line[:37] for line, _ in for_custodian(config.open(), ["x"]) if "WARNING" in line] == warnings


def test_the_custodian_hears_how_to_read_decimal_commas(tmp_path):
    dataset = DatasetConfig(**folder_of(tmp_path, ["0,87", "2,01"])).open()
    ((line, is_fault),) = for_custodian(dataset, ["x"])
    assert is_fault
    assert 'set `decimal = ","` and declare it "number"' in line


def test_a_part_that_has_changed_is_not_taken_for_the_one_that_was_lost(cluster, engine, tmp_path):
    def run(*statements):
        with closing(sqlite3.connect(tmp_path / "a.sqlite")) as connection, connection:
            for statement in statements:
                connection.execute(statement)

    run(*VISITS)
    config = DatasetConfig(path=tmp_path / "a.sqlite", table="visits", read_by="workers")
    with closing(take_snapshot(config.open_on(engine), ["x"], Staging(), never_cancelled)) as snapshot:
        assert len(list(snapshot)) == 1
        run("UPDATE visits SET x = 9 WHERE x = 2")
        cluster.scale(0)
        cluster.scale(2)
        with pytest.raises(JobLostError, match="did not find its part of the data as it had been"):
            list(snapshot)
        assert snapshot.is_lost


def test_a_worker_that_lacks_the_password_says_so(engine, monkeypatch, postgres_url):
    execute(postgres_url, *VISITS)
    monkeypatch.setenv("VISITS_URL", postgres_url)
    dataset = DatasetConfig(url_env="VISITS_URL", table="visits", read_by="workers").open_on(engine)
    with pytest.raises(FedGLMError, match="each worker need it there"):
        take_snapshot(dataset, ["x"], Staging(), never_cancelled)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"url_env": "URL", "query": "SELECT ':part', x::part FROM t", "parts": [1]}, "needs a `query` that has"),
        ({"url_env": "URL", "table": "t", "parts": [1]}, "needs a `query` that has"),
        ({"path": "a.parquet", "parts": [1]}, "needs a `query` that has"),
        ({"url_env": "URL", "query": "SELECT :part", "parts": [1, "1"]}, "lists a value twice"),
        ({"url_env": "URL", "query": "SELECT :part"}, "List its values"),
        ({"path": __file__, "read_by": "workers"}, "only Parquet and databases"),
    ],
)
def test_settings_that_cannot_be_read_in_parts_are_refused(settings, reason):
    with pytest.raises(FedGLMError, match=reason):
        DatasetConfig(**settings).open()
