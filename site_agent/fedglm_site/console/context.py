"""What every page has at hand: the running console, and the visit that it is answering."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from flask import current_app, g, redirect, render_template, request
from flask.typing import ResponseReturnValue

from fedglm_common.errors import FedGLMError, OptionError
from fedglm_site.commands.custodian import CustodianActions
from fedglm_site.console.background import Background
from fedglm_site.console.sessions import Guesses, Session, Sessions
from fedglm_site.custody.acts import Act
from fedglm_site.custody.set_apart import Count
from fedglm_site.service.config import SiteConfig

T = TypeVar("T")
_PAGE_ITEMS = 50


class Counted(NamedTuple):
    made: float
    counts: list[Count]


@dataclass
class Console:
    config: SiteConfig
    site: str
    sessions: Sessions = field(default_factory=Sessions)
    guesses: Guesses = field(default_factory=Guesses)
    #: Of the data and of the log. They take turns, so that their memory does not add up.
    readings: Background = field(default_factory=lambda: Background(8, one_at_a_time=True))
    #: Of the agent and of the hub, which may not answer.
    enquiries: Background = field(default_factory=lambda: Background(3, one_at_a_time=False))
    #: How many members waited to be accepted, when the hub was last asked.
    newcomers: int = 0
    #: By request.
    counts: dict[str, Counted] = field(default_factory=dict)
    #: The head up to which this process has verified the log's signatures.
    signed_until: str = ""


def console() -> Console:
    running: Console = current_app.extensions["fedglm"]
    return running


def session() -> Session:
    signed_in: Session = g.session
    return signed_in


def custodian() -> closing[CustodianActions]:
    """Opened for each use, as a command does, so that a restore of the state needs no restart."""
    return closing(CustodianActions(console().config))


def reading(key: object, work: Callable[[CustodianActions], T], patience: float | None = None) -> T:
    """Raises `StillWorkingError` if it takes long."""
    config = console().config

    def with_own_ledger() -> T:
        with closing(CustodianActions(config)) as own:
            return work(own)

    return console().readings.result(key, with_own_ledger, patience)


def act() -> Act:
    """Of the form that was sent, which must give a reason."""
    reason = " ".join(request.form.get("reason", "").split())
    if not reason:
        raise OptionError("Give a reason, for the audit log. Nothing was changed.")
    return session().login.act(reason)


def is_sent() -> bool:
    return request.method == "POST"


@contextmanager
def showing_errors() -> Iterator[None]:
    """Above the form, which keeps what was typed."""
    try:
        yield
    except FedGLMError as error:
        g.error = str(error)


def page(template: str, **values: object) -> ResponseReturnValue:
    return render_template(f"{template}.html", **values), 400 if g.get("error") else 200


def done(url: str, *notices: str) -> ResponseReturnValue:
    session().notices += notices
    return redirect(url, 303)


def paged(items: list[T], argument: str = "page") -> tuple[list[T], int, int]:
    """The page that is asked for, its number, and the number of the last."""
    last = max(-(-len(items) // _PAGE_ITEMS), 1)
    number = min(max(request.args.get(argument, 1, int), 1), last)
    return items[(number - 1) * _PAGE_ITEMS : number * _PAGE_ITEMS], number, last
