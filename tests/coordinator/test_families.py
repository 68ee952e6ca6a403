"""Categorical and overdispersed responses. fixtures/models.R makes R's answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import fedglm
from tests.support import MODEL_ANSWERS, MODELS, case_name, column, fit, quietly, split, statuses

R = MODEL_ANSWERS["inference"]
CLASSES = ["none", "mild", "bad", "worst"]


def sites(case):
    """Sorted by the response, so that each site lacks some class."""
    return split(MODELS[: case["expect"].get("n")], case["formula"].split()[0])


@pytest.mark.long
@pytest.mark.parametrize(("passes", "ring"), [("one", "masked"), ("two", "qr")])
@pytest.mark.parametrize("case", MODEL_ANSWERS["fits"], ids=case_name)
def test_the_fit_is_rs(case, passes, ring):
    result, expect = fit(case["formula"], sites(case), passes=passes, ring=ring, **case["options"]), case["expect"]
    assert result.converged
    errors = np.array(expect["std_error"])
    np.testing.assert_allclose(column(result) / errors, expect["estimate"] / errors, rtol=0, atol=1e-6)
    np.testing.assert_allclose(column(result, "std_error"), errors, rtol=1e-6)
    for field in expect.keys() - {"estimate", "std_error", "fitted"}:
        assert getattr(result, field) == pytest.approx(expect[field], rel=1e-6), field
    if "fitted" in expect:
        np.testing.assert_allclose(result.predict(MODELS[:3])[".fitted"], np.ravel(expect["fitted"]), rtol=1e-6)


def test_the_names_and_the_counts():
    result = fit("kind ~ a", MODELS, "multinomial", method="ml", levels={"kind": CLASSES})
    assert list(statuses(result))[:3] == ["mild:Intercept", "mild:a", "bad:Intercept"]
    assert (result.terms, result.classes, result.df_residual) == ({"a": (1, 3, 5)}, tuple(CLASSES), 3 * 240 - 6)
    assert (result.null_deviance, result.aic) == pytest.approx((R["kind_null"], R["kind_aic"]))
    assert 'each class is against "none"' in result.summary()
    ordinal = fit("grade ~ a", MODELS, "adjacent_category")
    assert list(statuses(ordinal)) == ["1:Intercept", "2:Intercept", "3:Intercept", "a"]
    assert not ordinal.warnings
    assert "alphabetical order" in fit("kind ~ a", MODELS, "adjacent_category").warnings[0]


def test_separation_is_flagged_under_ml_and_finite_under_mean():
    options = {"family": "multinomial", "levels": {"apart": CLASSES}}
    ml, mean = (fit("apart ~ arm", split(MODELS), method=method, **options) for method in ("ml", "mean"))
    assert not ml.converged
    assert {name: status for name, status in statuses(ml).items() if status != "finite"} == {"bad:arm[T.r]": "-inf"}
    # With one factor, mean bias reduction adds a half to each cell.
    logs = np.log(pd.crosstab(MODELS.apart, MODELS.arm).loc[CLASSES].to_numpy() + 0.5)
    logits = logs[1:] - logs[0]
    assert mean.converged
    np.testing.assert_allclose(column(mean), (logits - logits[:, :1] * [0, 1, 1]).ravel(), atol=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("family", ["multinomial", "adjacent_category"])
def test_the_verdict_on_separation_is_a_linear_programs(family, seed):
    rng = np.random.default_rng(seed)
    x = np.c_[np.ones(24), rng.normal(size=(24, 2))]
    y = np.append([0, 1, 2], (x[3:] @ rng.normal(size=(3, 3)) * (1 + seed) + rng.gumbel(size=(21, 3))).argmax(axis=1))
    x[:3] = [x[3:][y[3:] == k].mean(axis=0) if k in y[3:] else x[k] for k in range(3)]
    z = np.einsum("kl,ij->iklj", np.eye(3)[:, 1:], x).reshape(24, 3, 6)
    z = z if family == "multinomial" else np.dstack([z[:, :, ::3], z[:, :, 1:3] + 2 * z[:, :, 4:]])
    gaps = (z[np.arange(24), y][:, None] - z).reshape(72, -1)
    separated = optimize.linprog(-gaps.sum(axis=0), -gaps, np.zeros(72), bounds=(-1, 1)).fun < -1e-7
    table = split(pd.DataFrame({"y": y, "u": x[:, 1], "v": x[:, 2]}), "y")
    assert any("inf" in each for each in statuses(fit("y ~ u + v", table, family, method="ml")).values()) == separated
    assert fit("y ~ u + v", table, family).converged


def test_a_listed_class_that_no_site_has():
    levels = {"kind": [*CLASSES, "unseen"]}
    assert statuses(fit("kind ~ 1", MODELS, "multinomial", method="ml", levels=levels))["unseen:Intercept"] == "-inf"
    expected = np.log(0.5 / ((MODELS.kind == "none").sum() + 0.5))
    result = fit("kind ~ 1", MODELS, "multinomial", levels=levels)
    assert column(result)[-1] == pytest.approx(expected)
    assert "No site has the class `unseen`" in result.warnings[0]


def test_a_class_whose_name_begins_with_a_sign():
    result = fit("I(w - 2) ~ a", MODELS, "multinomial", levels={"I(w - 2)": [0, -1, 1]})
    low, high = column(result)[[1, 3]]
    found = result.contrast("-1:a", "- 1:a", "1:a - -1:a", "-1:a + 2 * 1:a", "-2 * -1:a")["estimate"][:-1]
    assert found == pytest.approx([low, -high, high - low, low + 2 * high, -2 * low])


def test_what_could_mislead_is_said():
    assert "taken as frequencies" in fit("kind ~ a", MODELS, "multinomial", weights="time").warnings[0]
    assert "make all the logits equal" in fit("grade ~ 0 + arm", MODELS, "adjacent_category").warnings[0]
    assert "against the next" in fit("grade ~ a", MODELS, "adjacent_category").table(ratios=True).to_markdown()


@pytest.mark.parametrize(
    "options",
    [
        {"method": "jeffreys", "power": 2, "intervals": "profile"},
        {"method": "correction"},
        {"method": "median", "covariance": "hc1"},
        {"covariance": "cluster"},
    ],
)
def test_two_classes_are_logistic_regression(options):
    found, expected = (fit("sick ~ a + arm", split(MODELS), each, **options) for each in ("multinomial", "binomial"))
    for field in ("estimate", "std_error", "ci_low", "ci_high"):
        np.testing.assert_allclose(column(found, field), column(expected, field), rtol=1e-6)
    for field in (".fitted", ".se.fit", ".lower"):
        np.testing.assert_allclose(found.predict(MODELS[:4])[field][1::2], expected.predict(MODELS[:4])[field], 1e-6)


@pytest.mark.parametrize("options", [{"method": "median"}, {"covariance": "hc1"}])
def test_weights_are_frequencies(options):
    weighted = fit("kind ~ a + arm", split(MODELS), "multinomial", weights="w", **options)
    repeated = fit("kind ~ a + arm", MODELS.loc[MODELS.index.repeat(MODELS.w)], "multinomial", **options)
    np.testing.assert_allclose(column(weighted), column(repeated), rtol=1e-6)
    np.testing.assert_allclose(weighted.covariance, repeated.covariance, rtol=1e-6)
    assert weighted.bic == pytest.approx(repeated.bic)


def test_robust_errors_and_the_errors_of_probabilities_follow_their_definitions():
    result = fit("kind ~ a", split(MODELS), "multinomial", method="ml", covariance="hc0")
    x, y = np.c_[np.ones(240), MODELS.a], pd.get_dummies(MODELS.kind).to_numpy()

    def probabilities(beta):
        return special.softmax(np.c_[np.zeros(240), x @ beta.reshape(3, 2).T], axis=1)

    p = probabilities(beta := column(result))[:, 1:]
    scores = np.einsum("ik,ij->ikj", y[:, 1:] - p, x).reshape(240, 6)
    bread = np.linalg.inv(sum(np.kron(np.diag(q) - np.outer(q, q), np.outer(v, v)) for q, v in zip(p, x, strict=True)))
    np.testing.assert_allclose(result.covariance, bread @ scores.T @ scores @ bread, rtol=1e-7)
    slopes = np.array([(probabilities(beta + h)[0] - probabilities(beta - h)[0]) / 2e-6 for h in 1e-6 * np.eye(6)])
    errors = np.sqrt(np.diag(slopes.T @ np.array(result.covariance) @ slopes))
    np.testing.assert_allclose(result.predict(MODELS[:1])[".se.fit"], errors, rtol=1e-6)


def test_an_aliased_column_is_aliased_in_every_class():
    result = fit("kind ~ a + I(2 * a)", MODELS, "multinomial")
    assert list(statuses(result).values()) == ["finite", "finite", "aliased"] * 3


@pytest.mark.parametrize(
    ("formula", "family", "ratio", "df"),
    [("kind ~ a + arm", "multinomial", "kind_ratio", 6), ("stays ~ a + arm", "negative_binomial", "counts_ratio", 2)],
)
def test_likelihood_ratios(formula, family, ratio, df):
    table = quietly(fedglm.drop1, formula, split(MODELS), family, method="ml")
    row = table.rows[-1]
    assert (row["statistic"], row["df"]) == (pytest.approx(R[ratio], rel=1e-6), df)
    assert ("deviances cannot be compared" in table.summary()) == (family == "negative_binomial")


def test_a_fixed_overdispersion_and_robust_errors():
    fixed = fit("stays ~ a + arm", split(MODELS), "negative_binomial", method="ml", dispersion=0.25)
    np.testing.assert_allclose(column(fixed), R["fixed"]["estimate"], rtol=1e-6)
    assert (fixed.aic, fixed.dispersion, fixed.dispersion_method) == (pytest.approx(R["fixed"]["aic"]), 0.25, "fixed")
    robust = fit("stays ~ a + arm", split(MODELS), "negative_binomial", method="ml", covariance="hc0")
    np.testing.assert_allclose(column(robust, "std_error"), R["counts_hc0"], rtol=1e-6)


@pytest.mark.parametrize("method", ["ml", "mean", "median"])
def test_counts_that_vary_too_little_give_the_poisson_fit(method):
    result, poisson = (
        fit("grade ~ a", split(MODELS), each, method=method) for each in ("negative_binomial", "poisson")
    )
    assert (result.converged, result.dispersion, result.dispersion_std_error) == (True, 0, None)
    assert "estimated at zero" in result.warnings[0]
    np.testing.assert_allclose(column(result), column(poisson), rtol=1e-7)
    assert result.log_likelihood == pytest.approx(poisson.log_likelihood)


@pytest.mark.parametrize(
    "groups",
    [
        [[0, 0, 1, 9, 0, 14, 2, 0, 0, 5, 0, 1], [3000]],  # the large count makes zero a local maximum
        [[9_990, 10_190, 9_810, 10_145, 9_865], [20_000, 20_250]],  # next to zero
        [[3 * 10**9, 10**9, 7 * 10**9, 2 * 10**8], [5, 40]],
        [[*[0] * 30, 400, 2], [0, 0, 0, 9]],
    ],
)
def test_hard_overdispersions_maximise_the_likelihood(groups):
    table = pd.DataFrame([{"g": f"g{k}", "y": y} for k, each in enumerate(groups) for y in each])
    mu, result = table.groupby("g").y.transform("mean"), fit("y ~ g", table, "negative_binomial", method="ml")
    grid = np.geomspace(1e-6, 1e3, 4001)[:, None]
    values = stats.nbinom.logpmf(table.y, 1 / grid, 1 / (1 + grid * mu.to_numpy())).sum(axis=1)
    assert result.converged
    assert result.dispersion == pytest.approx(grid[values.argmax(), 0], rel=5e-3)
    assert result.log_likelihood == pytest.approx(values.max(), abs=1e-3)


@pytest.mark.long
def test_a_group_without_counts():
    table = MODELS.assign(stays=MODELS.stays * (MODELS.arm != "r"))
    ml = fit("stays ~ a + arm", split(table), "negative_binomial", method="ml")
    others = fit("stays ~ a + arm", table[table.arm != "r"], "negative_binomial", method="ml")
    assert list(statuses(ml).values()) == ["finite", "finite", "finite", "-inf"]
    assert ml.dispersion == pytest.approx(others.dispersion)
    assert fit("stays ~ a + arm", split(table), "negative_binomial").converged


def test_bias_reduction_without_a_root_says_so():
    """A level of one row needs (μ − y)/(1 + φμ) = 1/2, which has no solution once φ reaches 2."""
    result = fit("y ~ g", {"y": [*[0] * 20, 90, 3, 40, 5], "g": [*"a" * 23, "b"]}, "negative_binomial")
    assert not result.converged
    assert "no solution for a small group" in result.warnings[0]


@pytest.mark.parametrize(
    ("formula", "family", "options", "reason"),
    [
        ("kind ~ a", "multinomial", {"link": "probit"}, "no link `probit`"),
        ("cbind(w, sick) ~ a", "multinomial", {}, "its count as `weights`"),
        ("score ~ a", "multinomial", {}, "more than 30 classes"),
        ("I(w > 0) ~ a", "multinomial", {}, "has one class"),
        ("kind ~ a", "multinomial", {"slopes": "common"}, "for the cumulative and adjacent_category families"),
        ("kind ~ a", "multinomial", {"dispersion": "pearson"}, "has no dispersion"),
        ("kind ~ a", "multinomial", {"covariance": "hc3"}, "one leverage a row"),
        ("kind ~ a", "binomial", {}, "or use `multinomial`"),
        ("stays ~ a", "negative_binomial", {"method": "firth"}, "no method `jeffreys`"),
        ("stays ~ a", "negative_binomial", {"dispersion": "pearson"}, "φ in μ"),
        ("stays ~ a", "negative_binomial", {"intervals": "profile"}, "Use the method `ml`"),
        ("stays ~ a", "negative_binomial", {"dispersion": 0}, "is `poisson`"),
        ("a ~ b", "negative_binomial", {}, "must be zero or more"),
    ],
)
def test_what_is_refused(formula, family, options, reason):
    with pytest.raises(fedglm.FedGLMError, match=reason):
        fit(formula, MODELS, family, **options)
