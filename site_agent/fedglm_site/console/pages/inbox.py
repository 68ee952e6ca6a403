"""What waits for the custodian, and the decisions on it."""

import time

from flask import Blueprint, abort, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.errors import FedGLMError, OptionError
from fedglm_site.console.background import StillWorkingError
from fedglm_site.console.context import (
    Counted,
    act,
    console,
    custodian,
    done,
    is_sent,
    page,
    paged,
    reading,
    showing_errors,
)
from fedglm_site.console.pages.members import listed_members
from fedglm_site.custody.audit import is_claimed
from fedglm_site.custody.requests import APPROVED, DENIED, WAITING, Proposal
from fedglm_site.custody.set_apart import Count, uncounted

pages = Blueprint("inbox", __name__)
#: The inbox waits so long for counts, and shows those that are no older than this.
_COUNTING_SECONDS = 2
_FRESH_SECONDS = 600


def _recent_counts(shown: list[Proposal]) -> dict[str, list[Count]]:
    """As many as are at hand soon. The next visit goes on from there."""
    running = console()
    began = time.monotonic()
    known = {key: each for key, each in running.counts.items() if began < each.made + _FRESH_SECONDS}
    for asked in shown:
        patience = began + _COUNTING_SECONDS - time.monotonic()
        if asked.subject.is_analysis and asked.hash not in known and patience > 0:
            counts = _counts(asked.hash, patience)
            known |= {} if counts is None else {asked.hash: Counted(began, counts)}
    running.counts = known
    return {key: each.counts for key, each in known.items()}


@pages.get("/")
def inbox() -> ResponseReturnValue:
    with custodian() as actions:
        waiting = [each for each in actions.requests.all() if each.decision == WAITING]
        suspended = actions.suspensions.all()
    members, hub_fault = listed_members()
    newcomers = [member for member in members if member.waits]
    requests = paged(waiting)
    return page(
        "inbox",
        requests=requests,
        counts=_recent_counts(requests[0]),
        suspended=suspended,
        newcomers=newcomers,
        hub_fault=hub_fault,
        is_running=is_claimed(console().config.state),
    )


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
    notice = f"You have {decision} request {asked.hash[:8]}."
    if decision == APPROVED and asked.decision == DENIED:
        notice += " The job that you denied has ended, so tell the analyst to send it again."
    return done(url_for(".inbox"), notice)


def _counts(key: str, patience: float | None = None) -> list[Count] | None:
    """None while the data is being read. A request can be denied meanwhile."""
    try:
        return reading(("set apart", key), lambda actions: actions.set_apart(key), patience)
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
