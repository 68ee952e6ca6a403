"""Cox regression beside coxph, lifelines and firthmodels; its memory; matched sets; and how often Firth converges.

Usage: python -m benchmarks.survival [PART ...] [--repeats N] [--folder DIR]
"""

from collections import Counter
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.measure import FEDGLM, agents, largest_agent, largest_difference, run, run_parts
from benchmarks.speed import HERE, install_peers
from benchmarks.workloads import three_files
from tests.survival import firth_converges

_COVARIATES = [f"x{j}" for j in range(1, 21)]
_TERMS = " + ".join(_COVARIATES)
_BETA = np.linspace(-0.3, 0.3, 20)
_PROBLEMS = 500


def _covariates(rng: np.random.Generator, rows: int) -> np.ndarray:
    """Ten normal columns, and ten of 0 and 1."""
    return np.hstack([rng.normal(size=(rows, 10)).round(3), rng.random((rows, 10)) < np.linspace(0.05, 0.5, 10)])


def _cohort(rng: np.random.Generator, rows: int, first: int) -> dict[str, np.ndarray]:
    """About a third have the event. Times are in thousandths of a day, so few are tied."""
    x = _covariates(rng, rows)
    event, end = rng.exponential(4000 * np.exp(-x @ _BETA)), rng.uniform(1, 3650, rows)
    time = np.ceil(1000 * np.minimum(event, end)) / 1000
    start = np.floor(time * rng.random(rows) * (rng.random(rows) < 0.5))
    return {"start": start, "time": time, "died": (event < end) * 1, **dict(zip(_COVARIATES, x.T, strict=True))}


def _sets(rng: np.random.Generator, rows: int, first: int) -> dict[str, np.ndarray]:
    """Of one case and four controls."""
    x = _covariates(rng, rows)
    scores = (x @ _BETA + rng.gumbel(size=rows)).reshape(-1, 5)
    cases = (scores == scores.max(axis=1, keepdims=True)).ravel() * 1
    return {"set": (first + np.arange(rows)) // 5, "case": cases, **dict(zip(_COVARIATES, x.T, strict=True))}


def _fit(formula: str, federation: Path, *flags: str) -> list[object]:
    return [FEDGLM, "fit", formula, "--federation", federation, "--no-progress", "--json", "-", *flags]


def _compare(formula: str, files: list[Path], peers: dict[str, list[object]], repeats: int) -> None:
    with agents(files) as running:
        commands = {"fedglm": _fit(formula, running.federation), **peers}
        run(commands["fedglm"])  # fills the caches of files and of compiled code
        turns = [{tool: run(command) for tool, command in commands.items()} for _ in range(repeats)]
        peak = largest_agent(running)
    ours = turns[0]["fedglm"]
    assert ours.json["converged"]
    assert (ours.json["ring"], ours.json["method"]) == ("masked", "jeffreys")
    seconds = {tool: median(turn[tool].seconds for turn in turns) for tool in commands}
    print(f"fedglm: {seconds['fedglm']:.1f} s, {ours.json['rounds']} rounds, {peak:.0f} MB an agent")
    for tool in peers:
        first = turns[0][tool]
        fitting = median(turn[tool].json["seconds"] for turn in turns)
        difference = largest_difference(ours, first)
        print(
            f"{tool} {first.json['version']}: {seconds[tool]:.1f} s ({fitting:.1f} s in the fit), ratio "
            f"{seconds[tool] / seconds['fedglm']:.2f}, {first.megabytes:,.0f} MB, difference {difference:.0e}",
            flush=True,
        )


def million(folder: Path, repeats: int) -> None:
    files = three_files(folder, _cohort, 1_000_000)
    python = install_peers(folder)
    formula = f"Surv(time, died) ~ {_TERMS}"
    coxph = ["Rscript", HERE / "peers/cox.R", "Surv(time, died) ~ strata(site)", *files]
    _compare(formula, files, {"coxph": coxph}, repeats)
    in_python = {tool: [python, HERE / "peers/cox.py", tool, *files] for tool in ("lifelines", "firthmodels")}
    _compare(formula, files, in_python, repeats=1)  # they take minutes


def late_entry(folder: Path, repeats: int) -> None:
    files = three_files(folder, _cohort, 1_000_000)
    coxph = ["Rscript", HERE / "peers/cox.R", "Surv(start, time, died) ~ strata(site)", *files]
    _compare(f"Surv(start, time, died) ~ {_TERMS}", files, {"coxph": coxph}, repeats)


def matched(folder: Path, repeats: int) -> None:
    files = three_files(folder, _sets, 500_000)
    coxph = ["Rscript", HERE / "peers/cox.R", "Surv(0 * case + 1, case) ~ strata(set)", *files]
    _compare(f"case ~ {_TERMS} + strata(set)", files, {"coxph": coxph}, repeats)


def ten_million(folder: Path, repeats: int) -> None:
    with agents(three_files(folder, _cohort, 10_000_000)) as running:
        for flags in ([], ["--checks", "--covariance", "hc0"]):
            done = run(_fit(f"Surv(time, died) ~ {_TERMS}", running.federation, *flags))
            assert done.json["converged"]
            print(
                f"ten million rows {' '.join(flags)}: {done.seconds:.0f} s, {largest_agent(running):.0f} MB an agent",
                flush=True,
            )


def convergence(folder: Path, repeats: int) -> None:
    """Of the first so many seeded problems that have an event, and a column that can tell it from the others."""
    outcomes: list[tuple[bool, bool, bool]] = []
    seed = 0
    while len(outcomes) < _PROBLEMS:
        outcomes += filter(None, [firth_converges(seed)])
        seed += 1
    counts = Counter(place for each in outcomes for place, holds in enumerate(each) if holds)
    print(f"Of {_PROBLEMS} problems, Firth converged in {counts[0]}. The likelihood was monotone in {counts[1]}.")
    print(f"Maximum likelihood converged or was flagged as infinite in {counts[2]}.")


if __name__ == "__main__":
    run_parts(__doc__, [million, late_entry, matched, ten_million, convergence], repeats=3)
