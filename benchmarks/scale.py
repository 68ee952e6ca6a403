"""How time and memory grow with rows, levels and classes; how soon fedglm starts; and how near BLAS it runs.

Usage: python -m benchmarks.scale [PART ...] [--repeats N] [--folder DIR]
"""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from unittest.mock import patch

import numpy as np

import fedglm
from benchmarks import workloads
from benchmarks.measure import FEDGLM, agents, fit_command, largest_agent, run, run_parts
from fedglm._sites.ring import Ring
from fedglm_common.ring.rounds import Scoring, Task


def _through_agents(files: list[Path], repeats: int, policy: str, *flags: str) -> tuple[float, str]:
    with agents(files, policy) as running:
        runs = [run(fit_command(workloads.formula(files[0]), running, *flags)) for _ in range(repeats)]
        peak = largest_agent(running)
    seconds, result = median(each.seconds for each in runs), runs[0].json
    assert result["converged"]
    return seconds, f"{result['ring']} ring, {seconds:.1f} s, {result['rounds']} rounds, {peak:.0f} MB an agent"


def rows(folder: Path, repeats: int) -> None:
    sizes = [each.files(folder) for each in (workloads.PAPER, workloads.TENFOLD)]
    (small, first), (large, second) = (_through_agents(files, repeats, "default") for files in sizes)
    print(f"5.7 million rows: {first}\n57 million rows: {second}\nratio {large / small:.1f}")


def subsample(folder: Path, repeats: int) -> None:
    """The two take turns, since the machine's speed drifts."""
    for workload in (workloads.PAPER, workloads.TENFOLD):
        files = workload.files(folder)
        with agents(files) as running:
            commands = [fit_command(workloads.formula(files[0]), running, *flags) for flags in ([], ["--subsample"])]
            turns = [[run(command).seconds for command in commands] for _ in range(repeats)]
            peak = largest_agent(running)
        plain, warm = np.median(turns, axis=0)
        print(f"{workload.rows:,} rows: {plain:.1f} s, and {warm:.1f} s from a subsample; {peak:.0f} MB an agent")
        print(f"saves {1 - warm / plain:.0%}; the turns took {np.round(turns, 1).tolist()}", flush=True)


def levels(folder: Path, repeats: int) -> None:
    for ring in ("qr", "masked"):
        print("1,000 levels:", _through_agents(workloads.LEVELS.files(folder), repeats, "open", "--ring", ring)[1])


def classes(folder: Path, repeats: int) -> None:
    files = workloads.CLASSES.files(folder)
    for flags in (["multinomial"], ["multinomial", "--method=median"], ["adjacent_category"]):
        print("4 classes:", *flags, _through_agents(files, repeats, "default", "--family", *flags)[1], flush=True)


def _round_seconds(fit: Callable[[], object]) -> float:
    """The median of a fit's one-pass rounds."""
    seconds, ask = [], Ring.ask

    def timed(ring: Ring, request: object) -> object:
        began, total = time.perf_counter(), ask(ring, request)
        if isinstance(request, Scoring) and request.task is Task.BOTH:
            seconds.append(time.perf_counter() - began)
        return total

    with patch.object(Ring, "ask", timed):
        fit()
    return median(seconds)


def blas(folder: Path, repeats: int) -> None:
    files, (n, p) = workloads.DENSE.files(folder), (workloads.DENSE.rows, 200)
    square, rates = np.random.default_rng(0).random((3000, 3000)), []
    for _ in range(repeats + 2):
        began = time.perf_counter()
        square @ square
        rates.append(2 * 3000**3 / (time.perf_counter() - began))
    # The least arithmetic that a round needs: np² for the leverages, and np² for the cross-products.
    rate = 2 * n * p * p / _round_seconds(lambda: fedglm.fit("y ~ .", files, family="binomial"))
    print(f"dense round {rate / 1e9:.0f} GFLOP/s, dgemm {median(rates) / 1e9:.0f}: {rate / median(rates):.0%}")


def start(folder: Path, repeats: int) -> None:
    small = fit_command("died ~ age + arm", [Path(__file__).parents[1] / "examples/south.csv"])
    for name, command in {"--help": [FEDGLM, "--help"], "a small fit": small}.items():
        with tempfile.TemporaryDirectory() as empty:
            print(f"{name}: {median(run(command, FEDGLM_CACHE=empty).seconds for _ in range(repeats)):.2f} s")
    files = workloads.MILLION.files(folder)
    with tempfile.TemporaryDirectory() as empty:
        first, second = (run(fit_command(workloads.formula(files[0]), files), FEDGLM_CACHE=empty) for _ in range(2))
    print(f"compiling, once for a machine: {first.seconds - second.seconds:.1f} s")


if __name__ == "__main__":
    run_parts(__doc__, [start, blas, levels, classes, rows, subsample], repeats=3)
