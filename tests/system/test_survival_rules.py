"""Cox models and curves through real agents, under the default policy: the answers, the refusals and the wire."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import tomli_w

import fedglm
from fedglm._sites.ring import Ring
from fedglm_common.errors import DataError, RefusedError
from fedglm_common.ring.rounds import Scoring, Task
from fedglm_common.ring.survival import Baseline, Concordance, PoolRiskSets
from fedglm_site.data.spool import Staging
from tests.support import column, study
from tests.survival import ROWS, TABLES, USUAL, cox, curves, hospitals
from tests.system.test_faults import at_round, restart

pytestmark = pytest.mark.long

COMMON = {"baseline": "common", "time_grid": 60}
EPISODES = "Surv(start, stop, flare) ~ level + arm"
PLACE = np.arange(len(ROWS))


def assert_same_fit(result, pooled):
    for field in ("estimate", "std_error", "ci_low"):
        np.testing.assert_allclose(column(result, field), column(pooled, field), rtol=1e-6)


@pytest.mark.parametrize("policy", [{}, {"require_masking": False}], ids=["masked", "qr"])
def test_a_cox_model_and_its_checks_give_the_pooled_answer(federation, policy):
    options = {"checks": True, "covariance": "hc0", "weights": "w", "tolerance": 1e-7}
    result = cox(USUAL, federation=federation.start(hospitals(), policy).file, **options)
    pooled = cox(USUAL, hospitals(), **options)
    assert_same_fit(result, pooled)
    assert federation.open_jobs() == 0
    if policy:
        assert "fit checks need `--ring masked`" in result.warnings[0]
        return
    assert result.concordance["estimate"] == pytest.approx(pooled.concordance["estimate"])
    assert result.proportional_hazards["statistic"] == pytest.approx(pooled.proportional_hazards["statistic"], rel=1e-5)


def test_the_patient_that_a_site_names_can_be_the_cluster(federation):
    federation.prepare(hospitals("episodes"), {})
    for name in federation.addresses:
        federation.configure(name, datasets={"study": {"path": f"{name}.csv", "patient": "id"}})
        federation.resume(name)
    result = cox(EPISODES, federation=federation.file, cluster="patient()", method="ml")
    assert_same_fit(result, cox(EPISODES, hospitals("episodes"), cluster="id", method="ml"))
    assert result.clusters == TABLES["episodes"].id.nunique()


def test_no_time_and_no_name_of_a_set_is_sent(federation, wire):
    rows = ROWS.assign(
        time=ROWS.time + np.random.default_rng(0).random(len(ROWS)), pair=[f"set{k // 4}" for k in PLACE]
    )
    given = {"federation": federation.start(hospitals(rows), {}).file, "tolerance": 1e-3}
    cox(USUAL, checks=True, **given)
    cox(USUAL, **COMMON, **given)
    cox("died ~ age + strata(pair)", family="clogit", **given)
    table = curves("Surv(time, died) ~ arm", federation=federation.file, time_grid=60)
    sent = b"".join(each.SerializeToString() for *_, each in wire)
    assert np.float64(table["time"][1]).tobytes() in sent  # so a time would be found
    assert not any(time.tobytes() in sent for time in rows.time.to_numpy())
    assert not any(name.encode() in sent for name in rows.pair if len(name) > 4)


@pytest.mark.parametrize(
    ("ask", "formula", "columns", "options", "words"),
    [
        (cox, USUAL, {"died": 1 * (PLACE < 2)}, {}, "min_count"),
        (cox, USUAL, {}, {"cluster": "hospital"}, "site_estimates"),
        (cox, USUAL, {"died": 1 * (PLACE > 1)}, COMMON, "min_count"),
        (curves, "Surv(time, died) ~ sex", {"died": 1 * (ROWS.sex.cumsum() * ROWS.sex < 3)}, {}, "with an event"),
        (curves, "Surv(time, died) ~ sex", {"died": 1 * (PLACE > 3)}, {}, "censored patients"),
        (curves, "Surv(entry, time, died) ~ 1", {"entry": 1.5 * (PLACE == 7)}, {}, "single out"),
        (curves, "Surv(time, died) ~ site()", {}, {}, "site_estimates"),
        (curves, "Surv(time, died) ~ hospital", {}, {}, "site_estimates"),
    ],
)
def test_the_rules_count_events_and_keep_a_sites_own_figures(federation, ask, formula, columns, options, words):
    federation.start(hospitals(ROWS.assign(**columns)), {})
    with pytest.raises(RefusedError, match=words):
        ask(formula, federation=federation.file, **options)


def test_few_events_that_have_a_comparison_are_refused(federation):
    """All but two of the sets have no control."""
    rows = ROWS.assign(pair=PLACE // 2, hospital=PLACE // 2 % 3, case=np.where(PLACE < 4, PLACE % 2, PLACE // 2 % 2))
    federation.start(hospitals(rows), {})
    with pytest.raises(RefusedError, match="Fewer than 3 events have anyone else at risk"):
        cox("case ~ age + strata(pair)", family="clogit", federation=federation.file)


def test_a_time_that_is_changed_for_one_patient_is_refused(federation):
    given = {"federation": federation.start(hospitals(), {}).file, "tolerance": 1e-3}
    cox(USUAL, **given)
    patient = ROWS.iloc[0]
    changed = f"ifelse(age == {patient.age} & marker == {patient.marker}, 1, time)"
    with pytest.raises(RefusedError, match="single out"):
        cox(USUAL.replace("time", changed), **given)


def also_asked(monkeypatch, kind, change):
    """After the first request of that kind, a changed one is sent."""
    ask = Ring.ask

    def asking(ring, request):
        answer = ask(ring, request)
        if isinstance(request, kind):
            ask(ring, change(request))
        return answer

    monkeypatch.setattr(Ring, "ask", asking)


@pytest.mark.parametrize(
    ("kind", "change", "options", "words"),
    [
        (Scoring, lambda asked: replace(asked, task=Task.INFORM, period=(3.0, 6.0)), COMMON, "sites' own time grid"),
        (Baseline, lambda asked: replace(asked, beta=asked.beta + 1), COMMON, "one baseline"),
        (Concordance, lambda asked: replace(asked, beta=-asked.beta), {"checks": True}, "one concordance"),
    ],
    ids=["period", "baseline", "concordance"],
)
def test_a_coordinator_cannot_ask_for_more(federation, monkeypatch, kind, change, options, words):
    also_asked(monkeypatch, kind, change)
    try:
        told = " ".join(cox(USUAL, federation=federation.start(hospitals(), {}).file, **options).warnings)
    except RefusedError as error:
        told = str(error)
    assert words in told


def test_the_coordinator_gets_nothing_of_the_pooled_risk_sets(federation, monkeypatch):
    answers, send = [], Ring._round

    def sending(ring, request, *more):
        answer = send(ring, request, *more)
        if isinstance(request, PoolRiskSets):
            answers.append(answer.total)
        return answer

    monkeypatch.setattr(Ring, "_round", sending)
    cox(USUAL, federation=federation.start(hospitals(), {}).file, tolerance=1e-3, **COMMON)
    assert {(len(each.sums), len(each.parts), each.triangle.size) for each in answers} == {(0, 0, 0)}


@pytest.mark.parametrize("number", [8, 15, 16], ids=["grid", "pooling", "scoring"])
def test_a_common_baseline_goes_on_after_an_agent_restarts(federation, monkeypatch, number):
    at_round(monkeypatch, number, restart(federation.start(hospitals(), {}), "south"))
    options = {"federation": federation.file, "method": "ml", **COMMON}
    result = cox(USUAL, **options)
    assert result.rounds > number
    assert_same_fit(result, cox(USUAL, **options))


def test_a_site_that_stages_nothing_orders_its_rows_in_memory_or_says_why_not(federation, monkeypatch):
    federation.start(hospitals(), {}, datasets={"study": {"path": "north.csv", "staging": False}})
    assert_same_fit(cox(USUAL, federation=federation.file), cox(USUAL, hospitals()[:1] * 3))
    monkeypatch.setattr("fedglm_site.compute.risk_sets.staged.Staging", partial(Staging, memory_bytes=0))
    with pytest.raises(DataError, match="must set `staging = true`"):
        cox(USUAL, federation=federation.file)


def test_a_plan_of_curves_and_models_has_one_approval_and_one_report(federation, tmp_path):
    analyses = [
        {"name": "curves", "kind": "survival", "formula": "Surv(time, died) ~ arm", "time_grid": 60},
        {"name": "main", "formula": "Surv(time, died) ~ arm + age", "tolerance": 1e-7},
    ]
    plan = tmp_path / "plan.toml"
    plan.write_text(tomli_w.dumps({"title": "Deaths", "cohort": [{"keep": "age >= 50"}], "analysis": analyses}))
    given = {"federation": federation.start(hospitals(), {"require_approval": True}).file, "out": tmp_path / "out"}
    with pytest.raises(RefusedError, match="Still waiting"):
        study(plan, timeout=1, **given)
    (request,) = federation.requests("west")
    assert all(words in request.words for words in ("Curves of the time to", "A cox model"))
    federation.approve_all()
    result = study(plan, **given)
    assert not result.failures
    assert_same_fit(result["main"], cox(analyses[1]["formula"], hospitals(ROWS[ROWS.age >= 50])))
    assert fedglm.load(tmp_path / "out/curves.json").to_dict() == result["curves"].to_dict()
    page = (tmp_path / "out/report.html").read_text()
    assert all(words in page for words in ("At risk after", "Concordance", "Proportional hazards, P"))
