"""Ways through the rules on a job's rows, found before its census.

The total says which earlier jobs are too close, but not whose rows those are. Each site knows its own. So the last
site's note lists the jobs, and only a site that holds some of the rows acts: it widens the difference, or it refuses
and leaves a request for its custodian. None of this is trusted. The census judges whatever rows come of it.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from fedglm_common.errors import FedGLMError, MessageError, listed
from fedglm_common.ring.job import Job, Settlement
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.rules import FEWEST_SITES, Rules
from fedglm_common.ring.summary import Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.study_rows import lacking
from fedglm_site.compute.frame import Frame
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.data.snapshot import Snapshot
from fedglm_site.disclosure import evidence, verdicts
from fedglm_site.disclosure.history import EarlierJob, History
from fedglm_site.disclosure.remedies import acceptance, acceptance_of_change
from fedglm_site.disclosure.screening import Screening

#: Reads some columns of the data set as it is now.
Read = Callable[[Sequence[str]], Snapshot]


class Settling:
    """What a ring asks about `Compare`."""

    def __init__(self, job: Job, screening: Screening, history: History, key: bytes, read: Read) -> None:
        """`key` is the site's secret."""
        self._job = job
        self._screening = screening
        self._history = history
        self._key = key
        self._read = read
        #: From the latest comparison: the earlier jobs that are too close, the oldest first; and the sites with rows.
        self._found: tuple[list[bytes], int] | None = None

    @property
    def _frame(self) -> Frame:
        return self._screening.frame

    @property
    def _rules(self) -> Rules:
        return self._screening.rules

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        self._require_open()
        rows = self._frame.census(check_cancelled).rows
        differences = self._history.compare(rows)
        return evidence.row_counts(
            len(rows), self._frame.roster.count(rows), [differences.get(tag) for tag in self._screening.tags]
        )

    def _require_open(self) -> None:
        if self._screening.is_counted or self._job.revision < 2:
            raise MessageError("The job's rows are settled.")

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        close = verdicts.too_close(summary.sums[evidence.DIFFERENCES], summary.sums[evidence.UNACCEPTED], self._rules)
        ages = {tag: age for age, tag in enumerate(self._history.tags())}
        places = sorted(np.flatnonzero(close).tolist(), key=lambda k: ages.get(self._screening.tags[k], len(ages)))
        has_rows = summary.number(evidence.PATIENTS) >= self._rules.min_rows  # if not, the census has the right words
        found = [places, int(summary.number(evidence.SITES))] if has_rows else None
        # Padded, since the coordinator sees its length.
        return request.layout.zero(), json.dumps(found).encode().ljust(32 + 10 * len(close))

    def clear(self, request: Request, note: bytes) -> None:
        found = json.loads(note)
        self._found = found and ([self._screening.tags[place] for place in found[0]], found[1])

    def settle(self, check_cancelled: CancelCheck) -> Settlement:
        self._require_open()
        if self._found is None:
            return Settlement()
        pooled, contributing = self._found
        rows = self._frame.census(check_cancelled).rows
        is_absent = not rows and self._rules.every_site_contributes
        if is_absent and (refusal := self._absence(contributing)):
            return Settlement(refusal=refusal)
        differences = self._history.compare(rows)
        own = [tag for tag in differences if tag not in self._screening.tags]
        apart = np.array([differences[tag] for tag in own], dtype=np.float64).reshape(-1, 2)
        close = pooled + list(compress(own, verdicts.too_close(apart[:, 0], apart[:, 1], self._rules)))
        held = [tag for tag in close if tag in differences and differences[tag].unaccepted]
        earlier = {tag: job for tag in close if (job := self._history.earlier(tag))}
        if not earlier.keys() & held:
            return Settlement(remark="It has no usable row, and so no part in this result." if is_absent else "")
        can_widen = self._frame.roster.count(rows) > self._rules.min_difference
        if self._job.widen and can_widen:
            # Only for the oldest. Later jobs then cannot change what a repeat of this one leaves out.
            return (
                self._widen(rows, [earlier[tag] for tag in earlier.keys() & held]) if close[0] in held else Settlement()
            )
        return replace(self._refusal(rows, earlier, held), can_widen=can_widen)

    def _widen(self, rows: RowSet, close: Sequence[EarlierJob]) -> Settlement:
        self._found = None
        if store := self._history.store:
            for job in close:
                store.widened(rows ^ job.rows)
        more = self._frame.roster.widening(rows, self._rules.min_difference, self._key)
        left_out = self._frame.left_out
        self._frame.leave_out(replace(left_out, by_widening=left_out.by_widening | more))
        return Settlement(widened=True)

    def _absence(self, contributing: int) -> str:
        if contributing >= FEWEST_SITES and self._history.is_excused(self._screening.emptied_by):
            return ""
        text = "Refused by the policy's `every_site_contributes`. This site has no usable row, so comparing the job"
        text += " with another could show its own totals. Leave out the criterion or the column that empties it."
        if contributing < FEWEST_SITES:
            return f"{text} Fewer than {FEWEST_SITES} sites are left, so its custodian cannot waive that alone."
        return f"{text} {acceptance(self._history.ask_to_excuse(self._screening.emptied_by))}"

    def _refusal(self, rows: RowSet, earlier: dict[bytes, EarlierJob], held: list[bytes]) -> Settlement:
        exposed = RowSet()
        changed = RowSet()
        for job in (earlier[tag] for tag in earlier.keys() & held):
            exposed |= (rows ^ job.rows) - job.changed
            changed |= (rows ^ job.rows) & job.unaccepted_changes
        remedies = []
        is_open = True
        request = ""
        if changed:
            is_open = self._history.ask_to_accept_change()
            remedies.append(f"The site's data has changed. {acceptance_of_change(is_open=is_open)}")
        if exposed:
            request = self._history.ask_to_expose(exposed, optional=False)
            is_open &= bool(request)
            remedies.append(acceptance(request))
        # Every site picks the same job first, so that their `complete` columns add up to that job's rows.
        by_preference = sorted(earlier, key=lambda tag: not earlier[tag].title)
        tag = next(tag for tag in by_preference if tag in held)
        job = earlier[tag]
        causes, complete = self._causes(rows, job)
        text = (
            f"Refused by the policy's `min_difference`. This job's rows differ by fewer than "
            f"{self._rules.min_difference} from those of {job.title or 'a job of another analyst'}. {causes}"
            f"Comparing the two would expose patients of this site. {' '.join(remedies)}"
        )
        complete = complete if tag == by_preference[0] else ()
        return Settlement(refusal=text, complete=complete, request=request, waits=self._history.waits and is_open)

    def _causes(self, rows: RowSet, job: EarlierJob) -> tuple[str, tuple[str, ...] | None]:
        """In words; and the columns that would leave out just what the earlier job did, if there are such."""
        model = self._frame.model
        lost = job.rows - rows - job.changed
        gained = rows - job.rows - job.changed
        text = ""
        complete = None
        if lost:
            columns, _ = lacking(self._frame.snapshot, sorted(model.required - set(job.required)), lost)
            other = (
                "Its `subset` leaves them out"
                if model.subset
                else "They have no weight, or a variable makes them missing"
            )
            text += f"They lack {listed(columns)}. " if columns else f"{other}. "
        if gained and job.title:
            columns, all_lack = self._lacking_now(sorted(set(job.required) - model.required), gained)
            other = "That job or its study left them out"
            text += f"They lack {listed(columns)}, which that job needed. " if columns else f"{other}. "
            complete = tuple(columns) if all_lack and not (lost or (rows ^ job.rows) & job.unaccepted_changes) else None
        return text, complete

    def _lacking_now(self, columns: Sequence[str], rows: RowSet) -> tuple[list[str], bool]:
        """Of columns that this job has not read. They may be gone, or no longer granted."""
        try:
            snapshot = self._read(columns)
        except FedGLMError:
            return [], False
        snapshot.roster = self._frame.roster
        try:
            return lacking(snapshot, columns, rows)
        finally:
            snapshot.close()
