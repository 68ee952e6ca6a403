"""The steps by which the sites divide follow-up into cells.

    how long follow-up is → the patients in each step of time → the cells, once every site has remembered them

Each is a round under masks. The last site alone sees the counts of single steps. The coordinator gets the cells.

The grid of curves, or of a common baseline, counts each group's events, censored rows and late entries. Any other
model is divided into a few periods, for the test of proportional hazards, and only its events are counted.
"""

from collections.abc import Callable, Iterator

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_common.errors import DataError, JobLostError, MessageError, refusal
from fedglm_common.glm.families import Feature
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import DesignRequest, Request
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.summary import Summary
from fedglm_common.ring.survival import PERIOD_EVENTS, PERIODS, Divide, causes, count_kinds, most_steps
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.follow_up import START, STOP, group_places, steps_of, tidy
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.rows import Rows
from fedglm_site.disclosure.memory.grids import EarlierSets
from fedglm_site.disclosure.memory.notes import packed, unpacked
from fedglm_site.disclosure.memory.recall import Memory
from fedglm_site.disclosure.memory.store import GridEnds
from fedglm_site.disclosure.over_time.cells import Cells, Counts
from fedglm_site.models.after_fit import CHECKSUM_COUNT, CHECKSUMS, checksum_terms

_NO_TRIANGLE = np.zeros((0, 0))
_EXTENT, _ROWS, _BEYOND, _NAMED = (f"{COUNT}{name}" for name in ("extent", "rows", "beyond", "named"))
_ROUND_NUMBERS = np.array([float(f"{digit}e{power}") for power in range(-9, 19) for digit in (1, 2, 5)])
#: Unless a step is given, so many of them reach a round number that covers this share of the times.
_USUAL_STEPS = 50
_COVERED = 0.9
#: Of one grid: its cells times the kinds of patient that the sites remember.
_MOST_REMEMBERED = 2_500


def _counted(design: Design, rows: Rows) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Some of the rows, the kind of count that each goes into, and its time there."""
    if not design.model.is_on_a_grid:
        events = np.flatnonzero(rows.y)
        yield events, np.zeros_like(events), rows.marks[STOP][events]
        return
    kinds = count_kinds(design)
    first = group_places(design, rows.codes, len(rows)) * kinds
    yield np.arange(len(rows)), first + rows.y.astype(np.intp), rows.marks[STOP]
    late = np.flatnonzero(rows.marks[START])
    yield late, first[late] + kinds - 1, rows.marks[START][late]


def _shown_sums(design: Design) -> Ints:
    """Each count by itself; and then their sums over the groups, over the kinds of event, and over all who leave."""
    groups, kinds = design.group_count, count_kinds(design)
    if kinds == 1:
        return np.ones((1, 1), dtype=np.intp)
    events = [0, *[1] * causes(design), 0]
    of_kinds = np.vstack([np.eye(kinds), events, [1, *events[1:]]])
    sums = np.unique(np.kron(np.vstack([np.eye(groups), np.ones(groups)]), of_kinds), axis=0)
    return np.vstack([np.eye(groups * kinds), sums[sums.sum(axis=1) > 1]]).astype(np.intp)


def _refuse_thin_kind(design: Design, kind: int, least: int) -> None:
    where = "In some group there" if design.model.groups else "There"
    merge = "Merge groups, or " if design.model.groups else "Please "
    if kind == 0:
        what = "censored patients"
        remedy = "end follow-up sooner, as in Surv(pmin(time, 365), died & time <= 365)."
    elif kind == count_kinds(design) - 1:
        what = "patients who enter late"
        remedy = "take only the rows that start at 0."
    else:
        what = "patients with an event of one kind" if design.classes else "patients with an event"
        remedy = "choose a broader outcome."
    raise refusal(
        "min_count", f"{where} are fewer than {least} {what}, and a time grid would show when. {merge}{remedy}"
    )


class Dividing:
    """What the masked ring asks about `Divide`."""

    def __init__(
        self, job_rows: JobRows, rules: Rules, memory: Memory | None, require_checks: Callable[[DesignRequest], None]
    ) -> None:
        self._job_rows = job_rows
        self._rules = rules
        self._memory = None if rules == NO_RULES else memory
        self._require_checks = require_checks
        self._next = 0
        #: From the notes so far.
        self._known: dict[str, Floats] = {}
        self._compared: list[GridEnds] = []
        #: At the last site, until every site has remembered the cells.
        self._answer: dict[str, Floats] = {}

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        assert isinstance(request, Divide)
        self._require_checks(request)
        steps = self._extent, self._counts, self._remember
        if request.step != self._next or self._next == len(steps):
            raise MessageError("This step of the time grid is out of turn.")
        return Summary(_NO_TRIANGLE, steps[request.step](request.design, check_cancelled))

    def _extent(self, design: Design, check_cancelled: CancelCheck) -> dict[str, Floats]:
        counts = np.zeros(len(_ROUND_NUMBERS))
        for rows in self._job_rows.frame.rows(design, check_cancelled):
            for _, _, times in _counted(design, rows):
                counts += np.bincount(np.searchsorted(_ROUND_NUMBERS[:-1], times), minlength=len(counts))
        return {_EXTENT: counts}

    def _counts(self, design: Design, check_cancelled: CancelCheck) -> dict[str, Floats]:
        frame = self._job_rows.frame
        step, steps = float(self._known["step"]), int(self._known["steps"])
        kinds = design.group_count * count_kinds(design)
        counts = np.zeros(steps * kinds)
        checksums = np.zeros(len(counts) * CHECKSUM_COUNT if self._memory else 0)
        beyond = 0
        for table, rows in frame.views(design, check_cancelled):
            for chosen, kind, times in _counted(design, rows):
                in_steps = steps_of(times, step)
                if design.model.has(Feature.CURVES):  # where a row is at risk in the step in which it enters
                    is_entry = kind % count_kinds(design) == count_kinds(design) - 1
                    in_steps += is_entry & (tidy(times / step) == in_steps)
                beyond += int(np.count_nonzero(in_steps >= steps))
                places = np.minimum(in_steps, steps - 1).astype(np.intp) * kinds + kind
                counts += np.bincount(places, minlength=len(counts))
                if self._memory:
                    checksum, number = (each[chosen] for each in checksum_terms(table, self._memory.secret))
                    checksums += np.bincount(places * CHECKSUM_COUNT + checksum, number, len(checksums))
        self._compared = self._memory.store.grids() if self._memory else []
        flags = {_BEYOND: np.array(float(beyond > 0)), _NAMED: np.array(float(frame.roster.names_patients))}
        return {_ROWS: counts.reshape(steps, kinds), CHECKSUMS: checksums % 2**32, **flags}

    def _remember(self, design: Design, check_cancelled: CancelCheck) -> dict[str, Floats]:
        below = self._known["below"].astype(np.uint32)
        if self._memory and below.size and not self._memory.store.add_grid(below, self._compared):
            raise JobLostError("Another job released a time grid while this one was chosen, so it must begin again.")
        self._job_rows.risk_sets(design).use_grid(self._known["ends"])
        return {}

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        assert isinstance(request, Divide)
        nothing = request.layout.zero()
        if request.step == 0:
            return nothing, packed("extent", _steps(request.design, summary.sums[_EXTENT]))
        if request.step == 1:
            return nothing, packed("cells", self._cells(request, summary))
        return Summary(_NO_TRIANGLE, {**nothing.sums, **self._answer}), packed("done", {})

    def _running_counts(self, design: Design, total: Summary) -> Counts:
        rows = total.sums[_ROWS]
        checksums = None
        if self._memory:
            by_kind = total.sums[CHECKSUMS].astype(np.int64).reshape(*rows.shape, CHECKSUM_COUNT)
            running = np.cumsum(np.insert(_shown_sums(design) @ by_kind, 0, 0, axis=0), axis=0)
            checksums = running.astype(np.uint32)
        return Counts(np.cumsum(np.insert(rows, 0, 0, axis=0), axis=0), checksums, bool(total.number(_NAMED)))

    def _cells(self, request: Divide, total: Summary) -> dict[str, Floats]:
        design = request.design
        rules = self._rules
        most = most_steps(design)
        if total.number(_BEYOND):
            raise DataError(
                f"Follow-up is longer than {most - 1:,} steps of `time_grid`. Widen it: it is in the units of the time."
            )
        counts = self._running_counts(design, total)
        earlier = EarlierSets(self._compared, rules.min_difference) if self._memory else None
        if design.model.is_on_a_grid:
            for place in np.flatnonzero(counts.are_thin(0, -1, rules.min_count)).tolist():
                _refuse_thin_kind(design, place % count_kinds(design), rules.min_count)
            cells = Cells(counts, rules.min_count, earlier)
            steps = cells.ends(most if counts.checksums is None else _MOST_REMEMBERED // counts.checksums.shape[1])
        else:
            cells = Cells(counts, max(PERIOD_EVENTS, rules.min_rows, rules.min_count), earlier)
            steps = cells.ends(PERIODS)
        stops = np.array(steps, dtype=np.intp) + 1
        ends = tidy(np.array(steps) * self._known["step"])
        in_cells = np.diff(counts.rows[stops], axis=0, prepend=0).T
        self._answer = {
            "done": np.ones(()),
            "cells": np.array(float(len(ends))),
            "step": self._known["step"],
            "merged": np.array(float(cells.merges(steps))),
            "ends": np.pad(ends, (0, most - len(ends))),
            "counts": np.pad(in_cells, ((0, 0), (0, most - len(ends)))),
        }
        below = np.zeros(0) if counts.checksums is None else counts.checksums[stops].astype(np.float64)
        return {"ends": ends, "below": below}

    def clear(self, request: Request, note: bytes) -> None:
        self._known |= unpacked(note)[1]
        self._next += 1


def _steps(design: Design, extent: Floats) -> dict[str, Floats]:
    """The step of time, and how many reach the end of follow-up."""
    follow_up = design.model.follow_up
    assert follow_up is not None
    most = most_steps(design)
    covered, horizon = _ROUND_NUMBERS[np.searchsorted(np.cumsum(extent), [_COVERED * extent.sum(), extent.sum()])]
    least = _ROUND_NUMBERS[np.searchsorted(_ROUND_NUMBERS, horizon / (most - 1))]
    step = follow_up.step or max(float(tidy(np.array(covered / _USUAL_STEPS))), least)
    return {"step": np.array(step), "steps": np.array(min(np.ceil(min(horizon / step, most)) + 1, most))}
