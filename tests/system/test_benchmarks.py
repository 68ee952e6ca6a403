"""The benchmarks that reach into private code still run. Their figures are not judged here."""

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest

from benchmarks import compiled, memory, workloads
from benchmarks.measure import fit_command, run

pytestmark = pytest.mark.long


def test_an_agent_is_measured_on_another_data_set(tmp_path):
    table = pa.table({"y": [1, 2, 4, 3, 7, 5, 9, 8], "a": range(8), "b": [1, 0] * 4, "c": [3, 1, 4, 1, 5, 9, 2, 6]})
    table = table.append_column("g", [list("ppqqppqq")])
    pyarrow.parquet.write_table(table[:7], tmp_path / "site.parquet")  # the sandbox's own, which `rows` tells apart
    pyarrow.csv.write_csv(table, tmp_path / "site.csv")
    assert memory.peak(tmp_path, {"path": str(tmp_path / "site.csv")}, rows=8) > memory.STAGING_MB


def test_the_simpler_designs_give_the_same_fit(tmp_path):
    files = workloads.Workload("flights", workloads.flights, 60_000, sites=1).files(tmp_path)  # enough to be compiled
    command = fit_command(workloads.formula(files[0]), files)
    ours, *others = (run(command, PYTHONPATH=path) for path in compiled.variants(tmp_path, None).values())
    assert [each.json["deviance"] for each in others] == pytest.approx([ours.json["deviance"]] * 2, rel=1e-9)
    assert any(tmp_path.rglob("*.nbi"))  # Numba's own cache, which only its variant fills
