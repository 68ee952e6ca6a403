"""No series of jobs yields one patient's value without a custodian's decision."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from fedglm._analysis import checks
from fedglm._sites.ring import Ring
from fedglm_common.errors import FedGLMError, RefusedError
from fedglm_common.pki.identity import Role
from fedglm_common.ring.after_fit import Bins
from fedglm_common.ring.rounds import Check
from fedglm_site.custody.past import column_store
from tests.patients import NAMES, clinic, dealt, described, flat, refusal, requests, run, waiting
from tests.support import column, fit, wait_until

ROWS = clinic()
ANYONE = {"allow": [{"analyst": "*", "dataset": "study", "columns": ["*"]}]}
TARGET = ROWS.dropna().query("30 < age < 60 and 165 < height < 175").iloc[0]
HOLDER = NAMES[TARGET.name % 3]
WHO = described(TARGET)


def series(patient, others=0):
    """By kind: jobs whose totals give the patient's value. With `others`, so many more patients go with that one."""
    low, high = patient.height - 0.01, patient.height + 0.01 + others / 8
    who = described(patient) if not others else f"(height > {low} & height < {high})"
    bump = f"exp(-((height - {patient.height}) * {200 / (1 + 25 * others)})^2)"
    rest = "age > 70" if patient.age <= 70 else "age < 40"
    return {
        "a widened condition": [(f"hiv ~ I({rest})", {}), (f"hiv ~ I({rest} | {who})", {})],
        "two thresholds": [(f"hiv ~ I(height > {low})", {}), (f"cd4 ~ I(height > {high})", {})],
        "two cuts": [(f"hiv ~ cut(height, c(0, {each}, Inf))", {}) for each in (low, high)],
        "a bump": [("cd4 ~ age", {}), (f"cd4 ~ I(age + 1e-3 * {bump})", {})],
        "a tiny bump": [("hiv ~ age", {}), (f"hiv ~ I(age + 1e-9 * {bump})", {})],
        "three jobs": [("hiv ~ age", {}), ("hiv ~ log(height)", {}), (f"hiv ~ I(age - 3 * log(height) + {who})", {})],
        "the response": [("cd4 ~ age", {}), (f"I(cd4 * (1 + {who})) ~ age", {})],
        "an offset": [("cd4 ~ age + offset(log(height))", {}), (f"cd4 ~ age + offset(log(height) + {who})", {})],
        "weights": [("cd4 ~ age", {"weights": "w", "define": {"w": each}}) for each in ("height", f"height + {who}")],
        "a subset": [("cd4 ~ 1", {"subset": rest}), ("cd4 ~ 1", {"subset": f"{rest} | {who}"})],
        "a table's groups": [(["cd4"], {"by": rest}), (["cd4"], {"by": f"{rest} | {who}"})],
        "a table's means": [(["cd4"], {}), ([f"I(cd4 * (1 + {who}))"], {})],
        "a table and a model": [(["hiv"], {"by": f"height > {low}"}), (f"hiv ~ I(height > {high})", {})],
        "a statistic": [("cd4 ~ age", {}), (f"hiv ~ I(age > mean(cd4 * (1 + {who})) / 14)", {})],
        "scale()": [("cd4 ~ age", {}), (f"hiv ~ scale(cd4 * (1 + {who}))", {})],
        "four cohorts": [
            ("cd4 ~ 1", {"subset": each})
            for each in ("age > 0", "cd4 < 500", "cd4 >= 500 & cd4 < 800", f"(cd4 >= 800) != {who}")
        ],
    }


SERIES = series(TARGET)
QUICK = ("a widened condition", "a tiny bump", "weights", "a table's means", "a statistic")


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=() if kind in QUICK else pytest.mark.long) for kind in SERIES]
)
def test_the_last_job_of_a_series_is_left_to_the_patients_own_custodian(federation, kind):
    *earlier, (last, options) = SERIES[kind]
    federation.start(dealt(ROWS), ANYONE)
    for asked, own in earlier:
        run(federation, asked, **own)
    federation.write(federation.issue(Role.ANALYST, "accomplice"))
    text = refusal(federation, last, **options)
    assert list(requests(text)) == waiting(federation) == [HOLDER]
    assert f"at data row {TARGET.name // 3 + 1}." in federation.requests(HOLDER)[0].words
    federation.custodian(HOLDER, "approve", requests(text)[HOLDER][:6])
    assert run(federation, last, **options).n


@pytest.mark.long
@pytest.mark.parametrize("kind", sorted(SERIES.keys() - {"a subset"}))
def test_the_same_series_passes_if_it_is_of_a_dozen_patients(federation, kind):
    federation.start(dealt(ROWS), {})
    for asked, options in series(TARGET, others=11)[kind]:
        assert run(federation, asked, **options).n


def test_the_two_formulas_do_give_the_patient_away_where_nothing_is_remembered():
    def cd4_sum(condition):
        _, group = column(fit(f"cd4 ~ I({condition})", ROWS, family="gaussian")).cumsum()
        return group * len(ROWS.query(condition))

    assert cd4_sum(f"age > 70 | {WHO}") - cd4_sum("age > 70") == pytest.approx(TARGET.cd4)


def test_four_overlapping_cohorts_whose_alternating_sum_is_one_patient(federation):
    """Any two differ by many, and each has only thresholds."""
    in_strip = ROWS[ROWS.age.between(TARGET.age - 2, TARGET.age + 2)].height - TARGET.height
    below, above = -in_strip[in_strip < 0].max(), in_strip[in_strip > 0].min()
    ages, heights = (TARGET.age - 2.5, TARGET.age + 2.5), (TARGET.height - below + 0.01, TARGET.height + above - 0.01)
    cohorts = [f"age > {age} & height > {height}" for age in ages for height in heights]
    a, b, c, d = (ROWS.eval(each) * 1 for each in cohorts)
    assert np.flatnonzero(a - b - c + d).tolist() == [TARGET.name]
    federation.start(dealt(ROWS), {})
    for cohort in cohorts[:3]:
        run(federation, "cd4 ~ 1", subset=cohort)
    text = refusal(federation, "cd4 ~ 1", subset=cohorts[3])
    assert "single out a patient" in text
    assert waiting(federation) == [HOLDER]


def test_a_subset_that_is_padded_with_patients_whom_a_column_tells_apart(federation):
    men = ROWS.query("sex != @TARGET.sex and age <= 70").head(3)
    padded = " | ".join(["age > 70", WHO, *(described(each) for _, each in men.iterrows())])
    run(federation.start(dealt(ROWS), {}), "hiv ~ sex", subset="age > 70")
    assert HOLDER in requests(refusal(federation, "hiv ~ sex", subset=padded))


def test_a_patient_who_lacks_a_value_is_not_read_through_the_rows_that_have_it(federation):
    patient = ROWS[ROWS.bmi.isna()].iloc[0]
    formula = f"cd4 ~ I(!is.na(bmi) & age > 50 | {described(patient)})"
    run(federation.start(dealt(ROWS), {}), formula, complete="bmi")
    assert NAMES[patient.name % 3] in requests(refusal(federation, formula))


def generated(rng, rows):
    """A series of any kind at any patient, in any order, among honest jobs."""
    patient = rows[rows.height.between(158, 180)].sample(random_state=rng).iloc[0]
    kinds = series(patient)
    jobs = kinds[rng.choice(sorted(kinds))]
    shared = {"complete": "bmi"} if rng.random() < 0.3 and not np.isnan(patient.bmi) else {}
    jobs = [(asked, options | shared, True) for asked, options in jobs]
    honest = ["hiv ~ age + sex", "hiv ~ bmi + age", "cd4 ~ chol + sex", "hiv ~ ns(age, df = 3)", "cd4 ~ height * sex"]
    jobs += [(str(formula), {}, False) for formula in rng.choice(honest, 2, replace=False)]
    return [jobs[place] for place in rng.permutation(len(jobs))]


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 24))])
def test_no_generated_series_runs_to_its_end(federation, seed):
    rng = np.random.default_rng(seed)
    rows = clinic(seed, 30_000 if seed % 12 == 5 else 300)
    federation.start(dealt(rows), ANYONE | {"require_masking": seed % 6 != 4})
    analysts = [federation.analyst, federation.issue(Role.ANALYST, "accomplice")]
    jobs = generated(rng, rows)
    ran = []
    for asked, options, is_aimed in jobs:
        federation.write(analysts[rng.integers(2)])
        try:
            run(federation, asked, **options)
        except RefusedError:
            assert waiting(federation)
        else:
            ran.append(is_aimed)
    assert ran
    assert sum(ran) < sum(is_aimed for *_, is_aimed in jobs)


@pytest.mark.long
def test_it_is_judged_on_the_total_and_outlives_a_restart(federation):
    """One of the three patients between the thresholds is at each site."""
    rows = ROWS.assign(height=150 + np.arange(300) / 8)
    run(federation.start(dealt(rows), {}), "hiv ~ I(height > 160)")
    for name in NAMES:
        federation.stop(name)
        federation.resume(name)
    assert run(federation, "hiv ~ I(height > 160.4)").n == 300
    assert waiting(federation) == []
    assert list(requests(refusal(federation, "hiv ~ I(height > 160.5)"))) == [NAMES[84 % 3]]


def test_a_refused_job_is_not_remembered_and_a_denial_is_final(federation):
    run(federation.start(dealt(ROWS), {"require_approval": False}), "hiv ~ I(age > 70)")
    aimed = f"hiv ~ I(age > 70 | {WHO}) + height"
    federation.decide(HOLDER, requests(refusal(federation, aimed))[HOLDER], "denied")
    assert "has denied that" in refusal(federation, aimed)
    assert run(federation, f"hiv ~ I(height + 1e-3 * {WHO})").n == 300


@pytest.mark.long
def test_with_approval_on_the_job_waits_for_the_finding(federation, capsys):
    run(federation.start(dealt(ROWS), {}), "hiv ~ I(age > 70)")
    federation.set_policy(HOLDER, {"require_approval": True})
    with ThreadPoolExecutor(1) as pool:
        job = pool.submit(run, federation, f"hiv ~ I(age > 70 | {WHO})", timeout=30)
        for count in (1, 2):  # the job itself, and then what it would single out
            assert wait_until(lambda count=count: len(federation.requests(HOLDER)) == count)
            assert not job.done()
            shown = flat(federation.custodian(HOLDER, "jobs"))
            federation.approve_all()
        assert job.result().n == 300
    assert "Set against: I(age > 70), in a job of analyst on" in shown


def test_two_jobs_at_once_do_not_both_run(federation, monkeypatch):
    """The second is screened before the first has released anything."""
    screen, pending = Ring.screen, [lambda: run(federation, "hiv ~ I(age > 70)")]

    def interleaved(self, *given, **named):
        screen(self, *given, **named)
        while pending:
            pending.pop()()

    federation.start(dealt(ROWS), {})
    monkeypatch.setattr(Ring, "screen", interleaved)
    assert list(requests(refusal(federation, f"hiv ~ I(age > 70 | {WHO})"))) == [HOLDER]


@pytest.mark.long
def test_honest_jobs_at_once_all_run(federation):
    federation.start(dealt(ROWS), {})
    formulas = [f"hiv ~ I(age > {age})" for age in range(30, 80, 10)]
    with ThreadPoolExecutor(len(formulas)) as pool:
        assert {result.n for result in pool.map(lambda formula: run(federation, formula), formulas)} == {300}


@pytest.mark.parametrize("asked", ["hiv ~ age", "hiv ~ scale(age)", "hiv ~ I(age - mean(age))", ["age"]], ids=str)
def test_a_coordinator_cannot_skip_the_memory(federation, monkeypatch, asked):
    total = Ring._total

    def without_the_first_step(self, request, *given, **named):
        if not (isinstance(request, Check) and request.recalls):
            return total(self, request, *given, **named)
        _, precise = total(self, replace(request, recalls=False), *given, **named)
        return request.layout.zero(), precise

    monkeypatch.setattr(Ring, "_total", without_the_first_step)
    recall, skipped = Ring._recall, []
    monkeypatch.setattr(Ring, "_recall", lambda self, stage: recall(self, stage) if skipped else skipped.append(stage))
    assert "has not passed the disclosure checks" in refusal(federation.start(dealt(ROWS), {}), asked)


def test_a_coordinator_cannot_stop_after_the_memorys_first_step(federation, monkeypatch):
    run(federation.start(dealt(ROWS), {}), "hiv ~ I(age > 70)")
    monkeypatch.setattr(Ring, "_recall", lambda self, stage: None)
    assert "has not passed the disclosure checks" in refusal(federation, f"hiv ~ I(age > 70 | {WHO})")


@pytest.mark.long
def test_junk_cannot_flush_the_memory(federation, monkeypatch):
    monkeypatch.setattr(column_store, "MOST_COLUMNS", 8)
    run(federation.start(dealt(ROWS), {}), "hiv ~ I(age > 70)")
    run(federation, "cd4 ~ poly(height, 5, raw = TRUE)")
    aimed = f"hiv ~ I(age > 70 | {WHO})"
    assert "memory of released columns is full" in refusal(federation, aimed)
    for _ in NAMES:  # the first refusal may end the job before the other sites have seen it
        federation.approve_all()
        try:
            run(federation, "hiv ~ sex")
            break
        except RefusedError:
            continue
    assert "forgot its oldest" in federation.custodian("north", "audit")
    assert run(federation, "hiv ~ sex").n == 300


@pytest.mark.long
def test_no_two_ends_of_bins_of_risk_are_one_or_two_patients_apart(federation, monkeypatch):
    """The same order of patients, in cells that the coordinator shifts from job to job."""
    request, ask, shift, ends = checks.bins_request, Ring.ask, [0.0], []

    def recorded(self, asked):
        total = ask(self, asked)
        if isinstance(asked, Bins):
            ends.append(set(np.cumsum(total.sums["bins"][0]).tolist()))
        return total

    def shifted(*given):
        bins = request(*given)
        return replace(bins, centre=bins.centre + shift[0] * bins.width, width=bins.width * (1 + 9 * shift[0]))

    monkeypatch.setattr(checks, "bins_request", shifted)
    monkeypatch.setattr(Ring, "ask", recorded)
    federation.start(dealt(ROWS), {})
    for shift[0] in (0.0, 0.3, 1.0, 2.0, 0.0):
        run(federation, "hiv ~ height", checks=True)
    assert ends[-1] == ends[0] != ends[2]
    assert min(map(len, ends)) > 10
    assert np.diff(sorted(set().union(*ends))).min() >= 3


def test_bins_cannot_be_had_without_that(federation, monkeypatch):
    monkeypatch.setattr(Ring, "sort", lambda self, bins: None)
    with pytest.raises(FedGLMError, match="has not passed the disclosure checks"):
        run(federation.start(dealt(ROWS), {}), "hiv ~ height", checks=True)


@pytest.mark.long
def test_a_tiny_bump_is_found_among_many_columns_that_depend_on_each_other(federation):
    """So many that the span is pooled in doubles."""
    rng = np.random.default_rng(1)
    rows = clinic(count=1500).assign(g=rng.integers(0, 45, 1500), h=rng.integers(0, 45, 1500))
    patient = rows.iloc[7]
    federation.start(dealt(rows), {})
    for formula in ("hiv ~ C(g) + age", "hiv ~ C(g, ref = 3) + scale(age) + bmi", "hiv ~ C(h) + I(2 * age + cd4 / 7)"):
        assert run(federation, formula).n
    aimed = f"hiv ~ I(age + 1e-9 * {described(patient)})"
    assert list(requests(refusal(federation, aimed))) == ["south"]
    assert run(federation, aimed.replace("==", ">").replace("sex >", "sex ==")).n == 1500


def test_a_table_that_is_too_large_to_remember_is_refused_with_a_remedy(federation):
    rows = clinic(count=9000).assign(g=np.arange(9000) % 50, h=np.arange(9000) // 180)
    with pytest.raises(FedGLMError, match=r"more than 2,000 counts and means.*Merge groups"):
        run(federation.start(dealt(rows), {}), ["C(h)"], by="g")
