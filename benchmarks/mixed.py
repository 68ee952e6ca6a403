"""Mixed models: their speed beside glmer and glmmTMB, their memory, and their bias and coverage with few sites.

Usage: python -m benchmarks.mixed [PART ...] [--repeats N] [--folder DIR]
"""

import io
import subprocess
import warnings
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from scipy import special

import fedglm
from benchmarks.measure import agents, fit_command, largest_agent, largest_difference, run, run_parts
from benchmarks.speed import HERE
from benchmarks.workloads import three_files

_COVARIATES = [f"x{j}" for j in range(1, 11)]
_FIXED = f"sick ~ {' + '.join(_COVARIATES)}"
_LAPLACE = ("--method", "ml", "--quadrature", "1")
#: Of the simulation: the log odds ratio, and its deviation between the centres.
_EFFECT = -0.5
_DEVIATION = 0.4
_TRIALS = 200
#: The status of GNU timeout.
_TIMED_OUT = 124


def _visits(rng: np.random.Generator, rows: int, first: int) -> dict[str, np.ndarray]:
    """Ten visits of each patient, in no order. About one in seven has the event."""
    patients = rng.permutation(rows) // 10
    x = np.hstack([rng.normal(size=(rows, 5)).round(3), (rng.random((rows // 10, 5)) < 0.3)[patients]])
    eta = x @ np.linspace(-0.4, 0.4, 10) - 2.5 + rng.normal(size=rows // 10)[patients]
    sick = (rng.random(rows) < special.expit(eta)) * 1
    return {"id": first + patients, "sick": sick, **dict(zip(_COVARIATES, x.T, strict=True))}


def _glmer(files: list[Path], patience: float) -> str:
    try:
        done = run(["timeout", round(patience), "Rscript", HERE / "peers/mixed.R", "glmer", *files])
    except subprocess.CalledProcessError as error:
        if error.returncode != _TIMED_OUT:
            raise
        return f"stopped after {patience:.0f} s"
    return f"{done.seconds:.0f} s"


def speed(folder: Path, repeats: int) -> None:
    """glmer gets twice glmmTMB's time, which shows that it is the slower."""
    files = three_files(folder, _visits, 200_000)
    with agents(files) as running:
        formula = f"{_FIXED} + (1 | id)"
        ours = {"Laplace": fit_command(formula, running, *_LAPLACE), "default": fit_command(formula, running)}
        commands = ours | {"glmmTMB": ["Rscript", HERE / "peers/mixed.R", "glmmTMB", *files]}
        run(ours["Laplace"])  # fills the caches of files and of compiled code
        turns = [{name: run(command) for name, command in commands.items()} for _ in range(repeats)]
        peak = largest_agent(running)
    seconds = {name: median(turn[name].seconds for turn in turns) for name in commands}
    peer = turns[0]["glmmTMB"]
    for name in ours:
        done = turns[0][name]
        assert (done.json["converged"], done.json["ring"], done.json["groups"]) == (True, "masked", 20_000)
        print(
            f"fedglm, {name}: {seconds[name]:.1f} s, ratio {seconds['glmmTMB'] / seconds[name]:.1f}, "
            f"{done.json['rounds']} rounds, {peak:.0f} MB an agent, difference {largest_difference(done, peer):.0e}"
        )
    print(f"glmmTMB {peer.json['version']}: {seconds['glmmTMB']:.1f} s, {peer.megabytes:,.0f} MB", flush=True)
    print(f"glmer: {_glmer(files, 2 * seconds['glmmTMB'])}")


def memory(folder: Path, repeats: int) -> None:
    """With a great many groups, and with groups that are far larger than a chunk."""
    for rows in (200_000, 2_000_000):
        with agents(three_files(folder, _visits, rows)) as running:
            for groups in ("id", "site()"):
                done = run(fit_command(f"{_FIXED} + (1 | {groups})", running))
                assert done.json["converged"]
                figures = (
                    f"{done.seconds:.0f} s, {done.json['rounds']} rounds, {largest_agent(running):.0f} MB an agent"
                )
                print(f"{rows:,} rows by {groups}: {figures}", flush=True)


def _trial(seed: int, centres: int) -> pd.DataFrame:
    """Centres of 100 to 300 patients, of whom about 6% die."""
    rng = np.random.default_rng([centres, seed])
    centre = np.repeat(np.arange(centres), rng.integers(100, 301, centres))
    arm = np.arange(len(centre)) % 2
    x = rng.normal(size=len(centre)).round(3)
    effects = rng.normal(_EFFECT, _DEVIATION, centres)
    eta = rng.normal(-2.8, 0.5, centres)[centre] + effects[centre] * arm + 0.5 * x
    return pd.DataFrame(
        {"trial": seed, "centre": centre, "arm": arm, "x": x, "died": 1 * (rng.random(len(x)) < special.expit(eta))}
    )


def _by_fedglm(rows: pd.DataFrame) -> dict[str, object]:
    """On the pooled rows, which gives the same fit as site() does, and sooner."""
    result = fedglm.fit("died ~ arm + x + (1 + arm | centre)", [rows], family="binomial")
    assert result.variation is not None
    effect = result.coefficients[1]
    deviation, prediction = result.variation.rows[1], result.variation.rows[-1]
    low, high = np.log([prediction["conf.low"], prediction["conf.high"]])
    return {
        "tool": "fedglm",
        "estimate": effect.estimate if result.converged else np.nan,
        "error": effect.std_error,
        "deviation": deviation["estimate"],
        "deviation covered": deviation["conf.low"] <= _DEVIATION <= (deviation["conf.high"] or np.inf),
        "new sites covered": np.diff(special.ndtr((np.array([low, high]) - _EFFECT) / _DEVIATION))[0],
    }


def simulation(folder: Path, repeats: int) -> None:
    warnings.simplefilter("ignore", fedglm.FedGLMWarning)
    folder.mkdir(exist_ok=True)
    for centres in (5, 10, 30):
        trials = [_trial(seed, centres) for seed in range(_TRIALS)]
        pd.concat(trials).to_csv(folder / "trials.csv", index=False)
        words = ["Rscript", HERE / "peers/centres.R", folder / "trials.csv"]
        with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as in_r:
            ours = pd.DataFrame(map(_by_fedglm, trials))
            printed = in_r.communicate()[0]
        theirs = pd.read_csv(io.StringIO(printed), names=["trial", "tool", "estimate", "error", "deviation"])
        for tool, fits in pd.concat([ours, theirs]).groupby("tool"):
            misses = (fits.estimate - _EFFECT).dropna()
            covered = ((fits.estimate - _EFFECT).abs() < 1.959964 * fits.error)[fits.estimate.notna()].mean()
            print(
                f"{centres} sites, {tool}: {len(misses)} fits, bias {misses.mean():.3f} ± {misses.sem():.3f}, RMSE "
                f"{np.sqrt((misses**2).mean()):.3f}, coverage {100 * covered:.1f}%, SD {fits.deviation.mean():.2f}"
            )
        shares = {name: f"{100 * ours[name].mean():.1f}%" for name in ("deviation covered", "new sites covered")}
        print(f"{centres} sites, fedglm: {shares}", flush=True)


if __name__ == "__main__":
    run_parts(__doc__, [speed, memory, simulation], repeats=3)
