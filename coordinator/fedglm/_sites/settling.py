"""Waiting for custodians; and one refusal from those of several sites, with each way through."""

import shlex
import time
from collections.abc import Callable, Iterator, Mapping

from fedglm_common.errors import RefusedError, listed
from fedglm_common.ring.job import Settlement, Waiting

WIDENED = (
    "The rows differed from an earlier job's by too few, so `widen` left out a few more. This is therefore not the "
    "answer on every usable row. Running it again leaves out the same ones."
)


class Custodians:
    """How a job waits for them."""

    #: Whether the job is run by a hub.
    sealed = False
    #: For an analyst whose wait for an approval is over.
    advice = " The request stays there: run it again later."

    def patience(self, timeout: float) -> float:
        return timeout

    def give_up(self, waiting: str, error: RefusedError, findings: Mapping[str, str]) -> RefusedError:
        """The wait is over, and they have not decided. `findings` has, by site, a request that an open job left."""
        return error


def _tries(patience: float) -> Iterator[bool]:
    """Whether each is the last. It pauses between them."""
    deadline = time.monotonic() + patience
    pause = 0.5
    while True:
        yield time.monotonic() >= deadline
        time.sleep(max(min(pause, deadline - time.monotonic()), 0))
        pause = min(1.5 * pause, 10)


def await_approval(
    ask: Callable[[], Mapping[str, Waiting]], patience: float, report: Callable[[str], None], custodians: Custodians
) -> None:
    for is_last in _tries(custodians.patience(patience)):
        answers = ask()
        sites: dict[str, list[str]] = {}
        for name, answer in answers.items():
            sites.setdefault(answer.request, []).append(name)
        sites.pop("", None)
        if not sites:
            return
        what = "approval at " + " and ".join(f"site {', '.join(names)} (hash {key})" for key, names in sites.items())
        if custom := dict.fromkeys(label for answer in answers.values() for label in answer.custom):
            what += f", of the custom {listed(custom)}"
        if is_last:
            error = RefusedError(f"Still waiting for {what}.{custodians.advice}")
            raise custodians.give_up(f"waiting for {what}", error, {})
        report(f"waiting for {what}")


def await_decisions(
    settle: Callable[[], dict[str, Settlement]],
    patience: float,
    report: Callable[[str], None],
    custodians: Custodians,
    *,
    in_a_plan: bool,
) -> dict[str, Settlement]:
    """Once no site refuses. It waits only if each of those that do has approval on."""
    widened: dict[str, Settlement] = {}
    for is_last in _tries(custodians.patience(patience)):
        settlements = settle()
        widened |= {name: each for name, each in settlements.items() if each.widened}
        refusing = {name: each for name, each in settlements.items() if each.refusal}
        if not refusing:
            break
        error = _joint_refusal(refusing, in_a_plan=in_a_plan)
        if not all(each.waits for each in refusing.values()):
            raise error
        waiting = f"waiting for a custodian. {' '.join(str(error).splitlines())}"
        if is_last:
            raise custodians.give_up(waiting, error, {site: each.request for site, each in refusing.items()})
        report(waiting)
    return settlements | widened


def _joint_refusal(refusing: Mapping[str, Settlement], *, in_a_plan: bool) -> RefusedError:
    lines = [f"Site {site}: {settlement.refusal}" for site, settlement in refusing.items()]
    ways: dict[tuple[str, ...], str] = {}
    completes = [settlement.complete for settlement in refusing.values()]
    columns = sorted({column for each in completes for column in each or ()})
    if columns and None not in completes:
        flags = tuple(word for column in columns for word in ("--complete", column))
        condition = " & ".join(f"!is.na({column})" for column in columns)
        way = f"the condition `{condition}`" if in_a_plan else f"`{shlex.join(flags)}`"
        ways[flags] = f"{way} takes the earlier job's rows"
    if all(settlement.can_widen for settlement in refusing.values()):
        ways["--widen",] = "`--widen` leaves out a few more rows"
    if ways:
        lines.append(f"You need not wait for that: {', and '.join(ways.values())}.")
    error = RefusedError("\n".join(lines))
    error.further_flags = tuple(ways)
    return error
