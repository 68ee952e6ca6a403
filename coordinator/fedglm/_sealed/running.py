"""A command or a plan, run by the hub. Each gives its result; or with `detach`, the status of its job."""

from collections.abc import Callable
from pathlib import Path

from fedglm._fitting.commands import Command
from fedglm._job.progress import progress_display
from fedglm._job.proposals import Sites
from fedglm._options.keywords import Keywords
from fedglm._options.running import Run
from fedglm._results.fit import Record
from fedglm._results.study import StudyRecord
from fedglm._sealed import signing
from fedglm._sealed.answers import Answer
from fedglm._sealed.hub_jobs import SHORT_ID, hub_jobs
from fedglm._sealed.messages import Status
from fedglm._sealed.signing import Signed
from fedglm._sites.remote import Reach
from fedglm._study.checking import Checked
from fedglm._study.folder import Folder
from fedglm_common.errors import MessageError

_OF_ANOTHER_KIND = "The hub sent the result of another kind of job. Tell its operator."


def _run(
    federation: Path, keywords: Keywords, sign: Callable[[Reach, Sites], Signed], *, rounds: bool
) -> Answer | Status:
    run = keywords.group(Run)
    with (
        progress_display(run.progress, rounds=rounds) as show,
        hub_jobs(federation, keywords.values["patience"], show) as hub,
    ):
        if run.checkpoint is not None:
            hub.report("warning: the hub keeps a sealed job's checkpoint, so none is written here")
        mandate_id, submission = sign(hub.reach, signing.descriptions(hub.reach, keywords, hub.report))
        status = hub.submit(submission)
        is_new = status.id == mandate_id
        if not is_new:
            hub.report(f"warning: the hub has this job already, as {status.id[:SHORT_ID]}, and it is not run twice")
        return status if run.detach else hub.attend(status, keywords.values["timeout"], is_new=is_new)


def sealed_analysis(federation: Path, name: str, subject: object, command: Command[Record]) -> Record | Status:
    def sign(reach: Reach, sites: Sites) -> Signed:
        return signing.of_command(reach, name, subject, command, sites)

    answer = _run(federation, command.keywords, sign, rounds=True)
    if isinstance(answer, StudyRecord):
        raise MessageError(_OF_ANOTHER_KIND)
    return answer


def sealed_study(federation: Path, checked: Checked, keywords: Keywords, folder: Folder | None) -> StudyRecord | Status:
    from fedglm._sealed.studies import delivered  # which loads all that draws

    def sign(reach: Reach, sites: Sites) -> Signed:
        return signing.of_study(reach, checked, keywords, folder, sites)

    answer = _run(federation, keywords, sign, rounds=False)
    if isinstance(answer, Record):
        raise MessageError(_OF_ANOTHER_KIND)
    return answer if isinstance(answer, Status) else delivered(answer, folder)
