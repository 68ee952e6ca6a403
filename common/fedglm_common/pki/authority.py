"""The federation's certificate authority, as objects."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from fedglm_common.errors import OptionError
from fedglm_common.pki.certificates import PrivateKey, member_extensions, new_key, signing_request, subject
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.signer import Signer
from fedglm_common.pki.trust import CLOCK_SKEW, Trust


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
    name: str, key: ec.EllipticCurvePublicKey, start: datetime, end: datetime, depth: int | None
) -> x509.CertificateBuilder:
    """`depth` is how many authorities may stand below this one. A member has none."""
    authority = depth is not None
    return (
        x509.CertificateBuilder()
        .subject_name(subject(name))
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(start - CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(x509.BasicConstraints(authority, depth), critical=True)
        .add_extension(_usage(authority=authority), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


class Authority:
    def __init__(self, certificate: x509.Certificate, key: PrivateKey) -> None:
        self.certificate = certificate
        self.key = key

    @classmethod
    def create(cls, name: str, lifetime: timedelta, *, delegates: bool = False) -> "Authority":
        key = new_key()
        now = datetime.now(UTC)
        builder = _builder(name, key.public_key(), now, now + lifetime, 1 if delegates else 0)
        return cls(builder.issuer_name(subject(name)).sign(key, hashes.SHA256()), key)

    def delegate(self, name: str) -> "Authority":
        """An authority that signs for this one, whose key can then be kept offline."""
        key = new_key()
        builder = _builder(name, key.public_key(), datetime.now(UTC), self.certificate.not_valid_after_utc, 0)
        builder = builder.issuer_name(self.certificate.subject).add_extension(self._key_identifier, critical=False)
        return Authority(builder.sign(self.key, hashes.SHA256()), key)

    @property
    def _key_identifier(self) -> x509.AuthorityKeyIdentifier:
        return x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())

    def sign(
        self,
        request: x509.CertificateSigningRequest,
        identity: Identity,
        lifetime: timedelta,
        start: datetime | None = None,
    ) -> x509.Certificate:
        """Only the key is taken from the request. All else follows from the identity that the signer states."""
        key = request.public_key()
        if not request.is_signature_valid or not isinstance(key, ec.EllipticCurvePublicKey):
            raise OptionError("The signing request is damaged, or its key is not an ECDSA key. Ask for a new one.")
        return self.certify(key, identity, lifetime, start)

    def certify(
        self, key: ec.EllipticCurvePublicKey, identity: Identity, lifetime: timedelta, start: datetime | None = None
    ) -> x509.Certificate:
        start = start or datetime.now(UTC)
        if start >= self.certificate.not_valid_after_utc:
            raise OptionError("The authority's own certificate has expired. Make a new authority.")
        end = min(start + lifetime, self.certificate.not_valid_after_utc)
        builder = _builder(identity.name, key, start, end, None).issuer_name(self.certificate.subject)
        for extension in (*member_extensions(identity), self._key_identifier):
            builder = builder.add_extension(extension, critical=False)
        return builder.sign(self.key, hashes.SHA256())

    def revocations(self, revoked: Mapping[int, datetime]) -> x509.CertificateRevocationList:
        """From serial numbers and their dates. The key is kept offline, so the list does not lapse by itself."""
        now = datetime.now(UTC)
        number = int(now.timestamp() * 1e6)  # it must grow, even if the operator's folder is restored
        builder = (
            x509.CertificateRevocationListBuilder()
            .issuer_name(self.certificate.subject)
            .last_update(now)
            .next_update(max(self.certificate.not_valid_after_utc, now))
            .add_extension(x509.CRLNumber(number), critical=False)
            .add_extension(self._key_identifier, critical=False)
        )
        for serial, date in revoked.items():
            entry = x509.RevokedCertificateBuilder().serial_number(serial).revocation_date(date)
            builder = builder.add_revoked_certificate(entry.build())
        return builder.sign(self.key, hashes.SHA256())

    def enrol(self, identity: Identity, lifetime: timedelta) -> Signer:
        """A key and its certificate at once, for a throwaway federation on one machine."""
        key = new_key()
        return Signer(key, self.sign(signing_request(identity, key), identity, lifetime), Trust((self.certificate,)))
