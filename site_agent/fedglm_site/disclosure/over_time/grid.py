"""From the patients in each step of time to a grid that passes the rules.

Events, censorings and late entries each have cells of their own. Were those shared, one patient who left early would
hold up a curve until two more had. All the groups do share them, so that a curve of everyone can be made to agree.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats, Ints, Mask
from fedglm_common.errors import RefusedError, refusal
from fedglm_common.glm.families import Feature
from fedglm_common.model.design import Design
from fedglm_common.ring.rules import Rules
from fedglm_common.ring.survival import PERIOD_EVENTS, PERIODS, most_steps
from fedglm_site.disclosure.memory.grids import EarlierSets
from fedglm_site.disclosure.memory.store import GridEnds
from fedglm_site.disclosure.over_time.cells import Cells, Counts
from fedglm_site.disclosure.over_time.effective import absent

#: Of one kind of cell in one grid: their number, times the sets of patients that the sites remember for each.
_MOST_REMEMBERED = 1_000
_EVENTS, _CENSORINGS, _ENTRIES = slice(1, -1), slice(0, 1), slice(-1, None)


@dataclass(frozen=True)
class Steps:
    """By step, group and kind, as in `count_kinds`."""

    rows: Floats
    #: With a further axis. None if the sites have no memory.
    checksums: Floats | None
    names_patients: bool

    def running(self, kinds: slice, order: slice) -> Counts:
        """Of some kinds, with the steps in that order."""
        rows = self.rows[order, :, kinds]
        sets = None
        if self.checksums is not None:
            own = self.checksums[order, :, kinds].astype(np.int64)
            sets = _before(_shown_sums(*rows.shape[1:]) @ own.reshape(len(own), -1, own.shape[-1])).astype(np.uint32)
        return Counts(_before(rows.reshape(len(rows), -1)), sets, self.names_patients)


def _before(values: NDArray[Any]) -> NDArray[Any]:
    return np.cumsum(np.insert(values, 0, 0, axis=0), axis=0)


def _shown_sums(groups: int, kinds: int) -> Ints:
    """Each count by itself; and then their sums over the groups, over the kinds, and last of all over both."""
    by_group, by_kind = (np.vstack([np.eye(count), np.ones(count)]) for count in (groups, kinds))
    sums = np.unique(np.kron(by_group, by_kind), axis=0)
    return np.vstack([np.eye(groups * kinds), sums[sums.sum(axis=1) > 1]]).astype(np.intp)


@dataclass
class Grid:
    #: As `Steps.rows`, with each patient moved to where their cell is counted.
    counts: Floats
    #: By step and group, as in `effective.py`.
    absent: Floats
    #: Whether any was moved; and whether an end was passed over for an earlier grid's sake.
    is_merged: bool = False
    has_given_way: bool = False
    #: For the memory.
    remembered: list[GridEnds] = field(default_factory=list)


def _too_few(design: Design, kinds: slice, least: int) -> RefusedError:
    what = "patients with an event of one kind" if design.classes else "patients with an event"
    remedy = "choose a broader outcome"
    if kinds == _CENSORINGS:
        what = "censored patients"
        remedy = "end follow-up sooner, as in Surv(pmin(time, 365), died & time <= 365)"
    elif kinds == _ENTRIES:
        what = "patients who enter late"
        remedy = "take only the rows that start at 0"
    where, remedy = (
        ("Some group has", f"Merge groups, or {remedy}") if design.model.groups else ("There are", f"Please {remedy}")
    )
    return refusal("min_count", f"{where} fewer than {least} {what}, and a time grid would show when. {remedy}.")


class _Chooser:
    def __init__(self, steps: Steps, earlier: EarlierSets | None) -> None:
        self._steps = steps
        self._earlier = earlier
        self.grid = Grid(np.zeros_like(steps.rows), np.zeros(steps.rows.shape[:2]))

    def divide(
        self, kinds: slice, least: int, most: int, *, backwards: bool = False, may_end: Mask | None = None
    ) -> Mask:
        """Count each cell at its last step, or `backwards` at its first. It gives the steps that nobody passed."""
        order = slice(None, None, -1 if backwards else 1)
        counts = self._steps.running(kinds, order)
        cells = Cells(counts, least, self._earlier, may_end)
        if counts.checksums is not None:
            most = min(most, max(_MOST_REMEMBERED // counts.checksums.shape[1], 1))
        ends = cells.ends(most)
        grid = self.grid
        moved = grid.counts[order, :, kinds]
        moved[ends] = np.diff(counts.rows[ends + 1], axis=0, prepend=0).reshape(len(ends), *moved.shape[1:])
        grid.is_merged |= not np.array_equal(ends, cells.used)
        grid.has_given_way |= cells.has_given_way
        if counts.checksums is not None and len(ends):
            grid.remembered.append(counts.checksums[ends + 1])
        is_clear = np.ones(len(moved), dtype=np.bool_)
        for start, end in zip([0, *(ends + 1)], ends, strict=False):
            is_clear[start:end] = not (counts.rows[end] - counts.rows[start]).any()
        return is_clear


def shared_grid(design: Design, steps: Steps, rules: Rules, earlier: EarlierSets | None) -> Grid:
    """Of curves, or of a common baseline. A patient is at risk all through any cell of events that they were in."""
    least = rules.min_count
    for kinds in (_EVENTS, _CENSORINGS, _ENTRIES):
        if steps.running(kinds, slice(None)).are_thin(0, -1, least).any():
            raise _too_few(design, kinds, least)
    chooser = _Chooser(steps, earlier)
    most = most_steps(design)
    outside_merged_events = chooser.divide(_EVENTS, least, most)
    chooser.divide(_CENSORINGS, least, most, may_end=outside_merged_events)
    chooser.divide(_ENTRIES, least, most, backwards=True)
    if design.model.has(Feature.CURVES):
        chooser.grid.absent = absent(steps.rows, chooser.grid.counts, least)
    return chooser.grid


def periods(steps: Steps, rules: Rules, earlier: EarlierSets | None) -> Grid:
    """For the test of proportional hazards."""
    chooser = _Chooser(steps, earlier)
    chooser.divide(slice(None), max(PERIOD_EVENTS, rules.min_rows, rules.min_count), PERIODS)
    return chooser.grid
