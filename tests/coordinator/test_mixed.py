"""Random effects, against lme4 and glmmTMB, and against the likelihood by its definition."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.optimize import minimize

import fedglm
from fedglm._sites.ring import Ring
from fedglm_common.errors import DataError, FormulaError, OptionError
from fedglm_common.halves import symmetric
from fedglm_common.ring.rounds import Marginal
from tests.groups import (
    IN_R,
    VISITS,
    assert_like_r,
    case_id,
    deviations,
    gradient,
    hospitals,
    softly_penalised,
    three_sites,
)
from tests.support import column, fit, quietly, statuses

BINARY = "sick ~ arm + x + (1 | id)"
SLOPES = "pain ~ x + week + (1 + week | id)"
LINEAR = {"family": "gaussian", "method": "ml"}


def quantity(result, name, term="Intercept"):
    (row,) = (row for row in result.variation.rows if (row["quantity"], row["term"]) == (name, term))
    return [row["estimate"], row["conf.low"], row["conf.high"]]


@pytest.mark.parametrize("case", IN_R["mixed"], ids=case_id)
def test_a_fit_is_that_of_r(case):
    """R finds its maxima by a search, and its errors by differences. One name at two hospitals is two groups."""
    result = fit(case["formula"], hospitals(), **case["options"])
    assert_like_r(result, case, 1e-3)
    np.testing.assert_allclose(deviations(result), np.atleast_1d(case["std_dev"]), rtol=1e-3)
    assert result.groups == (6 if "site()" in case["formula"] else 150)
    for field in {"log_likelihood", "aic", "dispersion"} & case.keys():
        assert getattr(result, field) == pytest.approx(case[field], rel=1e-5 if field == "dispersion" else 1e-8)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (BINARY, {"quadrature": 1}),
        (BINARY, {"link": "probit", "quadrature": 2}),
        ("sick ~ x + week + (week | id)", {"link": "cloglog", "quadrature": 3}),
        ("falls ~ x + week + (week + x | site())", {"family": "poisson", "quadrature": 2, "chunk_rows": 30}),
    ],
)
def test_the_sites_derivatives_are_those_of_their_own_quadrature(monkeypatch, formula, options):
    """Few points are far from the integral, so the movement of the nodes matters."""
    ask = Ring.ask
    checked = []

    def asking(ring, request):
        for part in request.evaluations:
            if isinstance(part, Marginal) and part.theta.any() and not checked:
                checked.append(check(ring, replace(part, theta=part.theta + 0.3)))
        return ask(ring, request)

    def check(ring, request):
        count = len(request.beta)

        def sums(point):
            moved = replace(request, beta=request.beta + request.directions @ point[:count], theta=point[count:])
            total = ask(ring, moved)
            return np.append(-total.number("deviance") / 2, total.sums["score"])

        point = np.append(np.zeros(count), request.theta)
        total = ask(ring, request)
        slopes = gradient(sums, point, 1e-3)
        np.testing.assert_allclose(total.sums["score"], slopes[0], rtol=1e-7, atol=1e-7)
        np.testing.assert_allclose(symmetric(total.sums["hessian"]), slopes[1:], rtol=1e-7, atol=1e-7)
        return True

    monkeypatch.setattr(Ring, "ask", asking)
    fit(formula, hospitals()[:2], method="ml", max_iterations=1, **options)
    assert checked


@pytest.mark.parametrize(
    ("formula", "family"), [("sick ~ x + (x | hospital)", "binomial"), (SLOPES.replace("id", "hospital"), "gaussian")]
)
@pytest.mark.parametrize("options", [{"chunk_rows": 8}, {"ring": "masked"}], ids=["groups span chunks", "masked"])
@pytest.mark.long
def test_neither_chunks_nor_sites_nor_rings_change_a_fit(formula, family, options):
    sites = [own[own.week < 5][:40] for own in three_sites()]
    whole = fit(formula, [pd.concat(sites)], family, quadrature=2, tolerance=1e-7)
    result = fit(formula, sites, family, quadrature=2, tolerance=1e-7, **options)
    np.testing.assert_allclose(column(result), column(whole), rtol=1e-6)
    np.testing.assert_allclose(column(result, "std_error"), column(whole, "std_error"), rtol=1e-6)
    np.testing.assert_allclose(deviations(result), deviations(whole), rtol=1e-6)


def test_the_units_and_origins_of_the_columns_do_not_matter():
    usual = fit(SLOPES, hospitals(), "gaussian")
    moved = VISITS.assign(pain=1e-9 * VISITS.pain + 1e-5, week=1e6 * (VISITS.week + 2000), x=VISITS.x + 1e5)
    result = fit(SLOPES, hospitals(moved), "gaussian")
    np.testing.assert_allclose(column(result)[1:] * [1e9, 1e15], column(usual)[1:], rtol=1e-6)
    assert 1e15 * deviations(result)[1] == pytest.approx(deviations(usual)[1], rel=1e-6)


def test_a_linear_models_intervals_and_tests_are_those_of_lme4():
    result = fit(SLOPES, hospitals(), intervals="profile", **LINEAR)
    intervals = [quantity(result, "standard deviation", term)[1:] for term in ("Intercept", "week")]
    intervals.append([result.coefficients[1].ci_low, result.coefficients[1].ci_high])
    np.testing.assert_allclose(intervals, IN_R["intervals"]["linear"], rtol=2e-4)
    first, second = IN_R["intervals"]["linear_tests"]
    assert result.variation_tests["statistic"] == pytest.approx([first, second], abs=1e-4)
    mixtures = [stats.chi2.sf(first, 1) / 2, stats.chi2.sf(second, [1, 2]).mean()]
    assert result.variation_tests["p.value"] == pytest.approx(mixtures, rel=1e-3, abs=0)
    assert result.coefficients[1].statistic ** 2 == pytest.approx(IN_R["intervals"]["dropped"][0], abs=1e-4)
    between = deviations(result)[0] ** 2
    assert quantity(result, "intraclass correlation")[0] == pytest.approx(between / (between + result.dispersion))


def test_what_follows_from_a_binary_models_deviation():
    result = fit(BINARY, hospitals(), method="ml", quadrature=1)
    deviation = np.array([*deviations(result), *IN_R["intervals"]["binary"]])
    assert quantity(result, "standard deviation") == pytest.approx(deviation, rel=2e-4)
    correlation = deviation**2 / (deviation**2 + np.pi**2 / 3)
    assert quantity(result, "intraclass correlation") == pytest.approx(correlation, rel=4e-4)
    assert quantity(result, "median odds ratio") == pytest.approx(np.exp(0.953873 * deviation), rel=4e-4)
    assert result.variation_tests["statistic"] == pytest.approx([IN_R["intervals"]["binary_test"]], abs=1e-4)
    assert result.random_effects == ({"group": "id", "name": "Intercept", "std_dev": deviation[0]},)


def test_a_random_slope_has_a_prediction_interval_for_a_new_site():
    result = fit("cbind(bad_days, days - bad_days) ~ arm + (1 + arm | site())", hospitals())
    slope = result.coefficients[1]
    margin = stats.t.ppf(0.975, 4) * np.hypot(slope.std_error, deviations(result)[1])
    expected = np.exp(slope.estimate + np.array([0, -margin, margin]))
    assert quantity(result, "odds ratio at a new site", "arm[T.placebo]") == pytest.approx(expected)
    assert "With 6 sites" in result.warnings[0]
    assert "3 sites are too few" in fit("sick ~ arm + (1 | site())", three_sites()).warnings[0]


def test_a_variance_at_zero_is_a_result():
    result = fit("noise ~ arm + (1 | id)", hospitals(), "gaussian")
    estimate, low, high = quantity(result, "standard deviation")
    assert (result.converged, estimate, low, result.variation_tests["p.value"]) == (True, 0, 0, [1])
    assert 0 < high < 0.2
    assert "estimated at zero" in result.warnings[0]


def test_terms_are_compared_by_maximum_likelihood():
    """As in R, a slope keeps its random part when its fixed one is dropped."""
    table = quietly(fedglm.drop1, SLOPES, hospitals(), "gaussian")
    assert table["statistic"][1:] == pytest.approx(IN_R["intervals"]["dropped"], abs=1e-5)
    nested = quietly(fedglm.anova, [SLOPES.replace("x + week", "x"), SLOPES], hospitals(), "gaussian")
    assert nested["statistic"][1] == pytest.approx(table["statistic"][2])
    assert nested["AIC"][1] == pytest.approx(fit(SLOPES, hospitals(), **LINEAR).aic)


@pytest.mark.long
def test_a_penalised_comparison_keeps_the_larger_models_penalty():
    rows = three_sites()[0]
    x = np.column_stack([np.ones(len(rows)), rows.x, rows.week])
    given = x, rows.sick.to_numpy(), rows.id.to_numpy(), "binomial", "logit", 0.5

    def highest(free):
        return -minimize(lambda each: -softly_penalised(*given, each @ np.eye(4)[free]), np.ones(len(free)) / 2).fun

    formulas = ["sick ~ x + (1 | id)", "sick ~ x + week + (1 | id)"]
    table = quietly(fedglm.anova, formulas, [rows], power=0.5, quadrature=25)
    assert table["statistic"][1] == pytest.approx(2 * (highest([0, 1, 2, 3]) - highest([0, 1, 3])), abs=1e-4)


def separated(seed):
    """A binary or a count response in small groups. Some coefficient's ML estimate is infinite."""
    random = np.random.default_rng(seed)
    count = random.integers(5, 16)
    groups = np.repeat(np.arange(count), random.integers(3, 9, count))
    x = random.normal(size=len(groups))
    # Every other problem has its rare exposure for whole groups.
    rare = (groups < 2 if seed % 2 else np.arange(len(groups)) % 5 == 0).astype(float)
    eta = 0.7 * x - 0.5 + random.choice([0, 1, 2]) * random.normal(size=count)[groups]
    family, link = [("binomial", "logit"), ("binomial", "probit"), ("binomial", "cloglog"), ("poisson", "log")][
        seed // 2 % 4
    ]
    if family == "poisson":
        y = random.poisson(np.exp(eta / 2)) * (1 - rare)
    else:
        y = x > 0 if seed % 5 == 0 else (random.random(len(x)) < special.expit(eta)) * (1 - rare)
    return pd.DataFrame({"y": y.astype(float), "x": x, "rare": rare, "id": groups}), family, link


@pytest.mark.long
def test_the_default_is_finite_under_separation_and_is_the_maximum_of_its_objective():
    for seed in range(200):
        rows, family, link = separated(seed)
        assert not fit("y ~ x + rare", [rows], family, link=link, method="ml").converged
        result = fit("y ~ x + rare + (1 | id)", [rows], family, link=link, quadrature=80)
        errors = column(result, "std_error")
        assert result.converged, seed
        assert np.isfinite([*column(result), *errors, *deviations(result)]).all(), seed
        assert result.power == pytest.approx(min(np.sqrt(3 / len(rows)), np.sqrt(rows.id.nunique()) / 12))
        x = np.column_stack([np.ones(len(rows)), rows.x, rows.rare])
        objective = partial(softly_penalised, x, rows.y.to_numpy(), rows.id.to_numpy(), family, link, result.power)
        slopes = gradient(objective, np.append(column(result), deviations(result)))
        assert np.abs(slopes * [*errors, 1]).max() < 1e-3, seed


@pytest.mark.long
def test_the_default_takes_more_points_where_few_are_too_coarse():
    """Pairs of binary rows with a large variance are the hardest to integrate."""
    random = np.random.default_rng(1)
    groups = np.repeat(np.arange(300), 2)
    x = random.normal(size=600)
    y = 1.0 * (random.random(600) < special.expit(x - 2 + 5 * random.normal(size=300)[groups]))
    rows = [{"y": y, "x": x, "id": groups}]
    result = fit("y ~ x + (1 | id)", rows, method="ml")
    exact = partial(softly_penalised, np.column_stack([np.ones(600), x]), y, groups, "binomial", "logit", 0)
    top = minimize(lambda each: -exact(each), [*column(result), *deviations(result)], method="Nelder-Mead", tol=1e-3)
    coarse = fit("y ~ x + (1 | id)", rows, method="ml", quadrature=11)
    assert abs(coarse.log_likelihood + top.fun) > 0.06 > abs(result.log_likelihood + top.fun)
    assert np.abs((column(result) - top.x[:2]) / column(result, "std_error")).max() < 0.06
    assert fit(BINARY, hospitals()).quadrature == 11


def test_the_default_names_what_only_its_penalty_keeps_finite():
    rows = VISITS.assign(rare=1 * (VISITS.age > 75), sick=VISITS.sick * (VISITS.age <= 75))
    assert "only the penalty keeps `rare` finite" in fit("sick ~ x + rare + (1 | id)", hospitals(rows)).warnings[0]
    rows.loc[rows.rare.idxmax(), "sick"] = 1
    assert not fit("sick ~ x + rare + (1 | id)", hospitals(rows)).warnings


@pytest.mark.parametrize("family", ["binomial", "gaussian"])
@pytest.mark.long
def test_a_response_that_is_constant_within_groups_has_no_estimate(family):
    result = fit("I(age > 60) ~ x + (1 | id)", hospitals()[:1], family, max_iterations=60)
    assert not result.converged
    assert "take one row a group" in result.warnings[0]


def test_maximum_likelihood_names_what_is_infinite_and_fits_the_rest():
    rows = VISITS.assign(rare=1 * (VISITS.age > 75), sick=VISITS.sick * (VISITS.age <= 75))
    result = fit("sick ~ x + rare + (1 | id)", hospitals(rows), method="ml")
    others = fit("sick ~ x + (1 | id)", hospitals(rows[rows.rare == 0]), method="ml")
    assert statuses(result) == {"Intercept": "finite", "x": "finite", "rare": "-inf"}
    np.testing.assert_allclose(column(result)[:2], column(others), rtol=1e-6)
    np.testing.assert_allclose(deviations(result), deviations(others), rtol=1e-6)
    assert "--method jeffreys" in result.warnings[0]


@pytest.mark.long
def test_a_saved_fit_predicts_for_a_typical_group_and_has_a_report(tmp_path):
    result = fit("sick ~ arm + x + (1 + arm | site())", hospitals(), by_site=True, report=tmp_path / "fit.html")
    result.save(tmp_path / "fit.json")
    loaded = fedglm.load(tmp_path / "fit.json")
    assert (loaded.to_dict(), loaded.summary()) == (result.to_dict(), result.summary())
    predicted = loaded.predict({"arm": ["placebo"], "x": [2.0]})
    assert predicted[".fitted"] == pytest.approx([special.expit(column(result) @ [1, 1, 2])])
    assert "typical group" in predicted.notes[1]
    own = [row["estimate"] for row in result.by_site.rows if row["site"] == "site2"]
    assert own == pytest.approx(column(fit("sick ~ arm + x", hospitals()[1:2])))
    crude = fit("sick ~ arm + (1 + arm | site())", hospitals(), power=result.power)
    assert result.crude["estimate"][0] == pytest.approx(column(crude)[1], rel=1e-6)
    page = (tmp_path / "fit.html").read_text()
    assert all(
        words in page for words in ("Random effects, over 6 sites", "Do the sites differ?", "I² = ", "Sterzinger")
    )


def test_groups_may_have_any_names_and_more_of_them_than_a_factor_has_levels():
    random = np.random.default_rng(0)
    names = np.repeat([f"Patient ü{k}" for k in range(6000)], 2)
    y = np.repeat(random.normal(size=6000), 2) + random.normal(size=12000)
    result = fit("y ~ 1 + (1 | factor(name))", [{"y": y, "name": names}], "gaussian")
    # In a balanced design REML is the analysis of variance.
    pairs = y.reshape(-1, 2)
    within = pairs.var(axis=1, ddof=1).mean()
    assert result.groups == 6000
    assert deviations(result)[0] ** 2 == pytest.approx(pairs.mean(axis=1).var(ddof=1) - within / 2, rel=1e-7)


@pytest.mark.parametrize(
    ("formula", "options", "kind", "words"),
    [
        ("sick ~ x + (1 | id) + (1 | site())", {}, FormulaError, "one grouping, and so no crossed"),
        ("sick ~ x + (1 | hospital/id)", {}, FormulaError, "one grouping, and so no crossed"),
        ("sick ~ x + (1 | id) + (0 + x | id)", {}, FormulaError, r"together, as in \(1 \+ x \| id\)"),
        ("sick ~ x + (x || id)", {}, FormulaError, "always correlated"),
        ("sick ~ x + 1 | id", {}, FormulaError, "in brackets"),
        ("sick ~ x * (1 | id)", {}, FormulaError, "in brackets"),
        ("sick ~ (x > 1 | week > 2)", {}, FormulaError, r"I\(a \| b\)"),
        ("sick ~ x + (0 | id)", {}, FormulaError, "Say what varies"),
        ("sick ~ x + (week | id)", {}, FormulaError, "Add `week` to the formula"),
        ("sick ~ arm + (0 + arm | id)", {}, FormulaError, r"Write `1 \+ arm`"),
        ("sick ~ C(week) + (C(week) | id)", {}, FormulaError, "at most 4 random effects"),
        ("sick ~ x + (1 | site)", {}, FormulaError, r"Is site\(\) meant"),
        ("sick ~ x", {"cluster": "site()"}, FormulaError, "--covariance cluster"),
        ("sick ~ x + (1 | nobody)", {}, FormulaError, "no column `nobody`"),
        ("Surv(days, sick) ~ x + (1 | id)", {"family": None}, OptionError, "not for cox"),
        ("grade ~ x + (1 | id)", {"family": "cumulative"}, OptionError, "use `--cluster`"),
        (BINARY, {"link": "log"}, OptionError, "takes the link logit, probit, cloglog"),
        (BINARY, {"method": "median"}, OptionError, "Use jeffreys, ml"),
        (BINARY, {"method": "reml"}, OptionError, "Use jeffreys, ml"),
        (BINARY, {"penalty": 0.1}, OptionError, "no `penalty`"),
        (BINARY, {"cluster": "id"}, OptionError, "no `cluster`"),
        (BINARY, {"dispersion": "pearson"}, OptionError, "no `dispersion`"),
        (BINARY, {"margins": True}, OptionError, "would ignore the random effects"),
        (BINARY, {"quadrature": 101}, OptionError, "at most 100 points"),
        ("sick ~ x + (x | id)", {"quadrature": 40}, OptionError, "limit of 1,000"),
        ("sick ~ x", {"quadrature": 3}, OptionError, "is for random effects"),
        ("pain ~ x", {"family": "gaussian", "method": "reml"}, OptionError, "is for random effects"),
        (SLOPES, {"family": "gaussian", "intervals": "profile"}, OptionError, "Use the method `ml`"),
        ("sick ~ x + (1 | row)", {}, DataError, "has one row"),
        ("sick ~ x + one + (one | id)", {}, DataError, "slope is constant"),
        ("sick ~ x + (1 | patient())", {}, DataError, "`patient` setting"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_way_through(formula, options, kind, words):
    with pytest.raises(kind, match=words):
        fit(formula, hospitals(VISITS.assign(row=range(len(VISITS)), one=1))[:2], **options)


def test_other_commands_say_what_they_cannot_do_with_random_effects():
    with pytest.raises(OptionError, match="`step` takes no random effects"):
        quietly(fedglm.step, BINARY, hospitals())
    with pytest.raises(FormulaError, match="test of each"):
        quietly(fedglm.anova, ["sick ~ arm + x", BINARY], hospitals())
    with pytest.raises(DataError, match="has one group"):
        fit("sick ~ x + (1 | site())", [VISITS])
