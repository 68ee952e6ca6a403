"""The order in which a job must pass the checks, and so earn each thing that it asks for.

    census → pooled statistics, which have steps of their own → a new census, with their values in place
    census → level names, and the flow of rows
    span of the scale() arguments → their leverages → the memory → their moments
    span of the design → its leverages → the memory → the survey and scoring rounds, on that design only
    span and leverages of every fold → scoring rounds that leave one out
    span and leverages of a subsample → scoring rounds on it
    the design's checks → a time grid → scoring rounds on its periods or on a common baseline, and the log-rank test

A check releases nothing to the coordinator. Its verdict is a note to the sites, without which they go no further.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fedglm_common.digest import digest
from fedglm_common.errors import MessageError, RefusedError, concentration_refusal, unchecked_refusal
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.design import Design
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.after_fit import Bins
from fedglm_common.ring.cohort import Cause
from fedglm_common.ring.grouping import Ends
from fedglm_common.ring.job import Job, LevelReport
from fedglm_common.ring.rounds import Check, DesignRequest, Request, Stage, Survey, Task
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.summary import CONCENTRATED, INVALID, Summary
from fedglm_common.ring.survival import BEGINNING, LogRank
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.spread import SPREADS, without_spreads
from fedglm_site.data.scan import PATIENT
from fedglm_site.disclosure import evidence, release, verdicts
from fedglm_site.disclosure.groups import group_evidence, is_mostly_one_cluster
from fedglm_site.disclosure.history import History
from fedglm_site.disclosure.memory.bins import Sorting
from fedglm_site.disclosure.memory.recall import Memory
from fedglm_site.disclosure.memory.remembering import Remembering
from fedglm_site.disclosure.own_summary import Shown, SiteColumns, shown_by
from fedglm_site.models import unit_of

#: An honest solver may overshoot into a concentrated β, and then steps back. It does not keep trying.
_MOST_WITHHELD = 10


class Grounds(NamedTuple):
    """What a job is judged by."""

    rules: Rules
    history: History
    #: The earlier jobs whose differences are judged on the total, in an order shared by all sites.
    tags: Sequence[bytes]
    salt: bytes
    #: None in a masked ring with an agent of the first release, whose rounds have no room for it.
    memory: Memory | None


class Screening:
    def __init__(self, job: Job, job_rows: JobRows, grounds: Grounds) -> None:
        self.frame = job_rows.frame
        self.rules = grounds.rules
        self.tags = grounds.tags
        self._grounds = grounds
        self.remembering: Remembering | None = None
        self.sorting: Sorting | None = None
        self._site_columns: SiteColumns | None = None
        if grounds.memory:
            is_old = job.revision < 2
            self.remembering = Remembering(
                grounds.memory, self.frame, rides_on_checks=is_old, waits=grounds.history.waits
            )
            self.sorting = None if is_old else Sorting(self.frame, grounds.memory, self.require_checks)
        if grounds.memory and job.masked and len(job.participants) > 1:
            self._site_columns = SiteColumns(self.frame, grounds.salt)
        self._job = job
        self._job_rows = job_rows
        self._history = grounds.history
        self._cleared: list[tuple[Request, bytes]] = []
        #: Whether its census has begun, after which its rows cannot change.
        self.is_counted = False
        #: This site's usable rows; and how many there were while the statistics were pooled, if there were any.
        self._rows = 0
        self._pooled_rows: int | None = None
        self._withheld = 0
        self._bin_ends: Ends | None = None
        #: By type, the digest of each request that a job may make only once.
        self._asked_once: dict[type[Request], bytes] = {}

    def after_pooling(self, job_rows: JobRows) -> "Screening":
        """One for the model with its statistics in place. That starts afresh, since rows and levels may differ."""
        screening = Screening(self._job, job_rows, self._grounds)
        screening._pooled_rows = self._rows
        return screening

    @property
    def rows(self) -> int | None:
        """This site's usable ones, once they are counted."""
        return self._rows if self.is_counted else None

    def require_census(self) -> None:
        self._require(Check(Stage.CENSUS))

    def _note(self, check: Check) -> bytes:
        for cleared, note in self._cleared:
            if cleared == check:
                return note
        raise unchecked_refusal()

    def _require(self, check: Check) -> None:
        if self.rules != NO_RULES:
            self._note(check)

    def clear(self, request: Request, note: bytes) -> None:
        assert isinstance(request, Check)
        if request.stage is Stage.CENSUS:
            self._check_site_columns(note)
            self._history.confirm()
        elif self.remembering:
            note, rider = _split(note) if self.remembering.rides_on(request) else (note, b"")
            self.remembering.after_check(request, rider)
        self._cleared.append((replace(request, recalls=False), note))

    def _check_site_columns(self, note: bytes) -> None:
        naming = self._site_columns.naming(note) if self._site_columns else set()
        if shown := shown_by(self.frame.model, naming):
            self._history.check_own_summary(shown, naming)

    def levels(self, check_cancelled: CancelCheck) -> LevelReport:
        self.require_census()
        return self.frame.report(self.frame.census(check_cancelled).levels if self.frame.categorical else {})

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        """This site's own summary, with the evidence that the rules need."""
        match request:
            case Check():
                return self._with_rider(request, self._evidence(request, check_cancelled, precise), check_cancelled)
            case DesignRequest():
                self.require_checks(request)
                if isinstance(request, Bins) and self.sorting and self.rules != NO_RULES:
                    self._bin_ends = self.sorting.ends(request)
                return self._answer(request, check_cancelled, precise)
        raise MessageError("The job has no such request.")

    def _with_rider(self, check: Check, own: Summary, check_cancelled: CancelCheck) -> Summary:
        """What shares the check's round, as a part of its summary."""
        if check.stage is Stage.CENSUS and self._site_columns:
            return replace(own, parts=(self._site_columns.summarise(check_cancelled),))
        if not (self.remembering and self.remembering.rides_on(check)):
            return own
        is_isolated = check.leverage and bool(own.number(evidence.ISOLATED))
        return replace(own, parts=(self.remembering.ride(check, check_cancelled, is_refused_anyway=is_isolated),))

    def require_checks(self, request: DesignRequest) -> None:
        design = request.design
        self._require(Check(request.screened_at, design, leverage=True))
        if self.remembering and self.rules != NO_RULES:
            self.remembering.require(request.screened_at)
        if request.once_a_job and self.rules != NO_RULES:
            first = self._asked_once.setdefault(type(request), digest(request))
            if first != digest(request):
                raise RefusedError(request.once_a_job)
        if any(part.without is not None for part in request.scorings):
            for fold in range(design.model.folds):
                self._require(Check(Stage.DESIGN, design, leverage=True, fold=fold))
        for sampled in filter(None, {part.sampled for part in request.scorings}):
            self._require(Check(Stage.DESIGN, design, leverage=True, sampled=sampled))
        periods = [part.period for part in request.scorings if part.period]
        if periods or isinstance(request, LogRank):
            ends = {BEGINNING, *self._job_rows.risk_sets(design).ends.tolist()}
            if not all(ends.issuperset(period) for period in periods):
                raise RefusedError("A period must run between two ends of the sites' own time grid.")

    def _evidence(self, request: Check, check_cancelled: CancelCheck, precise: bool) -> Summary:
        checks = [done for done, _ in self._cleared if isinstance(done, Check)]
        if any(replace(done, design=request.design, recalls=request.recalls) == request for done in checks):
            raise RefusedError("A job has one design, and passes each check once.")
        if request.stage is Stage.CENSUS:
            return self._census(check_cancelled)
        self._note(Check(Stage.CENSUS))
        if not request.leverage:
            span = evidence.span(self._job_rows, request, check_cancelled, precise=precise)
            return self._with_excuse(self._with_groups(span, request, check_cancelled))
        inverse = self._note(replace(request, leverage=False, recalls=False))
        return evidence.isolated(self._job_rows, request, inverse, self.rules.max_leverage, check_cancelled)

    def _with_groups(self, span: Summary, check: Check, check_cancelled: CancelCheck) -> Summary:
        design = check.design
        if design is None or check.stage is not Stage.DESIGN or not design.model.random:
            return span
        is_one_group = design.model.has_site_effects or self._check_clusters(design, Shown.TOTALS, check_cancelled)
        sums = group_evidence(self._job_rows, design, self.rules, check_cancelled, is_one_group=is_one_group)
        return replace(span, sums={**span.sums, **sums})

    def _answer(self, request: DesignRequest, check_cancelled: CancelCheck, precise: bool) -> Summary:
        guarded = self.rules.min_effective_rows > 0
        unit = unit_of(request.design.model)
        own = unit.answer(self._job_rows, request, check_cancelled, precise=precise, guarded=guarded)
        for part, answer in zip(request.scorings, own.parts or [own], strict=False):
            if part.task is Task.CLUSTER and self._concentrated(answer):  # this shows the site's own sum
                raise concentration_refusal()
        if request.design.model.is_clustered and any(part.task is Task.SANDWICH for part in request.scorings):
            self._check_clusters(request.design, Shown.SUMMARY, check_cancelled)
        return own

    def _check_clusters(self, design: Design, shown: Shown, check_cancelled: CancelCheck) -> bool:
        """Whether this site is nearly one cluster. If so, its policy must allow what that would show of it."""
        if self.rules == NO_RULES or not is_mostly_one_cluster(self._job_rows, design, self.rules, check_cancelled):
            return False
        cluster = design.model.cluster
        self._history.check_own_summary(shown, [cluster.label if cluster else PATIENT])
        return True

    def _concentrated(self, summary: Summary) -> bool:
        return SPREADS.keys() <= summary.sums.keys() and verdicts.is_concentrated(summary, self.rules)

    def _census(self, check_cancelled: CancelCheck) -> Summary:
        self.is_counted = True
        rows, levels = self.frame.census(check_cancelled)
        self._rows = len(rows)
        differences = self._history.compare(rows)
        counts = evidence.row_counts(
            len(rows), self.frame.roster.count(rows), [differences.pop(tag, None) for tag in self.tags]
        )
        # What is left ran beside this job, so the sites share no order for it. It is judged here alone.
        beside = np.array(list(differences.values()), dtype=np.float64).reshape(-1, 2)
        verdicts.judge_differences(beside[:, 0], beside[:, 1], self.rules)
        # A table withholds its variables' rare levels. Any other rare level refuses the job.
        deciding = {v.label: levels[v.label] for v in self.frame.model.deciding_rows if v.label in levels}
        sums = {**counts.sums, **evidence.level_counts(deciding, self._grounds.salt)}
        if self._pooled_rows is not None:
            sums[evidence.LOST] = np.array(float(abs(self._pooled_rows - self._rows)))
        if self._job.revision < 2:
            del sums[evidence.UNACCEPTED]
        if self._grounds.memory is None:
            del sums[evidence.PATIENTS]
        return self._with_excuse(replace(counts, sums=sums))

    @property
    def emptied_by(self) -> Analysis:
        """At a site with no usable row: the criteria that leave it none, or else the whole analysis.

        So one decision covers every job that begins with those criteria, as those of a study do.
        """
        selection = self.frame.selection
        step = selection.steps[selection.remaining.index(0)]
        if step.cause is Cause.CRITERION:
            return Tabulation((), subset=self._job.model.subset[: step.criterion + 1])
        return self._job.approved_as

    def _with_excuse(self, summary: Summary) -> Summary:
        if self._job.revision < 2:
            return summary
        excused = not self._rows and self._history.is_excused(self.emptied_by)
        return replace(summary, sums={**summary.sums, evidence.EXCUSED: np.array(float(excused))})

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        """What may be released of the summary of so many sites, and for a check the note that clears it."""
        if not isinstance(request, Check):
            assert isinstance(request, DesignRequest)
            total = unit_of(request.design.model).finished(self._job_rows, request, summary)
            return self._released(request, total), b""
        try:
            return self._verdict(request, summary, sites)
        except RefusedError as error:
            raise verdicts.in_part(error, request) from None

    def _verdict(self, check: Check, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        answer = check.layout.zero()
        if check.stage is Stage.CENSUS:
            verdicts.judge_census(summary, self.rules, sites)
            return answer, self._site_columns.judge(summary.parts[0]) if self._site_columns else b""
        note = b""
        if check.leverage:
            verdicts.judge_leverage(summary, self.rules)
        else:
            note = verdicts.judge_span(summary, check, self.rules, sites)
        if self.remembering and self.remembering.rides_on(check):
            recalled, rider = self.remembering.judge_rider(check, summary.parts[0])
            return replace(answer, sums={name: recalled.sums[name] for name in answer.sums}), _joined(note, rider)
        return answer, note

    def _released(self, request: Request, summary: Summary) -> Summary:
        if request.layout.parts:
            return replace(summary, parts=tuple(map(self._released, request.evaluations, summary.parts)))
        if isinstance(request, Survey) and self._job.has_flow:  # which may have merged this count with another
            return replace(summary, sums={**summary.sums, "dropped": np.zeros(())})
        if isinstance(request, Bins) and self._bin_ends:
            return release.binned(summary, self._bin_ends)
        if type(request) in release.AFTER_A_FIT:
            return release.AFTER_A_FIT[type(request)](request, summary, self.rules)
        if self._concentrated(summary):
            self._withheld += 1
            if self._withheld > _MOST_WITHHELD:
                raise concentration_refusal()
            return request.layout.zero(INVALID, CONCENTRATED)
        return without_spreads(summary)


def _joined(first: bytes, second: bytes) -> bytes:
    return len(first).to_bytes(8) + first + second


def _split(note: bytes) -> tuple[bytes, bytes]:
    end = 8 + int.from_bytes(note[:8])
    return note[8:end], note[end:]
