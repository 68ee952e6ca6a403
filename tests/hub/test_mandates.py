"""The test plays a dishonest hub, with the real hub's keys, and then a dishonest analyst."""

import secrets
import time
from dataclasses import replace
from datetime import timedelta
from functools import partial

import pytest

from fedglm._fitting.commands import COMMANDS
from fedglm._sites.group import SiteGroup
from fedglm._sites.ring import Ring
from fedglm_common import limits
from fedglm_common.errors import DataError, JobLostError, RefusedError
from fedglm_common.masking.masks import KeyExchange
from fedglm_common.model.columns import ColumnType
from fedglm_common.pki.credentials import Credentials
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import PEM, key_bytes
from fedglm_common.ring.job import Description, Job, Participant, Round
from fedglm_common.ring.mandate import Mandate, Permit
from fedglm_common.ring.rounds import Check, Stage
from fedglm_common.ring.rules import Rules
from fedglm_common.wire.mandates import signed_mandate
from fedglm_common.wire.v1 import site_pb2
from tests.hubs import ROWS, HubFederation
from tests.patients import NAMES, dealt
from tests.support import fit, wait_until

pytestmark = pytest.mark.long

RING = tuple(Participant(name, "data", "relay") for name in NAMES)
SITES = {name: Description(tuple(ROWS), requires_masking=True) for name in NAMES}


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    with HubFederation(tmp_path_factory.mktemp("hub")) as made, pytest.MonkeyPatch.context() as patch:
        # The real hub would tell the sites that it has no such jobs.
        patch.setattr("fedglm_site.custody.mandates.Mandates.still_open", lambda _: [])
        yield made.start(analysts=("analyst", "other"))


def command(formula="hiv ~ age", **options):
    return COMMANDS["fit"](formula, {"family": "binomial", **options})


def job(formula="hiv ~ age", ring=RING):
    model = command(formula).propose(SITES).analysis
    return Job(secrets.token_hex(16), model, ring, masked=True, series=secrets.token_hex(16), revision=2)


def sign(hub, signer=None, ring=RING, days=1):
    sites = frozenset((each.name, each.dataset) for each in ring)
    mandate = Mandate(
        secrets.token_hex(16), time.time() + days * 86400, sites, (Permit("", job().model, True, "", frozenset()),)
    )
    return mandate.id, signed_mandate(mandate, signer or hub.network("analyst").keyring.current().signer)


def presented(hub, **options):
    """The hub's clients of all the sites, under a mandate for `hiv ~ age`."""
    mandate_id, signed = sign(hub, **options)
    clients = {name: hub.client(name, mandate=mandate_id) for name in NAMES}
    assert [client.present(signed).unaccepted for client in clients.values()] == [()] * 3
    return clients, signed


def run(clients, asked):
    with Ring(SiteGroup(list(zip(RING, clients.values(), strict=True)))) as ring:
        return asked.answer(ring, SITES, lambda *_: None)


def minted(hub, role, name):
    """Credentials that the hub's authority has made for a key of its own."""
    own = hub.network().keyring.current()
    with hub.opened() as folder, folder.store.transaction() as db:
        signer = folder.issuer.current(db).enrol(Identity(role, name), timedelta(1))
    return Credentials(
        own.files, Identity(role, name), own.trust, signer.certificate.public_bytes(PEM), key_bytes(signer.key)
    )


def test_a_job_that_the_hub_alters_is_refused(hub):
    clients, signed = presented(hub)
    for altered in (
        command("hiv ~ age + sex"),
        command(subset="age > 50"),
        command(widen=True),
        command(table_one=True),
    ):
        with pytest.raises(RefusedError, match="that the analyst did not sign"):
            run(clients, altered)
    assert "No job is waiting" in hub.custodian("north", "jobs")
    assert run(clients, command()).n == len(ROWS)
    content = site_pb2.Mandate.FromString(signed.mandate)
    content.permits[0].planned.masked = False
    signed.mandate = content.SerializeToString()
    with pytest.raises(RefusedError, match="does not bear its analyst's signature"):
        clients["north"].present(signed)
    with pytest.raises(RefusedError, match="may not look at the columns"):
        clients["north"].profile("data")
    assert "did not sign" in hub.custodian("north", "audit", "--analyst", "analyst")


def test_a_job_that_the_hub_invents_is_refused(hub):
    with pytest.raises(JobLostError, match="presented no signed job"):
        hub.client("north").open(job())
    false_analyst = minted(hub, Role.ANALYST, "analyst")
    mandate_id, signed = sign(hub, false_analyst.signer)
    client = hub.client("north", mandate=mandate_id)
    assert client.present(signed).unaccepted == ("analyst analyst",)
    with pytest.raises(JobLostError, match="presented no signed job"):
        client.open(job())
    with pytest.raises(RefusedError, match="not the one that the custodian accepted"):
        hub.client("north", false_analyst).profile("data")
    with pytest.raises(RefusedError, match="Use one with the role analyst"):
        client.present(sign(hub, hub.network().keyring.current().signer)[1])


def test_a_finished_job_cannot_be_replayed_even_after_a_restart(hub, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "fedglm._sealed.signing.signed_mandate", lambda *given: seen.append(signed_mandate(*given)) or seen[-1]
    )
    real = fit("hiv ~ age", federation=hub.file(), detach=True)
    assert real.wait().sealed
    client = hub.client("north", mandate=real.id)
    assert wait_until(lambda: not hub.operator("status").count("1 running"))
    for _ in range(2):
        for replay in (partial(client.present, seen[0]), partial(client.open, job())):
            with pytest.raises(RefusedError, match="this is a replay"):
                replay()
        hub.stop("north"), hub.resume("north"), hub.await_sites()
        client = hub.client("north", mandate=real.id)


def test_a_hub_that_never_concludes_is_bounded(hub, monkeypatch):
    for days, reason in ((-1, "has expired"), (40, "more than 30 days")):
        with pytest.raises(RefusedError, match=reason):
            presented(hub, days=days)
    monkeypatch.setattr(limits, "REOPENINGS", 2)
    clients, _ = presented(hub)
    run(clients, command())
    path = hub.folder / "north/rows.csv"
    dealt(ROWS)[0][:-5].to_csv(path, index=False)
    try:
        with pytest.raises(DataError, match="data has changed since this signed job began"):
            run(clients, command())
    finally:
        dealt(ROWS)[0].to_csv(path, index=False)
    clients["north"].open(job())
    with pytest.raises(RefusedError, match="too many times"):
        clients["north"].open(job())
    clients["north"].conclude()
    clients["north"].conclude()  # the site may have heard of the end already, and that is no replay
    assert hub.agents["north"].open_jobs() == 0


def test_beginning_again_gives_the_hub_at_most_twice_the_rounds(hub):
    clients, _ = presented(hub)
    hub.set_policy("north", budgets={"rounds_per_job": run(presented(hub)[0], command()).rounds + 2})
    try:
        run(clients, command()), run(clients, command())
        with pytest.raises(RefusedError, match="too many rounds"):
            run(clients, command())
    finally:
        hub.set_policy("north", budgets={"rounds_per_job": 500})


def test_a_partner_that_the_hub_made_up_is_refused(hub):
    longer = (*RING, Participant("ghost", "data", "relay"))
    with pytest.raises(RefusedError, match="must have exactly these sites"):
        presented(hub, ring=longer)[0]["north"].open(job(ring=longer))

    clients, signed = presented(hub)
    asked = job()
    as_held = replace(asked, mandate=site_pb2.Mandate.FromString(signed.mandate).mandate_id)
    offers = [client.open(asked).offer for client in clients.values()]
    false_north = minted(hub, Role.SITE, "north")
    false_offer = KeyExchange(as_held, "analyst", false_north.signer, Rules(), ()).offer
    types = dict.fromkeys(("hiv", "age"), ColumnType.NUMBER)
    with pytest.raises(RefusedError, match="The key of site north is not the one that the custodian accepted"):
        clients["south"].agree(asked.id, types, [false_offer, *offers[1:]])
    with pytest.raises(RefusedError, match="The key of site north is not the one that the custodian accepted"):
        hub.client("south", false_north).deliver(asked.id, 1, b"0")
    clients["west"].agree(asked.id, types, offers)


def test_an_analyst_cannot_call_a_strict_sites_rounds(hub):
    direct = hub.folder / "analyst/direct.toml"
    entries = "".join(f'[[sites]]\nname = "{name}"\n' for name in NAMES)
    direct.write_text(hub.file().read_text().replace("hub =", "relay =") + entries)
    with pytest.raises(RefusedError, match="policy's `sealed_only`"):
        fit("hiv ~ age", federation=direct)

    clients, signed = presented(hub)
    asked = job()
    clients["north"].open(asked)
    mandate_id = site_pb2.Mandate.FromString(signed.mandate).mandate_id
    own = hub.client("north", "analyst", mandate_id)
    calls = {
        "policy's `sealed_only`": lambda: own.open(job()),
        "needs a certificate with the role hub": lambda: own.present(signed),
        "with the role hub": own.conclude,
        "for the hub alone to run": lambda: own.run(asked.id, Round(1, Check(Stage.CENSUS))),
        "hub alone": lambda: own.levels(asked.id, b""),
        "another analyst": lambda: hub.client("north", "other").close(asked.id),
        "under its own mandate": lambda: presented(hub)[0]["north"].close(asked.id),
    }
    for reason, call in calls.items():
        with pytest.raises(RefusedError, match=reason):
            call()
