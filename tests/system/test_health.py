"""`status` and `check` tell the truth, and an agent gets over what passes."""

import json
import resource
import shutil
import socket
import sqlite3
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from typer.testing import CliRunner

from fedglm_common.addresses import split_address
from fedglm_common.errors import DataError, RefusedError, UnreachableError
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.identity import Role
from fedglm_common.pki.pem import PEM
from fedglm_common.wire.channels import _Watch
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.cli import app
from tests.federation import free_address, tls_table
from tests.hosts import Processes, require
from tests.support import BIN, fit, split, wait_until
from tests.system.test_faults import FORMULA, right
from tests.system.test_operations import doctor

pytestmark = pytest.mark.long


def ask(federation, verb="status", site="north"):
    """The exit status, the state, and what is amiss by part."""
    words = [verb, "--json", "--config", str(federation.folder / f"{site}.toml")]
    done = CliRunner().invoke(app, words, catch_exceptions=False)
    answer = json.loads(done.stdout)
    amiss = [each for each in answer["findings"] if each["level"] != "ok"]
    return done.exit_code, answer["state"], " ".join("{part} {level}: {message}".format(**each) for each in amiss)


def standard_health(federation):
    answer = federation.client("north").call("/grpc.health.v1.Health/Check", HealthCheckRequest(), HealthCheckResponse)
    return HealthCheckResponse.ServingStatus.Name(answer.status)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("north-policy.toml", "partners = [", "policy fault: The policy"),
        ("north-policy.toml", "partners = ['a', 'b']", "policy fault: The policy grants nobody"),
        ("north-policy.toml", "partners = ['a']", "partners fault: The policy has too few"),
        ("north-policy.toml", None, "policy fault: The policy"),
        ("revoked.crl", "nonsense", "certificate fault: The list of authorities or of revoked"),
        ("north.csv", None, "data fault: Data set `study`: The data file does not exist"),
        ("north-state", None, "it was moved, replaced or cut"),
        ("north-state/audit.jsonl", "", "it was moved, replaced or cut"),
    ],
)
def test_status_names_a_file_at_fault_and_sees_it_mended(federation, name, content, cause):
    path, away = federation.start().folder / name, federation.folder / "away"
    assert ask(federation) == (0, "serving", "")
    path.rename(away)
    if content is not None:
        path.write_text(content)
    status, state, amiss = ask(federation)
    assert (status, state, standard_health(federation)) == (5, "failing", "NOT_SERVING")
    assert cause in amiss
    away.replace(path)
    assert (ask(federation), standard_health(federation)) == ((0, "serving", ""), "SERVING")
    right(federation)


def test_status_follows_the_relay_a_pause_and_the_agent(federation):
    assert ask(federation)[:2] == (2, "unknown")
    _, stop = federation.start_relay()
    assert ask(federation.prepare(outbound=["north"]))[:2] == (5, "down")
    federation.resume("north")
    assert ask(federation) == (0, "serving", "")
    stop()
    assert wait_until(lambda: "relay fault: The relay at" in ask(federation)[2])
    federation.start_relay()
    assert wait_until(lambda: ask(federation)[0] == 0)
    federation.custodian("north", "pause")
    assert ask(federation)[:2] == (4, "paused")
    federation.stop("north")
    assert "No agent is running" in ask(federation)[2]


def test_a_full_disk_is_reported_and_at_the_start_gives_a_status_that_is_retried(federation):
    words = [BIN / "fedglm-site", "serve", "--config", federation.prepare().folder / "north.toml"]
    with Processes() as processes:
        agent = processes.start(words, stderr=subprocess.DEVNULL)
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        status, _, amiss = ask(federation)
        assert (status, "state fault: The state folder" in amiss, "Free some space" in amiss) == (5, True, True)
        resource.prlimit(agent.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert ask(federation) == (0, "serving", "")
    done = subprocess.run(["prlimit", "--fsize=0", *words], capture_output=True, text=True, timeout=60)
    assert (done.returncode, "Free some space" in done.stderr) == (5, True)


def test_watches_that_come_and_go_hang_no_agent_and_leave_no_thread(federation):
    pair = federation.start().client("north")._channels._current()
    watcher = pair.prompt.unary_stream("/grpc.health.v1.Health/Watch", None, HealthCheckResponse.FromString)

    def watch(_):
        own, standard = _Watch(pair.prompt, 60), watcher(b"", timeout=60)
        status = next(standard).status
        own.check(), own.end(), standard.cancel()
        return status

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(watch, range(400))) == {HealthCheckResponse.SERVING}
    right(federation)
    assert wait_until(lambda: not any("consume_request" in each.name for each in threading.enumerate()))
    standard = watcher(b"", timeout=60)
    first = next(standard).status
    federation.agents["north"].drain(0, threading.Event())
    assert (first, next(standard).status) == (HealthCheckResponse.SERVING, HealthCheckResponse.NOT_SERVING)


def test_only_the_sites_own_key_gets_the_reasons(federation):
    for caller in (federation.start().analyst, federation.issue(Role.SITE, "north")):
        with pytest.raises(RefusedError, match="own key"):
            federation.client("north", caller).call(
                "/fedglm.v1.Administration/Status", site_pb2.StatusRequest(), site_pb2.StatusResponse
            )


def test_an_agent_starts_without_its_file_and_serves_once_that_is_back(federation):
    path = federation.prepare().folder / "north.csv"
    away = path.rename(federation.folder / "away")
    for name in federation.addresses:
        federation.resume(name)
    with pytest.raises(DataError, match="Site north: The data file does not exist"):
        fit(FORMULA, federation=federation.file)
    away.rename(path)
    right(federation)


@pytest.mark.parametrize("content", ["another site's", "garbage"])
def test_a_wrong_certificate_that_is_copied_in_does_not_cut_the_relay_off(federation, content, caplog):
    federation.start_relay()
    own, other = (federation.start(outbound=["north"]).credentials["north"], federation.credentials["south"])
    own.files.certificate.write_bytes(b"half" if content == "garbage" else other.certificate)
    right(federation)
    assert "stays in use, until the next start" in caplog.text
    status, state, amiss = ask(federation)
    assert (status, state, amiss.startswith("certificate fault")) == (5, "failing", True)
    assert "it was changed" not in ask(federation, "check")[2]


def test_a_certificate_that_expires_is_named_and_the_relay_is_not_blamed(federation, caplog):
    federation.start_relay()
    brief = federation.prepare(outbound=["north"]).issue(Role.SITE, "north", lifetime=timedelta(seconds=4))
    federation.configure("north", tls=tls_table(brief))
    federation.resume("north")
    assert wait_until(lambda: "The certificate of site north expired on" in caplog.text)
    assert ("expired on" in ask(federation)[2], "hung up" in caplog.text) == (True, False)


def test_the_relays_own_expiry_is_foretold_and_named(federation):
    def relay_of(days, seconds):
        start = datetime.now(UTC) - timedelta(300)
        made = federation.issue(Role.RELAY, "relay", start=start, lifetime=timedelta(300 + days, seconds))
        return federation.start_relay(tls=tls_table(made))[1]

    stop = relay_of(9, 0)
    assert "warn The certificate of the relay expires on" in doctor(federation.start())[1]
    assert "certificate warning: The certificate of the relay expires on" in ask(federation)[2]
    stop()
    relay_of(0, 2)
    assert wait_until(lambda: "its certificate has expired. The operator must renew it" in doctor(federation)[1])


def test_doctor_compares_lists_authority_by_authority(federation):
    folder, hospital = federation.prepare().folder, Authority.create("hospital", timedelta(9))
    (folder / "hospital.pem").write_bytes(hospital.certificate.public_bytes(PEM))
    stale = (folder / "revoked.crl").read_bytes()
    time.sleep(1)  # lists are dated to the second
    federation.revoke(federation.issue(Role.ANALYST, "other"))
    (folder / "north.crl").write_bytes(stale + hospital.revocations({}).public_bytes(PEM))
    own = {"revocations": "north.crl", "site_cas": {"south": "hospital.pem"}}
    federation.configure("north", tls=tls_table(federation.credentials["north"]) | own)
    for name in federation.addresses:
        federation.resume(name)
    assert doctor(federation)[1].count("and it has only the older one of") == 1


def test_check_finds_a_taken_port_but_not_the_agents_own(federation):
    metrics = free_address()
    federation.prepare().configure("north", metrics=metrics)
    for address, setting in ((federation.addresses["north"], "listen"), (metrics, "metrics")):
        with socket.create_server(split_address(address)):
            status, state, amiss = ask(federation, "check")
        assert (status, state) == (2, "faulty")
        assert amiss == f"port fault: The agent cannot listen on {address}: Address already in use. Change `{setting}`."
    federation.resume("north")
    assert ask(federation, "check") == (0, "ready", "")


@pytest.mark.parametrize(
    ("part", "cause"), [("", "an earlier copy of its state"), ("audit.jsonl", "does not reach the head")]
)
def test_check_finds_a_log_that_was_rolled_back(federation, part, cause):
    state = federation.start().folder / "north-state"
    federation.stop("north")
    copy = shutil.copytree(state, federation.folder / "copy")
    federation.resume("north")
    federation.stop("north")
    for path in copy.glob(part or "*.*"):
        shutil.copy(path, state)
    for _ in range(2):
        status, _, amiss = ask(federation, "check")
        assert (status, cause in amiss) == (2, True)


@pytest.mark.parametrize("name", ["north-policy.toml", "north.toml", "revoked.crl", ""])
def test_check_finds_what_anyone_can_write(federation, name):
    path = federation.prepare().folder / name
    path.chmod(0o777)
    status, _, amiss = ask(federation, "check")
    assert (status, amiss.endswith(f"chmod o-w {path}")) == (2, True)


@pytest.mark.parametrize(
    ("partners", "columns", "status", "told"),
    [
        (["south", "west"], ["age"], 0, ""),
        (["suoth", "west"], ["age"], 2, "Did you mean `south`?"),
        (["South", "west"], ["age"], 2, "Did you mean `south`?"),
        (["east", "west"], ["age"], 0, "Nothing is known yet of the partner `east`"),
        (["west"], ["age"], 0, "too few `partners`"),
        (["south", "west"], ["agee"], 2, "Did you mean `age`?"),
    ],
)
def test_check_finds_misspelt_partners_and_columns(federation, partners, columns, status, told):
    relay, _ = federation.start_relay()
    grant = {"analyst": "analyst", "dataset": "study", "columns": columns}
    federation.start().set_policy("north", {"allow": [grant]}, partners)
    assert wait_until(lambda: len(relay._listeners) == 3)
    found, _, amiss = ask(federation, "check")
    assert (found, told in amiss, bool(amiss)) == (status, True, bool(told))


def as_under_the_unit(federation, processes, *writable):
    """North, for which all but these folders are read-only, as `ProtectSystem=strict` makes them."""
    require("unshare", root=True)
    folder = federation.folder
    lines = [f"mount --bind {folder} {folder}"]
    for name in ("north-state", *writable):
        (folder / name).mkdir(exist_ok=True)
        lines.append(f"mount --bind {folder / name} {folder / name}")
    lines += [f"mount -o remount,bind,ro {folder}", f"exec {BIN}/fedglm-site serve --config {folder}/north.toml"]
    return processes.start(["unshare", "--mount", "sh", "-ec", "\n".join(lines)], stderr=subprocess.DEVNULL)


def test_a_read_only_staging_folder_is_named_with_its_remedy(federation):
    (federation.prepare().folder / "staging").mkdir()
    federation.configure("north", limits={"staging_folder": "staging", "staging_memory_mb": 0})
    federation.resume("south"), federation.resume("west")
    with Processes() as processes:
        as_under_the_unit(federation, processes)
        status, _, amiss = ask(federation)
        assert (status, "staging fault" in amiss, "witness warning" in amiss) == (5, True, True)
        with pytest.raises(
            UnreachableError, match=r"read-only to the agent\. Under systemd, add it to `ReadWritePaths`"
        ):
            fit(FORMULA, federation=federation.file)
    with Processes() as processes:
        as_under_the_unit(federation, processes, "staging", "north.witness")
        assert ask(federation) == (0, "serving", "")
        right(federation)


@pytest.mark.parametrize("is_open", [False, True], ids=["closed", "open in its writer"])
def test_sqlite_in_wal_mode_is_read_from_a_read_only_folder(federation, is_open):
    federation.prepare().configure("north", datasets={"study": {"path": "north.db", "table": "rows"}})
    federation.resume("south"), federation.resume("west")
    with closing(sqlite3.connect(federation.folder / "north.db")) as writer, Processes() as processes:
        writer.execute("PRAGMA journal_mode = WAL")
        split()[0].to_sql("rows", writer, index=False)
        if not is_open:
            writer.close()
        assert (federation.folder / "north.db-wal").exists() == is_open
        as_under_the_unit(federation, processes)
        right(federation)
