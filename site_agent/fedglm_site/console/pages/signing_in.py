"""Signing in and out, and choosing a password."""

import logging
import re
from contextlib import closing

from flask import Blueprint, make_response, redirect, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.process.logs import about
from fedglm_site.console.context import console, is_sent, page, session, showing_errors
from fedglm_site.console.guards import cookie, cookie_name
from fedglm_site.console.logins import LONGEST_NAME, LONGEST_PASSWORD, SHORTEST_PASSWORD, Login, Logins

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
            login = _proved(logins, request.form.get("name", "")[: 2 * LONGEST_NAME], request.form.get("password", ""))
            logins.note_signing_in(login)
            return _begin(login)
    return page("sign_in")


@pages.route("/welcome", methods=["GET", "POST"])
def welcome() -> ResponseReturnValue:
    """Opening the link does not spend it, since mail filters open links."""
    with _logins() as logins:
        invited = logins.invited(request.args.get("code", ""))
        if is_sent():
            with showing_errors():
                login = logins.set_password(invited, _new_password())
                console().guesses.forgive(login.name)
                return _begin(login, f"Your password is set. Next time, sign in as {login.name}.")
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
