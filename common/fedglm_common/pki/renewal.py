"""Renewal in two steps, with a new key. The old pair stays in use until the new one is whole and valid.

The old key signs the new one, so that the operator can tell a renewal from somebody else who asks for the same name.
"""

import base64
from contextlib import suppress
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from cryptography.x509.oid import AttributeOID

from fedglm_common.digest import digest
from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.files import replace_file, writing
from fedglm_common.pki.certificates import PrivateKey, fingerprint, identity_of, new_key, signing_request
from fedglm_common.pki.credentials import TlsFiles, check_own, load_trust
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.pem import PEM, key_bytes, load_certificate, load_key
from fedglm_common.pki.revocation.memory import NO_MEMORY
from fedglm_common.pki.signer import is_signed, sign
from fedglm_common.system import give_to_owner


def _statement(identity: Identity, holder: PrivateKey | x509.CertificateSigningRequest | x509.Certificate) -> bytes:
    key = holder.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return digest("fedglm renewal 1", identity.uri, key)


def voucher_of(request: x509.CertificateSigningRequest) -> str:
    """Nothing, if it has none."""
    try:
        return request.attributes.get_attribute_for_oid(AttributeOID.CHALLENGE_PASSWORD).value.decode()
    except (x509.AttributeNotFound, ValueError):
        return ""


def vouches(
    old: x509.Certificate, voucher: str, identity: Identity, new: x509.CertificateSigningRequest | x509.Certificate
) -> bool:
    try:
        return is_signed(old, base64.b64decode(voucher), _statement(identity, new))
    except ValueError:
        return False


def is_vouched(request: x509.CertificateSigningRequest, identity: Identity, by: x509.Certificate) -> bool:
    return vouches(by, voucher_of(request), identity, request)


def pending_key(files: TlsFiles) -> Path:
    return Path(f"{files.key}.new")


def renewal_request(files: TlsFiles, identity: Identity, old_key: PrivateKey | None) -> x509.CertificateSigningRequest:
    pending = pending_key(files)
    if not pending.exists():  # a request that is already on its way stays good
        replace_file(pending, key_bytes(new_key()), secret=True)
    key = load_key(pending)
    voucher = base64.b64encode(sign(old_key, _statement(identity, key))) if old_key else b""
    return signing_request(identity, key, voucher)


def put_to_use(files: TlsFiles, certificate: x509.Certificate) -> None:
    """With the pending key."""
    pending = pending_key(files)
    with suppress(OSError):
        give_to_owner(pending, files.key if files.key.exists() else files.key.parent)
    replace_file(files.certificate, certificate.public_bytes(PEM))
    finish_renewal(files)  # last, so that after a crash it can be done again


def finish_renewal(files: TlsFiles) -> None:
    """If the certificate is that of the pending key. Another process may be doing the same."""
    pending = pending_key(files)
    if pending.exists() and load_key(pending).public_key() == load_certificate(files.certificate).public_key():
        with writing(files.key), suppress(FileNotFoundError):
            pending.replace(files.key)


def renew(files: TlsFiles, signed: Path | None) -> str:
    """Without a signed certificate, ask for one. With it, put it to use. Returns what to tell the user."""
    current = load_certificate(files.certificate)
    identity = identity_of(current)
    if identity is None:
        raise OptionError(f"{files.certificate} names no member. Check the configuration.")
    return _install(files, identity, signed) if signed else _ask(files, identity, current)


def _ask(files: TlsFiles, identity: Identity, current: x509.Certificate) -> str:
    old_key = load_key(files.key, current) if files.key.exists() else None
    flaw = _flaw(files, current) if old_key else f"There is no {files.key}."
    request = renewal_request(files, identity, old_key)
    path = files.key.with_name(f"{identity.name}-renewal.csr")
    replace_file(path, request.public_bytes(PEM))
    proof = f"{flaw}\nSo no key vouches for this request." if flaw else "Your present key vouches for it."
    return (
        f"Wrote {path}. Send it to the federation's operator.\n{proof} Its fingerprint is {fingerprint(request)}\n"
        "When the certificate comes back, run this command again with --certificate FILE."
    )


def _flaw(files: TlsFiles, current: x509.Certificate) -> str:
    """Why the operator will not take the present key's word, as far as that can be told here."""
    try:
        with suppress(OptionError):  # a list that cannot be read stops no request
            load_trust(files, NO_MEMORY).ignoring_lapses().check_standing(current, "Your present certificate")
    except RefusedError as error:
        return str(error)
    return ""


def _install(files: TlsFiles, identity: Identity, signed: Path) -> str:
    pending = pending_key(files)
    if not pending.exists():
        raise OptionError("No renewal is waiting. Run this command without --certificate first.")
    certificate = load_certificate(signed)
    if check_own(certificate, load_trust(files, NO_MEMORY), identity.role, f"The certificate {signed}") != identity:
        raise OptionError(f"{signed} is not a certificate of {identity}. Nothing was changed.")
    if load_key(pending).public_key() != certificate.public_key():
        raise OptionError(
            f"The key in {signed} is not the one in the request that waits. It may be from an earlier renewal: get "
            "the new file from the operator. Nothing was changed."
        )
    put_to_use(files, certificate)
    return f"The new certificate is in use, until {certificate.not_valid_after_utc:%Y-%m-%d}. Nothing needs a restart."
