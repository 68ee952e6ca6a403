"""Signing in and out, and choosing a password."""

import logging
import re
from contextlib import closing, suppress

from flask import Blueprint, make_response, redirect, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.process.logs import about
from fedglm_site.console.context import console, is_sent, page, session, showing_errors
from fedglm_site.console.guards import cookie, cookie_name
from fedglm_site.console.logins import LONGEST_NAME, LONGEST_PASSWORD, SHORTEST_PASSWORD, Login, Logins, SpentError

log = logging.getLogger("fedglm.console")
pages = Blueprint("signing_in", __name__)
#: Browsers would take `//host` or `/\host` for another site.
_OWN_PAGE = re.compile(r"/[a-z][\w/]*(\?[\w=&%.+*~-]*)?", re.ASCII)


def _logins() -> closing[Logins]:
    return closing(Logins(console().config))


def _begin(login: Login, *notices: str) -> ResponseReturnValue:
    console().sessions.end(cookie())
    secret, begun = console().sessions.begin(login)
    begun.notices += notices
    wanted = request.args.get("then", "")
    response = make_response(redirect(wanted if _OWN_PAGE.fullmatch(wanted) else url_for("inbox.inbox"), 303))
    response.set_cookie(
        cookie_name(), secret, httponly=True, samesite="Strict", secure=console().config.console.has_tls
    )
    return response


def _proved(logins: Logins, name: str, password: str) -> Login:
    name = name[: 2 * LONGEST_NAME]
    console().guesses.count(name)
    login = logins.proved(name, password)
    if login is None:
        log.warning("a wrong name or password", extra=about(caller=request.remote_addr))
        raise RefusedError("The name or the password is wrong.")
    console().guesses.forgive(name)
    return login


def _new_password() -> str:
    password = request.form.get("new", "")
    if password != request.form.get("again", ""):
        raise OptionError("The two passwords differ. Type them again.")
    return password


@pages.route("/login", methods=["GET", "POST"])
def sign_in() -> ResponseReturnValue:
    if is_sent():
        with showing_errors(), _logins() as logins:
            login = _proved(logins, request.form.get("name", ""), request.form.get("password", ""))
            logins.note_signing_in(login)
            return _begin(login)
    return page("sign_in")


def _welcomed(logins: Logins, code: str, password: str) -> Login:
    """A double click sends the form twice, and the browser shows the second answer."""
    try:
        login = logins.set_password(logins.invited(code), password)
    except SpentError as error:
        with suppress(RefusedError):
            return _proved(logins, request.form.get("name", ""), password)
        raise error
    console().guesses.forgive(login.name)
    return login


@pages.route("/welcome", methods=["GET", "POST"])
def welcome() -> ResponseReturnValue:
    """Opening the link does not spend it, since mail filters open links."""
    code = request.args.get("code", "")
    with _logins() as logins:
        if is_sent():
            with showing_errors():
                login = _welcomed(logins, code, _new_password())
                return _begin(login, f"Your password is set. Next time, sign in as {login.name}.")
        invited = logins.invited(code)
    return page("password", name=invited.name, is_invited=True, lengths=(SHORTEST_PASSWORD, LONGEST_PASSWORD))


@pages.route("/password", methods=["GET", "POST"])
def password() -> ResponseReturnValue:
    name = session().login.name
    if is_sent():
        with showing_errors(), _logins() as logins:
            login = _proved(logins, name, request.form.get("password", ""))
            return _begin(logins.set_password(login, _new_password()), "Your password is changed.")
    return page("password", name=name, is_invited=False, lengths=(SHORTEST_PASSWORD, LONGEST_PASSWORD))


@pages.post("/logout")
def sign_out() -> ResponseReturnValue:
    console().sessions.end(cookie())
    return redirect(url_for(".sign_in"), 303)
