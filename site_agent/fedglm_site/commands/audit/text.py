"""The audit log in a terminal: entry by entry, job by job, or as all that one analyst learnt."""

from collections import Counter
from collections.abc import Iterator, Sequence
from textwrap import fill, shorten

from fedglm_common.errors import printable
from fedglm_common.model.wording import quoted
from fedglm_site.commands.audit.records import (
    LOOK,
    NOT_OF_A_JOB,
    JobRecord,
    analyst_of,
    ending_of,
    event_of,
    events_of,
    grouped,
    headline,
    jobs_of,
    looks_of,
    outcome_of,
    reasons_of,
    releases_of,
    time_of,
)
from fedglm_site.custody.audit import Entry

_SHORT_HASH = 8
_SHORT_REQUEST = 130


def paragraph(text: str) -> str:
    """Any further lines are a list."""
    first, *items = map(printable, text.split("\n"))
    lines = [fill(first, 100, initial_indent="    ", subsequent_indent="    ")]
    return "\n".join(lines + [fill(item, 100, initial_indent="    - ", subsequent_indent="      ") for item in items])


def each_entry(entries: Sequence[tuple[int, Entry]]) -> Iterator[str]:
    hidden = ("time", "event", "format")
    for number, entry in entries:
        details = "  ".join(f"{key}={value}" for key, value in entry.items() if key not in hidden and value != "")
        yield printable(f"{number}  {entry['time']}  {entry['event']}  {details}".rstrip())


def _hash(event: Entry, length: int | None = None) -> str:
    return f"  hash {event['hash'][:length]}" if "hash" in event else ""


def by_job(entries: Sequence[Entry]) -> Iterator[str]:
    for group in grouped(entries):
        first = group[0]
        if event_of(first) in NOT_OF_A_JOB:
            yield printable(f"{time_of(first)}  {headline(first)}{_hash(first)}")
            if "request" in first:
                yield paragraph(first["request"])
            if "because" in first:
                yield paragraph(printable(f"Reason: {first['because']}"))
            continue
        names = "  ".join(f"{key} {first[key]}" for key in ("hash", "job") if key in first)
        who = first.get("to") or f"analyst {first['analyst']}"
        if "mandate" in first:
            who = f"analyst {first['analyst']}, sealed as {first['mandate'][:_SHORT_HASH]}"
        yield printable(f"{time_of(first)}  {who}  {ending_of(group)}  {names}".rstrip())
        texts = list(dict.fromkeys(each["model"] for each in group if "model" in each))
        texts += [LOOK] if event_of(first) == "profile" else []
        texts += reasons_of(group)
        texts += releases_of(outcome) if (outcome := outcome_of(group)) else []
        sent = Counter[str]()
        for entry in group:
            sent.update({entry["to"]: entry["bytes"]} if "to" in entry else {})
        texts += ["Sent " + ", ".join(f"{size:,} bytes to {to}" for to, size in sent.items()) + "."] if sent else []
        yield from (paragraph(printable(text)) for text in texts)


def of_analyst(entries: Sequence[Entry], analyst: str, site: str, since: str) -> Iterator[str]:
    """Jobs that were just alike are shown once."""
    jobs = jobs_of(entries)
    released = [job for job in jobs if job.has_released]
    yield printable(f"What analyst {analyst} learnt from site {site}" + (f" since {since}" if since else ""))
    if not any(analyst_of(entry) == analyst for entry in entries):
        yield paragraph(
            "The log has nothing of this analyst in that time. Check the name: it is that of the certificate."
        )
        return
    columns = dict.fromkeys(column for job in released for column in job.columns)
    facts = [f"Jobs: {len(jobs):,}. Of those, {len(released):,} released totals that hold your patients."]
    facts += [f"Columns in those totals: {', '.join(columns)}."] if columns else []
    alone = dict.fromkeys(job.shown for job in released if job.shown)
    facts += [f"Readable of your site alone: {'; '.join(alone)}."] if alone else []
    if looks := len(looks_of(entries)):
        facts.append(f"Looks at the kinds and common levels of the granted columns: {looks:,}.")
    yield from (paragraph(printable(fact)) for fact in facts)
    yield from _by_study(jobs)
    if events := events_of(entries):
        yield "\nRequests, decisions and changes"
    for event in events:
        about = (
            f": {shorten(event['request'], _SHORT_REQUEST, placeholder=' ...')}" if event_of(event) == "request" else ""
        )
        yield fill(
            printable(f"{time_of(event)[:10]}  {headline(event)}{_hash(event, _SHORT_HASH)}{about}"),
            100,
            initial_indent="  ",
            subsequent_indent="    ",
        )


def _by_study(jobs: Sequence[JobRecord]) -> Iterator[str]:
    studies: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for job in jobs:
        if job.is_preparation:
            continue
        heading = f"Study {quoted(job.study)}. {job.purpose}".rstrip() if job.study else "Single jobs"
        purpose = [f"Purpose: {job.purpose}"] if job.purpose and not job.study else []
        lines = job.ending, job.asked, *purpose, *job.reasons, *job.releases
        studies.setdefault(heading, {}).setdefault(lines, []).append(job.time[:10])
    for heading, alike in studies.items():
        yield "\n" + fill(printable(" ".join(heading.split())), 100)
        for (decision, *texts), days in alike.items():
            times = f", {len(days)} times up to {days[-1]}" if len(days) > 1 else ""
            yield f"  {days[0]}  {decision}{times}"
            yield from (paragraph(printable(text)) for text in texts)
