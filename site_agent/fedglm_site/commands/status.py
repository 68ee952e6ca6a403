"""`fedglm-site status`: what the agent on this machine says of itself."""

from contextlib import closing

from fedglm_common.errors import FedGLMError, TransientError
from fedglm_common.net.network import Network
from fedglm_common.pki.credentials import Credentials, credentials_under, load_authorities
from fedglm_common.pki.identity import Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.revocation.memory import NO_MEMORY
from fedglm_common.process.findings import Finding, Level
from fedglm_common.wire.client import SiteClient
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.custody.audit import is_claimed
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.daemon import agents_address
from fedglm_site.service.health.monitor import State
from fedglm_site.service.health.services import ADMINISTRATION

EXIT_STATUSES = {State.SERVING: 0, State.PAUSED: 4, State.FAILING: 5, State.STOPPING: 5, State.DOWN: 5}
_SECONDS = 15


def status(config: SiteConfig) -> tuple[State, list[Finding]]:
    part = "certificate"
    try:
        config.require_credentials()
        # Without the revocation lists, on which the agent itself reports.
        credentials = credentials_under(load_authorities(config.tls), config.tls, Role.SITE, NO_MEMORY)
        part = "agent"
        answer = _ask(config, credentials)
    except FedGLMError as error:
        return _unanswered(config, part, error)
    return State(answer.state), [Finding(each.part, Level(each.level), each.message) for each in answer.findings]


def _unanswered(config: SiteConfig, part: str, error: FedGLMError) -> tuple[State, list[Finding]]:
    if is_claimed(config.state):
        return State.FAILING, [Finding(part, Level.FAULT, f"The agent runs, but cannot be asked. {error}")]
    try:
        config.require_state()
    except FedGLMError as absence:
        return State.DOWN, [Finding.of("state", absence)]
    message = f"No agent is running on the state folder {config.state}. Its log says why, or `fedglm-site check`."
    return State.DOWN, [Finding("agent", Level.FAULT, message)]


def _ask(config: SiteConfig, credentials: Credentials) -> site_pb2.StatusResponse:
    address = agents_address(config)
    if address is None:
        raise TransientError("It is still starting, or its disk was full when it did.")
    with closing(Network(Keyring(credentials))) as network:
        client = SiteClient(credentials.identity.name, address, network)
        try:
            return client.call(f"/{ADMINISTRATION}/Status", site_pb2.StatusRequest(), site_pb2.StatusResponse, _SECONDS)
        finally:
            client.disconnect()
