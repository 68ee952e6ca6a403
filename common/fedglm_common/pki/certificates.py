"""Keys, signing requests and certificates, as objects."""

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import AttributeOID, ExtendedKeyUsageOID, NameOID

from fedglm_common.addresses import check_name
from fedglm_common.errors import printable
from fedglm_common.pki.identity import Identity, Role

PrivateKey = ec.EllipticCurvePrivateKey


def new_key() -> PrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, check_name(name))])


def name_of(name: x509.Name) -> str:
    """Of an authority, for a message."""
    common = name.get_attributes_for_oid(NameOID.COMMON_NAME)
    return printable(str(common[0].value) if common else name.rfc4514_string())


def short_serial(serial: int) -> str:
    return f"{serial:x}"[:12]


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


def is_authority(certificate: x509.Certificate) -> bool:
    return any(isinstance(each.value, x509.BasicConstraints) and each.value.ca for each in certificate.extensions)


def names_host(certificate: x509.Certificate, identity: Identity) -> bool:
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return identity.host in names.get_values_for_type(x509.DNSName)


def lacking_purposes(certificate: x509.Certificate, role: Role) -> list[str]:
    """Those without which TLS would refuse it. A certificate that lists none has all."""
    try:
        allowed = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
    except x509.ExtensionNotFound:
        return []
    needed = {"clientAuth": ExtendedKeyUsageOID.CLIENT_AUTH}
    if role is not Role.ANALYST:
        needed["serverAuth"] = ExtendedKeyUsageOID.SERVER_AUTH
    return [name for name, purpose in needed.items() if purpose not in allowed]


def member_extensions(identity: Identity) -> list[x509.ExtensionType]:
    """All that a member's certificate must say. A request says it too, for an authority that copies requests."""
    names: list[x509.GeneralName] = [x509.UniformResourceIdentifier(identity.uri)]
    purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
    if identity.role is not Role.ANALYST:
        names.append(x509.DNSName(identity.host))
        purposes.append(ExtendedKeyUsageOID.SERVER_AUTH)
    return [x509.SubjectAlternativeName(names), x509.ExtendedKeyUsage(purposes)]


def signing_request(identity: Identity, key: PrivateKey, voucher: bytes = b"") -> x509.CertificateSigningRequest:
    """A renewal's `voucher` goes in the challenge password, which other authorities ignore."""
    builder = x509.CertificateSigningRequestBuilder().subject_name(subject(identity.name))
    if voucher:
        builder = builder.add_attribute(AttributeOID.CHALLENGE_PASSWORD, voucher)
    for extension in member_extensions(identity):
        builder = builder.add_extension(extension, critical=False)
    return builder.sign(key, hashes.SHA256())
