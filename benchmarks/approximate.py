"""The error and the time of fits to a subsample, beside the exact fit.

Usage: python -m benchmarks.approximate [PART ...] [--repeats N] [--folder DIR]
"""

import warnings
from collections import defaultdict
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pyarrow.parquet
from scipy.special import expit

import fedglm
from benchmarks import workloads
from benchmarks.measure import agents, fit_command, run, run_parts

_WAYS = (None, "uniform", "leverage", "osmac", "iboss")
_ROWS = 100_000
_SHARE = 0.02
_SLOPES = np.array([0.5, -0.5, 0.25, -0.25, 0.0])
_REPLICATES_A_REPEAT = 20
#: By name: the family, and the degrees of freedom of the covariates.
_SETTINGS = {
    "logistic, normal": ("binomial", 1000),
    "logistic, heavy tails": ("binomial", 3),
    "linear, normal": ("gaussian", 1000),
    "linear, heavy tails": ("gaussian", 3),
}


def _table(random: np.random.Generator, family: str, tails: int) -> pd.DataFrame:
    x = random.standard_t(tails, (_ROWS, len(_SLOPES)))
    eta = x @ _SLOPES - 3.5
    y = random.binomial(1, expit(eta)) if family == "binomial" else random.normal(eta)
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def error(folder: Path, repeats: int) -> None:
    """The slopes' root mean squared error as a multiple of the exact fit's, and their intervals' coverage."""
    warnings.simplefilter("ignore", fedglm.FedGLMWarning)
    random = np.random.default_rng(0)
    for name, (family, tails) in _SETTINGS.items():
        squares, covered = defaultdict(list), defaultdict(list)
        for _ in range(_REPLICATES_A_REPEAT * repeats):
            table = _table(random, family, tails)
            for way in _WAYS:
                result = fedglm.fit("y ~ .", table, family=family, approximate=way, share=_SHARE if way else None)
                for row, slope in zip(result.coefficients[1:], _SLOPES, strict=True):
                    squares[way].append((row.estimate - slope) ** 2)
                    covered[way].append(row.ci_low is not None and row.ci_low < slope < row.ci_high)
        ratios = {way: np.sqrt(np.mean(squares[way]) / np.mean(squares[None])) for way in _WAYS}
        cells = [f"{way or 'exact'} {ratios[way]:.1f}, {np.mean(covered[way]):.0%}" for way in _WAYS]
        print(" | ".join([name, *cells]), flush=True)


def time(folder: Path, repeats: int) -> None:
    """Through three agents, in turns. The workload's factors are put in C(), which IBOSS needs."""
    files = workloads.PAPER.files(folder)
    response, *columns = pyarrow.parquet.read_schema(files[0])
    terms = [f"C({column.name})" if column.type == "string" else column.name for column in columns]
    formula = f"{response.name} ~ {' + '.join(terms)}"
    with agents(files) as running:
        commands = [fit_command(formula, running, *([f"--approximate={way}"] if way else [])) for way in _WAYS]
        turns = [[run(command) for command in commands] for _ in range(repeats)]
    exact = median(turn[0].seconds for turn in turns)
    for way, runs in zip(_WAYS, zip(*turns, strict=True), strict=True):
        seconds, result = median(each.seconds for each in runs), runs[0].json
        lacking = sum(row["std_error"] is None for row in result["coefficients"])
        print(
            f"{way or 'exact'}: {seconds:.1f} s, {seconds / exact:.2f} of the exact fit's; {result['rounds']} rounds; "
            f"{result['n']:,} rows; {lacking} coefficients have no error"
        )


if __name__ == "__main__":
    run_parts(__doc__, [error, time], repeats=5)
