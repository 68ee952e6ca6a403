"""What the two `join` commands share."""

from pathlib import Path

from fedglm_common.config import Section
from fedglm_common.errors import printable
from fedglm_common.hub.enrolment import enrol
from fedglm_common.hub.invitation import Invitation
from fedglm_common.hub.messages import Admission
from fedglm_common.pki.certificates import fingerprint, identity_of
from fedglm_common.pki.credentials import TlsFiles
from fedglm_common.pki.pem import parse_certificate
from fedglm_common.settings.editing import editing

#: A new member's credentials, from the folder of its settings. They are apart, since they must stay writable.
CREDENTIALS = {
    "ca": "credentials/ca.crt",
    "certificate": "credentials/member.crt",
    "key": "credentials/member.key",
    "revocations": "credentials/revoked.crl",
}


def credentials_in(folder: Path) -> TlsFiles:
    return TlsFiles.model_validate({setting: folder / name for setting, name in CREDENTIALS.items()})


def welcome(admission: Admission) -> str:
    certificate = parse_certificate(admission.certificate)
    return (
        f"You have joined {printable(admission.federation)} as {identity_of(certificate)}.\n"
        f"Tell the sites' custodians your fingerprint, by a route other than the hub: {fingerprint(certificate)}"
    )


def enrol_again(
    invitation: Invitation, kind: type[Section], path: Path, files: TlsFiles, proxy: str | None, *, fresh_key: bool
) -> Admission:
    """For a member that has its settings at `path` already. Only its way to the others changes there."""
    if files.revocations is None:
        files = files.model_copy(update={"revocations": files.ca.with_name("revoked.crl")})
    admission = enrol(invitation, files, proxy, fresh_key=fresh_key)
    with editing(kind, path, "configuration") as table:
        table.pop("relay", None)
        table["hub"] = invitation.hub
        if proxy:
            table["proxy"] = proxy
        table["tls"].setdefault("revocations", str(files.revocations))
    return admission
