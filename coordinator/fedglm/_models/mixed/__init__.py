"""Mixed models: a binomial, Poisson or Gaussian model with normal random effects for one grouping."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from math import sqrt

import numpy as np

from fedglm._models.base import Dispersion
from fedglm._models.estimators import FIRTHS_POWER
from fedglm._models.glm import Glm
from fedglm._models.mixed.variation import with_variation
from fedglm._options.declared import Options
from fedglm._results.fit import FitRecord
from fedglm._results.reference import Reference
from fedglm._solver.columns import Columns, MixedColumns
from fedglm._solver.dispersion import Estimator
from fedglm._solver.estimate import Estimate
from fedglm._solver.iteration import Control
from fedglm._solver.likelihood.constrained import Nesting
from fedglm._solver.likelihood.profile import Profile
from fedglm._solver.mixed.fit import MixedEstimate, solve_mixed
from fedglm._solver.mixed.profile import MixedLikelihood
from fedglm._solver.problem import Ask, Problem
from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, FormulaError, OptionError, listed
from fedglm_common.glm.families import FAMILIES, Feature
from fedglm_common.glm.families.base import Totals
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary

#: By the number of effects: the points of quadrature along each that are tried in turn.
_USUAL_POINTS = {1: (11, 21, 41, 81), 2: (5, 9, 15, 23, 31), 3: (3, 5, 7, 10), 4: (3, 4, 5)}
#: A coefficient is held by the penalty alone if one step without it would move it by this much on the scale of the
#: link, and by √(a/2) standard errors. Under separation those are about 1 and √a.
_HELD = 0.2


def soft_power(design: Design, totals: Totals) -> float:
    """Sterzinger and Kosmidis's √(p/n), but never above Firth's ½.

    The penalty pulls on the intercept with a force of up to p times its power, and only the G groups hold that. So
    the power is also kept below √G/4p, at which the intercept moves by at most σ/4 standard errors.
    """
    size = totals.weight if design.model.has(Feature.TRIALS) else totals.rows
    return min(sqrt(design.size / size), sqrt(totals.groups) / (4 * design.size), FIRTHS_POWER)


def _held_by_penalty(plain: Estimate, power: float) -> list[str]:
    """Of the fit without random effects, which has the same separation."""
    point = plain.point
    basis = plain.problem.basis
    moves = basis.to_user() @ point.inverse @ (point.pull @ point.inverse)
    is_held = moves**2 > power / 2 * np.diag(plain.covariance)
    is_held &= np.abs(moves) * basis.scale * plain.problem.reach > _HELD
    return [plain.problem.design.names[column] for column in basis.columns[is_held]]


def _check_groups(problem: Problem) -> None:
    totals = problem.totals
    model = problem.design.model
    if totals.groups < 2:
        raise DataError(f"`{model.cluster_name}` has one group, so nothing can vary. Remove the random effects.")
    is_binary = model.has(Feature.TRIALS) and not model.counts
    if totals.groups == totals.rows and (is_binary or problem.family.has_dispersion):
        raise DataError(
            f"Each group of `{model.cluster_name}` has one row, so its effect cannot be told from that row's own "
            "error. Check the column, or remove the random effects."
        )


class Mixed(Glm):
    finite_method = "jeffreys"
    prediction_note = "They are for a typical group, whose random effects are zero. That is not the mean over groups."
    has_null_deviance = False

    def methods(self, options: Options) -> Collection[str]:
        family = FAMILIES[options.family]
        if not family.random_links:
            raise OptionError(
                f"Random effects are for the binomial, poisson and gaussian families, and not for {family.name}. For "
                "repeated rows use `--cluster`, and for sites site()."
            )
        if options.link not in family.random_links:
            raise OptionError(
                f"With random effects the {family.name} family takes the link {', '.join(family.random_links)}, and "
                f"not `{options.link}`. Use that; or for repeated rows, `--cluster`."
            )
        return self.usual_method(options), "ml"

    def usual_method(self, options: Options) -> str:
        return "reml" if FAMILIES[options.family].has_dispersion else "jeffreys"

    def with_dispersion(self, options: Options) -> Options:
        """A linear model's σ² is among its own parameters."""
        is_one = options.dispersion == 1 and not FAMILIES[options.family].has_dispersion
        if options.dispersion not in ("auto", "score") and not is_one:
            raise OptionError(
                "A mixed model takes no `dispersion`. Leave it out. For counts that vary too much, give each row a "
                "group of its own."
            )
        return replace(options, dispersion=1.0)

    def settled(self, options: Options) -> Options:
        given = {
            "cluster": options.cluster is not None,
            "covariance": options.covariance != "model",
            "subsample": options.subsample,
            "solver": options.solver != "scoring",
        }
        for name in filter(given.get, given):
            raise OptionError(f"A model with random effects takes no `{name}`. Leave out one of the two.")
        has_soft_power = options.method == "jeffreys" and options.power is None
        return replace(super().settled(options), has_soft_power=has_soft_power)

    def for_data(self, options: Options, design: Design, totals: Totals) -> Options:
        count = design.effect_count
        is_exact = FAMILIES[options.family].is_linear(options.link)  # with Laplace's approximation
        points = 1 if is_exact else options.quadrature
        if points**count > limits.QUADRATURE_NODES:
            raise OptionError(
                f"{points} points along each of {count} random effects pass the limit of {limits.QUADRATURE_NODES:,} "
                "in all. Give a smaller `quadrature`."
            )
        power = soft_power(design, totals) if options.has_soft_power else options.power
        return replace(options, quadrature=points, power=power)

    def at_one_site(self, options: Options, design: Design) -> Options:
        """There a site's effects are the fixed ones."""
        if not design.model.has_site_effects:
            return options
        method = "ml" if options.method == "reml" else options.method
        power = FIRTHS_POWER if options.has_soft_power else options.power
        return Glm().with_dispersion(replace(options, is_mixed=False, method=method, power=power, dispersion="auto"))

    def columns(self, ask: Ask, design: Design, survey: Summary) -> Columns:
        return MixedColumns(design, survey)

    def solve(
        self, ask: Ask, problem: Problem, options: Options, estimator: Estimator, control: Control, warm: Floats | None
    ) -> Estimate:
        _check_groups(problem)
        power = options.power or 0.0
        is_restricted = options.method == "reml"
        points = [options.quadrature] if options.quadrature else _USUAL_POINTS[problem.design.effect_count]
        return solve_mixed(ask, problem, control, warm, power=power, is_restricted=is_restricted, points=points)

    def has_plain_likelihood(self, options: Options) -> bool:
        return False

    def nesting(self, estimate: Estimate, weight: float, options: Options) -> Nesting:
        assert isinstance(estimate, MixedEstimate)
        return MixedLikelihood(estimate)

    def profiles(self, ask: Ask, estimate: Estimate, weight: float, options: Options) -> dict[int, Profile]:
        assert isinstance(estimate, MixedEstimate)
        return MixedLikelihood(estimate).profiles(ask, Reference(options.confidence).quantile)

    def log_likelihood(self, options: Options, estimate: Estimate) -> float:
        return -estimate.point.deviance / 2

    def dispersion(self, options: Options, estimate: Estimate) -> Dispersion:
        assert isinstance(estimate, MixedEstimate)
        objective = estimate.objective
        return Dispersion(objective.dispersion(estimate.top.psi), "score" if objective.is_linear else "fixed")

    def described(self, ask: Ask, options: Options, estimate: Estimate, result: FitRecord) -> FitRecord:
        assert isinstance(estimate, MixedEstimate)
        return with_variation(ask, estimate, replace(result, deviance=estimate.point.deviance))

    def warnings(self, options: Options, estimate: Estimate) -> Iterator[str]:
        assert isinstance(estimate, MixedEstimate)
        objective = estimate.objective
        if not estimate.is_integrated:
            yield (
                f"The fit still changed at {objective.points} points of quadrature, so its figures are rough. The "
                "groups are too small for variances this large. Remove a random slope, or use `--cluster`."
            )
        if options.intervals == "wald" and (held := _held_by_penalty(objective.plain, objective.power)):
            yield (
                f"The rows are separated, or nearly, and only the penalty keeps {listed(held)} finite. Wald intervals "
                "and tests say little there: use `--intervals profile`."
            )

    def fraction_warning(self, options: Options, design: Design) -> str:
        return (
            f"Some counts of `{design.model.response.label}` are not whole numbers, so the likelihood is only nominal."
        )

    def check_empty_model(self) -> None:
        raise FormulaError("A mixed model cannot be compared with an empty one. Keep the intercept.")

    def convergence_advice(self, options: Options) -> str:
        return (
            " A variance has no finite estimate if the response hardly differs within any group. If it is of the "
            "group and not of the row, take one row a group with `subset`, and remove the random effects."
        )

    def comparison_note(self, options: Options) -> str:
        return "Each model has the same random effects, with variances of its own. Its deviance is -2 log-likelihood."


UNIT = Mixed()
