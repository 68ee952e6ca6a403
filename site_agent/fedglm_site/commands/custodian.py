"""The custodian's commands. They work on the ledger and the log, whether or not the agent is running."""

from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, date, datetime

from fedglm_common.errors import OptionError, RefusedError, listed, printable
from fedglm_common.pki.credentials import load_authorities
from fedglm_site.commands import audit_pages
from fedglm_site.commands.audit_pages import paragraph
from fedglm_site.custody import set_apart
from fedglm_site.custody.audit import Entry
from fedglm_site.custody.enforcer import data_changes
from fedglm_site.custody.ledger import Ledger, user
from fedglm_site.custody.requests import APPROVED, DENIED, WAITING, Requests
from fedglm_site.custody.state.pauses import PAUSED, Pause, pause_of
from fedglm_site.custody.state.whole_log import WholeLog
from fedglm_site.custody.state.witness import Witness
from fedglm_site.custody.suspensions import Suspensions
from fedglm_site.service.config import SiteConfig


def _day(text: str) -> str:
    try:
        return date.fromisoformat(f"{text}-01" if len(text) == len("2026-11") else text).isoformat()
    except ValueError:
        raise OptionError(f"`--since` takes a day or a month, as in 2026-11-01 or 2026-11, not `{text}`.") from None


class CustodianCommands:
    def __init__(self, config: SiteConfig) -> None:
        config.require_state()
        self._config = config
        self._ledger = Ledger(config.state)
        self._requests = Requests(self._ledger)
        self._witness = Witness(config.witness, self._ledger)
        self._new_setback = self._witness.review()

    def close(self) -> None:
        self._witness.review()
        self._ledger.close()

    def show_jobs(self, *, every: bool) -> None:
        if pause := pause_of(self._ledger):
            print(f"{pause.cause} End that with `fedglm-site resume`.")
        for analyst in Suspensions(self._ledger).all():
            print(printable(f"Analyst {analyst} is suspended. End that with `fedglm-site reinstate {analyst}`."))
        shown = [job for job in self._requests.all() if every or job.decision == WAITING]
        for job in shown:
            when = datetime.fromtimestamp(job.proposed, UTC)
            who = f"asked by {job.analyst}" if job.analyst else "raised by the agent"
            print(f"{job.hash}  {job.decision}, {who} on {when:%Y-%m-%d at %H:%M} UTC")
            counts = self._set_apart(job.hash) if job.decision == WAITING else []
            print(paragraph("\n".join([job.words, *counts])))
        advice = "Decide with `fedglm-site approve HASH` or `fedglm-site deny HASH`. Its first few characters will do."
        print(advice if shown else "No job is waiting.")

    def _set_apart(self, request: str) -> list[str]:
        found = self._requests.custom_parts(request)
        if found is None or found[0] not in self._config.datasets:
            return []
        return list(set_apart.lines(self._config.datasets[found[0]].open(), found[1]))

    def decide(self, prefix: str, *, approved: bool) -> None:
        decision = APPROVED if approved else DENIED
        key = self._requests.find(prefix)
        self._requests.decide(key, decision)
        print(f"Job {key} is {decision}.")

    def accept_change(self, dataset: str | None, *, anyway: bool) -> None:
        datasets = self._config.datasets
        if dataset is not None and dataset not in datasets:
            raise OptionError(f"There is no data set `{dataset}`. These are configured: {listed(datasets)}.")
        staging = self._config.limits.capacity().staging
        with ExitStack() as stack:
            changed = {}
            for name in [dataset] if dataset else datasets:
                finding = data_changes(self._ledger, name).unaccepted_change(datasets[name].open(), staging)
                if change := stack.enter_context(finding):
                    changed[name] = change
            if len(changed) > 1:
                raise OptionError(f"Several data sets have changed: {listed(changed)}. Name one with `--dataset`.")
            for name, change in changed.items():
                print(paragraph(change.in_words(name)))
                if change.alarm and not anyway:
                    raise OptionError("Nothing was accepted. Check the export. If it is right, add `--anyway`.")
                data_changes(self._ledger, name).accept(change)
        print("The change is accepted." if changed else "Nothing has changed since jobs last read the data.")

    def reinstate(self, analyst: str) -> None:
        Suspensions(self._ledger).lift(analyst)
        print(printable(f"Analyst {analyst} may run jobs again."))

    def pause(self) -> None:
        self._ledger.note("pause", by=user())
        self._ledger.set(PAUSED, (pause_of(self._ledger) or Pause.BY_CUSTODIAN).value)
        print("The site refuses all jobs until `fedglm-site resume`.")

    def resume(self) -> None:
        if self._new_setback:
            raise RefusedError(f"{self._new_setback.cause} Read `fedglm-site audit`, and then run this again.")
        self._ledger.note("resume", by=user())
        self._ledger.set(PAUSED, "")
        print("The site takes jobs again.")

    def _log(self, take: Callable[[Entry], None] = lambda _: None) -> WholeLog:
        config = self._config
        return WholeLog(config.state, self._ledger, load_authorities(config.tls), config.identity(), take)

    def accept_loss(self, noted: str) -> None:
        lost = self._log().accept_loss(noted)
        self._witness.begin_era()
        if not lost:
            print("The log reaches every head that is known, or its loss is on record already. Nothing was changed.")
            return
        for head in lost:
            print(f"A loss was accepted: the log once reached {head}")
        print("The site is paused. Start the agent, or restart it, and then run `fedglm-site resume`.")

    def show_audit(self, noted: str, analyst: str | None, since: str | None, *, every: bool) -> None:
        start = _day(since) if since else ""
        site = self._config.identity()
        entries: list[Entry] = []
        log = self._log(entries.append)
        log.check(noted)
        unlogged = list(self._ledger.unlogged().values())
        if every:
            lines = audit_pages.each_entry(audit_pages.chosen(entries, analyst, start))
        else:
            both = [entry for _, entry in audit_pages.chosen([*entries, *unlogged], analyst, start)]
            lines = audit_pages.of_analyst(both, analyst, site.name, start) if analyst else audit_pages.by_job(both)
        for line in lines:
            print(line)
        if unlogged:
            print(
                f"Entries that the agent has yet to sign, which it does before anything more leaves: {len(unlogged)}."
            )
        pause = pause_of(self._ledger)
        unanswered = None if pause in (Pause.BY_CUSTODIAN, Pause.LOG_CUT) else pause
        for head in log.lost:
            print(
                f"{'Entries are lost' if unanswered else 'A loss was accepted'}: the log once reached {printable(head)}"
            )
        verdict = "The log is not whole. It has" if log.lost else "The log is sound:"
        print(f"{verdict} {len(entries):,} entries, each signed by {site}.")
        if entries:
            print(f"Its head is {log.head}")
            print("Keep that somewhere else. `--head` will then show whether the log was cut back.")
        if unanswered:
            raise RefusedError(f"{unanswered.cause} Once you know why, run `fedglm-site resume`.")
