"""A running hub's view of itself, for `fedglm hub status` and for metrics."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path

from fedglm._hub.config import load_hub_config, own_files
from fedglm._hub.folder import HubFolder
from fedglm._hub.jobs.scheduler import Scheduler
from fedglm._hub.queue import Queue
from fedglm._sealed.messages import State
from fedglm_common.errors import FedGLMError, listed
from fedglm_common.hub.messages import Message, parsed
from fedglm_common.net.network import Network
from fedglm_common.net.proxy import NONE
from fedglm_common.pki.credentials import load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.trust import expiry_notice
from fedglm_common.process.findings import Finding, Level, folder_findings
from fedglm_common.process.metrics import Gauges

SERVING = "serving"
_OPEN_STATES = (State.RUNNING, State.QUEUED, State.WAITING)


class Findings(Message):
    findings: list[Finding]

    @property
    def state(self) -> str:
        return "failing" if any(each.level is Level.FAULT for each in self.findings) else SERVING


class Health:
    def __init__(
        self, hub: HubFolder, queue: Queue, scheduler: Scheduler, keyring: Keyring, connected: Callable[[], set[str]]
    ) -> None:
        self._hub = hub
        self._queue = queue
        self._scheduler = scheduler
        self._keyring = keyring
        self._connected = connected

    def _jobs(self) -> Counter[State]:
        return Counter(self._scheduler.status(job).state for job in self._queue.unfinished())

    def _findings(self) -> Iterator[Finding]:
        yield from folder_findings("state", self._hub.path)
        yield from (Finding("certificate", Level.WARNING, notice) for notice in self._keyring.notices())
        if not self._scheduler.is_alive:
            yield Finding("jobs", Level.FAULT, "No job can begin. The log says why. Restart the hub.")
        sites = self._hub.register.sites()
        away = [site for site in sites if site not in self._connected()]
        yield Finding("sites", Level.OK, f"Sites connected: {len(sites) - len(away)} of {len(sites)}.")
        if away:
            yield Finding("sites", Level.WARNING, f"Jobs wait, since there is no connection to site {listed(away)}.")
        if (last := self._hub.config.last_site) and last not in sites:
            yield Finding("sites", Level.WARNING, f"`last_site` is `{last}`, which is no member. Check its spelling.")
        for member, issued, _ in self._hub.register.standings():
            if (
                issued
                and issued.is_valid
                and (notice := expiry_notice(issued.certificate, f"The certificate of {member}"))
            ):
                yield Finding("members", Level.WARNING, f"{notice} That happens when it next calls the hub.")
        jobs = self._jobs()
        yield Finding("jobs", Level.OK, f"Jobs: {', '.join(f'{jobs[state]} {state}' for state in _OPEN_STATES)}.")

    def look(self) -> Findings:
        found: list[Finding] = []
        try:
            found.extend(self._findings())
        except FedGLMError as error:
            found.append(Finding.of("state", error))
        return Findings(findings=found)

    def gauges(self) -> Gauges:
        def jobs(state: State) -> float:
            return self._jobs()[state]

        return {
            "serving": ("1 while the hub could run a job.", lambda: self.look().state == SERVING),
            "sites": ("Sites that have joined, and are not revoked.", lambda: len(self._hub.register.sites())),
            "sites_connected": ("Sites that are connected.", lambda: len(self._connected())),
            **{f"jobs_{state}": (f"Jobs that are {state}.", partial(jobs, state)) for state in _OPEN_STATES},
        }


def ask_status(folder: Path) -> tuple[str, list[Finding]]:
    """Of the hub that runs on this folder."""
    address = load_hub_config(folder).local_address
    try:
        keyring = Keyring(load_credentials(own_files(folder, Role.HUB), Role.HUB))
        with closing(Network(keyring, proxy=NONE, hub=address)) as network:
            answer = parsed(Findings, network.ask_hub("status", b""))
    except FedGLMError as error:
        return "down", [Finding.of("hub", error)]
    return answer.state, answer.findings
