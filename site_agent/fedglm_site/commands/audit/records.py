"""The log's entries, gathered into jobs and into events of the site."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from fedglm_common.errors import OptionError
from fedglm_site.custody.audit import Entry
from fedglm_site.custody.requests import Subject
from fedglm_site.custody.state.pauses import Pause

NOT_OF_A_JOB = (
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
    "login",
    "export",
)
#: By a request's `subject`, if it is for no analysis.
_ASKED_FOR = {
    Subject.EXPOSURE.value: " to accept a risk to patients by whom two jobs differ",
    Subject.FINDING.value: " to accept a risk to patients whom a job singles out",
    Subject.ABSENCE.value: " to accept a risk to this site's own totals",
    Subject.CHANGE.value: " to accept a change of the data",
    Subject.MEMBERSHIP.value: " to accept a change of partners",
    Subject.FORGETTING.value: " to forget the oldest jobs",
}
#: By a `login` entry's `action`.
_LOGINS = {
    "invited": "invited {} to the console",
    "removed": "removed the console's login {}",
    "password": "chose a password",
    "signed in": "signed in",
}
LOOK = "The kinds and common levels of the granted columns."
UNNAMED = "An attempt that ended before it had named a model."
NOTHING_RELEASED = "nothing released"


def checked_day(text: str, what: str) -> str:
    try:
        return date.fromisoformat(f"{text}-01" if len(text) == len("2026-11") else text).isoformat()
    except ValueError:
        raise OptionError(f"{what} takes a day or a month, as in 2026-11-01 or 2026-11, not `{text}`.") from None


def time_of(entry: Entry) -> str:
    return str(entry.get("happened") or entry.get("decided") or entry["time"])


def event_of(entry: Entry) -> str:
    return str(entry.get("event", "decision"))


def analyst_of(entry: Entry) -> str:
    role, _, name = entry.get("to", "").partition(" ")
    return str(name if role == "analyst" else entry.get("analyst", ""))


def is_of_console(entry: Entry) -> bool:
    """Such an event changes nothing for any analyst."""
    return event_of(entry) in ("login", "export")


def chosen(entries: Sequence[Entry], analyst: str | None, since: str) -> list[tuple[int, Entry]]:
    """With their numbers. What concerns the whole site concerns each analyst."""
    jobs = {entry["job"] for entry in entries if "job" in entry and analyst_of(entry) == analyst}

    def is_wanted(entry: Entry) -> bool:
        is_of_site = event_of(entry) in NOT_OF_A_JOB and not analyst_of(entry) and not is_of_console(entry)
        return analyst is None or is_of_site or analyst_of(entry) == analyst or entry.get("job") in jobs

    return [(number, entry) for number, entry in enumerate(entries, 1) if time_of(entry) >= since and is_wanted(entry)]


def grouped(entries: Sequence[Entry]) -> list[list[Entry]]:
    """A job's entries together. A refusal outside a job, and each event of the site, stands alone."""
    groups: dict[object, list[Entry]] = {}
    for place, entry in enumerate(entries):
        if "job" in entry or "reason" in entry or event_of(entry) in (*NOT_OF_A_JOB, "profile"):
            groups.setdefault(entry.get("job") or place, []).append(entry)
    return list(groups.values())


def headline(entry: Entry) -> str:
    """Of an event that is no part of a job."""
    whose = f"the request of {entry['analyst']}" if entry.get("analyst") else "the agent's request"
    whose += _ASKED_FOR.get(entry.get("subject", ""), "")
    match event_of(entry):
        case "request":
            return f"{whose} is {entry['decision']}"
        case "decision":
            return f"{entry['by']} {entry['decision']} {whose}"
        case "pause" | "resume":
            return f"{entry['by']} {entry['event']}d the site"
        case "policy":
            what = f"{entry['by']} changed the policy" if "by" in entry else "the policy changed"
            return f"{what}: {'; '.join(entry['changes'])}"
        case "login":
            return f"{entry['by']} {_LOGINS[entry['action']].format(entry['login'])}"
        case "export":
            return f"{entry['by']} exported the record of {entry['selection']}"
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


def outcome_of(group: Sequence[Entry]) -> Entry | None:
    return next((entry for entry in group if event_of(entry) == "outcome"), None)


def ending_of(group: Sequence[Entry]) -> str:
    """The federation's, if the job has ended. A log of the first release has only this site's own."""
    outcome = outcome_of(group)
    if outcome is None:
        decision = str(next((each["decision"] for each in group if "reason" in each), group[-1]["decision"]))
        is_only_proposed = {event_of(each) for each in group} <= {"propose", "review", "close"}
        return NOTHING_RELEASED if is_only_proposed and decision == "allowed" else decision
    if outcome["released"]:
        return "stopped part-way" if outcome["failure"] else "allowed"
    return "refused" if outcome["failure"] or any(map(_is_a_refusal, group)) else NOTHING_RELEASED


def reasons_of(group: Sequence[Entry]) -> list[str]:
    outcome = outcome_of(group)
    if outcome and outcome["released"] and not outcome["failure"]:  # it waited, and then ran
        return []
    own = list(dict.fromkeys(each["reason"] for each in group if "reason" in each and event_of(each) != "close"))
    if own or not (outcome and outcome["failure"]):
        return own
    reporter = "the hub" if any("mandate" in each for each in group) else "the analyst's program"
    return [f"As {reporter} reports: {outcome['failure']}"]


def releases_of(outcome: Entry) -> list[str]:
    if not outcome["released"]:
        return ["No total left with this site's sums in it."]
    rows = "" if outcome["rows"] is None else f" Your rows in them: {outcome['rows']:,}."
    version = f" Data version {outcome['version']}." if outcome["version"] else ""
    alone = [f"Readable of your site alone: {outcome['shown']}."] if outcome["shown"] else []
    return [f"Released: {', '.join(outcome['released'])}.{rows}{version}", *alone]


def _is_a_refusal(entry: Entry) -> bool:
    return entry.get("decision") == "refused"


class JobRecord(NamedTuple):
    time: str
    analyst: str
    study: str
    purpose: str
    ending: str
    asked: str
    #: Why it was refused, and what left the site.
    reasons: tuple[str, ...] = ()
    releases: tuple[str, ...] = ()
    #: Those that it read.
    columns: tuple[str, ...] = ()
    #: Whether anything left that holds this site's patients, and of how many rows.
    has_released: bool = False
    rows: int | None = None
    #: What could be read of this site alone.
    shown: str = ""

    @property
    def is_preparation(self) -> bool:
        """Whether it is the job in which the sites compared a study's rows."""
        return bool(self.study) and self.ending == NOTHING_RELEASED


def _job_record(group: Sequence[Entry]) -> JobRecord:
    time = time_of(group[0])
    analyst = next(filter(None, map(analyst_of, group)), "")
    ending = ending_of(group)
    outcome = outcome_of(group)
    reasons = tuple(reasons_of(group))
    if outcome is None:
        asked = next((each["model"] for each in group if "model" in each), UNNAMED)
        study = next((each["study"] for each in group if "study" in each), "")
        return JobRecord(time, analyst, study, "", ending, asked, reasons or ("The log does not say how it ended.",))
    about = outcome["study"], outcome["purpose"], ending, outcome["analysis"]
    record = JobRecord(time, analyst, *about, reasons, tuple(releases_of(outcome)), tuple(outcome["columns"]))
    if not outcome["released"]:
        return record
    return record._replace(has_released=True, rows=outcome["rows"], shown=outcome["shown"])


def jobs_of(entries: Sequence[Entry]) -> list[JobRecord]:
    """Those that began, or were refused."""

    def counts(entry: Entry) -> bool:
        return event_of(entry) in ("open", "outcome") or _is_a_refusal(entry)

    return [_job_record(group) for group in grouped(entries) if any(map(counts, group))]


def looks_of(entries: Sequence[Entry]) -> list[JobRecord]:
    """The answers to `fedglm describe`."""
    looks = [entry for entry in entries if event_of(entry) == "profile" and "reason" not in entry]
    return [JobRecord(time_of(entry), analyst_of(entry), "", "", "allowed", LOOK) for entry in looks]


def events_of(entries: Sequence[Entry]) -> list[Entry]:
    return [entry for entry in entries if event_of(entry) in NOT_OF_A_JOB]
