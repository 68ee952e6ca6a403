"""The negative binomial's likelihood in φ, against high-precision arithmetic on the textbook formula."""

import mpmath
import numpy as np
import pytest

from fedglm_common.glm import overdispersion


@pytest.fixture(autouse=True)
def exactly():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def textbook(y, mu, phi):
    """ℓ and its first two derivatives in φ. At zero they are taken just beside it."""
    y, mu, t = mpmath.mpf(y), mpmath.mpf(mu), 1 / mpmath.mpf(phi or 1e-18)
    gammas = mpmath.loggamma(y + t) - mpmath.loggamma(t) - mpmath.loggamma(y + 1)
    first = mpmath.psi(0, y + t) - mpmath.psi(0, t) + mpmath.log(t / (t + mu)) + (mu - y) / (t + mu)
    second = mpmath.psi(1, y + t) - mpmath.psi(1, t) + 1 / t - 1 / (t + mu) - (mu - y) / (t + mu) ** 2
    value = gammas + t * mpmath.log(t / (t + mu)) + y * mpmath.log(mu / (t + mu))
    return value, -(t**2) * first, 2 * t**3 * first + t**4 * second


@pytest.mark.parametrize("phi", [0.0, 1e-12, 1e-5, 0.06, 0.07, 1.0, 300.0])
@pytest.mark.parametrize(("y", "mu"), [(0, 0.01), (0, 1e6), (1, 3.0), (7, 7.1), (2.5, 1e-9), (40, 3.0), (1e5, 1.1e5)])
def test_the_likelihood_and_its_score(y, mu, phi):
    (value, score, _), arrays = textbook(y, mu, phi), np.array([[y], [mu]], dtype=float)
    found = overdispersion.log_peak(arrays[0], phi) - overdispersion.deviance(*arrays, phi) / 2
    assert found[0] == pytest.approx(float(value), rel=1e-11)
    assert overdispersion.score(*arrays, phi)[0] == pytest.approx(float(score), rel=1e-11)


@pytest.mark.parametrize(("mu", "phi", "most"), [(1e-3, 0.5, 12), (0.7, 20.0, 600), (6.0, 1e-7, 45), (90.0, 0.05, 600)])
def test_the_moments_are_the_sums_over_every_count(mu, phi, most):
    terms = [textbook(y, mu, phi) for y in range(most)]
    exact = np.sum(
        [[mpmath.exp(value) * each for each in (u**2, u**3, u * slope)] for value, u, slope in terms], axis=0
    )
    np.testing.assert_allclose(overdispersion.moments(np.array([mu]), phi)[:, 0], exact.astype(float), rtol=1e-10)


def test_the_moments_reach_the_poisson_and_gamma_limits():
    mu = np.array([0.01, 3, 1e4, 1e9])
    poisson = [mu**2 / 2, mu**3 + mu**2 / 2, -(mu**3) - mu**2 / 2]
    np.testing.assert_allclose(overdispersion.moments(mu, 0.0), poisson, rtol=1e-9)
    shape = 4  # of the gamma distribution that huge counts follow
    information = float(shape**4 * (mpmath.psi(1, shape) - mpmath.mpf(1) / shape))
    assert overdispersion.moments(np.array([1e15]), 1 / shape)[0, 0] == pytest.approx(information, rel=1e-11)
