"""The sandbox's hub, with its members enrolled and accepted beforehand."""

import shutil
import time
from collections.abc import Collection, Mapping
from contextlib import closing
from pathlib import Path

from fedglm._hub.config import HubConfig
from fedglm._hub.folder import create_hub
from fedglm._sites.federation import load_federation
from fedglm_common.errors import OptionError, listed
from fedglm_common.files import replace_file
from fedglm_common.pki.certificates import fingerprint, new_key, signing_request
from fedglm_common.pki.credentials import TlsFiles
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import key_bytes, pem_text
from fedglm_common.settings.policy import Keys

_CONNECTING_SECONDS = 60


def found_hub(folder: Path, address: str, dataset: str, members: Mapping[Identity, TlsFiles]) -> Keys:
    """Writes each member's files, and returns the keys for the sites to accept."""
    shutil.rmtree(folder, ignore_errors=True)
    settings = HubConfig(address=address, listen=address, dataset=dataset, log_format="text")
    accepted: dict[Role, dict[str, str]] = {Role.SITE: {}, Role.ANALYST: {}}
    with closing(create_hub(folder, "fedglm sandbox", settings, root_key=None)) as hub:
        for invitation in hub.invite(list(members), days=1):
            member = invitation.member
            files = members[member].paths()
            key = new_key()
            certificate = hub.register.enrol(signing_request(member, key), member, invitation.secret)
            replace_file(files["key"], key_bytes(key), secret=True)
            replace_file(files["certificate"], pem_text(certificate).encode())
            for setting in ("ca", "revocations"):
                replace_file(files[setting], (folder / files[setting].name).read_bytes())
            accepted[member.role][member.name] = fingerprint(certificate)
    return Keys(sites=accepted[Role.SITE], analysts=accepted[Role.ANALYST])


def await_sites(federation: Path, names: Collection[str]) -> None:
    deadline = time.monotonic() + _CONNECTING_SECONDS
    with closing(load_federation(federation).network()) as network:
        while True:
            greeting = network.greet_relay()
            absent = [name for name in names if not greeting or name not in (greeting.sites or ())]
            if not absent:
                return
            if time.monotonic() > deadline:
                raise OptionError(f"Site {listed(absent)} did not connect to the hub. See its agent.log.")
            time.sleep(0.05)
