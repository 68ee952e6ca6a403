"""An agent's peak memory at two sizes of data, from CSV, Parquet and PostgreSQL (Linux).

Usage: python -m benchmarks.memory [--rows N]
"""

import argparse
import os
import tempfile
import tomllib
import warnings
from pathlib import Path

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import tomli_w

import fedglm
from benchmarks.measure import megabytes
from fedglm._sandbox.agents import sandbox
from fedglm._sandbox.services import started
from tests import postgres

#: Small, so that the smaller size is already past it.
STAGING_MB = 8


def write(folder: Path, rows: int, url: str) -> None:
    rng = np.random.default_rng(0)
    numbers = {name: rng.normal(size=rows) for name in "abc"}
    table = pa.table({"y": rng.integers(2, size=rows), **numbers, "g": rng.choice(["p", "q", "r"], rows)})
    pyarrow.csv.write_csv(table, folder / "site.csv")
    pyarrow.parquet.write_table(table, folder / "site.parquet")
    with psycopg.connect(url) as database, (folder / "site.csv").open("rb") as file:
        database.execute("DROP TABLE IF EXISTS site")
        database.execute("CREATE UNLOGGED TABLE site (y int, a float8, b float8, c float8, g text)")
        with database.cursor().copy("COPY site FROM STDIN WITH CSV HEADER") as copy:
            while block := file.read(2**20):
                copy.write(block)


def peak(folder: Path, dataset: dict[str, str], rows: int) -> float:
    """A sandbox provides the certificates, and its agent is then started again on the data set."""
    with sandbox([folder / "site.parquet"], folder / "box", "open") as running:
        config = folder / "box/site/site.toml"
    changes = {"datasets": {"data": dataset}, "limits": {"staging_memory_mb": STAGING_MB}}
    config.write_text(tomli_w.dumps(tomllib.loads(config.read_text()) | changes))
    with started("The agent", "fedglm-site", ["serve", "--config", str(config)], folder / "agent.log") as agent:
        agent.await_ready()
        result = fedglm.fit("y ~ a + b + c + g", federation=running.federation, family="gaussian", method="ml")
        assert result.n == rows
        return megabytes(agent.process.pid)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=500_000, help="the smaller size")
    small = parser.parse_args().rows
    warnings.simplefilter("ignore", fedglm.FedGLMWarning)
    with tempfile.TemporaryDirectory() as name, postgres.server() as url:
        folder, os.environ["BENCHMARK_URL"] = Path(name), url
        sources = {kind: {"path": str(folder / f"site.{kind}")} for kind in ("csv", "parquet")}
        sources["postgresql"] = {"url_env": "BENCHMARK_URL", "table": "site"}
        peaks = {kind: [] for kind in sources}
        for rows in (small, 10 * small):
            write(folder, rows, url)
            for kind, dataset in sources.items():
                peaks[kind].append(peak(folder, dataset, rows))
    for kind, (low, high) in peaks.items():
        print(f"| {kind} | {low:.0f} | {high:.0f} | {high / low:.2f} |")


if __name__ == "__main__":
    main()
