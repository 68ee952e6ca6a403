"""A running agent's view of itself. Only it can tell what its own account, limits and sandbox let it do."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

from fedglm_common import limits
from fedglm_common.errors import FedGLMError
from fedglm_common.net.network import Network
from fedglm_common.process.findings import Finding, Level, folder_findings
from fedglm_common.settings.policy import ANY, load_policy
from fedglm_site.custody.audit import AuditLog
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.state.pauses import pause_of
from fedglm_site.custody.state.witness import Witness
from fedglm_site.jobs.agent import Agent
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.health.findings import (
    grant_findings,
    permission_findings,
    ring_findings,
    sealing_findings,
    staging_findings,
)
from fedglm_site.service.health.sources import SourceWatch
from fedglm_site.service.hub.link import HubLink

log = logging.getLogger("fedglm.site")
_PERIOD_SECONDS = 30
#: For the relay and the databases, together.
_PATIENCE_SECONDS = 8


class State(Enum):
    SERVING = "serving"
    PAUSED = "paused"
    FAILING = "failing"
    STOPPING = "stopping"
    #: No agent answers.
    DOWN = "down"


@dataclass
class Parts:
    config: SiteConfig
    agent: Agent
    network: Network
    ledger: Ledger
    audit: AuditLog
    witness: Witness
    sources: Sequence[SourceWatch]
    link: HubLink | None


class Monitor:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._lock = threading.Lock()
        self._findings: list[Finding] = []
        self._told = time.monotonic()
        self._stopped = threading.Event()

    @property
    def state(self) -> State:
        """As of the latest look."""
        faults = {each.part for each in self._findings if each.level is Level.FAULT}
        if self._parts.agent.draining:
            return State.STOPPING
        if faults == {"pause"}:
            return State.PAUSED
        return State.FAILING if faults else State.SERVING

    def start(self) -> None:
        def watch() -> None:
            self.look()
            while not self._stopped.wait(_PERIOD_SECONDS):
                self.look()

        threading.Thread(target=watch, daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._stopped.set()

    def look(self) -> list[Finding]:
        """What is amiss. Each finding is logged when it comes and when it goes, and daily in between."""
        deadline = time.monotonic() + _PATIENCE_SECONDS
        for source in self._parts.sources:
            source.begin()
        found = list(self._relay(deadline))
        for source in self._parts.sources:
            found += source.findings(max(deadline - time.monotonic(), 0))
        with self._lock:
            if self._stopped.is_set():
                return found
            checks: dict[str, Callable[[], Iterator[Finding]]] = {
                "certificate": self._certificates,
                "policy": self._policy,
                "state": self._state,
            }
            if self._parts.link:
                checks["hub"] = self._parts.link.findings
            for part, check in checks.items():
                try:
                    found.extend(check())
                except FedGLMError as error:
                    found.append(Finding.of(part, error))
            self._tell(found)
            self._findings = found
        return found

    def _tell(self, found: list[Finding]) -> None:
        is_due = time.monotonic() > self._told + limits.DAY_SECONDS
        if is_due:
            self._told = time.monotonic()
        for finding in found:
            if is_due or finding not in self._findings:
                log.log(logging.ERROR if finding.level is Level.FAULT else logging.WARNING, "%s", finding.message)
        for part in {each.part for each in self._findings} - {each.part for each in found}:
            log.info("nothing is amiss any more with: %s", part)

    def _relay(self, deadline: float) -> Iterator[Finding]:
        relay = self._parts.network.relay
        while relay and not (relay.listening or relay.fault) and time.monotonic() < deadline:  # it is dialling
            if self._stopped.wait(0.05):
                return
        if relay and not relay.listening:
            yield Finding("relay", Level.FAULT, relay.fault or "The relay does not answer. Check the network.")

    def _certificates(self) -> Iterator[Finding]:
        network = self._parts.network
        yield from (Finding("certificate", Level.WARNING, notice) for notice in network.notices())
        trust = network.keyring.trust()
        network.keyring.current().check_standing()
        yield from (Finding("certificate", Level.FAULT, lapse) for lapse in trust.lapses())

    def _policy(self) -> Iterator[Finding]:
        config = self._parts.config
        yield from permission_findings(config, Level.WARNING)
        policy = load_policy(config.policy)
        yield from ring_findings(policy, self._parts.agent.name, Level.FAULT)
        yield from grant_findings(config, policy.allow, Level.WARNING)
        yield from sealing_findings(config, policy)
        if not any(grant.columns and grant.dataset in (ANY, *config.datasets) for grant in policy.allow):
            yield Finding("policy", Level.FAULT, "The policy grants nobody a column of a configured data set.")

    def _state(self) -> Iterator[Finding]:
        parts = self._parts
        yield from staging_findings(parts.config)
        parts.audit.check()
        yield from folder_findings("state", parts.config.state)
        parts.config.make_witness_folder()
        parts.witness.review()
        if parts.witness.fault:
            yield unwitnessed(parts.witness.fault)
        if pause := pause_of(parts.ledger):
            yield Finding("pause", Level.FAULT, f"{pause.cause} `fedglm-site resume` ends that.")


def unwitnessed(cause: str) -> Finding:
    remedy = "Set `witness_folder` to a folder that the agent can write in."
    return Finding("witness", Level.WARNING, f"A restore or a loss of the state would go unnoticed. {cause} {remedy}")
