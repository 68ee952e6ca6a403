"""Ridge, the lasso and the elastic net. fixtures/models.R makes glmnet's answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import fedglm
from fedglm._analysis import path_fits
from fedglm_site.compute.folds import FoldAssigner
from tests.support import MODEL_ANSWERS, MODELS, case_name, column, fit, split

FORMULA = "sick ~ a + b + c + d + e + arm"
VALIDATION = MODEL_ANSWERS["validation"]


@pytest.mark.long
@pytest.mark.parametrize("case", MODEL_ANSWERS["paths"], ids=case_name)
def test_the_path_is_glmnets(case):
    result, expect = fit(case["formula"], split(MODELS), penalty="bic", **case["options"]), case["expect"]
    tried = np.array(result.penalty_path["penalty"])
    stride = 2 if "link" in case["options"] else 1
    steps = [k // stride for k in expect["steps"] if k // stride < len(tried)]
    assert result.rounds < 350
    np.testing.assert_allclose(tried[steps], expect["penalty"][: len(steps)], rtol=1e-6)
    assert len(steps) >= len(expect["steps"]) - 3  # each family of glmnet has its own rule for the end
    given = fit(case["formula"], split(MODELS), penalty="bic", penalties=expect["penalty"], **case["options"])
    np.testing.assert_allclose(given.path_estimates, expect["estimate"], rtol=0, atol=1e-6)
    np.testing.assert_array_equal(np.array(given.path_estimates) == 0, np.array(expect["estimate"]) == 0)
    np.testing.assert_allclose(given.penalty_path["deviance"], expect["deviance"], rtol=1e-6)


@pytest.mark.parametrize("ring", ["qr", "masked"])
def test_one_penalty_has_exact_zeros_and_no_errors(ring):
    expect = MODEL_ANSWERS["paths"][0]["expect"]
    result = fit(FORMULA, split(MODELS), penalty=expect["penalty"][3], ring=ring, margins=True)
    np.testing.assert_allclose(column(result), expect["estimate"][3], rtol=1e-6)
    assert result.df_residual == 240 - np.count_nonzero(expect["estimate"][3])
    for field in ("std_error", "statistic", "p_value", "ci_low", "ci_high"):
        assert np.isnan(column(result, field)).all()
    assert {*result.covariance[0], *result.margins["std.error"], *result.predict(MODELS[:2])[".lower"]} == {None}
    assert "Std. Error" not in result.summary()
    assert "lasso with penalty" in result.summary()
    assert "Wald" not in result.summary()
    with pytest.raises(fedglm.FedGLMError, match="no standard errors"):
        result.wald_test("a")


def test_a_penalty_of_zero_is_maximum_likelihood():
    assert fit(FORMULA, MODELS, penalty=0).coefficients == fit(FORMULA, MODELS, method="ml").coefficients


@pytest.mark.long
@pytest.mark.parametrize("rule", ["bic", "cv", "cv_1se"])
def test_each_rule_chooses_as_with_glmnet(rule, monkeypatch):
    monkeypatch.setattr(FoldAssigner, "assign", lambda self, classes: np.arange(len(classes), dtype=np.uint16) % 4)
    sites, folds = [MODELS[:40], MODELS[40:120], MODELS[120:]], {} if rule == "bic" else {"folds": 4}
    result = fit(FORMULA, sites, penalty=rule, penalties=VALIDATION["penalties"], ring="masked", **folds)
    assert result.penalty == pytest.approx(VALIDATION[rule])
    assert [row["penalty"] for row in result.penalty_path.rows if row["chosen"]] == [result.penalty]
    if folds:
        np.testing.assert_allclose(result.penalty_path["cv.deviance"], VALIDATION["deviance"], rtol=1e-6)
        np.testing.assert_allclose(result.penalty_path["cv.se"], VALIDATION["se"], rtol=1e-5)


def test_each_class_is_dealt_evenly_across_batches_and_by_the_key():
    classes = (np.random.default_rng(0).random(1000) < 0.03).astype(float)

    def dealt(key):
        assigner = FoldAssigner(key * 32, 7)
        return np.concatenate([assigner.assign(each) for each in np.array_split(classes, 40)])

    assert np.ptp(pd.crosstab(classes, dealt(b"a")).to_numpy(), axis=1).max() == 1
    assert (dealt(b"a") == dealt(b"a")).all()
    assert 0.1 < (dealt(b"a") == dealt(b"b")).mean() < 0.2


@pytest.mark.parametrize("l1_ratio", [0, 0.4, 1])
@pytest.mark.parametrize("penalty", [0.1, 0.002])
def test_more_columns_than_rows_with_copies_and_separation(l1_ratio, penalty):
    """The estimate meets the conditions for a minimum, computed here from the pooled rows."""
    x = np.random.default_rng(2).normal(size=(30, 80)) * np.geomspace(1e-6, 1e6, 80)
    x[:, 5] = 3 * x[:, 0]
    table = pd.DataFrame(x).add_prefix("x").assign(y=(x[:, 0] > 0).astype(int), same=7)
    result = fit("y ~ .", split(table, "y"), penalty=penalty, l1_ratio=l1_ratio)
    assert result.converged
    assert result.coefficients[-1].status == "aliased"
    intercept, *slopes, _ = column(result)
    residual, standard = table.y - special.expit(intercept + x @ slopes), slopes * x.std(axis=0)
    pull = residual @ (x / x.std(axis=0)) / 30 / penalty - (1 - l1_ratio) * standard
    np.testing.assert_allclose(pull[standard != 0], l1_ratio * np.sign(standard[standard != 0]), atol=1e-7)
    assert (np.abs(pull[standard == 0]) <= l1_ratio + 1e-7).all()
    assert residual.sum() == pytest.approx(0, abs=1e-9)


def test_the_freedom_of_ridge_is_the_trace_of_its_hat_matrix():
    x = MODELS[["a", "b", "e"]].to_numpy()
    squares = np.linalg.svd((x - x.mean(axis=0)) / x.std(axis=0), compute_uv=False) ** 2
    result = fit("score ~ a + b + e", MODELS, "gaussian", penalty="bic", penalties=[3.0], l1_ratio=0)
    trace = 1 + (squares / (squares + 240 * 3.0 / MODELS.score.std(ddof=0))).sum()
    assert result.penalty_path["df"] == [pytest.approx(trace, abs=1e-6)]


def test_the_other_families_take_a_penalty():
    expect = MODEL_ANSWERS["paths"][0]["expect"]
    two = fit(FORMULA, split(MODELS), "multinomial", penalty=expect["penalty"][3])
    np.testing.assert_allclose(column(two), expect["estimate"][3], rtol=1e-6)
    assert "glmnet treats all classes alike" in fit("kind ~ a", MODELS, "multinomial", penalty=0.01).warnings[0]
    nearly, poisson = (
        fit("stays ~ a + b + c", MODELS, family, penalty=0.5, **options)
        for family, options in (("negative_binomial", {"dispersion": 1e-12}), ("poisson", {}))
    )
    np.testing.assert_allclose(column(nearly), column(poisson), rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "options", "reason"),
    [
        (FORMULA, {"penalty": -1}, "from zero up"),
        (FORMULA, {"penalty": "nan"}, "from zero up"),
        (FORMULA, {"penalty": 0.1, "l1_ratio": 1.5}, "from 0, for ridge"),
        (FORMULA, {"l1_ratio": 0.5}, "needs a `penalty`"),
        (FORMULA, {"penalty": "bic", "folds": 3}, "needs the `penalty` cv"),
        (FORMULA, {"penalty": "cv", "folds": 11}, "from 2 to 10"),
        (FORMULA, {"penalty": "cv", "penalties": []}, "list of 1 to"),
        (FORMULA, {"penalty": 0.1, "method": "mean"}, "place of bias reduction"),
        (FORMULA, {"penalty": 0.1, "intervals": "profile"}, "no standard errors"),
        (FORMULA, {"penalty": 0.1, "by_site": True}, "a penalised fit lacks"),
        (FORMULA, {"penalty": 0.1, "keep": ["arms"]}, "Did you mean `arm`"),
        (FORMULA, {"penalty": "bic", "dispersion": "pearson"}, "needs a likelihood"),
        ("stays ~ a", {"penalty": 0.1, "family": "negative_binomial"}, "`dispersion` as a number"),
        (FORMULA, {"penalty": 0.1, "alpha": 0.5}, "its alpha `l1_ratio`"),
        (FORMULA, {"penalty": 0.1, "subsample": True}, "no use for `subsample`"),
        ("sick ~ 1", {"penalty": 0.1}, "no column to penalise"),
        ("I(w > 9) ~ a", {"penalty": 0.1}, "no finite estimate"),
    ],
)
def test_what_is_refused(formula, options, reason):
    with pytest.raises(fedglm.FedGLMError, match=reason):
        fit(formula, MODELS, **options)


def wide_rows(family):
    """180 correlated columns on 120 rows, some far from zero."""
    rng = np.random.default_rng(5)
    x = rng.normal(size=(120, 180)) + rng.normal(size=(120, 1))
    eta = x[:, :8] @ rng.normal(size=8) / 2
    y = {"binomial": 1 * (rng.random(120) < special.expit(eta)), "gaussian": eta + rng.normal(size=120)}[family]
    return pd.DataFrame(x + 10 * (np.arange(180) % 7 == 0)).add_prefix("x").assign(y=y)


@pytest.mark.parametrize(("family", "l1_ratio", "ring"), [("binomial", 1, "qr"), ("gaussian", 0.6, "masked")])
def test_a_wide_path_meets_the_conditions_of_an_optimum_in_every_column(family, l1_ratio, ring, monkeypatch):
    """Its working sets are so small that they must often grow."""
    monkeypatch.setattr(path_fits, "_SPARE", 1)
    rows = wide_rows(family)
    penalties = np.geomspace(0.5, 0.01, 8).tolist()
    options = {"penalty": "bic", "penalties": penalties, "l1_ratio": l1_ratio, "keep": ["x179"], "ring": ring}
    result = fit("y ~ .", [rows[:50], rows[50:]], family, **options)
    x, y = rows.drop(columns="y").to_numpy(), rows.y.to_numpy()
    factors = np.append(np.full(179, 180 / 179), 0)
    for penalty, estimates, deviance in zip(
        penalties, result.path_estimates, result.penalty_path["deviance"], strict=True
    ):
        intercept, slopes = estimates[0], np.array(estimates[1:])
        mean = special.expit(intercept + x @ slopes) if family == "binomial" else intercept + x @ slopes
        ridge = penalty * (1 - l1_ratio) * factors * x.std(axis=0) * slopes / y.std()
        pull = (y - mean) @ x / len(y) / x.std(axis=0) - ridge
        bound = penalty * l1_ratio * factors
        np.testing.assert_allclose(pull[slopes != 0], (bound * np.sign(slopes))[slopes != 0], atol=1e-7)
        assert (np.abs(pull) <= bound + 1e-7).all()
        expected = -2 * np.log(np.where(y, mean, 1 - mean)).sum() if family == "binomial" else np.square(y - mean).sum()
        assert deviance == pytest.approx(expected, rel=1e-10)
    assert np.count_nonzero(slopes) > 30


@pytest.mark.long
def test_working_sets_change_no_cross_validation(federation, monkeypatch):
    rows = wide_rows("binomial")
    federation.start([rows[:50], rows[50:]])
    options = {"penalty": "cv", "folds": 3, "penalties": [0.2, 0.1, 0.05, 0.02], "federation": federation.file}
    screened = fit("y ~ .", **options)
    monkeypatch.setattr(path_fits, "_WIDE", 1000)
    whole = fit("y ~ .", **options)
    for name in ("cv.deviance", "cv.se", "df"):
        assert screened.penalty_path[name] == pytest.approx(whole.penalty_path[name], rel=1e-6)
