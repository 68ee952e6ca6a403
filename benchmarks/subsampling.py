"""Would a fit to a subsample be a worthwhile start for the exact fit?

The subsample is favoured: it is drawn for nothing, fitted in this process to a loose tolerance, and meets no rule.
Only its scoring rounds are charged. The exact fit then runs through three agents, from that start and from its own.

Usage: python -m benchmarks.subsampling [--workload paper|tenfold] [--repeats N] [--folder DIR]
"""

import argparse
import time
import warnings
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow.parquet

import fedglm
from benchmarks import workloads
from benchmarks.measure import agents
from fedglm._study import Study


def _subsample(path: Path, share: float, scheme: str) -> pd.DataFrame:
    """OSMAC draws a row in proportion to |y − p|. Its pilot here is the event rate, so half of the draws are events."""
    rng, parts = np.random.default_rng(0), []
    rate = pyarrow.parquet.read_table(path, columns=["diverted"])[0].to_numpy().mean()
    for batch in pyarrow.parquet.ParquetFile(path).iter_batches():
        sizes = np.abs(batch["diverted"].to_numpy() - rate) / (2 * rate * (1 - rate))
        chances = np.minimum(share * (sizes if scheme == "OSMAC" else np.ones_like(sizes)), 1)
        drawn = rng.random(len(chances)) < chances
        parts.append(batch.filter(drawn).to_pandas().assign(weight=1 / chances[drawn]))
    return pd.concat(parts)


def _timed(formula: str, start: np.ndarray | None, **options: object) -> tuple[fedglm.Result, float, float]:
    """The fit, its seconds, and those of its iteration alone."""
    estimate, spent = Study.estimate, []

    def started(study, ask, problem, checked, stage, warm=None):
        if stage and start is not None:
            warm = np.linalg.solve(problem.basis.to_user(), start)
        began, found = time.perf_counter(), estimate(study, ask, problem, checked, stage, warm)
        spent.append(time.perf_counter() - began)
        return found

    with patch.object(Study, "estimate", started):
        began, result = time.perf_counter(), fedglm.fit(formula, family="binomial", **options)
    assert result.converged
    return result, time.perf_counter() - began, spent[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workload", choices=["paper", "tenfold"], default="tenfold")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path(".bench"))
    args = parser.parse_args()
    warnings.simplefilter("ignore", fedglm.FedGLMWarning)
    files = getattr(workloads, args.workload.upper()).files(args.folder)
    formula, starts = workloads.formula(files[0]), {"none": (None, 0.0)}
    for scheme, share in (("uniform", 0.01), ("uniform", 0.05), ("OSMAC", 0.01)):
        sample = [_subsample(path, share, scheme) for path in files]
        fits = [_timed(formula, None, data=sample, weights="weight", tolerance=0.1) for _ in range(args.repeats)]
        pilot, seconds = fits[0][0], min(each[2] for each in fits)
        starts[f"{scheme} {share:.0%}"] = np.array([row.estimate for row in pilot.coefficients]), seconds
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
