"""Stored sites of ledger formats 3 and 5, and a policy of format 2: they open whole, and their memory still holds."""

import shutil

import pandas as pd

from fedglm_common.settings.policy import load_policy
from tests.patients import described, flat, refusal, run
from tests.support import FIXTURES
from tests.survival import curves, hospitals
from tests.system.test_custodian import desk

STORED = FIXTURES / "ledger-3"
ROWS = pd.read_csv(STORED / "north.csv")


def test_its_policy_its_log_and_its_requests(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "site")
    policy = load_policy(folder / "policy.toml")
    assert (policy.strictness.max_findings, policy.allow[0].cuts) == (5, {"age": [70]})
    page = flat(desk(folder, "audit", "--analyst", "analyst", site="site"))
    assert "Jobs: 4. Of those, 3 released" in page
    assert "data set study changed: rows gone 1" in page
    assert "at data row 30" in flat(desk(folder, "jobs", site="site"))
    assert "Nothing has changed" in desk(folder, "accept-change", site="site")


def test_an_agent_on_it_knows_the_rows_and_the_columns_again(federation):
    federation.prepare([ROWS.sample(frac=1, random_state=0)], {"site_estimates": True})
    federation.configure("north", datasets={"study": {"path": "north.csv", "patient": "id"}})
    shutil.copytree(STORED / "state", federation.folder / "north-state")
    federation.resume("north")
    patient = ROWS[40:].query("age < 60").iloc[0]
    assert "single out a patient" in refusal(federation, f"hiv ~ I(age > 70 | {described(patient)})")
    assert run(federation, "hiv ~ I(age > 70) + height", checks=True).n == len(ROWS)


def test_an_agent_remembers_a_stored_time_grid(federation):
    """It has released the curve in steps of 30."""
    federation.prepare(hospitals()[2:], {"site_estimates": True})
    shutil.copytree(FIXTURES / "ledger-5/state", federation.folder / "north-state")
    federation.resume("north")
    federation.custodian("north", "resume")  # as after any restore
    result = curves("Surv(time, died) ~ 1", federation=federation.file, time_grid=29)
    assert "earlier jobs' grids" in result.warnings[0]
