"""One job: agree on a design with the sites, survey it, and then estimate whatever is asked of it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from math import sqrt

import numpy as np

from fedglm._formula.analyses.extremes import written_statistics
from fedglm._formula.constants import PooledConstants
from fedglm._job.agreement import agree_event_code, agree_levels, check_saved_levels, no_rows
from fedglm._job.flow import RowFlow, flow_of_missing
from fedglm._job.opening import Opening
from fedglm._job.progress import Progress
from fedglm._job.proposals import Proposal
from fedglm._job.time_grid import TimeGrid
from fedglm._models import unit_of
from fedglm._models.estimators import estimator_of
from fedglm._options.declared import Options
from fedglm._results.naming.labels import key_of
from fedglm._sites.ring import Ring
from fedglm._solver.columns import Columns
from fedglm._solver.elastic_net import Penalty
from fedglm._solver.estimate import Estimate, NoValidPointError
from fedglm._solver.iteration import Control
from fedglm._solver.problem import Ask, Problem
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, OptionError, concentration_refusal, listed, nearest, overflow_error
from fedglm_common.expressions.tree import columns_of
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design, coded
from fedglm_common.model.model import Model
from fedglm_common.model.revisions import design_needs
from fedglm_common.ring.rounds import Moments, Request, Stage, Survey
from fedglm_common.ring.summary import INVALID, ROUNDED, Summary
from fedglm_common.ring.triangle import DEPENDENCE, column_norms

_OF_FITTED_ROWS = (
    "Under the sites' rules, the formula's statistics are of the rows that the model uses. R would also count the "
    "rows that were dropped for a missing value in another column."
)


def term_names(model: Model, terms: Sequence[str], option: str) -> list[str]:
    """As the model spells them. Spacing, back-quotes and the order within an interaction do not matter."""

    def key(name: str) -> frozenset[str]:
        return frozenset(key_of(name).split(":"))

    known = {key(name): name for name in map(model.term_name, model.terms)}
    for term in terms:
        if key(term) in known:
            continue
        hint = nearest(term, known.values()) or f" Its terms are {listed(known.values())}."
        raise OptionError(f"`{option}` names `{term}`, which is no term of the model.{hint} Name each term separately.")
    return [known[key(term)] for term in terms]


class OpenJob(Opening):
    #: Each formula's own model. The design has the terms of them all.
    models: Sequence[Model]
    #: As it was approved, and so with its statistics not yet in place.
    proposed: Model
    design: Design
    constants: PooledConstants
    flow: RowFlow
    #: Of curves, or of a common baseline.
    grid: TimeGrid | None = None
    #: The sizes of the steps of the latest fit that was shown.
    steps: Sequence[float] = ()

    @classmethod
    def of(cls, ring: Ring, proposal: Proposal[Model], options: Options, progress: Progress) -> "OpenJob":
        job = cls(ring, progress, proposal.versions)
        job.warnings += proposal.warnings
        job.proposed = proposal.analysis
        job.open(job.proposed, options, masked=proposal.masked)
        job.agree()
        pooled = job.pooled()
        compiled = replace(proposal.compiled, model=pooled.put_in(job.proposed))
        job.models = list(map(pooled.put_in, proposal.parts))
        levels = agree_levels(compiled, job.types, ring.levels(), options.levels, job.warnings.append)
        design = coded(compiled.model, levels, {}, job.types)
        design = replace(design, event_code=agree_event_code(design.model, ring.contents, job.warn))
        job.versions.require(design_needs(design))
        job.warnings += ring.notices
        design = job._standardised(design) if design.model.scales else design
        job.constants = PooledConstants.of(compiled.recorded, proposal.definitions, pooled.resolved, design.standards)
        job._surveyed(design)
        if ring.guarded and written_statistics(job.proposed) and job.flow.missing != 0:
            job.warn(_OF_FITTED_ROWS)
        return job

    @classmethod
    def of_design(
        cls, ring: Ring, proposal: Proposal[Model], saved: Design, options: Options, progress: Progress
    ) -> "OpenJob":
        """With the levels and the standards of an earlier fit."""
        job = cls(ring, progress, proposal.versions)
        job.warnings += proposal.warnings
        job.proposed = proposal.analysis
        job.open(job.proposed, options, masked=proposal.masked)
        job.agree()
        job.constants = PooledConstants.of({}, proposal.definitions, job.pooled().resolved, saved.standards)
        design = replace(saved, model=job.proposed)
        check_saved_levels(design, job.types, ring.levels())
        job.versions.require(design_needs(design))
        job.warnings += ring.notices
        return job._surveyed(design)

    def alone(self, ring: Ring, options: Options) -> "OpenJob":
        """A job of the same design, with the same constants, on the ring of one site."""
        job = self._successor(ring)
        job.open(self.design.model, options, masked=False)
        return job._resumed(self.design, self.types)

    def reduced(self, ring: Ring, design: Design, options: Options) -> "OpenJob":
        """A job of some of the terms. The approval of this one covers it, at sites that are new enough."""
        names = set(map(design.model.term_name, design.model.terms))
        model = self.proposed.with_terms(tuple(term for term in self.proposed.terms if Model.term_name(term) in names))
        within = self.proposed if self.versions.common > 1 else None
        job = self._successor(ring)
        job.open(model, options, masked=self.ring.kind == "masked", within=within)
        return job._resumed(design, self.types)

    def _successor(self, ring: Ring) -> "OpenJob":
        job = OpenJob(ring, self.progress, self.versions)
        job.warnings = list(self.warnings)
        job.constants = self.constants
        return job

    def _resumed(self, design: Design, types: Mapping[str, ColumnType]) -> "OpenJob":
        self.types = {column: types[column] for column in self._job.model.uses}
        self.ring.agree(self.types)
        self.pooled()  # on the same rows, and so to the same values
        self.ring.levels()
        return self._surveyed(design)

    def _standardised(self, design: Design) -> Design:
        self.ring.screen(Stage.SCALES, design)
        triangle = self._total(Moments(design)).triangle
        rows = round(triangle[0, 0] ** 2)
        if not rows:
            raise no_rows()
        standards = {}
        spreads = column_norms(triangle[1:])
        sizes = column_norms(triangle)
        for j, scale in enumerate(design.model.scales, 1):
            if spreads[j] <= DEPENDENCE * sizes[j]:
                raise DataError(f"scale() of {listed(columns_of(scale))} is impossible: it is constant.")
            standards[scale] = (float(triangle[0, j] / triangle[0, 0]), float(spreads[j]) / sqrt(rows - 1))
        return replace(design, standards=standards)

    def _surveyed(self, design: Design) -> "OpenJob":
        self.ring.screen(Stage.DESIGN, design)
        self.design = design
        self.survey = self._total(Survey(design))
        if not self.survey.number("rows"):
            raise no_rows()
        rows, dropped = (round(self.survey.number(name)) for name in ("rows", "dropped"))
        self.flow = self.counted_flow() or flow_of_missing(design.model, rows, dropped)
        if design.model.follow_up and not np.atleast_1d(self.survey.sums["response"])[bool(design.classes) :].any():
            raise DataError(
                f"No usable row at any site has an event of `{design.model.response.label}`. Check how it is coded, "
                "and the `subset`."
            )
        if design.model.is_on_a_grid:
            self.grid = self.divided()
        return self

    def divided(self) -> TimeGrid:
        self.progress("dividing the time", 0, None)
        return TimeGrid.of(self.design, self.ring.divide(self.design))

    @cached_property
    def columns(self) -> Columns:
        return unit_of(self.design.model).columns(self.asking("starting"), self.design, self.survey)

    @cached_property
    def problem(self) -> Problem:
        problem = self.posed(range(self.design.size))
        if self.design.size and not len(problem.basis):
            raise DataError(
                "No column of the model differs between an event and the others at risk in its site and stratum. "
                "Check the strata. What differs only between sites needs `--baseline common`."
            )
        return problem

    @property
    def has_quantities(self) -> bool:
        """Whether some column holds more than 0 and 1, which is when its sizes and its squares have different sums."""
        with np.errstate(over="ignore"):
            squares = np.square(column_norms(self.survey.triangle[:, : self.design.width]))
        return not np.allclose(squares, self.survey.sums["magnitude"])

    def deviations(self) -> Floats:
        """The weighted standard deviation of each coefficient's column, or 0 if that is constant."""
        triangle = (
            self._total(Survey(self.design, weighted=True)) if self.design.model.counts else self.survey
        ).triangle
        x = triangle[:, self.design.sources]
        one = triangle[:, -2] / np.linalg.norm(triangle[:, -2])
        spreads = column_norms(x - np.outer(one, one @ x))
        # Cross-products hold a constant column's residual only to the root of the rounding.
        least = 1e-7 if ROUNDED in self.survey.flags else DEPENDENCE
        varies = (spreads > least * column_norms(x)) & np.isin(np.arange(len(spreads)), self.columns.varying())
        return np.where(varies, spreads, 0) / sqrt(self.survey.number("weight"))

    def places(self, terms: Sequence[str], option: str) -> list[int]:
        """The coefficients of the terms that an option names."""
        return [j for name in term_names(self.design.model, terms, option) for j in self.design.term_places[name]]

    def _total(self, request: Request) -> Summary:
        summary = self.ring.ask(request)
        if INVALID in summary.flags:
            raise overflow_error()
        return summary

    def posed(self, places: Sequence[int]) -> Problem:
        """The model of some of the design's coefficients, less those whose columns earlier ones determine."""
        chosen = np.array(places, dtype=np.intp)
        kept = self.columns.independent(np.unique(self.design.sources[chosen]))
        fitted = chosen[np.isin(self.design.sources[chosen], kept)]
        if not len(fitted) and not self.design.model.follow_up:
            raise DataError("A model has no column that is not zero in the usable rows. Add an intercept.")
        return self.columns.problem(fitted)

    def asking(self, stage: str) -> Ask:
        """The ring, showing each round as progress."""

        def ask(request: Request) -> Summary:
            self.progress(f"{stage}: round {self.ring.rounds + 1}", 0, None)
            return self.ring.ask(request)

        return ask

    def estimate(
        self,
        ask: Ask,
        problem: Problem,
        options: Options,
        stage: str | None,
        warm: Floats | None = None,
        penalty: Penalty | None = None,
        *,
        confirms: bool = True,
    ) -> Estimate:
        """A fit with a `stage` is shown. `confirms` is as in `Control`."""
        steps: list[float] = []
        withheld = self.ring.withheld

        def watch(size: float) -> None:
            steps.append(size)
            if stage:
                self.steps = steps
                self.progress(stage, self.ring.rounds, size)

        control = Control(options.tolerance, options.max_iterations, options.passes, watch, confirms=confirms)
        unit = unit_of(options)
        estimator = replace(estimator_of(options), penalty=penalty)
        try:
            estimate = unit.solve(
                self.columns.sparing(ask), unit.posed(problem, options), options, estimator, control, warm
            )
        except NoValidPointError:
            if stage and self.ring.withheld > withheld:
                raise concentration_refusal() from None
            raise
        if stage and self.ring.withheld > withheld and not estimate.settled:
            raise concentration_refusal()
        return estimate
