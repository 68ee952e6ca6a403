"""One Cox fit by a Python peer, on the pooled files, in the peers' own environment.

Usage: cox.py lifelines|firthmodels FILE...
Prints JSON: the version, the seconds in the fit, and the estimates.
"""

import json
import sys
import time
from importlib import import_module
from importlib.metadata import version

import pandas as pd


def lifelines(library, rows: pd.DataFrame, covariates: list[str]) -> list[float]:
    """Plain, with a baseline for each site."""
    model = library.CoxPHFitter().fit(rows[["time", "died", "site", *covariates]], "time", "died", strata="site")
    return model.params_.tolist()


def firthmodels(library, rows: pd.DataFrame, covariates: list[str]) -> list[float]:
    """Firth's, with one baseline and Breslow's ties, since it has no others."""
    outcome = rows["died"].to_numpy(bool), rows["time"].to_numpy()
    return library.FirthCoxPH().fit(rows[covariates].to_numpy(float), outcome).coef_.tolist()


if __name__ == "__main__":
    tool, *files = sys.argv[1:]
    module = import_module(tool)
    tables = [pd.read_csv(path, engine="pyarrow").assign(site=place) for place, path in enumerate(files)]
    pooled = pd.concat(tables, ignore_index=True)
    began = time.perf_counter()
    fit = {"lifelines": lifelines, "firthmodels": firthmodels}[tool]
    estimates = fit(module, pooled, [name for name in pooled if name.startswith("x")])
    print(json.dumps({"version": version(tool), "seconds": time.perf_counter() - began, "estimates": estimates}))
