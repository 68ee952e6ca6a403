"""The jobs that an analyst has left with a hub."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fedglm._api.results import Targets, public, study_of, warn_of
from fedglm._job.progress import progress_display
from fedglm._options.running import FilePath
from fedglm._results.study import StudyRecord
from fedglm._sites.joined import usual_federation
from fedglm_common import limits
from fedglm_common.errors import RefusedError

if TYPE_CHECKING:
    from fedglm._sealed.hub_jobs import HubJobs
    from fedglm._sealed.messages import Status

#: For a hub that does not answer a question. A wait outlasts any absence, once it has begun.
_BRIEF_SECONDS = 3.0


@contextmanager
def _at_hub(federation: Path, *, progress: bool = False, patience: float = _BRIEF_SECONDS) -> Iterator["HubJobs"]:
    from fedglm._sealed.hub_jobs import hub_jobs

    with progress_display(progress, rounds=False) as show, hub_jobs(federation, patience, show) as hub:
        yield hub


@dataclass(frozen=True)
class SealedJob:
    """A job at the hub, as `detach=True` and `fedglm.jobs` give it. Its attributes are as they were at that time.

    Its `state` is queued, running, waiting, done, failed or cancelled, and `detail` says more. At `until` it is given
    up, or if it is over, deleted.
    """

    id: str
    title: str
    state: str
    detail: str
    submitted: datetime
    until: datetime
    is_study: bool
    _federation: Path = field(repr=False)
    _targets: Targets = field(default=Targets(), repr=False)

    def wait(self, *, out: FilePath | None = None, progress: bool = False) -> Any:
        """Wait until it is over, and return what its function would have.

        It writes the files that the function was given, unless it came from `fedglm.jobs`. `out` is a study's folder.
        """
        return self._result(out, progress=progress, waits=True)

    def fetch(self, *, out: FilePath | None = None) -> Any:
        """The same without waiting. It is an error if there is no result yet."""
        return self._result(out, progress=False, waits=False)

    def _result(self, out: FilePath | None, *, progress: bool, waits: bool) -> Any:
        from fedglm._sealed.studies import delivered
        from fedglm._study.folder import Folder

        out = self._targets.out if out is None else out
        folder = None if out is None else Folder(out)
        try:
            with _at_hub(self._federation, progress=progress, patience=limits.PATIENCE_SECONDS) as hub:
                answer = hub.wait(hub.status(self.id)) if waits else hub.fetch(self.id)
        except RefusedError as error:
            error.further_flags = ()  # they are for the command that submitted it
            raise
        result = study_of(delivered(answer, folder)) if isinstance(answer, StudyRecord) else public(answer)
        warn_of(result, stacklevel=4)
        self._targets.write(result)
        return result

    def cancel(self) -> "SealedJob":
        """Stop it, unless it is over. Returns it as it is now."""
        with _at_hub(self._federation) as hub:
            return job_of(hub.cancel(self.id), self._federation, self._targets)

    def delete(self) -> None:
        """Remove a job that is over, with its result, from the hub."""
        with _at_hub(self._federation) as hub:
            hub.delete(self.id)


def job_of(status: "Status", federation: Path, targets: Targets = Targets()) -> SealedJob:
    submitted, until = (datetime.fromtimestamp(each, UTC) for each in (status.submitted, status.until))
    about = status.id, status.title, status.state.value, status.detail
    return SealedJob(*about, submitted, until, status.is_study, federation.resolve(), targets)


def find_job(job_id: str, federation: FilePath | None) -> SealedJob:
    path = usual_federation(federation)
    with _at_hub(path) as hub:
        return job_of(hub.status(job_id.strip().lower()[:64]), path)


def jobs(federation: FilePath | None = None) -> list[SealedJob]:
    """Your jobs at the hub, the latest last."""
    path = usual_federation(federation)
    with _at_hub(path) as hub:
        return [job_of(each, path) for each in hub.all()]
