"""What each analyst and study received, whether the log is sound, and its export."""

import re
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlencode

from flask import Blueprint, Response, current_app, render_template, request, url_for
from flask.typing import ResponseReturnValue
from markupsafe import Markup

from fedglm_common.errors import RefusedError
from fedglm_site.commands.audit.extract import Extract, Selection
from fedglm_site.commands.custodian import CustodianActions, VerifiedLog
from fedglm_site.console.context import Console, console, custodian, done, page, paged, reading, session, showing_errors
from fedglm_site.custody.state.whole_log import checked_head

pages = Blueprint("activity", __name__)


class Record(NamedTuple):
    extract: Extract
    #: Without its entries.
    log: VerifiedLog
    signed: int
    unsigned: int


def _verified(running: Console, actions: CustodianActions, noted: str) -> VerifiedLog:
    if running.signed_until:
        with suppress(RefusedError):  # the full check then says what is wrong, if anything is
            return actions.verified_log(noted, running.signed_until)
    return actions.verified_log(noted)


def _record(running: Console, actions: CustodianActions, noted: str = "") -> Record:
    log = _verified(running, actions, noted)
    running.signed_until = log.head
    extract = Extract.of([*log.entries, *log.unlogged])
    return Record(extract, log._replace(entries=[], unlogged=[]), len(log.entries), len(log.unlogged))


def _selection() -> Selection:
    selection = Selection(*(request.values.get(name, "") for name in Selection._fields))
    selection.check()
    return selection


@pages.get("/activity")
def activity() -> ResponseReturnValue:
    running = console()
    selection = Selection()
    with showing_errors():
        selection = _selection()
    try:
        record = reading("log", lambda actions: _record(running, actions))
    except RefusedError as error:
        return page("altered", fault=str(error))
    chosen = record.extract.narrowed(selection)
    return page(
        "activity",
        record=record,
        selection=selection,
        analysts=sorted({job.analyst for job in record.extract.jobs} - {""}),
        studies=sorted({job.study for job in record.extract.jobs} - {""}),
        receipts=chosen.receipts(),
        jobs=paged(chosen.jobs[::-1]),
        events=paged(chosen.events[::-1], "events"),
    )


@pages.post("/activity")
def choose() -> ResponseReturnValue:
    """The choice and the export are one form, so that what is exported is what was chosen."""
    chosen = {name: request.form[name] for name in Selection._fields if request.form.get(name)}
    return done(f"{url_for('.activity')}?{urlencode(chosen)}")


@pages.get("/activity/head")
def head() -> ResponseReturnValue:
    running = console()
    noted = checked_head(request.args.get("head", ""))
    try:
        record = reading(("head", noted), lambda actions: _record(running, actions, noted))
    except RefusedError as error:
        return page("altered", fault=str(error), is_typed=True)
    if noted in record.log.lost:
        return page("altered", fault="The log once reached that head, and no longer does. That loss is on record.")
    return done(url_for(".activity"), "The log reaches that head. Nothing before it has been changed or removed.")


@pages.post("/activity/export")
def export() -> ResponseReturnValue:
    running = console()
    selection = _selection()
    act = session().login.act()
    with custodian() as actions:
        record = _record(running, actions)
        actions.ledger.note("export", selection=str(selection), **act.fields)
    chosen = record.extract.narrowed(selection)
    chosen = chosen._replace(events=[event for event in chosen.events if not event.is_of_console])
    if "formulas" not in request.form:
        chosen = chosen.without_formulas()
    if request.form.get("format") == "csv":
        return _download(chosen.as_csv().encode("utf-8-sig"), "text/csv", "csv")  # Excel needs the mark
    style_sheet = Markup(Path(current_app.root_path, "static/console.css").read_text("utf-8"))
    about = {"selection": selection, "by": act.by, "made": time.time()}
    text = render_template("export.html", **about, record=record, chosen=chosen, style_sheet=style_sheet)
    return _download(text.encode(), "text/html", "html")


def _download(content: bytes, kind: str, suffix: str) -> Response:
    site = re.sub(r"[^A-Za-z0-9]+", "-", console().site)
    name = f"fedglm-{site}-{time.strftime('%Y-%m-%d', time.gmtime())}.{suffix}"
    return Response(content, mimetype=kind, headers={"Content-Disposition": f'attachment; filename="{name}"'})
