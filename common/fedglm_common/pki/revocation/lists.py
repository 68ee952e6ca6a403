"""One revocation list, and the files that hold them."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm

from fedglm_common.config import decoded
from fedglm_common.errors import OptionError
from fedglm_common.files import read_file
from fedglm_common.pki.certificates import is_authority, name_of

E = TypeVar("E", bound=x509.ExtensionType)
_MOST_BYTES = 2**26
_PEM = re.compile(rb"-----BEGIN X509 CRL-----[\w\s+/=]*-----END X509 CRL-----")
#: A sequence, and the number of bytes that give its length.
_DER = re.compile(rb"\x30[\x81-\x84]")
#: Between lists: space, a byte-order mark, or a line of text such as `openssl crl -text` prints.
_FILLER = re.compile(rb"\s+|\xef\xbb\xbf|(?!.*-----)[^\x00-\x08\x0e-\x1f\n]+(?:\n|\Z)")
_UNDERSTOOD = (
    x509.AuthorityKeyIdentifier,
    x509.CRLNumber,
    x509.CRLReason,
    x509.DeltaCRLIndicator,
    x509.IssuerAlternativeName,
    x509.IssuingDistributionPoint,
)
MALFORMED = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion, x509.DuplicateExtension)


def _extension(extensions: x509.Extensions, kind: type[E]) -> E | None:
    return next((each.value for each in extensions if isinstance(each.value, kind)), None)


class RevocationList:
    def __init__(self, signed: x509.CertificateRevocationList) -> None:
        self.signed = signed
        self.made = signed.last_update_utc
        self.lapses = signed.next_update_utc
        number = _extension(signed.extensions, x509.CRLNumber)
        self.number = number.crl_number if number else 0
        delta = _extension(signed.extensions, x509.DeltaCRLIndicator)
        #: For a delta list, the number of the complete list whose changes it gives.
        self.base = delta.crl_number if delta else None
        #: Which of its issuer's certificates it is about. None is all.
        self.scope = _extension(signed.extensions, x509.IssuingDistributionPoint)
        #: By serial number. A hold can end: a delta list then has the certificate among `released`.
        self.revoked: dict[int, datetime] = {}
        self.held: dict[int, datetime] = {}
        self.released: dict[int, datetime] = {}
        self._unknown = [each for each in signed.extensions if not isinstance(each.value, _UNDERSTOOD)]
        kinds = {x509.ReasonFlags.certificate_hold: self.held, x509.ReasonFlags.remove_from_crl: self.released}
        for entry in signed:
            reason = _extension(entry.extensions, x509.CRLReason)
            entries = kinds.get(reason.reason, self.revoked) if reason else self.revoked
            entries[entry.serial_number] = entry.revocation_date_utc
            self._unknown += [each for each in entry.extensions if not isinstance(each.value, _UNDERSTOOD)]

    @property
    def age(self) -> tuple[datetime, int]:
        """The greater is the newer. The date comes first, since an authority that is restored reuses numbers."""
        return self.made, self.number

    def is_like(self, other: "RevocationList") -> bool:
        """Whether the newer of the two replaces the other."""
        return self.scope == other.scope and (self.base is None) == (other.base is None)

    def covers(self, certificate: x509.Certificate) -> bool:
        if self.scope is None:
            return True
        scope = self.scope
        is_of_others = scope.only_contains_user_certs if is_authority(certificate) else scope.only_contains_ca_certs
        if is_of_others or scope.only_contains_attribute_certs:
            return False
        points = _extension(certificate.extensions, x509.CRLDistributionPoints) or ()
        places = {name for point in points for name in point.full_name or ()}
        return not (places and self.scope.full_name) or not places.isdisjoint(self.scope.full_name or ())

    def is_signed_by(self, authority: x509.Certificate) -> bool:
        key: Any = authority.public_key()
        return authority.subject == self.signed.issuer and self.signed.is_signature_valid(key)

    def check_usable(self, authority: x509.Certificate, what: str) -> None:
        usage = _extension(authority.extensions, x509.KeyUsage)
        critical = [each.oid.dotted_string for each in self._unknown if each.critical]
        if usage and not usage.crl_sign:
            flaw = "its authority's certificate does not allow it to sign lists (cRLSign)"
        elif self.scope and self.scope.indirect_crl:
            flaw = "it is an indirect list"
        elif self.scope and self.scope.only_some_reasons:
            flaw = "it has only some reasons for revocation"
        elif critical:
            flaw = f"it has a critical extension, {critical[0]}, that fedglm does not know"
        else:
            return
        raise OptionError(f"{what} cannot be used: {flaw}. Ask that authority for a complete list of its own.")


def _parsed(content: bytes) -> Iterator[x509.CertificateRevocationList]:
    """Every byte is accounted for, so that no list is passed over."""
    place = 0
    while place < len(content):
        if found := _PEM.match(content, place):
            yield x509.load_pem_x509_crl(found[0])
            place = found.end()
        elif found := _DER.match(content, place):
            start = found.end() + found[0][1] - 0x80
            end = start + int.from_bytes(content[found.end() : start])
            yield x509.load_der_x509_crl(content[place:end])
            place = end
        elif found := _FILLER.match(content, place):
            place = found.end()
        else:
            raise ValueError


def read_lists(path: Path) -> list[RevocationList]:
    """The file holds one list or several, each as PEM or DER."""
    return parse_lists(read_file(path, "revocation list", _MOST_BYTES), str(path))


def parse_lists(content: bytes, origin: str) -> list[RevocationList]:
    try:
        is_utf16 = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        lists = list(map(RevocationList, _parsed(decoded(content).encode() if is_utf16 else content)))
    except MALFORMED:
        lists = []
    if not lists:
        raise OptionError(f"{origin} is not a whole revocation list, in PEM or DER form. Copy the right file again.")
    return lists


def signer_of(found: RevocationList, authorities: Sequence[x509.Certificate], path: Path) -> x509.Certificate:
    what = f"The revocation list of `{name_of(found.signed.issuer)}` in {path}"
    signer = next(filter(found.is_signed_by, authorities), None)
    if signer is None:
        raise OptionError(f"{what} was not signed by an authority in `ca` or `site_cas`. Check those files.")
    found.check_usable(signer, what)
    return signer
