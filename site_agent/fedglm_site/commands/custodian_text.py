"""What the custodian's longer commands print."""

from datetime import UTC, datetime

from fedglm_common.errors import OptionError, RefusedError, printable
from fedglm_site.commands.audit import records, text
from fedglm_site.commands.audit.text import paragraph
from fedglm_site.commands.custodian import CustodianActions
from fedglm_site.custody.acts import Act
from fedglm_site.custody.requests import WAITING
from fedglm_site.custody.state.pauses import pause_of


def show_jobs(custodian: CustodianActions, *, every: bool) -> None:
    if pause := pause_of(custodian.ledger):
        print(f"{pause.cause} End that with `fedglm-site resume`.")
    for analyst in custodian.suspensions.all():
        print(printable(f"Analyst {analyst} is suspended. End that with `fedglm-site reinstate {analyst}`."))
    shown = [job for job in custodian.requests.all() if every or job.decision == WAITING]
    for job in shown:
        when = datetime.fromtimestamp(job.proposed, UTC)
        who = f"asked by {job.analyst}" if job.analyst else "raised by the agent"
        print(f"{job.hash}  {job.decision}, {who} on {when:%Y-%m-%d at %H:%M} UTC")
        counts = custodian.set_apart(job.hash) if job.decision == WAITING else []
        reason = [printable(f"The reason of {job.act.by}: {job.act.reason}")] if job.act and job.act.reason else []
        print(paragraph("\n".join([job.words, *(line for count in counts for line in count.lines()), *reason])))
    advice = "Decide with `fedglm-site approve HASH` or `fedglm-site deny HASH`. Its first few characters will do."
    print(advice if shown else "No job is waiting.")


def accept_change(custodian: CustodianActions, dataset: str | None, act: Act, *, anyway: bool) -> None:
    change, is_accepted = custodian.accept_change(dataset, act, anyway=anyway)
    if change is None:
        print("Nothing has changed since jobs last read the data.")
        return
    print(paragraph(change.words))
    if not is_accepted:
        raise OptionError("Nothing was accepted. Check the export. If it is right, add `--anyway`.")
    print("The change is accepted.")


def accept_loss(custodian: CustodianActions, noted: str, act: Act) -> None:
    lost = custodian.accept_loss(noted, act)
    if not lost:
        print("The log reaches every head that is known, or its loss is on record already. Nothing was changed.")
        return
    for head in lost:
        print(f"A loss was accepted: the log once reached {head}")
    print("The site is paused. Start the agent, or restart it, and then run `fedglm-site resume`.")


def show_audit(custodian: CustodianActions, noted: str, analyst: str | None, since: str | None, *, every: bool) -> None:
    start = records.checked_day(since, "`--since`") if since else ""
    site = custodian.config.identity()
    log = custodian.verified_log(noted)
    if every:
        lines = text.each_entry(records.chosen(log.entries, analyst, start))
    else:
        both = [entry for _, entry in records.chosen([*log.entries, *log.unlogged], analyst, start)]
        lines = text.of_analyst(both, analyst, site.name, start) if analyst else text.by_job(both)
    for line in lines:
        print(line)
    if log.unlogged:
        count = len(log.unlogged)
        print(f"Entries that the agent has yet to sign, which it does before anything more leaves: {count}.")
    for head in log.lost:
        print(f"{'Entries are lost' if log.setback else 'A loss was accepted'}: the log once reached {printable(head)}")
    verdict = "The log is not whole. It has" if log.lost else "The log is sound:"
    print(f"{verdict} {len(log.entries):,} entries, each signed by {site}.")
    if log.entries:
        print(f"Its head is {log.head}")
        print("Keep that somewhere else. `--head` will then show whether the log was cut back.")
    if log.setback:
        raise RefusedError(f"{log.setback.cause} Once you know why, run `fedglm-site resume`.")
