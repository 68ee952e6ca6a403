"""The operator's folder: the authority's key and certificate, a copy of each one it signed, and the revoked ones."""

import getpass
import os
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from fedglm_common.errors import OptionError, listed
from fedglm_common.files import create_file, read_file, replace_file
from fedglm_common.model.names import folded
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.certificates import fingerprint, identity_of, short_serial
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.pem import PEM, key_bytes, load_certificate, load_key
from fedglm_common.pki.renewal import is_vouched
from fedglm_common.pki.revocation.lists import RevocationList, read_lists
from fedglm_common.pki.revocation.memory import Memory
from fedglm_common.pki.revocation.record import Record

PASSPHRASE = "FEDGLM_CA_PASSPHRASE"
#: PKCS #8 stretches a passphrase only a little, so its length has to do the work.
_LEAST_CHARACTERS = 16


def passphrase(*, new: bool = False) -> bytes:
    if (given := os.environ.get(PASSPHRASE)) is None:
        if not (sys.stdin and sys.stdin.isatty()):
            way_out = " For a trial, `--no-passphrase` leaves the key unencrypted." if new else ""
            raise OptionError(
                f"The authority's key needs a passphrase. Run this in a terminal, or set {PASSPHRASE}.{way_out}"
            )
        given = getpass.getpass("Passphrase of the authority's key: ")
        if new and getpass.getpass("The same again: ") != given:
            raise OptionError("The two passphrases differ. Nothing was written.")
    if new and not _LEAST_CHARACTERS <= len(given) <= 250:
        raise OptionError(f"The passphrase needs {_LEAST_CHARACTERS} to 250 characters. Five random words will do.")
    return given.encode(errors="surrogateescape")


def _lookalikes(identity: Identity, issued: list[x509.Certificate]) -> list[str]:
    names = {other.name for other in map(identity_of, issued) if other and other.role is identity.role}
    return sorted(name for name in names if folded(name) == folded(identity.name))


class Applicant(NamedTuple):
    """Who sent a request, as far as the authority can tell."""

    #: Whether the name has had a certificate.
    is_known: bool
    #: Whether the request has that holder's key, or one that it vouches for.
    is_holder: bool
    #: Of a known name, to follow it in a sentence.
    standing: str
    valid: tuple[x509.Certificate, ...]
    #: For a new name, the members' names that differ from it only in letter case or form.
    lookalikes: list[str]


class AuthorityFolder:
    def __init__(self, folder: Path) -> None:
        self.key, self.certificate, self.revoked = (folder / name for name in ("ca.key", "ca.crt", "revoked.crl"))
        self._issued = folder / "issued"
        self._memory = Memory((folder,))

    def create(self, name: str, lifetime: timedelta, *, encrypted: bool) -> x509.Certificate:
        if any(path.exists() for path in (self.key, self.certificate, self.revoked)):
            raise OptionError(
                f"{self.key.parent} already holds an authority, which was left as it is. Choose another folder."
            )
        made = Authority.create(name, lifetime)
        create_file(self.key, key_bytes(made.key, passphrase(new=True) if encrypted else b""), secret=True)
        create_file(self.certificate, made.certificate.public_bytes(PEM))
        create_file(self.revoked, made.revocations({}).public_bytes(PEM))
        return made.certificate

    def unlocked(self) -> Authority:
        own = load_certificate(self.certificate)
        return Authority(own, load_key(self.key, own, passphrase))

    def issued(self) -> list[x509.Certificate]:
        return sorted(map(load_certificate, self._issued.glob("*.crt")), key=lambda each: each.not_valid_before_utc)

    def has_copy(self, path: Path) -> bool:
        """Whether the file is a certificate that was signed here, so that nothing is lost by replacing it."""
        return read_file(path, "certificate") in [each.public_bytes(PEM) for each in self.issued()]

    def applicant(self, request: x509.CertificateSigningRequest, identity: Identity) -> Applicant:
        revoked = self.revocations()
        issued = self.issued()
        if any(each.serial_number in revoked and each.public_key() == request.public_key() for each in issued):
            raise OptionError(
                "The key in this request was revoked, so nothing was signed. Ask for a renewal's request."
            )
        own = [each for each in issued if identity_of(each) == identity]
        revoked_keys = [each.public_key() for each in own if each.serial_number in revoked]
        unexpired = [each for each in own if each.not_valid_after_utc > datetime.now(UTC)]
        valid = [each for each in unexpired if each.serial_number not in revoked]
        is_holder = any(
            each.public_key() == request.public_key() or is_vouched(request, identity, each)
            for each in valid
            if each.public_key() not in revoked_keys
        )
        if valid:
            standing = f"has a valid certificate (serial {short_serial(valid[-1].serial_number)})"
        else:
            standing = "was revoked" if own and own[-1].serial_number in revoked else "has let its certificate expire"
        lookalikes = [] if own else _lookalikes(identity, issued)
        return Applicant(bool(own), is_holder, standing, tuple(valid), lookalikes)

    def sign(
        self, request: x509.CertificateSigningRequest, identity: Identity, lifetime: timedelta
    ) -> x509.Certificate:
        certificate = self.unlocked().sign(request, identity, lifetime)
        create_file(self._issued / f"{certificate.serial_number:x}.crt", certificate.public_bytes(PEM))
        return certificate

    def _lists(self) -> tuple[Record, list[RevocationList]]:
        """What `revoked.crl` has of this authority, and the lists of others that were appended to it."""
        certificate = load_certificate(self.certificate)
        own = Record()
        others = []
        for found in read_lists(self.revoked) if self.revoked.exists() else ():
            if found.is_signed_by(certificate):
                own |= Record.of(found)
            else:
                others.append(found)
        return own, others

    def _issuer(self) -> str:
        return fingerprint(load_certificate(self.certificate))

    def revocations(self) -> dict[int, datetime]:
        return dict((self._lists()[0] | self._memory.recall(self._issuer())).revoked)

    def unlisted(self) -> set[int]:
        """The revocations that `revoked.crl` has lost, as it does when an older copy is put back."""
        return self.revocations().keys() - self._lists()[0].revoked.keys()

    def revoke(self, member: Identity, serial: str | None) -> int:
        """All of a member's certificates, or one. Returns how many were newly revoked."""
        own = [each.serial_number for each in self.issued() if identity_of(each) == member]
        if not own:
            members = dict.fromkeys(str(identity_of(each)) for each in self.issued())
            raise OptionError(
                f"This authority has signed nothing for {member}. Its members: {listed(members) or 'none'}. "
                "A site with its hospital's own authority is shut out by taking it out of everyone's `site_cas`."
            )
        chosen = [number for number in own if f"{number:x}".startswith((serial or "").lower())]
        if serial is not None and len(chosen) != 1:
            raise OptionError(f"`{serial}` does not pick one certificate of {member}. Copy it from `fedglm ca list`.")
        before = self.revocations()
        after = dict.fromkeys(chosen, datetime.now(UTC)) | before
        new = RevocationList(self.unlocked().revocations(after))
        replace_file(self.revoked, b"".join(each.signed.public_bytes(PEM) for each in [new, *self._lists()[1]]))
        self._memory.keep(self._issuer(), Record.of(new))
        return len(after) - len(before)
