"""How each column is read, who may use it, and changing that."""

from functools import partial
from typing import NamedTuple

from flask import Blueprint, abort, request, url_for
from flask.typing import ResponseReturnValue

from fedglm_common.errors import FedGLMError, OptionError, printable
from fedglm_common.model.columns import Content
from fedglm_common.model.names import Header
from fedglm_common.ring.rules import Rules, strictest
from fedglm_common.settings.policy import ANY, Policy, load_policy
from fedglm_site.commands import grants
from fedglm_site.commands.custodian import CustodianActions, DataChange
from fedglm_site.commands.grants import Holder
from fedglm_site.console import wording
from fedglm_site.console.background import StillWorkingError
from fedglm_site.console.context import act, console, custodian, done, is_sent, page, reading, showing_errors
from fedglm_site.data.identity.roster import MOST_COUNTED
from fedglm_site.disclosure.profile import Overview, overview

pages = Blueprint("access", __name__)


class _Reading(NamedTuple):
    overview: Overview
    has_all_names: bool
    change: DataChange | None


def _policy() -> Policy:
    return load_policy(console().config.policy)


def _datasets() -> list[str]:
    return list(console().config.datasets)


@pages.get("/access")
def access() -> ResponseReturnValue:
    """It reads no data, so that a grant can be withdrawn whatever state that is in."""
    policy = _policy()
    known = [*(policy.keys.analysts if policy.keys else ()), *(grant.analyst for grant in policy.allow)]
    analysts = sorted(set(known) - {ANY})
    return page("access", policy=policy, granted=grants.granted(policy), analysts=analysts, datasets=_datasets())


def _read(actions: CustodianActions, policy: Policy, name: str) -> _Reading:
    columns, has_all_names = grants.nameable_columns(actions.config, policy, name)
    rules = strictest([policy.rules.as_rules(), Rules()])  # even a policy without rules shows no patient here
    found = overview(actions.config.datasets[name].open(), columns, rules)
    return _Reading(found, has_all_names, actions.unaccepted_change(name))


def _users(policy: Policy, dataset: str, read: _Reading) -> dict[str, list[str]]:
    """By column, the analysts who may use it."""
    header = Header(read.overview.columns)
    users: dict[str, list[str]] = {column: [] for column in header.names}
    for holder, columns in grants.granted(policy).items():
        if holder.dataset not in (dataset, ANY):
            continue
        named = header.names if ANY in columns else filter(None, map(header.find, columns))
        for column in named:
            users[column].append("any analyst" if holder.analyst == ANY else holder.analyst)
    return {column: list(dict.fromkeys(names)) for column, names in users.items()}


def _accept_change(name: str) -> ResponseReturnValue:
    if "accepts_risk" not in request.form:
        raise OptionError("To accept the change, tick the box to say that you accept its risk.")
    with custodian() as actions:
        anyway = "anyway" in request.form
        change, is_accepted = actions.accept_change(name, act(), anyway=anyway, seen=request.form["seen"])
    if change and not is_accepted:
        raise OptionError("Nothing was accepted. The data may have changed again: read what this page says now.")
    return done(url_for(".data", dataset=name), "The change is accepted.")


@pages.route("/data", methods=["GET", "POST"])
def data() -> ResponseReturnValue:
    name = request.args.get("dataset", _datasets()[0])
    if name not in _datasets():
        abort(404)
    if is_sent():
        with showing_errors():
            return _accept_change(name)
    policy = _policy()
    about = {"dataset": name, "datasets": _datasets()}
    try:
        read = reading(("data", name), lambda actions: _read(actions, policy, name))
    except FedGLMError as error:
        return page("data", **about, read=None, fault=str(error))
    users = _users(policy, name, read)
    return page("data", **about, read=read, users=users, contents=wording.CONTENTS, most_counted=MOST_COUNTED)


def _offered(policy: Policy, holder: Holder) -> tuple[list[str], bool]:
    """The columns to tick, as the grant spells them, and whether the data has no others."""
    held = [column for column in grants.granted(policy).get(holder, ()) if column != ANY]
    offered = []
    is_whole = holder.dataset in (ANY, *_datasets())
    for name in [each for each in _datasets() if holder.dataset in (each, ANY)]:
        try:
            columns, has_all_names = grants.nameable_columns(console().config, policy, name)
        except FedGLMError:
            columns, has_all_names = [], False
        spelled = {Header(columns).find(column): column for column in held}
        offered += [spelled.get(column, column) for column in columns]
        is_whole &= has_all_names
    return list(dict.fromkeys([*offered, *held])), is_whole


def _chosen(offered: list[str]) -> list[str]:
    """A page has each name as `printable` shows it."""
    names = {printable(column): column for column in offered}
    typed = [name.strip() for name in request.form.get("others", "").split(",")]
    return [names.get(column, column) for column in [*request.form.getlist("column"), *typed] if column]


def _doubts(policy: Policy, holder: Holder, added: list[str]) -> list[str]:
    """About columns that would be granted."""
    doubts = []
    for name in [each for each in _datasets() if holder.dataset in (each, ANY) and added]:
        try:
            profiles = reading(("data", name), partial(_read, policy=policy, name=name)).overview.columns
        except (StillWorkingError, FedGLMError):
            doubts.append(f"The columns of data set `{name}` could not be checked just now. See the Data page.")
            continue
        wanted = profiles if ANY in added else map(Header(profiles).find, added)
        for column in filter(None, wanted):
            profile = profiles[column]
            if profile.fault or profile.content is Content.MIXED:
                doubts.append(f"Column `{column}` has a fault, which the Data page describes.")
            elif profile.withheld and not profile.levels:
                doubts.append(f"Column `{column}` may identify patients: its values are too many, or too rare.")
    return doubts


@pages.route("/access/grant", methods=["GET", "POST"])
def grant() -> ResponseReturnValue:
    """Its form goes to a preview, and only the preview's form changes the file."""
    config = console().config
    policy = _policy()
    holder = Holder(request.args.get("analyst", "").strip(), request.args.get("dataset", ""))
    offered, is_whole = _offered(policy, holder)
    held = grants.granted(policy).get(holder, [])
    chosen = _chosen(offered) if is_sent() else held
    if ANY in chosen:  # the form shows them all ticked, and the file need not list them
        chosen = [column for column in chosen if column in (ANY, *held) or column not in offered]
    step = request.form.get("step")
    if step == "withdraw":
        chosen = []
    if step == "save":
        with showing_errors():
            grants.apply(config, holder, chosen, request.form["seal"], act())
            return done(url_for(".access"), "The grant is changed. It holds from now on, for running jobs too.")
    if step in ("preview", "withdraw", "save"):
        with showing_errors():
            preview = grants.preview(config, holder, chosen)
            doubts = _doubts(policy, holder, [column for column in chosen if column not in held])
            return page("preview", holder=holder, chosen=chosen, preview=preview, doubts=doubts)
    is_held = holder in grants.granted(policy)
    return page("grant", holder=holder, offered=offered, chosen=chosen, is_whole=is_whole, is_held=is_held)
