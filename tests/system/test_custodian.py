"""Approval, pausing and the audit log."""

import hashlib
import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.errors import FedGLMError, RefusedError, UnreachableError
from fedglm_common.model.wording import in_words
from fedglm_common.ring.job import Job, Participant
from fedglm_common.ring.rules import Rules
from fedglm_common.settings.policy import Budgets, load_policy
from fedglm_common.wire.client import serialised
from fedglm_site.cli import app
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.past.job_history import JobHistory
from fedglm_site.custody.requests import Requests
from fedglm_site.custody.wording import job_hash
from fedglm_site.data.identity.row_sets import RowSet
from tests.support import FIXTURES, fit, wait_until


def desk(folder, *arguments, site="south"):
    return (
        CliRunner().invoke(app, [*arguments, "--config", str(folder / f"{site}.toml")], catch_exceptions=False).stdout
    )


def attempt(federation, formula="died ~ age", **options):
    return fit(formula, federation=federation.file, **options)


@pytest.mark.long
def test_a_job_waits_for_approval_of_its_own_hash(federation, capsys):
    federation.start(policy={}).set_policy("south", {"require_approval": True})
    with pytest.raises(RefusedError, match="Still waiting for approval at site south") as caught:
        attempt(federation, timeout=2)
    assert "waiting for approval at site south" in capsys.readouterr().err
    shown = desk(federation.folder, "jobs")
    key = shown.split()[0]
    assert key in str(caught.value)
    assert "A binomial model (logit link) of died on: age." in shown
    with ThreadPoolExecutor(1) as pool:
        waiting = pool.submit(attempt, federation, timeout=30)
        assert wait_until(lambda: "waiting" in capsys.readouterr().err)
        assert not waiting.done()
        desk(federation.folder, "approve", key)
        assert waiting.result().converged
    with pytest.raises(RefusedError, match="Still waiting"):
        attempt(federation, "died ~ age + dose", timeout=1)
    desk(federation.folder, "deny", key)
    with pytest.raises(RefusedError, match="has denied"):
        attempt(federation)


def test_opening_without_proposing_does_not_pass_for_approval(federation):
    model = compile_formula("died ~ age", Scope({"site": ["died", "age"]}), "binomial", "logit").model
    federation.start(policy={"require_approval": True})
    with pytest.raises(RefusedError, match="has not approved"):
        federation.client("south").open(Job("a" * 32, model, federation.participants, masked=True))


def test_the_words_show_what_runs_and_not_its_label():
    model = compile_formula("y ~ I(id == 7)", Scope({"site": ["y", "id"]}), "binomial", "logit").model
    disguised = replace(model, terms=((replace(model.terms[0][0], label="age"),),))
    assert "of y on: (id = 7)." in in_words(disguised)


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("a > 1 | b < 2 & s == 'm'", 'a > 1 or (b < 2 and s is "m")'),
        ("(a > 1 | b < 2) & s %in% c('f', 'm')", '(a > 1 or b < 2) and s is one of {"f", "m"}'),
        ("!(a > 1 & b == a) | !is.na(a / b)", "(not (a > 1 and b = a)) or ((a / b) is not missing)"),
        ("ifelse(is.na(a), 0, log(a + 1)) - (b - 1)", "(if (a is missing) then 0 else log(a + 1)) - (b - 1)"),
        ("`or` > 1 | s == 'x\" or b'", r'"or" > 1 or s is "x\" or b"'),
    ],
)
def test_conditions_read_as_sentences_with_one_meaning(condition, words):
    scope = Scope({"site": ["y", "a", "b", "s", "or"]})
    assert f"of y on: ({words})." in in_words(compile_formula(f"y ~ I({condition})", scope, "binomial", "logit").model)


def test_pause_and_resume(federation):
    desk(federation.start().folder, "pause")
    with pytest.raises(RefusedError, match=r"Site south: .*paused"):
        attempt(federation)
    desk(federation.folder, "resume")
    assert attempt(federation).converged


@pytest.fixture
def log(federation):
    attempt(federation.start(policy={}))
    return federation.folder / "south-state/audit.jsonl"


def test_the_log_has_the_size_and_digest_of_all_that_left(federation, wire, log):
    with pytest.raises(RefusedError):
        attempt(federation, "died ~ age", ring="qr")
    sent = [
        serialised(message)
        for method, site, message in wire
        if (method.endswith("response") and site == "south") or (method, site) == ("Deliver", "west")
    ]
    entries = [json.loads(line) for line in log.read_text().splitlines()]
    logged = {(entry.get("bytes"), entry.get("sha256")) for entry in entries}
    assert len(sent) > 10
    assert {(len(each), hashlib.sha256(each).hexdigest()) for each in sent if each} <= logged
    assert wait_until(lambda: "require_masking" in desk(federation.folder, "audit"))
    assert re.search(
        r"analyst analyst  allowed .*of died on: age.*bytes to site west.*log is sound",
        desk(federation.folder, "audit"),
        re.S,
    )


@pytest.mark.parametrize(
    ("tamper", "reason"),
    [
        (lambda lines: [line.replace("died on: age", "died on: sex") for line in lines], "Entry 3 .* was changed"),
        (lambda lines: [*lines[:-1], lines[-1].replace("allowed", "refused")], "was changed"),
        (lambda lines: [*lines[:4], "{}\n", *lines[5:]], "Entry 5 .* was changed"),
        (lambda lines: lines[:4] + lines[5:], "Entry 5 .* removed or moved"),
        (lambda lines: [*lines[:4], lines[5], lines[4], *lines[6:]], "Entry 5 .* removed or moved"),
        (lambda lines: lines[1:], "Entry 1 "),
        (lambda lines: lines[:-1], "cut off"),
        (lambda lines: [], "cut off"),
    ],
)
def test_tampering_is_detected(federation, log, tamper, reason):
    log.write_text("".join(tamper(log.read_text().splitlines(keepends=True))))
    with pytest.raises(RefusedError, match=reason):
        desk(federation.folder, "audit")


def test_a_head_kept_elsewhere_shows_a_rollback_of_log_and_ledger(federation, log):
    federation.stop("south")
    backup = shutil.copytree(log.parent, federation.folder / "backup")
    witness = federation.folder / "south.witness/witness.json"
    seen = witness.read_bytes()
    federation.resume("south")
    head = re.search(r"head is (\S+)", desk(federation.folder, "audit"))[1]
    federation.stop("south")
    assert "sound" in desk(federation.folder, "audit", "--head", head)
    shutil.rmtree(log.parent)
    backup.rename(log.parent)
    witness.write_bytes(seen)  # as when a snapshot of the whole machine is restored
    assert "sound" in desk(federation.folder, "audit")
    with pytest.raises(RefusedError, match="cut off"):
        desk(federation.folder, "audit", "--head", head)


def test_an_agent_mends_a_torn_line_but_does_not_start_on_a_cut_log(federation, log):
    federation.stop("south")
    whole = log.read_text()
    log.write_text(whole + '{"torn')
    federation.resume("south")
    assert "sound" in desk(federation.folder, "audit")
    federation.stop("south")
    log.write_text(whole)
    with pytest.raises(RefusedError, match="cut off"):
        federation.resume("south")


def test_if_the_log_cannot_be_written_nothing_leaves(federation, wire, log, monkeypatch):
    run, before = federation.agents["south"].run, len(wire)
    monkeypatch.setattr(federation.agents["south"], "run", lambda *call: (log.unlink(), run(*call))[1])
    with pytest.raises(UnreachableError, match="Site south: The site's audit log cannot be written"):
        attempt(federation)
    assert ("Deliver", "west") not in [(method, site) for method, site, _ in wire[before:]]
    with pytest.raises(UnreachableError, match="audit log cannot be written"):
        federation.client("south").describe("study")


def test_format_1_of_the_policy_the_ledger_and_the_log_opens_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "format-1", tmp_path / "site")
    policy = load_policy(folder / "policy.toml")
    assert (policy.rules.as_rules(), policy.partners, policy.allow[0].columns) == (
        Rules(),
        ["south", "west"],
        ["died", "age"],
    )
    assert "of died on: age" in desk(folder, "audit", site="site")
    model = compile_formula("died ~ age", Scope({"site": ["died", "age"]}), "binomial", "logit").model
    job = Job("", model, tuple(Participant(name, "study") for name in ("north", "south", "west")), masked=True)
    ledger = Ledger(folder / "state")
    assert Requests(ledger).decision(job_hash("analyst", job)) == "approved"
    history = JobHistory(ledger, policy, "north", job, "analyst", b"")
    ((tag, difference),) = history.compare(RowSet()).items()
    assert difference == (21, 21)
    assert history.earlier(tag).title.startswith("your job of 20")
    with pytest.raises(FedGLMError, match="jobs_per_analyst"):
        ledger.open_job("new", "analyst", "study", Budgets(jobs_per_analyst=1, days=1e6))


def test_an_accepted_loss_is_recorded_and_the_agent_starts_again(federation, log):
    federation.stop("south")
    log.write_text("".join(log.read_text().splitlines(keepends=True)[:-2]))
    desk(federation.folder, "audit", "--accept-loss")
    federation.resume("south")
    assert "A loss was accepted" in desk(federation.folder, "audit")


def test_a_mistyped_state_folder_is_not_paused(federation):
    config = federation.start().folder / "south.toml"
    config.write_text(config.read_text().replace("south-state", "south-stat"))
    with pytest.raises(FedGLMError, match="No agent has used"):
        desk(federation.folder, "pause")
