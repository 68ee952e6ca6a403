"""Jobs that meet faults: each ends in the right answer or in a clear error."""

import shutil
import sqlite3
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest

from fedglm._sites.checkpoint import FileCheckpoint
from fedglm._sites.ring import Ring
from fedglm_common.errors import DataError, FedGLMError, OptionError, TransientError, UnreachableError
from fedglm_common.ring.rounds import Check, Stage
from fedglm_common.wire.client import SiteClient
from fedglm_common.wire.v1 import round_pb2
from fedglm_site.jobs import job as site_job
from fedglm_site.models.base import SiteModel
from tests.faults import EXPECT, FAULTS, FORMULA, Trial
from tests.support import FIXTURES, column, fit, split, wait_until, write_sites

pytestmark = pytest.mark.long


def at_round(monkeypatch, number, action):
    """Once, just before the coordinator sends it."""
    send, pending = Ring._round, [action]

    def hooked(ring, *given):
        if ring.rounds + 1 >= number and pending:
            pending.pop()()
        return send(ring, *given)

    monkeypatch.setattr(Ring, "_round", hooked)


def right(federation, **options):
    result = fit(FORMULA, federation=federation.file, **options)
    np.testing.assert_allclose(column(result), EXPECT, rtol=1e-6)
    assert result.n == 150
    return result


def restart(federation, name):
    return lambda: (federation.stop(name), federation.resume(name))


@pytest.fixture
def stagings(monkeypatch):
    made, take = [], site_job.take_snapshot
    monkeypatch.setattr(site_job, "take_snapshot", lambda *given, **named: (made.append(1), take(*given, **named))[1])
    return made


def test_each_kind_of_fault_on_real_processes(tmp_path):
    with Trial(tmp_path, seed=1) as trial:
        outcomes = {fault: trial.run(fault) for fault in FAULTS if fault != "agent_killed"}
        assert {fault for fault, outcome in outcomes.items() if outcome != "went on"} == set(FAULTS[5:]) - {
            "agent_killed"
        }
        trial.check_aftermath()


@pytest.mark.parametrize("number", [1, 3, 4, 9], ids=["census", "leverage", "survey", "scoring"])
@pytest.mark.parametrize("site", ["north", "west"])
def test_only_a_restarted_agent_stages_again(federation, monkeypatch, stagings, site, number):
    at_round(monkeypatch, number, restart(federation.start(policy={}), site))
    right(federation)
    assert (len(stagings), federation.open_jobs()) == (4, 0)


@pytest.mark.parametrize("policy", [None, {}], ids=["qr", "masked"])
@pytest.mark.parametrize("method", ["Describe", "Open", "Agree", "Levels", "Run", "Deliver"])
def test_an_answer_that_is_lost_adds_nothing_twice(federation, monkeypatch, method, policy):
    call, losses = SiteClient.call, [True, False, False, False, False, False, False, True]

    def lossy(client, name, *given, **named):
        answer = call(client, name, *given, **named)
        if (name, client._site.name) == (method, "west") and losses and losses.pop(0):
            raise TransientError("The answer was lost.")
        return answer

    federation.start(policy=policy)
    monkeypatch.setattr(SiteClient, "call", lossy)
    right(federation)
    assert len(losses) < 8
    assert federation.open_jobs() == 0


def test_duplicate_and_late_deliveries_are_dropped(federation, monkeypatch):
    send, earlier = SiteClient.send, {}

    def again(client, request, check_cancelled):
        for each in (*earlier.setdefault(client, []), request, request, *earlier[client]):
            send(client, each)
        earlier[client] = [request]

    monkeypatch.setattr(SiteClient, "send", again)
    right(federation.start())


@pytest.mark.parametrize(("changed", "expected"), [("age", DataError), ("bmi", None)])
def test_data_that_changed_over_a_restart_is_noticed_if_it_matters(federation, monkeypatch, changed, expected):
    def change():
        table = split()[1].copy()
        table.loc[table.index[3], changed] += 1
        table.to_csv(federation.folder / "south.csv", index=False)
        restart(federation, "south")()

    federation.start()
    at_round(monkeypatch, 5, change)
    if expected is None:
        right(federation)
    else:
        with pytest.raises(expected, match="The data at site `south` has changed"):
            fit(FORMULA, federation=federation.file)
    assert federation.open_jobs() == 0


def test_a_slow_pass_is_not_a_dead_site(federation, monkeypatch, wire):
    """It is longer than both the silence that ends a connection and the analyst's patience."""
    answer, slow = SiteModel.answer, [11]
    monkeypatch.setattr(SiteModel, "answer", lambda *a, **k: (slow and time.sleep(slow.pop()), answer(*a, **k))[1])
    right(federation.start(), patience=0)
    assert not slow


def stopped_fit(federation, monkeypatch, **options):
    at_round(monkeypatch, 10, lambda: federation.stop("south"))
    with pytest.raises(UnreachableError, match=r"[Ss]ite south.* with `--resume`"):
        fit(FORMULA, federation=federation.file, patience=0.3, **options)
    federation.resume("south")


def test_a_resumed_fit_repeats_no_round_and_gives_the_same_bits(federation, monkeypatch, wire):
    whole = right(federation.start())
    stopped_fit(federation, monkeypatch)
    del wire[:]
    resumed = right(federation, resume=True)
    assert resumed.to_dict() == whole.to_dict()
    assert sum((method, site) == ("Run", "west") for method, site, _ in wire) == whole.rounds - 9
    with pytest.raises(OptionError, match="no checkpoint"):
        fit(FORMULA, federation=federation.file, resume=True)


def test_a_checkpoint_serves_only_its_own_model_and_data(federation, monkeypatch):
    path = federation.start().folder / "kept"
    stopped_fit(federation, monkeypatch, checkpoint=path)
    assert path.stat().st_mode & 0o777 == 0o600
    with pytest.raises(OptionError, match="another model"):
        fit("rare ~ age", federation=federation.file, checkpoint=path, resume=True)
    split()[0][1:].to_csv(federation.folder / "north.csv", index=False)
    with pytest.raises(DataError, match="site `north` has changed"):
        fit(FORMULA, federation=federation.file, checkpoint=path, resume=True)


def test_two_fits_on_one_checkpoint_do_not_mix(tmp_path):
    first, second = (FileCheckpoint(tmp_path / "kept", resume=False, warn=pytest.fail) for _ in range(2))
    for checkpoint, kept in ((first, 0), (second, 1)):
        checkpoint.record(request := Check(Stage.CENSUS), request.layout.zero(), False)
        assert FileCheckpoint(tmp_path / "kept", resume=True, warn=pytest.fail).rounds == kept


def test_a_file_that_is_no_checkpoint_is_left_alone(tmp_path):
    paths = write_sites(tmp_path)
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE fit (mine)")
    for path in (paths[0], tmp_path / "other.db"):
        before = path.read_bytes()
        with pytest.raises(OptionError, match="cannot serve as a checkpoint"):
            fit(FORMULA, paths, checkpoint=path)
        assert path.read_bytes() == before


def test_format_1_of_the_checkpoint_opens_whole(tmp_path):
    path = shutil.copy(FIXTURES / "format-1/fit.checkpoint", tmp_path / "kept")
    checkpoint = FileCheckpoint(path, resume=True, warn=pytest.fail)
    totals = [round_pb2.Summary.FromString(each) for (each,) in checkpoint._db.execute("SELECT total FROM rounds")]
    assert [sorted(total.sums)[-1] for total in totals] == ["weight", "score", "score", "score"]
    checkpoint.close(keep=True)
    result = fit(FORMULA, write_sites(tmp_path), checkpoint=path, resume=True)
    np.testing.assert_allclose(column(result), EXPECT, rtol=1e-6)


def test_a_draining_agent_finishes_its_job_and_takes_no_other(federation, monkeypatch):
    agent = federation.start().agents["south"]
    draining = threading.Thread(target=agent.drain, args=(30, threading.Event()))

    def drain():
        draining.start()
        assert wait_until(lambda: agent.draining)
        with pytest.raises(UnreachableError, match="Site south: The agent is stopping"):
            fit("died ~ age", federation=federation.file, patience=0)
        assert draining.is_alive()

    at_round(monkeypatch, 3, drain)
    right(federation)
    draining.join(3)
    assert not draining.is_alive()


def test_twenty_jobs_at_once_are_each_right_or_told_busy(federation):
    def outcome(_):
        try:
            return bool(right(federation))
        except UnreachableError as error:
            return "busy" in str(error) and "busy"

    federation.start(policy={})
    with ThreadPoolExecutor(20) as pool:
        assert set(pool.map(outcome, range(20))) == {True, "busy"}
    assert federation.open_jobs() == 0


@pytest.mark.parametrize(
    ("limits", "reason"),
    [({"memory_mb": 70, "staging_memory_mb": 0}, "limits.memory_mb"), ({"message_mb": 1}, "limits.message_mb")],
)
def test_memory_and_messages_are_bounded(federation, limits, reason):
    right(federation.start(limits=limits))
    with pytest.raises(FedGLMError, match=reason):
        fit("died ~ C(age) * arm * sex", federation=federation.file, ring="masked")
