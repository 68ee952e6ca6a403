"""Drives one fit round a ring of sites. All sites are asked at once; only the last one answers a round.

A round that fails is sent again under a new number. Requests change nothing at a site, masks are new, and whatever
is left of the failed attempt has the wrong number to be added. If a site has lost the job, or set-up fails, a new
job of the same series takes its place: it passes every check again, and must find each site's data unchanged.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from fedglm._sites.group import SiteGroup
from fedglm._sites.settling import await_approval, await_decisions
from fedglm_common import limits
from fedglm_common.errors import DataError, FedGLMError, JobLostError, MessageError, by_site, listed
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import ColumnType, Content
from fedglm_common.model.design import Design
from fedglm_common.ring.after_fit import Bins, Sort
from fedglm_common.ring.cohort import Compare, Reconcile
from fedglm_common.ring.job import (
    ColumnProfile,
    Description,
    Job,
    LevelReport,
    Opened,
    Reply,
    Round,
    Settlement,
    Site,
    Waiting,
)
from fedglm_common.ring.rounds import Check, DesignRequest, Pool, Recall, Request, Sampled, Stage
from fedglm_common.ring.study import Review, Study
from fedglm_common.ring.summary import CONCENTRATED, Summary
from fedglm_common.ring.survival import Divide, PoolRiskSets, in_pieces, prelude_of
from fedglm_common.ring.tally import Sift, Tally
from fedglm_common.ring.tree import Tree

T = TypeVar("T")
#: Of pooling one set of statistics, or of making a table, which takes 25 steps at most.
_MOST_STEPS = 30


class DataChangedError(DataError):
    """No further analysis of the study could be of the same data."""


class Checkpoint(Protocol):
    series: str

    def first_seals(self, job: Job, seals: Mapping[str, bytes]) -> Mapping[str, bytes]:
        """By site, the seals on the data when the fit began. They are these, if it begins now."""

    def recall(self, request: Request) -> tuple[Summary, bool] | None:
        """The total from an earlier run, and whether it had to be precise."""

    def record(self, request: Request, total: Summary, precise: bool) -> None: ...


class NoCheckpoint:
    def __init__(self, *, in_a_series: bool = True) -> None:
        """Sites in this process cannot restart, and need not spend time on a seal."""
        self.series = secrets.token_hex(16) if in_a_series else ""
        self._seals: Mapping[str, bytes] = {}

    def first_seals(self, job: Job, seals: Mapping[str, bytes]) -> Mapping[str, bytes]:
        self._seals = self._seals or seals
        return self._seals

    def recall(self, request: Request) -> None:
        return None

    def record(self, request: Request, total: Summary, precise: bool) -> None:
        """Nothing is kept."""


class Ring:
    """Leaving the `with` block, for any reason, ends the job at every site."""

    def __init__(self, group: SiteGroup, checkpoint: Checkpoint | None = None, study: Study | None = None) -> None:
        self.names = group.names
        self.participants = group.participants
        self.study = study
        self.sealed = group.custodians.sealed
        #: By site, the version that its data must have, if a study has already read it.
        self.pinned: Mapping[str, str] = {}
        #: Whether some site left out further rows, to set the job's apart from an earlier job's.
        self.widened = False
        self.kind = ""
        self.rounds = 0
        #: Rounds whose total the sites held back, because its weights rested on too few rows.
        self.withheld = 0
        #: Warnings of certificates that will soon expire.
        self.notices: list[str] = []
        self._group = group
        self._checkpoint = checkpoint or NoCheckpoint()
        self._revision = 1
        self._remarks: dict[str, list[str]] = {}
        self._opened: dict[str, Opened] = {}
        self._job_ids: list[str] = []
        #: The steps that have set the job up, and whether the sites still stand where those left them.
        self._steps: list[Callable[[], Any]] = []
        self._intact = True
        #: Once a round has not fitted its words, later ones do not try those.
        self._tries_short = True
        self._wide = False
        #: Once a scoring round has needed precision, so do all later ones: they may be anchored at its point.
        self._precise = False
        self._note = b""
        self._patience = 0.0
        #: Of the time grid, if the job has one.
        self._cells = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self.close(str(error)[: limits.FAILURE_CHARACTERS] if isinstance(error, FedGLMError) else "")
        self._group.shut_down()

    def close(self, failure: str = "") -> None:
        # A site that the latest job never reached still holds the one before.
        self._group.close_jobs(self._job_ids[-1 if self._intact else -2 :], failure)
        self._job_ids = []

    def describe(self) -> dict[str, Description]:
        return self._group.retrying(lambda: self._group.each(lambda who, site: site.describe(who.dataset)))

    def profile(self) -> dict[str, Mapping[str, ColumnProfile]]:
        return self._group.retrying(lambda: self._group.each(lambda who, site: site.profile(who.dataset)))

    def review(self, study: Study) -> dict[str, Review]:
        return self._group.retrying(lambda: self._group.each(lambda _, site: site.review(study, ask=False)))

    def end_study(self, study: Study) -> None:
        """The sites may free their snapshots."""
        self._group.close_jobs([study.id])

    def approved(self, subject: Job | Study, patience: float) -> None:
        """Return once no custodian's approval is outstanding. A later finding gets the same patience."""
        self._patience = patience

        def request(site: Site) -> Waiting:
            if isinstance(subject, Job):
                return site.propose(subject)
            review = site.review(subject, ask=True)
            return Waiting(review.request, review.custom)

        await_approval(
            lambda: self._group.retrying(lambda: self._group.each(lambda _, site: request(site))),
            patience,
            self._group.report,
            self._group.custodians,
        )

    @property
    def tree(self) -> Tree:
        """Of the latest job."""
        return Tree(len(self.names), self._group.fan_in)

    def new_job(self, model: Analysis, chunk_rows: int, *, masked: bool, revision: int = 1) -> Job:
        job = Job(
            secrets.token_hex(16), model, self.participants, chunk_rows, masked, self._checkpoint.series, revision
        )
        fan_in = self._group.widest_fan_in() if masked and revision > 1 else 1
        return replace(job, study=self.study, fan_in=fan_in)

    def _with_recovery(self, step: Callable[[], T], *, sets_up: bool) -> T:
        def attempt() -> T:
            if not self._intact:
                for earlier in self._steps:
                    earlier()
            self._intact = not sets_up  # a step of the set-up cannot be repeated within a job
            try:
                result = step()
            except JobLostError:
                self._intact = False
                raise
            self._intact = True
            return result

        result = self._group.retrying(attempt)
        if sets_up:
            self._steps.append(step)
        return result

    def another(self, names: Sequence[str]) -> "Ring":
        """A ring for another job, on some of the sites."""
        ring = Ring(self._group.of(names), NoCheckpoint(in_a_series=bool(self._checkpoint.series)), self.study)
        ring.pinned = self.pinned
        return ring

    def open(self, job: Job) -> None:
        def step() -> None:
            self._job_ids.append(secrets.token_hex(16) if self._job_ids else job.id)
            this = replace(job, id=self._job_ids[-1])
            self._note = b""
            self._opened = self._group.each(lambda _, site: site.open(this))
            seals = {name: each.seal for name, each in self._opened.items()}
            first = self._checkpoint.first_seals(job, seals)
            if changed := [name for name, seal in seals.items() if seal != first.get(name)]:
                raise DataError(
                    f"The data at site {listed(changed)} has changed since this fit began, so it cannot go on. Run "
                    "it again from the start, without `--resume`. A database query also needs an ORDER BY."
                )
            if changed := [
                name for name, version in self.versions.items() if version != self.pinned.get(name, version)
            ]:
                raise DataChangedError(
                    f"Site {listed(changed)} had to read its data again, and it has changed since the study began. Run "
                    "the study again, on the new data."
                )

        self._revision = job.revision
        self._group.fan_in = job.fan_in
        self.kind = "masked" if job.masked else "qr"
        self._with_recovery(step, sets_up=True)
        self.notices = list(dict.fromkeys(notice for each in self._opened.values() for notice in each.notices))

    @property
    def contents(self) -> dict[str, Mapping[str, Content]]:
        return {name: each.contents for name, each in self._opened.items()}

    @property
    def warnings(self) -> list[str]:
        """What the sites guessed in reading their data."""
        return by_site({name: opened.warnings for name, opened in self._opened.items()})

    @property
    def absences(self) -> list[str]:
        """Of the sites that have no row, and whose custodians have accepted that."""
        return by_site(self._remarks)

    @property
    def versions(self) -> dict[str, str]:
        """Of the data, from the sites that gave one."""
        return {name: each.version for name, each in self._opened.items() if each.version}

    @property
    def guarded(self) -> bool:
        return any(each.guarded for each in self._opened.values())

    def agree(self, types: Mapping[str, ColumnType], *, census: bool = True) -> None:
        def step() -> None:
            job_id = self._job_ids[-1]
            offers = [each.offer for each in self._opened.values() if each.offer]
            self._group.each_to_the_end(lambda _, site: site.agree(job_id, types, offers))
            if census:
                self._census()

        self._with_recovery(step, sets_up=True)

    def _census(self) -> None:
        if not self.guarded:
            return
        # The census refuses rows that are still too close after so many tries.
        for _ in range(limits.WIDENINGS if self._revision > 1 else 0):
            if not self._compared():
                break
            self.widened = True
        self._total(Check(Stage.CENSUS))

    def _compared(self) -> list[str]:
        """The sites that have just widened the difference from an earlier job."""
        self._total(Compare())
        settlements = self._settled()
        self._remarks = {name: [each.remark] for name, each in settlements.items() if each.remark}
        return [name for name, each in settlements.items() if each.widened]

    def _settled(self) -> dict[str, Settlement]:
        group = self._group
        in_a_plan = self.study is not None
        return await_decisions(self._settlements, self._patience, group.report, group.custodians, in_a_plan=in_a_plan)

    def _recall(self, stage: Stage) -> None:
        """Have the sites screen the stage's columns together with all that they have released before."""
        for _ in range(_MOST_STEPS):
            total = self._total(Recall(stage))[0]
            if not total.number("pending"):
                return
            if total.number("found"):
                self._settled()
        raise MessageError(f"Site {self.names[-1]} never finished comparing the job with earlier ones.")

    def sort(self, bins: Bins) -> None:
        """Have the sites choose where the bins end, in view of earlier jobs' bins."""
        if self.guarded and self._revision > 1:
            self._with_recovery(lambda: self._total(Sort(bins.design, bins)), sets_up=True)

    def widening_sites(self, request: Reconcile) -> list[str]:
        """Those that would widen a study's cohort, once it is without these rows."""

        def step() -> list[str]:
            self._total(request)
            return self._compared()

        return self._with_recovery(step, sets_up=False)

    def _settlements(self) -> dict[str, Settlement]:
        job_id = self._job_ids[-1]
        note = self._note
        self._note = b""
        return self._group.each(lambda _, site: site.settle(job_id, note))

    def remarks(self, request: Reconcile) -> dict[str, Settlement]:
        """Why each site leaves rows out of the study, if it does."""

        def step() -> dict[str, Settlement]:
            self._total(request)
            return {name: each for name, each in self._settlements().items() if each.remark}

        return self._with_recovery(step, sets_up=False)

    def sift(self) -> None:
        """Have the sites find which levels of a table their rules let them name."""
        if self.guarded:
            self._with_recovery(lambda: self._total(Sift()), sets_up=True)

    def tally(self, request: Tally) -> Summary:
        steps = partial(self._until_done, lambda step: replace(request, step=step), 0)
        return self._with_recovery(steps, sets_up=True)[0]

    def divide(self, design: Design) -> Summary:
        """Have the sites agree on a time grid. A job that takes this one's place must come to the same."""
        request = Divide(design)
        recalled = self._checkpoint.recall(request)
        totals = [recalled[0]] if recalled else []

        def step() -> Summary:
            totals.append(self._until_done(lambda step: replace(request, step=step), 0)[0])
            if not np.array_equal(totals[0].sums["ends"], totals[-1].sums["ends"]):
                raise DataError("Other jobs have changed the sites' time grid since this one began. Run it again.")
            return totals[-1]

        total = self._with_recovery(step, sets_up=True)
        self._checkpoint.record(request, total, False)
        self._cells = round(total.number("cells"))
        return total

    def _until_done(self, request_at: Callable[[int], Request], first_step: int) -> tuple[Summary, int]:
        """The last total of some steps that the sites steer, and the next step."""
        for step in range(first_step, first_step + _MOST_STEPS):
            total = self._total(request_at(step))[0]
            if total.number("held"):
                self._recall(Stage.FIGURES)
                total = self._total(request_at(step))[0]
            if total.number("done"):
                return total, step + 1
        raise MessageError(f"Site {self.names[-1]} never finished pooling the statistics.")

    def pool(self, first_step: int, count: int) -> tuple[list[float], int]:
        """The values of the statistics that are ready, and the next step."""
        total, step = self._with_recovery(
            lambda: self._until_done(lambda step: Pool(step, count), first_step), sets_up=True
        )
        return total.sums["statistics"].tolist(), step

    def recount(self) -> None:
        """Once the statistics are in place, since they may decide rows and levels."""
        self._with_recovery(self._census, sets_up=True)

    def levels(self) -> dict[str, LevelReport]:
        def step() -> dict[str, LevelReport]:
            job_id = self._job_ids[-1]
            note = self._note
            self._note = b""
            return self._group.each(lambda _, site: site.levels(job_id, note))

        return self._with_recovery(step, sets_up=True)

    def screen(self, stage: Stage, design: Design, fold: int | None = None, *, sampled: Sampled = False) -> None:
        """Have the sites check some columns against their rules, if they have any."""

        def step() -> None:
            if not self.guarded:
                return
            span = Check(stage, design, fold=fold, sampled=sampled)
            self._total(span)
            recalls = self._revision > 1 and fold is None and not sampled
            total, _ = self._total(replace(span, leverage=True, recalls=recalls))
            if recalls and total.number("pending"):
                self._recall(stage)

        self._with_recovery(step, sets_up=True)

    def ask(self, request: Request) -> Summary:
        """One round: the summary of all sites' rows."""
        if answer := self._checkpoint.recall(request):
            self.rounds += 1
        else:
            answer = self._with_recovery(lambda: self._with_prelude(request), sets_up=False)
            self._checkpoint.record(request, *answer)
        total, precise = answer
        self._precise |= precise and bool(request.scorings)
        self.withheld += sum(CONCENTRATED in each.flags for each in (total, *total.parts))
        return total

    def _with_prelude(self, request: Request) -> tuple[Summary, bool]:
        """Under a common baseline the sites first pool their risk sets, for as much as one round can carry."""
        if prelude_of(request) is None:
            return self._total(request)
        assert isinstance(request, DesignRequest)
        totals = []
        for piece in in_pieces(request, self._cells):
            self._note = b""  # any that is left is of an attempt that failed
            self._total(PoolRiskSets(piece.design, piece))
            totals.append(self._total(piece)[0])
        return replace(totals[0], parts=tuple(part for total in totals for part in total.parts)), False

    def _total(self, request: Request) -> tuple[Summary, bool]:
        precise = self._precise and bool(request.scorings)
        while (reply := self._round(request, precise)).total is None:
            if reply.too_narrow:
                self._lengthen_words(request)
            elif reply.too_rough and not precise:
                precise = True
            else:
                break
        if reply.total is None or reply.total.layout != request.layout:
            raise MessageError(f"Site {self.names[-1]} sent a total that does not fit round {self.rounds}.")
        return reply.total, precise

    def _is_short(self, request: Request) -> bool:
        """Only these rounds are many, and have columns that are scaled."""
        return self._tries_short and not self._wide and self._revision > 1 and bool(request.evaluations)

    def _lengthen_words(self, request: Request) -> None:
        if self._is_short(request):
            self._tries_short = False
        elif self._wide:
            raise DataError("The columns are too large or too small for so wide a model. Rescale them towards 1.")
        else:
            self._wide = True

    def _round(self, request: Request, precise: bool) -> Reply:
        self.rounds += 1
        job_id = self._job_ids[-1]
        message = Round(self.rounds, request, self._wide, self._note, precise, self._is_short(request))
        reply = self._group.round(lambda site: site.run(job_id, message))
        self._note = reply.note
        return reply
