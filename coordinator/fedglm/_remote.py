"""The running site agents that a federation file lists."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fedglm._federation import load_federation
from fedglm._ring import Member
from fedglm_common.pki.credentials import load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.ring.job import Participant
from fedglm_common.wire.client import SiteClient


@contextmanager
def remote_sites(path: str | os.PathLike[str], timeout: float) -> Iterator[list[Member]]:
    federation = load_federation(Path(path))
    credentials = load_credentials(federation.tls, Role.ANALYST)
    members: list[Member] = []
    with ExitStack() as stack:
        for site in federation.sites:
            client = SiteClient(site.name, site.address, credentials, timeout)
            stack.callback(client.disconnect)
            members.append((Participant(site.name, site.dataset or federation.dataset, site.address), client))
        yield members
