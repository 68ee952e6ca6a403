"""Whose certificates a party accepts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.serialization import Encoding

from fedglm_common.errors import RefusedError
from fedglm_common.pki.certificates import identity_of, name_of
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.revocation.record import Record

Certificates = tuple[x509.Certificate, ...]
#: A new certificate is dated this far back, for the sake of a peer whose clock is slow.
CLOCK_SKEW = timedelta(minutes=10)
_NOTICE = timedelta(days=30)
#: OpenSSL's codes for why it refused a certificate.
NOT_YET_VALID = 9
EXPIRED = 10
WRONG_HOST = 62


def check_dates(certificate: x509.Certificate, what: str) -> None:
    start = certificate.not_valid_before_utc
    end = certificate.not_valid_after_utc
    if datetime.now(UTC) > end:
        raise RefusedError(f"{what} expired on {end:%Y-%m-%d}. Ask the federation's operator to sign a new one.")
    if datetime.now(UTC) < start:
        raise RefusedError(f"{what} is not valid before {start:%Y-%m-%d %H:%M} UTC. Check the clocks.")


def expiry_notice(certificate: x509.Certificate, what: str) -> str:
    """A warning in a certificate's last 30 days, or in the last quarter of a shorter life. Else nothing."""
    end = certificate.not_valid_after_utc
    if end < datetime.now(UTC):
        return f"{what} expired on {end:%Y-%m-%d}. It must be renewed."
    near = end - datetime.now(UTC) < min(_NOTICE, (end - certificate.not_valid_before_utc) / 4)
    return f"{what} expires on {end:%Y-%m-%d}. It must be renewed before then." if near else ""


def is_renewable(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    """With a hub, one is renewed when half its life has passed, unless it already ends with its authority's."""
    start = certificate.not_valid_before_utc + CLOCK_SKEW
    end = certificate.not_valid_after_utc
    return datetime.now(UTC) > start + (end - start) / 2 and end < authority.not_valid_after_utc


@lru_cache(maxsize=4096)
def is_issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True


@dataclass(frozen=True)
class Trust:
    """A member's certificate must come straight from a listed authority, so a bundle names its intermediates."""

    authorities: Certificates
    #: By site, a hospital's own authority. It can vouch for that site, and for nobody else.
    site_authorities: Mapping[str, Certificates] = field(default_factory=dict)
    #: For each authority of which a list has been seen.
    records: Mapping[x509.Certificate, Record] = field(default_factory=dict)
    #: How long a list serves after it has lapsed.
    grace: timedelta = timedelta()
    #: About the lists, from when they were read.
    warnings: tuple[str, ...] = ()

    def _for(self, identity: Identity | None) -> Certificates:
        own = self.site_authorities.get(identity.name, ()) if identity and identity.role is Role.SITE else ()
        return self.authorities + own

    @property
    def everyone(self) -> Certificates:
        return sum(self.site_authorities.values(), self.authorities)

    def roots(self, peer: Identity | None = None) -> bytes:
        """For TLS: the authorities of one peer, or of all."""
        return b"".join(each.public_bytes(Encoding.PEM) for each in (self._for(peer) if peer else self.everyone))

    def revised(self) -> float:
        """When the federation's own newest list was made, in seconds since 1970. It is 0 if there is none."""
        own = [self.records[each] for each in self.authorities if each in self.records]
        return max((record.made.timestamp() for record in own), default=0)

    def notices(self) -> list[str]:
        found = list(self.warnings)
        for authority in self.everyone:
            found.append(expiry_notice(authority, f"The certificate of the authority `{name_of(authority.subject)}`"))
            found += self.records.get(authority, Record()).notices(authority)
        return list(dict.fromkeys(filter(None, found)))

    def lapses(self) -> list[str]:
        """Why some authority's certificates are all refused, whichever they are."""
        doubts = {each: record.doubt(each.subject, record.lists, self.grace) for each, record in self.records.items()}
        sound = {each.subject for each, doubt in doubts.items() if not doubt}
        return [
            f"The certificates from `{name_of(each.subject)}` are refused: {doubt}."
            for each, doubt in doubts.items()
            if each.subject not in sound
        ]

    def gaps(self) -> list[str]:
        """Of hospitals' authorities, for a command that checks a set-up."""
        return [
            f"There is no revocation list of `{name_of(each.subject)}`, the authority of site {site}, so its "
            "revocations go unnoticed. Add one to `tls.more_revocations`."
            for site, authorities in self.site_authorities.items()
            for each in authorities
            if each not in self.records
        ]

    def ignoring_lapses(self) -> "Trust":
        """For one's own certificate: a list that has lapsed is no reason not to start."""
        return replace(self, records={each: Record(record.revoked) for each, record in self.records.items()})

    def has_revoked(self, certificate: x509.Certificate) -> bool:
        """This certificate itself, whatever has become of its issuer. A hub's later key lists an earlier one's too."""
        records = (self.records[each] for each in self.authorities if each in self.records)
        return any(certificate.serial_number in record.revoked for record in records)

    def vouches_for(self, certificate: x509.Certificate) -> bool:
        return any(is_issued_by(certificate, authority) for authority in self._for(identity_of(certificate)))

    def check_standing(self, certificate: x509.Certificate, what: str) -> None:
        """What can change after a certificate has been accepted."""
        self._check_path(certificate, what, self._for(identity_of(certificate)))

    def _check_path(self, certificate: x509.Certificate, what: str, authorities: Certificates) -> None:
        """Up to a root. An intermediate that was issued twice gives two paths, and one that holds is enough."""
        check_dates(certificate, what)
        if is_issued_by(certificate, certificate):
            return
        namesakes = [each for each in authorities if each.subject == certificate.issuer]
        self._check_lists(certificate, what, [self.records[each] for each in namesakes if each in self.records])
        failure = None
        for parent in filter(partial(is_issued_by, certificate), namesakes):
            above = f"{what} comes from the authority `{name_of(parent.subject)}`, whose certificate"
            try:
                self._check_path(parent, above, tuple(each for each in authorities if each != parent))
                return
            except RefusedError as error:
                failure = error
        if failure:
            raise failure

    def _check_lists(self, certificate: x509.Certificate, what: str, records: list[Record]) -> None:
        """An authority that has changed its key has a record for each, and either may list the certificate."""
        for record in records:
            record.check(certificate, what)
        covering = [(record, [each for each in record.lists if each.covers(certificate)]) for record in records]
        doubts = [record.doubt(certificate.issuer, lists, self.grace) for record, lists in covering if lists]
        if doubts and all(doubts):
            raise RefusedError(f"{what} cannot be checked: {doubts[0]}.")

    def check(self, certificate: x509.Certificate, what: str, role: Role | None = None) -> Identity:
        if not self.vouches_for(certificate):
            raise RefusedError(
                f"{what} was not signed by this federation's authority. Check the CA file, and `site_cas`."
            )
        self.check_standing(certificate, what)
        identity = identity_of(certificate)
        if identity is None:
            raise RefusedError(f"{what} carries no role. Whoever signs it must keep the names in the request.")
        if role not in (None, identity.role):
            raise RefusedError(f"{what} belongs to {identity}. Use one with the role {role and role.value}.")
        return identity
