"""The audit log, as a custodian reads it: entry by entry, job by job, or as all that one analyst learnt."""

from collections import Counter
from collections.abc import Iterator, Sequence
from textwrap import fill, shorten

from fedglm_common.errors import printable
from fedglm_common.model.wording import quoted
from fedglm_site.custody.audit import Entry
from fedglm_site.custody.state.pauses import Pause

_NOT_OF_A_JOB = (
    "request",
    "decision",
    "pause",
    "resume",
    "policy",
    "change",
    "forgetting",
    "suspension",
    "reinstatement",
    "setback",
    "renewal",
)
_SHORT_HASH = 8
_SHORT_REQUEST = 130


def paragraph(text: str) -> str:
    """Any further lines are a list."""
    first, *items = map(printable, text.split("\n"))
    lines = [fill(first, 100, initial_indent="    ", subsequent_indent="    ")]
    return "\n".join(lines + [fill(item, 100, initial_indent="    - ", subsequent_indent="      ") for item in items])


def _when(entry: Entry) -> str:
    return str(entry.get("happened") or entry.get("decided") or entry["time"])


def _event(entry: Entry) -> str:
    return str(entry.get("event", "decision"))


def _analyst(entry: Entry) -> str:
    role, _, name = entry.get("to", "").partition(" ")
    return str(name if role == "analyst" else entry.get("analyst", ""))


def chosen(entries: Sequence[Entry], analyst: str | None, since: str) -> list[tuple[int, Entry]]:
    """With their numbers. What concerns the whole site concerns each analyst."""
    jobs = {entry["job"] for entry in entries if "job" in entry and _analyst(entry) == analyst}

    def is_wanted(entry: Entry) -> bool:
        is_of_site = _event(entry) in _NOT_OF_A_JOB and not _analyst(entry)
        return analyst is None or is_of_site or _analyst(entry) == analyst or entry.get("job") in jobs

    return [(number, entry) for number, entry in enumerate(entries, 1) if _when(entry) >= since and is_wanted(entry)]


def each_entry(entries: Sequence[tuple[int, Entry]]) -> Iterator[str]:
    hidden = ("time", "event", "format", "previous", "signature", "certificate")
    for number, entry in entries:
        details = "  ".join(f"{key}={value}" for key, value in entry.items() if key not in hidden and value != "")
        yield printable(f"{number}  {entry['time']}  {entry['event']}  {details}".rstrip())


def _grouped(entries: Sequence[Entry]) -> list[list[Entry]]:
    """A job's entries together. A refusal outside a job, and each event of the site, stands alone."""
    groups: dict[object, list[Entry]] = {}
    for place, entry in enumerate(entries):
        if "job" in entry or "reason" in entry or _event(entry) in (*_NOT_OF_A_JOB, "profile"):
            groups.setdefault(entry.get("job") or place, []).append(entry)
    return list(groups.values())


def _headline(entry: Entry) -> str:
    """Of an event that is no part of a job."""
    whose = f"the request of {entry['analyst']}" if entry.get("analyst") else "the agent's request"
    match _event(entry):
        case "request":
            return f"{whose} is {entry['decision']}  hash {entry['hash']}"
        case "decision":
            return f"{entry['by']} {entry['decision']} {whose}  hash {entry['hash']}"
        case "pause" | "resume":
            return f"{entry['by']} {entry['event']}d the site"
        case "policy":
            return f"the policy changed: {'; '.join(entry['changes'])}"
        case "change":
            counts = f"rows gone {entry['gone']:,}, new {entry['new']:,}, in all {entry['rows']:,}"
            return f"data set {entry['dataset']} changed: {counts}"
        case "forgetting":
            return f"the memory of data set {entry['dataset']} forgot its oldest {entry['columns']:,} columns"
        case "setback":
            who = f", by {entry['by']}" if "by" in entry else ""
            withdrawn = "; every approval was withdrawn" if entry.get("approvals_withdrawn") else ""
            return f"the site was paused{who}: {Pause(entry['cause']).event}{withdrawn}"
        case "renewal":
            return f"{entry['member']} renewed its key, which is now {entry['key']}"
        case "suspension":
            return f"{entry['analyst']} was suspended after {entry['findings']} findings"
    return f"{entry['by']} reinstated {entry['analyst']}"


def _outcome(group: Sequence[Entry]) -> Entry | None:
    return next((entry for entry in group if _event(entry) == "outcome"), None)


def _decision(group: Sequence[Entry]) -> str:
    """The federation's, if the job has ended. A log of the first release has only this site's own."""
    outcome = _outcome(group)
    if outcome is None:
        decision = str(next((each["decision"] for each in group if "reason" in each), group[-1]["decision"]))
        is_only_proposed = {_event(each) for each in group} <= {"propose", "review", "close"}
        return "nothing released" if is_only_proposed and decision == "allowed" else decision
    if outcome["released"]:
        return "stopped part-way" if outcome["failure"] else "allowed"
    return "refused" if outcome["failure"] or any(map(_is_a_refusal, group)) else "nothing released"


def _reasons(group: Sequence[Entry]) -> list[str]:
    outcome = _outcome(group)
    if outcome and outcome["released"] and not outcome["failure"]:  # it waited, and then ran
        return []
    own = list(dict.fromkeys(each["reason"] for each in group if "reason" in each and _event(each) != "close"))
    if own or not (outcome and outcome["failure"]):
        return own
    reporter = "the hub" if any("mandate" in each for each in group) else "the analyst's program"
    return [f"As {reporter} reports: {outcome['failure']}"]


def _releases(outcome: Entry) -> list[str]:
    if not outcome["released"]:
        return ["No total left with this site's sums in it."]
    rows = "" if outcome["rows"] is None else f" Your rows in them: {outcome['rows']:,}."
    version = f" Data version {outcome['version']}." if outcome["version"] else ""
    alone = [f"Readable of your site alone: {outcome['shown']}."] if outcome["shown"] else []
    return [f"Released: {', '.join(outcome['released'])}.{rows}{version}", *alone]


def by_job(entries: Sequence[Entry]) -> Iterator[str]:
    for group in _grouped(entries):
        first = group[0]
        if _event(first) in _NOT_OF_A_JOB:
            yield printable(f"{_when(first)}  {_headline(first)}")
            yield from [paragraph(first["request"])] if "request" in first else []
            continue
        names = "  ".join(f"{key} {first[key]}" for key in ("hash", "job") if key in first)
        who = first.get("to") or f"analyst {first['analyst']}"
        if "mandate" in first:
            who = f"analyst {first['analyst']}, sealed as {first['mandate'][:_SHORT_HASH]}"
        yield printable(f"{_when(first)}  {who}  {_decision(group)}  {names}".rstrip())
        texts = list(dict.fromkeys(each["model"] for each in group if "model" in each))
        texts += ["The kinds and common levels of the granted columns."] if _event(first) == "profile" else []
        texts += _reasons(group)
        texts += _releases(outcome) if (outcome := _outcome(group)) else []
        sent = Counter[str]()
        for entry in group:
            sent.update({entry["to"]: entry["bytes"]} if "to" in entry else {})
        texts += ["Sent " + ", ".join(f"{size:,} bytes to {to}" for to, size in sent.items()) + "."] if sent else []
        yield from (paragraph(printable(text)) for text in texts)


def _job_lines(group: Sequence[Entry]) -> tuple[str, ...]:
    """Its decision, what was asked, and what came of that."""
    outcome = _outcome(group)
    if outcome is None:
        asked = next((each["model"] for each in group if "model" in each), "A call that named no model.")
        return _decision(group), asked, *(_reasons(group) or ["The log does not say how it ended."])
    purpose = [f"Purpose: {outcome['purpose']}"] if outcome["purpose"] and not outcome["study"] else []
    return _decision(group), outcome["analysis"], *purpose, *_reasons(group), *_releases(outcome)


def _is_a_refusal(entry: Entry) -> bool:
    return entry.get("decision") == "refused"


def of_analyst(entries: Sequence[Entry], analyst: str, site: str, since: str) -> Iterator[str]:
    """Jobs that were just alike are shown once."""
    groups = _grouped(entries)
    jobs = [
        group for group in groups if any(_event(each) in ("open", "outcome") or _is_a_refusal(each) for each in group)
    ]
    released = [outcome for outcome in map(_outcome, jobs) if outcome and outcome["released"]]
    yield printable(f"What analyst {analyst} learnt from site {site}" + (f" since {since}" if since else ""))
    if not any(_analyst(entry) == analyst for entry in entries):
        yield paragraph(
            "The log has nothing of this analyst in that time. Check the name: it is that of the certificate."
        )
        return
    columns = dict.fromkeys(column for outcome in released for column in outcome["columns"])
    facts = [f"Jobs: {len(jobs):,}. Of those, {len(released):,} released totals that hold your patients."]
    facts += [f"Columns in those totals: {', '.join(columns)}."] if columns else []
    alone = dict.fromkeys(outcome["shown"] for outcome in released if outcome["shown"])
    facts += [f"Readable of your site alone: {'; '.join(alone)}."] if alone else []
    if looks := sum(_event(entry) == "profile" and "reason" not in entry for entry in entries):
        facts.append(f"Looks at the kinds and common levels of the granted columns: {looks:,}.")
    yield from (paragraph(printable(fact)) for fact in facts)
    yield from _by_study(jobs)
    if events := [group[0] for group in groups if _event(group[0]) in _NOT_OF_A_JOB]:
        yield "\nRequests, decisions and changes"
    for event in events:
        short = event | {"hash": event.get("hash", "")[:_SHORT_HASH]}
        about = (
            f": {shorten(event['request'], _SHORT_REQUEST, placeholder=' ...')}" if _event(event) == "request" else ""
        )
        yield fill(
            printable(f"{_when(event)[:10]}  {_headline(short)}{about}"),
            100,
            initial_indent="  ",
            subsequent_indent="    ",
        )


def _by_study(jobs: Sequence[Sequence[Entry]]) -> Iterator[str]:
    studies: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for group in jobs:
        outcome = _outcome(group) or {}
        heading = "Single jobs"
        if outcome.get("study"):
            if _decision(group) == "nothing released":  # the job in which the sites compared the study's rows
                continue
            heading = f"Study {quoted(outcome['study'])}. {outcome['purpose']}".rstrip()
        studies.setdefault(heading, {}).setdefault(_job_lines(group), []).append(_when(group[0])[:10])
    for heading, alike in studies.items():
        yield "\n" + fill(printable(" ".join(heading.split())), 100)
        for (decision, *texts), days in alike.items():
            times = f", {len(days)} times up to {days[-1]}" if len(days) > 1 else ""
            yield f"  {days[0]}  {decision}{times}"
            yield from (paragraph(printable(text)) for text in texts)
