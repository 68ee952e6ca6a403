"""The console's names for what the ledger and the data hold."""

import re

from fedglm_common.model.columns import Content
from fedglm_site.custody.requests import Proposal, Subject

_SUBJECTS = {
    Subject.JOB: "Analysis",
    Subject.STUDY: "Study",
    Subject.EXPOSURE: "Risk to patients",
    Subject.FINDING: "Finding",
    Subject.ABSENCE: "Risk to your totals",
    Subject.CHANGE: "Change of data",
    Subject.MEMBERSHIP: "Change of partners",
    Subject.FORGETTING: "Memory is full",
    Subject.UNKNOWN: "Request",
}
_HEADINGS = {
    Subject.JOB: "Analyst {analyst} asks to run an analysis",
    Subject.STUDY: "Analyst {analyst} asks to run the study “{study}”",
    Subject.EXPOSURE: "Two analyses would differ by a few patients",
    Subject.FINDING: "A job of {analyst} would single out patients",
    Subject.ABSENCE: "A job of {analyst} has none of your rows",
    Subject.CHANGE: "Your data has changed",
    Subject.MEMBERSHIP: "The set of hospitals has changed",
    Subject.FORGETTING: "The site must forget earlier jobs to go on",
    Subject.UNKNOWN: "A request from before the upgrade",
}
CONTENTS = {
    Content.EMPTY: "Empty",
    Content.BOOLEAN: "True or false",
    Content.YES_NO: "Yes or no",
    Content.BINARY: "0 or 1",
    Content.INTEGER: "Whole numbers",
    Content.DATE: "Dates",
    Content.DECIMAL: "Numbers",
    Content.CODE: "Codes",
    Content.TEXT: "Text",
    Content.MIXED: "Numbers with text among them",
}


def label(subject: Subject) -> str:
    return _SUBJECTS[subject]


def heading(request: Proposal) -> str:
    return _HEADINGS[request.subject].format(analyst=request.analyst, study=request.study)


def gist(request: Proposal) -> str:
    """Of a risk: whom it is to, and what it arose in. Between those stands a warning that is always the same."""
    first = request.words.split("\n")[0]
    arose = re.search(r"It arose in .*", request.words)
    if arose and request.subject in (Subject.FINDING, Subject.EXPOSURE):
        return f"{first.partition('. ')[0]}. {arose[0]}"
    return first


def sentence(clause: str) -> str:
    return f"{clause[:1].upper()}{clause[1:]}."


FILTERS = (label, heading, gist, sentence)
