"""Survival curves, cumulative incidence and the log-rank test, against R's survival package on the same grid."""

import json

import numpy as np
import pytest

import fedglm
from fedglm import FedGLMError
from tests.support import FIXTURES, command, data_flags, write_sites
from tests.survival import IN_R, ROWS, cox, curves, hospitals


def numbers(values):
    return np.array(values, dtype=float)


def with_an_exit(result):
    """R lists only those cells."""
    return [row for row in result.rows if row["n.event"] + row["n.censor"]]


@pytest.mark.parametrize("expect", IN_R["curves"], ids=lambda each: each["formula"])
def test_kaplan_meier_curves_medians_and_restricted_means_are_rs(expect):
    result = curves(expect["formula"], hospitals(), time_grid=expect["time_grid"], horizon=expect["horizon"])
    for name in ("time", "n.risk", "estimate", "std.error", "conf.low", "conf.high"):
        np.testing.assert_allclose(
            numbers([row[name] for row in with_an_exit(result)]), numbers(expect[name]), rtol=1e-9
        )
    columns = ("median", "conf.low", "conf.high", "rmean", "rmean.std.error")
    np.testing.assert_allclose(
        numbers([result.medians[name] for name in columns]).T, numbers(expect["medians"]), rtol=1e-9
    )


@pytest.mark.parametrize("chunk_rows", [None, 7])
def test_the_log_rank_test_is_stratified_by_site_on_the_exact_times(chunk_rows, monkeypatch):
    if chunk_rows:
        monkeypatch.setattr("fedglm_site.compute.risk_sets.staged._MOST_ROWS", chunk_rows)
    (row,) = curves("Surv(time, died) ~ arm", hospitals(), time_grid=100).log_rank.rows
    assert (row["statistic"], row["df"]) == (pytest.approx(IN_R["log_rank"], rel=1e-10), 2)


def test_cumulative_incidence_is_rs():
    expect = IN_R["incidence"]
    result = curves("Surv(time, C(cause)) ~ sex", hospitals(), time_grid=20, horizon=300)
    left = {(row["group"], row["time"]) for row in with_an_exit(result)}
    rows = [row for row in result.rows if (row["group"], row["time"]) in left]
    for name in ("estimate", "std.error", "conf.low", "conf.high"):
        np.testing.assert_allclose(numbers([row[name] for row in rows]), numbers(expect[name]), rtol=1e-9)
    assert result.medians["time.lost"] == pytest.approx(expect["time.lost"], rel=1e-10)
    assert result.log_rank["statistic"] == pytest.approx(expect["log_rank"], rel=1e-10)


def test_with_one_cause_the_time_lost_has_the_restricted_means_error():
    survival, incidence = (curves(f"Surv(time, {event}) ~ 1", hospitals()).medians for event in ("died", "C(died)"))
    assert incidence["time.lost.std.error"] == pytest.approx(survival["rmean.std.error"])


def test_the_censored_level_is_never_guessed_in_silence():
    rows = ROWS.assign(end=np.array(["well", "dead", "relapse"])[ROWS.cause])
    assert "`dead`, is taken as censored" in curves("Surv(time, C(end)) ~ 1", hospitals(rows)).warnings[0]
    chosen = curves("Surv(time, C(end, ref = 'well')) ~ 1", hospitals(rows))
    assert (chosen.medians["events"], chosen.warnings) == (np.bincount(ROWS.cause)[1:].tolist(), ())


def test_a_curve_that_rests_at_one_half_has_the_middle_as_its_median():
    rows = ROWS[:4].assign(time=[0, 2, 7, 9], died=1)
    result = curves("Surv(time, died) ~ 1", [rows], time_grid=1)
    assert (result["estimate"], result.medians["median"]) == ([0.75, 0.5, 0.25, 0], [4.5])


def test_the_sites_choose_a_round_step_in_any_unit():
    steps = [curves(f"Surv(time * {unit}, died) ~ 1", hospitals()).time_grid for unit in (1, 1 / 365.25, 86400)]
    assert 200 < ROWS.time.quantile(0.9) < 231.4  # where 86,400 times it is 2e7
    assert steps == [500 / 50, 1 / 50, 2e7 / 50]


def test_several_variables_make_groups_and_sites_alone_have_no_test():
    crossed = curves("Surv(time, died) ~ sex + strata(age > 60)", hospitals())
    assert crossed.medians["group"][1] == "sex=0, age > 60=1"
    assert crossed.medians["n"] == ROWS.groupby(["sex", ROWS.age > 60]).size().tolist()
    by_site = curves("Surv(time, died) ~ site()", hospitals())
    assert (by_site.log_rank, by_site.medians["n"]) == (None, list(map(len, hospitals())))
    assert "no log-rank test" in by_site.warnings[0]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("died ~ arm", {}, "Curves need a time and an event"),
        ("Surv(time, died) ~ marker", {}, "at most 50 groups"),
        ("Surv(time, died) ~ offset(dose)", {}, "no offset"),
        ("Surv(time, arm) ~ 1", {}, r"which means censored, as in C\(arm"),
        ("Surv(time - 50, died) ~ 1", {}, "is negative"),
        ("Surv(time, died & time < 0) ~ 1", {}, "No usable row at any site has an event"),
        ("Surv(time, died) ~ 1", {"time_grid": 0}, "above zero"),
        ("Surv(time, died) ~ 1", {"time_grid": 1e-300}, "Widen it"),
    ],
)
def test_a_fault_is_named(formula, options, words):
    with pytest.raises(FedGLMError, match=words):
        curves(formula, hospitals(), **options)


def test_curves_and_checks_are_saved_and_reported_with_text_as_text(tmp_path):
    rows = hospitals(ROWS.assign(arm=ROWS.arm.replace("low", "<b>low")))
    results = curves("Surv(time, died) ~ arm", rows), cox("Surv(time, died) ~ arm", rows, checks=True)
    for result, words in zip(results, ("At risk after", "in each period"), strict=True):
        fedglm._api.results.Targets(tmp_path / "result.json", tmp_path / "report.html").write(result)
        assert fedglm.load(tmp_path / "result.json").to_dict() == result.to_dict()
        page = (tmp_path / "report.html").read_text()
        assert (words in page, "&lt;b&gt;low" in page, "<b>low" in page) == (True, True, False)


def test_the_commands(tmp_path):
    data = data_flags(write_sites(tmp_path, hospitals()))
    saved = tmp_path / "curves.json"
    done = command("fedglm", "survival", "Surv(time, died) ~ arm", *data, "--time-grid", "30", "--json", saved)
    assert "Kaplan-Meier survival: 300 rows, by arm" in done.stdout
    assert command("fedglm", "table", saved, "--part", "log-rank").stdout.strip() in done.stdout


def test_stored_curves_and_a_stored_cox_model_open_whole():
    for name in ("curves", "cox"):
        path = FIXTURES / f"ledger-5/{name}.json"
        assert json.loads(path.read_text()).items() <= fedglm.load(path).to_dict().items()
    predicted = fedglm.load(path).predict(ROWS[:6], times=[90, 200])
    assert predicted[".fitted"] == pytest.approx(IN_R["predictions"]["survival"], rel=1e-6)


def test_a_grid_in_the_wrong_unit_and_late_entries_are_warned_of():
    assert "in one step of 365" in curves("Surv(time / 365, died) ~ 1", hospitals(), time_grid=365).warnings[0]
    assert "starts within a step" in curves("Surv(entry, time, died) ~ 1", hospitals()).warnings[0]
