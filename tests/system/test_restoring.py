"""Backups, and a state that is restored or lost."""

import re
import shutil
import sqlite3
import zipfile

import pytest

from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.pki.identity import Role
from fedglm_site.service.config import load_config
from tests.patients import clinic, dealt, flat, refusal, requests, run
from tests.support import FIXTURES
from tests.system.test_custodian import desk

pytestmark = pytest.mark.long


class Site:
    """South, whose policy has each job approved. One job is approved, and has run."""

    def __init__(self, federation):
        self.federation, self.folder = federation, federation.folder
        self.state, self.witness = self.folder / "south-state", self.folder / "south.witness"
        federation.start(dealt(clinic()), {}).set_policy("south", {"require_approval": True})
        self.refusal()
        (request,) = federation.requests("south")
        self.job = request.hash
        self("approve", self.job)
        run(federation, "hiv ~ age")

    def __call__(self, *words):
        return flat(self.federation.custodian("south", *map(str, words)))

    def refusal(self):
        return refusal(self.federation, "hiv ~ age", timeout=1.5)

    def head(self):
        return re.search(r"head is (\S+)", self("audit"))[1]

    def restart(self, meanwhile):
        self.federation.stop("south")
        done = meanwhile()
        self.federation.resume("south")
        return done

    def put_back(self, copy):
        shutil.rmtree(self.state)
        shutil.copytree(copy, self.state)


@pytest.fixture
def south(federation):
    return Site(federation)


@pytest.mark.parametrize("way", ["restore", "restore after a loss", "copy", "copy of the ledger"])
def test_a_restore_pauses_the_site_and_brings_back_no_denied_job(south, way):
    south("backup", south.folder / "backup.zip")
    copy = south.restart(lambda: shutil.copytree(south.state, south.folder / "copy"))
    south.federation.stop("south")
    south("deny", south.job)  # no agent runs, so it is not in the log
    if way == "restore after a loss":
        shutil.rmtree(south.state)
    if way.startswith("restore"):
        assert "Denials and suspensions since then still hold" in south("restore", south.folder / "backup.zip")
    elif way == "copy":
        south.put_back(copy)
    else:
        for path in south.state.glob("ledger.*"):
            path.unlink()
        shutil.copy(copy / "ledger.sqlite", south.state)
    south.federation.resume("south")
    south.restart(lambda: None)
    assert "because an earlier copy of its state was restored" in south.refusal()
    south("resume")
    assert "has denied this job" in south.refusal()
    assert ("The log is sound" in south("audit")) == (way in ("restore", "copy of the ledger"))
    south("approve", south.job)
    assert run(south.federation, "hiv ~ age").n == 300


@pytest.mark.parametrize("way", ["restore", "copy"])
def test_on_a_new_machine_every_approval_is_asked_for_again(south, way):
    south("backup", south.folder / "backup.zip")
    south("deny", south.job)
    south.federation.stop("south")
    shutil.rmtree(south.state), shutil.rmtree(south.witness)
    if way == "restore":
        assert "every approval must be given again" in south("restore", south.folder / "backup.zip")
    else:
        zipfile.ZipFile(south.folder / "backup.zip").extractall(south.state)
    south.federation.resume("south")
    assert "paused until its custodian acts" in south.refusal()
    south("resume")
    assert "Still waiting for approval" in south.refusal()


def test_moving_the_state_away_lifts_no_pause_and_the_log_is_not_called_sound(south):
    south("pause")
    south.federation.stop("south")
    head = south.head()
    south.state.rename(south.folder / "away")
    with pytest.raises(OptionError, match="though this site has run before"):
        south("resume")
    south.state.mkdir()
    south.federation.resume("south")
    assert "because its state was lost" in south.refusal()
    with pytest.raises(RefusedError, match="its state was lost"):
        south("audit")
    south("resume")
    assert f"the log once reached {head} The log is not whole" in south("audit", "--head", head)
    south.federation.set_policy("south", {})
    text = south.refusal()
    assert "remember jobs that this one does not, since its state was restored or lost" in text
    south("approve", requests(text)["south"])
    assert run(south.federation, "hiv ~ age").n == 300


def test_a_state_from_before_a_loss_is_not_taken_for_its_sequel(south):
    south.restart(lambda: (south.state.rename(south.folder / "away"), south.state.mkdir()))
    south("resume")
    south.restart(lambda: south.put_back(south.folder / "away"))
    assert "was restored" in south.refusal()


def test_the_command_that_finds_a_restore_does_not_also_end_its_pause(south):
    copy = south.restart(lambda: shutil.copytree(south.state, south.folder / "copy"))
    south.federation.stop("south")
    south.put_back(copy)
    with pytest.raises(RefusedError, match=r"was restored.*run this again"):
        south("resume")
    assert "takes jobs again" in south("resume")


def test_a_revocation_and_a_suspension_outlive_a_restore(south):
    federation = south.federation
    south("backup", south.folder / "backup.zip")
    older = (south.folder / "revoked.crl").read_bytes()
    other = federation.issue(Role.ANALYST, "other")
    federation.revoke(other)
    with sqlite3.connect(south.state / "ledger.sqlite") as db:
        db.execute("INSERT INTO settings VALUES ('suspended analyst', 'yes')")
    db.close()
    assert "You are suspended" in south.refusal()
    federation.stop("south")
    shutil.rmtree(south.state)
    (south.folder / "revoked.crl").write_bytes(older)
    south("restore", south.folder / "backup.zip")
    south("resume")
    federation.resume("south")
    assert "You are suspended" in south.refusal()
    with pytest.raises(RefusedError, match="was revoked"):
        federation.client("south", other).describe("study")


def test_a_wrong_backup_changes_nothing(south):
    good = south.folder / "south.zip"
    south("backup", good)
    assert good.stat().st_mode & 0o777 == 0o600
    with pytest.raises(OptionError, match="already exists"):
        south("backup", good)
    with pytest.raises(OptionError, match="There is no folder"):
        south("backup", south.folder / "backups/")
    with pytest.raises(OptionError, match="Stop it first"):
        south("restore", good)
    south.federation.custodian("north", "backup", str(south.folder))
    content = good.read_bytes()
    (south.folder / "cut.zip").write_bytes(content[:-50])
    (south.folder / "changed.zip").write_bytes(content[:300] + bytes(9) + content[309:])
    south.federation.stop("south")
    for pattern, reason in [
        ("north-*.zip", "backup of site north"),
        ("cut.zip", "not a whole backup"),
        ("changed.zip", "not a whole backup"),
        ("south.csv", "not a whole backup"),
    ]:
        with pytest.raises(OptionError, match=reason):
            south("restore", *south.folder.glob(pattern))
    south.federation.resume("south")
    assert run(south.federation, "hiv ~ age").n == 300


def test_accepting_a_loss_records_the_head_that_was_given(south):
    copy = south.restart(lambda: [shutil.copytree(each, f"{each}-copy") for each in (south.state, south.witness)])
    south.federation.stop("south")
    head = south.head()
    for folder in copy:
        shutil.copytree(folder, folder.removesuffix("-copy"), dirs_exist_ok=True)
    with pytest.raises(RefusedError, match=f"does not reach the head {head}"):
        south("audit", "--head", head)
    with pytest.raises(OptionError, match="Copy it whole"):
        south("audit", "--accept-loss", "--head", head[:-1])
    assert re.findall(r"\d+:\w{64}", south("audit", "--accept-loss", "--head", head)) == [head]
    assert "Nothing was changed" in south("audit", "--accept-loss", "--head", head)
    south.federation.resume("south")
    assert f"A loss was accepted: the log once reached {head} The log is not whole" in south("audit", "--head", head)
    assert "the end of its audit log was lost" in south.refusal()


def test_a_witness_must_be_outside_the_state(federation):
    federation.prepare().configure("south", witness_folder="south-state/witness")
    with pytest.raises(OptionError, match="is within `state`"):
        load_config(federation.folder / "south.toml")


def test_format_1_of_the_backup_the_witness_and_the_memory_opens_whole(tmp_path):
    folder = shutil.copytree(FIXTURES / "backup-1", tmp_path / "site")
    assert "Denials and suspensions since then still hold" in desk(
        folder, "restore", f"{folder}/backup.zip", site="site"
    )
    desk(folder, "resume", site="site")
    assert "denied, asked by analyst" in desk(folder, "jobs", "--all", site="site")
    assert "of hiv on: age" in desk(folder, "audit", site="site")
    (path,) = folder.glob("state/revocations/*.json")
    record = load_config(folder / "site.toml").memory().recall(path.stem)
    assert list(record.revoked) == [entry.serial_number for entry in record.lists[0].signed] != []
    assert "Partners: north, south, west, east." in desk(folder, "partners", site="site")
