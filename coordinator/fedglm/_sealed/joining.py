"""`fedglm join`."""

import shlex
from pathlib import Path

from fedglm._sites.federation import Federation, hub_federation_text, load_federation
from fedglm._sites.joined import FILE, home_folder
from fedglm_common.errors import OptionError
from fedglm_common.files import create_file
from fedglm_common.hub.enrolment import enrol
from fedglm_common.hub.invitation import read_token
from fedglm_common.hub.joining import CREDENTIALS, credentials_in, enrol_again, welcome
from fedglm_common.pki.identity import Role


def join(token: str, given: Path | None, proxy: str | None, *, fresh_key: bool) -> str:
    """Returns what to tell the analyst."""
    invitation = read_token(token, Role.ANALYST)
    folder = given or home_folder()
    if folder is None:
        raise OptionError("This account has no home folder. Name a folder for your key with `--dir`.")
    path = folder / FILE
    if path.exists():
        present = load_federation(path)
        admission = enrol_again(invitation, Federation, path, present.tls, proxy or present.proxy, fresh_key=fresh_key)
    else:
        hub_federation_text("", invitation.hub, CREDENTIALS, proxy)  # a fault is found before the token is used
        admission = enrol(invitation, credentials_in(folder), proxy)
        text = hub_federation_text(admission.dataset, invitation.hub, CREDENTIALS, proxy)
        create_file(path, text.encode(), secret="@" in (proxy or ""))
    use = (
        f"Give commands --federation {shlex.quote(str(path))}"
        if given
        else "Commands use it when they have no `--data`."
    )
    return f"{welcome(admission)}\nWrote {path}. {use}"
