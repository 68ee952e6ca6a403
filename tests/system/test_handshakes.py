"""Each refusal, with a real TLS handshake against a real agent."""

import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import grpc
import numpy as np
import pytest

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.errors import RefusedError
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.ring.job import Job
from fedglm_common.ring.summary import Summary
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.service.config import Limits
from fedglm_site.service.server import Server
from tests.federation import free_address
from tests.support import fit

MODEL = compile_formula("died ~ age", Scope({"site": ["died", "age"]}), "binomial", "logit").model
SUMMARY = Summary(np.eye(2), {})
LAPSED = {"start": datetime.now(UTC) - timedelta(minutes=5), "lifetime": timedelta(minutes=1)}


def stranger():
    """An authority with the same name as ours, and another key."""
    return Authority.create("test", timedelta(days=1))


def describe(federation, credentials, timeout=5):
    """A bare gRPC call, without any of our client's own checks."""
    tls = grpc.ssl_channel_credentials(credentials.trust.roots(), credentials.key, credentials.certificate)
    options = [("grpc.ssl_target_name_override", Identity(Role.SITE, "north").host)]
    with grpc.secure_channel(federation.addresses["north"], tls, options) as channel:
        request = site_pb2.DescribeRequest(dataset="study").SerializeToString()
        return channel.unary_unary("/fedglm.v1.Site/Describe")(request, timeout=timeout)


@pytest.fixture
def job(federation):
    job = Job("a" * 32, MODEL, federation.start().participants)
    for name in federation.agents:
        federation.client(name).open(job)
    return job


def test_no_certificate(federation):
    assert b"age" in describe(federation.start(), federation.analyst)
    with pytest.raises(grpc.RpcError) as caught:
        describe(federation, replace(federation.analyst, key=None, certificate=None))
    assert caught.value.code() is grpc.StatusCode.UNAVAILABLE


def test_no_tls(federation):
    with (
        grpc.insecure_channel(federation.start().addresses["north"]) as channel,
        pytest.raises(grpc.RpcError) as caught,
    ):
        channel.unary_unary("/fedglm.v1.Site/Describe")(b"", timeout=5)
    assert caught.value.code() is grpc.StatusCode.UNAVAILABLE


@pytest.mark.parametrize(("flaw", "reason"), [({"signer": stranger()}, "not signed by"), (LAPSED, "expired on")])
def test_an_analyst_from_another_authority_or_out_of_date(federation, flaw, reason):
    credentials = federation.start().issue(Role.ANALYST, "analyst", **flaw)
    with pytest.raises(RefusedError, match="refused the certificate of analyst analyst"):
        federation.client("north", credentials).describe("study")
    with pytest.raises(RefusedError, match=reason):  # the analyst's own software says why, before it dials
        fit("died ~ age", federation=federation.write(credentials))


@pytest.mark.parametrize(
    ("name", "flaw", "reason"),
    [
        ("north", {"signer": stranger()}, "not signed by"),
        ("north", LAPSED, "has expired"),
        ("west", {}, "another site"),
    ],
)
def test_a_site_with_the_wrong_certificate(federation, name, flaw, reason):
    address = free_address()
    credentials = federation.start().issue(Role.SITE, name, **flaw)
    server = Server(federation.agents["north"], address, Keyring(credentials), None, Limits(), None)
    federation.callback(server.close)
    with pytest.raises(RefusedError, match=f"Site north .*{reason}"):
        fit("died ~ age", federation=federation.write(addresses={**federation.addresses, "north": address}))


@pytest.mark.long
def test_a_certificate_that_expires_on_an_open_connection(federation):
    client = federation.start().client(
        "north", federation.issue(Role.ANALYST, "analyst", lifetime=timedelta(seconds=4))
    )
    assert "age" in client.describe("study").columns
    time.sleep(4.1)
    with pytest.raises(RefusedError, match="certificate of analyst analyst expired"):
        client.describe("study")


@pytest.mark.parametrize("call", ["describe", "open", "agree", "close"])
def test_a_site_acting_as_analyst(federation, job, call):
    client = federation.client("south", federation.issue(Role.SITE, "analyst"))
    arguments = {
        "describe": ["study"],
        "open": [replace(job, id="b" * 32)],
        "agree": [job.id, {}, []],
        "close": [job.id],
    }
    with pytest.raises(RefusedError, match="needs a certificate with the role analyst"):
        getattr(client, call)(*arguments[call])


def test_an_analyst_acting_as_predecessor(federation, job):
    with pytest.raises(RefusedError, match="needs a certificate with the role site"):
        federation.client("south", federation.issue(Role.ANALYST, "north")).deliver(job.id, 1, SUMMARY)


@pytest.mark.parametrize(
    ("sender", "receiver"), [("north", "west"), ("west", "south"), ("west", "north"), ("x", "south")]
)
def test_the_wrong_predecessor(federation, job, sender, receiver):
    with pytest.raises(RefusedError, match=f"Site {sender} is not this site's predecessor"):
        federation.client(receiver, federation.issue(Role.SITE, sender)).deliver(job.id, 1, SUMMARY)


def test_another_analysts_job(federation, job):
    with pytest.raises(RefusedError, match="belongs to another analyst"):
        federation.client("north", federation.issue(Role.ANALYST, "other")).close(job.id)


def test_a_call_without_a_deadline(federation):
    with pytest.raises(grpc.RpcError, match="needs a deadline"):
        describe(federation.start(), federation.analyst, timeout=None)
