"""Models that are some of the terms of a job's design, and so have the same rows.

They are fitted in shared rounds, and start from a neighbour's fit.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fedglm._job.open_job import OpenJob
from fedglm._models import unit_of
from fedglm._models.estimators import estimator_of
from fedglm._options.declared import Options
from fedglm._solver.estimate import Estimate, without_coefficients
from fedglm._solver.problem import Problem
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats, Ints
from fedglm_common.errors import FormulaError, concentration_refusal, overflow_error
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Basis, Design, coded
from fedglm_common.model.model import Model
from fedglm_common.ring.rounds import Task
from fedglm_common.ring.summary import CONCENTRATED, INVALID
from fedglm_common.ring.triangle import extend, least_squares, select

#: Places among the design's coefficients.
Places = frozenset[int]


class Terms:
    """A design's terms by name, in order, and R's rule that an interaction needs its parts."""

    def __init__(self, design: Design, types: Mapping[str, ColumnType]) -> None:
        self._design = design
        self._types = types
        model = design.model
        blocks = design.blocks[model.intercept :]
        self._terms = [(model.term_name(term), term, block) for term, block in zip(model.terms, blocks, strict=True)]
        self._parts = {name: {variable.stem for variable in term} for name, term, _ in self._terms}
        self.names = list(self._parts)

    def of(self, model: Model) -> list[str]:
        """Those that another formula has too."""
        wanted = set(map(frozenset, model.terms))
        return list(dict.fromkeys(name for name, term, _ in self._terms if frozenset(term) in wanted))

    def _alone(self, names: Collection[str]) -> Design:
        whole = self._design
        own = replace(whole.model, terms=tuple(term for name, term, _ in self._terms if name in names))
        levels = {v.label: whole.levels[v.label] for v in own.variables if v.is_categorical(self._types)}
        return coded(own, levels, {scale: whole.standards[scale] for scale in own.scales}, self._types)

    def design(self, names: Collection[str]) -> Design:
        """The design of these terms alone. It still needs all that the whole does, and so has the same rows."""
        own = self._alone(names)
        return replace(own, model=self._design.model.with_terms(own.model.terms), event_code=self._design.event_code)

    def places(self, names: Collection[str]) -> Places:
        """The columns of the whole that span these terms. Alone, their factors might take others."""
        wanted = self._alone(names).pieces
        blocks = [block for block in self._design.blocks if block.pieces <= wanted]
        if {piece for block in blocks for piece in block.pieces} != wanted:
            raise FormulaError(
                "These models would code a factor differently, as happens without an intercept, or to an interaction "
                "without its main effects. Add those to each model."
            )
        columns = [column for block in blocks for column in range(block.start, block.stop)]
        return frozenset(np.flatnonzero(np.isin(self._design.sources, columns)).tolist())

    def with_parts(self, names: Collection[str]) -> list[str]:
        larger = [self._parts[name] for name in names if len(self._parts[name]) > 1]
        return [name for name in self.names if name in names or any(self._parts[name] < each for each in larger)]

    def droppable(self, present: Collection[str]) -> list[str]:
        larger = [self._parts[name] for name in present if len(self._parts[name]) > 1]
        return [name for name in self.names if name in present and not any(self._parts[name] < each for each in larger)]

    def can_add(self, name: str, present: Collection[str]) -> bool:
        absent = (other for other in self.names if other not in present) if len(self._parts[name]) > 1 else ()
        return name not in present and not any(self._parts[other] < self._parts[name] for other in absent)


class Neighbourhood:
    """One round at a fit gives a quadratic likelihood in every coefficient of the design, in the model or not."""

    def __init__(self, job: OpenJob, fit: Estimate) -> None:
        whole = job.columns.problem(job.columns.varying()).basis
        own = fit.problem.basis.columns
        self._fit = fit
        self._beta = np.zeros(len(whole))
        inside = np.isin(whole.columns, own)
        self._beta[inside] = fit.point.beta
        total = job.ring.ask(replace(fit.problem, basis=whole).request(Task.INFORM, self._beta))
        if INVALID in total.flags:  # the same means have just been valid
            raise concentration_refusal() if CONCENTRATED in total.flags else overflow_error()
        # The model's own coefficients come first, so that each candidate only extends their triangle.
        order = np.argsort(~inside, kind="stable")
        self._columns = whole.columns[order]
        self._beta = self._beta[order]
        self._score = total.sums["score"][order]
        self._triangle = select(total.triangle, order)

    def _extended(self, columns: Ints) -> tuple[Ints, Floats, Floats]:
        """With further coefficients: all their places here, their triangle R, and R⁻ᵀ times their score."""
        known = len(self._fit.problem.basis)
        new = known + np.flatnonzero(np.isin(self._columns[known:], columns))
        places = np.append(np.arange(known), new)
        root = extend(self._triangle, known, new)
        return places, root, least_squares(root.T, self._score[places])

    def score_statistic(self, larger: Problem) -> float:
        """Rao's, for the coefficients that the larger model adds. It allows for their overlap with the others."""
        rotated = self._extended(larger.basis.columns)[2][len(self._fit.problem.basis) :]
        return float(rotated @ rotated) / self._fit.point.dispersion

    def start(self, larger: Problem) -> Floats | None:
        """A scoring step towards the larger model's fit."""
        places, root, rotated = self._extended(larger.basis.columns)
        if len(places) > len(larger.basis):
            return None
        order = np.argsort(self._columns[places])
        step = least_squares(root, rotated)[order]
        return self._beta[places][order] + step * min(1, 3 / (larger.largest_change(step) or 1))


def _shrunk(large: Estimate, problem: Problem) -> Floats:
    """The nearest point to a larger model's fit, in its own standard errors."""
    kept = np.isin(large.problem.basis.columns, problem.basis.columns)
    point = large.point
    return least_squares(point.triangle[:, kept], point.triangle @ point.beta)


def _empty(job: OpenJob, options: Options) -> Estimate:
    """The model with no coefficient."""
    unit_of(options).check_empty_model()
    return without_coefficients(job.ring.ask, replace(job.problem, basis=Basis.plain(0)), estimator_of(options))


def fit_one(job: OpenJob, options: Options, model: Places) -> Estimate:
    return job.estimate(job.ring.ask, job.posed(sorted(model)), options, "fitting") if model else _empty(job, options)


def fit_near(
    job: OpenJob, options: Options, near: Estimate, models: Sequence[Places], stage: str
) -> dict[Places, Estimate]:
    """All at once. Each model that is nested in the one fitted, or holds it, starts from there."""
    phi = near.problem.overdispersion
    own = set(near.problem.basis.columns)
    problems = {each: replace(job.posed(sorted(each)), overdispersion=phi) for each in models if each}
    usable = near.finite and near.settled
    larger = [each for each, problem in problems.items() if usable and own < set(problem.basis.columns)]
    smaller = [each for each, problem in problems.items() if usable and own >= set(problem.basis.columns)]
    starts: dict[Places, Floats | None] = {each: _shrunk(near, problems[each]) for each in smaller}
    if larger:
        around = Neighbourhood(job, near)
        starts |= {each: around.start(problems[each]) for each in larger}
    tasks = [
        partial(job.estimate, problem=problem, options=options, stage=None, warm=starts.get(each))
        for each, problem in problems.items()
    ]
    width = max((len(problem.basis) for problem in problems.values()), default=0)
    fits = dict(zip(problems, in_shared_rounds(job.asking(stage), tasks, job.design, width), strict=True))
    return fits | {each: _empty(job, options) for each in models if not each}
