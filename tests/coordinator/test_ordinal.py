"""The cumulative family, and what it shares with the other families of classes: offsets, margins and predictions."""

import numpy as np
import pandas as pd
import pytest

import fedglm
from fedglm_common.errors import DataError, FormulaError, OptionError
from tests.groups import IN_R, LAWS, VISITS, assert_like_r, case_id, cumulative_step, hospitals
from tests.support import column, fit, quietly, statuses

USUAL = "grade ~ arm + x"


@pytest.mark.parametrize("case", IN_R["ordinal"], ids=case_id)
def test_maximum_likelihood_is_that_of_clm(case):
    result = fit(case["formula"], hospitals(), **case["options"])
    assert_like_r(result, case, 1e-6)
    assert result.log_likelihood == pytest.approx(case["log_likelihood"], rel=1e-10)
    assert [row.name for row in result.coefficients[:4]] == ["1|2", "2|3", "3|4", "arm[T.placebo]"]


@pytest.mark.parametrize("case", IN_R["of_classes"], ids=case_id)
def test_every_family_of_classes_has_offsets_margins_and_predictions(case):
    result = fit(case["formula"], hospitals(), margins=True, **case["options"])
    assert_like_r(result, case, 1e-6)
    assert result.margins["class"] == list("12341234")
    np.testing.assert_allclose(result.margins["estimate"], case["margins"], rtol=1e-6)
    np.testing.assert_allclose(result.margins["std.error"], case["margin_errors"], rtol=1e-5)
    np.testing.assert_allclose(result.predict(VISITS[:3])[".fitted"], case["predicted"], rtol=1e-6)


def test_separate_slopes_and_the_test_of_common_ones():
    apart = fit(USUAL, hospitals(), "cumulative", method="ml", slopes="separate")
    np.testing.assert_allclose(column(apart), IN_R["separate"]["estimate"], rtol=1e-6)
    tests = fit(USUAL, hospitals(), "cumulative", method="ml", checks=True).common_slopes
    assert (tests["term"], tests["df"]) == (["arm", "x", "all terms"], [2, 2, 4])
    assert tests["statistic"] == pytest.approx(IN_R["separate"]["tests"], rel=1e-6)


@pytest.mark.parametrize("method", ["mean", "median"])
@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_two_classes_are_the_binomial_model_of_the_first(method, link):
    """Whose bias reduction is tested against brglm2."""
    rows = hospitals(VISITS[:60])
    binomial = fit("I(sick == 0) ~ arm + x", rows, link=link, method=method)
    result = fit("sick ~ arm + x", rows, "cumulative", link=link, method=method)
    np.testing.assert_allclose(column(result) * [1, -1, -1], column(binomial), rtol=1e-6)
    np.testing.assert_allclose(column(result, "std_error"), column(binomial, "std_error"), rtol=1e-6)


def separated(seed):
    """Every class occurs. A rare exposure has only an end class, or in every fourth a number orders all the classes."""
    random = np.random.default_rng(seed)
    count = random.integers(15, 60)
    x = random.normal(size=count)
    latent = x if seed % 4 == 0 else x + random.logistic(size=count)
    classes = random.integers(3, 6)
    y = latent.argsort().argsort() * classes // count
    rare = np.isin(np.arange(count), np.flatnonzero(y == (classes - 1) * (seed % 2))[: random.integers(1, 4)])
    return pd.DataFrame({"y": y, "x": x, "rare": rare.astype(float)}), list(LAWS)[seed % 3]


@pytest.mark.parametrize("method", ["mean", "median"])
@pytest.mark.parametrize("seeds", [range(4), pytest.param(range(200), marks=pytest.mark.long)], ids=["4", "200"])
def test_bias_reduction_is_finite_under_separation_and_solves_its_equations(method, seeds):
    for seed in seeds:
        rows, link = separated(seed)
        result = fit("y ~ x + rare", [rows], "cumulative", link=link, method=method)
        assert result.converged, seed
        step = cumulative_step(rows[["x", "rare"]].to_numpy(), rows.y.to_numpy(), link, method, column(result))
        assert np.abs(step).max() < 1e-5, seed


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 6])
def test_maximum_likelihood_says_that_those_problems_are_separated(seed):
    rows, link = separated(seed)
    found = statuses(fit("y ~ x + rare", [rows], "cumulative", link=link, method="ml"))
    assert found["x"] == "+inf" if seed % 4 == 0 else found["rare"] == ("+inf" if seed % 2 else "-inf")


def test_it_works_with_comparisons_penalties_saved_results_and_reports(tmp_path):
    result = fit(USUAL, hospitals(), "cumulative", method="ml", intervals="profile", report=tmp_path / "fit.html")
    smaller = fit("grade ~ arm", hospitals(), "cumulative", method="ml")
    dropped = quietly(fedglm.drop1, USUAL, hospitals(), "cumulative", method="ml")
    assert dropped["statistic"][2] == pytest.approx(smaller.deviance - result.deviance)
    assert result.coefficients[-1].statistic ** 2 == pytest.approx(dropped["statistic"][2], rel=1e-5)
    shares = VISITS.grade.value_counts()
    assert result.null_deviance == pytest.approx(-2 * (shares * np.log(shares / len(VISITS))).sum())
    np.testing.assert_allclose(column(fit(USUAL, hospitals(), "cumulative", penalty=1e-9)), column(result), rtol=1e-5)
    result.save(tmp_path / "fit.json")
    assert fedglm.load(tmp_path / "fit.json").to_dict() == result.to_dict()
    assert "Are the slopes common to all thresholds?" in (tmp_path / "fit.html").read_text()
    assert "A threshold is a baseline" in result.table(ratios=True).notes[0]


@pytest.mark.parametrize(
    ("formula", "options", "kind", "words"),
    [
        ("grade ~ 0 + x", {}, FormulaError, "Keep the intercept"),
        (USUAL, {"link": "cauchit"}, OptionError, "logit, probit, cloglog"),
        (USUAL, {"method": "jeffreys"}, OptionError, "ml, mean, median"),
        (USUAL, {"levels": {"grade": ["1", "2", "2.5", "3", "4"]}}, DataError, "Leave it out of `levels`"),
        (USUAL, {"slopes": "separate", "checks": True}, OptionError, "with common slopes"),
    ],
)
def test_what_it_cannot_fit_is_refused(formula, options, kind, words):
    with pytest.raises(kind, match=words):
        fit(formula, hospitals(), "cumulative", **options)


def test_classes_that_are_words_need_their_order():
    rows = VISITS.assign(grade=np.array(["none", "mild", "marked", "severe"])[VISITS.grade - 1])
    assert "alphabetical order" in fit(USUAL, hospitals(rows), "cumulative").warnings[0]
    result = fit(USUAL, hospitals(rows), "cumulative", levels={"grade": ["none", "mild", "marked", "severe"]})
    assert result.coefficients[0].name == "none|mild"
    np.testing.assert_allclose(column(result), column(fit(USUAL, hospitals(), "cumulative")))
