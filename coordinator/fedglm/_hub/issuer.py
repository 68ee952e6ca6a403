"""The hub's authority: a root, whose key may be offline, and under it the issuer, whose key the hub uses.

The state has the authorities and their lists. The files that TLS reads are written from it.
"""

import sqlite3
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509

from fedglm._hub.config import own_files
from fedglm._hub.store import Store
from fedglm_common.files import create_file, replace_file, update_file
from fedglm_common.hub.messages import Papers
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.certificates import new_key
from fedglm_common.pki.identity import HUB, RELAY
from fedglm_common.pki.pem import key_bytes, load_certificate, load_key, parse_certificate, pem_text
from fedglm_common.pki.trust import is_issued_by, is_renewable


def revocations(db: sqlite3.Connection) -> dict[int, datetime]:
    rows = db.execute("SELECT serial, revoked FROM revocations").fetchall()
    return {int(serial, 16): datetime.fromisoformat(date) for serial, date in rows}


class Issuer:
    def __init__(self, folder: Path, store: Store, lifetime: timedelta) -> None:
        self._folder = folder
        self._store = store
        #: Of the certificates that it signs.
        self.lifetime = lifetime

    def _key_path(self, number: int) -> Path:
        return self._folder / f"issuer-{number}.key"

    def authorities(self, db: sqlite3.Connection) -> list[x509.Certificate]:
        """The root first."""
        rows = db.execute("SELECT certificate FROM authorities ORDER BY number").fetchall()
        return [parse_certificate(text) for (text,) in rows]

    def current(self, db: sqlite3.Connection) -> Authority:
        *earlier, certificate = self.authorities(db)
        return Authority(certificate, load_key(self._key_path(len(earlier)), certificate))

    def begin(self, db: sqlite3.Connection, root: Authority, *, delegates: bool) -> None:
        """An authority that cannot delegate is itself the issuer."""
        listed = pem_text(root.revocations(revocations(db)))
        db.execute("INSERT INTO authorities VALUES (0, ?, ?)", (pem_text(root.certificate), listed))
        if delegates:
            self.replace(db, root)
        else:
            create_file(self._key_path(0), key_bytes(root.key), secret=True)

    def replace(self, db: sqlite3.Connection, root: Authority) -> None:
        """With a new key. The root revokes those before it."""
        _, *earlier = self.authorities(db)
        number = len(earlier) + 1
        issuer = root.delegate(f"hub issuer {number}")
        replace_file(self._key_path(number), key_bytes(issuer.key), secret=True)
        listed = pem_text(issuer.revocations(revocations(db)))
        db.execute("INSERT INTO authorities VALUES (?, ?, ?)", (number, pem_text(issuer.certificate), listed))
        of_root = root.revocations(dict.fromkeys((each.serial_number for each in earlier), datetime.now(UTC)))
        db.execute("UPDATE authorities SET revocations = ? WHERE number = 0", (pem_text(of_root),))

    def revoke(self, db: sqlite3.Connection, serials: Iterable[str]) -> int:
        """Returns how many were not revoked before. `publish` must follow."""
        now = datetime.now(UTC).isoformat()
        count = db.executemany(
            "INSERT OR IGNORE INTO revocations VALUES (?, ?)", [(each, now) for each in serials]
        ).rowcount
        if count > 0:
            listed = pem_text(self.current(db).revocations(revocations(db)))
            query = "UPDATE authorities SET revocations = ? WHERE number = (SELECT max(number) FROM authorities)"
            db.execute(query, (listed,))
        return max(count, 0)

    def papers(self, db: sqlite3.Connection) -> Papers:
        rows = db.execute("SELECT certificate, revocations FROM authorities ORDER BY number").fetchall()
        return Papers(authorities="".join(row[0] for row in rows), revocations="".join(row[1] for row in rows))

    def publish(self) -> None:
        """Bring the files up to date, the hub's own certificates among them. The transaction keeps others out."""
        with self._store.transaction() as db:
            papers = self.papers(db)
            issuer = self.current(db)
            update_file(self._folder / "ca.crt", papers.authorities.encode())
            update_file(self._folder / "revoked.crl", papers.revocations.encode())
            for identity in (RELAY, HUB):
                files = own_files(self._folder, identity.role)
                present = load_certificate(files.certificate) if files.certificate.exists() else None
                if present is None or not is_issued_by(present, issuer.certificate):
                    replace_file(files.key, key_bytes(new_key()), secret=True)
                elif not is_renewable(present, issuer.certificate):
                    continue
                certificate = issuer.certify(load_key(files.key).public_key(), identity, self.lifetime)
                replace_file(files.certificate, pem_text(certificate).encode())
