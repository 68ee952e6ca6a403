"""The examples of the custodian's pages and of the page on reading data, run as they are written."""

import csv
import re
import shutil
import subprocess
import tomllib
from contextlib import closing

import pytest

from fedglm_common.settings.policy import RuleSettings
from fedglm_site.cli import app
from fedglm_site.service.console_settings import ConsoleSettings
from tests.hubs import printed
from tests.manual import environment, examples, outputs, run, serve
from tests.support import ROOT

pytestmark = pytest.mark.long

POLICY = "docs/custodian/policy.md"
#: For each rule, a formula and a family that do what the page describes. They run in this order.
HARMS = {
    "min_rows": ("died ~ rare_test", "binomial"),
    "min_count": ("died ~ diagnosis", "binomial"),
    "every_site_contributes": ("died ~ lactate", "binomial"),
    "max_levels": ("died ~ postcode", "binomial"),
    "max_level_share": ("died ~ patient", "binomial"),
    "max_coefficient_share": ("died ~ arm * sex * bs(age, 25)", "binomial"),
    "max_leverage": ("died ~ age + pmin(age, 100)", "binomial"),
    "min_effective_rows": ("died ~ arm + offset(age)", "poisson"),
    "min_difference": ("died ~ bmi", "binomial"),
}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "examples", tmp_path / "work")


def add_risky_columns(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    for number, row in enumerate(rows):
        first_of_north = path.stem == "north" and number == 0
        row["rare_test"] = 1.5 if number == 0 else ""
        row["diagnosis"] = "rare" if first_of_north else "common"
        row["lactate"] = 1 + number % 7 if path.stem == "north" else ""
        row["postcode"] = f"area{number % 110}"
        row["patient"] = f"{path.stem}{number}"
        row["bmi"] = "" if first_of_north else 20 + number % 11
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def test_the_policy_shown_is_the_one_that_init_writes(tmp_path):
    flags = "--partner south --partner west --analyst analyst --column died --column age --column arm"
    printed(
        app, "init", "north", "--dataset=data", "--data=x.csv", "--relay=relay:443", f"--dir={tmp_path}", *flags.split()
    )
    assert tomllib.loads(examples(POLICY)[0].code) == tomllib.loads((tmp_path / "policy.toml").read_text())


def test_the_policy_grants_and_refuses_as_shown(folder):
    policy, sandbox, *commands = examples(POLICY)
    with serve(sandbox, folder):
        (folder / "sandbox/north/policy.toml").write_text(policy.code)
        for command in commands:
            run(command, folder)


def test_each_rule_refuses_in_the_words_shown(folder):
    blocks = re.findall(r'```text title="Refusal"\n(.*?)```', (ROOT / POLICY).read_text(), re.DOTALL)
    shown = {re.search(r"`(\w+)`", block)[1]: " ".join(block.split()) for block in blocks}
    assert shown.keys() == HARMS.keys() == RuleSettings.model_fields.keys()
    for path in folder.glob("*.csv"):
        add_risky_columns(path)
    with serve(examples(POLICY)[1], folder):
        for rule, (formula, family) in HARMS.items():
            words = ["fedglm", "fit", formula, "--family", family, "--federation", "sandbox/federation.toml"]
            done = subprocess.run(words, cwd=folder, env=environment(), capture_output=True, text=True)
            assert done.returncode == 4, done.stderr
            assert re.search(".*".join(map(re.escape, shown[rule].split("..."))) + "$", done.stderr, re.MULTILINE), rule


def test_approval_and_audit(folder):
    assert "The log is sound" in "".join(outputs("docs/custodian/approval-and-audit.md", folder))


def test_reading_data(folder):
    assert "Every granted column can be read" in "".join(outputs("docs/administrator/data.md", folder))


def test_findings_and_changes_of_data(folder):
    assert "The change is accepted" in "".join(outputs("docs/custodian/across-jobs.md", folder))


def test_the_strict_policy(folder):
    assert "LOOK CLOSELY" in "".join(outputs("docs/custodian/strict-policy.md", folder))


def test_the_console_and_its_logins(folder):
    with closing(outputs("docs/custodian/console.md", folder)) as printed_by:
        next(printed_by)  # the sandbox and the console now run
        settings, *commands = examples("docs/administrator/console.md")
        for command in commands:
            run(command, folder / "sandbox/north")
    assert ConsoleSettings(**tomllib.loads(settings.code)["console"]).url == "https://fedglm.hospital.example:8750"
