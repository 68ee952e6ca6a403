"""Setting up, `doctor`, and what an administrator watches."""

import json
import signal
import subprocess
import threading
import time
import urllib.request
from types import SimpleNamespace

import pytest

from fedglm_common.errors import MessageError
from fedglm_common.settings.policy import Policy, load_policy
from fedglm_common.wire import channels
from fedglm_site.commands.status import status
from fedglm_site.service import methods
from fedglm_site.service.config import load_config
from fedglm_site.service.health.monitor import State
from tests.federation import free_address
from tests.hosts import Processes
from tests.support import BIN, STUDY, command, fit, split

INIT = ("fedglm-site", "init", "north", "--dataset", "a b", "--data", 'odd "name".csv', "--dir", "site")


def doctor(federation):
    done = command("fedglm", "doctor", "--federation", federation.file)
    return done.returncode, " ".join(done.stdout.split())


@pytest.mark.long
def test_init_writes_a_strict_site_and_overwrites_nothing(tmp_path):
    assert "--relay HOST:PORT" in command(*INIT, cwd=tmp_path).stderr
    assert "is no address" in command(*INIT, "--relay", "nowhere", cwd=tmp_path).stderr
    assert not list(tmp_path.iterdir())
    assert command(*INIT, "--relay", "relay.example.org:443", cwd=tmp_path).returncode == 0
    path = tmp_path / "site/site.toml"
    config, text = load_config(path), path.read_text()
    assert (config.listen, config.datasets["a b"].path.resolve()) == (None, tmp_path / 'odd "name".csv')
    assert load_policy(config.policy) == Policy()
    assert "already exists" in command(*INIT, "--listen", "0.0.0.0:1", cwd=tmp_path).stderr
    assert path.read_text() == text
    path.write_text("\n".join(line.removeprefix("# ") if " = " in line else line for line in text.splitlines()))
    assert load_config(path).limits.threads == 2  # every commented setting is a real one


@pytest.mark.long
def test_doctor_passes_a_sound_federation_and_charges_nothing(federation, wire):
    federation.start_relay()
    federation.start(policy={"budgets": {"jobs_per_analyst": 1}}, outbound=["south"])
    assert fit("died ~ age", federation=federation.file).converged
    status, text = doctor(federation)
    assert (status, text.endswith("The federation is ready.")) == (0, True), text
    assert "Site north accepts this ring, and reaches site south" in text


@pytest.mark.long
def test_doctor_says_what_to_fix(federation, monkeypatch):
    north, south, west = split()
    federation.start([north, south.drop(columns="bmi"), west], {}, peers={"south": free_address()})
    federation.set_policy("west", {"partners": ["north"]})
    monkeypatch.setattr(methods, "time", SimpleNamespace(time=lambda: time.time() + 3600))
    status, text = doctor(federation)
    assert status == 5
    for part in (
        "FAIL Site north: The hop to the next site failed. Site south at",
        "ok Site south accepts this ring, and reaches site west",
        "FAIL Site west: Refused by the policy's `partners`",
        "warn Site south does not offer `bmi`",
        "clock differs from this machine's by +3,600 s",
    ):
        assert part in text
    federation.stop("north")
    federation.set_policy("south", {"allow": []})
    monkeypatch.setattr(methods, "PROTOCOL", 2)
    text = doctor(federation)[1]
    assert "cannot be reached: Connection refused" in text
    assert "speaks protocol 2, and this version 1. Upgrade fedglm at this machine" in text


def test_another_version_of_the_protocol_is_told_so(federation, monkeypatch):
    monkeypatch.setattr(channels, "PROTOCOL", 2)
    with pytest.raises(MessageError, match="speaks version 1 of the protocol, and analyst analyst speaks 2"):
        fit("died ~ age", federation=federation.start().file)


def test_check_finds_a_policy_that_does_not_fit_the_data(federation):
    grants = [{"analyst": "a", "dataset": name, "columns": ["agee"]} for name in ("study", "stduy")]
    federation.prepare().set_policy("north", {"allow": grants})
    done = command("fedglm-site", "check", "--config", federation.folder / "north.toml")
    assert done.returncode == 2
    assert "`stduy`, which is not configured. Did you mean `study`?" in done.stdout
    assert "`agee`, which the data does not have. Did you mean `age`?" in done.stdout


def test_health_follows_draining(federation):
    config = load_config(federation.start().folder / "north.toml")
    assert status(config) == (State.SERVING, [])
    federation.agents["north"].drain(0, threading.Event())
    assert status(config) == (State.STOPPING, [])


@pytest.mark.long
def test_logs_and_metrics_name_jobs_and_hold_no_value(federation):
    marked = STUDY.assign(cost=STUDY.cost.mask(STUDY.index == 40, 73737.125), arm=STUDY.arm.replace("b", "MRN-73737"))
    address = free_address()
    federation.prepare([marked], metrics=address)
    with Processes() as processes:
        words = [BIN / "fedglm-site", "serve", "--config", federation.folder / "north.toml"]
        agent = processes.start(words, stderr=subprocess.PIPE)
        rounds = fit("died ~ arm + log(cost)", federation=federation.file).rounds
        with pytest.raises(Exception, match="not finite"):
            fit("died ~ log(1000 - cost)", federation=federation.file)
        with urllib.request.urlopen(f"http://{address}/metrics") as response:
            metrics = response.read().decode()
        agent.send_signal(signal.SIGTERM)
        log = agent.communicate(timeout=20)[1]
    assert agent.returncode == 0
    assert f'fedglm_calls_total{{method="Run",outcome="ok"}} {rounds}.0' in metrics
    assert 'fedglm_calls_total{method="Run",outcome="failed"} 1.0' in metrics
    assert "fedglm_jobs 0.0" in metrics
    entries = list(map(json.loads, log.splitlines()))
    opened = [entry["job"] for entry in entries if entry["message"] == "job opened"]
    assert [entry["job"] for entry in entries if "not finite" in entry["message"]] == opened[1:]
    assert not any(marker in log + metrics for marker in ("MRN-", "73737.1"))
