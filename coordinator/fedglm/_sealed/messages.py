"""What an analyst and the hub say of a job.

submit   Submission -> Status
watch    Watch -> Status, once there is something new or after a moment
list     Message -> Statuses
fetch    JobName -> an answer, as `answers.py` writes it
cancel, delete    JobName -> Status
"""

from enum import StrEnum
from typing import Any

from pydantic import Field

from fedglm_common import errors
from fedglm_common.errors import FedGLMError, RefusedError
from fedglm_common.hub.messages import Message
from fedglm_common.ring.job import Description

STUDY = "study"
TITLE_CHARACTERS = 200
#: Subclasses come first.
_KINDS: tuple[type[FedGLMError], ...] = (
    errors.FormulaError,
    errors.OptionError,
    errors.DataError,
    errors.MessageError,
    errors.RefusedError,
    errors.UnreachableError,
    errors.FedGLMError,
)


class Task(Message):
    """A command as the analyst gave it. The hub compiles it again, and the sites hold that to the mandate."""

    format: int = 1
    command: str
    #: The formula or formulas, the variables, or the text of a saved model or of a plan.
    subject: str | list[str]
    keywords: dict[str, Any]
    #: By site, as they were when the mandate was signed.
    descriptions: dict[str, Description]
    #: Of a study: what the analyst's folder has from the run before.
    data_versions: dict[str, str] = Field(default_factory=dict)
    kept: dict[str, str] = Field(default_factory=dict)


class Submission(Message):
    #: A serialised SignedMandate.
    signed: bytes
    #: A Task. Only the job's own process reads it.
    task: str
    title: str = Field(max_length=TITLE_CHARACTERS)
    #: The same for the same command. A job of it that has not ended is taken up, in place of a new one.
    digest: str = Field(max_length=64)
    #: Whether one that is done is taken up too.
    resume: bool = False


class Failure(Message):
    kind: str
    message: str
    rule: str = ""
    further_flags: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def of(cls, error: FedGLMError) -> "Failure":
        kind = next(each for each in _KINDS if isinstance(error, each)).__name__
        if isinstance(error, RefusedError):
            return cls(kind=kind, message=str(error), rule=error.rule, further_flags=error.further_flags)
        return cls(kind=kind, message=str(error))

    def error(self, more: str = "") -> FedGLMError:
        error = next((each for each in _KINDS if each.__name__ == self.kind), FedGLMError)(self.message + more)
        if isinstance(error, RefusedError):
            error.rule = self.rule
            error.further_flags = self.further_flags
        return error


class State(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    #: For a custodian, or for a site that is away.
    WAITING = "waiting"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"

    @property
    def is_over(self) -> bool:
        return self in (State.DONE, State.FAILED, State.CANCELLED)


#: What is being done, the rounds so far, and the size of the next step.
Step = tuple[str, int, float | None]


class Status(Message):
    id: str = Field(pattern="^[0-9a-f]{32}$")
    title: str
    is_study: bool
    state: State
    #: In seconds since 1970. `until` is when it is given up, or once it is over, deleted.
    submitted: float
    until: float
    #: What it is doing or waiting for, or why it failed.
    detail: str = ""
    #: Why it failed; or for one that waits, the error of a caller who waits no longer.
    failure: Failure | None = None
    #: One that waits for a custodian may have an answer too, which lacks what it waits for.
    has_answer: bool = False
    #: Those after the caller's cursor, and the cursor to give next.
    steps: list[Step] = Field(default_factory=list)
    cursor: int = 0


class Statuses(Message):
    jobs: list[Status]


class JobName(Message):
    #: Or its first few characters.
    id: str = Field(max_length=64)


class Watch(JobName):
    cursor: int = 0
