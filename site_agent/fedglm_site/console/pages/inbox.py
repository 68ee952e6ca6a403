"""What waits for the custodian, and the decisions on it."""

from flask import Blueprint, abort, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.errors import FedGLMError, OptionError
from fedglm_site.console import wording
from fedglm_site.console.background import StillWorkingError
from fedglm_site.console.context import act, custodian, done, is_sent, page, paged, reading, showing_errors
from fedglm_site.console.pages.members import listed_members
from fedglm_site.custody.requests import APPROVED, DENIED, WAITING, Proposal
from fedglm_site.custody.set_apart import Count, uncounted

pages = Blueprint("inbox", __name__)
pages.add_app_template_filter(wording.label)
pages.add_app_template_filter(wording.heading)


@pages.get("/")
def inbox() -> ResponseReturnValue:
    with custodian() as actions:
        waiting = [each for each in actions.requests.all() if each.decision == WAITING]
        suspended = actions.suspensions.all()
    members, hub_fault = listed_members()
    newcomers = [member for member in members if member.waits]
    return page("inbox", requests=paged(waiting), suspended=suspended, newcomers=newcomers, hub_fault=hub_fault)


@pages.get("/requests")
def earlier() -> ResponseReturnValue:
    with custodian() as actions:
        others = [each for each in actions.requests.all() if each.decision != WAITING]
    others.sort(key=lambda each: each.decided or each.proposed, reverse=True)
    return page("earlier", requests=paged(others))


def _decide(asked: Proposal) -> ResponseReturnValue:
    decision = request.form.get("decision")
    if decision not in (APPROVED, DENIED):
        raise OptionError("Choose whether to approve or to deny.")
    if decision == APPROVED and not asked.subject.is_analysis and "accepts_risk" not in request.form:
        raise OptionError("To approve this, tick the box to say that you accept its risk.")
    with custodian() as actions:
        actions.requests.decide(asked.hash, decision, act(), tell="tell" in request.form, seen=request.form["seen"])
    return done(url_for(".inbox"), f"You have {decision} request {asked.hash[:8]}.")


def _counts(key: str) -> list[Count] | None:
    """None while the data is being read. A request can be denied meanwhile."""
    try:
        return reading(("set apart", key), lambda actions: actions.set_apart(key))
    except StillWorkingError:
        return None
    except FedGLMError as error:
        return [uncounted(str(error))]


@pages.route("/requests/<key>", methods=["GET", "POST"])
def one_request(key: str) -> ResponseReturnValue:
    with custodian() as actions:
        asked = actions.requests.get(key) or abort(404)
        has_custom_parts = actions.requests.custom_parts(key) is not None
    if is_sent():
        with showing_errors():
            return _decide(asked)
    return page("request", asked=asked, counts=_counts(key) if has_custom_parts else [])


@pages.route("/suspension", methods=["GET", "POST"])
def suspension() -> ResponseReturnValue:
    analyst = request.args.get("analyst", "")
    with custodian() as actions:
        if is_sent():
            with showing_errors():
                actions.suspensions.lift(analyst, act())
                return done(url_for(".inbox"), f"Analyst {analyst} may run jobs again.")
        elif analyst not in actions.suspensions.all():
            abort(404)
        findings = [actions.requests.get(key) for key in actions.suspensions.findings(analyst)]
    return page("suspension", analyst=analyst, findings=findings)
