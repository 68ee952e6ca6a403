"""`fedglm doctor`: every link that a fit needs, tried one at a time. It opens no job, and no row is read."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from cryptography import x509

from fedglm._sites.federation import load_federation
from fedglm._sites.group import fan_in_of
from fedglm._sites.remote import Reach, reaching
from fedglm_common.errors import FedGLMError, MessageError, listed, printable
from fedglm_common.model.names import Header, union
from fedglm_common.pki.certificates import fingerprint, name_of
from fedglm_common.pki.revocation.record import Record
from fedglm_common.pki.trust import CLOCK_SKEW, Trust, expiry_notice
from fedglm_common.ring.job import Participant
from fedglm_common.ring.tree import Tree
from fedglm_common.wire.client import SiteClient
from fedglm_common.wire.service import PROTOCOL
from fedglm_common.wire.v1 import site_pb2

_SKEW_SECONDS = 60


@dataclass(frozen=True)
class Finding:
    verdict: str
    text: str
    #: The exit status that it calls for.
    status: int = 0


def _failure(error: FedGLMError) -> Finding:
    return Finding("FAIL", str(error), error.exit_status)


def _day(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"


def _list_differences(hello: site_pb2.HelloResponse, trust: Trust) -> Iterator[str]:
    """Authority by authority. A site of the first release gives one date for all."""
    theirs = {each.issuer: each for each in hello.records}
    for authority in trust.everyone:
        own = trust.records.get(authority, Record())
        own_made = own.made.timestamp() if own.lists else 0
        is_federations = authority in trust.authorities
        told = theirs.get(fingerprint(authority))
        if theirs or not hello.revocations:
            made = told.made if told else 0
        else:
            made = hello.revocations if is_federations else own_made
        start = f"revocation list of `{name_of(authority.subject)}`"
        if made < own_made:
            has = f"only the older one of {_day(made)}" if made else "none"
            yield f"Your {start} is of {_day(own_made)}, and it has {has}. Have the new one sent to it."
        elif told and made > own_made:
            yield f"Its {start} is of {_day(made)}, and newer than any of yours. Get the new one."
        elif told and is_federations and told.revoked != len(own.revoked):
            yield (
                f"It has seen {told.revoked:,} revocations by `{name_of(authority.subject)}`, and you "
                f"{len(own.revoked):,}, so a list has dropped some. Tell the operator."
            )


class _Visit:
    """The examination of one site."""

    def __init__(self, site: Participant, reach: Reach, stack: ExitStack) -> None:
        self.site = site
        self._network = reach.network
        self._has_hub = reach.hub is not None
        self._stack = stack
        self.columns: tuple[str, ...] | None = None
        self.client: SiteClient | None = None

    def findings(self) -> Iterator[Finding]:
        name = self.site.name
        client = SiteClient(self.site.name, self.site.address, self._network)
        self._stack.callback(client.disconnect)
        client.hello()  # connects, so that the next one measures the way alone
        sent = time.time()
        hello = client.hello()
        back = time.time()
        yield Finding(
            "ok", f"Site {name} answers in {1e3 * (back - sent):.0f} ms, and runs fedglm {printable(hello.version)}."
        )
        if hello.protocol != PROTOCOL:
            older = "that site" if hello.protocol < PROTOCOL else "this machine"
            raise MessageError(
                f"Site {name} speaks protocol {hello.protocol}, and this version {PROTOCOL}. Upgrade fedglm at {older}."
            )
        notice = client.vet(hello.certificate)
        end = x509.load_pem_x509_certificate(hello.certificate).not_valid_after_utc
        yield Finding("warn", notice) if notice else Finding("ok", f"Its certificate is valid until {end:%Y-%m-%d}.")
        skew = hello.clock - (sent + back) / 2
        if abs(skew) > _SKEW_SECONDS:
            harm = (
                "New certificates may be refused" if abs(skew) > CLOCK_SKEW.total_seconds() else "Its logs will mislead"
            )
            yield Finding(
                "warn", f"Its clock differs from this machine's by {skew:+,.0f} s. {harm}: turn on NTP at both."
            )
        else:
            yield Finding("ok", "Its clock agrees with this machine's.")
        if not self._has_hub:  # whose lists reach each site by themselves
            yield from (Finding("warn", text) for text in _list_differences(hello, self._network.keyring.trust()))
        self.client = client
        self.columns = client.describe(self.site.dataset).columns
        if not self.columns:
            yield Finding("FAIL", f"You may use no column of its data set `{self.site.dataset}`. Ask its custodian.", 4)
        else:
            yield Finding("ok", f"In its data set `{self.site.dataset}` you may use {listed(self.columns)}.")

    def hop(self, ring: Sequence[Participant], fan_in: int, successor: "_Visit | None") -> Iterator[Finding]:
        if self.client and self.columns is not None and (successor is None or successor.client):
            self.client.probe(ring, fan_in)
            next_hop = f", and reaches site {successor.site.name}" if successor else ", as its last site"
            yield Finding("ok", f"Site {self.site.name} accepts this ring{next_hop}.")
        elif successor:
            yield Finding(
                "skip", f"The hop from {self.site.name} to {successor.site.name} can be tried once both are well."
            )


def _until_failure(check: Callable[[], Iterator[Finding]]) -> list[Finding]:
    found: list[Finding] = []
    try:
        found.extend(check())  # keeps what came before a failure
    except FedGLMError as error:
        found.append(_failure(error))
    return found


def _own(reach: Reach) -> Iterator[Finding]:
    network = reach.network
    credentials = network.keyring.current()
    end = credentials.signer.certificate.not_valid_after_utc
    yield Finding("ok", f"You are {credentials.identity} until {end:%Y-%m-%d}, and run fedglm {version('fedglm')}.")
    if reach.hub:
        yield Finding("ok", f"Your fingerprint is {fingerprint(credentials.signer.certificate)}")
    yield from (Finding("warn", notice) for notice in [*credentials.notices(), *credentials.trust.gaps()])
    if network.relay and (greeting := network.greet_relay()):
        end = greeting.certificate.not_valid_after_utc
        yield Finding("ok", f"{network.relay.who} admits you. Its certificate is valid until {end:%Y-%m-%d}.")
        if notice := expiry_notice(greeting.certificate, "The certificate of the relay"):
            yield Finding("warn", notice)


def _unshared(visits: Sequence[_Visit]) -> Iterator[Finding]:
    headers = {visit.site.name: Header(visit.columns) for visit in visits if visit.columns}
    every = union(headers.values())
    for name, header in headers.items():
        if lacking := [column for column in every if header.find(column) is None]:
            yield Finding("warn", f"Site {name} does not offer {listed(lacking)}, so no model can use that.")


def _hops(visits: Sequence[_Visit], fan_in: int, pool: ThreadPoolExecutor) -> list[Finding]:
    ring = [visit.site for visit in visits]

    def findings(position: int) -> list[Finding]:
        receiver = Tree(len(ring), fan_in).receiver(position)
        return _until_failure(
            lambda: visits[position].hop(ring, fan_in, None if receiver is None else visits[receiver])
        )

    return [finding for found in pool.map(findings, range(len(ring))) for finding in found]


def examine(path: Path) -> Iterator[tuple[str, list[Finding]]]:
    """Findings under headings, as they come in."""
    with ExitStack() as stack:
        reach = stack.enter_context(reaching(path))
        ring = reach.participants
        yield "This machine", _until_failure(lambda: _own(reach))
        if not ring:
            yield "The ring", [Finding("FAIL", "No site has joined the hub yet. Ask its operator.", 2)]
            return
        visits = [_Visit(site, reach, stack) for site in ring]
        pool = stack.enter_context(ThreadPoolExecutor(min(len(visits), 32)))
        for visit, found in zip(visits, pool.map(_until_failure, [visit.findings for visit in visits]), strict=True):
            yield f"Site {visit.site.name}", found
        yield "The ring", [*_hops(visits, 1, pool), *_unshared(visits)]
        if (fan_in := fan_in_of(ring, all_reach_each_other=load_federation(path).tree)) > 1:
            yield "The tree, which masked jobs take", _hops(visits, fan_in, pool)
