"""The steps by which the sites divide follow-up into cells.

    how long follow-up is → the patients in each step of time → the cells, once every site has remembered them

Each is a round under masks. The last site alone sees the counts of single steps. The coordinator gets the cells.

The grid of curves, or of a common baseline, counts each group's events, censored rows and late entries. Any other
model is divided into a few periods, for the test of proportional hazards, and only its events are counted. Their
steps are coarse, so that the last site learns no event's time. Only if earlier grids leave too few of those as ends are
the events counted again in fine steps, among which the earlier grids' own ends can be found.
"""

from collections.abc import Callable, Iterator
from math import ceil

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_common.errors import DataError, JobLostError, MessageError
from fedglm_common.glm.families import Feature
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import DesignRequest, Request
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.summary import NO_TRIANGLE, Summary
from fedglm_common.ring.survival import PERIODS, Divide, count_kinds, most_steps
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.follow_up import START, STOP, group_places, steps_of, tidy
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.risk_sets.timeline import Rounding
from fedglm_site.compute.rows import Rows
from fedglm_site.disclosure.memory.grids import EarlierSets
from fedglm_site.disclosure.memory.notes import packed, unpacked
from fedglm_site.disclosure.memory.recall import Memory
from fedglm_site.disclosure.memory.store import GridEnds
from fedglm_site.disclosure.over_time.grid import Grid, Steps, periods, shared_grid
from fedglm_site.models.after_fit import CHECKSUM_COUNT, CHECKSUMS, checksum_salt, checksum_terms

_EXTENT, _ROWS, _BEYOND, _NAMED = (f"{COUNT}{name}" for name in ("extent", "rows", "beyond", "named"))
_ROUND_NUMBERS = np.array([float(f"{digit}e{power}") for power in range(-9, 19) for digit in (1, 2, 5)])
#: Unless a step is given, so many of them reach a round number that covers this share of the times.
_USUAL_STEPS = 50
_COVERED = 0.9
#: In the note on the cells.
_KINDS = ("events", "censorings", "entries")
_REMEMBERED = "remembered "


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
        #: What the last note was of.
        self._noted = ""
        #: From the notes so far.
        self._known: dict[str, Floats] = {}
        self._compared: list[GridEnds] = []
        #: At the last site, until every site has remembered the cells.
        self._answer: dict[str, Floats] = {}

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        assert isinstance(request, Divide)
        self._require_checks(request)
        following = {"": self._extent, "steps": self._counts, "cells": self._remember}
        if request.step != self._next or self._noted not in following:
            raise MessageError("This step of the time grid is out of turn.")
        return Summary(NO_TRIANGLE, following[self._noted](request.design, check_cancelled))

    def _extent(self, design: Design, check_cancelled: CancelCheck) -> dict[str, Floats]:
        counts = np.zeros(len(_ROUND_NUMBERS))
        for rows in self._job_rows.frame.rows(design, check_cancelled):
            for _, _, times in _counted(design, rows):
                counts += np.bincount(np.searchsorted(_ROUND_NUMBERS[:-1], times), minlength=len(counts))
        return {_EXTENT: counts}

    def _counts(self, design: Design, check_cancelled: CancelCheck) -> dict[str, Floats]:
        frame = self._job_rows.frame
        step = float(self._known["step"])
        steps = ceil(min(float(self._known["horizon"]) / step, most_steps(design) - 1)) + 1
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
                    terms = checksum_terms(table, checksum_salt(self._memory.secret))
                    checksum, number = (each[chosen] for each in terms)
                    checksums += np.bincount(places * CHECKSUM_COUNT + checksum, number, len(checksums))
        self._compared = self._memory.store.grids() if self._memory else []
        flags = {_BEYOND: np.array(float(beyond > 0)), _NAMED: np.array(float(frame.roster.names_patients))}
        return {_ROWS: counts.reshape(steps, kinds), CHECKSUMS: checksums % 2**32, **flags}

    def _remember(self, design: Design, check_cancelled: CancelCheck) -> dict[str, Floats]:
        for ends in (each.astype(np.uint32) for name, each in self._known.items() if name.startswith(_REMEMBERED)):
            if self._memory and not self._memory.store.add_grid(ends, self._compared):
                raise JobLostError(
                    "Another job released a time grid while this one was chosen, so it must begin again."
                )
            self._compared.append(ends)
        self._job_rows.risk_sets(design).use_grid(
            Rounding(float(self._known["step"]), *map(self._known.__getitem__, _KINDS))
        )
        return {}

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        assert isinstance(request, Divide)
        nothing = request.layout.zero()
        if not self._noted:
            return nothing, packed("steps", _steps(request.design, summary.sums[_EXTENT]))
        if self._noted == "steps":
            grid = self._grid(request.design, summary)
            is_short = grid.has_given_way and np.count_nonzero(grid.counts) < PERIODS // 2
            if is_short and self._known["finest"] < self._known["step"]:
                return nothing, packed("steps", {"step": self._known["finest"]})
            return nothing, packed("cells", self._cells(request.design, grid))
        return Summary(NO_TRIANGLE, {**nothing.sums, **self._answer}), packed("done", {})

    def _grid(self, design: Design, total: Summary) -> Grid:
        most = most_steps(design)
        if total.number(_BEYOND):
            raise DataError(
                f"Follow-up is longer than {most - 1:,} steps of `time_grid`. Widen it: it is in the units of the time."
            )
        rows = total.sums[_ROWS].reshape(-1, design.group_count, count_kinds(design))
        checksums = total.sums[CHECKSUMS].reshape(*rows.shape, CHECKSUM_COUNT) if self._memory else None
        steps = Steps(rows, checksums, bool(total.number(_NAMED)))
        earlier = EarlierSets(self._compared, self._rules.min_difference) if self._memory else None
        if design.model.is_on_a_grid:
            return shared_grid(design, steps, self._rules, earlier)
        return periods(steps, self._rules, earlier)

    def _cells(self, design: Design, grid: Grid) -> dict[str, Floats]:
        """The note on them. It also keeps the answer."""
        most = most_steps(design)
        is_shared = design.model.is_on_a_grid
        times = tidy(np.arange(len(grid.counts)) * self._known["step"])
        is_counted = np.count_nonzero(grid.counts, axis=1) > 0
        used = np.flatnonzero(is_counted.any(axis=1))
        self._answer = {
            "done": np.ones(()),
            "cells": np.array(float(len(used))),
            "step": self._known["step"],
            "merged": np.array(float(grid.is_merged)),
            "gave way": np.array(float(grid.has_given_way)),
            "ends": np.pad(times[used], (0, most - len(used))),
            "counts": np.pad(grid.counts[used].reshape(len(used), -1).T, ((0, 0), (0, most - len(used)))),
            "absent": np.pad(grid.absent[used].T, ((0, 0), (0, most - len(used)))),
        }
        by_kind = [is_counted[:, 1:-1].any(axis=1), is_counted[:, 0], is_counted[:, -1]] if is_shared else [used] * 3
        remembered = {f"{_REMEMBERED}{place}": each.astype(np.float64) for place, each in enumerate(grid.remembered)}
        return {name: times[chosen] for name, chosen in zip(_KINDS, by_kind, strict=True)} | remembered

    def clear(self, request: Request, note: bytes) -> None:
        self._noted, figures = unpacked(note)
        self._known |= figures
        self._next += 1


def _steps(design: Design, extent: Floats) -> dict[str, Floats]:
    """The step of time, the finest that may take its place, and a round number beyond the end of follow-up."""
    follow_up = design.model.follow_up
    assert follow_up is not None
    covered, horizon = _ROUND_NUMBERS[np.searchsorted(np.cumsum(extent), [_COVERED * extent.sum(), extent.sum()])]
    least = horizon / (most_steps(design) - 1)
    usual = float(tidy(np.array(covered / _USUAL_STEPS)))
    if follow_up.is_common:
        step = finest = follow_up.step or max(usual, _ROUND_NUMBERS[np.searchsorted(_ROUND_NUMBERS, least)])
    else:  # periods end after some doublings of their step, which are round if it is a power of two
        step, finest = 2 ** np.ceil(np.log2([max(usual, least), least]))
    return {"step": np.array(step), "finest": np.array(finest), "horizon": np.array(horizon)}
