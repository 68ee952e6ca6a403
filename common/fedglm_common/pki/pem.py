"""Keys, requests and certificates as PEM files."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from fedglm_common.errors import MessageError, OptionError
from fedglm_common.files import create_file, read_file
from fedglm_common.pki.certificates import PrivateKey, fingerprint, new_key, signing_request
from fedglm_common.pki.identity import Identity
from fedglm_common.system import is_private

if TYPE_CHECKING:
    from asyncio import StreamWriter

T = TypeVar("T")
PEM = serialization.Encoding.PEM


def key_bytes(key: PrivateKey, passphrase: bytes = b"") -> bytes:
    encryption = serialization.BestAvailableEncryption(passphrase) if passphrase else serialization.NoEncryption()
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, encryption)


def _load(path: Path, what: str, parse: Callable[[bytes], T]) -> T:
    try:
        return parse(read_file(path, what))
    except (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion):
        raise OptionError(f"{path} is not a {what} in PEM form. Check that it is the right file.") from None


def load_certificate(path: Path) -> x509.Certificate:
    return _load(path, "certificate", x509.load_pem_x509_certificate)


def load_bundle(path: Path) -> tuple[x509.Certificate, ...]:
    return tuple(_load(path, "certificate", x509.load_pem_x509_certificates))


def load_request(path: Path) -> x509.CertificateSigningRequest:
    return _load(path, "signing request", x509.load_pem_x509_csr)


def peer_certificate(writer: "StreamWriter") -> x509.Certificate:
    secure = writer.get_extra_info("ssl_object")
    return x509.load_der_x509_certificate(secure.getpeercert(binary_form=True) if secure else b"")


def load_key(
    path: Path, certificate: x509.Certificate | None = None, passphrase: Callable[[], bytes] | None = None
) -> PrivateKey:
    """`passphrase` is asked only if the key is encrypted."""

    def parse(content: bytes) -> object:
        if b"ENCRYPTED" not in content:
            return serialization.load_pem_private_key(content, None)
        if passphrase is None:
            raise OptionError(f"The key {path} is encrypted, as only an authority's may be. Store it decrypted.")
        try:
            return serialization.load_pem_private_key(content, passphrase())
        except (ValueError, TypeError):
            raise OptionError(f"That is not the passphrase of {path}. Nothing was changed.") from None

    key = _load(path, "private key", parse)
    if not is_private(path.stat()):
        raise OptionError(f"The private key {path} is open to other users. Run: chmod 600 {path}")
    if not isinstance(key, PrivateKey) or (certificate and key.public_key() != certificate.public_key()):
        raise OptionError(f"The key {path} is not the one in the certificate. Use the pair that belongs together.")
    return key


def write_request(identity: Identity, folder: Path) -> str:
    """Make a key and a signing request in the folder, and say what to do with them."""
    key = new_key()
    request = signing_request(identity, key)
    key_path = folder / f"{identity.name}.key"
    request_path = folder / f"{identity.name}.csr"
    create_file(key_path, key_bytes(key), secret=True)
    try:
        create_file(request_path, request.public_bytes(PEM))
    except OptionError:
        key_path.unlink()
        raise
    return (
        f"Wrote {key_path}. Keep it: it never leaves this machine.\n"
        f"Wrote {request_path}. Send it to the federation's operator.\n"
        f"Confirm this fingerprint with the operator by another route: {fingerprint(request)}"
    )


def pem_text(*signed: x509.Certificate | x509.CertificateSigningRequest | x509.CertificateRevocationList) -> str:
    return "".join(each.public_bytes(PEM).decode() for each in signed)


@lru_cache(maxsize=1024)
def parse_certificate(text: str | bytes) -> x509.Certificate:
    """One that came in a message."""
    try:
        return x509.load_pem_x509_certificate(text.encode() if isinstance(text, str) else text)
    except (ValueError, x509.InvalidVersion):
        raise MessageError("A certificate in a message is malformed.") from None
