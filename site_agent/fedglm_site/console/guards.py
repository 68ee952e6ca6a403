"""What every request passes before any page sees it, and what every answer carries.

| attack                                      | stopped by                                        |
| a foreign name that resolves to this host   | `Host` must be one of the console's own           |
| a form on another site, or on another port  | `Origin`, and a token that only the session knows |
| markup in an analyst's text                 | escaping, and a policy under which no script runs |
| the console inside another site's frame     | `frame-ancestors`                                 |
"""

import hmac
import re
from contextlib import closing

from flask import Response, abort, g, redirect, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.addresses import split_address
from fedglm_site.console.context import console
from fedglm_site.console.logins import Logins
from fedglm_site.console.sessions import IDLE_MINUTES, Session

_OPEN_TO_ALL = ("static", "signing_in.sign_in", "signing_in.welcome")
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def cookie_name() -> str:
    """Browsers share a host's cookies among its ports, and a sandbox has a console on each of several."""
    settings = console().config.console
    prefix = "__Host-" if settings.has_tls else ""
    return f"{prefix}fedglm-{split_address(settings.listen)[1]}"


def cookie() -> str:
    return request.cookies.get(cookie_name(), "")


def _check_host() -> None:
    """The port is free, since a tunnel may have another."""
    settings = console().config.console
    if re.sub(r":[0-9]+$", "", request.headers.get("Host", "").lower()) not in settings.hosts:
        abort(Response("This console does not answer under that name.\n", 421, mimetype="text/plain"))


def _check_origin() -> None:
    """Browsers name the origin of every form that they send."""
    own = f"{console().config.console.scheme}://{request.headers['Host'].lower()}"
    if request.headers.get("Origin") != own:
        abort(403, "That form was not sent from this console, so nothing was done.")


def _signed_in() -> Session | None:
    """A session ends with its login, and with that login's password."""
    session = console().sessions.use(cookie())
    if session is None:
        return None
    with closing(Logins(console().config)) as logins:
        now = logins.named(session.login.name)
    return session if now and now.password == session.login.password else None


def admit() -> ResponseReturnValue | None:
    _check_host()
    is_a_change = request.method not in ("GET", "HEAD")
    if is_a_change:
        _check_origin()
    if request.endpoint in _OPEN_TO_ALL:
        return None
    session = _signed_in()
    if session is None and is_a_change:
        abort(401, f"You are not signed in, so nothing was done. A session ends after {IDLE_MINUTES} idle minutes.")
    if session is None:
        wanted = request.full_path.rstrip("?")
        return redirect(url_for("signing_in.sign_in", then=None if wanted == "/" else wanted), 303)
    g.session = session
    if is_a_change and not hmac.compare_digest(request.form.get("token", "").encode(), session.form_token.encode()):
        abort(403, "That form is from an earlier session, so nothing was done. Open its page again.")
    return None


def add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response
