"""From a command or a plan to what the hub is given: the task to run, and the mandate that holds it to that."""

import json
import secrets
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fedglm._fitting.commands import Command
from fedglm._job.proposals import Proposal, Sites
from fedglm._job.versions import Versions
from fedglm._options import forms
from fedglm._options.checks import check_text
from fedglm._options.declared import OPTIONS
from fedglm._options.keywords import Keywords
from fedglm._results.fit import Record
from fedglm._sealed.messages import STUDY, TITLE_CHARACTERS, Submission, Task
from fedglm._sites.group import SiteGroup
from fedglm._sites.remote import Reach, Report
from fedglm._study.checking import Checked
from fedglm._study.folder import Folder
from fedglm_common import limits
from fedglm_common.digest import digest
from fedglm_common.errors import TransientError, listed
from fedglm_common.model.analysis import Analysis
from fedglm_common.ring.job import Description, Participant, Site
from fedglm_common.ring.mandate import Mandate, Permit
from fedglm_common.wire.mandates import signed_mandate

#: These are about the analyst's own machine, and stay there.
_LOCAL = ("data", "federation", "read", "json", "checkpoint", "progress", "detach")
#: These change no figure, so the same command may differ in them.
_OF_WAITING = ("timeout", "patience", "resume")


class Signed(NamedTuple):
    mandate_id: str
    submission: Submission


def descriptions(reach: Reach, keywords: Keywords, report: Report) -> dict[str, Description]:
    """A site that is away is taken to be like the first that answers. It judges the job itself when it is back."""

    def describe(participant: Participant, site: Site) -> Description | TransientError:
        try:
            return site.describe(participant.dataset)
        except TransientError as error:
            return error

    def ask_all() -> dict[str, Description]:
        answers = group.each(describe)
        present = {name: each for name, each in answers.items() if isinstance(each, Description)}
        faults = {name: each for name, each in answers.items() if isinstance(each, TransientError)}
        if not present:
            raise TransientError(f"No site answers, and one must to begin a job. {next(iter(faults.values()))}")
        name, first = next(iter(present.items()))
        if faults:
            report(f"warning: site {listed(faults)} is away, and is taken to have the columns of site `{name}`")
        return {site: present.get(site) or replace(first, requires_masking=True) for site in answers}

    with reach.members(keywords.values["timeout"]) as members:
        group = SiteGroup(members, keywords.values["patience"], report)
        try:
            sites = group.retrying(ask_all)
        finally:
            group.shut_down()
    Versions({name: site.revision for name, site in sites.items()}).require({"a sealed job": 2})
    return sites


def _portable(keywords: Keywords) -> dict[str, Any]:
    """The options that were given, as JSON can hold them."""
    values = {name: keywords.values[name] for name in sorted(keywords.given) if name not in _LOCAL}
    values |= {name: dict(value) for name, value in values.items() if OPTIONS[name].form is forms.NAMED_TEXTS}
    if "report" in values:  # it turns some tables on, and its path is not the hub's business
        values["report"] = "report"
    return values


def _permit(name: str, command: Command[Record], proposal: Proposal[Analysis]) -> Permit:
    return Permit(name, proposal.analysis, proposal.masked, command.options.purpose, command.extras)


def _mandate(reach: Reach, permits: Sequence[Permit], title: str = "", purpose: str = "") -> Mandate:
    sites = frozenset((each.name, each.dataset) for each in reach.participants)
    expires = time.time() + limits.MANDATE_DAYS * limits.DAY_SECONDS
    return Mandate(secrets.token_hex(16), expires, sites, tuple(permits), title, purpose)


def _check_text(task: Task) -> None:
    """A shell can hand over bytes that are no text."""
    for name, value in {"formula": task.subject, **task.keywords}.items():
        check_text(name, json.dumps(value, ensure_ascii=False))


def _title(task: Task, subject: str | list[str]) -> str:
    subjects = [subject] if isinstance(subject, str) else subject
    conditions = task.keywords.get("subset")
    where = f", where {'; '.join(conditions)}" if conditions else ""
    return " ".join(f"{task.command} {'; '.join(subjects)}{where}".split())


def _submission(reach: Reach, task: Task, mandate: Mandate, title: str) -> Signed:
    _check_text(task)
    deciding: Mapping[str, Any] = {name: value for name, value in task.keywords.items() if name not in _OF_WAITING}
    submission = Submission(
        signed=signed_mandate(mandate, reach.network.keyring.current().signer).SerializeToString(),
        task=task.model_dump_json(),
        title=title[:TITLE_CHARACTERS],
        digest=digest(task.command, task.subject, deciding, task.kept, sorted(mandate.sites)).hex(),
        resume=task.keywords.get("resume", False),
    )
    return Signed(mandate.id, submission)


def of_command(reach: Reach, name: str, subject: Any, command: Command[Record], sites: Sites) -> Signed:
    proposal = command.propose(sites)
    command.check_names(proposal.analysis)
    task = Task(command=name, subject=subject, keywords=_portable(command.keywords), descriptions=dict(sites))
    return _submission(
        reach, task, _mandate(reach, [_permit("", command, proposal)]), _title(task, command.title or subject)
    )


def of_study(reach: Reach, checked: Checked, keywords: Keywords, folder: Folder | None, sites: Sites) -> Signed:
    checked.propose(sites)
    checked.require_an_analysis()
    plan = checked.plan
    task = Task(
        command=STUDY,
        subject=plan.text,
        keywords=_portable(keywords),
        descriptions=dict(sites),
        data_versions=dict(folder.data_versions) if folder else {},
        kept=folder.subjects if folder else {},
    )
    permits = [_permit(name, checked.commands[name], proposal) for name, proposal in checked.proposals.items()]
    return _submission(reach, task, _mandate(reach, permits, plan.file.title, plan.file.purpose), plan.file.title)
