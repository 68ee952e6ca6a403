"""`fedglm-site console` and `fedglm-site logins`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing
from importlib.util import find_spec

from fedglm_common.errors import OptionError, printable
from fedglm_common.process.command import announce, await_signal, stop_signal, tell
from fedglm_common.process.logs import start_logging
from fedglm_site.console.logins import INVITATION_DAYS, Login, Logins
from fedglm_site.custody.acts import by_account
from fedglm_site.service.config import SiteConfig

_LIBRARIES = ("flask", "uvicorn", "a2wsgi")


def _invitation(logins: Logins, name: str) -> str:
    link = logins.invite(name, by_account())
    return f"For {name} alone, to choose a password. It works once, within {INVITATION_DAYS} days:\n  {link}"


def _standing(login: Login) -> str:
    if login.password:
        return "has a password"
    return "is invited" if (login.invited_until or 0) > time.time() else "did not use the invitation in time"


def change_logins(config: SiteConfig, invited: Sequence[str], removed: Sequence[str]) -> Iterator[str]:
    with closing(Logins(config)) as logins:
        for name in removed:
            logins.remove(name, by_account())
            yield printable(f"The login {name} is removed, and its sessions have ended.")
        for name in invited:
            yield _invitation(logins, name)
        if not (invited or removed):
            lines = [f"{login.name}: {_standing(login)}" for login in logins.all()]
            yield from lines or ["Nobody has a login. Add one with `--invite NAME`."]


def serve(config: SiteConfig, invited: Sequence[str]) -> None:
    if not all(map(find_spec, _LIBRARIES)):
        raise OptionError('The console needs the `console` extra. In the checkout, run: pip install ".[console]"')
    from fedglm_site.console.server import serving

    stop = stop_signal()
    start_logging(config.log_format)
    with serving(config):
        with closing(Logins(config)) as logins:
            links = [_invitation(logins, name) for name in invited]
            is_empty = not logins.all()
        announce(f"ready: console of site {config.identity().name} at {config.console.url}", *links)
        if is_empty:
            tell("Warning", "Nobody can sign in yet. Run `fedglm-site logins --invite NAME`, with this `--config`.")
        await_signal(stop)
