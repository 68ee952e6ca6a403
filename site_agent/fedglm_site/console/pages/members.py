"""The site's partners, and at a hub the members whose keys wait to be accepted."""

from flask import Blueprint, abort, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.errors import FedGLMError
from fedglm_common.pki.identity import check_fingerprint
from fedglm_common.settings.policy import load_policy
from fedglm_site.commands import members
from fedglm_site.commands.members import Member
from fedglm_site.console.background import StillWorkingError
from fedglm_site.console.context import act, console, done, is_sent, page, showing_errors

pages = Blueprint("members", __name__)


def listed_members() -> tuple[list[Member], str]:
    """Or why the hub did not list them. No page should depend on the hub."""
    config = console().config
    if config.hub is None:
        return [], ""
    try:
        listed = console().enquiries.result("members", lambda: members.members(config))
    except StillWorkingError:
        return [], "The hub has not answered yet. Load this page again in a moment."
    except FedGLMError as error:
        return [], str(error)
    console().newcomers = sum(member.waits for member in listed)
    return listed, ""


@pages.get("/members")
def overview() -> ResponseReturnValue:
    listed, hub_fault = listed_members()
    return page("members", policy=load_policy(console().config.policy), members=listed, hub_fault=hub_fault)


@pages.route("/members/accept", methods=["GET", "POST"])
def accept() -> ResponseReturnValue:
    """The page does not show the hub's fingerprint, since the point is to have it from its owner."""
    config = console().config
    wanted = request.args.get("member", "")
    member = next((each for each in members.members(config) if each.identity.uri == wanted), None) or abort(404)
    if is_sent():
        with showing_errors():
            told = check_fingerprint(request.form.get("fingerprint", ""))
            lines = list(members.accept(config, [f"{member.identity.name}={told}"], [], None, act()))
            return done(url_for(".overview"), *lines[:1])
    return page("accept", member=member)
