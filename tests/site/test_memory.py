"""A site's memory follows the chunk and not the rows, and its snapshot shields it from a changing source."""

import tracemalloc

import numpy as np
import pandas as pd

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import Survey
from fedglm_common.settings.reading import Reading
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.partitions import Threads
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.snapshot import take_snapshot
from fedglm_site.data.sources import open_source
from fedglm_site.data.spool import Staging
from fedglm_site.disclosure.memory.notes import packed, unpacked
from fedglm_site.models.survey import survey

THREADS = Threads(1)
MODEL = compile_formula("y ~ x", Scope({"site": ["y", "x"]}), "gaussian", "identity").model


def stage(folder, rows):
    pd.DataFrame({"y": np.ones(rows), "x": np.arange(rows)}).to_parquet(folder / "data.parquet")
    tracemalloc.start()
    return take_snapshot(
        Dataset(open_source(folder / "data.parquet", Reading()), Reading()),
        ["y", "x"],
        Staging(2**16, folder),
        lambda: None,
    )


def rows_and_peak(snapshot):
    frame = Frame(snapshot, MODEL, dict.fromkeys("yx", ColumnType.NUMBER))
    bench = JobRows(frame, THREADS, snapshot.spool, 0)
    rows = survey(bench, Survey(Design(MODEL, {}, {})), lambda: None, precise=True).number("rows")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    snapshot.close()
    return rows, peak


def test_ten_times_the_rows_need_no_more_memory(tmp_path):
    small, large = (rows_and_peak(stage(tmp_path, rows))[1] for rows in (200_000, 2_000_000))
    assert large < 1.1 * small


def test_a_staged_job_outlives_its_source_and_leaves_no_file(tmp_path):
    snapshot = stage(tmp_path, 100_000)
    (tmp_path / "data.parquet").unlink()
    assert not list(tmp_path.iterdir())
    assert rows_and_peak(snapshot)[0] == 100_000


def test_a_note_comes_back_whole_without_pythons_parser(monkeypatch):
    monkeypatch.delattr("ast.literal_eval")
    arrays = {"triangle": np.triu(np.arange(9.0).reshape(3, 3)).T, "none": np.zeros((0, 0)), "sizes": np.array([10.0])}
    stage, back = unpacked(packed("span", arrays))
    assert stage == "span"
    np.testing.assert_equal(back, arrays)
    assert len(packed("verdict", arrays)) == len(packed("done", arrays))
