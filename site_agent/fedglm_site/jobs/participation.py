"""A site's side of a job's rounds, once the types are agreed."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from fedglm_common.errors import MessageError
from fedglm_common.masking.masks import Masks
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.model import Model
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.after_fit import Bins, Margins, Slopes, Sort, Tabulate
from fedglm_common.ring.cohort import Compare, Flow, Reconcile
from fedglm_common.ring.job import Job, LevelReport, Offer, Settlement
from fedglm_common.ring.rounds import Bundle, Marginal, Moments, Pool, Recall, Request, Scoring, Stage, Survey
from fedglm_common.ring.rules import NO_RULES, Rules, strictest
from fedglm_common.ring.survival import Baseline, Concordance, Divide, LogRank, PoolRiskSets
from fedglm_common.ring.tally import Sift, Tally
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.study_rows import StudyRows
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.disclosure.history import History
from fedglm_site.disclosure.memory.recall import Memory
from fedglm_site.disclosure.memory.remembering import Holding, Remembering
from fedglm_site.disclosure.memory.store import JOB_TAG_BYTES, REMEMBERS
from fedglm_site.disclosure.over_time.dividing import Dividing
from fedglm_site.disclosure.over_time.risk_totals import PoolingRiskSets
from fedglm_site.disclosure.pooling.progress import Pooling
from fedglm_site.disclosure.rows.flow import Flowing
from fedglm_site.disclosure.rows.reconciling import Reconciling
from fedglm_site.disclosure.rows.settling import Read, Settling
from fedglm_site.disclosure.screening import Grounds, Screening
from fedglm_site.disclosure.tally.naming import Naming
from fedglm_site.disclosure.tally.progress import Tallying
from fedglm_site.jobs.rings import Judge, MaskedPart, QrPart, RingPart

_SUMS = "the model's sums"
_STATISTICS = "pooled statistics"
#: By the type of request whose total goes to the analyst: its name in the audit log.
_RELEASED: dict[type[Request], str] = {
    Flow: "counts of rows",
    Pool: _STATISTICS,
    Moments: _STATISTICS,
    Tally: "the table",
    Survey: _SUMS,
    Scoring: _SUMS,
    Bundle: _SUMS,
    Marginal: _SUMS,
    Slopes: "the test of common slopes",
    Tabulate: "Table 1",
    Margins: "marginal effects",
    Bins: "bins of risk",
    Divide: "counts over time",
    Baseline: "the baseline hazard",
    Concordance: "the concordance",
    LogRank: "the log-rank test",
}


class Partners(NamedTuple):
    """What the sites' signed offers give."""

    masks: Masks
    #: By site.
    rules: Mapping[str, Rules]
    offered: Mapping[str, Sequence[bytes]]

    @classmethod
    def of(cls, job: Job, offers: Sequence[Offer], masks: Masks) -> "Partners":
        by_site = dict(zip((site.name for site in job.participants), offers, strict=True))
        rules = {name: offer.rules for name, offer in by_site.items()}
        return cls(masks, rules, {name: offer.earlier for name, offer in by_site.items()})

    @property
    def all_remember(self) -> bool:
        return all(REMEMBERS in tags for tags in self.offered.values())

    @property
    def tags(self) -> list[bytes]:
        """Of the earlier jobs whose differences are judged on the total. The first release takes every tag for one."""
        listed = {tag for tags in self.offered.values() for tag in tags}
        return sorted(tag for tag in listed if len(tag) == JOB_TAG_BYTES or not self.all_remember)

    @property
    def strictest(self) -> Rules:
        return strictest(self.rules.values())


class Terms(NamedTuple):
    """On which this site takes part in a job."""

    #: Its own.
    rules: Rules
    history: History
    #: Its secret.
    key: bytes
    read: Read
    study_rows: StudyRows | None


class Participation:
    """Hands each request to its judge: on the job's ring, or for some kinds always under masks."""

    def __init__(
        self,
        job: Job,
        frame: Frame,
        new_rows: Callable[[Frame], JobRows],
        terms: Terms,
        partners: Partners | None,
        *,
        last: bool,
    ) -> None:
        """Sites in one process have `partners` only if they need masks."""
        self._job = job
        self._new_rows = new_rows
        self._terms = terms
        self._partners = partners
        self._last = last
        self._masking = masking = partners if job.masked else None
        rules = masking.strictest if masking else terms.rules
        tags = masking.tags if masking else ()
        #: By the type of request; and for a `Recall` of figures, which is always under masks, by its stage.
        self._parts: dict[type[Request] | Stage, RingPart] = {}
        self._job_rows = new_rows(frame)
        salt = masking.masks.session if masking else job.id.encode()
        #: The kinds of total that this site has added its sums to.
        self.released: dict[str, None] = {}
        self._pooled_memory = self._memory(pooled=True)
        memory = self._pooled_memory if masking else self._memory(pooled=False)
        self._use(Screening(job, self._job_rows, Grounds(rules, terms.history, tags, salt, memory)))
        self._reconciling: Reconciling | None = None
        self._latest: Request | None = None
        self._latest_part: RingPart | None = None
        if job.study and terms.study_rows:
            compared = tags if masking else terms.history.tags()
            self._reconciling = Reconciling(
                self._screening, job.study, terms.study_rows, terms.history, compared, terms.key
            )
            self._parts[Reconcile] = self._on_ring(self._reconciling)

    def _memory(self, *, pooled: bool) -> Memory | None:
        """Of all the sites, or of this one's rows alone."""
        terms = self._terms
        partners = self._partners
        if partners is None or terms.history.store is None or (pooled and not partners.all_remember):
            return None
        if pooled:
            return Memory.of(terms.history.store, partners.strictest, terms.key, partners.offered.values())
        return Memory.of(terms.history.store, terms.rules, terms.key, [partners.offered[self._job_rows.frame.site]])

    def _on_ring(self, judge: Judge) -> RingPart:
        return self._under_masks(judge, self._masking) if self._masking else QrPart(judge, last=self._last)

    def _under_masks(self, judge: Judge, partners: Partners) -> RingPart:
        return MaskedPart(judge, partners.masks, partners.rules, last=self._last)

    def _use(self, screening: Screening) -> None:
        frame = screening.frame
        terms = self._terms
        self._screening = screening
        self._settling = Settling(self._job, screening, terms.history, terms.key, terms.read)
        self._pooling: Pooling | None = None
        self._naming: Naming | None = None
        self._usual_part = self._on_ring(screening)
        self._parts[Compare] = self._on_ring(self._settling)
        self._parts.pop(Pool, None)
        self._of_figures: Remembering | None = None
        if screening.remembering and screening.sorting:
            self._parts[Recall] = self._on_ring(screening.remembering)
            self._parts[Sort] = self._on_ring(screening.sorting)
        if not (partners := self._partners):
            return
        rules = partners.strictest
        if self._pooled_memory and rules != NO_RULES:
            self._of_figures = Remembering(self._pooled_memory, frame, rides_on_checks=False, waits=terms.history.waits)
            self._parts[Stage.FIGURES] = self._under_masks(self._of_figures, partners)
        judges: dict[type[Request], Judge] = {Flow: Flowing(frame, rules, screening.require_census)}
        if frame.model.statistics:
            self._pooling = Pooling(frame, rules, screening.require_census)
            judges[Pool] = Holding(self._pooling, self._of_figures, partial(self._note_release, Pool))
        elif isinstance(frame.model, Tabulation):
            judges[Sift] = self._naming = Naming(frame, rules, screening.require_census, partners.masks.session)
            tallying = Tallying(frame, rules, screening.require_census)
            judges[Tally] = Holding(tallying, self._of_figures, partial(self._note_release, Tally))
        elif isinstance(frame.model, Model) and frame.model.times:
            judges[Divide] = Dividing(self._job_rows, rules, self._pooled_memory, screening.require_checks)
            judges[PoolRiskSets] = PoolingRiskSets(self._job_rows, screening.require_checks)
        self._parts |= {kind: self._under_masks(judge, partners) for kind, judge in judges.items()}

    @property
    def model(self) -> Analysis:
        return self._job_rows.frame.model

    def accept(self, note: bytes) -> None:
        """Take the last site's note on the round before."""
        if self._latest_part:
            self._latest_part.accept(note)
        if self._pooling and not self._pooling.model.statistics:
            self._job_rows = self._new_rows(self._job_rows.frame.with_model(self._pooling.model))
            self._use(self._screening.after_pooling(self._job_rows))

    def part_for(self, request: Request) -> RingPart:
        self._latest = request
        key = Stage.FIGURES if request == Recall(Stage.FIGURES) else type(request)
        self._latest_part = self._parts.get(key, self._usual_part)
        return self._latest_part

    def _note_release(self, kind: type[Request]) -> None:
        self.released[_RELEASED[kind]] = None

    def has_added(self, request: Request) -> None:
        """This site has passed on its part of the request's total. A `Holding` says for itself when figures leave."""
        if type(request) in _RELEASED and not isinstance(request, Pool | Tally):
            self._note_release(type(request))

    @property
    def rows(self) -> int | None:
        return self._screening.rows

    def settle(self, check_cancelled: CancelCheck) -> Settlement:
        if self._reconciling and isinstance(self._latest, Reconcile):
            return self._reconciling.settle()
        if isinstance(self._latest, Recall):
            remembering = self._of_figures if self._latest.stage is Stage.FIGURES else self._screening.remembering
            return remembering.settle(self._latest) if remembering else Settlement()
        return self._settling.settle(check_cancelled)

    def levels(self, check_cancelled: CancelCheck) -> LevelReport:
        if isinstance(self.model, Model):
            return self._screening.levels(check_cancelled)
        if self._naming is None:
            raise MessageError("The statistics have not been pooled.")
        return self._naming.levels(check_cancelled)

    def close(self) -> None:
        self._job_rows.close()
