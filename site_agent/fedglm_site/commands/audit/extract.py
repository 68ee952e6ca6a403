"""A part of the audit log, chosen by analyst, study and date, as an ethics committee would have it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fedglm_common.errors import OptionError, comma_separated, printable
from fedglm_common.spreadsheets import csv_text
from fedglm_site.commands.audit.records import (
    LOOK,
    UNNAMED,
    JobRecord,
    analyst_of,
    checked_day,
    event_of,
    events_of,
    headline,
    is_of_console,
    jobs_of,
    looks_of,
    time_of,
)
from fedglm_site.custody.audit import Entry
from fedglm_site.custody.requests import Subject

_CSV_COLUMNS = ("time", "kind", "analyst", "study", "purpose", "what", "ending", "columns", "rows", "details")


class Selection(NamedTuple):
    """An empty part leaves nothing out. Names are as `printable` shows them."""

    analyst: str = ""
    study: str = ""
    first_day: str = ""
    last_day: str = ""

    def check(self) -> None:
        for day in filter(None, (self.first_day, self.last_day)):
            if checked_day(day, "A date") != day:
                raise OptionError(f"Write the date `{day}` in full, as in 2026-11-01.")
        if self.last_day and self.first_day > self.last_day:
            raise OptionError("The first day is after the last. Change one of them.")

    def has_time(self, time: str) -> bool:
        return self.first_day <= time[:10] <= (self.last_day or time[:10])

    def has_work_of(self, analyst: str, study: str) -> bool:
        return self.analyst in ("", printable(analyst)) and self.study in ("", printable(study))

    def __str__(self) -> str:
        parts = [f"analyst {self.analyst}" if self.analyst else "all analysts"]
        parts += [f"study “{self.study}”"] if self.study else []
        parts += [f"from {self.first_day}"] if self.first_day else []
        parts += [f"up to {self.last_day}"] if self.last_day else []
        return ", ".join(parts)


class Event(NamedTuple):
    time: str
    analyst: str
    study: str
    headline: str
    reason: str
    #: The hash of the request, if it is about one.
    request: str
    #: Those of a job or a study. A risk's words say where its patients are in the file, and stay in the log.
    words: str
    #: Whether it is about the console, and changed nothing for any analyst.
    is_of_console: bool


def _event(entry: Entry) -> Event:
    is_asked = event_of(entry) == "request" and Subject(entry.get("subject", "unknown")).is_analysis
    return Event(
        time_of(entry),
        analyst_of(entry),
        entry.get("study", ""),
        headline(entry),
        entry.get("because", ""),
        entry.get("hash", ""),
        entry["request"] if is_asked else "",
        is_of_console(entry),
    )


class Receipt(NamedTuple):
    """All that one analyst received in one study, or outside any."""

    analyst: str
    study: str
    jobs: int
    released: int
    columns: list[str]
    #: What could be read of this site alone.
    shown: list[str]
    first_day: str
    last_day: str


def _receipt(jobs: Sequence[JobRecord]) -> Receipt:
    first, last = jobs[0], jobs[-1]
    columns = list(dict.fromkeys(column for job in jobs if job.has_released for column in job.columns))
    shown = list(dict.fromkeys(job.shown for job in jobs if job.shown))
    released = sum(job.has_released for job in jobs)
    return Receipt(first.analyst, first.study, len(jobs), released, columns, shown, first.time[:10], last.time[:10])


def _without_formula(job: JobRecord) -> JobRecord:
    asked = f"An analysis that reads {comma_separated(job.columns)}." if job.columns else "An analysis."
    rules = dict.fromkeys(re.findall(r"Refused by the policy's `(\w+)`", " ".join(job.reasons)))
    reasons = tuple(f"It was refused under the setting `{rule}`." for rule in rules)
    return job._replace(asked=job.asked if job.asked in (LOOK, UNNAMED) else asked, reasons=reasons)


class Extract(NamedTuple):
    """Both lists are in the order of time."""

    jobs: list[JobRecord]
    events: list[Event]

    @classmethod
    def of(cls, entries: Sequence[Entry]) -> "Extract":
        jobs = [job for job in (*jobs_of(entries), *looks_of(entries)) if not job.is_preparation]
        events = map(_event, events_of(entries))
        return cls(sorted(jobs, key=lambda job: job.time), sorted(events, key=lambda event: event.time))

    def narrowed(self, selection: Selection) -> "Extract":
        """What concerns the whole site concerns each analyst and each study."""

        def is_wanted(event: Event) -> bool:
            if event.analyst or event.is_of_console:
                return selection.has_work_of(event.analyst, event.study)
            return True

        jobs = [
            job for job in self.jobs if selection.has_time(job.time) and selection.has_work_of(job.analyst, job.study)
        ]
        return Extract(jobs, [event for event in self.events if selection.has_time(event.time) and is_wanted(event)])

    def without_formulas(self) -> "Extract":
        """A formula can describe a patient, and its refusal can confirm that there is one."""
        return Extract(list(map(_without_formula, self.jobs)), [event._replace(words="") for event in self.events])

    def receipts(self) -> list[Receipt]:
        work: dict[tuple[str, str], list[JobRecord]] = {}
        for job in self.jobs:
            work.setdefault((job.analyst, job.study), []).append(job)
        return [_receipt(work[key]) for key in sorted(work)]

    def as_csv(self) -> str:
        rows: list[list[str]] = []
        for job in self.jobs:
            count = "" if job.rows is None else str(job.rows)
            outcome = [job.ending, comma_separated(job.columns), count, " ".join([*job.reasons, *job.releases])]
            rows.append([job.time, "job", job.analyst, job.study, job.purpose, job.asked, *outcome])
        for event in self.events:
            reference = f"Request {event.request[:8]}." if event.request else ""
            reason = f"Reason: {event.reason}" if event.reason else ""
            details = " ".join(filter(None, [reference, *event.words.split("\n"), reason]))
            rows.append([event.time, "event", event.analyst, event.study, "", event.headline, "", "", "", details])
        rows.sort(key=lambda row: row[0])
        return csv_text(map(printable, row) for row in [_CSV_COLUMNS, *rows])
