"""The rows of the tests of times to events, R's answers for them, and the partial likelihood by its definition."""

import json
import warnings
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

import fedglm
from tests.support import FIXTURES, quietly

TABLES = {name: pd.read_csv(FIXTURES / f"{name}.csv") for name in ("survival", "episodes", "matched")}
ROWS = TABLES["survival"]
IN_R = json.loads((FIXTURES / "survival.json").read_text())
USUAL = "Surv(time, died) ~ age + arm + sex"

cox = partial(quietly, fedglm.fit, family=None)


def hospitals(table="survival"):
    rows = TABLES[table] if isinstance(table, str) else table
    return [own for _, own in rows.groupby("hospital")]


def curves(formula, data=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fedglm.FedGLMWarning)
        return fedglm.survival(formula, data, **options)


def _choices(rows, x, ties):
    """For each term of the likelihood: what was seen, every choice that might have been, and the factor of each."""
    start = rows.start.to_numpy() if "start" in rows else np.full(len(rows), -1)
    time, died = rows.time.to_numpy(), rows.died.to_numpy() == 1
    for stratum in rows.hospital.unique():
        inside = (rows.hospital == stratum).to_numpy()
        for moment in np.unique(time[inside & died]):
            at_risk = inside & (start < moment) & (time >= moment)
            tied = at_risk & died & (time == moment)
            if ties == "exact":
                sums = np.array(
                    [x[list(each)].sum(axis=0) for each in combinations(np.flatnonzero(at_risk), tied.sum())]
                )
                yield x[tied].sum(axis=0), sums, np.ones(len(sums))
                continue
            for k, seen in enumerate(x[tied]):
                yield seen, x[at_risk], 1 - (ties == "efron") * k / tied.sum() * tied[at_risk]


def penalised_step(rows, x, beta, ties="efron", power=0.5):
    """Newton's next step for Firth's penalty, in standard errors. It goes through each risk set, with a p³ array."""
    width = len(beta)
    score, information, third = np.zeros(width), np.zeros((width, width)), np.zeros((width,) * 3)
    for seen, choices, factors in _choices(rows, x, ties):
        eta = choices @ beta
        chances = factors * np.exp(eta - eta.max())
        chances /= chances.sum()
        centred = choices - chances @ choices
        score += seen - chances @ choices
        information += np.einsum("i,ia,ib->ab", chances, centred, centred)
        third += np.einsum("i,ia,ib,ic->abc", chances, centred, centred, centred)
    covariance = np.linalg.inv(information)
    gradient = score + power * np.einsum("ab,abc->c", covariance, third)
    return float(np.sqrt(gradient @ covariance @ gradient))


def small_problem(seed):
    """10 to 60 rows at up to three sites, with strong effects, few events and often ties or late entry."""
    rng = np.random.default_rng(seed)
    count, width = rng.integers(10, 61), rng.integers(1, 6)
    kinds = [lambda: rng.normal(size=count), lambda: 1.0 * (rng.random(count) < rng.uniform(0.1, 0.5))]
    kinds += [kinds[1], lambda: rng.lognormal(size=count)]
    x = np.column_stack([kinds[rng.integers(4)]() for _ in range(width)])
    times = np.argsort(np.argsort(rng.gumbel(size=count) - x @ rng.normal(0, 4, width))) + 1.0
    died = (times <= rng.integers(3, max(count // 3, 5))) & (rng.random(count) < 0.9)
    rows = pd.DataFrame(x, columns=[f"x{j}" for j in range(width)])
    rows["time"] = np.ceil(times / rng.choice([1, 1, 3]))
    rows["died"] = died * 1
    rows["hospital"] = rng.integers(rng.integers(1, 4), size=count)
    rows["start"] = np.floor(rows.time * rng.random(count)) * (rng.random(count) < rng.choice([0, 0, 0.3]))
    return rows, f"Surv(start, time, died) ~ {' + '.join(rows.columns[:width])}", rng.choice(["efron", "breslow"])


def firth_converges(seed, **options):
    """Whether the fit solves the penalised score, whether ML is infinite, and whether ML is that or converges.

    None if the rows have no event, or no column that tells an event from the others.
    """
    rows, formula, ties = small_problem(seed)
    try:
        result = cox(formula, hospitals(rows), ties=ties, **options)
    except fedglm.FedGLMError as error:
        if str(error).startswith(("No column of the model differs", "No usable row at any site has an event")):
            return None
        raise
    fitted = [row for row in result.coefficients if row.status != "aliased"]
    beta = np.array([row.estimate for row in fitted], dtype=float)
    x = rows[[row.name for row in fitted]].to_numpy()
    plain = cox(formula, hospitals(rows), ties=ties, method="ml")
    is_monotone = any("inf" in row.status for row in plain.coefficients)
    return result.converged and penalised_step(rows, x, beta, ties) < 1e-6, is_monotone, plain.converged or is_monotone
