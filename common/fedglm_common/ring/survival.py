"""The requests of a model that has risk sets, beside its scoring rounds."""

from dataclasses import dataclass

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.rounds import Bundle, DesignRequest, Request
from fedglm_common.ring.summary import Layout

#: Before any time, as the start of the first period.
BEGINNING = -1.0
#: For the test of proportional hazards: the most periods, and the fewest events in one.
PERIODS = 6
PERIOD_EVENTS = 10


def causes(design: Design) -> int:
    """The kinds of event."""
    return max(len(design.classes) - 1, 1)


def count_kinds(design: Design) -> int:
    """What is counted in each cell of a grid, for each group.

    On a grid that spans the sites, that is the censored rows, each kind of event, and the rows that enter late. The
    periods of any other model count its events alone.
    """
    return causes(design) + 2 if design.model.is_on_a_grid else 1


def events_of(counts: Floats) -> Floats:
    """Of any kind, from a shared grid's counts. Their first axis is time, and their last the kind."""
    return np.asarray(counts[..., 1:-1].sum(axis=-1))


def at_risk(counts: Floats) -> Floats:
    """At any time in each step or cell, from such counts."""
    leaving, entering = counts[..., :-1].sum(axis=-1), counts[..., -1]
    return np.asarray(np.cumsum((leaving - entering)[::-1], axis=0)[::-1] + entering)


def most_steps(design: Design) -> int:
    return min(limits.GRID_STEPS, limits.GRID_COUNTS // (design.group_count * count_kinds(design)))


@dataclass(frozen=True)
class Divide(DesignRequest):
    """One step towards a time grid, whose cells the sites choose. All is zero until `done` is not.

    It is always added under masks.
    """

    gives_note = True

    design: Design
    #: From 0.
    step: int = 0

    @property
    def layout(self) -> Layout:
        """The first `cells` of the `ends` and of the `counts` are used. The rows of those are by group, then kind.

        `merged` says that some patients are counted at another step than their own, and `gave way` that earlier jobs'
        grids had a part in that. For curves, `absent` is by group: how many fewer were in effect at risk.
        """
        most = most_steps(self.design)
        counts = self.design.group_count * count_kinds(self.design), most
        numbers = dict.fromkeys(("done", "held", "cells", "step", "merged", "gave way"), ())
        return Layout(0, {**numbers, "ends": (most,), "counts": counts, "absent": (self.design.group_count, most)})


@dataclass(frozen=True)
class Baseline(DesignRequest):
    """A common baseline's hazard in each cell of its grid, by group, for a row whose columns are at their centres."""

    # At many coefficients, the hazards would show much of each cell's own patients.
    once_a_job = "A job may ask for one baseline."

    design: Design
    basis: Basis
    beta: Floats
    cells: int

    @property
    def layout(self) -> Layout:
        return Layout(0, {"hazard": (self.design.group_count, self.cells)})


@dataclass(frozen=True)
class PoolRiskSets(Request):
    """Its note gives the sites the totals of the risk sets that they share. The coordinator gets nothing."""

    gives_note = True

    design: Design
    #: The request that comes next, and needs them.
    before: DesignRequest

    @property
    def layout(self) -> Layout:
        return Layout(0, {})


def prelude_of(request: Request) -> PoolRiskSets | None:
    """The round that must come just before this one, if there is any."""
    if not (isinstance(request, DesignRequest) and request.design.model.is_on_a_grid):
        return None
    return PoolRiskSets(request.design, request) if request.scorings or isinstance(request, Baseline) else None


def pooled_numbers(request: DesignRequest, cells: int) -> int:
    """At the most, that its prelude adds up: two tables at each of two points, for each set of coefficients."""
    widths = [len(part.basis) + 2 for part in request.scorings] or [request.design.width + 1]
    return 4 * request.design.group_count * cells * sum(widths)


def in_pieces(request: DesignRequest, cells: int) -> list[DesignRequest]:
    """A bundle whose prelude would be large, as several."""
    if not isinstance(request, Bundle):
        return [request]
    largest = max(pooled_numbers(part, cells) for part in request.parts)
    most = max(limits.POOLED_NUMBERS // largest, 1)
    return [Bundle(request.design, request.parts[start : start + most]) for start in range(0, len(request.parts), most)]


@dataclass(frozen=True)
class Concordance(DesignRequest):
    """Over the pairs of an event and a row of the same site and stratum that outlived it.

    `pairs` has the sum of the signs of their difference in η, and their number. `influence` has the cross-products of
    each row's, or each cluster's, own share of those two.
    """

    once_a_job = "A job may ask for one concordance."

    design: Design
    #: For the design's own columns.
    beta: Floats

    @property
    def layout(self) -> Layout:
        return Layout(0, {"pairs": (2,), "influence": (2, 2)})


@dataclass(frozen=True)
class LogRank(DesignRequest):
    """By kind of event and group, the events that are expected within sites; and the covariances, one below another."""

    design: Design

    @property
    def layout(self) -> Layout:
        groups = self.design.group_count
        kinds = causes(self.design)
        return Layout(0, {"expected": (kinds, groups), "covariance": (kinds * groups, groups)})
