"""Ridge, the lasso and the elastic net, scaled as in glmnet: at one penalty λ, or along a path.

The fit minimises deviance/2N + λ Σ fⱼ (α |sⱼβⱼ| + (1 − α)(sⱼβⱼ)²/2), where N is the total weight, sⱼ a column's
standard deviation, and the factors fⱼ average 1. Each fit of a path starts from the one before, and the fits without
each fold share their rounds with it.
"""

from dataclasses import dataclass, replace
from functools import partial
from math import sqrt
from typing import Any

import numpy as np

from fedglm._analysis.criteria import criteria
from fedglm._analysis.path_fits import PathFits, has_working_sets
from fedglm._job.open_job import OpenJob
from fedglm._models import unit_of
from fedglm._models.estimators import DEFAULT_METHOD
from fedglm._options.declared import Options, Shrinkage
from fedglm._results.table import Table, table_of
from fedglm._solver.elastic_net import Penalty
from fedglm._solver.estimate import Estimate
from fedglm._solver.shared_rounds import in_shared_rounds
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, OptionError, concentration_refusal
from fedglm_common.ring.rounds import Stage, Task
from fedglm_common.ring.summary import CONCENTRATED, INVALID

#: glmnet's path: its length; its last penalty over its first, with more rows than columns and without; the α that
#: stands for ridge; and when it ends early, by the share of the deviance explained and by that share's growth.
_LENGTH = 100
_SPAN = 1e-4
_WIDE_SPAN = 1e-2
_LEAST_RATIO = 1e-3
_SHORTEST = 5
_SATURATED = 0.999
_STALLED = 1e-5


@dataclass(frozen=True)
class PenalisedFit:
    estimate: Estimate
    #: The fields of the result that describe the penalty.
    fields: dict[str, Any]


class PenalisedFitting:
    def __init__(self, job: OpenJob, options: Options, wanted: Shrinkage) -> None:
        self._job = job
        self._options = options
        self._wanted = wanted
        design = job.design
        deviations = job.deviations()
        kept = sorted({*design.intercepts, *job.places(wanted.keep, "keep")})
        factors = self._adaptive(deviations) if wanted.adaptive else np.ones(design.size)
        factors[~(deviations > 0)] = 0  # a constant column
        factors[kept] = 0
        if not factors.any():
            raise OptionError("The model has no column to penalise. Add terms, or leave out `penalty`.")
        base = self._unpenalised(kept)
        columns = np.union1d(np.flatnonzero(factors), base.problem.basis.columns if base else []).astype(np.intp)
        factors *= (len(columns) - len(design.intercepts)) / factors.sum()
        problem = unit_of(options).posed(job.columns.problem(columns), options)
        self._problem = problem
        self._start = np.zeros(len(columns))
        if base:
            self._start[np.isin(columns, base.problem.basis.columns)] = base.point.beta
        self._canonical = problem.family.is_canonical(options.link)
        self._is_wide = has_working_sets(job, problem, wanted.l1_ratio)
        self._first = job.ring.ask(problem.request(Task.SCORE if self._is_wide else Task.INFORM, self._start))
        if INVALID in self._first.flags:
            invalid = DataError("With every coefficient at zero some mean is out of range. Keep the intercept.")
            raise concentration_refusal() if CONCENTRATED in self._first.flags else invalid
        self._sizes = factors[columns] * deviations[columns] / problem.basis.scale
        self._squares = self._sizes * deviations[columns] / problem.basis.scale / self._response_deviation(kept)

    def _adaptive(self, deviations: Floats) -> Floats:
        """1/|sβ| from a bias-reduced fit, which is finite under separation. An aliased column gets 0, and goes."""
        job = self._job
        options = self._options
        usual = unit_of(options).with_dispersion(replace(options, method=DEFAULT_METHOD, dispersion="auto"))
        first = replace(options, method=usual.method, dispersion=usual.dispersion)
        fit = job.estimate(job.ring.ask, job.problem, first, "fitting without a penalty")
        if not (fit.settled and fit.df_residual):
            raise DataError("`adaptive` needs a fit without a penalty, and this model has none. Leave that out.")
        columns = fit.problem.basis.columns
        factors = np.zeros(len(deviations))
        sizes = np.abs(fit.coefficients) * deviations[columns]
        factors[columns] = 1 / np.maximum(sizes, 1e-12 * sizes.max() or 1)
        return factors

    def _unpenalised(self, places: list[int]) -> Estimate | None:
        job = self._job
        fit = job.estimate(job.ring.ask, job.posed(places), self._options, "starting") if places else None
        if fit and not (fit.settled and fit.finite):
            raise DataError(
                "What is not penalised has no finite estimate. Check that the rows have every class of the response"
                + (", or `keep` fewer terms." if self._wanted.keep else ", and that `levels` lists no other.")
            )
        return fit

    def _response_deviation(self, kept: list[int]) -> float:
        """glmnet standardises a Gaussian response, which divides the ridge part by its standard deviation."""
        job = self._job
        deviance = self._first.number("deviance")
        if not self._problem.family.is_linear(self._options.link) or self._wanted.l1_ratio == 1:
            return 1.0
        if kept != job.design.intercepts:
            null = self._unpenalised(job.design.intercepts)
            total = null.point.summary if null else job.ring.ask(self._problem.request(Task.INFORM, 0 * self._start))
            deviance = total.number("deviance")
        return sqrt(deviance / self._problem.totals.weight) or 1.0

    def _penalty(self, value: float) -> Penalty:
        ratio = self._wanted.l1_ratio
        return Penalty(value * ratio * self._sizes, value * (1 - ratio) * self._squares)

    def _grid(self) -> list[float]:
        """From the least penalty that leaves every coefficient at zero."""
        totals = self._problem.totals
        penalised = self._sizes > 0
        pulls = np.abs(self._first.sums["score"][penalised]) / self._sizes[penalised]
        top = float(pulls.max()) / totals.weight / max(self._wanted.l1_ratio, _LEAST_RATIO) or 1.0
        span = _SPAN if totals.rows >= penalised.sum() else _WIDE_SPAN
        # Under another link a fit takes twice the rounds, and the whole path would pass a site's usual budget.
        return [top * share for share in np.geomspace(1, span, _LENGTH)[:: 1 if self._canonical else 2].tolist()]

    def _path(self) -> tuple[list[dict[str, Any]], list[Floats]]:
        """A row of figures for each penalty, and β there."""
        job = self._job
        problem = self._problem
        wanted = self._wanted
        for fold in range(wanted.folds):
            job.ring.screen(Stage.DESIGN, job.design, fold)
        # A step of this size is still taken. Under a canonical link it is Newton's, and leaves about its square.
        tolerance = self._options.tolerance
        power = 1 / 2 if self._canonical else 3 / 4
        options = replace(self._options, tolerance=max(tolerance**power, tolerance))
        score = self._first.sums["score"] if self._is_wide else None
        paths = [
            PathFits(job, options, replace(problem, without=fold), self._start, score)
            for fold in (None, *range(wanted.folds))
        ]
        rows: list[dict[str, Any]] = []
        betas: list[Floats] = []
        explained = 0.0
        for value in wanted.penalties or self._grid():
            tasks = [partial(path.fit, self._penalty(value)) for path in paths]
            ask = job.asking(f"penalty {value:.3g}")
            fits = [fit for fit in in_shared_rounds(ask, tasks, job.design, len(self._start)) if fit]
            if len(fits) < len(paths):
                job.warnings.append(
                    f"The path ends before the penalty {value:.3g}, where a fit did not converge or the sites' rules "
                    "withheld it."
                )
                break
            whole, *of_folds = (fit.estimate for fit in fits)
            point = whole.point
            figures = {"df": point.freedom, "deviance": point.deviance, "BIC": criteria(options, whole)[2]}
            rows.append({"penalty": value, **figures, **_validation(of_folds)})
            betas.append(fits[0].beta)
            before = explained
            explained = 1 - point.deviance / (self._first.number("deviance") or 1)
            spent = explained > _SATURATED or explained - before < _STALLED * explained
            if spent and len(rows) >= _SHORTEST and not wanted.penalties:
                break
        return rows, betas

    def _chosen(self) -> tuple[float, Floats, dict[str, Any]]:
        rows, betas = self._path()
        rule = self._wanted.penalty
        basis = self._problem.basis
        values = np.array([row["BIC" if rule == "bic" else "cv.deviance"] for row in rows], dtype=np.float64)
        if not np.isfinite(values).any():
            raise DataError("No fit of the path has a criterion to choose by. Give the `penalty` as a number.")
        best = int(np.nanargmin(values))
        if best == len(rows) - 1 > 0:
            self._job.warnings.append(
                "The criterion is least at the smallest penalty of the path, and may fall further."
            )
        if rule == "cv_1se":
            best = int(np.argmax(values <= values[best] + rows[best]["cv.se"]))
        estimates = np.zeros((len(rows), self._job.design.size))
        estimates[:, basis.columns] = betas @ basis.to_user().T
        return (
            rows[best]["penalty"],
            betas[best],
            {
                "penalty_path": self._table([row | {"chosen": k == best} for k, row in enumerate(rows)]),
                "path_estimates": tuple(map(tuple, estimates.tolist())),
            },
        )

    def _table(self, rows: list[dict[str, Any]]) -> Table:
        wanted = self._wanted
        if not wanted.folds:
            return table_of("The penalty path", rows)
        note = f"The held-out deviance is for each unit of weight, over {wanted.folds} folds that the sites drew."
        if wanted.adaptive:
            note += " It is optimistic, because the adaptive weights come from all the rows."
        return table_of("The penalty path", rows, note)

    def fit(self) -> PenalisedFit:
        job = self._job
        wanted = self._wanted
        rule = self._wanted.penalty
        value, warm, fields = self._chosen() if isinstance(rule, str) else (rule, self._start, {})
        estimate = job.estimate(job.ring.ask, self._problem, self._options, "fitting", warm, self._penalty(value))
        job.warnings += unit_of(self._options).penalty_warnings(job.design)
        fields |= {"penalty": value, "l1_ratio": wanted.l1_ratio, "adaptive": wanted.adaptive}
        return PenalisedFit(estimate, fields | {"penalty_rule": rule if isinstance(rule, str) else None})


def _validation(fits: list[Estimate]) -> dict[str, float]:
    """The mean deviance of the rows that were left out, and its standard error over the folds, as in cv.glmnet."""
    if not fits:
        return {}
    deviances, weights = np.array([fit.point.summary.sums["held_out"] for fit in fits]).T
    if not weights.all():
        raise DataError("Some fold has no row. Use fewer `folds`.")
    mean = deviances.sum() / weights.sum()
    return {
        "cv.deviance": mean,
        "cv.se": sqrt(weights @ (deviances / weights - mean) ** 2 / weights.sum() / (len(weights) - 1)),
    }
