"""Jobs at a site whose Dask workers read its Parquet folder, under the default policy."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import fedglm
from fedglm import FedGLMError
from fedglm_common.digest import digest
from fedglm_site.compute.cluster.workers import DaskWorkers
from fedglm_site.compute.worker_partitions import WorkerPartitions
from tests.cluster import Dask
from tests.federation import Federation
from tests.support import column, fit, quietly, r_answer, split, study, summarise, wait_until

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::fedglm.FedGLMWarning")]

FORMULA, OPTIONS = "rare ~ age + arm", {"family": "binomial", "link": "logit", "method": "mean"}
PLAN = """
format = 1
title = "Doses"
purpose = "A test"
[[cohort]]
keep = "age >= 45"
label = "Older"
[[analysis]]
name = "main"
formula = "died ~ dose + arm"
family = "binomial"
[[analysis]]
name = "fuller"
formula = "died ~ dose + arm + bmi"
family = "binomial"
"""


def simulated(rows=6000):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.integers(30, 90, rows), "dose": rng.gamma(9, 0.2, rows)})
    table["id"] = np.arange(rows) // 2000 * 10**4 + rng.integers(1500, size=rows)
    table["arm"] = np.where(np.arange(rows) % 2000 < 500, "c", rng.choice(["a", "b"], rows))
    table["ward"] = np.arange(rows) // 2000 * 100 + table["id"] % 40
    table["bmi"] = np.where(rng.random(rows) < 0.1, np.nan, rng.normal(27, 3, rows))
    table["days"] = rng.integers(1, 400, rows)
    table["died"] = 1 * (rng.random(rows) < expit(table["dose"] - 3 + (table["arm"] == "b")))
    return [table[start : start + 2000] for start in (0, 2000, 4000)]


SITES = simulated()


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("fedglm_site.data.sources.columnar._PART_BATCHES", 0)
    monkeypatch.setattr("fedglm_site.data.workers._FAN_IN", 3)


@pytest.fixture
def dask(cluster):
    cluster.scale(2)
    return cluster


def export(federation, table):
    (federation.folder / "west").mkdir(exist_ok=True)
    for name, half in ("a", table[:1000]), ("b", table[1000:]):
        half.to_parquet(
            federation.folder / f"west/{name}.parquet", row_group_size=min(len(table) // 7, 300), index=False
        )


def start(federation, settings, tables=SITES, **dataset):
    """West's data is read by its workers if it has `settings` for them."""
    federation.prepare(tables, policy={})
    export(federation, tables[2])
    read = {"path": "west", "read_by": "workers" if settings else "agent", **dataset}
    federation.configure("west", datasets={"study": read}, dask=settings)
    for name in federation.addresses:
        federation.resume(name)
    return federation.file


@pytest.fixture
def traffic(monkeypatch):
    """What the agent gives its workers, and what it takes from them."""
    given, taken = [], []
    start, result = DaskWorkers.start, DaskWorkers.result

    def recording_start(self, task, *arguments):
        given.append(pickle.dumps(task))
        return start(self, task, *arguments)

    def recording_result(self, *arguments):
        taken.append(pickle.dumps(value := result(self, *arguments)))
        return value

    monkeypatch.setattr(DaskWorkers, "start", recording_start)
    monkeypatch.setattr(DaskWorkers, "result", recording_result)
    return given, taken


def has_a_row(messages):
    dose = SITES[2]["dose"].to_numpy()[150]
    return any(dose.tobytes() in message for message in messages)


def figures(value):
    """The numbers and the words of a saved result, less those that describe the run or spell every digit."""
    if isinstance(value, dict):
        skipped = ("rounds", "iterations", "data_versions", "fixed_formula")
        return [each for name in sorted(value) if name not in skipped for each in figures(value[name])]
    return [each for item in value for each in figures(item)] if isinstance(value, list) else [value]


#: Each job, and whether it draws the rows through the agent.
JOBS = {
    "fit": (lambda **on: fit("died ~ dose + arm + bmi", margins=True, table_one=True, checks=True, **on), False),
    "pooled": (lambda **on: fit("died ~ scale(dose) + ns(age, 3) + poly(days, 2)", subset="age > 35", **on), False),
    "robust": (lambda **on: fit("days ~ dose * arm", family="poisson", covariance="hc3", **on), False),
    "table": (lambda **on: summarise(["age", "bmi", "died"], by="arm", **on), False),
    "describe": (lambda **on: fedglm.describe(**on), False),
    "clusters": (lambda **on: fit("died ~ dose", cluster="ward", **on), True),
    "mixed": (lambda **on: fit("dose ~ age + (1 | ward)", family="gaussian", **on), True),
    "cox": (lambda **on: quietly(fedglm.fit, "Surv(days, died) ~ dose + arm", family="cox", **on), True),
}


@pytest.mark.parametrize("patient", [{}, {"patient": "id"}], ids=["rows", "patients"])
@pytest.mark.parametrize("name", JOBS)
def test_a_job_gives_what_it_does_when_the_agent_reads(dask, tmp_path, traffic, name, patient):
    job, draws_rows = JOBS[name]
    saved = []
    for place, settings in enumerate([None, dask.settings]):
        with Federation(tmp_path / str(place)) as federation:
            job(federation=start(federation, settings, **patient), json=tmp_path / "result.json")
        saved.append(figures(json.loads((tmp_path / "result.json").read_text())))
    assert saved[1] == [pytest.approx(each, rel=1e-7) if isinstance(each, float) else each for each in saved[0]]
    given, taken = traffic
    assert has_a_row(taken) == draws_rows
    assert not any(digest("west") in each or digest("west").hex().encode() in each for each in given)
    assert wait_until(lambda: not any(dask.client.has_what().values()))


def test_a_study_reads_once_and_reports_its_flow(dask, federation, tmp_path, traffic):
    (tmp_path / "plan.toml").write_text(PLAN)
    results = study(tmp_path / "plan.toml", federation=start(federation, dask.settings), out=tmp_path / "out")
    older = pd.concat(SITES).query("age >= 45")
    np.testing.assert_allclose(column(results["fuller"]), column(fit("died ~ dose + arm + bmi", older)), rtol=1e-7)
    assert f"{len(older):,}" in (tmp_path / "out/report.html").read_text()
    assert not has_a_row(traffic[1])


@pytest.mark.parametrize("how", ["uniform", "leverage", "osmac", "iboss"])
def test_each_part_draws_its_own_subsample(dask, federation, traffic, how):
    exact = fit("died ~ dose + age", SITES)
    result = fit("died ~ dose + age", federation=start(federation, dask.settings), approximate=how, share=0.25)
    assert (np.abs(column(result) - column(exact)) < 4 * column(result, "std_error")).all()
    assert (column(result, "std_error") > column(exact, "std_error")).all()
    assert not has_a_row(traffic[1])


def test_folds_are_dealt_evenly_and_again_as_before(dask, federation):
    given = {"federation": start(federation, dask.settings), "penalty": "cv", "penalties": [9.0], "folds": 3}
    first, second = (fit("died ~ dose + age", **given).penalty_path["cv.deviance"] for _ in range(2))
    assert first == second
    # At so large a penalty only the intercept is fitted, and stratified folds have nearly the same one.
    assert first == [pytest.approx(fit("died ~ dose", SITES).null_deviance / 6000, rel=1e-4)]


def test_the_rules_know_rows_that_the_agent_has_read_before(dask, federation):
    """The site turns to its workers between two jobs that differ in one of its patients."""
    west = SITES[2].assign(bmi=np.where(np.arange(2000) == 1234, np.nan, SITES[2]["dose"] ** 2))
    file = start(federation, None, [*(each.fillna({"bmi": 27.0}) for each in SITES[:2]), west])
    fit("died ~ age", federation=file)
    federation.stop("west")
    federation.configure("west", datasets={"study": {"path": "west", "read_by": "workers"}}, dask=dask.settings)
    federation.resume("west")
    with pytest.raises(FedGLMError, match=r"(?s)min_difference.*They lack `bmi`"):
        fit("died ~ age + bmi", federation=file)


def test_a_changed_export_is_matched_row_by_row(dask, federation, caplog):
    file = start(federation, dask.settings)
    fit("died ~ age + dose", federation=file)
    export(federation, SITES[2][40:][::-1])
    assert fit("died ~ age + arm", federation=file).n == 5960
    assert "40 rows are gone, and 0 are new" in caplog.text


def test_a_fault_in_the_rows_reaches_the_analyst_as_it_would_from_the_agent(dask, federation):
    west = SITES[2].assign(died=np.where(np.arange(2000) == 1500, 2, SITES[2]["died"]))
    with pytest.raises(FedGLMError, match="Site west: The binomial response `died` must be"):
        fit("died ~ age", federation=start(federation, dask.settings, [*SITES[:2], west]))


def at_pass(monkeypatch, number, action):
    calls, total = [], WorkerPartitions.total

    def counting(*given):
        calls.append(None)
        if len(calls) == number:
            action()
        return total(*given)

    monkeypatch.setattr(WorkerPartitions, "total", counting)
    return calls


def assert_as_in_r(result):
    np.testing.assert_allclose(column(result), r_answer(FORMULA, **OPTIONS)["estimate"], rtol=1e-6)


def test_the_parts_of_a_killed_worker_are_read_again(dask, federation, monkeypatch):
    held = []

    def kill():
        held.extend(map(len, dask.client.has_what().values()))
        dask.workers[0].kill()

    at_pass(monkeypatch, 5, kill)
    assert_as_in_r(fit(FORMULA, federation=start(federation, dask.settings, split()), **OPTIONS))
    assert len(held) == 2
    assert min(held) > 0


def test_the_loss_of_every_worker_ends_the_job_clearly(dask, federation, monkeypatch):
    at_pass(monkeypatch, 5, lambda: dask.scale(0))
    with pytest.raises(FedGLMError, match=r"Site west: The site's Dask cluster has no worker"):
        fit(FORMULA, federation=start(federation, dask.settings | {"wait_seconds": 1}, split()), **OPTIONS)


def test_a_job_goes_on_after_the_scheduler_is_restarted(federation, monkeypatch, tmp_path):
    with Dask(tmp_path / "dask") as own:

        def restart():
            for process in (own.scheduler, *own.workers):
                process.kill()
                process.wait()
            own.start_scheduler()
            own.connect()
            own.scale(1)

        own.scale(1)
        passes = at_pass(monkeypatch, 5, restart)
        assert_as_in_r(fit(FORMULA, federation=start(federation, own.settings, split()), **OPTIONS))
        assert len(passes) > 5


def test_workers_need_a_cluster(federation):
    with pytest.raises(FedGLMError, match=r"needs a `\[dask\]` section"):
        start(federation, None, read_by="workers")
