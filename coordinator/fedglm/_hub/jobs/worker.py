"""One attempt at a sealed job, in a process of its own: the usual coordinator, calling the sites as the hub.

It tells the hub each `Step`, and then its `Ending`. The mandate is concluded only once the hub has stored that.
"""

import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from fedglm._fitting.commands import COMMANDS
from fedglm._hub.config import own_files
from fedglm._job.progress import Progress
from fedglm._options.keywords import check_keywords
from fedglm._results.study import StudyRecord
from fedglm._sealed.answers import Answer, encode_answer
from fedglm._sealed.messages import STUDY, Failure, State, Task
from fedglm._sites.checkpoint import FileCheckpoint
from fedglm._sites.group import SiteGroup
from fedglm._sites.ring import Ring
from fedglm._sites.settling import Custodians
from fedglm._study.checking import Checked
from fedglm._study.folder import Folder
from fedglm._study.plan import parse_plan, shared_options
from fedglm._study.running import Earlier, StudyProgress, run_on
from fedglm_common.errors import FedGLMError, MessageError, RefusedError, UnreachableError, by_site
from fedglm_common.hub.messages import parsed
from fedglm_common.net.network import Network
from fedglm_common.net.proxy import NONE
from fedglm_common.pki.credentials import load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.ring.job import Participant
from fedglm_common.ring.mandate import Presented
from fedglm_common.wire.client import SiteClient
from fedglm_common.wire.v1 import site_pb2

#: For a site that is away. After that the job gives up its place, and is begun again when the site is back.
_PATIENCE_SECONDS = 5.0


class Assignment(NamedTuple):
    id: str
    signed: bytes
    task: str
    ring: tuple[Participant, ...]
    #: Of the lists of members and revocations.
    edition: str
    #: By site, the request of a finding that stopped the attempt before.
    findings: Mapping[str, str]
    hub_folder: Path
    hub_address: str
    #: For the checkpoint, or a study's results so far. It outlives the attempt, and not the job.
    work: Path


class Ending(NamedTuple):
    #: `QUEUED` is for a fault that may pass. `WAITING` with no failure says that all is as it was.
    state: State
    answer: bytes | None = None
    failure: Failure | None = None
    #: What it waits for; or of an unexpected error, the traceback.
    detail: str = ""
    findings: Mapping[str, str] = {}


class _UndecidedError(Exception):
    """The job would stop where it did before, and cost its analyst's budget on the way."""


class _Later(Custodians):
    """No process waits for a custodian. The attempt goes as far as it can, and there is another after a decision."""

    sealed = True
    advice = ""

    def __init__(self) -> None:
        self.awaited: Ending | None = None

    def patience(self, timeout: float) -> float:
        return 0

    def give_up(self, waiting: str, error: RefusedError, findings: Mapping[str, str]) -> RefusedError:
        self.awaited = self.awaited or Ending(State.WAITING, None, Failure.of(error), waiting, findings)
        return error


class _Attempt:
    def __init__(self, assignment: Assignment, show: Progress, stack: ExitStack) -> None:
        self._assignment = assignment
        self._show = show
        self._stack = stack
        self._custodians = _Later()
        self._clients: dict[str, SiteClient] = {}
        self._checkpoint: FileCheckpoint | None = None

    def _report(self, text: str) -> None:
        self._show(text, 0, None)

    def _group(self) -> SiteGroup:
        members = [(site, self._clients[site.name]) for site in self._assignment.ring]
        return SiteGroup(members, _PATIENCE_SECONDS, self._report, self._custodians)

    def _present(self, timeout: float) -> None:
        assignment = self._assignment
        keyring = Keyring(load_credentials(own_files(assignment.hub_folder, Role.HUB), Role.HUB))
        network = self._stack.enter_context(closing(Network(keyring, proxy=NONE, hub=assignment.hub_address)))
        for site in assignment.ring:
            self._clients[site.name] = SiteClient(site.name, site.address, network, timeout, assignment.id)
            self._stack.callback(self._clients[site.name].disconnect)
        signed = site_pb2.SignedMandate.FromString(assignment.signed)
        group = self._group()
        self._stack.callback(group.shut_down)

        def present(site: Participant, _: object) -> Presented:
            return self._clients[site.name].present(signed, assignment.edition, assignment.findings.get(site.name, ""))

        answers = group.retrying(lambda: group.each(present))
        if any(each.undecided for each in answers.values()):
            raise _UndecidedError
        if lines := by_site({site: [f"the key of {each}" for each in own.unaccepted] for site, own in answers.items()}):
            waiting = f"waiting for custodians to accept a key, with `fedglm-site accept`. {'. '.join(lines)}"
            raise self._custodians.give_up(waiting, RefusedError(f"Still {waiting}."), {})

    def _analysis(self, task: Task) -> Answer:
        if task.command not in COMMANDS:
            raise MessageError("The hub does not know this kind of job. Ask its operator to upgrade fedglm.")
        command = COMMANDS[task.command](task.subject, task.keywords)
        self._present(command.options.timeout)
        path = self._assignment.work / "checkpoint"
        self._checkpoint = FileCheckpoint(path, resume=path.exists(), warn=self._report)
        with Ring(self._group(), self._checkpoint) as ring:
            return command.answer(ring, task.descriptions, self._show)

    def _study(self, task: Task) -> StudyRecord:
        keywords = check_keywords(STUDY, task.keywords)
        plan = parse_plan(str(task.subject).encode(), Path("that was sent"), shared_options(keywords))
        checked = replace(Checked.of(plan), id=self._assignment.id)
        self._present(keywords.values["timeout"])
        progress = StudyProgress(self._show, Folder(self._assignment.work), Earlier(task.data_versions, task.kept))
        with Ring(self._group()) as ring:
            study = run_on(ring, task.descriptions, checked, keywords, progress)
        # What was kept here from an earlier attempt is new to the analyst.
        outcomes = tuple(replace(each, kept=each.kept and each.result is None) for each in study.outcomes)
        return replace(study, outcomes=outcomes)

    def ending(self) -> Ending:
        try:
            task = parsed(Task, self._assignment.task)
            answer = self._study(task) if task.command == STUDY else self._analysis(task)
            ending = Ending(State.DONE, encode_answer(answer))
        except _UndecidedError:
            return Ending(State.WAITING)
        except UnreachableError as error:
            return Ending(State.QUEUED, failure=Failure.of(error))
        except FedGLMError as error:
            ending = Ending(State.FAILED, failure=Failure.of(error))
        if self._custodians.awaited is None:
            return ending
        if self._checkpoint:  # the data may well have changed by the time of a decision
            self._checkpoint.close(keep=False)
        return self._custodians.awaited._replace(answer=ending.answer)

    def conclude(self) -> None:
        """A site that cannot be told now hears of it with the hub's news."""

        def conclude(site: Participant, _: object) -> None:
            with suppress(FedGLMError):
                self._clients[site.name].conclude()

        if len(self._clients) == len(self._assignment.ring):
            self._group().each(conclude)


def _end_with_the_hub() -> None:
    hub = multiprocessing.parent_process()
    assert hub is not None
    hub.join()
    os._exit(1)


def work(assignment: Assignment, hub: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the hub, which then stops this
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    threading.Thread(target=_end_with_the_hub, daemon=True).start()
    with suppress(KeyboardInterrupt, EOFError, OSError), ExitStack() as stack:
        attempt = _Attempt(assignment, lambda *step: hub.send(step), stack)
        try:
            ending = attempt.ending()
        except Exception as error:
            # A library's message may quote a total, so not even the hub's log gets it.
            where = f"{type(error).__name__}\n{''.join(traceback.format_tb(error.__traceback__))}"
            failure = UnreachableError("The job failed unexpectedly at the hub. Its operator's log says where.")
            ending = Ending(State.FAILED, failure=Failure.of(failure), detail=where)
        hub.send(ending)
        if hub.recv():
            attempt.conclude()
