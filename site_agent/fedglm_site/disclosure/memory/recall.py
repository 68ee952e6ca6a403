"""The rounds in which the sites screen a job's columns together with the earlier ones.

    glance    Each site screens its own rows alone. Other rows can only lower a leverage, so if no site has a suspect,
              that is all. The round also names the columns: a name is the total of each site's keyed digest.
    span      The sites pool the triangle of all the columns, in one round or three. Each gets it under seal.
    verdict   Each site says whether the job exposes a patient of its own. It is repeated once a custodian accepts that.

A job of the first release has no round to spare. So it begins with the span, and rides on the two rounds of a check.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.digest import digest, keyed
from fedglm_common.errors import JobLostError, overflow_error, refusal, unchecked_refusal
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.ring.job import Settlement
from fedglm_common.ring.rounds import Recall
from fedglm_common.ring.rules import Rules
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, Summary
from fedglm_common.ring.triangle import column_norms
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.sketch import BUCKETS, fewest_patients
from fedglm_site.data.identity.roster import Roster
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.disclosure.memory import exposure
from fedglm_site.disclosure.memory.notes import packed, unpacked
from fedglm_site.disclosure.memory.pooled_span import PooledSpan
from fedglm_site.disclosure.memory.sketching import ROWS_LABEL, Sketched
from fedglm_site.disclosure.memory.store import COLUMN_TAG_BYTES, Released, Store
from fedglm_site.disclosure.remedies import acceptance

_DIGESTS, _PATIENTS, _SUSPECTS, _EXPOSED = (f"{COUNT}{name}" for name in ("digests", "patients", "suspects", "exposed"))
_SIZES = "sizes"
#: A digest is two words of 5 bytes, so that the total of all sites' words is exact in a double.
_WORD_BYTES = 5
#: Under a policy with no limit on leverage: a combination that is as good as exact.
_EXACT = 0.999


@dataclass
class Memory:
    """One job's view of what has been released."""

    store: Store
    rules: Rules
    secret: bytes
    #: Of the columns that any of the sites holds, in an order that they share; and of those that they all hold.
    tags: list[bytes]
    whole: set[bytes]
    #: Whether the sums of more sites than this one are judged.
    is_pooled: bool

    @property
    def limit(self) -> float:
        """A policy with no rule on leverage or on differences has no use for the memory."""
        is_off = self.rules.max_leverage >= 1 and self.rules.min_difference <= 1
        return inf if is_off else min(self.rules.max_leverage, _EXACT)

    @classmethod
    def of(cls, store: Store, rules: Rules, secret: bytes, offered: Collection[Collection[bytes]]) -> "Memory":
        """From what the offers of the sites list, whose sums are judged together."""
        each = [{tag for tag in tags if len(tag) == COLUMN_TAG_BYTES} for tags in offered]
        return cls(store, rules, secret, sorted(set.union(*each)), set.intersection(*each), len(each) > 1)


@dataclass(frozen=True)
class Finding:
    rows: RowSet
    cause: exposure.Cause


def _stacked(columns: Sequence[Released | Sketched | None]) -> Floats:
    return np.array([np.zeros(BUCKETS) if each is None else each.sketch for each in columns]).reshape(-1, BUCKETS)


class Recalling:
    def __init__(
        self,
        memory: Memory,
        roster: Roster,
        sketch: Callable[[CancelCheck], list[Sketched]],
        drawn: RowSet,
        *,
        glances: bool,
    ) -> None:
        """`drawn` are the rows that the job leaves out at random."""
        self._memory = memory
        self._roster = roster
        self._sketch = sketch
        self._drawn = drawn
        self._glances = glances
        self._stage = "glance" if glances else "span"
        self._tags = list(memory.tags)
        self._sketched: list[Sketched] = []
        self._earlier: list[Released | None] = []
        #: Once they are named. Each is then scaled by its length over all the sites.
        self._own: list[Released] = []
        self._is_zero = np.zeros(0, dtype=np.bool_)
        self._glance: exposure.Glance | None = None
        self._span: PooledSpan | None = None
        self._finding: Finding | None = None
        self._is_kept = False

    def summarise(self, check_cancelled: CancelCheck) -> Summary:
        if self._stage == "done":  # on the qr ring, while another site is not
            return Summary(NO_TRIANGLE, {})
        if self._stage == "verdict":
            self._finding = self._find()
            return Summary(NO_TRIANGLE, {_EXPOSED: np.array(float(self._finding is not None))})
        self._glance = glance = self._glance or self._first_glance(check_cancelled)
        sums = {} if self._own else self._naming_sums()
        if self._stage == "glance":
            return Summary(NO_TRIANGLE, {**sums, _SUSPECTS: np.array(float(len(glance.suspects) > 0))})
        in_one_round = not (self._glances and self._memory.is_pooled)
        self._span = self._span or PooledSpan(glance.triangle, in_one_round=in_one_round)
        return replace(self._span.summarise(), sums=sums)

    def _first_glance(self, check_cancelled: CancelCheck) -> exposure.Glance:
        with np.errstate(all="ignore"):
            self._sketched = self._sketch(check_cancelled)
        if not all(np.isfinite(each.sketch).all() for each in self._sketched):
            raise overflow_error()
        held = {self._memory.store.tag(each.name): each for each in self._memory.store.columns()}
        self._earlier = [held.get(tag) for tag in self._tags]
        return self._glance_at([*self._earlier, *self._sketched])

    def _glance_at(self, columns: Sequence[Released | Sketched | None]) -> exposure.Glance:
        return exposure.glance(_stacked(columns), self._roster, self._memory.secret, self._memory.limit)

    def _naming_sums(self) -> dict[str, Floats]:
        def words(*subject: object) -> list[int]:
            content = keyed(self._memory.secret, digest(*subject))
            return [int.from_bytes(content[start : start + _WORD_BYTES]) for start in (0, _WORD_BYTES)]

        digests = []
        for each in self._sketched:
            support = words(each.support)
            digests.append([words(each.sketch, support, each.role), support])
        own = _stacked(self._sketched)
        sizes = column_norms(own.T)
        return {_DIGESTS: np.array(digests, dtype=np.float64), _SIZES: sizes, _PATIENTS: fewest_patients(own)}

    def judge(self, total: Summary) -> tuple[Summary, bytes]:
        """The note holds the total, less its counts."""
        if INVALID in total.flags:
            raise overflow_error()
        sums = total.sums
        found = bool(sums.get(_EXPOSED, 0))
        stage = "verdict" if found else "done"
        if self._stage == "span":
            assert self._span is not None
            stage = "span" if self._span.rounds_left > 1 else "verdict"
        if _DIGESTS in sums:
            self._judge_patients(sums[_PATIENTS])
        if self._stage == "glance" and sums[_SUSPECTS]:
            names = [name for (name, _), size in zip(_names(sums[_DIGESTS]), sums[_SIZES], strict=True) if size]
            is_a_repeat = {self._memory.store.tag(name) for name in names} <= self._memory.whole
            stage = "done" if is_a_repeat else "span"
        naming = {"digests": sums[_DIGESTS], "sizes": sums[_SIZES]} if _DIGESTS in sums else {}
        note = packed(stage, {"triangle": total.triangle, **naming})
        return Recall.answer(pending=stage != "done", found=found), note

    def _judge_patients(self, patients: Floats) -> None:
        """The rules on one job have counted rows. A table's cells are withheld by their patients already."""
        least = self._memory.rules.min_count
        for each, count in zip(self._sketched, patients, strict=True):
            if 0 < count < least and each.must_have_patients:
                raise refusal(
                    "min_count",
                    f"A column of `{each.label}` rests on fewer than {least} patients. Remove it, or merge its levels.",
                )

    def clear(self, note: bytes) -> None:
        stage, held = unpacked(note)
        if self._stage == "span":
            assert self._span is not None
            self._span.advance(held["triangle"])
        if "digests" in held:
            self._name(held["digests"], held["sizes"])
        self._stage = stage

    def _name(self, digests: Floats, sizes: Floats) -> None:
        roster = self._roster
        scales = np.ldexp(1.0, np.frexp(sizes)[1] - 1)  # a power of two rounds nothing
        for each, (name, support), scale in zip(self._sketched, _names(digests), scales, strict=True):
            sketch = each.sketch / scale
            self._own.append(Released(name, support, each.role, roster.version, roster.last_id, each.label, sketch))
        self._is_zero = sizes == 0
        assert self._glance is not None
        for matrix in (self._glance.values, self._span.triangle if self._span else self._glance.triangle):
            matrix[:, len(self._earlier) :] /= scales

    def _find(self) -> Finding | None:
        memory = self._memory
        roster = self._roster
        assert self._glance is not None
        assert self._span is not None
        is_open = ~roster.have_a_row(self._glance.suspects, memory.store.accepted())
        suspects = self._glance.suspects[is_open]
        if not len(suspects):
            return None
        # A job that some site stopped at the last moment left its columns at the others. It released nothing.
        unreleased = {memory.store.tag(each.name) for each in self._own} - memory.whole
        is_earlier = np.array([tag not in unreleased for tag in self._tags] + [False] * len(self._own))
        is_own = np.arange(len(is_earlier)) >= len(self._tags)
        values = self._glance.values[is_open]
        span = exposure.Span(
            [*self._earlier, *self._own], is_earlier, is_own, self._span.triangle, values, memory.limit
        )
        by_chance = roster.have_a_row(suspects, roster.incomplete | memory.store.widened(RowSet()) | self._drawn)
        is_new = roster.have_a_row(suspects, self._changed_rows())
        exposed, cause = span.exposed(by_chance, is_new, roster.version)
        if memory.rules.max_leverage >= 1:
            exposed &= ~span.exposed_by_own_columns()
        return Finding(roster.rows_of(suspects[exposed], roster.present), cause) if cause and exposed.any() else None

    def _changed_rows(self) -> RowSet:
        """Those that have left the data, or that came after some earlier column."""
        roster = self._roster
        oldest = min((each.last_id for each in self._earlier if each), default=roster.last_id)
        return RowSet.up_to(roster.last_id) - (RowSet.up_to(oldest) & roster.present)

    def settle(self) -> Settlement:
        """It refuses if the job exposes a patient of this site whom its custodian has not accepted."""
        store = self._memory.store
        if self._finding is None or not self._finding.rows - store.accepted():
            return Settlement()
        labels, is_of_cohorts = self._finding.cause
        request = store.ask_to_single_out(self._finding.rows, labels, is_of_cohorts)
        why = f"That is most of all through `{labels[0]}`. Leave that out, or write it as earlier jobs did."
        if is_of_cohorts:
            why = (
                f"An earlier job had another cohort, and among the rows that only one of the two has, that patient "
                f"stands out in `{labels[0]}`. Use the same `subset` as before."
            )
        elif labels[0] == ROWS_LABEL:
            why = "Its rows, and those of some earlier jobs, add and subtract to that one. Choose other rows."
        text = (
            "Refused by the policy's `max_leverage`. Together with what has been released before, this job would "
            f"single out a patient of this site. {why} {acceptance(request)}"
        )
        return Settlement(refusal=text, request=request, waits=bool(request))

    def keep(self) -> None:
        """Before anything is released. It refuses unless all the sites have cleared the columns."""
        if self._is_kept:
            return
        if self._stage != "done":
            raise unchecked_refusal()
        memory = self._memory
        own = [each for each, is_zero in zip(self._own, self._is_zero, strict=True) if not is_zero]
        compared = {each.name for each in self._earlier if each}
        while not memory.store.add(own, compared):
            compared = self._compare_with_latecomers(own)
        memory.store.widened(self._drawn)
        tags = [memory.store.tag(each.name) for each in own]
        memory.tags = list(dict.fromkeys([*memory.tags, *tags]))
        memory.whole |= set(tags)
        self._is_kept = True
        self._sketched = []
        self._earlier = []
        self._own = []
        self._glance = self._span = None

    def _compare_with_latecomers(self, own: Sequence[Released]) -> set[bytes]:
        """The sites share no order for the columns of a job that ran beside this one. A glance may be enough."""
        held = self._memory.store.columns()
        if len(self._glance_at([*held, *own]).suspects):
            raise JobLostError("Another job released sums while this one was being screened, so it must begin again.")
        return {each.name for each in held}


def _names(digests: Floats) -> list[tuple[bytes, bytes]]:
    """Of each column, and of its set of rows."""
    return [(column.tobytes(), support.tobytes()) for column, support in digests.astype("<u8")]
