"""A running site: its configuration made into an agent and a server."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from fedglm_common.errors import FedGLMError, OptionError
from fedglm_common.pki.credentials import load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.ring.job import Participant
from fedglm_common.threads import one_blas_thread
from fedglm_common.wire.client import SiteClient
from fedglm_site.agent import Agent
from fedglm_site.config import SiteConfig
from fedglm_site.server import start_server
from fedglm_site.sources import open_source
from fedglm_site.sources.base import Source

log = logging.getLogger("fedglm_site")


def _sources(config: SiteConfig) -> dict[str, Source]:
    sources = {name: open_source(dataset.path) for name, dataset in config.datasets.items()}
    for name, source in sources.items():
        try:
            source.columns()
        except FedGLMError as error:
            raise OptionError(f"Data set `{name}`: {error.with_private()}") from None
    return sources


@contextmanager
def serving(config: SiteConfig) -> Iterator[Agent]:
    """Serve for the length of the `with` block."""
    credentials, capacity = load_credentials(config.tls, Role.SITE), config.limits.capacity()

    def connect(successor: Participant) -> SiteClient:
        return SiteClient(successor.name, config.peers.get(successor.name, successor.address), credentials)

    agent = Agent(credentials.identity.name, _sources(config), connect, capacity)
    stopped = threading.Event()

    def expire_jobs() -> None:
        while not stopped.wait(min(capacity.idle_seconds / 2, 5)):
            agent.expire()

    with one_blas_thread():
        server = start_server(agent, config.listen, credentials, capacity.jobs)
        threading.Thread(target=expire_jobs, daemon=True).start()
        log.info("site %s is listening on %s", agent.name, config.listen)
        try:
            yield agent
        finally:
            stopped.set()
            agent.stop()
            server.stop(grace=1).wait()
