"""Sealed jobs, from submission to deletion."""

import json
import re
import signal
import subprocess
import time
import urllib.request

import numpy as np
import pytest

import fedglm
from fedglm._cli import app as analyst_app
from fedglm._sealed.hub_jobs import hub_jobs
from fedglm._sealed.messages import JobName
from fedglm_common.errors import DataError, FormulaError, OptionError, RefusedError, UnreachableError
from tests.federation import free_address
from tests.hubs import ROWS, HubFederation, printed
from tests.patients import NAMES, clinic, dealt, described
from tests.support import BIN, column, command, fit, quietly, study, summarise, wait_until
from tests.survival import USUAL, cox, curves, hospitals

pytestmark = pytest.mark.long

PLAN = """
title = "A <b>study</b>"
[labels]
age = "Age"
[[cohort]]
keep = "age >= 25"
[[analysis]]
name = "table"
kind = "summarise"
variables = ["age", "sex"]
[[analysis]]
name = "main"
formula = "hiv ~ age + sex"
family = "binomial"
[[analysis]]
name = "faulty"
formula = "hiv ~ weight"
family = "binomial"
"""
POOLED = {"data": hospitals()}
FREE = {"site_estimates": True, "strict": {"approve_custom": False}}


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with HubFederation(tmp_path_factory.mktemp("hub"), metrics=(address := free_address())) as made:
        made.metrics = address
        yield made.start(analysts=("analyst", "other"), **FREE)


def figures(stored):
    """Every number of a result but those of how it was reached."""
    if isinstance(stored, dict):
        skipped = (
            "rounds",
            "iterations",
            "steps",
            "design",
            "released",
            "calibration",
            "checks",
            "data_versions",
            "sealed",
        )
        return [each for key, value in stored.items() if key not in skipped for each in figures(value)]
    if isinstance(stored, list):
        return [each for value in stored for each in figures(value)]
    return [stored] if isinstance(stored, int | float) else []


def test_curves_and_a_common_baseline_are_sealed_too(hub):
    hub.start(hospitals(), **FREE)
    for ask, formula, options in [(curves, "Surv(time, died) ~ sex", {}), (cox, USUAL, {"baseline": "common"})]:
        sealed, local = (ask(formula, time_grid=200, **options, **at) for at in ({"federation": hub.file()}, POOLED))
        assert sealed.sealed
        assert figures(sealed.to_dict()) == pytest.approx(figures(local.to_dict()), rel=1e-5, abs=1e-7), formula


def test_approximate_fits_are_sealed_too(hub):
    rows = clinic(6000)
    hub.start(dealt(rows), **FREE)
    slope = np.polyfit(rows.age, rows.cd4, 1)[0]
    for how in ("osmac", "iboss"):
        result = fit("cd4 ~ age", federation=hub.file(), family="gaussian", approximate=how, share=0.2)
        assert (result.sealed, result.approximate) == (True, how)
        assert column(result)[1] == pytest.approx(slope, abs=5 * column(result, "std_error")[1])


def test_every_function_gives_what_the_pooled_rows_give(shared, wire):
    calls = [
        (
            fedglm.fit,
            "hiv ~ age + sex",
            {"intervals": "profile", "margins": True, "checks": True, "levels": {"sex": ("m", "f")}},
        ),
        (
            fedglm.fit,
            "hiv ~ years + I(cd4 - mean(cd4))",
            {"define": {"years": "age / 10"}, "by_site": True, "crude": True},
        ),
        (
            fedglm.fit,
            "hiv ~ age",
            {"covariance": "cluster", "tolerance": np.float32(1e-9), "max_iterations": np.int64(50)},
        ),
        (fedglm.fit, "hiv ~ age + cd4", {"penalty": "bic", "penalties": (each for each in (0.1, 0.01))}),
        (fedglm.path, "hiv ~ age", {"powers": np.array([0.5, 1])}),
        (
            fedglm.step,
            "cd4 ~ sex + age",
            {"family": "gaussian", "keep": "age", "criterion": "bic", "method": "ml", "by_site": True},
        ),
        (fedglm.anova, ("hiv ~ age", "hiv ~ age + sex"), {}),
        (fedglm.drop1, "hiv ~ age + sex", {}),
        (fedglm.fit, "Surv(height, hiv) ~ age", {"family": "cox", "checks": True, "covariance": "hc0"}),
    ]
    for function, formula, options in calls:
        sealed = quietly(function, formula, federation=shared.file(), **options)
        again = options | ({"penalties": [0.1, 0.01]} if "penalties" in options else {})
        local = quietly(function, formula, dealt(ROWS), **again)
        assert (type(sealed), sealed.sealed, local.sealed) == (type(local), True, False)
        assert figures(sealed.to_dict()) == pytest.approx(figures(local.to_dict()), rel=1e-5, abs=1e-7), formula
    added = fedglm.add1("hiv ~ age", "sex", federation=shared.file(), family="binomial")
    assert added["p.value"] == pytest.approx(fedglm.add1("hiv ~ age", "sex", ROWS, family="binomial")["p.value"])
    table = summarise("age", federation=shared.file(), by="sex")
    assert (table.sealed, table["mean"][0]) == (True, pytest.approx(ROWS.age.mean()))
    # This process is the analyst and the sites. The rounds were the hub's.
    assert {method for method, *_ in wire if "response" not in method} == {"Describe", "Deliver"}
    assert list((shared.folder / "hub/work").iterdir()) == []
    assert "age" in fedglm.describe(federation=shared.file()).summary()


def test_errors_and_warnings_arrive_as_they_would(shared):
    with pytest.raises(FormulaError, match="no column `agee`"):
        fit("hiv ~ agee", federation=shared.file())
    with pytest.raises(DataError, match=r"Site .* finite"):
        fit("hiv ~ log(age - 50)", federation=shared.file())
    with pytest.warns(fedglm.FedGLMWarning, match="converge") as caught:
        fedglm.fit("hiv ~ age", family="binomial", federation=shared.file(), max_iterations=1)
    assert {each.filename for each in caught if each.category is fedglm.FedGLMWarning} == {__file__}
    fit("hiv ~ age", federation=shared.file())
    with pytest.raises(RefusedError, match="min_difference") as refusal:
        fit("hiv ~ age", federation=shared.file(), subset=f"!{described(ROWS.iloc[0])}")
    assert ("--widen",) in refusal.value.further_flags
    for option in ({"purpose": "caf\udce9"}, {"labels": {"age": "caf\udce9"}}):
        with pytest.raises(OptionError, match="not UTF-8"):
            fit("hiv ~ age", federation=shared.file(), **option)
    with pytest.raises(OptionError, match="these sites have none"):
        fit("hiv ~ age", ROWS, detach=True)


def test_only_its_analyst_can_see_a_job(shared, tmp_path):
    job = fit("hiv ~ sex + age", federation=shared.file(), detach=True, json=tmp_path / "result.json")
    assert job.wait().coefficients == fedglm.load(tmp_path / "result.json").coefficients
    assert job.id not in [each.id for each in fedglm.jobs(shared.file("other"))]
    with hub_jobs(shared.file("other"), 0, lambda *_: None) as other:
        for verb in ("watch", "fetch", "cancel", "delete"):
            with pytest.raises(RefusedError, match="You have no job"):
                other.reach.hub.exchange(verb, JobName(id=job.id))
    with pytest.raises(RefusedError, match="not something that site north may ask"):
        shared.network(shared.config("north").credentials(read_only=True)).ask_hub(
            "fetch", JobName(id=job.id).encoded()
        )
    assert job.cancel().state == "done"
    assert column(job.fetch()) == pytest.approx(column(fit("hiv ~ sex + age", ROWS)))
    assert b'"formula": "hiv ~ sex + age"' in (shared.folder / "hub/hub.sqlite").read_bytes()
    job.delete()
    with pytest.raises(RefusedError, match="You have no job"):
        job.fetch()
    assert b'"formula": "hiv ~ sex + age"' not in (shared.folder / "hub/hub.sqlite").read_bytes()


def test_a_study_fills_its_folder_and_a_second_run_keeps_it(shared, tmp_path):
    (plan := tmp_path / "plan.toml").write_text(PLAN)
    first = study(plan, federation=shared.file(), out=tmp_path / "out")
    assert column(first["main"]) == pytest.approx(column(fit("hiv ~ age + sex", ROWS.query("age >= 25"))))
    assert (first.sealed, type(first.failures["faulty"])) == (True, FormulaError)
    assert "gave the analyst only their result" in (tmp_path / "out/report.html").read_text()
    plan.write_text(PLAN.replace('"Age"', '"Years"').replace("weight", "sex"))
    job = study(plan, federation=shared.file(), out=tmp_path / "out", detach=True)
    second = job.wait()
    assert re.findall("done|kept", second.summary()) == ["kept", "kept", "done"]
    assert fedglm.load(tmp_path / "out/main.json").labels["age"] == "Years"
    with pytest.warns(fedglm.FedGLMWarning, match="Give that folder"):
        assert list(job.fetch(out=tmp_path / "elsewhere").results) == ["faulty"]
    assert "no approval is needed" in printed(analyst_app, "study", "check", plan, "--federation", shared.file())


def test_health_and_metrics(shared):
    fit("hiv ~ age", federation=shared.file())
    assert json.loads(shared.operator("status", "--json"))["state"] == "serving"
    page = urllib.request.urlopen(f"http://{shared.metrics}/metrics").read().decode()
    for line in (
        "fedglm_serving 1.0",
        "fedglm_sites_connected 3.0",
        'fedglm_calls_total{method="enrol",outcome="ok"} 5.0',
    ):
        assert line in page
    assert "hiv" not in shared.log
    done = command("fedglm", "hub", "serve", "--dir", shared.folder / "hub")
    assert (done.returncode, "A hub is running" in done.stderr) == (2, True)


def test_a_job_waits_for_custodians_and_sites_across_restarts(hub):
    def submit(age, **options):
        return fit("hiv ~ age", federation=hub.file(), subset=f"age > {age}", **options)

    hub.start()
    with pytest.raises(RefusedError, match=r"Still waiting for approval .* stays with the hub"):
        submit(30, timeout=0.5)
    job = submit(30, detach=True)
    assert [each.id for each in fedglm.jobs(hub.file())] == [job.id]
    with pytest.raises(UnreachableError, match="still waiting"):
        job.fetch()
    hub.decide(sites=NAMES[:2])
    hub.await_state(job, "waiting", "approval at site west (")
    hub.stop("south"), hub.stop_hub()
    attempts = hub.log.count("job begun")  # only now, since the hub may hear of the second decision late
    assert command("fedglm", "hub", "status", "--dir", hub.folder / "hub").returncode == 5
    hub.decide(sites=["west"])
    hub.start_hub().await_sites()
    with pytest.raises(UnreachableError, match="no connection to site `south`"):
        fit("hiv ~ .", federation=hub.file(), patience=1)
    assert hub.log.count("job begun") == attempts
    hub.resume("south")
    assert job.wait().n == (ROWS.age > 30).sum()
    assert fedglm.jobs(hub.file())[1].wait().n == len(ROWS.dropna())
    count = len(fedglm.jobs(hub.file()))
    assert (submit(30, resume=True).n, len(fedglm.jobs(hub.file()))) == ((ROWS.age > 30).sum(), count)

    denied = submit(40, detach=True)
    hub.decide("deny", ["north"])
    with pytest.raises(RefusedError, match="has denied this job"):
        denied.wait()
    words = [BIN / "fedglm", "fit", "hiv ~ age", "--family=binomial", "--subset=age > 50", "--federation", hub.file()]
    # The last of these takes up the job that the one before it left.
    for number, state in ((signal.SIGINT, "cancelled"), (signal.SIGTERM, "waiting"), (signal.SIGINT, "waiting")):
        with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
            assert any("waiting for approval" in line for line in process.stderr)
            process.send_signal(number)
        assert fedglm.jobs(hub.file())[-1].state == state


def test_a_finding_waits_where_approval_is_on_and_a_plan_goes_on_meanwhile(hub, tmp_path):
    hub.start(require_approval=True)
    formulas = "hiv ~ I(age > 70)", f"hiv ~ I(age > 70 | {described(ROWS[::3].query('age < 60').iloc[0])})"
    analyses = (
        f"[[analysis]]\nname = 'm{k}'\nfamily = 'binomial'\nformula = '{each}'\n" for k, each in enumerate(formulas)
    )
    (plan := tmp_path / "plan.toml").write_text('title = "Two models"\n' + "".join(analyses))
    job = study(plan, federation=hub.file(), detach=True)
    hub.decide()
    hub.await_state(job, "waiting", "single out a patient")
    so_far = study(plan, federation=hub.file(), timeout=0.5)
    assert (list(so_far.results), list(so_far.failures)) == (["m0"], ["m1"])
    opened, attempts = hub.custodian("west", "audit").count(" job "), hub.log.count("job waiting")
    hub.set_policy("west", budgets={"days": 31})  # a decision, but not the one that is awaited
    assert wait_until(lambda: hub.log.count("job waiting") > attempts)
    assert hub.custodian("west", "audit").count(" job ") == opened
    assert list(study(plan, federation=hub.file(), timeout=0.5).results) == ["m0"]
    hub.decide(sites=["north"])
    assert wait_until(lambda: hub.job(job).state == "done")
    assert column(job.fetch()["m1"]) == pytest.approx(column(fit(formulas[1], ROWS)))


def test_jobs_queue_fairly_and_one_that_is_too_large_harms_no_other(hub):
    rng = np.random.default_rng(0)
    rows = clinic(count=4500).assign(ward=[f"w{k}" for k in rng.permutation(4500) % 1400])
    hub.configure(
        limits={"running_jobs": 1, "job_memory_mb": 220, "submission_mb": 0.1, "open_jobs": 4}, keep_days=1e-4
    )
    rules = {"max_levels": 5000, "min_count": 0}
    hub.start(dealt(rows), ("analyst", "other"), rules=rules, **FREE).stop("west")
    own = [fit(f"hiv ~ {term}", federation=hub.file(), detach=True) for term in ("ward", "age", "sex", "cd4")]
    others = fit("hiv ~ age", federation=hub.file("other"), detach=True)
    with pytest.raises(UnreachableError, match="4 jobs that are not over"):
        fit("hiv ~ height", federation=hub.file(), detach=True)
    with pytest.raises(OptionError, match=r"too large for the hub, which takes 0\.1 MB"):
        fit("hiv ~ age", federation=hub.file("other"), labels={"age": "x" * 200_000})
    assert own[2].cancel().state == "cancelled"
    hub.resume("west")
    with pytest.raises(DataError, match="too large for the hub: it needs more than 220 MB"):
        own[0].wait()
    assert [each.wait().n for each in (others, own[1], own[3])] == [len(rows)] * 3
    assert re.findall(r'"job begun", "job": "(\w+)"', hub.log) == [each.id for each in (own[0], others, own[1], own[3])]
    assert wait_until(lambda: not any(agent.open_jobs() for agent in hub.agents.values()), 60)
    hub.stop_hub()
    time.sleep(1e-4 * 86400)  # a hub tidies when it starts, and then not for a minute
    hub.start_hub()
    assert wait_until(lambda: fedglm.jobs(hub.file("other")) == [])
