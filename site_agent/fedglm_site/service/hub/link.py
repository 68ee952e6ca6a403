"""A site's link to its hub: the members' keys, the revocations, its own renewals, and word of what was decided."""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import suppress

from fedglm_common.digest import digest, keyed
from fedglm_common.errors import FedGLMError, RefusedError, TransientError
from fedglm_common.hub.client import HubClient
from fedglm_common.hub.messages import Enquiry, SiteReport
from fedglm_common.net.network import Network
from fedglm_common.process.findings import Finding, Level
from fedglm_common.settings.policy import Policy, PolicyFile
from fedglm_site.custody.enforcer import SEAL_KEY, unreadable_policy
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.mandates import Mandates
from fedglm_site.custody.members import KeyChains, listings
from fedglm_site.custody.requests import WAITING, Requests
from fedglm_site.jobs.agent import Agent
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.hub.keys import AcceptedKeys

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
        self._policy_file = PolicyFile(config.policy)
        self._requests = Requests(ledger)
        self._secret = bytes.fromhex(ledger.setting(SEAL_KEY))
        self._agent = agent
        self.keys = AcceptedKeys(network.keyring, KeyChains(ledger), self._policy, self._refresh)
        self._edition = ""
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

    def is_undecided(self, request: str) -> bool:
        return bool(request) and self._requests.decision(request) == WAITING

    def catch_up(self, edition: str) -> None:
        if edition != self._edition:
            self._refresh()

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

    def _refresh(self) -> None:
        """Callers who come at once share one call. A fault is kept for `status`."""
        wanted = time.monotonic()
        with self._asking:
            if self._asked > wanted:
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
            self.keys.listed = listings(news.members)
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
                    self._refresh()
            was_listening = is_listening
            self._stopped.wait(_TICK_SECONDS)

    def findings(self) -> Iterator[Finding]:
        if self._fault and self._network.relay and self._network.relay.listening:
            message = f"Revocations and renewals do not arrive. {self._fault.with_private()}"
            yield Finding("hub", Level.WARNING if isinstance(self._fault, TransientError) else Level.FAULT, message)
        yield from self.keys.findings()
