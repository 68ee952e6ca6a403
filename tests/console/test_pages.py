"""What the console shows and does, at sites where things go wrong."""

import csv
import io
import re
import shutil
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import tomli_w

from fedglm_common.errors import OptionError, RefusedError
from fedglm_site.cli import app
from fedglm_site.console.background import Background, StillWorkingError
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.requests import Requests, Subject
from tests.console.visitors import PASSWORD, Visitor, custodian_of, start_console
from tests.hubs import printed
from tests.patients import clinic, dealt, described, flat, refusal, requests, run
from tests.support import FIXTURES, study

ROWS = clinic()
NORTH = ROWS[0::3]
PAGES = ("/", "/requests", "/activity", "/data", "/access", "/members", "/health")


def console_of(federation):
    return custodian_of(federation, federation.folder / "north.toml")


def without_an_agent(federation, rows=ROWS, policy=None):
    federation.prepare(dealt(rows), policy)
    Ledger(federation.folder / "north-state").close()
    return console_of(federation)


def leave(federation, key, subject, analyst="analyst"):
    with closing(Ledger(federation.folder / "north-state")) as ledger:
        Requests(ledger).leave(key, subject, analyst, f"The words of {key}.")


@pytest.mark.long
def test_findings_and_a_suspension(federation):
    federation.start(dealt(ROWS), {"format": 2, "strict": {"approve_custom": False, "max_findings": 2}})
    ines = console_of(federation)
    run(federation, "hiv ~ I(age > 70)")
    patient = described(NORTH[NORTH.age < 60].iloc[0])
    for count in (10, 20):
        key = requests(refusal(federation, f"hiv ~ I(age > 70 | {patient} & cd4 > {count})"))["north"]
    inbox = ines.get("/").text
    assert "analyst is suspended" in inbox
    assert re.search("would single out patients A risk to 1 of your patients, .*? It arose in this job: A bin", inbox)
    assert "tick the box" in ines.send(f"/requests/{key}", decision="approved", reason="Why not").text
    assert "You have denied" in ines.send(f"/requests/{key}", decision="denied", reason="It is Mrs Holt").text
    assert "Nothing waits" in ines.send("/suspension?analyst=analyst", reason="A mistake").text
    told = refusal(federation, f"hiv ~ I(age > 70 | {patient} & cd4 > 20)")
    assert "denied" in told
    assert "Holt" not in told
    assert "ines (console) reinstated analyst Reason: A mistake" in ines.get("/activity").text
    for kind in ("html", "csv"):
        plain, full = (
            ines.send("/activity/export", ines.get("/"), format=kind, **more) for more in ({}, {"formulas": "on"})
        )
        assert "denied the request of analyst to accept a risk to patients whom a job singles out" in plain.body
        assert "max_leverage" in plain.body
        assert ("height =" in full.body, "height =" in plain.body, "at data row" in full.body) == (
            True,
            False,
            False,
        )


@pytest.mark.long
def test_a_change_of_data_is_accepted_only_as_it_was_seen(federation):
    federation.start(dealt(ROWS), {})
    ines = console_of(federation)
    run(federation, "hiv ~ age")
    NORTH[:60].to_csv(federation.folder / "north.csv", index=False)
    assert "suddenly shrunk" in refusal(federation, "hiv ~ age")
    assert "Your data has changed" in ines.get("/").text
    assert "Jobs may be refused until you decide this: Your data has changed" in ines.get("/health").text
    accepting = {"reason": "Consent withdrawn", "accepts_risk": "on"}
    seen = ines.get("/data")
    assert "Rows gone: 40." in seen.text
    assert "Nothing was accepted" in ines.send("/data", seen, **accepting).text
    NORTH[:50].to_csv(federation.folder / "north.csv", index=False)
    again = ines.send("/data", seen, **accepting, anyway="on")
    assert "Nothing was accepted" in again.text
    assert "Rows gone: 50." in again.text
    assert "The change is accepted" in ines.send("/data", again, **accepting, anyway="on").text
    assert "Nothing waits" in ines.get("/").text
    assert run(federation, "hiv ~ age").n == 250


@pytest.mark.long
def test_activity_its_export_and_an_altered_log(federation):
    federation.start(dealt(ROWS), {})
    ines = console_of(federation)
    run(federation, "hiv ~ age", purpose='=HYPERLINK("http://example.org")')
    refusal(federation, "hiv ~ age * site()")
    activity = ines.get("/activity")
    assert "The log is sound." in activity.text
    assert "2, of which 1 released totals hiv, age" in activity.text
    today = datetime.now(UTC).date()
    assert "1 released" in ines.get(f"/activity?analyst=analyst&first_day={today}&last_day={today}").text
    for other in (
        "analyst=other",
        "study=other",
        f"first_day={today + timedelta(1)}",
        f"last_day={today - timedelta(1)}",
    ):
        assert "No job ran" in ines.get(f"/activity?{other}").text
    assert "as in 2026-11-01" in ines.get("/activity?first_day=yesterday").text
    exported = ines.send("/activity/export", activity, format="csv").body.removeprefix("\ufeff")
    allowed, refused = csv.DictReader(io.StringIO(exported))
    assert (allowed["ending"], allowed["rows"], allowed["columns"]) == ("allowed", "100", "hiv, age")
    assert allowed["purpose"].startswith("'=HYPERLINK")
    assert (refused["ending"], refused["columns"]) == ("refused", "")
    assert "ines (console) exported the record of all analysts" in federation.custodian("north", "audit")

    head = re.search(r"Its head is (\S+)", activity.text)[1]
    assert "The log reaches that head" in ines.get(f"/activity/head?head={head}").text
    assert "does not reach the head" in ines.get(f"/activity/head?head=3:{'0' * 64}").text
    federation.stop("north")
    log = federation.folder / "north-state/audit.jsonl"
    whole = log.read_bytes()
    ines.get("/activity")  # it has now verified every entry, and will not check their signatures again
    lines = whole.splitlines(keepends=True)
    forged = [*lines[:-1], lines[-1].replace(b'"time": "2', b'"time": "1')]
    cases = [(whole.replace(b'"rows": 100', b'"rows": 10'), "it was changed"), (b"".join(forged), "it was changed")]
    for content, fault in [*cases, (b"".join(lines[:-1]), "its end was cut off")]:
        log.write_bytes(content)
        assert fault in ines.get("/activity").text
        assert ines.send("/activity/export", activity, format="csv").status == 409
    log.write_bytes(whole)
    assert "The log is sound." in ines.get("/activity").text


@pytest.mark.long
def test_the_pause_and_a_restore(federation):
    federation.start(dealt(ROWS), {})
    ines = console_of(federation)
    assert "nothing is amiss with it" in ines.get("/health").text
    assert "No job can run" in ines.send("/health", pause="", reason="An audit").text
    assert "The custodian has paused" in refusal(federation, "hiv ~ age")
    assert "takes jobs again" in ines.send("/health", resume="yes", reason="It is over").text
    federation.custodian("north", "backup", str(federation.folder / "backup.zip"))
    assert run(federation, "hiv ~ age").n == 300
    federation.stop("north")
    federation.custodian("north", "restore", str(federation.folder / "backup.zip"))
    refused = ines.send("/health", resume="yes", reason="From a page that was open")
    assert "Nothing was resumed" in refused.text
    assert "The agent is not running" in refused.text
    assert "an earlier copy of its state was restored" in ines.get("/activity").text
    assert "takes jobs again" in ines.send("/health", resume="restored", reason="A disk failed").text
    assert "ines (console) paused the site Reason: An audit" in flat(federation.custodian("north", "audit"))


@pytest.mark.long
def test_a_new_member_is_accepted_by_the_fingerprint_that_its_owner_tells(hub):
    hub.start()
    ines = custodian_of(hub, hub.folder / "north/site.toml")
    told = re.search(r"([0-9a-f]{4}-){7}[0-9a-f]{4}", hub.join_site("east", NORTH))[0]
    assert "The site east has joined the federation" in ines.get("/").text
    path = "/members/accept?member=fedglm://site/east"
    assert told not in ines.get(path).body + ines.get("/members").body
    assert "another key" in ines.send(path, fingerprint="0" * 32, reason="By telephone").text
    assert "is no fingerprint" in ines.send(path, fingerprint="", reason="By telephone").text
    assert "exactly these: south, west, east" in ines.send(path, fingerprint=told.upper(), reason="By telephone").text
    assert "ines (console) changed the policy: partners" in flat(hub.custodian("north", "audit"))
    assert "Nothing waits" in ines.get("/").text
    hub.stop_hub()
    assert "New members cannot be shown just now" in ines.get("/").text


@pytest.mark.long
def test_the_inbox_marks_a_narrow_request_and_a_denied_study_stays_that_study(federation, tmp_path):
    federation.start(dealt(ROWS), {"format": 2})
    ines = console_of(federation)
    analysis = {
        "name": "main",
        "formula": f"hiv ~ I(age > 70 | height == {NORTH.height.iloc[0]})",
        "family": "binomial",
    }
    (tmp_path / "plan.toml").write_text(tomli_w.dumps({"format": 1, "title": "Tall", "analysis": [analysis]}))
    with pytest.raises(RefusedError, match="Still waiting"):
        study(tmp_path / "plan.toml", federation=federation.file, timeout=1)
    assert re.search(r"Study Look closely .* Its part \(height = [\d.]+\) sets apart 1\.", ines.get("/").text)
    ines.send(f"/requests/{federation.requests('north')[0].hash}", decision="denied", reason="Too narrow")
    with pytest.raises(RefusedError, match="denied this study"):
        study(tmp_path / "plan.toml", federation=federation.file, timeout=1)
    chosen = ines.send("/activity", study="Tall").text
    assert "1, of which 0 released totals" in chosen
    assert "Reason: Too narrow" in chosen
    federation.stop("north")
    assert "The agent is not running" in ines.get("/").text


def test_two_custodians_do_not_undo_each_other_unawares(federation):
    ines = without_an_agent(federation)
    leave(federation, "aaaa1", Subject.JOB)
    form = ines.get("/requests/aaaa1")
    federation.custodian("north", "deny", "aaaa", "--reason", "Not agreed")
    answer = ines.send("/requests/aaaa1", form, decision="approved", reason="Looks <fine>")
    assert "has become denied since you opened it" in answer.text
    assert "Reason: Not agreed" in answer.text
    assert 'value="Looks &lt;fine&gt;"' in answer.body
    assert federation.requests("north")[0].decision == "denied"
    assert "500 characters" in ines.send("/requests/aaaa1", decision="approved", reason="x" * 501).text
    assert ines.get("/requests/bbbb").status == 404


def test_only_the_reason_of_a_denied_analysis_can_be_told(federation):
    without_an_agent(federation)
    leave(federation, "aaaa1", Subject.FINDING)
    with pytest.raises(OptionError, match="Only the reason for denying a job or a study"):
        federation.custodian("north", "deny", "aaaa", "--reason", "It is row 7", "--tell")


def test_a_full_inbox_is_in_pages(federation):
    ines = without_an_agent(federation)
    subjects = list(Subject)
    for number in range(70):
        leave(federation, f"key{number}", subjects[number % len(subjects)], f"analyst{number % 2}")
    shown = [re.findall(r"words of key(\d+)", ines.get(f"/?page={number}").text) for number in ("x", 2, 99)]
    assert [list(map(int, each)) for each in shown] == [list(range(50)), list(range(50, 70)), list(range(50, 70))]


def test_no_page_shows_a_cell_even_under_a_policy_without_rules(federation):
    rows = ROWS.assign(surname=[f"Secret{k}" for k in range(300)], ward="general", dose=1.5).astype({"dose": object})
    rows.loc[0, ["ward", "dose"]] = "SecretWard", "SecretNote"
    ines = without_an_agent(federation, rows)
    text = ines.get("/data").text
    assert f"bmi Numbers {NORTH.bmi.isna().sum()} any analyst" in text
    assert "ward Text general, and others" in text
    assert "surname Text Its values are too many or too rare to show." in text
    assert "dose Fault Numbers with text among them." in text
    for path in PAGES:
        assert "Secret" not in ines.get(path).body
    preview = ines.send("/access/grant?analyst=ana&dataset=study", step="preview", column=["surname", "dose", "ward"])
    assert re.findall(r"Column (\w+) (may identify|has a fault)", preview.text) == [
        ("surname", "may identify"),
        ("dose", "has a fault"),
    ]


def test_a_first_line_that_may_be_a_patient_is_not_shown(federation):
    ines = without_an_agent(federation, policy={})
    names = "".join(f"Secret{name},{town}\n" for name, town in zip("ABCDEFGH" * 5, ["York", "Hull"] * 20, strict=True))
    (federation.folder / "north.csv").write_text(names)
    for path in (*PAGES, "/access/grant?analyst=analyst&dataset=study"):
        assert "Secret" not in ines.get(path).body
    assert "Other columns" in ines.get("/access/grant?analyst=analyst&dataset=study").text


def test_the_pause_is_within_reach_when_the_data_and_the_policy_are_broken(federation):
    ines = without_an_agent(federation)
    (federation.folder / "north.csv").unlink()
    assert "fedglm-site check" in ines.get("/data").text
    assert "Withdraw the whole grant" in ines.get("/access/grant?analyst=*&dataset=*").text
    (federation.folder / "north-policy.toml").write_text("partners = [")
    assert "is not valid TOML" in ines.get("/access").text
    assert "No job can run" in ines.send("/health", pause="", reason="Something is wrong").text


def test_slow_work_is_begun_once_and_its_result_is_given_once():
    background = Background(0.05, one_at_a_time=True)
    finish = threading.Event()
    calls = []

    def work():
        calls.append(finish.wait())
        return len(calls)

    for _ in range(2):
        with pytest.raises(StillWorkingError):
            background.result("key", work)
    finish.set()
    assert [background.result("key", work, 60) for _ in range(2)] == [1, 2]
    with pytest.raises(ZeroDivisionError):
        background.result("key", lambda: 1 / 0, 60)


def stored_site(federation, name):
    folder = shutil.copytree(FIXTURES / name, federation.folder / name)
    return Visitor(start_console(federation, folder / "site.toml")), folder / "site.toml"


def test_a_stored_login_and_a_stored_decision_open_whole(federation):
    ines, _ = stored_site(federation, "ledger-6")
    assert "Nothing waits" in ines.send("/login", name="ines", password=PASSWORD).text
    earlier = ines.get("/requests")
    assert "asks to run the study “Low counts”" in earlier.text
    request = ines.get(re.search(r"/requests/\w+", earlier.body)[0]).text
    assert re.search("Decided by ines .console. on .* Reason, sent to the analyst: Not in the protocol", request)
    assert "The log is sound." in ines.get("/activity").text


@pytest.mark.parametrize(
    ("name", "shown"), [("format-1", "The log does not say how"), ("ledger-3", "3 released totals")]
)
def test_the_states_of_earlier_versions_are_shown(federation, name, shown):
    visitor, config = stored_site(federation, name)
    visitor.accept(printed(app, "logins", "--invite", "ines", "--config", config).split()[-1])
    assert [visitor.get(path).status for path in PAGES] == [200] * len(PAGES)
    assert "A request from before the upgrade" in visitor.get("/").text + visitor.get("/requests").text
    assert shown in visitor.get("/activity").text
