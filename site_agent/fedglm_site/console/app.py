"""The console as a Flask application: its pages, its guards, and how it shows text and errors."""

import logging
import traceback
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import urlencode

from flask import Flask, g, render_template, request
from flask.typing import ResponseReturnValue
from jinja2 import StrictUndefined
from markupsafe import Markup
from werkzeug.exceptions import HTTPException

from fedglm_common.errors import FedGLMError, comma_separated, printable
from fedglm_site.console import guards, wording
from fedglm_site.console.background import StillWorkingError
from fedglm_site.console.context import Console, console, custodian
from fedglm_site.console.pages import access, activity, health, inbox, members, signing_in
from fedglm_site.custody.acts import LONGEST_REASON
from fedglm_site.custody.state.pauses import pause_of
from fedglm_site.service.config import SiteConfig

log = logging.getLogger("fedglm.console")
#: Enough for a grant of some thousands of columns.
_LARGEST_FORM_BYTES = 2**20


def _shown(value: object) -> object:
    """Before it is escaped. A control character could otherwise hide or reverse the text around it."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


def _with_code(message: str) -> Markup:
    """fedglm's messages have names between backticks."""
    parts = printable(message).split("`")
    if len(parts) % 2 == 0:
        return Markup.escape(printable(message))
    return Markup().join(Markup("<code>{}</code>").format(part) if k % 2 else part for k, part in enumerate(parts))


def _moment(when: float | str) -> str:
    moment = datetime.fromisoformat(when) if isinstance(when, str) else datetime.fromtimestamp(when, UTC)
    return f"{moment:%Y-%m-%d %H:%M} UTC"


def _url_with(**changes: object) -> str:
    """This page, with some of its arguments changed."""
    arguments = request.args.to_dict() | {name: str(value) for name, value in changes.items()}
    return f"{request.path}?{urlencode(arguments)}"


def _frame() -> dict[str, object]:
    """What the head of every page shows. Nobody learns it without signing in."""
    session = g.get("session")
    frame = {"site": console().site, "session": session, "error": g.get("error"), "pause": None, "waiting": 0}
    if session is None:
        return frame | {"notices": []}
    notices, session.notices = session.notices, []
    with suppress(FedGLMError), custodian() as actions:  # the page that tells of the fault needs its frame too
        frame["pause"] = pause_of(actions.ledger)
        frame["waiting"] = actions.requests.count_waiting() + len(actions.suspensions.all()) + console().newcomers
    return frame | {"notices": notices}


def _trouble(heading: str, message: str, status: int) -> ResponseReturnValue:
    return render_template("trouble.html", heading=heading, message=message), status


def _refused(error: HTTPException) -> ResponseReturnValue:
    if error.code == 404:
        return _trouble("Page not found", "The console has no such page. Check the address.", 404)
    return _trouble("That was refused", error.description or "", error.code or 400)


def _failed(error: FedGLMError) -> ResponseReturnValue:
    """The private part may quote the data, and is for `fedglm-site check`."""
    return _trouble("That could not be done", str(error), 409)


def _unforeseen(error: Exception) -> ResponseReturnValue:
    """Its text may quote the data, so only its kind and its place are logged."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    log.error("%s in %s, at %s:%s", type(error).__name__, request.endpoint, place.filename, place.lineno)
    return _trouble("Something went wrong", "Ask the site's administrator to read the console's log.", 500)


def _still_working(_: StillWorkingError) -> ResponseReturnValue:
    return render_template("working.html"), 202, {"Refresh": "2"}


def application(config: SiteConfig) -> Flask:
    app = Flask(__package__)
    app.extensions["fedglm"] = Console(config, config.identity().name)
    app.config.update(MAX_CONTENT_LENGTH=_LARGEST_FORM_BYTES, MAX_FORM_MEMORY_SIZE=_LARGEST_FORM_BYTES)
    app.jinja_options = {
        "autoescape": True,
        "finalize": _shown,
        "undefined": StrictUndefined,
        "trim_blocks": True,
        "lstrip_blocks": True,
    }
    app.jinja_env.filters.update(code=_with_code, moment=_moment, count="{:,}".format, names=comma_separated)
    app.jinja_env.filters.update({each.__name__: each for each in wording.FILTERS})
    app.jinja_env.globals.update(url_with=_url_with, longest_reason=LONGEST_REASON)
    app.context_processor(_frame)
    app.before_request(guards.admit)
    app.after_request(guards.add_headers)
    app.register_error_handler(HTTPException, _refused)
    app.register_error_handler(FedGLMError, _failed)
    app.register_error_handler(StillWorkingError, _still_working)
    app.register_error_handler(Exception, _unforeseen)
    for part in (signing_in, inbox, activity, access, members, health):
        app.register_blueprint(part.pages)
    return app
