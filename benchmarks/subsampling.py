"""Would a fit to a subsample be a worthwhile start for the exact fit?

Each site's subsample is fitted to a loose tolerance through three agents under the default policy. That job and the
draw are charged; reading the rows to draw from is not. The exact fit then runs from that start, and from its own.

Usage: python -m benchmarks.subsampling [--workload paper|tenfold] [--repeats N] [--folder DIR]
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
import pyarrow.parquet

import fedglm
from benchmarks import workloads
from benchmarks.measure import agents
from fedglm._study import Study
from fedglm_common.errors import RefusedError
from fedglm_common.threads import usable_cores


def _subsample(path: Path, scheme: str, target: Path) -> float:
    """Writes a hundredth of the rows, and returns the seconds of the draw.

    OSMAC draws a row in proportion to |y − p|. Its pilot here is the event rate, so half of the draws are events.
    """
    rng, parts, seconds = np.random.default_rng(0), [], 0.0
    rate = pyarrow.parquet.read_table(path, columns=["diverted"])[0].to_numpy().mean()
    for batch in pyarrow.parquet.ParquetFile(path).iter_batches():
        began, y = time.perf_counter(), batch["diverted"].to_numpy()
        chances = np.minimum(np.abs(y - rate) / (2 * rate * (1 - rate)) if scheme == "OSMAC" else np.ones(len(y)), 100)
        drawn = rng.random(len(y)) < chances / 100
        parts.append(batch.filter(drawn).append_column("weight", pyarrow.array(100 / chances[drawn])))
        seconds += time.perf_counter() - began
    pyarrow.parquet.write_table(pyarrow.Table.from_batches(parts), target)
    return seconds


def _timed(formula: str, start: np.ndarray | None, **options: object) -> tuple[fedglm.Result, float]:
    estimate = Study.estimate

    def started(study, ask, problem, checked, stage, warm=None):
        if stage and start is not None:
            warm = np.linalg.solve(problem.basis.to_user(), start)
        return estimate(study, ask, problem, checked, stage, warm)

    with patch.object(Study, "estimate", started):
        began, result = time.perf_counter(), fedglm.fit(formula, family="binomial", **options)
    assert result.converged
    return result, time.perf_counter() - began


def _pilot(formula: str, files: list[Path], scheme: str, repeats: int) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        samples = [Path(folder) / path.name for path in files]
        draws = sum(map(_subsample, files, [scheme] * len(files), samples)) / usable_cores()
        with agents(samples) as running:
            options = {"federation": running.federation, "weights": "weight", "tolerance": 0.1}
            fits = [_timed(formula, None, **options) for _ in range(repeats)]
    print(f"{scheme}: the draw takes {draws:.1f} s, and its fit {fits[0][0].rounds} rounds", flush=True)
    return np.array([row.estimate for row in fits[0][0].coefficients]), draws + median(each[1] for each in fits)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", choices=["paper", "tenfold"], default="tenfold")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path(".bench"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", fedglm.FedGLMWarning)
    files = getattr(workloads, args.workload.upper()).files(args.folder)
    formula, starts = workloads.formula(files[0]), {"none": (None, 0.0)}
    for scheme in ("uniform", "OSMAC"):
        try:
            starts[scheme] = _pilot(formula, files, scheme, args.repeats)
        except RefusedError as error:
            print(f"{scheme}: {error}", flush=True)
    with agents(files) as running:
        _timed(formula, None, federation=running.federation, tolerance=1)  # warms the caches
        turns = [
            {name: _timed(formula, start, federation=running.federation) for name, (start, _) in starts.items()}
            for _ in range(args.repeats)
        ]
    totals = {name: median(turn[name][1] for turn in turns) + pilot for name, (_, pilot) in starts.items()}
    for name, total in totals.items():
        figures = f"{turns[0][name][0].rounds} rounds, {total:.1f} s, of which the subsample {starts[name][1]:.1f} s"
        each = ", ".join(f"{turn[name][1]:.1f}" for turn in turns)
        print(f"{name}: {figures}; saves {1 - total / totals['none']:.0%}; the exact fit in each turn: {each}")


if __name__ == "__main__":
    main()
