"""The commands, as processes."""

import json
import os
import signal
import socket
import subprocess
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

from fedglm._sandbox.demo import write_airports
from tests.support import BIN, command, data_flags, fit, r_answer, wait_until, write_sites

EXPECT = r_answer("rare ~ age + arm", link="logit", method="mean")["estimate"]
FIT = ("fedglm", "fit", "rare ~ age + arm", "--family", "binomial")


@contextmanager
def sandbox(paths, folder, *flags):
    arguments = [BIN / "fedglm", "sandbox", *data_flags(paths), "--dir", folder, *flags]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline().startswith("ready")
            yield process, [int((folder / path.stem / "agent.pid").read_text()) for path in paths]
        finally:
            process.terminate()


def running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


def estimates(done):
    return [row["estimate"] for row in json.loads(done.stdout)["coefficients"]]


def test_json_alone_on_standard_output_and_progress_on_standard_error(tmp_path):
    done = command(*FIT, *data_flags(write_sites(tmp_path)), "--json", "-")
    assert done.returncode == 0
    np.testing.assert_allclose(estimates(done), EXPECT, rtol=1e-6)
    assert "round 3, step" in done.stderr


def test_infinite_estimates_exit_with_3_and_the_result_is_written(tmp_path):
    done = command(*FIT, *data_flags(write_sites(tmp_path)), "--method", "ml", "--json", tmp_path / "out.json")
    assert done.returncode == 3
    assert "-Inf" in done.stdout
    assert "--method mean" in done.stderr
    assert json.loads((tmp_path / "out.json").read_text())["coefficients"][3]["status"] == "-inf"


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--link", "x"], "no choice of link"),
        (["--levels", "arm"], "COLUMN=FIRST"),
        (["--tolerance", "x"], "Invalid value"),
    ],
)
def test_bad_options_exit_with_2(tmp_path, flags, reason):
    done = command(*FIT, *data_flags(write_sites(tmp_path)), *flags)
    assert (done.returncode, done.stdout) == (2, "")
    assert reason in done.stderr
    assert "Traceback" not in done.stderr


def test_the_path_command(tmp_path):
    done = command(
        "fedglm", "path", *FIT[2:], *data_flags(write_sites(tmp_path)), "--powers", "0.5,2", "--levels", "arm=a,b,c"
    )
    shown = next(line.split() for line in done.stdout.splitlines() if line.startswith("arm[T.c]"))
    expect = [EXPECT[3], r_answer("rare ~ age + arm", power=2)["estimate"][3]]
    assert [float(text) for text in shown[1:]] == pytest.approx(expect, abs=1e-4)


@pytest.mark.long
def test_a_sandbox_serves_fits_survives_a_lost_agent_and_stops_its_agents(tmp_path):
    folder, paths = tmp_path / "box", write_sites(tmp_path)
    with sandbox(paths, folder, "--policy", "open") as (process, agents):
        done = command(*FIT, "--federation", folder / "federation.toml", "--json", "-")
        np.testing.assert_allclose(estimates(done), EXPECT, rtol=1e-6)
        assert "already running" in command("fedglm", "sandbox", *data_flags(paths), "--dir", folder).stderr
        assert {key.stat().st_mode & 0o777 for key in folder.rglob("*.key")} == {0o600}
        os.kill(agents[1], signal.SIGKILL)
        done = command(*FIT, "--federation", folder / "federation.toml", "--patience", 1)
        assert done.returncode == 5
        assert "Site south" in done.stderr
    assert process.returncode == 0
    assert not any(map(running, agents))


@pytest.mark.long
def test_a_sandbox_takes_a_policy_file_and_a_refusal_exits_with_4(tmp_path):
    (tmp_path / "mine.toml").write_text("[rules]\nmin_rows = 151\n")
    with sandbox(write_sites(tmp_path), tmp_path / "box", "--policy", tmp_path / "mine.toml"):
        done = command(*FIT, "--federation", tmp_path / "box/federation.toml", "--json", "-")
    assert (done.returncode, done.stdout) == (4, "")
    assert "fewer than 151 usable rows" in done.stderr


@pytest.mark.long
def test_agents_do_not_outlive_a_killed_sandbox(tmp_path):
    with sandbox(write_sites(tmp_path), tmp_path / "box") as (process, agents):
        process.kill()
    assert wait_until(lambda: not any(map(running, agents)))


@pytest.mark.long
def test_a_sandbox_outlives_a_script_that_stops_reading_after_its_first_write(tmp_path):
    reader, writer = socket.socketpair(type=socket.SOCK_SEQPACKET)  # each read gives one write
    arguments = [BIN / "fedglm", "sandbox", *data_flags(write_sites(tmp_path)), "--dir", tmp_path / "box"]
    with writer, subprocess.Popen(arguments, stdout=writer, env=os.environ | {"PYTHONUNBUFFERED": "1"}) as process:
        with reader:
            reader.settimeout(60)
            written = reader.recv(10_000).decode()
        process.terminate()
    assert written.startswith("ready")
    assert written.endswith("west/site.toml --invite custodian\n")
    assert process.returncode == 0


def test_a_sandbox_overwrites_nothing_that_is_not_its_own(tmp_path):
    (tmp_path / "federation.toml").write_text("mine")
    done = command("fedglm", "sandbox", *data_flags(write_sites(tmp_path)), "--dir", tmp_path)
    assert done.returncode == 2
    assert (tmp_path / "federation.toml").read_text() == "mine"


@pytest.mark.long
def test_ctrl_c_ends_the_job_at_the_sites(federation):
    rng = np.random.default_rng(0)
    federation.start([pd.DataFrame({"rare": rng.integers(2, size=50_000), "age": rng.random(50_000)})] * 3)
    arguments = [BIN / "fedglm", "fit", "rare ~ age", *FIT[3:], "--federation", federation.file, "--chunk-rows", "1"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        assert wait_until(lambda: federation.open_jobs() == 3)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == 130
    assert federation.open_jobs() == 0


@pytest.mark.long
def test_the_demo_agrees_with_brglm2(tmp_path):
    """The expected values are brglm2's, on the pooled rows."""
    result = fit("diverted ~ C(month) + carrier + hour + log(distance)", write_airports(tmp_path), link="probit")
    rows = {row.name: (row.estimate, row.std_error) for row in result.coefficients}
    assert result.n == 328_521
    assert rows["Intercept"] == pytest.approx((-3.480601494, 0.120452917), abs=1e-6)
    assert rows["carrier[T.HA]"] == pytest.approx((-0.866956324, 0.455430596), abs=1e-6)
    assert rows["log(distance)"][0] == pytest.approx(0.143316809, abs=1e-6)


@pytest.mark.long
def test_the_demo_command(tmp_path):
    done = command("fedglm", "demo", cwd=tmp_path)
    page = (tmp_path / "fedglm-demo.html").read_text()
    for part in ("Flow of rows", "8,255 left out", "within subgroups", "as a curve", "Calibration", "The plan"):
        assert part in page
    assert done.returncode == 0
    assert "(masked ring)" in done.stdout
    assert "carrier[T.HA]   maximum likelihood: -inf" in done.stdout
    assert "mean bias reduction: -0.866956 (SE 0.455431)" in done.stdout
