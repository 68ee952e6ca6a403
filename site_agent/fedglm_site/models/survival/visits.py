"""The sweeps that a request needs, and the hazards of each: from this site's risk sets, or from those of all sites."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.digest import digest
from fedglm_common.errors import MessageError
from fedglm_common.model.design import Basis
from fedglm_common.ring.rounds import DesignRequest, Scoring, Task
from fedglm_common.ring.survival import Baseline
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.matrix.dense import DenseBuilder
from fedglm_site.compute.risk_sets.hazards import Hazards, RiskTotals
from fedglm_site.compute.risk_sets.staged import RiskSets
from fedglm_site.compute.risk_sets.sweep import Question, Stretch, Sweep


@dataclass(frozen=True)
class Point:
    """What the totals of risk sets depend on."""

    basis: Basis
    beta: Floats
    without: int | None = None

    @property
    def key(self) -> bytes:
        return digest(self)


def informed_at(request: Scoring) -> Point:
    return Point(request.basis, request.beta, request.without)


def informing_points(request: Scoring) -> list[Point]:
    """With a fold left out, all the rows are visited too, for that fold's deviance."""
    if not request.task.informs:
        return []
    point = informed_at(request)
    return [point] if point.without is None else [point, replace(point, without=None)]


def adjusting_points(request: Scoring) -> list[Point]:
    if request.task not in (Task.ADJUST, Task.BOTH):
        return []
    assert request.anchor is not None
    return [Point(request.basis, request.anchor.beta)]


def points_of(request: DesignRequest) -> list[Point]:
    """Each once."""
    points = [Point(request.basis, request.beta)] if isinstance(request, Baseline) else []
    for part in request.scorings:
        points += [*informing_points(part), *adjusting_points(part)]
    return list({point.key: point for point in points}.values())


def pooled_totals(risk_sets: RiskSets, point: Point) -> RiskTotals | None:
    """None if they overflowed."""
    if point.key not in risk_sets.pooled:
        raise MessageError("The risk sets have not been pooled for this round.")
    return risk_sets.pooled[point.key]


def ties_of(risk_sets: RiskSets) -> str:
    follow_up = risk_sets.design.model.follow_up
    assert follow_up is not None
    return follow_up.ties


def _hazards(
    risk_sets: RiskSets, totals: RiskTotals, times: Floats, period: tuple[float, float] | None, degree: int
) -> Hazards:
    """Of the times that count. The exact likelihood takes a set of several cases by itself."""
    ties = ties_of(risk_sets)
    counts = np.ones(len(times), dtype=np.bool_) if period is None else (period[0] < times) & (times <= period[1])
    if ties == "exact":
        counts &= totals.events == 1
    return Hazards(replace(totals, weight=totals.weight * counts), ties, degree)


def pooled_hazards(
    risk_sets: RiskSets, point: Point, period: tuple[float, float] | None = None, degree: int = 2
) -> Hazards:
    totals = pooled_totals(risk_sets, point)
    assert totals is not None
    return _hazards(risk_sets, totals, np.tile(risk_sets.ends[::-1], risk_sets.design.group_count), period, degree)


class Visit:
    """A sweep over this site's rows. Its columns are the ones, and then those of the basis."""

    def __init__(self, risk_sets: RiskSets, point: Point, check_cancelled: CancelCheck) -> None:
        design = risk_sets.design
        basis = point.basis
        columns = Basis(
            np.append(0, design.sources[basis.columns]), np.append(0, basis.centre), np.append(1, basis.scale)
        )
        builder = DenseBuilder(design, columns, 0, precise=True)
        self.width = len(columns)
        self.is_common = design.model.is_on_a_grid
        self._risk_sets = risk_sets
        self._point = point
        question = Question(builder.build, self.width, np.append(0, point.beta), point.without)
        self.sweep = Sweep(risk_sets.timeline(check_cancelled, is_on_grid=self.is_common), question, check_cancelled)

    def hazards(self, period: tuple[float, float] | None = None, degree: int = 2) -> Iterator[tuple[Stretch, Hazards]]:
        for stretch in self.sweep.stretches():
            if self.is_common:
                yield stretch, pooled_hazards(self._risk_sets, self._point, period, degree)
            else:
                yield stretch, _hazards(self._risk_sets, stretch.totals, stretch.times, period, degree)
