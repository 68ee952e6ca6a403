"""Simulated sites for the benchmarks. Each workload is written once and then reused."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from scipy.special import expit

Block = Callable[[np.random.Generator, int], dict[str, object]]
_BLOCK_CELLS = 6_500_000
_PART = 250_000


def _labels(prefix: str, codes: np.ndarray, count: int) -> pa.Array:
    return pa.array([f"{prefix}{k:04}" for k in range(count)]).take(codes)


def flights(rng: np.random.Generator, rows: int) -> dict[str, object]:
    """The shape of the diverted-flights study: 37 coefficients, a rare event, and a small carrier without any."""
    month, weekday = rng.integers(12, size=rows), rng.integers(7, size=rows)
    carrier = np.where(rng.random(rows) < 0.002, 0, rng.integers(1, 11, rows))
    numbers = {name: rng.integers(0, 2400, rows) for name in ("dep_time", "arr_time")}
    numbers["distance"] = np.round(rng.lognormal(6.4, 0.7, rows))
    for end in ("orig", "dest"):
        airport = rng.integers(200, size=rows)
        numbers |= {f"{end}_{axis}": np.sin(airport * (k + 1.3)) for k, axis in enumerate("xyz")}
    eta = -6.4 + np.sin(month) / 4 + np.cos(weekday) / 6 + np.sin(carrier) / 3 + numbers["distance"] / 4000
    eta += numbers["arr_time"] / 9000 + numbers["orig_x"] / 10 - numbers["dest_y"] / 8
    factors = {
        "month": _labels("m", month, 12),
        "weekday": _labels("d", weekday, 7),
        "carrier": _labels("c", carrier, 11),
    }
    return {"diverted": ((rng.random(rows) < expit(eta)) & (carrier > 0)).astype(int), **factors, **numbers}


def outcomes(rng: np.random.Generator, rows: int) -> dict[str, object]:
    """The flights' columns, with four classes as the response. The small carrier lacks the last."""
    columns = flights(rng, rows)
    scores = np.outer([0, 1, -1, 2], columns["distance"] / 4000 + columns["orig_x"] / 5) - np.arange(4)[:, None]
    scores[3, columns["carrier"].to_numpy(False) == "c0000"] = -np.inf
    del columns["diverted"]
    return {"outcome": _labels("o", (scores + rng.gumbel(size=scores.shape)).argmax(axis=0), 4), **columns}


def dense(rng: np.random.Generator, rows: int) -> dict[str, object]:
    """199 normal covariates and an intercept. About one row in seven has the event."""
    x = rng.normal(size=(199, rows))
    eta = -2 + np.cos(np.arange(199)) @ x / 10
    return {"y": (rng.random(rows) < expit(eta)).astype(int), **{f"x{j:03}": column for j, column in enumerate(x)}}


def wide(rng: np.random.Generator, rows: int) -> dict[str, object]:
    """1,000 normal covariates, of which ten have an effect."""
    x = rng.normal(size=(1000, rows))
    event = rng.random(rows) < expit(0.7 * x[:10].sum(axis=0))
    return {"y": event.astype(int), **{f"x{j:03}": column for j, column in enumerate(x)}}


def clinics(rng: np.random.Generator, rows: int) -> dict[str, object]:
    """A factor with 1,000 levels, and two numbers."""
    clinic, age, dose = rng.integers(1000, size=rows), rng.normal(60, 12, rows), rng.random(rows)
    event = rng.random(rows) < expit(-5.5 + np.sin(clinic) / 2 + age / 40 + dose / 2)
    return {"y": event.astype(int), "clinic": _labels("k", clinic, 1000), "age": age, "dose": dose}


@dataclass(frozen=True)
class Workload:
    name: str
    block: Block
    rows: int
    sites: int = 3

    def files(self, root: Path) -> list[Path]:
        paths = [root / self.name / f"site{k + 1}.parquet" for k in range(self.sites)]
        for k, path in enumerate(paths):
            if not path.exists():
                self._write(path, np.random.default_rng([self.rows, k]), (self.rows + k) // self.sites)
        return paths

    def _write(self, path: Path, rng: np.random.Generator, rows: int) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        schema, draft = pa.table(self.block(np.random.default_rng(0), 1)).schema, path.with_suffix(".part")
        with pyarrow.parquet.ParquetWriter(draft, schema) as writer:
            for start in range(0, rows, size := _BLOCK_CELLS // len(schema)):
                writer.write_table(pa.table(self.block(rng, min(size, rows - start))))
        draft.rename(path)


def formula(path: Path) -> str:
    return f"{pyarrow.parquet.read_schema(path).names[0]} ~ ."


PAPER = Workload("paper", flights, 5_683_047)
TENFOLD = Workload("tenfold", flights, 56_830_470)
MILLION = Workload("million", flights, 1_000_000)
CLASSES = Workload("classes", outcomes, 1_000_000)
DENSE = Workload("dense", dense, 100_000)
WIDE = Workload("wide", wide, 200)
LEVELS = Workload("levels", clinics, 1_000_000)


def three_files(folder: Path, make: Callable[..., dict[str, np.ndarray]], rows: int) -> list[Path]:
    """Sites with a fifth, three tenths and half of the rows. `make` takes a generator, a count and the first row."""
    paths = [folder / f"{make.__name__.strip('_')}{rows}" / f"{name}.csv" for name in ("north", "south", "west")]
    for place, (path, count) in enumerate(zip(paths, (rows // 5, 3 * rows // 10, rows // 2), strict=True)):
        if path.exists():
            continue
        path.parent.mkdir(parents=True, exist_ok=True)
        rng = np.random.default_rng(place)
        with path.with_suffix(".part").open("wb") as file:
            for first in range(0, count, _PART):
                table = pa.table(make(rng, min(_PART, count - first), place * rows + first))
                pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=not first))
        path.with_suffix(".part").rename(path)
    return paths
