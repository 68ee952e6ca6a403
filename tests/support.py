"""What many tests share: the simulated study, quiet fits, and the commands."""

import json
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import fedglm

FIXTURES = Path(__file__).parent / "fixtures"
ROOT = FIXTURES.parent.parent
BIN = Path(sys.executable).parent
STUDY = pd.read_csv(FIXTURES / "study.csv")
ANSWERS = json.loads((FIXTURES / "answers.json").read_text())
MODELS = pd.read_csv(FIXTURES / "models.csv")
MODEL_ANSWERS = json.loads((FIXTURES / "models.json").read_text())


def split(table=STUDY, by="arm"):
    """Three uneven sites, sorted so that each lacks some level."""
    table = table.sort_values(by, kind="stable") if by in table else table
    first, second = len(table) // 7, len(table) // 2
    return [table[:first], table[first:second], table[second:]]


def write_sites(folder, tables=None):
    """`tables` is a list of up to four, or has any number by name."""
    if not isinstance(tables, dict):
        tables = dict(zip(("north", "south", "west", "east"), split() if tables is None else tables, strict=False))
    paths = []
    for name, table in tables.items():
        paths.append(folder / f"{name}.csv")
        table.to_csv(paths[-1], index=False)
    return paths


def quietly(function, formula, data=None, family="binomial", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fedglm.FedGLMWarning)
        return function(formula, data, family=family, **options)


fit, step = partial(quietly, fedglm.fit), partial(quietly, fedglm.step)


def summarise(variables, data=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fedglm.FedGLMWarning)
        return fedglm.summarise(variables, data, **options)


def study(plan, data=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fedglm.FedGLMWarning)
        return fedglm.study(plan, data, **options)


def case_name(case):
    return "-".join(str(value) for value in case["options"].values() if not isinstance(value, dict))


def column(result, field="estimate"):
    return np.array([getattr(row, field) for row in result.coefficients], dtype=float)


def statuses(result):
    return {row.name: row.status for row in result.coefficients}


def r_answer(formula, **options):
    return next(
        case["expect"]
        for case in ANSWERS["fits"]
        if case["formula"] == formula and options.items() <= case["options"].items()
    )


def command(name, *arguments, **options):
    return subprocess.run([BIN / name, *map(str, arguments)], capture_output=True, text=True, timeout=120, **options)


def data_flags(paths):
    return [flag for path in paths for flag in ("--data", path)]


def wait_until(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return met
