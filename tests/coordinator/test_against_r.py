"""Three uneven sites against R on the pooled rows. fixtures/answers.R makes the answers."""

import re

import numpy as np
import pytest

from tests.support import ANSWERS, STUDY, case_name, column, fit, r_answer, split


@pytest.mark.parametrize(("passes", "ring"), [("one", "masked"), ("two", "qr")])
@pytest.mark.parametrize("case", ANSWERS["fits"], ids=case_name)
def test_the_fit_is_rs(case, passes, ring):
    result, expect = fit(case["formula"], split(), passes=passes, ring=ring, **case["options"]), case["expect"]
    assert result.converged
    errors = np.array(expect["std_error"])
    np.testing.assert_allclose(column(result) / errors, expect["estimate"] / errors, rtol=0, atol=1e-6)
    np.testing.assert_allclose(column(result, "std_error"), errors, rtol=1e-6)
    if "p_value" in expect:
        np.testing.assert_allclose(column(result, "p_value"), expect["p_value"], rtol=1e-4)
    for field in expect.keys() - {"estimate", "std_error", "p_value"}:
        assert getattr(result, field) == (expect[field] and pytest.approx(expect[field], rel=1e-6)), field


@pytest.mark.parametrize("case", ANSWERS["designs"], ids=lambda case: case["formula"])
def test_the_design_is_rs(case):
    result = fit(case["formula"], split(), "gaussian", method="ml")
    plain = [re.sub(r"\[(T\.)?|\]", "", row.name).replace("Intercept", "(Intercept)") for row in result.coefficients]
    assert plain == [r_name.removesuffix("TRUE") for r_name in case["names"]]
    np.testing.assert_allclose(column(result), np.array(case["estimate"], dtype=float), rtol=1e-8)


@pytest.mark.parametrize("method", ["mean", "median", "jeffreys"])
def test_loglog_mirrors_cloglog(method):
    result = fit("I(1 - rare) ~ age + arm", split(), link="loglog", method=method)
    expect = r_answer("rare ~ age + arm", link="cloglog", method=method)
    np.testing.assert_allclose(-column(result), expect["estimate"], rtol=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_repeated_ml_reaches_the_jeffreys_estimate(link):
    result = fit("rare ~ age + arm", split(), link=link, method="jeffreys", solver="repeated_ml")
    expect = r_answer("rare ~ age + arm", link=link, method="jeffreys")
    assert result.converged
    np.testing.assert_allclose(column(result), expect["estimate"], rtol=1e-6)
    np.testing.assert_allclose(column(result, "std_error"), expect["std_error"], rtol=1e-6)


def test_a_fixed_dispersion_scales_the_errors():
    expect = r_answer("cost ~ age + arm", family="gamma", link="log", method="ml")
    result = fit("cost ~ age + arm", split(), "gamma", link="log", method="ml", dispersion=2)
    scaled = np.array(expect["std_error"]) * np.sqrt(2 / expect["dispersion"])
    np.testing.assert_allclose(column(result, "std_error"), scaled, rtol=1e-6)


def test_mean_bias_reduction_with_the_pearson_dispersion_solves_its_equations():
    result = fit("cost ~ age", split(), "gamma", link="log", dispersion="pearson")
    x = np.c_[np.ones(len(STUDY)), STUDY.age]
    residual = STUDY.cost / np.exp(x @ column(result)) - 1
    leverage = (np.linalg.qr(x)[0] ** 2).sum(axis=1)
    assert result.dispersion == pytest.approx(residual @ residual / (len(x) - 2))
    np.testing.assert_allclose(x.T @ (residual + result.dispersion * leverage / 2), 0, atol=1e-6)


def test_dropped_rows_are_counted():
    assert fit("died ~ bmi", split()).rows_dropped == STUDY.bmi.isna().sum() > 0
