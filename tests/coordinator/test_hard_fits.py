"""Separation, aliasing, boundaries and ill-conditioning, against closed forms and independent solvers."""

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import fedglm
from benchmarks.problems import adjusted_step, random_problem, separated
from fedglm._solver.likelihood import maxima
from tests.support import STUDY, column, fit, r_answer, split, statuses


@pytest.mark.long
@pytest.mark.parametrize("seed", range(30))
def test_random_problems_converge_to_a_root_and_get_the_right_verdict(seed):
    problem = random_problem(seed)
    for method in ("mean", "jeffreys"):
        result = problem.fit(method=method)
        assert result.converged
        assert adjusted_step(problem, column(result), method) < 1e-6
    plain = problem.fit(method="ml", link="logit")
    assert any("inf" in status for status in statuses(plain).values()) == separated(problem) != plain.converged


@pytest.mark.long
@pytest.mark.parametrize(("seed", "method"), [(224, "jeffreys"), (1418, "jeffreys"), (842, "mean")])
def test_a_fit_converges_though_acceleration_points_downhill(seed, method):
    problem = random_problem(seed)
    result = problem.fit(method=method)
    assert result.converged
    assert adjusted_step(problem, column(result), method) < 1e-6


@pytest.mark.parametrize("passes", ["auto", "one", "two"])
def test_levels_of_one_row_get_half_an_event(passes):
    table = pd.DataFrame({"g": list("aaaaaabcd"), "y": [1, 0, 0, 0, 1, 0, 1, 0, 1]})
    result = fit("y ~ 0 + g", split(table), passes=passes)
    np.testing.assert_allclose(column(result), np.log([2.5 / 4.5, 3, 1 / 3, 3]), atol=1e-7)


def test_auto_changes_to_two_pass_only_when_one_pass_is_slow():
    assert fit("died ~ age", split()).passes == "one"
    hard = random_problem(120)
    automatic = hard.fit()
    assert automatic.passes == "two"
    assert automatic.rounds < hard.fit(passes="one").rounds


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog", "cauchit"])
@pytest.mark.parametrize(("tolerance", "ring"), [(1e-8, "qr"), (1e-8, "masked"), (1e-3, "qr")])
def test_a_level_without_events_is_infinite_and_the_rest_is_the_fit_without_it(link, tolerance, ring):
    result = fit("rare ~ age + arm", split(), link=link, method="ml", tolerance=tolerance, ring=ring)
    assert statuses(result) == {"Intercept": "finite", "age": "finite", "arm[T.b]": "finite", "arm[T.c]": "-inf"}
    assert not result.converged
    assert "--method mean" in result.warnings[-1]
    rest = fit("rare ~ age + arm", STUDY[STUDY.arm != "c"], link=link, method="ml")
    for field in ("estimate", "std_error"):
        np.testing.assert_allclose(column(result, field)[:3], column(rest, field), rtol=100 * tolerance)


def test_a_reference_level_without_events_sends_the_others_the_other_way():
    result = fit("rare ~ age + C(arm, ref='c')", split(), method="ml")
    assert list(statuses(result).values()) == ["-inf", "finite", "+inf", "+inf"]


def test_complete_separation_by_a_threshold():
    result = fit("I(age > 60) ~ age", split(), method="ml")
    assert statuses(result) == {"Intercept": "-inf", "age": "+inf"}


@pytest.mark.parametrize("method", ["ml", "correction"])
def test_a_poisson_zero_cell_is_infinite(method):
    result = fit("I(visits * (arm != 'b')) ~ arm + offset(log(exposure))", split(), "poisson", method=method)
    assert list(statuses(result).values()) == ["finite", "-inf", "finite"]
    first = STUDY[STUDY.arm == "a"]
    assert column(result)[0] == pytest.approx(np.log(first.visits.sum() / first.exposure.sum()))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
@pytest.mark.parametrize("far", [1e3, 1e6, 1e9, 1e13])
def test_one_far_outlier_is_not_separation(far, link):
    outlier = pd.DataFrame({"age": [far], "arm": ["a"], "hits": [6], "misses": [0]})
    result = fit("cbind(hits, misses) ~ age + arm", [*split(), outlier], link=link, method="ml")
    expect = r_answer("cbind(hits, misses) ~ age + arm", link=link, method="ml")
    assert result.converged
    np.testing.assert_allclose(column(result), expect["estimate"], rtol=1e-6)


def test_a_large_finite_estimate_is_not_flagged():
    table = {"x": [0, 1], "s": [1, 10**9], "f": [10**9, 1]}
    result = fit("cbind(s, f) ~ x", table, method="ml")
    assert result.converged
    np.testing.assert_allclose(column(result), [-np.log(1e9), 2 * np.log(1e9)], rtol=1e-7)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e13])
def test_the_later_of_collinear_columns_is_aliased_in_any_unit(unit):
    table = STUDY.assign(twin=(0.1 * STUDY.age + 3) * unit, zero=0)
    result = fit("rare ~ age + twin + zero + arm", split(table))
    assert [name for name, status in statuses(result).items() if status == "aliased"] == ["twin", "zero"]
    assert "determine them in the pooled rows: `twin`" in result.warnings[-2]
    assert "zero in every row: `zero`" in result.warnings[-1]
    np.testing.assert_allclose(column(result)[[0, 1, 4, 5]], r_answer("rare ~ age + arm")["estimate"], rtol=1e-6)


@pytest.mark.parametrize("ring", ["qr", "masked"])
def test_a_small_difference_of_large_columns_is_aliased(ring):
    start = 1.7e12 + 1e8 * STUDY.dose
    table = STUDY.assign(start=start, stop=start + 100 * STUDY.age, length=100 * STUDY.age)
    assert list(statuses(fit("died ~ start + stop + length", split(table), ring=ring)).values()) == [
        *["finite"] * 3,
        "aliased",
    ]


@pytest.mark.parametrize("ring", ["qr", "masked"])
def test_an_ill_conditioned_fit_is_as_accurate_as_pooled_householder(ring):
    rng = np.random.default_rng(1)
    t = rng.uniform(10, 14, 60)
    x = np.vander(t, 7, increasing=True) * [1, 1e-7, 1, 1e13, 1, 1e-3, 1]
    y = np.sin(t) + rng.normal(0, 1e-3, 60)
    with mp.workdps(80):
        a = mp.matrix(x)
        exact = np.array([float(value) for value in mp.lu_solve(a.T * a, a.T * mp.matrix(y))])
    q, r = np.linalg.qr(x)
    householder = np.abs(np.linalg.solve(r, q.T @ y) / exact - 1).max()
    table = pd.DataFrame(x[:, 1:], columns=list("abcdef")).assign(y=y)
    result = fit("y ~ .", split(table), "gaussian", ring=ring)
    assert result.converged
    assert np.abs(column(result) / exact - 1).max() < 10 * householder < 1e-5


@pytest.mark.parametrize(
    ("family", "link", "mean", "low", "high"),
    [
        ("binomial", "log", np.exp, -np.inf, -1e-12),
        ("binomial", "identity", lambda eta: eta, 1e-12, 1 - 1e-12),
        ("poisson", "identity", lambda eta: eta, 1e-12, np.inf),
        ("poisson", "sqrt", np.square, 1e-12, np.inf),
    ],
)
def test_a_solution_on_the_boundary_is_found_and_flagged(family, link, mean, low, high):
    rng = np.random.default_rng(3)
    x = np.c_[np.ones(80), rng.normal(size=80), rng.random(80)]
    y = rng.random(80) < special.expit(3 * x[:, 1]) if family == "binomial" else rng.poisson(np.exp(2 * x[:, 1]))
    result = fit("y ~ a + b", split(pd.DataFrame({"y": y, "a": x[:, 1], "b": x[:, 2]})), family, link=link, method="ml")

    def deviance(beta):
        mu = mean(np.clip(x @ beta, low, high))
        return (
            2 * (special.kl_div(1.0 * y, mu) + (special.kl_div(1.0 - y, 1 - mu) if family == "binomial" else 0)).sum()
        )

    # The problem is convex, so a point that SciPy cannot improve on is the optimum.
    inside = optimize.LinearConstraint(x, low, high)
    best = optimize.minimize(deviance, column(result), constraints=inside, method="SLSQP", options={"ftol": 1e-12})
    assert result.converged
    assert result.boundary
    assert "boundary" in result.warnings[0]
    eta = x @ column(result)
    assert low - 1e-11 < eta.min() < eta.max() < high + 1e-11
    assert deviance(column(result)) < best.fun + 1e-7


def test_an_offset_that_makes_the_first_start_invalid():
    table = STUDY.assign(shift=np.where(STUDY.index % 2, 1.5, -1.5))
    result = fit("died ~ sex + offset(shift)", split(table), link="log", method="ml")
    assert result.converged
    assert (column(result)[0] + column(result)[1] * (table.sex == "m") + table["shift"]).max() < 0


def test_a_null_model_that_cannot_be_fitted_leaves_the_main_result():
    """With this offset no intercept keeps every probability in range, but the slope takes the offset back."""
    result = fit("died ~ dose + offset(dose)", split(), link="identity", method="ml")
    plain = fit("died ~ dose", split(), link="identity", method="ml")
    assert result.converged
    assert result.null_deviance is None
    assert "null model" in result.warnings[-1]
    np.testing.assert_allclose(column(result) + np.array([0, 1]), column(plain), atol=1e-7)


def test_no_valid_start_is_an_error_that_says_so():
    with pytest.raises(fedglm.FedGLMError, match="keep every binomial mean in range"):
        fit("died ~ offset(age)", split(), link="identity")


@pytest.mark.parametrize("family", ["gaussian", "gamma"])
@pytest.mark.parametrize("method", ["ml", "mean"])
def test_perfect_and_saturated_fits(family, method):
    line = {"x": [0.0, 1, 2, 3], "y": [1.0, 3, 5, 7]}
    perfect = fit("y ~ x", line, family, link="identity", method=method)
    saturated = fit("y ~ C(x)", line, family, link="identity", method=method)
    assert perfect.converged
    assert saturated.converged
    np.testing.assert_allclose(column(perfect), [1, 2], atol=1e-9)
    np.testing.assert_allclose(column(saturated), [1, 2, 4, 6], atol=1e-9)
    assert saturated.to_dict()["dispersion"] is None
    assert saturated.coefficients[0].std_error is None


def penalised_log_likelihood(beta, x, y):
    eta = x @ beta
    weights = special.expit(eta) * special.expit(-eta)
    return y @ eta - np.logaddexp(0, eta).sum() + np.linalg.slogdet(x.T @ (x * weights[:, None]))[1] / 2


@pytest.mark.parametrize("copies", [0, 12])
def test_a_lower_maximum_is_left_for_the_higher_one(copies):
    """One outlier holds the first fit back. The highest point is from a grid, polished by Nelder and Mead's method."""
    x = np.array([0.8, 1.2, 0.6, 0.6, -3.8 * (1 + copies), 0.3, 0, -0.1, *[1.0, -0.2] * copies])
    y, design = np.array([1, 1, 1, 1, 0, 0, 0, 0, *[1, 0] * copies]), np.column_stack([np.ones(len(x)), x])
    grid = [np.array([a, b]) for a in np.linspace(-8, 2, 21) for b in np.linspace(0, 15, 31)]
    start = max(grid, key=lambda beta: penalised_log_likelihood(beta, design, y))
    top = optimize.fmin(lambda beta: -penalised_log_likelihood(beta, design, y), start, xtol=1e-8, disp=False)
    result = fit("y ~ x", {"x": x, "y": y})
    np.testing.assert_allclose(column(result), top, rtol=1e-5)
    assert "more than one maximum" in result.warnings[0]


def test_a_large_fit_pays_nothing_for_that_search(monkeypatch):
    monkeypatch.setattr(maxima, "higher_maximum", lambda *given: pytest.fail("searched"))
    x = np.tile([0.8, 1.2, 0.6, 0.6, 0.3, 0, -0.1], 800)
    assert fit("y ~ x", {"x": [*x, -1e5], "y": [*(x > 0.5), False]}).converged


@pytest.mark.parametrize("spread", [1e-5, 1e-3])
def test_a_start_that_is_nearly_the_answer_is_not_left_for_long(spread):
    """The first step knows no leverages, and so aims at the ML estimate."""
    place = np.arange(1000)
    table = pd.DataFrame({"y": (place < 20).astype(int), "o": spread * (-1) ** place})
    result = fedglm.fit("y ~ offset(o)", [table], family="poisson")
    assert column(result) == pytest.approx([np.log(20.5 / np.exp(table.o).sum())], abs=1e-9)
    assert result.rounds <= 5
