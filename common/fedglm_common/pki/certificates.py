"""Keys, signing requests and certificates, as objects."""

from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from fedglm_common.errors import OptionError
from fedglm_common.pki.identity import Identity, Role, check_name
from fedglm_common.pki.signer import Signer

PrivateKey = ec.EllipticCurvePrivateKey
#: A new certificate is dated this far back, for the sake of a peer whose clock is slow.
_CLOCK_SKEW = timedelta(minutes=10)


def new_key() -> PrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, check_name(name))])


def _usage(*, authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not authority,
        key_cert_sign=authority,
        crl_sign=authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _builder(
    name: str, key: ec.EllipticCurvePublicKey, start: datetime, end: datetime, *, authority: bool
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(_subject(name))
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(start - _CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(authority, 0 if authority else None), critical=True)
        .add_extension(_usage(authority=authority), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


class Authority:
    def __init__(self, certificate: x509.Certificate, key: PrivateKey) -> None:
        self.certificate, self.key = certificate, key

    @classmethod
    def create(cls, name: str, lifetime: timedelta) -> "Authority":
        key, now = new_key(), datetime.now(UTC)
        builder = _builder(name, key.public_key(), now, now + lifetime, authority=True)
        return cls(builder.issuer_name(_subject(name)).sign(key, hashes.SHA256()), key)

    def sign(
        self,
        request: x509.CertificateSigningRequest,
        identity: Identity,
        lifetime: timedelta,
        start: datetime | None = None,
    ) -> x509.Certificate:
        """Only the key is taken from the request. All else follows from the identity that the signer states."""
        key, start = request.public_key(), start or datetime.now(UTC)
        if not request.is_signature_valid or not isinstance(key, ec.EllipticCurvePublicKey):
            raise OptionError("The signing request is damaged, or its key is not an ECDSA key. Ask for a new one.")
        if start >= self.certificate.not_valid_after_utc:
            raise OptionError("The authority's own certificate has expired. Make a new authority.")
        names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(identity.uri)]
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if identity.role is Role.SITE:
            names.append(x509.DNSName(identity.host))
            purposes.append(ExtendedKeyUsageOID.SERVER_AUTH)
        end = min(start + lifetime, self.certificate.not_valid_after_utc)
        return (
            _builder(identity.name, key, start, end, authority=False)
            .issuer_name(self.certificate.subject)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()), critical=False)
            .sign(self.key, hashes.SHA256())
        )

    def enrol(self, identity: Identity, lifetime: timedelta) -> Signer:
        """A key and its certificate at once, for a throwaway federation on one machine."""
        key = new_key()
        return Signer(key, self.sign(signing_request(identity, key), identity, lifetime), self.certificate)


def signing_request(identity: Identity, key: PrivateKey) -> x509.CertificateSigningRequest:
    names = x509.SubjectAlternativeName([x509.UniformResourceIdentifier(identity.uri)])
    builder = x509.CertificateSigningRequestBuilder().subject_name(_subject(identity.name))
    return builder.add_extension(names, critical=False).sign(key, hashes.SHA256())


def identity_of(holder: x509.Certificate | x509.CertificateSigningRequest) -> Identity | None:
    """The one identity that a certificate or a request carries, if it has exactly one."""
    try:
        names = holder.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (x509.ExtensionNotFound, ValueError):
        return None
    uris = names.get_values_for_type(x509.UniformResourceIdentifier)
    found = [identity for uri in uris if (identity := Identity.from_uri(uri))]
    return found[0] if len(found) == 1 else None


def fingerprint(holder: x509.Certificate | x509.CertificateSigningRequest) -> str:
    """A digest of the public key, short enough to compare over the telephone."""
    digest = hashes.Hash(hashes.SHA256())
    key_format = serialization.PublicFormat.SubjectPublicKeyInfo
    digest.update(holder.public_key().public_bytes(serialization.Encoding.DER, key_format))
    return digest.finalize()[:16].hex("-", 2)
