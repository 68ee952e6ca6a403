"""The hub's members: their invitations and their certificates. A name has one holder at a time."""

import secrets
import sqlite3
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from fedglm._hub.issuer import Issuer
from fedglm._hub.store import Store
from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError, RefusedError, nearest
from fedglm_common.hub.invitation import SECRET_BYTES
from fedglm_common.hub.messages import ListedKey, SiteReport, parsed
from fedglm_common.model.names import folded
from fedglm_common.pki.certificates import fingerprint, identity_of
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import parse_certificate, pem_text
from fedglm_common.pki.renewal import is_vouched, voucher_of

_CERTIFICATES = """SELECT serial, holder, key, voucher, certificate, revoked NOT NULL
    FROM certificates LEFT JOIN revocations USING (serial) WHERE member = ? ORDER BY number"""
_ASK_AGAIN = "Ask the operator for a new one."


class Issued(NamedTuple):
    serial: str
    holder: str
    key: str
    voucher: str
    pem: str
    is_revoked: bool

    @property
    def certificate(self) -> x509.Certificate:
        return parse_certificate(self.pem)

    @property
    def is_valid(self) -> bool:
        return not self.is_revoked and self.certificate.not_valid_after_utc > datetime.now(UTC)


class Standing(NamedTuple):
    member: Identity
    #: Its latest certificate, and when its unused invitation expires.
    issued: Issued | None
    invited_until: float | None


def _issued(db: sqlite3.Connection, member: Identity) -> list[Issued]:
    return [Issued(*row) for row in db.execute(_CERTIFICATES, (member.uri,)).fetchall()]


def _members(db: sqlite3.Connection) -> list[Identity]:
    rows = db.execute("SELECT member FROM members ORDER BY number").fetchall()
    return list(filter(None, (Identity.from_uri(uri) for (uri,) in rows)))


def record(db: sqlite3.Connection, certificate: x509.Certificate, holder: str = "", voucher: str = "") -> None:
    """Without a holder, its key is the first of a new one."""
    member = identity_of(certificate)
    assert member is not None
    key = fingerprint(certificate)
    db.execute("INSERT OR IGNORE INTO members (member) VALUES (?)", (member.uri,))
    values = f"{certificate.serial_number:x}", member.uri, holder or key, key, voucher, pem_text(certificate)
    db.execute("INSERT INTO certificates VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)


def _day(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d at %H:%M} UTC"


class Register:
    def __init__(self, store: Store, issuer: Issuer) -> None:
        self._transaction = store.transaction
        self._issuer = issuer

    def invite(self, members: list[Identity], seconds: float, *, again: bool) -> list[bytes]:
        """Returns their secrets. Each replaces any that is still unused."""
        made = [secrets.token_bytes(SECRET_BYTES) for _ in members]
        with self._transaction() as db:
            for member, secret in zip(members, made, strict=True):
                _check_free(db, member, again=again)
                db.execute("INSERT OR IGNORE INTO members (member) VALUES (?)", (member.uri,))
                db.execute("DELETE FROM invitations WHERE member = ? AND key IS NULL", (member.uri,))
                values = sha256(secret), member.uri, time.time() + seconds
                db.execute("INSERT INTO invitations VALUES (?, ?, ?, NULL)", values)
        return made

    def enrol(self, request: x509.CertificateSigningRequest, member: Identity, secret: bytes) -> x509.Certificate:
        """The key that has used an invitation may ask again, since the answer may have been lost."""
        key = fingerprint(request)
        with self._transaction() as db:
            query = "SELECT expires, key FROM invitations WHERE digest = ? AND member = ?"
            found = db.execute(query, (sha256(secret), member.uri)).fetchone()
            if found is None:
                raise RefusedError(
                    f"The token is unknown here: it was withdrawn, or a later one replaced it. {_ASK_AGAIN}"
                )
            expires, used_by = found
            issued = _issued(db, member)
            if used_by:
                if issued[-1].key == key and issued[-1].is_valid:
                    return issued[-1].certificate
                raise RefusedError(
                    f"The token has been used already. If that was not by you, tell the operator at once. {_ASK_AGAIN}"
                )
            if expires < time.time():
                raise RefusedError(f"The token expired on {_day(expires)}. {_ASK_AGAIN}")
            if any(each.key == key and each.is_revoked for each in issued):
                raise RefusedError("Your key was revoked. The token is still unused: run this again with `--new-key`.")
            certificate = self._issuer.current(db).sign(request, member, self._issuer.lifetime)
            same = [each for each in issued if each.key == key]
            holder = same[-1].holder if same else key
            self._issuer.revoke(db, [each.serial for each in issued if each.holder != holder])
            record(db, certificate, holder, same[-1].voucher if same else "")
            db.execute("UPDATE invitations SET key = ? WHERE digest = ?", (key, sha256(secret)))
        self._issuer.publish()
        return certificate

    def certificate_for(self, request: x509.CertificateSigningRequest, member: Identity) -> x509.Certificate:
        """The latest that this key has."""
        with self._transaction() as db:
            own = [each for each in _issued(db, member) if each.key == fingerprint(request)]
        if not (own and own[-1].is_valid):
            raise RefusedError("This key has no valid certificate. Ask the operator for a token.")
        return own[-1].certificate

    def holder_of(self, certificate: x509.Certificate, member: Identity) -> str:
        """One that was signed after the backup from which the hub was restored is recorded now."""
        serial = f"{certificate.serial_number:x}"
        with self._transaction() as db:
            if found := db.execute("SELECT holder FROM certificates WHERE serial = ?", (serial,)).fetchone():
                return str(found[0])
            earlier = _issued(db, member)
            record(db, certificate)
            if not (earlier and earlier[-1].is_revoked):
                return fingerprint(certificate)
            self._issuer.revoke(db, [serial])
        self._issuer.publish()
        raise RefusedError(f"The certificates of {member} were revoked. Ask the operator.")

    def renew(
        self, request: x509.CertificateSigningRequest, member: Identity, caller: x509.Certificate
    ) -> x509.Certificate:
        if identity_of(request) != member or not is_vouched(request, member, caller):
            raise RefusedError("Your present key does not vouch for the request, so nothing was signed.")
        with self._transaction() as db:
            issued = _issued(db, member)
            latest = issued[-1]
            if latest.key == fingerprint(request) and latest.is_valid:  # the answer was lost
                return latest.certificate
            if latest.key != fingerprint(caller) or any(each.key == fingerprint(request) for each in issued):
                raise RefusedError(
                    "This key has been renewed already. If its files came from a backup, ask the operator for a new "
                    "token. If not, it may be stolen: tell the operator at once."
                )
            certificate = self._issuer.current(db).sign(request, member, self._issuer.lifetime)
            record(db, certificate, latest.holder, voucher_of(request))
        return certificate

    def reissue(self, db: sqlite3.Connection) -> int:
        """Under a new issuer, for the keys that the members have. Returns how many."""
        issuer = self._issuer.current(db)
        valid = [(each.member, each.issued) for each in _standings(db) if each.issued and each.issued.is_valid]
        for member, issued in valid:
            key = issued.certificate.public_key()
            assert isinstance(key, ec.EllipticCurvePublicKey)
            record(db, issuer.certify(key, member, self._issuer.lifetime), issued.holder, issued.voucher)
        return len(valid)

    def revoke(self, name: str, role: Role | None) -> tuple[Identity, int]:
        """Its certificates and its invitation. Returns the member, and how many certificates that is."""
        with self._transaction() as db:
            members = [each for each in _members(db) if role in (None, each.role)]
            named = [each for each in members if each.name == name]
            if not named:
                names = [each.name for each in members]
                raise OptionError(
                    f"There is no member `{name}`.{nearest(name, names)} `fedglm hub members` lists them."
                )
            if len(named) > 1:
                raise OptionError(f"A site and an analyst are both named `{name}`. Give `--role`.")
            db.execute("DELETE FROM invitations WHERE member = ? AND key IS NULL", (named[0].uri,))
            count = self._issuer.revoke(db, [each.serial for each in _issued(db, named[0])])
        self._issuer.publish()
        return named[0], count

    def standings(self) -> list[Standing]:
        with self._transaction() as db:
            return list(_standings(db))

    def revoked_holders(self) -> set[str]:
        query = """SELECT holder FROM certificates LEFT JOIN revocations USING (serial)
            GROUP BY holder HAVING min(revoked NOT NULL)"""
        with self._transaction() as db:
            return {holder for (holder,) in db.execute(query)}

    def edition(self, db: sqlite3.Connection) -> str:
        """It changes whenever the papers or the members' keys do."""
        latest = db.execute("SELECT serial FROM certificates ORDER BY number DESC LIMIT 1").fetchone()
        return sha256(self._issuer.papers(db).encoded(), str(latest).encode())[:16].hex()

    def listed_keys(self, db: sqlite3.Connection) -> Iterator[list[ListedKey]]:
        """Of each name's latest holder."""
        for issued in filter(None, (_issued(db, member) for member in _members(db))):
            by_key = {each.key: each for each in issued if each.holder == issued[-1].holder}
            yield [ListedKey(certificate=each.pem, voucher=each.voucher) for each in by_key.values()]

    def keep_report(self, site: Identity, report: SiteReport) -> bool:
        """Returns whether it differs from the one before."""
        text = report.model_dump_json(exclude={"mandates"})
        with self._transaction() as db:
            query = "UPDATE members SET report = ?1 WHERE member = ?2 AND report IS NOT ?1"
            return bool(db.execute(query, (text, site.uri)).rowcount)

    def sites(self) -> dict[str, SiteReport]:
        """Those that have joined and are not revoked, in the order of their invitations."""
        query = """SELECT member, report FROM members WHERE member IN (
            SELECT member FROM certificates WHERE serial NOT IN (SELECT serial FROM revocations)) ORDER BY number"""
        with self._transaction() as db:
            rows = [(Identity.from_uri(uri), report) for uri, report in db.execute(query)]
        return {
            site.name: parsed(SiteReport, report or "{}") for site, report in rows if site and site.role is Role.SITE
        }


def _standings(db: sqlite3.Connection) -> Iterator[Standing]:
    invited = dict(db.execute("SELECT member, expires FROM invitations WHERE key IS NULL"))
    for member in _members(db):
        issued = _issued(db, member)
        if issued or member.uri in invited:
            yield Standing(member, issued[-1] if issued else None, invited.get(member.uri))


def _check_free(db: sqlite3.Connection, member: Identity, *, again: bool) -> None:
    for other, issued, _ in _standings(db):
        if other != member and folded(other.name) == folded(member.name) and not _issued(db, member):
            raise OptionError(
                f"A custodian could take {member} for {other}, so nobody was invited. Choose another name."
            )
        if other == member and issued and not again:
            raise OptionError(
                f"The name is taken: {member} has joined before, so nobody was invited. For somebody else, choose "
                "another name. For the same member, whose key is lost, expired or revoked, add `--again`."
            )
