"""Signatures by a site's certificate, and checks of other sites' signatures."""

from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from fedglm_common.pki.trust import Trust

_SCHEME = ec.ECDSA(hashes.SHA256())


@dataclass(frozen=True)
class Signer:
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate
    trust: Trust

    def sign(self, content: bytes) -> bytes:
        return sign(self.key, content)


def sign(key: ec.EllipticCurvePrivateKey, content: bytes) -> bytes:
    return key.sign(content, _SCHEME)


def is_signed(certificate: x509.Certificate, signature: bytes, content: bytes) -> bool:
    key = certificate.public_key()
    if not isinstance(key, ec.EllipticCurvePublicKey):
        return False
    try:
        key.verify(signature, content, _SCHEME)
    except InvalidSignature:
        return False
    return True
