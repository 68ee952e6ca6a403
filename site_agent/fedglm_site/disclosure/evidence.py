"""Sums that exist only to be judged. They merge like any summary, and never reach the coordinator."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import isqrt
from typing import NamedTuple

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_common.digest import digest
from fedglm_common.glm.families import Feature
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.rounds import Check, Draw, Stage
from fedglm_common.ring.summary import NO_TRIANGLE, Layout, Summary
from fedglm_common.ring.triangle import invert, triangle_of, well_conditioned
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.folds import OnFold
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.job_rows import JobRows
from fedglm_site.compute.passes import Pass, PassSettings, Work
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import spread, spread_of_each
from fedglm_site.models import unit_of

ROWS, SITES, DIFFERENCES, ISOLATED = (f"{COUNT}{name}" for name in ("rows", "sites", "differences", "isolated"))
#: From revision 2: the rows of each difference that no custodian has accepted; the sites that may have no row; and
#: the rows that were lost once the statistics were in place.
UNACCEPTED, EXCUSED, LOST = (f"{COUNT}{name}" for name in ("unaccepted", "excused", "lost"))
#: If every site has the memory. Otherwise each row counts as a patient.
PATIENTS = f"{COUNT}patients"
#: Of a model that has risk sets: the events that have someone to be compared with.
COMPARED = f"{COUNT}compared"
BUCKETS = f"{COUNT}buckets."
COLUMNS = "columns"
RESPONSE = "response"
LEVELS = "levels."
#: Levels are counted before their names may leave, in hashed buckets. Among 100 levels, a rare one shares a
#: bucket in all three tables with a chance of 1 in 70,000; the exact counts of the next check then catch it.
TABLES = 3
_BUCKETS = 4096
BUCKET_SHAPE = TABLES, _BUCKETS
_ISOLATION = Layout(0, {ISOLATED: ()})


class Difference(NamedTuple):
    """In how many patients two sets of rows differ here. None are `unaccepted` if the custodian has accepted all."""

    patients: int = 0
    unaccepted: int = 0


def row_counts(rows: int, patients: int, differences: Sequence[Difference | None]) -> Summary:
    """`differences` has None for an earlier job that this site had no part in."""
    apart = np.array([each or Difference() for each in differences], dtype=np.float64).reshape(-1, 2)
    sums = {ROWS: rows, PATIENTS: patients, SITES: rows > 0, DIFFERENCES: apart[:, 0], UNACCEPTED: apart[:, 1]}
    return Summary(NO_TRIANGLE, {name: np.asarray(value, np.float64) for name, value in sums.items()})


def level_counts(levels: Mapping[str, Counter[str]], salt: bytes) -> dict[str, Floats]:
    sums = {}
    for label, counts in levels.items():
        sums[BUCKETS + label] = buckets = np.zeros(BUCKET_SHAPE)
        for level, count in counts.items():
            buckets[buckets_of(level, salt)] += count
    return sums


def buckets_of(level: str, salt: bytes, buckets: int = _BUCKETS) -> tuple[Ints, Ints]:
    """One in each table."""
    places = np.frombuffer(digest(salt, level), dtype="<u2")[:TABLES] % buckets
    return np.arange(TABLES), places.astype(np.intp)


def _outcomes(design: Design, y: Floats) -> list[Floats]:
    return unit_of(design.model).outcomes(design, y)


def _is_weighted(check: Check) -> bool:
    assert check.design is not None
    return bool(check.design.model.counts) or isinstance(check.sampled, Draw)


def _extras(design: Design, rows: Rows, is_weighted: bool) -> list[Floats]:
    """What is screened beside the design: all else that a total is made of, and that the design may not hold."""
    model = design.model
    outcomes = _outcomes(design, rows.y)
    extras = [] if model.intercept else [np.ones(len(rows))]
    extras += outcomes
    if model.offsets:
        extras.append(rows.offset)
    if is_weighted:
        extras += [rows.weight, *(rows.weight * y for y in outcomes)]
    return extras


def _extra_count(design: Design, is_weighted: bool) -> int:
    model = design.model
    outcomes = len(design.incidence)
    count = outcomes
    if not model.intercept:
        count += 1
    if model.offsets:
        count += 1
    if is_weighted:
        count += 1 + outcomes
    return count


class _SpanPass(Pass):
    def __init__(self, design: Design, is_weighted: bool, settings: PassSettings) -> None:
        self._design = design
        self._is_weighted = is_weighted
        extras = _extra_count(design, is_weighted)
        levels = {LEVELS + label: (2, len(each)) for label, each in design.levels.items()}
        shapes = {ROWS: (), COLUMNS: (2, design.width), RESPONSE: (2, len(design.incidence) + 1), **levels}
        layout = Layout(design.width + extras, shapes)
        super().__init__(design, Basis.plain(design.width), layout, settings, extras)

    def chunk(self, rows: Rows) -> Summary:
        design = self._design
        m = np.ascontiguousarray(rows.weight)
        outcomes = _outcomes(self._design, rows.y)
        rest = 1 - sum(outcomes) if design.model.has(Feature.LABELS) else 1
        x = self.builder.build(rows, _extras(design, rows, self._is_weighted))
        bare = x.spreads(np.ones(len(rows)))
        sums = {
            ROWS: np.array(float(len(rows))),
            COLUMNS: (x.spreads(m) if self._is_weighted else bare)[:, : design.width],
            RESPONSE: spread_of_each([m * each for each in (*outcomes, rest)]),
        }
        for label, codes in rows.codes.items():
            sums[LEVELS + label] = np.array([np.bincount(codes, v, len(design.levels[label])) for v in (m, m * m)])
        return self.unscaled(x, bare, sums)


def _isolated(leverages: Floats, most: float) -> Summary:
    return Summary(NO_TRIANGLE, {ISOLATED: np.array(float(not leverages.max() <= most))})


class _LeveragePass(Pass):
    def __init__(
        self, design: Design, is_weighted: bool, whitener: Floats, most: float, settings: PassSettings
    ) -> None:
        super().__init__(design, Basis.plain(design.width), _ISOLATION, settings, _extra_count(design, is_weighted))
        self._is_weighted = is_weighted
        self._design = design
        self._metric = self.builder.metric(whitener)
        self._most = most

    def chunk(self, rows: Rows) -> Summary:
        x = self.builder.build(rows, _extras(self._design, rows, self._is_weighted))
        return _isolated(x.squared_lengths(self._metric), self._most)


def _on_rows(check: Check, make: Callable[[PassSettings], Work]) -> Callable[[PassSettings], Work]:
    return make if check.fold is None else partial(OnFold, make, check.fold)


def span(job_rows: JobRows, check: Check, check_cancelled: CancelCheck, *, precise: bool) -> Summary:
    """The unweighted triangle of the screened columns, and the rows behind each column, class and level."""
    assert check.design is not None
    if check.stage is Stage.DESIGN:
        make = _on_rows(check, partial(_SpanPass, check.design, _is_weighted(check)))
        found = job_rows.unscaled(check.design, make, check_cancelled, precise=precise, sampled=check.sampled)
        sums = {**found.sums, SITES: np.minimum(found.sums[ROWS], 1)}
        unit = unit_of(check.design.model)
        if check.fold is None and (events := unit.compared_events(job_rows, check.design, check_cancelled)) is not None:
            sums[COMPARED] = np.array(float(events))
        return replace(found, sums=sums)
    width = len(check.design.model.scales)
    return job_rows.frame.summed(_scale_spans, Layout(width + 1, {ROWS: (), COLUMNS: (2, width)}), check_cancelled)


def _scale_spans(frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
    for matrix in frame.scale_arguments(check_cancelled):
        sums = {ROWS: np.array(float(len(matrix))), COLUMNS: spread(matrix[:, 1:])}
        yield Summary(triangle_of(matrix), sums)


def _scale_leverages(whitener: Floats, most: float, frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
    for matrix in frame.scale_arguments(check_cancelled):
        whitened = matrix @ whitener
        yield _isolated(np.einsum("ij,ij->i", whitened, whitened), most)


def isolated(job_rows: JobRows, check: Check, inverse: bytes, most: float, check_cancelled: CancelCheck) -> Summary:
    """Whether some row's leverage is above `most`. `inverse` is from the verdict on the span."""
    assert check.design is not None
    whitener = np.frombuffer(inverse, dtype="<f8").reshape(isqrt(len(inverse) // 8), -1)
    if most >= 1:
        return _ISOLATION.zero()
    if check.stage is Stage.DESIGN:
        kept = np.flatnonzero(np.diag(whitener))
        # The coordinator has no say in the precision here, or it could have the leverages rounded away.
        sizes = np.abs(np.log(np.abs(np.diag(whitener)[kept])))
        tame = (sizes < 100).all() and well_conditioned(invert(whitener[np.ix_(kept, kept)]))
        make = _on_rows(check, partial(_LeveragePass, check.design, _is_weighted(check), whitener, most))
        found = job_rows.total(check.design, make, check_cancelled, precise=not tame, sampled=check.sampled)
    else:
        found = job_rows.frame.summed(partial(_scale_leverages, whitener, most), _ISOLATION, check_cancelled)
    return Summary(found.triangle, {ISOLATED: np.minimum(found.sums[ISOLATED], 1)})
