"""What the coordinator can ask of the rows, in order to fit a model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from enum import Enum
from typing import ClassVar, TypeAlias

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.digest import digest
from fedglm_common.glm.adjustments import ADJUSTMENTS
from fedglm_common.glm.families import FAMILIES
from fedglm_common.halves import half_size, lower_triangle
from fedglm_common.model.design import Basis, Design
from fedglm_common.records import optional
from fedglm_common.ring.summary import NO_TRIANGLE, ROUNDED, Layout, Summary
from fedglm_common.ring.triangle import column_norms, well_conditioned


class Stage(Enum):
    """What a check of the disclosure rules is of."""

    CENSUS = "census"
    SCALES = "scales"
    DESIGN = "design"
    #: Those that the sites have worked out in steps of their own, and hold back. Only the memory judges them.
    FIGURES = "figures"


class Request(ABC):
    """A frozen dataclass, complete in itself. It says how it is handled, so the rings need not know what it is."""

    #: None until the sites have agreed on one.
    design: Design | None
    #: Whether the verdict on its total is a note to the sites, without which they go no further.
    gives_note: ClassVar[bool] = False

    @property
    @abstractmethod
    def layout(self) -> Layout:
        """The shapes that its answer must have."""

    @property
    def scorings(self) -> tuple["Scoring", ...]:
        """Those of its evaluations that are scoring requests."""
        return ()

    @property
    def evaluations(self) -> tuple["Evaluation", ...]:
        """One for each set of coefficients that it asks about."""
        return self.scorings

    def too_rough(self, total: Summary) -> bool:
        """Whether the total rests on cross-products that lost too many digits."""
        return ROUNDED in total.flags and not well_conditioned(total.triangle)


class DesignRequest(Request):
    """A request for sums over the rows of a design. The coordinator gets its total."""

    design: Design
    #: The check that the design must have passed first.
    screened_at: ClassVar[Stage] = Stage.DESIGN
    #: If a job under rules may ask only one request of this type: what a second one is told.
    once_a_job: ClassVar[str] = ""


@dataclass(frozen=True)
class Moments(DesignRequest):
    """The triangle of [1, the argument of each scale()], which holds their means and deviations."""

    screened_at = Stage.SCALES

    design: Design

    @property
    def layout(self) -> Layout:
        return Layout(1 + len(self.design.model.scales), {})


@dataclass(frozen=True)
class Survey(DesignRequest):
    """The triangle of [X, 1, offset], and the totals that need no coefficients."""

    design: Design
    #: Whether the triangle takes the prior weights.
    weighted: bool = False

    @property
    def layout(self) -> Layout:
        width = self.design.width
        classes = len(self.design.classes)
        totals = dict.fromkeys(("rows", "dropped", "weight", "constant", "fractional"), ())
        if self.design.model.random:
            totals["groups"] = ()
        return Layout(width + 2, {**totals, "response": (classes,) if classes else (), "magnitude": (width,)})

    def too_rough(self, total: Summary) -> bool:
        """Only X counts."""
        width = self.design.width
        return super().too_rough(replace(total, triangle=total.triangle[:width, :width]))


@dataclass(frozen=True)
class Anchor:
    """A point whose pooled triangle is known, so that sites can compute leverages h = w |x R⁻¹|² there."""

    beta: Floats
    inverse: Floats


@dataclass(frozen=True, eq=False)
class Draw:
    """A subsample in which a row's chance follows |x R⁻¹|², or with `beta` |x R⁻¹| times its score's size there."""

    basis: Basis
    inverse: Floats
    beta: Floats | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Draw) and digest(self) == digest(other)

    def __hash__(self) -> int:
        return hash(digest(self))


#: Which rows: False for all of them, True for the uniform subsample, or those of a draw.
Sampled: TypeAlias = bool | Draw


class Task(Enum):
    #: The triangle, the score and the deviance at β: an ML round, or the first visit of two-pass.
    INFORM = "inform"
    #: INFORM without its triangle, for a GLM of many columns.
    SCORE = "score"
    #: The adjustment at the anchor: the second visit of two-pass.
    ADJUST = "adjust"
    #: One-pass: INFORM at β and ADJUST at the anchor, and the adjustment at β with the anchor's leverages.
    BOTH = "both"
    #: INFORM on binomial responses and totals that are adjusted at the anchor.
    REFIT = "refit"
    #: INFORM with the triangle of Σ xx' u²/(1 − h)², where u is a row's score and h its leverage at the anchor.
    #: If the model has clusters, the scores are first summed within each.
    SANDWICH = "sandwich"
    #: INFORM with the triangle of the sites' own scores, one row a site.
    CLUSTER = "cluster"
    #: The sums in the adjusted score for the negative binomial's φ, at the anchor.
    OVERDISPERSION = "overdispersion"

    @property
    def informs(self) -> bool:
        return self not in (Task.ADJUST, Task.OVERDISPERSION)

    @property
    def anchored(self) -> bool:
        return self not in (Task.INFORM, Task.SCORE, Task.CLUSTER)


@dataclass(frozen=True)
class Scoring(DesignRequest):
    design: Design
    basis: Basis
    task: Task
    beta: Floats
    anchor: Anchor | None = None
    adjustment: str = "ml"
    #: The power of the Jeffreys prior. Only REFIT needs it: other tasks answer for power 1.
    power: float = 1.0
    #: The φ at which the sums in its score are wanted.
    dispersion: float | None = None
    pearson: bool = False
    #: How near the end of its range η must be to raise the boundary flag.
    margin: float = 0.0
    #: τ, to add τ Σ log(distance of η from the end of its range) to the log-likelihood.
    barrier: float = 0.0
    #: The negative binomial's φ.
    overdispersion: float = 0.0
    #: A fold to leave out of INFORM. Its own deviance and weight are then the sum `held_out`.
    without: int | None = None
    #: A subsample's rows are each weighted to stand for those not drawn.
    sampled: Sampled = False
    #: For INFORM: only the events after one end of the sites' time grid, and up to another.
    period: tuple[float, float] | None = optional(None)

    @property
    def scorings(self) -> tuple["Scoring", ...]:
        return (self,)

    @property
    def median_directions(self) -> Floats:
        """Sⱼ/√Sⱼⱼ for each coefficient j that median bias reduction centres, at the anchor."""
        assert self.anchor is not None
        directions = (self.design.median_frame(self.basis) @ self.anchor.inverse).T
        return self.anchor.inverse @ (directions / column_norms(directions))

    @property
    def layout(self) -> Layout:
        p = len(self.basis)
        sums: dict[str, tuple[int, ...]] = {}
        if self.task is Task.OVERDISPERSION:
            # Σ m times U, E U², E U³ and E U U′; Σ h μ²/v; and the log-likelihood at μ = y.
            sums |= {"overdispersion": (5,), "constant": ()}
        if self.task.informs:
            sums |= {"score": (p,), "deviance": ()}
            if self.pearson:
                sums["pearson"] = ()
            if self.dispersion is not None:
                sums["dispersion"] = (3,)
            if self.without is not None:
                sums["held_out"] = (2,)
            if self.task is Task.CLUSTER or (self.task is Task.SANDWICH and self.design.model.is_clustered):
                sums["clusters"] = ()
        if self.task in (Task.ADJUST, Task.BOTH):
            # Row 0 is at the anchor. One-pass adds row 1, at β.
            shape = (1 if self.task is Task.ADJUST else 2, p)
            sums |= {"adjustment": shape}
            if ADJUSTMENTS[self.adjustment].shifts_median:
                sums["skew"] = shape
        return Layout(p if self.task.informs and self.task is not Task.SCORE else 0, sums)


@dataclass(frozen=True)
class Marginal(DesignRequest):
    """The likelihood of a mixed model, with each group's effects integrated out; and its first two derivatives.

    A row has η = x'β + offset + z'BΛv, where z holds its random columns and v is standard normal. Λ is triangular.
    The derivatives are by γ, which moves β by `directions` γ, and then by θ, which lists the entries of Λ row by row.
    """

    design: Design
    basis: Basis
    beta: Floats
    directions: Floats
    #: B. It lets the coordinator give the random columns any centre, scale and order.
    loadings: Floats
    theta: Floats
    #: Of Gauss–Hermite quadrature, along each effect.
    points: int

    @property
    def evaluations(self) -> tuple["Evaluation", ...]:
        return (self,)

    @property
    def factor(self) -> Floats:
        return lower_triangle(self.theta)

    @property
    def is_linear(self) -> bool:
        """Λ is then relative to the residual deviation, and the integral has a closed form."""
        return FAMILIES[self.design.model.family].is_linear(self.design.model.link)

    @property
    def layout(self) -> Layout:
        """A linear model has, for M = [X r]'V⁻¹[X r] and for log|V|: the value, and each first and second derivative
        by θ. Of a symmetric matrix only the lower half is sent.
        """
        p = len(self.basis)
        r = len(self.theta)
        if self.is_linear:
            orders = 1 + r + half_size(r)
            return Layout(0, {"products": (orders, half_size(p + 1)), "determinant": (orders,)})
        return Layout(0, {"deviance": (), "score": (p + r,), "hessian": (half_size(p + r),)})


#: What a solver asks about one point.
Evaluation: TypeAlias = Scoring | Marginal


@dataclass(frozen=True)
class Bundle(DesignRequest):
    """Evaluations on one design that share a round, the scoring ones first. Each is judged as if it came alone."""

    design: Design
    parts: tuple[Evaluation, ...]

    @property
    def layout(self) -> Layout:
        return Layout(0, {}, tuple(part.layout for part in self.parts))

    @property
    def scorings(self) -> tuple[Scoring, ...]:
        return tuple(part for part in self.parts if isinstance(part, Scoring))

    @property
    def evaluations(self) -> tuple["Evaluation", ...]:
        return self.parts

    def too_rough(self, total: Summary) -> bool:
        return any(part.too_rough(answer) for part, answer in zip(self.parts, total.parts, strict=True))


def most_parts(design: Design, width: int) -> int:
    """Of so many coefficients, such that a bundle's masked answer stays under about 16 MB.

    A mixed model needs two, for its likelihood and its penalty.
    """
    size = 24 * width**2 + 1400 * width + 4000
    if not design.model.random:
        return max(1, min(limits.PARTS, 2**24 // size))
    variances = half_size(design.effect_count)
    is_linear = FAMILIES[design.model.family].is_linear(design.model.link)
    size += 268 * half_size(width + variances) * (half_size(variances + 1) if is_linear else 1)
    return max(2, min(limits.PARTS, 2**24 // size))


@dataclass(frozen=True)
class Check(Request):
    """A round whose total is judged by the disclosure rules, and of which the coordinator gets nothing."""

    gives_note = True

    stage: Stage
    #: None for the census, which comes before there are levels.
    design: Design | None = None
    #: SCALES and DESIGN take two rounds: one for the span of the columns, and then one for the leverages.
    leverage: bool = False
    #: For DESIGN: the fold whose rows alone are judged, or the subsample whose are.
    fold: int | None = None
    sampled: Sampled = False
    #: With the leverages of all the rows: whether the round is also the first step of a `Recall`.
    recalls: bool = optional(False)

    @property
    def layout(self) -> Layout:
        """If `pending` is not zero, the further steps must follow."""
        return Layout(0, {"pending": ()} if self.recalls else {})


@dataclass(frozen=True)
class Recall(Request):
    """One step of screening the columns of a stage together with all that the sites have released before."""

    gives_note = True
    design = None

    stage: Stage

    @property
    def layout(self) -> Layout:
        """It is asked again for as long as `pending` is not zero. If `found` is not, the sites must settle first."""
        return Layout(0, {"pending": (), "found": ()})

    def too_rough(self, total: Summary) -> bool:
        """The sites make up for the lost digits themselves."""
        return False

    @staticmethod
    def answer(*, pending: bool, found: bool) -> Summary:
        return Summary(NO_TRIANGLE, {"pending": np.array(float(pending)), "found": np.array(float(found))})


@dataclass(frozen=True)
class Pool(Request):
    """One step towards the statistics that are ready. The sites choose what to count, and keep the counts."""

    gives_note = True
    design = None

    #: From 0.
    step: int
    count: int

    @property
    def layout(self) -> Layout:
        """The statistics are zero until `done` is not. If they are `held`, a `Recall` comes before this step again."""
        return Layout(0, {"statistics": (self.count,), "done": (), "held": ()})
