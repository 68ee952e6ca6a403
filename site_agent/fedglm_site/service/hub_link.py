"""A site's link to its hub: the members' keys, the revocations, its own renewals, and word of what was decided."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress

from cryptography import x509

from fedglm_common.digest import digest, keyed
from fedglm_common.errors import FedGLMError, RefusedError, TransientError, listed, nearest, refusal
from fedglm_common.hub.client import HubClient
from fedglm_common.hub.messages import Enquiry, SiteReport
from fedglm_common.net.network import Network
from fedglm_common.pki.certificates import fingerprint
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.process.findings import Finding, Level
from fedglm_common.settings.policy import ANY, Policy, PolicyFile
from fedglm_site.custody.enforcer import SEAL_KEY, unreadable_policy
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.mandates import Mandates
from fedglm_site.custody.members import KeyChains, Listing, listings
from fedglm_site.custody.requests import WAITING, Requests
from fedglm_site.jobs.agent import Agent
from fedglm_site.service.config import SiteConfig

log = logging.getLogger("fedglm.site")
#: Between calls for news, which bounds how late a revocation is heard of. A decision is told at once.
_NEWS_SECONDS = 20.0
_TICK_SECONDS = 0.5
_RETRY_SECONDS = 2.0


class HubLink:
    def __init__(self, config: SiteConfig, network: Network, ledger: Ledger, mandates: Mandates, agent: Agent) -> None:
        assert config.hub is not None
        self.mandates = mandates
        self._client = HubClient(network, config.hub, config.proxy)
        self._network = network
        self._keyring = network.keyring
        self._policy_file = PolicyFile(config.policy)
        self._requests = Requests(ledger)
        self._secret = bytes.fromhex(ledger.setting(SEAL_KEY))
        self._chains = KeyChains(ledger)
        self._agent = agent
        self._listed: dict[Identity, Listing] = {}
        self._pins: dict[Identity, str] = {}
        self._edition = ""
        #: The policy and the members' list by which renewals were last followed.
        self._followed: tuple[object, object] = (None, None)
        self._following = threading.Lock()
        self._asking = threading.Lock()
        self._told: SiteReport | None = None
        self._asked = -float("inf")
        self._fault: FedGLMError | None = None
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        self._thread.join(1)

    def _policy(self) -> Policy:
        try:
            return self._policy_file.current()
        except FedGLMError as error:
            raise unreadable_policy(error) from None

    def _good_keys(self, member: Identity) -> set[str]:
        policy = self._policy()
        trust = self._keyring.trust()
        with self._following:
            if self._followed[0] is not policy or self._followed[1] is not self._listed:
                self._pins = policy.pins
                for each, pin in self._pins.items():
                    if each in self._listed:
                        self._chains.follow(self._listed[each], pin, trust)
                self._followed = policy, self._listed
            return self._chains.good_keys(member, self._pins[member], trust) if member in self._pins else set()

    def is_accepted(self, member: Identity, certificate: x509.Certificate) -> bool:
        key = fingerprint(certificate)
        if member == self._keyring.current().identity:
            return key == fingerprint(self._keyring.current().signer.certificate)
        if key in self._good_keys(member):
            return True
        if member in self._pins:  # it may have renewed a moment ago
            self._ask(time.monotonic())
        return key in self._good_keys(member)

    def check_accepted(self, member: Identity, certificate: x509.Certificate) -> None:
        if self.is_accepted(member, certificate):
            return
        if member in self._pins:
            cause = (
                f"The key of {member} is not the one that the custodian accepted, and that one has not vouched for it"
            )
        else:
            cause = f"The custodian has not accepted {member}"
        raise refusal(
            "keys",
            f"{cause}. Its fingerprint is {fingerprint(certificate)}. If its owner confirms that, the custodian can "
            "run `fedglm-site accept`.",
        )

    def unaccepted(self, members: Iterable[Identity]) -> list[Identity]:
        """Those whose listed key waits for the custodian."""
        own = self._keyring.current().identity
        others = [self._listed[each] for each in members if each != own and each in self._listed]
        return [each.member for each in others if each.key not in self._good_keys(each.member)]

    def check_partners(self, sites: Iterable[Identity]) -> None:
        """By the hub's list as it is now."""
        self._ask(time.monotonic() - _TICK_SECONDS)
        for site in self.unaccepted(sites):
            self.check_accepted(site, self._listed[site].certificates[-1])

    def is_undecided(self, request: str) -> bool:
        return bool(request) and self._requests.decision(request) == WAITING

    def catch_up(self, edition: str) -> None:
        if edition != self._edition:
            self._ask(time.monotonic())

    def conclude(self, mandate_id: str) -> None:
        if self.mandates.conclude(mandate_id):
            self._agent.end_jobs_under(mandate_id)

    def _report(self) -> SiteReport:
        try:
            policy = self._policy()
        except RefusedError:
            return SiteReport()
        decided: dict[str, object] = dict(self._requests.tallies())
        decided[""] = decided.get(""), policy.model_dump_json()
        decisions = {analyst: keyed(self._secret, digest(tally))[:8].hex() for analyst, tally in decided.items()}
        rings = [ring for ring in policy.rings if policy.is_enough(self._agent.name, ring)]
        return SiteReport(rings=rings, decisions=decisions)

    def _ask(self, since: float) -> None:
        """Unless that has been done since then. A fault is kept for `status`."""
        with self._asking:
            if self._asked > since:
                return
            self._asked = time.monotonic()
            try:
                self._exchange()
                self._fault = None
            except FedGLMError as error:
                self._fault = error

    def _exchange(self) -> None:
        report = self._report()
        with_mandates = report.model_copy(update={"mandates": self.mandates.still_open()})
        news = self._client.news(Enquiry(edition=self._edition, report=with_mandates))
        self._told = report
        if news.members is not None:
            self._listed = listings(news.members)
        self._edition = news.edition
        for mandate_id in news.ended:
            self.conclude(mandate_id)
        if self._client.is_renewal_due:
            self._client.renew()

    def _keep_up(self) -> None:
        was_listening = False
        while not self._stopped.is_set():
            is_listening = bool(self._network.relay and self._network.relay.listening)
            waited = time.monotonic() - self._asked
            with suppress(FedGLMError, CancelledError):  # the ledger cannot be read, or the agent is stopping
                if self._fault:
                    is_due = waited > (_RETRY_SECONDS if isinstance(self._fault, TransientError) else _NEWS_SECONDS)
                else:
                    is_due = waited > _NEWS_SECONDS or self._report() != self._told
                if is_due or (is_listening and not was_listening):
                    self._ask(time.monotonic())
            was_listening = is_listening
            self._stopped.wait(_TICK_SECONDS)

    def findings(self) -> Iterator[Finding]:
        if self._fault and self._network.relay and self._network.relay.listening:
            message = f"Revocations and renewals do not arrive. {self._fault.with_private()}"
            yield Finding("hub", Level.WARNING if isinstance(self._fault, TransientError) else Level.FAULT, message)
        try:
            policy = self._policy()
            trust = self._keyring.trust()
        except RefusedError:  # other findings say why
            return
        current = [member for member, each in self._listed.items() if not trust.has_revoked(each.certificates[-1])]
        granted = {grant.analyst for grant in policy.allow}
        names = [each.name for each in self._listed if each.role is Role.ANALYST]
        for name in sorted(granted - {ANY, *names}) if self._listed else ():
            message = f"The policy has a grant for `{name}`, and no such analyst has joined.{nearest(name, names)}"
            yield Finding("members", Level.WARNING, message)
        of_concern = [each for each in current if each.role is Role.SITE or not granted.isdisjoint([each.name, ANY])]
        if waiting := self.unaccepted(of_concern):
            yield Finding(
                "members",
                Level.WARNING,
                f"These wait for the custodian: {listed(map(str, waiting))}. See `fedglm-site members`.",
            )
