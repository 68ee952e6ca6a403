"""What did this analyst learn about our patients?"""

import shutil
from datetime import UTC, datetime, timedelta

import pytest
import tomli_w

from fedglm_common.errors import OptionError
from fedglm_common.pki.identity import Role
from tests.patients import clinic, dealt, flat, refusal, run
from tests.support import FIXTURES, study, wait_until
from tests.system.test_custodian import desk

pytestmark = pytest.mark.long

ROWS = clinic()
ANYONE = {"allow": [{"analyst": "*", "dataset": "study", "columns": ["*"]}]}


def test_a_page_for_one_analyst(federation, tmp_path):
    federation.start(dealt(ROWS), ANYONE)
    table = {"name": "table", "kind": "summarise", "variables": ["age"], "by": "hiv"}
    plan = {"format": 1, "title": "Age and HIV", "purpose": "For a paper.", "analysis": [table]}
    (tmp_path / "plan.toml").write_text(tomli_w.dumps(plan))
    study(tmp_path / "plan.toml", federation=federation.file)
    for _ in range(2):
        run(federation, "hiv ~ bmi", checks=True, purpose="An audit\x1b[2J")
    refusal(federation, "hiv ~ I(height > 187.2)")  # by the last site
    federation.custodian("north", "pause")
    federation.custodian("north", "resume")
    federation.set_policy("north", ANYONE | {"rules": {"min_count": 4}})
    federation.write(federation.issue(Role.ANALYST, "other"))
    run(federation, "cd4 ~ sex")

    printed = federation.custodian("north", "audit", "--analyst", "analyst")
    page = flat(printed)
    assert (
        "Jobs: 6. Of those, 4 released totals that hold your patients. Columns in those totals: age, hiv, bmi." in page
    )
    assert 'Study "Age and HIV". For a paper.' in page
    assert "allowed, 2 times" in page
    assert (
        f"Released: the model's sums, bins of risk. Your rows in them: {ROWS[0::3].bmi.count()}. Data version" in page
    )
    assert "refused A binomial model (logit link) of hiv on: (height > 187.2)" in page
    assert "As the analyst's program reports: All sites together: Refused by the policy's `min_count`" in page
    for event in ("paused the site", "resumed the site", "the policy changed: rules.min_count: from 3 to 4"):
        assert event in page
    assert "cd4" not in page
    assert "\x1b" not in printed
    assert len(printed.splitlines()) < 50

    tomorrow = f"{datetime.now(UTC) + timedelta(days=1):%Y-%m-%d}"
    assert "nothing of this analyst" in federation.custodian(
        "north", "audit", "--analyst", "analyst", "--since", tomorrow
    )
    assert "cd4" in federation.custodian("north", "audit", "--analyst", "other", "--since", "2020-01")
    with pytest.raises(OptionError, match="takes a day or a month"):
        federation.custodian("north", "audit", "--since", "last month")


def test_a_job_that_the_last_site_refused_is_not_shown_as_allowed_at_the_others(federation):
    refusal(federation.start(dealt(ROWS), {}), "hiv ~ I(height > 187.2)")
    shown = federation.custodian("north", "audit")
    assert "analyst analyst  refused" in shown
    assert "allowed" not in shown


def test_a_waiting_request_and_its_denial_are_logged(federation):
    refusal(federation.start(dealt(ROWS), {"require_approval": True}), "hiv ~ age", timeout=1)
    federation.custodian("north", "deny", federation.requests("north")[0].hash)
    page = flat(federation.custodian("north", "audit", "--analyst", "analyst"))
    assert "the request of analyst is waiting" in page
    assert "denied the request of analyst" in page


def test_a_log_of_format_1_gives_a_page_too(tmp_path):
    page = flat(
        desk(shutil.copytree(FIXTURES / "format-1", tmp_path / "site"), "audit", "--analyst", "analyst", site="site")
    )
    assert "of died on: age" in page
    assert "The log does not say how it ended." in page


def test_pooled_quantiles_are_logged_though_the_job_is_then_refused(federation):
    federation.start(dealt(clinic()), {})
    assert "`min_count`" in refusal(federation, "hiv ~ I(age > median(age)) + I(height > 187.3)")
    for site in federation.addresses:
        assert "Released: pooled statistics" in flat(federation.custodian(site, "audit"))


def test_a_job_that_a_partner_refuses_before_it_begins_is_not_called_allowed(federation):
    federation.start(dealt(clinic()), {}).set_policy("south", {}, ["north", "wset"])
    refusal(federation, "hiv ~ age")
    assert wait_until(lambda: "analyst analyst nothing released" in flat(federation.custodian("north", "audit")))
