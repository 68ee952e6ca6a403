"""Who may sign in to the console. A person is invited by a link, and then chooses a password that nobody else knows.

The file is left out of backups, so that a restore cannot bring back a login that was removed.
"""

import secrets
import threading
import time
import unicodedata
from contextlib import closing, suppress
from typing import NamedTuple

from cryptography.exceptions import InvalidKey
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id

from fedglm_common import limits
from fedglm_common.database import Database
from fedglm_common.digest import sha256
from fedglm_common.errors import OptionError, listed, printable
from fedglm_common.files import create_file
from fedglm_common.model.names import folded
from fedglm_common.system import give_to_owner
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import LEDGER, Ledger
from fedglm_site.service.config import SiteConfig

FILE = "logins.sqlite"
INVITATION_DAYS = 3
SHORTEST_PASSWORD = 12
LONGEST_PASSWORD = 200
LONGEST_NAME = 64
#: A hash takes 64 MB, so they are made one at a time.
_HASHING = threading.Lock()


def _normal(password: str) -> bytes:
    """Keyboards differ in how they compose a letter."""
    return unicodedata.normalize("NFKC", password).encode()


def _hashed(password: str) -> str:
    """With the second of RFC 9106's recommended settings."""
    hasher = Argon2id(salt=secrets.token_bytes(16), length=32, iterations=3, lanes=4, memory_cost=2**16)
    with _HASHING:
        return hasher.derive_phc_encoded(_normal(password))


def _matches(password: str, stored: str) -> bool:
    with _HASHING, suppress(InvalidKey):
        Argon2id.verify_phc_encoded(_normal(password), stored)
        return True
    return False


def _digest(code: str) -> bytes:
    return sha256(code.encode())


class SpentError(OptionError):
    """An invitation that is of no use, or a login that has just changed."""


class Login(NamedTuple):
    name: str
    #: Its hash. There is none until the invitation has been used.
    password: str | None
    invited_until: float | None

    def act(self, reason: str = "") -> Act:
        return Act(f"{self.name} (console)", reason)


class Logins(Database):
    NAME = "console's logins"
    UNWRITABLE = "The console's logins cannot be written. Tell the site's administrator."
    PRAGMA = "secure_delete = ON"
    MIGRATIONS = (
        """
        CREATE TABLE logins (
            folded TEXT PRIMARY KEY, name TEXT NOT NULL, password TEXT, invited_until REAL, invitation BLOB UNIQUE
        );
        """,
    )

    def __init__(self, config: SiteConfig) -> None:
        config.require_state()
        self._config = config
        path = config.state / FILE
        if not path.exists():
            create_file(path, b"", secret=True)
            give_to_owner(path, config.state / LEDGER)
        super().__init__(path)

    def _note(self, action: str, name: str, act: Act) -> None:
        """Before the change, so that none can go unrecorded."""
        with closing(Ledger(self._config.state)) as ledger:
            ledger.note("login", action=action, login=name, **act.fields)

    def _where(self, condition: str, *values: object) -> list[Login]:
        query = f"SELECT name, password, invited_until FROM logins WHERE {condition} ORDER BY folded"
        with self.transaction() as db:
            return [Login(*row) for row in db.execute(query, values)]

    def all(self) -> list[Login]:
        return self._where("true")

    def named(self, name: str) -> Login | None:
        return next(iter(self._where("folded = ?", folded(name))), None)

    def invite(self, name: str, act: Act) -> str:
        """Returns the link. Any password that the person has stays good until the link is used."""
        name = name.strip()
        if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
            raise OptionError(
                f"`{printable(name[:80])}` cannot name a login. Use 1 to {LONGEST_NAME} printable characters."
            )
        code = secrets.token_urlsafe(24)
        query = """INSERT INTO logins VALUES (?1, ?2, NULL, ?3, ?4)
            ON CONFLICT (folded) DO UPDATE SET invited_until = ?3, invitation = ?4"""
        self._note("invited", name, act)
        with self.transaction() as db:
            db.execute(query, (folded(name), name, time.time() + INVITATION_DAYS * limits.DAY_SECONDS, _digest(code)))
        return f"{self._config.console.url}/welcome?code={code}"

    def remove(self, name: str, act: Act) -> None:
        login = self.named(name)
        if login is None:
            names = listed(each.name for each in self.all())
            raise OptionError(f"There is no login `{name}`. " + (f"These exist: {names}." if names else "None exists."))
        self._note("removed", login.name, act)
        with self.transaction() as db:
            db.execute("DELETE FROM logins WHERE folded = ?", (folded(name),))

    def invited(self, code: str) -> Login:
        for login in self._where("invitation = ? AND invited_until > ?", _digest(code), time.time()):
            return login
        raise SpentError(
            f"This link has been used, is over {INVITATION_DAYS} days old, or was not copied whole. Sign in, or ask "
            "the site's administrator for a new one."
        )

    def set_password(self, login: Login, password: str) -> Login:
        """It ends the invitation, and every session of the login."""
        if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
            raise OptionError(f"A password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters.")
        stored = _hashed(password)
        query = """UPDATE logins SET password = ?, invited_until = NULL, invitation = NULL
            WHERE folded = ? AND password IS ?"""
        self._note("password", login.name, login.act())
        with self.transaction() as db:
            if not db.execute(query, (stored, folded(login.name), login.password)).rowcount:
                raise SpentError("This login has just been changed or removed. Ask the site's administrator.")
        return Login(login.name, stored, None)

    def proved(self, name: str, password: str) -> Login | None:
        login = self.named(name)
        if login is None or login.password is None:
            _hashed(password)  # so that the time taken does not tell which names exist
            return None
        return login if _matches(password, login.password) else None

    def note_signing_in(self, login: Login) -> None:
        self._note("signed in", login.name, login.act())
