"""What the agent asks of whoever is responsible for the data."""

from collections.abc import Sequence
from typing import NamedTuple

from fedglm_common.ring.job import Description, Job, Participant, Waiting
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.study import Review, Study
from fedglm_site.disclosure.history import History


class Outcome(NamedTuple):
    """What a site knows of a job that has ended."""

    #: The kinds of total to which it added its sums. Nothing, if the job was stopped before any.
    released: tuple[str, ...]
    #: Its own, if they were counted.
    rows: int | None
    version: str
    #: What those totals show of this site alone.
    shown: str
    #: The error that ended it, in the analyst's word.
    failure: str


class Custodian:
    """This one allows everything and keeps nothing, as befits an analyst's own files. Each method may refuse."""

    #: Whether the data is the analyst's own, so that nothing about it need be kept from them.
    is_analyst = True

    def grant(self, analyst: str, dataset: str) -> Description:
        """What the analyst may use of the data set. Its columns are as a policy lists them."""
        return Description(())

    def check_ring(self, analyst: str, participants: Sequence[Participant]) -> None:
        """Whether the analyst may run any job on these sites and data sets."""

    def seal_key(self) -> bytes:
        """The secret under which staged data is sealed. It must outlive the agent."""
        return bytes(32)

    def propose(self, analyst: str, job: Job) -> Waiting:
        """What needs approval is left as a request."""
        return Waiting()

    def review_study(self, analyst: str, study: Study, *, ask: bool, sealed: bool) -> Review:
        """With `ask`, the analyses that need approval wait for it as one request."""
        return Review(("",) * len(study.analyses))

    def admit(self, analyst: str, job: Job) -> tuple[Rules, History]:
        """Charge the job to the analyst's budget."""
        return NO_RULES, History()

    def review_data(self, job: Job, version: str) -> None:
        """The job has read this version of the data."""

    def admit_profile(self, analyst: str, dataset: str) -> Rules:
        """Charge a look at the columns as one job. The rules say which levels may be named."""
        return NO_RULES

    def review(self, analyst: str, job: Job, rules: Rules, rounds: int) -> None:
        """Check a running job against the policy as it is now, and charge it so many more rounds."""

    def review_round(self, request: Request, evaluations: int) -> None:
        """Check what one round asks. `evaluations` counts the job's sets of coefficients, this round's included."""

    def release(self, analyst: str, job: Job, outcome: Outcome) -> None:
        """The job has ended."""
