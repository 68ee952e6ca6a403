"""Who is signed in, and who has guessed too often. Both are in memory, and end with the console."""

import secrets
import threading
import time
from dataclasses import dataclass, field

from fedglm_common.digest import sha256
from fedglm_common.errors import RefusedError
from fedglm_common.model.names import folded
from fedglm_site.console.logins import Login

IDLE_MINUTES = 30
_LONGEST_HOURS = 12
_MOST_GUESSES = 5
_GUESSING_MINUTES = 5


@dataclass
class Session:
    login: Login
    began: float
    used: float
    #: Every form carries it, and no other site can read it.
    form_token: str = field(default_factory=secrets.token_urlsafe)
    #: For the next page to show.
    notices: list[str] = field(default_factory=list)

    def has_ended(self, now: float) -> bool:
        return now > self.used + IDLE_MINUTES * 60 or now > self.began + _LONGEST_HOURS * 3600


class Sessions:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        #: By the digest of the cookie.
        self._open: dict[bytes, Session] = {}

    def begin(self, login: Login) -> tuple[str, Session]:
        """With its cookie."""
        cookie = secrets.token_urlsafe()
        now = time.time()
        session = Session(login, now, now)
        with self._lock:
            self._open = {key: each for key, each in self._open.items() if not each.has_ended(now)}
            self._open[sha256(cookie.encode())] = session
        return cookie, session

    def use(self, cookie: str) -> Session | None:
        now = time.time()
        with self._lock:
            session = self._open.get(sha256(cookie.encode()))
        if session is None or session.has_ended(now):
            return None
        session.used = now
        return session

    def end(self, cookie: str) -> None:
        with self._lock:
            self._open.pop(sha256(cookie.encode()), None)


class Guesses:
    """By name, whether or not a login has it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._recent: list[tuple[float, bytes]] = []

    def count(self, name: str) -> None:
        """Before the password is checked, so that guesses sent together all count."""
        key = sha256(folded(name).encode())
        now = time.time()
        with self._lock:
            self._recent = [(when, each) for when, each in self._recent if now < when + _GUESSING_MINUTES * 60]
            if sum(each == key for _, each in self._recent) >= _MOST_GUESSES:
                raise RefusedError(f"There were too many wrong passwords. Try again in {_GUESSING_MINUTES} minutes.")
            self._recent.append((now, key))

    def forgive(self, name: str) -> None:
        key = sha256(folded(name).encode())
        with self._lock:
            self._recent = [(when, each) for when, each in self._recent if each != key]
