"""Seeded random binomial problems, and checks on their pooled rows that share no code with fedglm."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats

import fedglm

#: Each link as a distribution, with the slope of the logarithm of its density.
LINKS = {
    "logit": (stats.logistic, lambda eta: -np.tanh(eta / 2)),
    "probit": (stats.norm, lambda eta: -eta),
    "cloglog": (stats.gumbel_l, lambda eta: 1 - np.exp(eta)),
    "loglog": (stats.gumbel_r, lambda eta: np.exp(-eta) - 1),
    "cauchit": (stats.cauchy, lambda eta: -2 * eta / (1 + eta**2)),
}


@dataclass(frozen=True)
class Problem:
    columns: dict[str, np.ndarray]
    x: np.ndarray
    y: np.ndarray
    link: str

    def fit(self, sites: int = 3, **options: object) -> fedglm.Result:
        formula = "y ~ " + " + ".join(["1", *self.columns])
        table = {**self.columns, "y": self.y}
        data = [{name: values[k::sites] for name, values in table.items()} for k in range(sites)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fedglm.FedGLMWarning)
            return fedglm.fit(formula, data, family="binomial", **{"link": self.link, **options})


def random_problem(seed: int) -> Problem:
    """10 to 200 rows, 2 to n/3 coefficients of full rank, unbalanced factors, and effects up to separation."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(10, 201))
    p = int(rng.integers(2, n // 3 + 1))
    while True:
        columns, design = {}, [np.ones(n)]
        while len(design) < p:
            name = f"v{len(columns)}"
            if rng.random() < 0.4:
                count = int(rng.integers(2, min(6, p - len(design) + 1) + 1))
                codes = rng.choice(count, n, p=rng.dirichlet(np.full(count, 0.7)))
                codes[rng.choice(n, count, replace=False)] = np.arange(count)  # each level has a row, often just one
                columns[name] = np.array(list("abcdef"))[codes]
                design += [codes == level for level in range(1, count)]
            else:
                values = rng.normal(size=n) if rng.random() < 0.7 else rng.lognormal(0, 0.8, n)
                columns[name] = values * 10.0 ** rng.integers(-2, 4)
                design.append(columns[name])
        x = np.column_stack(design).astype(float)
        if np.linalg.matrix_rank(x / np.linalg.norm(x, axis=0)) == p:
            break
    standard = (x[:, 1:] - x[:, 1:].mean(axis=0)) / x[:, 1:].std(axis=0)
    eta = rng.normal(-0.7, 1) + standard @ rng.normal(size=p - 1) * rng.choice([0.3, 1, 2, 5]) / np.sqrt(p - 1)
    link = list(LINKS)[seed % len(LINKS)]
    return Problem(columns, x, (rng.random(n) < LINKS[link][0].cdf(eta)).astype(float), link)


def adjusted_step(problem: Problem, beta: np.ndarray, method: str) -> float:
    """The length of the scoring step at β, in standard errors. It is zero at a root of the adjusted score."""
    (law, slope), x, y = LINKS[problem.link], problem.x, problem.y
    eta = x @ beta
    with np.errstate(all="ignore"):
        rise, fall = np.exp(law.logpdf(eta) - law.logcdf(eta)), np.exp(law.logpdf(eta) - law.logsf(eta))
        informative = law.pdf(eta) > 0  # the other rows are fitted perfectly, or the check below fails
    if (y != (eta > 0))[~informative].any():
        return np.inf
    x, y, eta, rise, fall = (values[informative] for values in (x, y, eta, rise, fall))
    q, r = np.linalg.qr(x * np.sqrt(rise * fall)[:, None])
    per_leverage = {"ml": 0, "mean": slope(eta) / 2, "jeffreys": slope(eta) - (rise - fall) / 2}[method]
    score = x.T @ (y * rise - (1 - y) * fall + (q**2).sum(axis=1) * per_leverage)
    regular = len(r) == len(beta) and np.diag(r).all()
    return float(np.linalg.norm(np.linalg.solve(r.T, score))) if regular else np.inf


def separated(problem: Problem) -> bool:
    """Konis's linear program: is there a direction that fits no row worse, and some row better?"""
    signed = problem.x / np.abs(problem.x).max(axis=0) * (2 * problem.y - 1)[:, None]
    best = optimize.linprog(-signed.sum(axis=0), A_ub=-signed, b_ub=np.zeros(len(signed)), bounds=(-1, 1))
    return bool(-best.fun > 1e-6)
