"""Penalised fits to one set of rows, as the penalty falls.

A round with p columns costs p² a row and p³ to merge, though a lasso keeps few of them. So a wide model is fitted on a
working set of columns, and one round of scores alone then shows whether any other should have entered. If none should,
the fit is that of all the columns.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fedglm._job.open_job import OpenJob
from fedglm._options.declared import Options
from fedglm._solver.elastic_net import Penalty
from fedglm._solver.estimate import Estimate, NoValidPointError
from fedglm._solver.problem import Ask, Problem
from fedglm_common.arrays import Floats, Ints
from fedglm_common.glm.families import Feature
from fedglm_common.ring.rounds import Request, Scoring, Task
from fedglm_common.ring.summary import CONCENTRATED, INVALID, Summary

#: With fewer columns a whole round costs little more.
_WIDE = 150
#: A new working set has this many columns beyond those in use.
_SPARE = 40
#: A score must exceed its penalty by this share, which is more than rounding.
_EXCESS = 1e-9


class PathFit(NamedTuple):
    #: Of the working set's problem.
    estimate: Estimate
    #: For all the columns.
    beta: Floats


class _WithheldError(Exception):
    """The sites' rules withheld a round. A path ends there, since smaller penalties only do worse."""


def has_working_sets(job: OpenJob, problem: Problem, l1_ratio: float) -> bool:
    """The scores show the optimum only if no bound on the mean holds it, and no other parameter moves with it."""
    model = job.design.model
    if len(problem.basis) <= _WIDE or not l1_ratio or job.versions.common < 2:
        return False
    if not model.is_glm or model.has(Feature.OVERDISPERSION):
        return False
    return not problem.has_bounded_range


class PathFits:
    """Each fit begins at the last one's point, which needs no round."""

    def __init__(self, job: OpenJob, options: Options, problem: Problem, beta: Floats, score: Floats | None) -> None:
        """`score` is that at `beta`, roughly. Without it every column is in the working set."""
        self._job = job
        self._options = options
        self._whole = problem
        self._start = beta
        self._score = score
        #: Of the rows that the score is of.
        self._weight = problem.totals.weight
        self._working: Ints = np.arange(len(beta) if score is None else 0)
        self._problem = problem
        self._known: dict[tuple[bytes, float], Summary] = {}

    def _ask(self, ask: Ask, request: Request) -> Summary:
        assert isinstance(request, Scoring)
        if request.task is not Task.INFORM:
            return ask(request)
        if (key := (request.beta.tobytes(), request.barrier)) not in self._known:
            self._known = {key: ask(request)}
        if CONCENTRATED in self._known[key].flags:
            raise _WithheldError
        return self._known[key]

    def _entering(self, penalty: Penalty) -> Ints:
        """The columns outside the working set whose scores exceed the penalty."""
        if self._score is None:
            return np.zeros(0, dtype=np.intp)
        is_pulled = np.abs(self._score) >= (1 + _EXCESS) * self._weight * penalty.lasso
        return np.setdiff1d(np.flatnonzero(is_pulled), self._working)

    def _choose(self, penalty: Penalty, kept: Ints) -> None:
        """A working set of these columns, those that are not penalised, and those that are nearest to entering."""
        assert self._score is not None
        needed = np.union1d(kept, np.flatnonzero(penalty.lasso == 0))
        others = np.setdiff1d(np.arange(len(self._start)), needed)
        pulls = np.abs(self._score[others]) / penalty.lasso[others]
        self._working = np.union1d(needed, others[np.argsort(-pulls, kind="stable")[: _SPARE + len(needed) // 2]])
        self._problem = self._whole.restricted(self._working)
        self._known = {}

    def _on_working_set(self, penalty: Penalty, ask: Ask) -> Estimate:
        working = self._working
        own = Penalty(penalty.lasso[working], penalty.ridge[working])
        asking = partial(self._ask, ask)
        start = self._start[working]
        fit = self._job.estimate(asking, self._problem, self._options, None, start, own, confirms=self._score is None)
        self._start = np.zeros_like(self._start)
        self._start[working] = fit.point.beta
        return fit

    def _checked(self, fit: Estimate, ask: Ask) -> PathFit:
        """The round that takes the scores of all the columns is at the end of the fit's last step."""
        if self._score is None:
            return PathFit(fit, self._start)
        beta = self._start.copy()
        beta[self._working] += fit.point.remainder
        total = ask(self._whole.request(Task.SCORE, beta))
        if INVALID in total.flags:
            raise _WithheldError
        self._score = total.sums["score"]
        self._weight = self._whole.totals.weight - (float(total.sums["held_out"][1]) if "held_out" in total.sums else 0)
        return PathFit(replace(fit, point=replace(fit.point, deviance=total.number("deviance"), summary=total)), beta)

    def fit(self, penalty: Penalty, ask: Ask) -> PathFit | None:
        if len(self._entering(penalty)) or not len(self._working):
            self._choose(penalty, np.flatnonzero(self._start))
        with suppress(_WithheldError, NoValidPointError):
            while (fit := self._on_working_set(penalty, ask)).settled:
                checked = self._checked(fit, ask)
                if not len(self._entering(penalty)):
                    return checked
                self._choose(penalty, self._working)  # it only grows, so this ends
        return None
