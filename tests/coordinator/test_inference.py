"""What follows a fit, against R on the pooled rows. fixtures/inference.R makes the answers."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import fedglm
from fedglm import FedGLMError
from tests.support import FIXTURES, STUDY, column, fit, split

R = json.loads((FIXTURES / "inference.json").read_text())
SITES = split(by=None)
BIG = "died ~ bmi + arm + age * sex"
COSTS = "cost ~ arm + ns(age, knots=60, Boundary.knots=c(40, 80))"
RICH = (
    "died ~ arm * age + log(dose) + I(dose^2) + I(exposure > 2) + ns(cost, knots=3, Boundary.knots=c(1, 6))"
    " + offset(year / 10)"
)
ML, GAMMA = {"family": "binomial", "method": "ml"}, {"family": "gamma", "link": "log", "method": "ml"}


@pytest.fixture(params=["qr", "masked"])
def ring(request):
    return request.param


def close(actual, expected, rtol=1e-6):
    assert_allclose(np.array(actual, dtype=float), np.array(expected, dtype=float), rtol=rtol)


def cells(table, *names):
    return np.transpose([table[name] for name in names])


@pytest.mark.long
@pytest.mark.parametrize("case", R["profiles"], ids=lambda case: "-".join(map(str, case["options"].values())))
def test_profiles(case, ring):
    result = fit(case["formula"], split(), intervals="profile", ring=ring, **case["options"])
    for field in ("ci_low", "ci_high", "p_value"):
        close(column(result, field), case[field], 1e-5)
    assert {row.ci_low_status for row in result.coefficients} == {"converged"}


def test_a_profile_holds_an_estimated_dispersion_as_r_does():
    result = fit("cost ~ age + sex", SITES, intervals="profile", **GAMMA)
    close(cells(result.table(), "conf.low", "conf.high"), R["gamma_confint"], 1e-5)


def test_an_infinite_estimate_has_one_finite_end():
    *others, row = fit("rare ~ age + arm", SITES, intervals="profile", **ML).coefficients
    assert (row.status, row.ci_low, row.ci_low_status, row.ci_high_status) == ("-inf", None, "infinite", "converged")
    close(row.ci_high, R["separated_upper"], 1e-5)
    without = fit("rare ~ age + arm", [STUDY[STUDY.arm != "c"]], intervals="profile", **ML)
    close([row.ci_high for row in others], column(without, "ci_high"), 1e-5)


@pytest.mark.parametrize("events", [0, 3])
def test_the_profile_of_a_lone_intercept(events):
    def drop(eta):
        value = (events + 0.5) * stats.logistic.logcdf([eta, top]) + (20.5 - events) * stats.logistic.logsf([eta, top])
        return 2 * (value[1] - value[0]) - stats.chi2.ppf(0.8, 1)

    top = np.log((events + 0.5) / (20.5 - events))
    (row,) = fit("y ~ 1", {"y": np.arange(20) < events}, intervals="profile", confidence=0.8).coefficients
    close([row.ci_low, row.ci_high], [optimize.brentq(drop, top, end) for end in (-30, 30)])


@pytest.mark.long
def test_the_rounds_of_a_profile_do_not_grow_with_the_coefficients():
    rng = np.random.default_rng(8)
    rows = {f"x{j}": rng.normal(size=1500) for j in range(20)} | {"y": rng.random(1500) < 0.3}
    few, many = (fit(formula, rows, intervals="profile").rounds for formula in ("y ~ x0 + x1", "y ~ ."))
    assert many < 2 * few  # for seven times the searches; the rounds are those of the slowest one


@pytest.mark.long
@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([0.8, 1.2, 0.6, 0.6, -3.8, 0.3, 0, -0.1], [1, 1, 1, 1, 0, 0, 0, 0]),
        ([-0.5, -1, -0.7, -1.5, 1.2, 1.6, -1.3, -1.2, -1.8, -1, -3.1], [0, 0, 0, 0, 1, 1, 0, 0, 0, 0, 0]),
    ],
)
def test_a_penalised_likelihood_with_two_ridges(x, y):
    """Against the region that a fine grid finds."""
    x, y, grid = np.array(x), np.array(y), np.meshgrid(np.linspace(-14, 6, 501), np.linspace(-2, 28, 751))
    eta = grid[0][..., None] + grid[1][..., None] * x
    w = stats.logistic.pdf(eta)
    determinant = np.maximum(w.sum(-1) * (w @ x**2) - (w @ x) ** 2, 1e-300)
    value = (y * eta - np.logaddexp(0, eta)).sum(-1) + np.log(determinant) / 2
    region = value > value.max() - stats.chi2.ppf(0.95, 1) / 2
    result = fit("y ~ x", {"x": x, "y": y}, intervals="profile")
    expect = [[each.flat[value.argmax()], each[region].min(), each[region].max()] for each in grid]
    assert_allclose(cells(result.table(), "estimate", "conf.low", "conf.high"), expect, atol=0.08)


def test_a_flat_profile_has_no_end():
    first, second = fit(
        "y ~ x", {"x": [-3, -2, -1, 2, 3, 4], "y": [0, 0, 0, 1, 1, 1]}, intervals="profile", **ML
    ).coefficients
    assert (first.ci_low_status, first.ci_high_status, second.ci_low_status) == ("infinite", "infinite", "converged")


def test_an_end_that_is_not_found_says_so():
    result = fit(
        "y ~ x", {"y": [1] * 9 + [0] + [1, 0] * 5, "x": [0] * 10 + [1] * 10}, intervals="profile", max_iterations=1
    )
    assert {(row.ci_low, row.ci_low_status, row.p_value) for row in result.coefficients} == {
        (None, "not converged", None)
    }
    assert "profile interval was not found" in result.warnings[-1]


@pytest.mark.parametrize("kind", ["hc0", "hc1", "hc3", "cluster"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [("died ~ age + arm", {**ML, "link": "probit", "weights": "w"}), ("cost ~ age + arm", GAMMA)],
)
def test_sandwiches(formula, options, kind, ring):
    result = fit(formula, SITES, covariance=kind, ring=ring, **options)
    close(result.covariance, R["sandwich"][options["family"]][kind], 1e-5)
    assert any("clustered on 3 sites" in warning for warning in result.warnings) == (kind == "cluster")
    assert (result.df_test == 2) == (kind == "cluster")


def test_three_clusters_test_no_more_than_two_things_at_once():
    result = fit("died ~ arm + cut(age, c(0, 50, 60, 70, 100))", SITES, covariance="cluster")
    assert [p is None for p in result.wald_test()["p.value"]] == [False, True]


def test_models_without_an_intercept_are_compared_with_the_empty_one():
    table = fedglm.anova("cost ~ 0 + age", SITES, family="gaussian", method="ml")
    explained = (STUDY.cost @ STUDY.age) ** 2 / (STUDY.age @ STUDY.age)
    close(table["statistic"][1], explained / ((STUDY.cost @ STUDY.cost - explained) / 149))


def test_a_dot_in_a_scope_is_the_model():
    assert fedglm.add1("died ~ age + sex", "~ .^2", SITES, **ML)["term"] == ["<none>", "age:sex"]


def test_the_test_of_sites_does_not_depend_on_a_covariates_zero():
    one, other = (fit(f"died ~ {age} * site()", SITES, **ML).heterogeneity for age in ("age", "I(age - 60)"))
    assert one["df"] == [4, 2]
    close(one["p.value"], other["p.value"])


def test_anova(ring):
    table = fedglm.anova(BIG, SITES, ring=ring, **ML)
    assert table["term"] == ["NULL", "bmi", "arm", "age", "sex", "age:sex"]
    close(table["residual.deviance"], R["anova"]["deviance"])
    close(table["p.value"], R["anova"]["p"])


def test_anova_takes_a_spline_as_one_term_and_tests_by_f():
    close(fedglm.anova(COSTS, SITES, **GAMMA)["p.value"], R["anova_f"])


def test_listed_models_share_the_rows_of_the_largest():
    close(fedglm.anova(["died ~ 1", "died ~ sex + age", BIG], SITES, **ML)["p.value"], R["nested"])


def test_drop1_and_add1(ring):
    scope = "bmi + arm + age:sex + arm:sex"
    tables = {"drop1": fedglm.drop1(BIG, SITES, ring=ring, **ML)}
    tables["add1"] = fedglm.add1("died ~ age + sex", scope, SITES, ring=ring, **ML)
    for name, table in tables.items():
        assert table["term"] == R[name]["term"]
        close(cells(table, "AIC", "p.value").T, [R[name]["aic"], R[name]["p"]])


@pytest.mark.parametrize("method", ["mean", "jeffreys"])
def test_penalised_tests_keep_the_larger_models_penalty(method):
    options = {"family": "binomial", "method": method}
    close(fedglm.drop1("rare ~ age + arm + sex", SITES, **options)["statistic"][1:], R["penalised_drop1"], 1e-5)
    close(fedglm.add1("rare ~ age + sex", "arm", SITES, **options)["statistic"][1], R["penalised_drop1"][1], 1e-5)


def test_bic_wald_tests_contrasts_and_ratios():
    big, costs = fit(BIG, SITES, confidence=0.9, **ML), fit(COSTS, SITES, **GAMMA)
    close([big.bic, costs.bic], R["bic"])
    close(big.wald_test()["p.value"], R["wald"])
    close(costs.wald_test("arm")["p.value"], [R["wald_f"]])
    close(big.contrast("arm[T.b] - 2 * arm[T.c]", {"bmi": 1})["p.value"][::2], R["contrasts"])
    close(big.to_frame(ratios=True)[["estimate", "conf.low", "conf.high"]], R["odds"])
    assert [each.table(ratios=True).title for each in (big, costs)] == ["Odds ratios", "Mean ratios"]


def test_site_intercepts_and_their_test(ring):
    result = fit("died ~ age + site()", SITES, ring=ring, **ML)
    assert result.coefficients[2].name == "site()[T.site2]"
    close(column(result), R["site"]["estimate"])
    close(result.heterogeneity["p.value"], [R["site"]["p"]])


def test_each_sites_own_fit_and_the_averages():
    table = (
        fit("visits ~ age + sex", SITES, "poisson", method="ml", by_site=True).by_site.to_frame().query("term == 'age'")
    )
    own, numbers = np.array(R["by_site"]["own"]), table[["estimate", "std.error"]].to_numpy()
    close(numbers[:5], [*own, [own[:, 0].mean(), np.hypot.reduce(own[:, 1]) / 3], R["by_site"]["weighted"]])
    close(table[["Q", "p.value"]].iloc[4], R["by_site"]["q"])


def test_a_site_without_the_reference_level_gives_none_of_that_factors_estimates():
    table = fit("cost ~ age + arm", split(), "gaussian", by_site=True).by_site.to_frame().query("kind == 'site'")
    assert list(table.query("site == 'site3'").term) == ["age"]


@pytest.mark.parametrize("case", R["curves"], ids=lambda case: case["formula"])
def test_splines_and_cuts(case):
    close(column(fit(case["formula"], SITES, "gaussian", method="ml")), case["estimate"], 1e-8)


def test_cut_names_its_levels_in_order():
    result = fit(
        "cost ~ 0 + cut(age, [0, 55, 100], include.lowest=TRUE) + C(cut(dose, [-Inf, 1.5, Inf]))", SITES, "gaussian"
    )
    assert [row.name.rpartition(")[")[2] for row in result.coefficients] == ["[0,55]]", "(55,100]]", "T.(1.5,Inf]]"]


def test_marginal_effects(ring):
    table = fit(RICH, SITES, weights="w", margins=True, ring=ring, **ML).margins
    assert table["term"] == ["arm", "arm", "age", "dose", "I(exposure > 2)", "cost"]
    close(cells(table, "estimate", "std.error"), R["margins"], 1e-5)


def test_predictions_of_a_loaded_result(tmp_path):
    fit(RICH, SITES, weights="w", **ML).save(tmp_path / "fit.json")
    rows = STUDY[:10].drop(columns=["died", "w"]).assign(age=lambda table: table.age.mask(table.index == 8))
    table = fedglm.load(tmp_path / "fit.json").predict(rows)
    close(cells(table, ".fitted", ".se.fit", ".lower", ".upper")[:8], R["predict"])
    assert [value is None for value in table[".fitted"][7:]] == [False, True, False]


def test_predictions_use_the_fits_own_scales_and_levels():
    result = fit("cost ~ scale(age) + C(year) + site()", SITES, "gaussian")
    beta, age = column(result), (70 - STUDY.age.mean()) / STUDY.age.std()
    close(result.predict({"age": [70], "year": [10.0]}, site="site3")[".fitted"], [beta @ [1, age, 0, 1, 0, 1]])
    with pytest.raises(FedGLMError, match=r"knows no level `11` of `C\(year\)`"):
        result.predict({"age": [70], "year": [11]}, site="site3")
    with pytest.raises(FedGLMError, match="needs the option `site`"):
        result.predict({"age": [70], "year": [10]})


def test_fit_checks(ring):
    result, expect = fit("died ~ age + dose + arm", SITES, checks=True, ring=ring, **ML), R["checks"]
    auc, brier, hosmer = result.checks.rows
    assert auc["at.least"] - 1e-12 <= expect["auc"] <= auc["at.most"] + 1e-12 < auc["at.least"] + 0.003
    close([brier["estimate"], hosmer["estimate"], hosmer["p.value"]], [expect["brier"], *expect["hosmer"]])
    close(cells(result.calibration, "events", "expected").T, [expect["events"], expect["expected"]])
    close(cells(result.calibration, "conf.low", "conf.high")[0], expect["interval"])


def test_table_one(ring):
    result = fit("died ~ arm + ns(age, Boundary.knots=c(40, 80)) + bmi", SITES, table_one=True, ring=ring)
    table, rows = result.table_one.to_frame(), STUDY.dropna()
    for suffix, group in {"": rows, ".event": rows[rows.died == 1], ".no.event": rows[rows.died == 0]}.items():
        counts = group.arm.value_counts().sort_index()
        close(table[[f"n{suffix}", f"percent{suffix}"]][:3].T, [counts, 100 * counts / len(group)])
        close(table[[f"mean{suffix}", f"sd{suffix}"]][3:].T, group[["age", "bmi"]].agg(["mean", "std"]))
    assert list(table.variable[3:]) == ["age", "bmi"]


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        ("died ~ age", {"intervals": "profile", "link": "probit"}, "`mean` with the probit link maximises none"),
        ("died ~ age", {"intervals": "profile", "method": "median"}, "`median` maximises none"),
        ("died ~ age", {"intervals": "profile", "covariance": "hc0"}, "Choose one"),
        ("died ~ age", {"confidence": 95}, "between 0 and 1"),
        ("cost ~ age", {"checks": True, "family": "gamma"}, "for the binomial and cox families"),
        ("cost ~ I(age == 70 & dose == 1.711)", {"covariance": "hc3", "family": "gamma"}, "leverage of 1"),
        ("died ~ ns(age, degree=2)", {}, "takes only `x`, `df`, `knots`"),
        ("died ~ bs(age, knots=99, Boundary.knots=c(0, 90))", {}, "inside its boundary"),
        ("died ~ bs(age, Boundary.knots=c(0, 90), degree=1.5)", {}, "whole degree"),
        ("died ~ cut(age, c(3, 3))", {}, "distinct breaks"),
        ("died ~ cut(age, c(50, 60, 70))", {}, "outside the breaks"),
        ("died ~ log(ns(age))", {}, "must stand alone"),
        ("site() ~ age", {}, "only on its own on the right"),
        ("died ~ site()", {"by_site": True}, "Leave out one"),
    ],
)
def test_what_cannot_be_done_is_explained(formula, options, reason):
    with pytest.raises(FedGLMError, match=reason):
        fit(formula, SITES, **options)


@pytest.mark.parametrize(
    ("formulas", "reason"),
    [
        (["died ~ age", "died ~ sex"], "all that the one before can"),
        (["died ~ age", "rare ~ age + sex"], "same response"),
    ],
)
def test_models_that_are_not_nested(formulas, reason):
    with pytest.raises(FedGLMError, match=reason):
        fedglm.anova(formulas, SITES, **ML)


def test_a_term_is_not_dropped_if_that_would_recode_another():
    with pytest.raises(FedGLMError, match="would code a factor differently"):
        fedglm.step("died ~ 0 + arm + sex", SITES, **ML)


@pytest.mark.parametrize("term", ["round(age)", "floor(age + 0.5)", "I(age %/% 1)"])
def test_the_marginal_effect_of_a_rounded_number_is_its_slope(term):
    rows = STUDY.assign(age=STUDY.age.round())
    result = fit(f"died ~ {term}", rows, margins=True, **ML)
    intercept, slope = column(result)
    risk = 1 / (1 + np.exp(-intercept - slope * rows.age))
    assert result.margins["contrast"] == ["dY/dX"]
    close(result.margins["estimate"], [slope * (risk * (1 - risk)).mean()])
