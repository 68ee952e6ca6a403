"""Links and families against 400-digit arithmetic, far into the tails."""

import mpmath as mp
import numpy as np
import pytest

from fedglm_common.glm.adjustments import adjusted_counts
from fedglm_common.glm.families import FAMILIES
from fedglm_common.glm.links import LINKS

WIDE = [-35, -8, -1.3, -1e-3, 0.4, 2, 8, 35]
EXACT = {
    "logit": (lambda e: 1 / (1 + mp.exp(-e)), [-600, *WIDE, 600]),
    "probit": (mp.ncdf, WIDE),
    "cloglog": (lambda e: 1 - mp.exp(-mp.exp(e)), [-600, *WIDE[:-2], 6]),
    "loglog": (lambda e: mp.exp(-mp.exp(-e)), [-6, *WIDE[2:], 600]),
    "cauchit": (lambda e: mp.atan(e) / mp.pi + 0.5, [-1e12, *WIDE, 1e12]),
    "log": (mp.exp, [-600, -30, -0.5, -1e-12]),
    "identity": (lambda e: e, [1e-12, 0.3, 0.9]),
    "inverse": (lambda e: 1 / e, [1.1, 7, 1e12]),
    "sqrt": (lambda e: e**2, [1e-12, 0.3, 0.9]),
    "inverse_square": (lambda e: 1 / mp.sqrt(e), [1.1, 7, 1e12]),
}


@pytest.mark.parametrize("name", LINKS)
def test_every_quantity_is_exact_in_the_tails(name):
    function, points = EXACT[name]
    with np.errstate(all="ignore"):
        found = np.array(LINKS[name].mean(np.array(points, dtype=float))).T
    with mp.workdps(400):
        for eta, row in zip(points, found, strict=True):
            mu, d, second = mp.diffs(function, mp.mpf(eta), 2)
            exact = [mu, d, second / d, mp.log(mu), mp.log(1 - mu), d / mu, d / (1 - mu)]
            np.testing.assert_allclose(row, [float(value) for value in exact], rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("name", LINKS)
def test_the_predictor_inverts_the_mean(name):
    mu = np.array([1e-9, 0.2, 0.5, 0.99])
    np.testing.assert_allclose(LINKS[name].mean(LINKS[name].predictor(mu)).mu, mu, rtol=1e-12)


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "loglog"])
def test_a_row_fitted_beyond_underflow_contributes_nothing(name):
    family, y, one = FAMILIES["binomial"], np.array([0.0, 1.0]), np.ones(2)
    with np.errstate(all="ignore"):
        mean = LINKS[name].mean(np.array([-1e6, 1e6]))
    parts = [family.working_weight(mean, one), family.score(mean, y, one), family.deviance(mean, y, one)]
    assert not np.any(parts)


@pytest.mark.parametrize("shape", [0.01, 1, 49, 51, 1e4, 1e12])
def test_gamma_dispersion_sums(shape):
    with mp.workdps(60):
        nu = mp.mpf(shape)
        exact = [
            2 * nu * (mp.log(nu) - mp.psi(0, nu)),
            2 * nu**2 * (mp.psi(1, nu) - 1 / nu),
            -2 * nu**3 * (mp.psi(2, nu) + 1 / nu**2),
        ]
    found = FAMILIES["gamma"].dispersion_sums(np.array([2.0]), 2 / shape)
    np.testing.assert_allclose(found, [float(value) for value in exact], rtol=1e-12)


@pytest.mark.parametrize("name", ["logit", "probit", "cloglog", "loglog", "cauchit"])
def test_adjusted_counts_are_not_negative_and_give_the_slope_of_the_log_weight(name):
    eta = np.linspace(-3, 3, 13)
    mean = LINKS[name].mean(eta)
    successes, failures = adjusted_counts(mean, np.ones(13))

    def log_weight(e):
        mu = EXACT[name][0](e)
        return mp.log(mp.diff(EXACT[name][0], e) ** 2 / (mu * (1 - mu)))

    with mp.workdps(40):
        slopes = [float(mp.diff(log_weight, e)) for e in eta]
    assert min(successes.min(), failures.min()) >= 0
    np.testing.assert_allclose(successes * mean.rise - failures * mean.fall, slopes, atol=1e-10)
