"""Invitations, keys and revocations, on a real hub."""

import json
import shutil
import socket
import ssl
import time
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

import fedglm
from fedglm._cli import app as analyst_app
from fedglm._hub.register import record
from fedglm._sites.federation import load_federation
from fedglm_common.addresses import split_address
from fedglm_common.errors import OptionError, RefusedError, UnreachableError
from fedglm_common.hub.invitation import read_token
from fedglm_common.pki.certificates import fingerprint, identity_of
from fedglm_common.pki.credentials import load_trust
from fedglm_common.pki.identity import Role
from fedglm_common.pki.pem import load_certificate, pem_text
from fedglm_common.pki.revocation.memory import NO_MEMORY
from fedglm_common.settings.policy import load_policy
from fedglm_site.cli import app as site_app
from tests.federation import free_address
from tests.hubs import ROWS, HubFederation, printed
from tests.patients import NAMES, clinic, dealt, flat, requests
from tests.support import column, command, fit, wait_until

pytestmark = pytest.mark.long


def fitted(hub, analyst="analyst", rows=ROWS, **options):
    result = fit("hiv ~ age", federation=hub.file(analyst), **options)
    assert column(result) == pytest.approx(column(fit("hiv ~ age", rows)), rel=1e-7)
    return result


def stranger(hub, *lines):
    """What a caller with no certificate is last told."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    with context.wrap_socket(socket.create_connection(split_address(hub.address), 10)) as secure:
        file = secure.makefile("rwb")
        for line in lines:
            file.write(json.dumps({"protocol": 1, **line}).encode() + b"\n")
            file.flush()
            if "error" in (answer := json.loads(file.readline())):
                break
    return answer.get("error", "")


def test_a_token_works_once_for_one_name_at_one_hub(hub, tmp_path):
    def refusal(name, token, kind=RefusedError):
        with pytest.raises(kind) as caught:
            hub.join_analyst(name, token=token)
        assert not hub.file(name).exists()
        return str(caught.value)

    token = hub.token("first", "analyst")
    assert "cannot be reached" in refusal("first", token, UnreachableError)
    hub.start_hub()
    invitation = read_token(token, Role.ANALYST)
    assert "not the hub that made this token" in refusal("a", invitation._replace(pin=bytes(32)).token)
    other_name = invitation._replace(member=read_token(hub.token("second", "analyst"), Role.ANALYST).member)
    assert "unknown here" in refusal("b", other_name.token)
    assert "as analyst first" in hub.join_analyst("first", token=token)
    assert "used already" in refusal("thief", token)
    hub.file("first").unlink()  # as if the answer had been lost
    assert "as analyst first" in hub.join_analyst("first", token=token)
    assert "expired on" in refusal("late", hub.token("late", "analyst", "--days", "1e-9"))
    replaced, withdrawn = hub.token("slow", "analyst"), hub.token("slow", "analyst")
    assert "a later one replaced it" in refusal("slow", replaced)
    hub.operator("revoke", "slow")
    assert "withdrawn" in refusal("slow", withdrawn)
    for name, role, reason in (
        ("first", "analyst", "name is taken"),
        ("First", "site", "could take"),
    ):
        with pytest.raises(OptionError, match=reason):
            hub.token(name, role)
    assert invitation.secret not in (tmp_path / "hub/hub.sqlite").read_bytes()
    assert {key.stat().st_mode & 0o777 for key in tmp_path.rglob("*.key")} == {0o600}

    assert "can only join" in stranger(hub, {"verb": "dial", "site": "north"})
    assert "at most 4,096 bytes" in stranger(hub, {"verb": "enrol"}, {"request": "x" * 5000})
    answers = [stranger(hub, {"verb": "enrol"}, {"request": "x"}) for _ in range(25)]
    assert "request is damaged" in answers[0]
    assert sum("too many attempts" in each for each in answers) >= 5
    assert fedglm.jobs(hub.file("first")) == []  # members are not held up
    assert "Traceback" not in hub.log


def test_being_listed_grants_nothing_and_a_changed_key_waits(hub):
    hub.start().join_analyst("new")
    with pytest.raises(RefusedError, match="custodian has not accepted analyst new"):
        fitted(hub, "new")
    with pytest.raises(OptionError, match="another key for `new`"):
        hub.custodian("north", "accept", "new=" + "0" * 32)
    key = fingerprint(load_certificate(load_federation(hub.file("new")).tls.certificate))
    for site in NAMES:
        assert "no column" in hub.custodian(site, "accept", f"new={key.upper()}")
    with pytest.raises(RefusedError, match="may not use a data set"):
        fitted(hub, "new")

    hub.stop("south")
    shutil.rmtree(hub.folder / "south/credentials")
    printed(site_app, "join", hub.token("south", "site", "--again"), "--dir", hub.folder / "south")
    hub.resume("south")
    hub.await_sites()
    assert "CHANGED KEY  site south" in hub.custodian("north", "members")
    job = fit("hiv ~ age", federation=hub.file(), detach=True)
    hub.await_state(job, "waiting", "Site north, west: the key of site south")
    assert "FAIL Site north: Refused by the policy's `keys`" in flat(
        command("fedglm", "doctor", "--federation", hub.file()).stdout
    )
    assert "These wait for the custodian: `site south`" in hub.custodian("west", "status")
    hub.custodian("north", "accept", "south")
    hub.await_state(job, "waiting", "Site west: the key of site south")
    hub.custodian("west", "accept", "south")
    assert job.wait().n == len(ROWS)


def test_a_job_waits_while_the_founders_accept_each_other_one_by_one(hub):
    hub.start_hub().join_analyst("analyst")
    for name, rows in zip(NAMES, dealt(ROWS), strict=True):
        hub.join_site(name, rows)
        hub.custodian(name, "accept", "analyst", "--column", "*")
        hub.resume(name)
    hub.set_policy(
        "west", allow=[{"analyst": name, "dataset": "data", "columns": ["*"]} for name in ("analyst", "anlyst")]
    )
    for name in ("north", "west"):
        hub.custodian(name, "accept", *NAMES)
    hub.custodian("south", "accept", "north")
    assert "no such analyst has joined. Did you mean `analyst`?" in hub.custodian("west", "status")
    job = fit("hiv ~ age", federation=hub.file(), detach=True)
    hub.await_state(job, "waiting", "Site south: the key of site west")
    assert hub.custodian("south", "accept", "west").endswith("Partners: north, west.\n")
    assert job.wait().sites == NAMES


def age(hub, files):
    """Give the key a certificate of which 200 days have passed."""
    before = load_certificate(files.certificate)
    with hub.opened() as folder, folder.store.transaction() as db:
        start = datetime.now(UTC) - timedelta(200)
        aged = folder.issuer.current(db).certify(before.public_key(), identity_of(before), timedelta(365), start)
        holder, voucher = db.execute(
            "SELECT holder, voucher FROM certificates WHERE key = ?", (fingerprint(before),)
        ).fetchone()
        record(db, aged, holder, voucher)
    files.certificate.write_text(pem_text(aged))
    return fingerprint(before)


def test_renewals_need_nobody_and_a_waiting_job_outlasts_them(hub):
    hub.start()
    policies = [load_policy(hub.config(site).policy) for site in NAMES]
    job = fit("hiv ~ age", federation=hub.file(), subset="age > 30", detach=True)
    own = load_federation(hub.file()).tls
    old = age(hub, own)
    fitted(hub)
    assert fingerprint(load_certificate(own.certificate)) != old
    for _ in range(3):  # north hears only of the last
        hub.stop("south")
        old = age(hub, tls := hub.config("south").tls)
        hub.resume("south")
        assert wait_until(lambda: fingerprint(load_certificate(tls.certificate)) != old)  # noqa: B023
    assert "Nothing needs a restart" in hub.custodian("west", "renew")
    fitted(hub)
    hub.decide()
    assert job.wait().n == (ROWS.age > 30).sum()
    assert [load_policy(hub.config(site).policy) for site in NAMES] == policies
    assert hub.custodian("north", "audit").count("site south renewed its key") == 3


def test_a_revocation_takes_effect_everywhere_within_a_minute(hub):
    hub.start(analysts=("analyst", "leaves"))
    job = fit("hiv ~ age", federation=hub.file("leaves"), subset="age > 30", detach=True)
    hub.await_state(job, "waiting", analyst="leaves")
    connected = hub.client("north", "leaves")
    assert connected.describe("data").columns
    certificate = load_certificate(load_federation(hub.file("leaves")).tls.certificate)
    began = time.monotonic()
    hub.operator("revoke", "leaves")
    with pytest.raises(RefusedError, match="was revoked"):
        fedglm.jobs(hub.file("leaves"))
    assert wait_until(
        lambda: all(load_trust(hub.config(site).tls, NO_MEMORY).has_revoked(certificate) for site in NAMES), 60
    )
    with pytest.raises(RefusedError, match="was revoked"):
        connected.describe("data")
    assert time.monotonic() - began < 60
    assert f'"job cancelled", "job": "{job.id}"' in hub.log
    fitted(hub)
    assert load_trust(load_federation(hub.file()).tls, NO_MEMORY).has_revoked(certificate)

    token = hub.token("leaves", "analyst", "--again")
    with pytest.raises(RefusedError, match="--new-key"):
        hub.join_analyst("leaves", token=token)
    hub.join_analyst("leaves", "--new-key", token=token)
    assert fedglm.jobs(hub.file("leaves")) == []
    with pytest.raises(RefusedError, match="not the one that the custodian accepted"):
        fitted(hub, "leaves")


def test_the_root_replaces_a_stolen_issuer_and_members_follow(hub):
    root = shutil.move(hub.folder / "hub/root.key", hub.folder / "offline.key")
    fitted(hub.start())
    waiting = fit("hiv ~ age", federation=hub.file(), subset="age > 30", detach=True)
    stolen = hub.network().keyring.current()
    with pytest.raises(OptionError, match="Stop it first"):
        hub.operator("rekey", "--root-key", root)
    hub.stop_hub()
    hub.stop("west")
    assert "new certificates: 4" in hub.operator("rekey", "--root-key", root)
    hub.start_hub().resume("west")
    assert wait_until(lambda: "Sites connected: 3" in hub.operator("status"), 60)
    fitted(hub)
    with pytest.raises(RefusedError, match="keys were replaced after this job was signed"):
        waiting.fetch()
    for site in NAMES:
        with pytest.raises(RefusedError, match="`hub issuer 1`, whose certificate was revoked"):
            load_trust(hub.config(site).tls, NO_MEMORY).check(stolen.signer.certificate, "It")
        assert "The log is sound" in hub.custodian(site, "audit")


def test_a_restored_hub_takes_back_those_who_renewed_since(hub):
    hub.start().stop_hub()
    shutil.copytree(hub.folder / "hub", hub.folder / "backup")
    hub.start_hub().custodian("south", "renew")
    printed(analyst_app, "renew", "--federation", hub.file())
    fitted(hub)
    hub.stop_hub()
    shutil.rmtree(hub.folder / "hub")
    shutil.copytree(hub.folder / "backup", hub.folder / "hub")
    hub.start_hub().await_sites()
    fitted(hub)
    assert "CHANGED" not in hub.custodian("north", "members")
    hub.custodian("south", "renew")
    fitted(hub)


def test_a_site_joins_and_leaves_with_no_word_to_the_analyst(hub):
    def await_ring(*sites):
        expected = f"Sites: {', '.join(sites)}.\n"
        assert wait_until(lambda: printed(analyst_app, "sites", "--federation", hub.file()) == expected)

    def after_approval(rows):
        with pytest.raises(RefusedError) as caught:
            fitted(hub)
        for site, request in requests(str(caught.value)).items():
            hub.custodian(site, "approve", request)
        return fitted(hub, rows=rows).sites

    more = clinic(1, 90)
    fitted(hub.start())
    hub.join_site("east", more)
    hub.custodian("east", "accept", *NAMES, "analyst", "--column", "*")
    hub.resume("east")
    for site in NAMES:
        assert fitted(hub).sites == NAMES
        hub.custodian(site, "accept", "east")
    await_ring(*NAMES, "east")
    assert after_approval(pd.concat([ROWS, more])) == (*NAMES, "east")
    for site in NAMES:
        hub.custodian(site, "partners", "--remove", "east")
    await_ring(*NAMES)
    assert after_approval(ROWS) == NAMES


def test_a_federation_moves_to_a_hub_with_its_keys_and_its_logs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed(analyst_app, "ca", "init", "study", "--no-passphrase")
    address = free_address()
    grant = "--analyst", "analyst", "--column", "hiv", "--column", "age"
    for name, rows in zip(NAMES, dealt(ROWS), strict=True):
        rows.to_csv(f"{name}.csv", index=False)
        partners = [word for other in NAMES if other != name for word in ("--partner", other)]
        printed(
            site_app,
            "init",
            name,
            "--dataset=data",
            f"--data={name}.csv",
            f"--relay={address}",
            f"--dir={name}",
            *partners,
            *grant,
        )
    printed(analyst_app, "request", "analyst", "--dir", "analyst")
    for name in (*NAMES, "analyst"):
        printed(analyst_app, "ca", "sign", f"{name}/{name}.csr", "--role", "site" if name in NAMES else "analyst")
        for file in ("ca/ca.crt", "ca/revoked.crl"):
            shutil.copy(file, name)
    files = "--certificate=analyst/analyst.crt", "--key=analyst/analyst.key", "--ca=analyst/ca.crt"
    sites = [f"--site={name}" for name in NAMES]
    printed(
        analyst_app,
        "federation",
        "--dataset=data",
        *files,
        *sites,
        f"--relay={address}",
        "--out=analyst/federation.toml",
    )
    keys = {path: path.read_bytes() for path in tmp_path.glob("*/*.key")}

    with HubFederation(tmp_path, "--ca", "ca", address=address) as hub:
        hub.start_hub()
        for name in NAMES:
            hub.resume(name)
        assert not fitted(hub).sealed  # to those who have not joined, it is a relay
        hub.join_analyst("analyst", token=hub.token("analyst", "analyst", "--again"))
        with pytest.raises(RefusedError, match="has not joined the hub"):
            fitted(hub)
        for name in NAMES:
            printed(site_app, "join", hub.token(name, "site", "--again"), "--dir", name)
            hub.stop(name), hub.resume(name)
            hub.custodian(name, "accept", *NAMES, "analyst")
            hub.custodian(name, "upgrade-policy")
        assert load_policy(hub.config("north").policy).strict.sealed_only
        assert fitted(hub).sealed
        assert flat(hub.custodian("north", "audit")).count("Released: the model's sums") == 2
        assert {path: path.read_bytes() for path in keys} == keys


def test_a_hub_is_not_made_for_a_dataset_without_a_name(tmp_path):
    options = "--address=localhost:7000", "--dataset=", f"--dir={tmp_path / 'hub'}"
    with pytest.raises(OptionError, match="`dataset` is wrong"):
        printed(analyst_app, "hub", "init", "study", *options)
    assert not (tmp_path / "hub").exists()
