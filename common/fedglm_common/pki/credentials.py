"""A party's own key and certificate, and the authority that it trusts."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from fedglm_common.config import ConfigPath, Section
from fedglm_common.errors import RefusedError
from fedglm_common.pki.certificates import PrivateKey, identity_of
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import PEM, key_bytes, load_certificate, load_key
from fedglm_common.pki.signer import Signer


class TlsFiles(Section):
    ca: ConfigPath
    certificate: ConfigPath
    key: ConfigPath


@dataclass(frozen=True)
class Credentials:
    files: TlsFiles
    identity: Identity
    #: As PEM.
    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)

    def signer(self) -> Signer:
        key = load_pem_private_key(self.key, None)
        assert isinstance(key, PrivateKey)
        return Signer(key, *map(x509.load_pem_x509_certificate, (self.certificate, self.authority)))


def check_dates(certificate: x509.Certificate, what: str) -> None:
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if datetime.now(UTC) > end:
        raise RefusedError(f"{what} expired on {end:%Y-%m-%d}. Ask the federation's operator to sign a new one.")
    if datetime.now(UTC) < start:
        raise RefusedError(f"{what} is not valid before {start:%Y-%m-%d %H:%M} UTC. Check the clocks.")


def check_certificate(certificate: x509.Certificate, authority: x509.Certificate, role: Role, what: str) -> Identity:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        raise RefusedError(f"{what} was not signed by this federation's authority. Check the CA file.") from None
    check_dates(certificate, what)
    identity = identity_of(certificate)
    if identity is None or identity.role is not role:
        holder = f"belongs to {identity}" if identity else "carries no role"
        raise RefusedError(f"{what} {holder}. Use one with the role {role.value}.")
    return identity


def load_credentials(files: TlsFiles, role: Role) -> Credentials:
    """Peers make these checks too, but a failed handshake does not say why."""
    authority, certificate = load_certificate(files.ca), load_certificate(files.certificate)
    check_dates(authority, f"The authority's certificate {files.ca}")
    identity = check_certificate(certificate, authority, role, f"The certificate {files.certificate}")
    key = key_bytes(load_key(files.key, certificate))
    return Credentials(files, identity, authority.public_bytes(PEM), certificate.public_bytes(PEM), key)
