"""The steps by which the sites make a table.

    cells and sums → squares → outliers → counts at cuts, until each quartile is found → cells of ranks

Each step is a round under masks. The last site reads its total, and seals for the others what they need for the next.
The coordinator carries that note but cannot read it, chooses no cut, and gets only the figures that the rules leave.
"""

import json
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, MessageError
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.ring.cohort import WITHHELD
from fedglm_common.ring.rounds import Request
from fedglm_common.ring.rules import FEWEST_SITES, Rules
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, Summary
from fedglm_common.ring.tally import CELLS, FIGURES, FOUND, KNOWN, Tally
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.disclosure.memory.remembering import Sketcher
from fedglm_site.disclosure.memory.sketching import of_table
from fedglm_site.disclosure.padding import padded
from fedglm_site.disclosure.suppression import withheld
from fedglm_site.disclosure.tally.counting import FIRST_STAGE, LEVEL_CELLS, REMOVED, SIZES, Counting
from fedglm_site.disclosure.tally.number_figures import NumberFigures
from fedglm_site.disclosure.tally.number_sums import Probe

_SITES = f"{COUNT}sites"
_PATIENTS = f"{COUNT}patients"
_DONE = "done"


class Tallying:
    """What the masked ring asks about `Tally`. A site's summary has one part for each variable."""

    def __init__(self, frame: Frame, rules: Rules, require_census: Callable[[], None]) -> None:
        self._frame = frame
        self._rules = rules
        self._require_census = require_census
        self._expected: Tally | None = None
        self._stage = FIRST_STAGE
        #: By the place of each number that is still being worked on.
        self._probes: dict[int, Probe] = {}
        #: At the last site: what it has made of the totals so far.
        self._figures: dict[int, NumberFigures] = {}
        self._released: dict[str, Floats] = {}

    def summarise(self, request: Request, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
        self._require_census()
        assert isinstance(request, Tally)
        if request != (self._expected or replace(request, step=0)) or self._stage == _DONE:
            raise MessageError("This step of the table is out of turn.")
        self._check_levels(request, check_cancelled)
        counting = Counting(request, self._stage, self._probes)
        total = counting.total(self._frame, check_cancelled)
        if self._stage != FIRST_STAGE:
            return total
        cells = [part.sums[LEVEL_CELLS] for part in total.parts]
        patients = (
            counting.patients(self._frame, cells, check_cancelled) if self._frame.roster.names_patients else cells
        )
        parts = []
        for part, own_cells, own_patients in zip(total.parts, cells, patients, strict=True):
            is_recorded = np.array(float(own_cells[:-1].any()))
            parts.append(replace(part, sums={**part.sums, _SITES: is_recorded, _PATIENTS: own_patients}))
        return replace(total, parts=tuple(parts))

    def _check_levels(self, request: Tally, check_cancelled: CancelCheck) -> None:
        by = request.table.by
        groups = self._frame.census(check_cancelled).levels[by.label] if by else {}
        has_all = all(variable.label in request.levels for variable in self._frame.categorical)
        if not (has_all and set(groups) <= set(request.groups)):
            raise MessageError("The table lacks a group or a categorical variable that this site reported.")

    def judge(self, request: Request, summary: Summary, sites: int) -> tuple[Summary, bytes]:
        assert isinstance(request, Tally)
        for variable, part in zip(request.table.described, summary.parts, strict=True):
            if INVALID in part.flags | summary.flags:
                raise DataError(f"Sums of `{variable.label}` overflow. Divide it by a power of ten.")
        if self._stage == FIRST_STAGE:
            self._begin(request, summary, sites)
        probes = {place: each.after(self._stage, summary.parts[place].sums) for place, each in self._figures.items()}
        stage = _next_stage(self._stage, list(probes.values()))
        released = self._finished() if stage == _DONE else request.layout.zero()
        shown = _shown(request, released) if stage == _DONE else []
        note = json.dumps([stage, {place: asdict(probe) for place, probe in probes.items()}, shown]).encode()
        return released, padded(note)

    def _begin(self, request: Tally, total: Summary, sites: int) -> None:
        rules = self._rules
        self._released = released = dict(request.layout.zero().sums)
        tests = request.table.tests and len(request.groups) > 1
        released["sizes"] = total.sums[SIZES]
        for place, (variable, part) in enumerate(zip(request.table.described, total.parts, strict=True)):
            cells = part.sums[LEVEL_CELLS]
            if rules.every_site_contributes and 0 < part.number(_SITES) < min(sites, FEWEST_SITES):
                released["few_sites"][place] = 1
                released[f"{CELLS}{place}"] += WITHHELD
                continue
            released[f"{CELLS}{place}"] = np.where(
                withheld(cells, rules.min_count, part.sums[_PATIENTS]), WITHHELD, cells
            )
            if variable.label not in request.levels:
                self._figures[place] = NumberFigures(
                    cells[0], part.sums[_PATIENTS][0], part.sums[REMOVED], rules, tests=tests
                )

    def _finished(self) -> Summary:
        sums = self._released | {"done": np.ones(())}
        for place, figures in self._figures.items():
            sums |= {
                f"{name}{place}": each for name, each in zip((FIGURES, KNOWN, FOUND), figures.released(), strict=True)
            }
        return Summary(NO_TRIANGLE, sums)

    def has_sums(self) -> bool:
        return True

    def sketcher(self, request: Request, note: bytes) -> Sketcher | None:
        assert isinstance(request, Tally)
        stage, _, shown = json.loads(note)
        masks = {place: np.array(each, dtype=np.bool_) for place, each in enumerate(shown)}
        return partial(of_table, self._frame, request, masks) if stage == _DONE else None

    def clear(self, request: Request, note: bytes) -> None:
        assert isinstance(request, Tally)
        self._stage, probes, _ = json.loads(note)
        self._probes = {int(place): Probe(**probe) for place, probe in probes.items()}
        self._expected = replace(request, step=request.step + 1)


def _shown(request: Tally, released: Summary) -> list[list[list[int]]]:
    """For each variable, 1 where a level's count is released and is not zero, or where a number's mean is released."""
    shown = []
    for place, variable in enumerate(request.table.described):
        is_counted = variable.label in request.levels
        figures = released.sums[f"{CELLS}{place}"][:-1] if is_counted else released.sums[f"{KNOWN}{place}"][:1]
        shown.append((figures > 0).astype(int).tolist())
    return shown


def _next_stage(stage: str, probes: list[Probe]) -> str:
    if probes and stage in ("sums", "squares"):
        return "squares" if stage == "sums" else "outliers"
    if any(probe.searches for probe in probes):
        return "cuts"
    return "ranks" if any(probe.cells for probe in probes) else _DONE
