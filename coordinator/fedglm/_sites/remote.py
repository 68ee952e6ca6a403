"""The running site agents that a federation file lists, or that its hub does."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from fedglm._sites.federation import load_federation
from fedglm._sites.group import Member
from fedglm_common.errors import FedGLMError, OptionError, TransientError, UnreachableError
from fedglm_common.hub.client import HubClient
from fedglm_common.hub.messages import Enquiry
from fedglm_common.net.network import Network
from fedglm_common.ring.job import Participant
from fedglm_common.wire.client import SiteClient

T = TypeVar("T")
Report = Callable[[str], None]
_PAUSE_SECONDS = 0.5


@dataclass(frozen=True)
class Reach:
    """An analyst's way into a federation."""

    path: Path
    network: Network
    participants: list[Participant]
    hub: HubClient | None = None

    @contextmanager
    def members(self, timeout: float) -> Iterator[list[Member]]:
        if not self.participants:
            raise OptionError("No site has joined the hub yet. Ask its operator.")
        with ExitStack() as stack:
            members: list[Member] = []
            for site in self.participants:
                client = SiteClient(site.name, site.address, self.network, timeout)
                stack.callback(client.disconnect)
                members.append((site, client))
            yield members


def patiently(call: Callable[[], T], patience: float, report: Report) -> T:
    """A call to the hub, which may be restarting."""
    deadline = time.monotonic() + patience
    while True:
        try:
            return call()
        except TransientError as error:
            if time.monotonic() + _PAUSE_SECONDS > deadline:
                raise UnreachableError(str(error)) from None
            report(f"waiting to try again: {error}")
            time.sleep(_PAUSE_SECONDS)


@contextmanager
def reaching(path: Path, patience: float = 0, report: Report = lambda text: None) -> Iterator[Reach]:
    """With a hub, this also takes up its revocations, and renews the analyst's certificate when that is due."""
    federation = load_federation(path)
    with closing(federation.network()) as network:
        if federation.hub is None:
            yield Reach(path, network, federation.participants())
            return
        hub = HubClient(network, federation.hub, federation.proxy)
        enquiry = Enquiry(sites=[site.name for site in federation.sites])
        news = patiently(lambda: hub.news(enquiry), patience, report)
        try:
            if hub.is_renewal_due:
                hub.renew()
        except FedGLMError as error:
            report(f"warning: your certificate could not be renewed. {error}")
        yield Reach(path, network, federation.participants(news.ring), hub)


@contextmanager
def remote_sites(path: Path, timeout: float, patience: float, report: Report) -> Iterator[list[Member]]:
    with reaching(path, patience, report) as reach, reach.members(timeout) as members:
        yield members
