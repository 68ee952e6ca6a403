"""The rows of the tests of repeated visits, R's answers for them, and likelihoods by their definitions."""

import json
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import fedglm
from tests.support import FIXTURES, column

VISITS = pd.read_csv(FIXTURES / "visits.csv")
IN_R = json.loads((FIXTURES / "groups.json").read_text())
LAWS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}
#: Their two tails, without the overhead of `stats`.
TAILS = {
    "logit": lambda x: (special.expit(x), special.expit(-x)),
    "probit": lambda x: (special.ndtr(x), special.ndtr(-x)),
    "cloglog": lambda x: (-np.expm1(-np.exp(x)), np.exp(-np.exp(x))),
}


def hospitals(rows=VISITS):
    return [own for _, own in rows.groupby("hospital")]


def three_sites(rows=VISITS):
    """Two hospitals make a site, and their patients keep apart."""
    rows = rows.assign(id=rows.hospital + rows.id)
    return [rows[rows.hospital.isin(list(pair))] for pair in ("ab", "cd", "ef")]


def case_id(case):
    return "-".join([case["formula"], *map(str, case["options"].values())])


def deviations(result):
    return np.array([each["std_dev"] for each in result.random_effects])


def assert_like_r(result, case, tolerance, errors=None):
    """The tolerance is in standard errors."""
    in_r = np.atleast_1d(case["std_error"])
    assert result.converged
    np.testing.assert_allclose(column(result) / in_r, case["estimate"] / in_r, rtol=0, atol=tolerance)
    np.testing.assert_allclose(column(result, "std_error"), errors or in_r, rtol=tolerance)


def validate(model, data=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fedglm.FedGLMWarning)
        return fedglm.validate(model, data, **options)


def gradient(function, point, step=1e-4):
    """By central differences of the fourth order. The derivatives are in a new last axis."""
    moves = step * np.eye(len(point))
    differences = [
        8 * (function(point + move) - function(point - move)) - function(point + 2 * move) + function(point - 2 * move)
        for move in moves
    ]
    return np.stack(differences, axis=-1) / (12 * step)


def softly_penalised(x, y, groups, family, link, power, parameters):
    """A random intercept's objective. Each integral is a plain sum over a fine grid, with no mode and no adaptation."""
    *beta, deviation = parameters
    grid = np.linspace(-8, 8, 801)
    fixed = x @ beta
    eta = fixed[:, None] + deviation * grid
    if family == "poisson":
        logs = stats.poisson.logpmf(y[:, None], np.exp(eta))
        weights = np.exp(fixed)
    else:
        law = LAWS[link]
        with np.errstate(all="ignore"):
            logs = np.maximum(np.log(np.where(y[:, None] == 1, *TAILS[link](eta))), -1e6)
        weights = np.exp(2 * law.logpdf(fixed) - law.logcdf(fixed) - law.logsf(fixed))
    by_group = (groups == np.unique(groups)[:, None]) @ logs + stats.norm.logpdf(grid) + np.log(grid[1] - grid[0])
    excess = np.log(max(abs(deviation), 1))
    huber = excess**2 / 2 if excess <= 1 else excess - 0.5
    penalty = np.linalg.slogdet(x.T @ (x * weights[:, None]))[1] - 2 * huber
    return special.logsumexp(by_group, axis=1).sum() + power * penalty


def cumulative_step(x, y, link, method, parameters):
    """The next scoring step, in standard errors, from the general adjustments of Firth and of Kenne Pagui.

    With the score U and the observed information J, those take Pₜ = E[UU'Uₜ] and Qₜ = −E[JUₜ]. Every derivative here is
    numerical, and nothing is particular to this family.
    """
    count = len(parameters) - x.shape[1]

    def logs(point):
        ends = np.concatenate([[-np.inf], point[:count], [np.inf]]) - (x @ point[count:])[:, None]
        below, above = TAILS[link](ends)
        chances = np.where(below[:, 1:] < 0.5, np.diff(below), -np.diff(above))
        return np.log(np.maximum(chances, 1e-300))

    with np.errstate(over="ignore"):
        chances = np.exp(logs(parameters))
        scores = gradient(logs, parameters, 1e-3)
        bends = gradient(lambda point: gradient(logs, point, 1e-3), parameters, 1e-3)
    covariance = np.linalg.inv(np.einsum("nk,nka,nkb->ab", chances, scores, scores))
    p = np.einsum("nk,nka,nkb,nkt->tab", chances, scores, scores, scores)
    q = np.einsum("nk,nkab,nkt->tab", chances, bends, scores)
    step = covariance @ (scores[np.arange(len(y)), y].sum(axis=0) + np.einsum("ab,tab->t", covariance, p + q) / 2)
    if method == "median":
        step -= np.einsum("rt,ra,rb,tab->r", covariance, covariance, covariance, p / 3 + q / 2) / np.diag(covariance)
    return step / np.sqrt(np.diag(covariance))
