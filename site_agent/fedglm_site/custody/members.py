"""Whose keys a site with a hub accepts. The hub can make a certificate in any name, so a certificate is not enough.

The policy holds the key that the custodian accepted for each member. A key may vouch for one other, when it is renewed,
and the ledger keeps that chain. The last two keys of a chain are good, unless a certificate of theirs was revoked.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from cryptography import x509

from fedglm_common.hub.messages import ListedKey
from fedglm_common.pki.certificates import fingerprint, identity_of
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.pem import parse_certificate, pem_text
from fedglm_common.pki.renewal import vouches
from fedglm_common.pki.trust import Trust
from fedglm_site.custody.ledger import Ledger, note


class Listing(NamedTuple):
    """A member as the hub lists it."""

    member: Identity
    #: The latest last, each with the voucher of the key before it.
    certificates: tuple[x509.Certificate, ...]
    vouchers: tuple[str, ...]

    @property
    def key(self) -> str:
        return fingerprint(self.certificates[-1])

    def renewals(self) -> Iterator[tuple[x509.Certificate, x509.Certificate]]:
        """Those whose vouchers hold."""
        for (old, new), voucher in zip(pairwise(self.certificates), self.vouchers[1:], strict=True):
            if vouches(old, voucher, self.member, new):
                yield old, new


def listings(members: Sequence[Sequence[ListedKey]]) -> dict[Identity, Listing]:
    found = {}
    for keys in filter(None, members):
        certificates = tuple(parse_certificate(each.certificate) for each in keys)
        if member := identity_of(certificates[-1]):
            found[member] = Listing(member, certificates, tuple(each.voucher for each in keys))
    return found


class KeyChains:
    def __init__(self, ledger: Ledger | None, *, read_only: bool = False) -> None:
        self._ledger = None if read_only else ledger
        self._certificates: dict[tuple[str, str], x509.Certificate] = {}
        self._successors: dict[tuple[str, str], str] = {}
        if ledger:
            with ledger.transaction() as db:
                rows = db.execute("SELECT * FROM member_keys").fetchall()
            for uri, key, vouched_by, certificate in rows:
                self._hold(uri, key, vouched_by, parse_certificate(certificate))

    def _hold(self, uri: str, key: str, vouched_by: str | None, certificate: x509.Certificate) -> None:
        self._certificates[uri, key] = certificate
        if vouched_by:
            self._successors[uri, vouched_by] = key

    def _add(self, member: Identity, certificate: x509.Certificate, vouched_by: str | None) -> None:
        key = fingerprint(certificate)
        if self._ledger:
            with self._ledger.transaction() as db:
                values = member.uri, key, vouched_by, pem_text(certificate)
                db.execute("INSERT OR REPLACE INTO member_keys VALUES (?, ?, ?, ?)", values)
                if vouched_by:
                    note(db, "renewal", member=str(member), key=key, vouched_by=vouched_by)
        self._hold(member.uri, key, vouched_by, certificate)

    def _chain(self, member: Identity, pin: str) -> list[str]:
        chain = [pin]
        while (later := self._successors.get((member.uri, chain[-1]))) and later not in chain:
            chain.append(later)
        return chain

    def _is_revoked(self, member: Identity, key: str, trust: Trust) -> bool:
        certificate = self._certificates.get((member.uri, key))
        return certificate is not None and trust.has_revoked(certificate)

    def follow(self, listing: Listing, pin: str, trust: Trust) -> None:
        """Take up the renewals that begin at the accepted key."""
        member = listing.member
        for certificate in listing.certificates:
            if fingerprint(certificate) == pin and (member.uri, pin) not in self._certificates:
                self._add(member, certificate, None)
        for old, new in listing.renewals():
            chain = self._chain(member, pin)
            is_next = fingerprint(old) == chain[-1] and fingerprint(new) not in chain
            if is_next and not self._is_revoked(member, chain[-1], trust):
                self._add(member, new, chain[-1])

    def good_keys(self, member: Identity, pin: str, trust: Trust) -> set[str]:
        """The key before the latest may have signed a job that still waits."""
        return {key for key in self._chain(member, pin)[-2:] if not self._is_revoked(member, key, trust)}
