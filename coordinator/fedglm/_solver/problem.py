"""What the survey round tells the solver: which columns to fit, their centre and scale, and where to start."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import isfinite, sqrt

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_common.glm.families import FAMILIES, Family, Feature, Totals
from fedglm_common.glm.links import LINKS, Link
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.rounds import Anchor, Request, Sampled, Scoring, Task
from fedglm_common.ring.summary import Summary
from fedglm_common.ring.triangle import column_norms, regressed, select, triangle_of

Ask = Callable[[Request], Summary]


@dataclass(frozen=True)
class Problem:
    design: Design
    basis: Basis
    totals: Totals
    #: The unweighted triangle of the fitted columns: |geometry δ| is the root sum of squares of Δη.
    geometry: Floats
    #: How large each fitted column is where it is not zero.
    reach: Floats
    #: The coefficients that put every η nearest the pooled response, and those that best give a constant.
    start: Floats
    constant_fit: Floats
    offset_size: float
    #: The pooled mean of the response, and the first linear predictor there.
    response: Floats
    level: float
    #: The negative binomial's φ, at which the coefficients are sought.
    overdispersion: float = 0.0
    #: A fold whose rows are left out; and the subsample, if the rows are of one.
    without: int | None = None
    sampled: Sampled = False
    #: Of a mixed model: the unweighted triangle of the columns whose coefficients vary.
    random_geometry: Floats | None = None

    @property
    def family(self) -> Family:
        return FAMILIES[self.design.model.family]

    @property
    def link(self) -> Link:
        return LINKS[self.design.model.link]

    @property
    def df_residual(self) -> int:
        return self.totals.rows * len(self.design.incidence) - len(self.basis)

    def request(self, task: Task, beta: Floats, anchor: Anchor | None = None) -> Scoring:
        return Scoring(
            self.design,
            self.basis,
            task,
            beta,
            anchor,
            overdispersion=self.overdispersion,
            without=self.without,
            sampled=self.sampled,
        )

    def restricted(self, places: Ints) -> "Problem":
        """That of some of its coefficients, with the rest at zero. An intercept must be among them."""
        basis = self.basis
        return replace(
            self,
            basis=replace(basis, columns=basis.columns[places], centre=basis.centre[places], scale=basis.scale[places]),
            geometry=select(self.geometry, places),
            reach=self.reach[places],
            start=self.start[places],
            constant_fit=self.constant_fit[places],
        )

    @property
    def has_bounded_range(self) -> bool:
        """Whether some η would give a mean that the family does not allow."""
        return any(map(isfinite, self.family.valid_range(self.link)))

    @property
    def eta_unit(self) -> float:
        return 1.0 if self.link.unitless else abs(self.level) or 1.0

    @property
    def margin(self) -> float:
        """How near the end of its range η must be to count as on the boundary."""
        room = min(abs(self.level - end) for end in self.family.valid_range(self.link))
        return 1e-6 * room if isfinite(room) and self.family.reaches_boundary else 0.0

    def largest_change(self, step: Floats) -> float:
        """An estimate of the most that a step changes any row's η."""
        return float(min(np.linalg.norm(self.geometry @ step), np.max(np.abs(step) * self.reach)))

    def starts(self) -> Iterator[Floats]:
        """Every η as near the pooled mean as the columns allow; then further inside the valid range."""
        low, high = self.family.valid_range(self.link)
        levels = [self.level]
        if isfinite(low) and isfinite(high):
            levels += [low + (high - low) * share for share in (0.5, 0.25, 0.75, 0.1, 0.9)]
        elif isfinite(low) or isfinite(high):
            inward = self.level - low + self.offset_size if isfinite(low) else self.level - high - self.offset_size
            levels += [self.level + inward * 4**k for k in range(6)]
        for level in levels:
            yield self.start + (level - self.level) * self.constant_fit


def totals_of(survey: Summary) -> Totals:
    groups = round(float(survey.sums.get("groups", 0)))
    return Totals(round(survey.number("rows")), survey.number("weight"), survey.number("constant"), groups=groups)


def basis_of(design: Design, survey: Summary, columns: Ints) -> tuple[Basis, Floats]:
    """For the coefficients at these places; and how large each column then is where it is not zero."""
    rows = survey.number("rows")
    sources = design.sources[columns]
    x = survey.triangle[:, sources]
    one = survey.triangle[:, -2]
    means = one @ x / rows
    deviations = column_norms(x - np.outer(one, means)) / sqrt(rows)
    model = design.model
    has_baseline = model.has(Feature.RISK_SETS)
    plain = np.isin(sources, [block.start for block in design.blocks if block.numbers and not block.factors])
    # Centring helps only a column far from zero. Elsewhere one outlier's share of the mean would cost
    # every other row its digits.
    centred = (
        plain & (np.abs(means) > 2 * deviations) & (has_baseline or (model.intercept and model.has(Feature.ONE_MEAN)))
    )
    centre = np.where(centred, means, 0.0)
    norms = column_norms(x - np.outer(one, centre))
    reach = np.where(centred, deviations, norms * (norms / survey.sums["magnitude"][sources]))
    scale = np.exp2(np.round(np.log2(reach)))  # a power of two, so that scaling is exact
    return Basis(columns, centre, scale, has_baseline and bool(centre.any())), reach / scale


def pose(design: Design, survey: Summary, columns: Ints) -> Problem:
    """`columns` are the places of the coefficients to fit."""
    totals = totals_of(survey)
    p = len(columns)
    basis, reach = basis_of(design, survey, columns)
    one = survey.triangle[:, -2]
    offset = survey.triangle[:, -1]
    x = (survey.triangle[:, design.sources[columns]] - np.outer(one, basis.centre)) / basis.scale
    # One block of rows for each linear predictor: its columns, its own constant, and the offset.
    blocks = zip(design.incidence[:, columns], np.eye(len(design.incidence)), strict=True)
    stacked = [np.column_stack([x * held, np.outer(one, own), design.sign * offset]) for held, own in blocks]
    triangle = triangle_of(np.vstack(stacked))
    fits = regressed(triangle, p)
    constants = (columns[:, None] == design.intercepts).astype(np.float64) if design.model.intercept else fits[:, :-1]
    response = survey.sums["response"]
    model = design.model
    levels = FAMILIES[model.family].pooled_predictors(response, totals.weight, LINKS[model.link])
    return Problem(
        design,
        basis,
        totals,
        triangle[:p, :p],
        reach,
        constants @ levels - fits[:, -1],
        constants.sum(axis=1),
        float(np.linalg.norm(offset)) / sqrt(totals.rows),
        np.ravel(response) / totals.weight,
        float(levels[0]),
    )
