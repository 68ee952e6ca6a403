"""How often honest work needs a custodian's decision: a dozen analyses of each of some real data sets, in turn.

It needs R, for the data of its packages MASS and survival. Each series runs through three real agents under the default
policy, as it is listed and then in shuffled orders. An analyst who is offered `--widen` takes it.
"""

import argparse
import re
import subprocess
import tempfile
import warnings
from collections import Counter
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fedglm
from benchmarks.measure import agents
from fedglm_common.errors import RefusedError
from fedglm_site.custody.acts import by_account
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.requests import APPROVED, Requests

#: A formula, or a list of variables to summarise; and further options.
Step = tuple[str | list[str], dict[str, Any]]
_CHECKED = {"checks": True}
_LINEAR = {"family": "gaussian"}
_COHORT = {"subset": ["age >= 30", "rfstime >= 90"]}
SERIES: dict[str, list[Step]] = {
    "MASS::birthwt": [
        (["age", "lwt", "C(race)", "smoke", "ht", "ui"], {"by": "low"}),
        ("low ~ smoke", {}),
        ("low ~ smoke + age + lwt", {}),
        ("low ~ smoke + age + lwt + C(race)", _CHECKED),
        ("low ~ smoke + age + lwt + C(race) + ht + ui + I(ptl > 0)", _CHECKED),
        ("low ~ smoke + log(lwt) + C(race) + ht", {}),
        ("low ~ smoke * C(race) + lwt", {}),
        ("low ~ smoke + ns(age, df = 3) + lwt", {}),
        ("low ~ smoke + I(age >= 30) + lwt + I(ftv > 0)", {}),
        ("low ~ smoke + age + lwt + site()", {}),
        ("bwt ~ smoke + age + lwt + C(race) + ht + ui", _LINEAR),
        ("low ~ smoke + age + lwt", {"subset": "ui == 0"}),
    ],
    "subset(survival::colon, etype == 2)": [
        (["age", "sex", "obstruct", "perfor", "nodes", "C(differ)", "C(extent)"], {"by": "rx"}),
        ("status ~ rx", {}),
        ("status ~ rx + age + sex", {}),
        ("status ~ rx + age + sex + nodes", _CHECKED),
        ("status ~ rx + age + sex + nodes + C(differ) + C(extent) + obstruct", _CHECKED),
        ("status ~ rx + log1p(nodes) + C(differ)", {}),
        ("status ~ rx * sex + age + node4", {}),
        ("status ~ rx * I(age >= 65) + sex", {}),
        ("status ~ rx + ns(age, df = 3) + adhere + surg", {}),
        ("status ~ rx + age + offset(log(time))", {"family": "poisson"}),
        ("I(status == 1 & time < 730) ~ rx + age + node4", {}),
        ("status ~ rx + age + sex + nodes", {"subset": "obstruct == 0"}),
    ],
    "survival::pbc": [
        (["age", "sex", "bili", "albumin", "C(edema)", "C(stage)", "platelet"], {"by": "status == 2"}),
        ("I(status == 2) ~ age + sex", {}),
        ("I(status == 2) ~ age + log(bili) + albumin", _CHECKED),
        ("I(status == 2) ~ age + log(bili) + albumin + C(edema) + log(protime)", _CHECKED),
        ("I(status == 2) ~ C(trt) + age + sex", {}),
        ("I(status == 2) ~ age + C(stage)", {}),
        ("I(status == 2) ~ age + log(bili) + log(copper) + ascites", {}),
        ("I(status == 2) ~ age + log(bili) + log(chol)", {}),
        ("I(status == 2) ~ age + ns(albumin, df = 3) + platelet", {}),
        ("I(status == 2) ~ C(trt) * hepato + age", {}),
        ("log(bili) ~ age + sex + C(stage)", _LINEAR),
        ("I(status == 2) ~ age + log(bili)", {"subset": "sex == 'f'"}),
    ],
    "survival::lung": [
        (["age", "ph.karno", "pat.karno", "meal.cal", "wt.loss"], {"by": "sex"}),
        ("I(status == 2) ~ C(sex)", {}),
        ("I(status == 2) ~ C(sex) + age", _CHECKED),
        ("I(status == 2) ~ C(sex) + age + ph.ecog", _CHECKED),
        ("I(status == 2) ~ C(sex) + age + ph.karno", {}),
        ("I(status == 2) ~ C(sex) + age + pat.karno + wt.loss", {}),
        ("I(status == 2) ~ C(sex) + age + log(meal.cal)", {}),
        ("I(status == 2) ~ C(sex) * I(age > 65)", {}),
        ("I(status == 2) ~ C(sex) + poly(age, 2)", {}),
        ("I(status == 2) ~ C(sex) + age + offset(log(time))", {"family": "poisson"}),
        ("wt.loss ~ C(sex) + age", _LINEAR),
        ("I(status == 2) ~ age + ph.karno", {"subset": "sex == 1"}),
    ],
    "rbind(MASS::Pima.tr2, MASS::Pima.te)": [
        (["npreg", "glu", "bp", "skin", "bmi", "ped", "age"], {"by": "type"}),
        ("type ~ glu", {}),
        ("type ~ glu + age + bmi", _CHECKED),
        ("type ~ glu + age + bmi + ped + npreg", _CHECKED),
        ("type ~ glu + age + bmi + bp + skin", {}),
        ("type ~ glu + ns(age, df = 4) + log(ped)", {}),
        ("type ~ glu + cut(bmi, c(0, 25, 30, 35, Inf))", {}),
        ("type ~ I(glu >= 140) * I(age >= 30)", {}),
        ("type ~ scale(glu) * scale(bmi)", {}),
        ("type ~ glu + age + bp + site()", {}),
        ("glu ~ age + bmi + npreg", _LINEAR),
        ("type ~ glu + bmi", {"subset": "npreg > 0"}),
    ],
    # A cohort that leaves out 21 rows, and then some analyses that forget it.
    "survival::gbsg": [
        (["age", "meno", "size", "C(grade)", "nodes"], {"by": "hormon", **_COHORT}),
        ("status ~ hormon", _COHORT),
        ("status ~ hormon + age + C(grade) + log(nodes)", _CHECKED | _COHORT),
        ("status ~ hormon + age + C(grade) + log(nodes) + size + log1p(pgr)", _CHECKED | _COHORT),
        ("status ~ hormon * meno + log(nodes)", _COHORT),
        ("status ~ hormon + ns(age, df = 3)", _COHORT),
        ("status ~ hormon * I(er > 10) + C(grade)", _COHORT),
        ("status ~ hormon + age + offset(log(rfstime))", {"family": "poisson", **_COHORT}),
        ("status ~ hormon + age + C(grade)", {}),
        (["age", "size", "nodes"], {"by": "hormon"}),
        ("status ~ hormon * meno", {}),
        ("log(size) ~ age + C(grade)", _LINEAR),
    ],
    "survival::flchain": [
        (["age", "sex", "kappa", "lambda", "creatinine", "mgus"], {"by": "death"}),
        ("death ~ age + sex", {}),
        ("death ~ age + sex + C(flc.grp)", _CHECKED),
        ("death ~ age + sex + log(kappa) + log(lambda)", _CHECKED),
        ("death ~ age + sex + log(kappa + lambda)", {}),
        ("death ~ age + sex + log(kappa / lambda) + mgus", {}),
        ("death ~ ns(age, df = 4) + sex + log(creatinine)", {}),
        ("death ~ age * sex + I(flc.grp == 10)", {}),
        ("death ~ age + sex + C(sample.yr)", {}),
        ("death ~ cut(age, c(49, 60, 70, 80, Inf)) + sex", {}),
        ("log(kappa) ~ age + sex + log(creatinine)", _LINEAR),
        ("death ~ age + sex + C(flc.grp)", {"subset": "mgus == 0"}),
    ],
}


def _run(step: Step, federation: Path, *, widen: bool) -> None:
    asked, options = step
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fedglm.FedGLMWarning)
        if isinstance(asked, list):
            fedglm.summarise(asked, federation=federation, widen=widen, **options)
        else:
            fedglm.fit(asked, federation=federation, widen=widen, **{"family": "binomial"} | options)


def _way(step: Step, federation: Path) -> str:
    """By which it came to a result. One that offers no way is a dead end."""
    way = "at once"
    widen = False
    while True:
        try:
            _run(step, federation, widen=widen)
            return way
        except RefusedError as error:
            requests = re.findall(r"Site (\w+): .*fedglm-site approve (\w+)", str(error))
            if not widen and ("--widen",) in error.further_flags:
                widen = True
                way = "widened" if way == "at once" else way
                continue
            if not requests:
                print(f"  dead end: {step}: {error}")
                return "dead end"
            print(f"  decision: {step}")
            way = "decision"
            for site, request in requests:
                with closing(Ledger(federation.parent / site / "state")) as ledger:
                    Requests(ledger).decide(request, APPROVED, by_account())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=3, help="of each series")
    orders = parser.parse_args().orders
    total = Counter[str]()
    for source, steps in SERIES.items():
        with tempfile.TemporaryDirectory() as folder:
            whole = Path(folder, "whole.csv")
            subprocess.run(["Rscript", "-e", f"write.csv({source}, '{whole}', row.names = FALSE)"], check=True)
            rows = pd.read_csv(whole)
            files = [Path(folder, f"{name}.csv") for name in ("north", "south", "west")]
            for place, file in enumerate(files):
                rows[place::3].to_csv(file, index=False)
            ways = Counter[str]()
            for seed in range(orders):
                order = np.random.default_rng(seed).permutation(len(steps)) if seed else range(len(steps))
                with agents(files) as running:
                    ways.update(_way(steps[place], running.federation) for place in order)
        print(f"{source}, {len(rows):,} rows: {dict(ways)}", flush=True)
        total += ways
    print(f"In all {total.total()} analyses: {dict(total)}. A decision in {total['decision'] / total.total():.1%}.")


if __name__ == "__main__":
    main()
