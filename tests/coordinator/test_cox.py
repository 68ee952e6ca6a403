"""Cox regression and matched sets, against R's survival package and against the likelihood's definition."""

import numpy as np
import pandas as pd
import pytest

import fedglm
from fedglm import FedGLMError
from tests.support import column, quietly, statuses, step
from tests.survival import IN_R, ROWS, TABLES, USUAL, cox, firth_converges, hospitals, penalised_step


def name_of(case):
    return "-".join([case["data"], *map(str, case["options"].values())])


def assert_as_in_r(result, expect):
    errors = np.array(expect["std_error"])
    assert result.converged
    np.testing.assert_allclose(column(result) / errors, expect["estimate"] / errors, rtol=0, atol=1e-6)
    np.testing.assert_allclose(column(result, "std_error"), errors, rtol=1e-6)
    assert result.log_likelihood == pytest.approx(expect["log_likelihood"], rel=1e-8)
    assert (result.n, result.events) == (expect["n"], expect["events"])


@pytest.mark.parametrize("case", IN_R["fits"], ids=name_of)
def test_a_fit_is_rs_on_the_pooled_rows(case):
    assert_as_in_r(cox(case["formula"], hospitals(case["data"]), **case["options"]), case["expect"])


@pytest.mark.long
@pytest.mark.parametrize("case", IN_R["fits"], ids=name_of)
def test_small_blocks_two_passes_and_masks_change_nothing(case):
    options = {"chunk_rows": 9, "ring": "masked", "passes": "two", **case["options"]}
    assert_as_in_r(cox(case["formula"], hospitals(case["data"]), **options), case["expect"])


@pytest.mark.parametrize("case", [IN_R["fits"][k] for k in (1, 7, 27, 29)], ids=name_of)
def test_rows_that_span_many_blocks(case):
    result = cox(case["formula"], hospitals(case["data"]), chunk_rows=16, **case["options"])
    assert_as_in_r(result, case["expect"])


def test_firth_is_the_default_and_mean_and_jeffreys_select_it():
    results = [cox(USUAL, hospitals(), method=method) for method in (None, "firth", "mean", "jeffreys")]
    assert {(each.family, each.method, each.power, each.coefficients) for each in results} == {
        ("cox", "jeffreys", 0.5, results[0].coefficients)
    }
    summary = " ".join(results[0].summary().split())
    assert "Firth's penalised likelihood, which `mean` and `jeffreys` also select" in summary
    assert "each site has its own baseline hazard" in summary
    assert results[0].table(ratios=True).title == "Hazard ratios"


def test_another_power_of_the_penalty():
    x = ROWS[["age", "sex"]].to_numpy(float)
    for result in fedglm.path("Surv(time, died) ~ age + sex", hospitals(), powers=[0.2, 3]).fits:
        assert penalised_step(ROWS, x, column(result), power=result.power) < 1e-7


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("Surv(time, died & arm != 'low') ~ age + arm", {}, ["finite", "-inf", "finite"]),
        ("Surv(time, died & arm != 'high') ~ age + arm", {}, ["finite", "+inf", "+inf"]),
        ("Surv(time, died & sex == 1) ~ age + sex", {}, ["finite", "+inf"]),
        ("Surv(entry, time, died & sex == 1) ~ age + sex", {"chunk_rows": 40}, ["finite", "+inf"]),
        ("Surv(time, died & sex == 1) ~ age + sex", {"baseline": "common", "time_grid": 50}, ["finite", "+inf"]),
        ("Surv(time, died & age + 10 * sex > 70) ~ pmin(age + 10 * sex, 71) + dose", {}, ["+inf", "finite"]),
    ],
)
def test_a_monotone_likelihood_is_flagged_and_firth_is_finite(formula, options, expected):
    plain = cox(formula, hospitals(), method="ml", **options)
    assert (list(statuses(plain).values()), plain.converged) == (expected, False)
    assert any("monotone" in text and "--method firth" in text for text in plain.warnings)
    assert cox(formula, hospitals(), **options).converged


def test_beside_an_infinite_estimate_the_others_are_those_of_the_rows_that_still_count():
    whole = cox("Surv(time, died & sex == 1) ~ age + sex", hospitals(), method="ml")
    part = cox("Surv(time, died) ~ age", hospitals(), method="ml", subset="sex == 1")
    assert whole.coefficients[0].estimate == pytest.approx(part.coefficients[0].estimate, rel=1e-7)
    assert whole.coefficients[0].std_error == pytest.approx(part.coefficients[0].std_error, rel=1e-7)


def test_a_column_that_orders_every_event_is_infinite_however_close_the_rows():
    rows = pd.DataFrame({"time": np.arange(1, 201), "died": 1, "x": -np.sqrt(np.arange(200))})
    assert statuses(cox("Surv(time, died) ~ x", [rows], method="ml")) == {"x": "+inf"}


def test_risks_that_leave_a_risk_set_do_not_take_the_others_digits():
    """Within any risk set the trend is nearly constant, but between them exp(η) spans a factor of e^200."""
    rng = np.random.default_rng(1)
    start = np.repeat(np.arange(200), 4) * 1.0
    rows = pd.DataFrame({"start": start, "time": start + rng.integers(1, 3, 800), "hospital": 1})
    rows = rows.assign(x=start + rng.normal(size=800))
    rows["died"] = 1 * (rng.random(800) < 1 / (1 + np.exp(start - rows.x)))
    result = cox("Surv(start, time, died) ~ x", [rows], chunk_rows=100)
    assert penalised_step(rows, rows[["x"]].to_numpy(), column(result)) < 1e-7


@pytest.mark.parametrize("seed", range(12))
def test_a_small_problem_solves_the_penalised_score(seed):
    outcome = firth_converges(seed)
    assert outcome is None or (outcome[0] and outcome[2])


def test_what_is_constant_within_strata_is_aliased():
    matched = cox("case ~ born + x + I(x + born) + strata(set)", hospitals("matched"), method="ml")
    assert list(statuses(matched).values()) == ["aliased", "finite", "aliased"]
    assert "constant within each site and stratum" in matched.warnings[0]
    by_site = cox("Surv(time, died) ~ hospital + sex * age + strata(sex)", hospitals())
    assert [name for name, status in statuses(by_site).items() if status == "finite"] == ["age", "sex:age"]
    assert None not in by_site.subgroups["estimate"]


def test_columns_that_nearly_overlap_keep_their_digits():
    plain = cox("Surv(time, died) ~ age + I(age^2)", hospitals(), method="ml")
    shifted = cox("Surv(time, died) ~ I(age + 1e5) + I((age + 1e5)^2)", hospitals(), method="ml")
    assert shifted.coefficients[1].estimate == pytest.approx(plain.coefficients[1].estimate, rel=1e-7)
    assert shifted.coefficients[1].std_error == pytest.approx(plain.coefficients[1].std_error, rel=1e-7)


def test_times_that_differ_only_by_rounding_are_tied():
    rows = ROWS.assign(first=np.arange(300) / 10, last=np.arange(300) / 10 + ROWS.time / 10)
    assert len(set(rows["last"] - rows["first"])) > len(set(rows.time)) + 50
    by_difference = cox("Surv(last - first, died) ~ age + arm + sex", hospitals(rows))
    np.testing.assert_allclose(column(by_difference), column(cox(USUAL, hospitals())), rtol=1e-9)


@pytest.mark.parametrize(
    "formula",
    [
        "Surv(time, status) ~ age + arm + sex",
        "survival::Surv(event = status == 2, time = time, type = 'right') ~ age + arm + sex - 1",
        "Surv(time, word) ~ age + arm + sex + strata(site())",
        "Surv(as.Date(left) - as.Date(came), is_dead) ~ age + arm + sex + strata(hospital)",
        "outcome ~ age + arm + sex",
    ],
)
def test_ways_to_write_the_same_model(formula):
    came = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(300), unit="D")
    rows = ROWS.assign(status=ROWS.died + 1, is_dead=ROWS.died == 1, word=np.where(ROWS.died, "yes", "no"))
    rows = rows.assign(came=came, left=came + pd.to_timedelta(ROWS.time, unit="D"))
    result = cox(formula, hospitals(rows), define={"outcome": "Surv(time, died)"})
    np.testing.assert_allclose(column(result), column(cox(USUAL, hospitals())), rtol=1e-9)
    assert any("2 is taken as the event" in text for text in result.warnings) == ("time, status)" in formula)


def test_a_site_with_only_ones_follows_the_others_coding():
    rows = ROWS.assign(died=ROWS.died * (ROWS.hospital != "a"))
    coded = cox(USUAL, hospitals(rows.assign(died=rows.died + 1)))
    assert coded.coefficients == cox(USUAL, hospitals(rows)).coefficients


def test_a_dot_leaves_out_the_times_the_strata_and_the_clusters():
    rows = [each[["time", "died", "age", "sex", "id"]] for each in hospitals()]
    result = cox("Surv(time, died) ~ . + strata(sex) + cluster(id)", rows)
    assert (list(statuses(result)), result.cluster, result.clusters) == (["age"], "id", 300)


def test_a_site_with_no_usable_row_or_no_event_adds_nothing():
    first, *others = hospitals()
    expected = column(cox(USUAL, others))
    for idle in (first.assign(died=0), first.assign(age=np.nan)):
        np.testing.assert_allclose(column(cox(USUAL, [idle, *others], checks=True)), expected, rtol=1e-9)


@pytest.mark.parametrize("family", [None, "binomial", "cox", "clogit"])
def test_strata_without_times_are_matched_sets(family):
    result = cox("case ~ x + strata(set)", hospitals("matched"), family=family)
    assert (result.family, result.ties, result.table(ratios=True).title) == (
        "conditional_logistic",
        "exact",
        "Odds ratios",
    )


@pytest.mark.parametrize("prefix", ["", "set "])
def test_more_sets_than_a_factor_may_have_levels(prefix, tmp_path):
    """For pairs, the odds ratio is that of the two kinds of discordant pair. Firth's penalty adds ½ to each."""
    rng = np.random.default_rng(2)
    exposed = rng.random((12_000, 2)) < [0.4, 0.3]
    names = [f"{prefix}{number}" for number in np.repeat(np.arange(12_000), 2)]
    rows = pd.DataFrame({"set": names, "case": [1, 0] * 12_000, "x": exposed.ravel() * 1}).sample(
        frac=1, random_state=0
    )
    rows.to_csv(tmp_path / "pairs.csv", index=False)
    cases, controls = ((exposed[:, k] & ~exposed[:, 1 - k]).sum() for k in (0, 1))
    result = cox("case ~ x + strata(set)", [tmp_path / "pairs.csv"])
    assert result.coefficients[0].estimate == pytest.approx(np.log((cases + 0.5) / (controls + 0.5)), rel=1e-9)


def test_the_same_name_at_two_sites_is_two_sets():
    renumbered = [each.assign(set=each.groupby("set").ngroup()) for each in hospitals("matched")]
    expected = column(cox("case ~ x + strata(set)", hospitals("matched")))
    np.testing.assert_allclose(column(cox("case ~ x + strata(set)", renumbered)), expected, rtol=1e-9)


def test_profile_intervals_and_tests_are_those_of_the_penalised_likelihood():
    expect = IN_R["profile"]
    result = cox(expect["formula"], hospitals(), intervals="profile")
    np.testing.assert_allclose(column(result, "ci_low"), expect["low"], rtol=1e-5)
    np.testing.assert_allclose(column(result, "ci_high"), expect["high"], rtol=1e-5)
    np.testing.assert_allclose(column(result, "statistic") ** 2, expect["statistic"], rtol=1e-5)


def test_comparisons_and_selection_are_rs():
    expect = IN_R["comparisons"]
    formula = f"{USUAL} + marker"
    options = {"data": hospitals(), "method": "ml", "family": None}
    assert quietly(fedglm.anova, formula, **options)["statistic"][1:] == pytest.approx(expect["anova"], rel=1e-7)
    assert quietly(fedglm.drop1, formula, **options)["statistic"][1:] == pytest.approx(expect["drop1"], rel=1e-7)
    nested = quietly(fedglm.anova, ["Surv(time, died) ~ age", "Surv(time, died) ~ ns(age, 3)"], **options)
    assert nested["statistic"][1] == pytest.approx(expect["nested"], rel=1e-7)
    whole = cox(formula, **options)
    assert (whole.aic, whole.bic) == pytest.approx((expect["aic"], expect["bic"]), rel=1e-9)
    for direction in ("both", "forward"):
        np.testing.assert_allclose(column(step(formula, direction=direction, **options)), expect["step"], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"baseline": "common", "time_grid": 40}])
def test_a_search_keeps_the_strata_and_may_keep_no_term(options, tmp_path):
    rows = ROWS.assign(status=ROWS.died + 1)
    result = step("Surv(time, status) ~ w + strata(sex)", hospitals(rows), family=None, criterion="bic", **options)
    assert (result.formula, result.coefficients) == ("Surv(time, status) ~ strata(sex)", ())
    assert "The model has no coefficient." in result.summary()
    result.report(tmp_path / "report.html")
    result.save(tmp_path / "fit.json")
    assert fedglm.load(tmp_path / "fit.json").to_dict() == result.to_dict()


@pytest.mark.parametrize("expect", IN_R["penalties"], ids=lambda each: each["l1_ratio"])
def test_penalties_are_glmnets(expect):
    options = {"penalty": 0.04, "l1_ratio": expect["l1_ratio"], "ties": "breslow", "baseline": "common"}
    result = cox(f"{USUAL} + marker + dose", hospitals(), time_grid=3, **options)  # which rounds no time
    np.testing.assert_allclose(column(result), expect["estimate"], rtol=0, atol=1e-6)


def test_ridge_within_sites_is_coxphs():
    result = cox("Surv(time, died) ~ age + sex + dose", hospitals(), penalty=0.1, l1_ratio=0)
    np.testing.assert_allclose(column(result), IN_R["ridged"], rtol=1e-7)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("Surv(entry, time, died) ~ age + dose + hospital", "survival", {}),
        ("Surv(time, died) ~ age + dose", "survival", {"baseline": "common", "time_grid": 100}),
        ("case ~ x + smokes + strata(set)", "matched", {}),
    ],
)
def test_cross_validation_holds_out_each_folds_share_of_the_deviance(formula, data, options):
    """With no coefficient left, a risk set of n loses about log n + 1 for each event that is held out with its fold."""
    result = cox(formula, hospitals(data), penalty="cv", penalties=[10, 0.01], folds=3, **options)
    none, light = result.penalty_path.rows
    whole = none["deviance"] / result.n
    assert light["cv.deviance"] < none["cv.deviance"]
    if data == "matched":  # whose sets are held out whole
        assert none["cv.deviance"] == pytest.approx(whole, rel=1e-9)
    else:
        assert none["cv.deviance"] - whole == pytest.approx(2 * 2 * np.log(1.5) * result.events / result.n, rel=0.1)


@pytest.mark.parametrize("chunk_rows", [None, 10])
@pytest.mark.parametrize("case", IN_R["checks"], ids=name_of)
def test_concordance_and_the_test_of_proportional_hazards_are_rs(case, chunk_rows):
    result = cox(case["formula"], hospitals(case["data"]), checks=True, chunk_rows=chunk_rows, **case["options"])
    assert list(dict.fromkeys(result.periods["end"])) == case["ends"]
    assert result.proportional_hazards["statistic"] == pytest.approx(case["statistic"], rel=1e-6)
    assert result.proportional_hazards["df"] == case["df"]
    if case["concordance"]:
        (row,) = result.concordance.rows
        assert [row["estimate"], row["std.error"]] == pytest.approx(case["concordance"], rel=1e-9)


def test_the_effect_in_a_period_is_near_that_periods_own_fit():
    result = cox("Surv(time, died) ~ sex", hospitals(), method="ml", checks=True)
    row = result.periods.rows[2]
    formula = f"Surv(pmin(time, {row['end']}), died & time <= {row['end']}) ~ sex"
    own = cox(formula, hospitals(), method="ml", subset=f"time > {row['start']}")
    assert own.events == row["events"]
    assert row["estimate"] == pytest.approx(own.coefficients[0].estimate, abs=0.05 * row["std.error"])
    assert row["std.error"] == pytest.approx(own.coefficients[0].std_error, rel=0.05)


def test_too_few_events_for_two_periods_is_a_warning():
    result = cox("Surv(time, died & time < 7) ~ age", hospitals(), checks=True)
    assert (result.proportional_hazards, bool(result.concordance)) == (None, True)
    assert "needs two periods" in result.warnings[0]


def test_predictions_are_rs_and_survive_saving(tmp_path):
    expect = IN_R["predictions"]
    formula = "Surv(time, died) ~ age + arm + strata(sex)"
    cox(formula, hospitals(), method="ml", baseline="common", time_grid=30, json=tmp_path / "fit.json")
    result = fedglm.load(tmp_path / "fit.json")
    new = ROWS[["age", "arm", "sex"]][:6]
    link = result.predict(new.drop(columns="sex"), scale="link")
    assert link[".fitted"] == pytest.approx(expect["link"], rel=1e-7)
    assert link[".se.fit"] == pytest.approx(expect["std_error"], rel=1e-7)
    assert result.predict(new)[".fitted"] == pytest.approx(np.exp(expect["link"]), rel=1e-7)
    survival = result.predict(new, times=[90, 200])
    assert survival[".fitted"] == pytest.approx(expect["survival"], rel=1e-7)
    assert "it takes `200 as 180`" in survival.notes[1]
    with pytest.raises(FedGLMError, match="The baseline ends at 390"):
        result.predict(new, times=400)
    with pytest.raises(FedGLMError, match="only a Cox model with `--baseline common`"):
        cox(formula, hospitals()).predict(new, times=90)


def test_each_sites_own_fit_and_the_crude_estimates():
    result = cox(USUAL, hospitals(), by_site=True, crude=True, table_one=True)
    alone = cox(USUAL, hospitals()[:1])
    assert [row["estimate"] for row in result.by_site.rows if row["site"] == "site1"] == pytest.approx(column(alone))
    crude = cox("Surv(time, died) ~ age", hospitals())
    assert result.crude.rows[0]["estimate"] == pytest.approx(crude.coefficients[0].estimate, rel=1e-6)
    assert result.table_one.rows[0]["mean.event"] == pytest.approx(ROWS.age[ROWS.died == 1].mean())


def test_whether_an_effect_differs_between_sites():
    result = cox("Surv(time, died) ~ sex * site()", hospitals(), method="ml")
    apart = sum(cox("Surv(time, died) ~ sex", [each], method="ml").deviance for each in hospitals())
    (row,) = result.heterogeneity.rows
    together = cox("Surv(time, died) ~ sex", hospitals(), method="ml").deviance
    assert (row["df"], row["statistic"]) == (2, pytest.approx(together - apart, rel=1e-5))


def with_cell(name, value):
    return hospitals(ROWS.assign(**{name: ROWS[name].where(ROWS.index != 4, value)}))


@pytest.mark.parametrize(
    ("formula", "data", "options", "words"),
    [
        (USUAL, with_cell("time", -3), {}, r"`time` is negative in some rows.*\"time >= 0\".*row"),
        ("Surv(entry, time, died) ~ age", with_cell("entry", 999), {}, "stop `time` is not after the start `entry`"),
        ("Surv(entry, time, died) ~ age", with_cell("entry", ROWS.time[4]), {}, '"time > entry"'),
        ("Surv(time, cause) ~ age", None, {}, "unclear which values of `cause` are events.*cause == 2"),
        (USUAL, with_cell("died", 0.5), {}, "unclear which values of `died` are events"),
        (USUAL, [ROWS, ROWS.assign(died=ROWS.died + 1)], {}, "site1: It is unclear which values"),
        ("Surv(time, arm) ~ age", None, {}, "The event `arm` holds text. Say which level"),
        ("Surv(time, C(cause)) ~ age", None, {}, "hazard of one cause"),
        ("Surv(time, died & time < 0) ~ age", None, {}, "No usable row at any site has an event"),
        ("Surv(time, died) ~ age + strata(id)", None, {}, "No column of the model differs"),
        ("Surv(time, died) ~ 1", None, {}, "use `fedglm survival`"),
        ("Surv(time) ~ age", None, {}, "takes a time and an event"),
        ("Surv(1, died) ~ age", None, {}, "For matched sets"),
        ("Surv(entry, time, type = 'interval2') ~ age", None, {}, "only right-censored"),
        ("Surv(time, died) ~ age + died", None, {}, "also on the right"),
        ("Surv(time, died) ~ age + site()", None, {}, r"site\(\) has no effect"),
        ("Surv(time, died) ~ age * strata(sex)", None, {}, r"write arm:C\(sex\)"),
        ("died ~ age", None, {"family": "cox"}, "needs a time and an event"),
        ("died ~ age", None, {}, "The family is missing"),
        ("died ~ age + strata(sex)", None, {"family": "poisson"}, "Cox model or to matched sets"),
        ("died ~ age", None, {"family": "binomial", "ties": "efron"}, "`ties` is for a Surv"),
        ("died ~ age", None, {"family": "kaplan_meier"}, "no choice of family"),
        ("died ~ age + strata(sex)", None, {"weights": "w"}, "Use `--ties efron`"),
        ("died ~ age + strata(hospital)", [pd.concat([ROWS] * 4)], {}, "too large for the exact likelihood"),
        (USUAL, None, {"family": "poisson"}, "is for the cox family"),
        (USUAL, None, {"method": "median"}, "no method `median`"),
        (USUAL, None, {"ties": "exact"}, "no ties `exact`"),
        (USUAL, None, {"baseline": "common"}, "needs `time_grid`"),
        (USUAL, None, {"time_grid": 30}, "is for `--baseline common`"),
        (USUAL, None, {"baseline": "common", "time_grid": 1e-3}, "longer than 4,095 steps"),
        (USUAL, None, {"covariance": "hc3"}, "Use `hc0`"),
        (USUAL, None, {"cluster": "patient()"}, "needs the site's `patient` setting"),
        (USUAL, None, {"subsample": True}, "Leave out `subsample`"),
        (USUAL, None, {"margins": True}, "no `margins`"),
        (USUAL, [ROWS.assign(id=10**17 + ROWS.index)], {"cluster": "id"}, "more than 15 digits"),
    ],
)
def test_a_fault_is_named_with_its_remedy(formula, data, options, words):
    with pytest.raises(FedGLMError, match=words):
        cox(formula, data or hospitals(), **options)


def test_weights_that_are_no_frequencies_ask_for_robust_errors():
    assert "--covariance hc0" in cox(USUAL, hospitals(), weights="w").warnings[0]
    assert cox(USUAL, hospitals(), weights="w", covariance="hc0").warnings == ()
    assert "from 3 clusters" in cox("Surv(start, stop, flare) ~ level", [TABLES["episodes"]], cluster="arm").warnings[0]


def test_strata_that_differ_only_in_spelling_are_not_kept_apart_in_silence():
    formula = "Surv(time, died) ~ age + strata(arm)"
    assert not cox(formula, hospitals()).warnings
    rows = ROWS.assign(arm=ROWS.arm.mask((ROWS.arm == "low") & (ROWS.sex == 1), "Low"))
    assert "values of `arm` differ only in case or spacing" in cox(formula, hospitals(rows)).warnings[0]
