"""A running site: its configuration made into an agent and a server."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fedglm_common import limits
from fedglm_common.addresses import check_address
from fedglm_common.errors import FedGLMError, OptionError, UnreachableError
from fedglm_common.files import replace_file
from fedglm_common.net.network import Network
from fedglm_common.pki.keyring import Keyring
from fedglm_common.process.findings import Level, folder_findings
from fedglm_common.process.metrics import Gauges, metrics
from fedglm_common.process.threads import one_blas_thread
from fedglm_common.ring.job import Participant, RunningTotal
from fedglm_common.wire.client import SiteClient, delivery, serialised
from fedglm_site.cancellation import CancelCheck
from fedglm_site.custody.audit import AuditLog
from fedglm_site.custody.enforcer import PolicyEnforcer
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.mandates import Mandates
from fedglm_site.custody.state.witness import Witness
from fedglm_site.jobs.agent import Agent
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.health.monitor import Monitor, Parts, State
from fedglm_site.service.health.services import HealthServices
from fedglm_site.service.health.sources import SourceWatch
from fedglm_site.service.hub.link import HubLink
from fedglm_site.service.server import Server

log = logging.getLogger("fedglm.site")
#: Where `fedglm-site status` finds the agent. It is in the witness's folder too, in case the state is moved away.
_ADDRESS_FILE = "address"
#: A hop needs no deadline of its own. It is cancelled with its round, whose deadline is the analyst's `--timeout`.
_HOP_SECONDS = 365 * limits.DAY_SECONDS


def agents_address(config: SiteConfig) -> str | None:
    """That of the agent which started last."""
    for folder in (config.state, config.witness):
        with suppress(OSError, ValueError, OptionError):
            return check_address((folder / _ADDRESS_FILE).read_text())
    return None


@dataclass(frozen=True)
class _AuditedHop:
    name: str
    client: SiteClient
    audit: AuditLog

    def greet(self) -> None:
        self.client.vet(self.client.hello().certificate)

    def deliver(self, job_id: str, number: int, running_total: RunningTotal, check_cancelled: CancelCheck) -> None:
        request = delivery(job_id, number, running_total)
        fields = {"to": f"site {self.name}", "job": job_id, "round": str(number), "decision": "allowed"}
        self.audit.record("deliver", sent=serialised(request), **fields)
        self.client.send(request, check_cancelled)

    def disconnect(self) -> None:
        self.client.disconnect()


def _gauges(agent: Agent, network: Network, monitor: Monitor) -> Gauges:
    def expiry() -> float:
        return network.keyring.current().signer.certificate.not_valid_after_utc.timestamp()

    gauges: Gauges = {
        "jobs": ("Jobs that are open.", agent.open_jobs),
        "serving": ("1 while the site could serve a job.", lambda: monitor.state is State.SERVING),
        "paused": ("1 while a pause is all that stops it.", lambda: monitor.state is State.PAUSED),
        "draining": ("1 while the agent is stopping.", lambda: agent.draining),
        "certificate_expiry_timestamp_seconds": ("When the site's certificate expires.", expiry),
    }
    if relay := network.relay:
        gauges["relay_connected"] = "1 while the agent is connected to the relay.", lambda: relay.listening
    return gauges


def _housekeeping(agent: Agent, keyring: Keyring, seconds: float, stopped: threading.Event) -> None:
    while not stopped.wait(seconds):
        agent.expire()
        keyring.current()  # so that a revocation is remembered even if nobody calls


@contextmanager
def _starting_on(state: Path) -> Iterator[None]:
    """A full disk may be cleared without anyone touching the agent, so its status is one that systemd retries."""
    try:
        yield
    except (OptionError, UnreachableError):
        for finding in folder_findings("state", state) if state.is_dir() else ():
            if finding.level is Level.FAULT:
                raise UnreachableError(finding.message) from None
        raise


@contextmanager
def serving(config: SiteConfig) -> Iterator[Agent]:
    """Serve for the length of the `with` block."""
    keyring = Keyring(config.credentials())
    capacity = config.limits.capacity()
    name = keyring.current().identity.name
    sources = [SourceWatch(key, each, each.open()) for key, each in config.datasets.items()]
    for source in sources:
        source.check_at_start()
    stopped = threading.Event()

    def connect(successor: Participant) -> _AuditedHop:
        client = SiteClient(successor.name, successor.address, network, _HOP_SECONDS)
        return _AuditedHop(successor.name, client, audit)

    with ExitStack() as stack:
        with _starting_on(config.state):
            ledger = stack.enter_context(closing(Ledger(config.state)))
            config.make_witness_folder()
            witness = Witness(config.witness, ledger)
            witness.review()
            audit = stack.enter_context(closing(AuditLog(config.state, lambda: keyring.current().signer, ledger)))
            mandates = Mandates(ledger)
            enforcer = PolicyEnforcer(name, config.policy, ledger, witness, mandates)
            witness.review()
        stack.callback(_last_review, witness)
        stack.enter_context(one_blas_thread())
        engine = stack.enter_context(closing(config.engine()))
        network = stack.enter_context(closing(config.network(keyring)))
        datasets = {key: each.open_on(engine) for key, each in config.datasets.items()}
        agent = Agent(name, datasets, connect, lambda job: keyring.current().signer, enforcer, capacity, engine)
        link = HubLink(config, network, ledger, mandates, agent) if config.hub else None
        monitor = Monitor(Parts(config, agent, network, ledger, audit, witness, sources, link))
        health = HealthServices(monitor, keyring)
        observe = stack.enter_context(metrics(config.metrics, _gauges(agent, network, monitor)))
        server = Server(agent, config.listen, keyring, audit, config.limits, observe, health.add_to, link)
        for ending in (server.close, agent.stop, monitor.stop, stopped.set):
            stack.callback(ending)
        for folder in (config.state, config.witness):
            with suppress(OptionError):
                replace_file(folder / _ADDRESS_FILE, server.local_address.encode())
        network.listen(server.local_address)
        if link:
            link.start()
            stack.callback(link.stop)
        period = min(capacity.idle_seconds / 2, 5)
        threading.Thread(target=_housekeeping, args=(agent, keyring, period, stopped), daemon=True).start()
        log.info("site %s is %s", name, f"listening on {config.listen}" if config.listen else "outbound only")
        monitor.start()
        yield agent


def _last_review(witness: Witness) -> None:
    with suppress(FedGLMError):
        witness.review()
