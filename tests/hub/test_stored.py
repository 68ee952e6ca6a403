"""A stored hub of format 1, with a site whose ledger has format 4. Their private keys are not kept."""

import shutil
from contextlib import closing

import pytest

from fedglm._fitting.commands import COMMANDS
from fedglm._hub.folder import HubFolder
from fedglm._hub.queue import Queue
from fedglm._sealed.answers import decode_answer
from fedglm._sealed.messages import Task
from fedglm._sites.federation import load_federation
from fedglm_common.hub.invitation import pin_of, read_token
from fedglm_common.hub.messages import parsed
from fedglm_common.pki.credentials import load_trust
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import load_certificate
from fedglm_common.pki.revocation.memory import NO_MEMORY
from fedglm_common.settings.policy import load_policy
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.cli import app
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.mandates import Signed
from fedglm_site.custody.members import KeyChains
from fedglm_site.service.config import load_config
from tests.hubs import ROWS, printed
from tests.patients import NAMES
from tests.support import FIXTURES, column, fit


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURES / "hub-1", tmp_path / "stored")


def test_its_members_its_results_and_its_waiting_job(folder):
    with closing(HubFolder(folder / "hub")) as hub:
        assert list(hub.register.sites()) == list(NAMES)
        standings = {each.member.name: each for each in hub.register.standings()}
        assert (standings["gone"].issued.is_revoked, standings["east"].issued) == (True, None)
        queue = Queue(hub.store, hub.config)
        done, study, waiting = queue.of(standings["analyst"].issued.holder)
        assert column(decode_answer(queue.answer(done))) == pytest.approx(column(fit("hiv ~ age", ROWS)))
        assert decode_answer(queue.answer(study)).outcomes[0].result["mean"] == pytest.approx([ROWS.age.mean()])
        signed, text = queue.task(waiting.id)
    task = parsed(Task, text)
    (permit,) = Signed.of(site_pb2.SignedMandate.FromString(signed)).mandate.permits
    assert COMMANDS[task.command](task.subject, task.keywords).propose(task.descriptions).analysis == permit.analysis
    invitation = read_token((folder / "east.token").read_text(), Role.SITE)
    assert invitation.pin == pin_of(load_certificate(folder / "hub/ca.crt"))
    assert load_federation(folder / "federation.toml").hub == invitation.hub


def test_its_site(folder):
    config = load_config(folder / "north/site.toml")
    policy = load_policy(config.policy)
    south = Identity(Role.SITE, "south")
    with closing(Ledger(config.state)) as ledger:
        assert len(KeyChains(ledger).good_keys(south, policy.pins[south], load_trust(config.tls, NO_MEMORY))) == 2
        with ledger.transaction() as db:
            assert db.execute("SELECT count(*), count(signed) FROM mandates").fetchone() == (3, 1)
    assert policy.strictness.sealed_only
    assert "analyst analyst, sealed as" in printed(app, "audit", "--config", folder / "north/site.toml")
