"""What a kind of model supplies at the coordinator. Jobs, rounds, inference, results and reports are the same for all.

A kind may have parameters of its own beside the coefficients, as the negative binomial has its φ.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import NamedTuple

from fedglm._models.estimators import DEFAULT_METHOD
from fedglm._models.predictors import LinearPredictors, Prediction
from fedglm._options.declared import Options
from fedglm._results.fit import FitRecord
from fedglm._results.reference import Reference
from fedglm._solver.columns import Columns
from fedglm._solver.dispersion import Estimator
from fedglm._solver.estimate import Estimate, correct, repeat_ml, solve
from fedglm._solver.iteration import Control
from fedglm._solver.likelihood.constrained import Likelihood, Nesting
from fedglm._solver.likelihood.profile import Profile, profiles
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.scorer import Point
from fedglm_common.arrays import Floats
from fedglm_common.errors import OptionError
from fedglm_common.glm.families import FAMILIES
from fedglm_common.glm.families.base import Totals
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary


class Dispersion(NamedTuple):
    """As a result reports it."""

    value: float | None
    #: `fixed`, `pearson` or `score`.
    method: str


class ModelUnit(ABC):
    #: Why an estimate is infinite, and the method that mends it; and why a coefficient is not estimated at all.
    infinite_cause = "the model fits some rows perfectly (separation, or a group with no events)"
    finite_method = "mean"
    aliased_cause = "earlier columns determine them in the pooled rows"
    #: What a reader must know of its predictions.
    prediction_note = ""
    has_null_deviance = True

    def methods(self, options: Options) -> Collection[str]:
        return FAMILIES[options.family].methods

    def usual_method(self, options: Options) -> str:
        return DEFAULT_METHOD

    @abstractmethod
    def with_dispersion(self, options: Options) -> Options:
        """The options, with `dispersion` checked and its `auto` settled."""

    @abstractmethod
    def prediction(self, predictors: LinearPredictors, scale: str) -> Prediction:
        """How to predict on the scale `response` or `link`."""

    def settled(self, options: Options) -> Options:
        """With the options that only some kinds have checked, and their defaults filled in."""
        given = {"ties": options.ties, "baseline": options.baseline != "site", "time_grid": options.time_grid}
        for name in filter(given.get, given):
            raise OptionError(
                f"`{name}` is for a Surv() response, and not for the {options.family} family. Leave it out."
            )
        return options

    def for_data(self, options: Options, design: Design, totals: Totals) -> Options:
        """With the defaults that depend on the size of the data."""
        return options

    def at_one_site(self, options: Options, design: Design) -> Options:
        """For a site's own fit."""
        return options

    def columns(self, ask: Ask, design: Design, survey: Summary) -> Columns:
        return Columns(design, survey)

    def own_parameters(self, options: Options) -> int:
        """How many are estimated."""
        return 0

    def posed(self, problem: Problem, options: Options) -> Problem:
        """The problem, with any own parameter that the options fix."""
        return problem

    def solve(
        self, ask: Ask, problem: Problem, options: Options, estimator: Estimator, control: Control, warm: Floats | None
    ) -> Estimate:
        if options.method == "correction":
            return correct(ask, problem, estimator, control, warm)
        if options.solver == "repeated_ml":
            return repeat_ml(ask, problem, estimator, control, warm)
        return solve(ask, problem, estimator, control, warm)

    def null_model(self, problem: Problem, options: Options, main: Estimate) -> tuple[Problem, Options]:
        """The intercept's problem and its options, with any own parameter held where the main fit has it."""
        return problem, options

    def null_rounds(self, ask: Ask, problem: Problem, estimator: Estimator, start: Point) -> Ask | None:
        """What answers the null model's rounds without the sites, if the totals determine them.

        `ask` reaches the sites, for a total that `start` lacks.
        """
        return None

    def has_plain_likelihood(self, options: Options) -> bool:
        """Whether the likelihood is a function of the coefficients alone, as a search for a higher maximum needs."""
        return not isinstance(options.dispersion, str)

    def nesting(self, estimate: Estimate, weight: float, options: Options) -> Nesting:
        """`weight` is the power of the Jeffreys prior, or 0."""
        return Likelihood(estimate, weight, options.max_iterations)

    def profiles(self, ask: Ask, estimate: Estimate, weight: float, options: Options) -> dict[int, Profile]:
        likelihood = Likelihood(estimate, weight, options.max_iterations)
        return profiles(ask, likelihood, estimate, Reference(options.confidence).quantile)

    def log_likelihood(self, options: Options, estimate: Estimate) -> float | None:
        """None for a quasi-likelihood, and for a perfect fit with a free dispersion."""
        family = estimate.problem.family
        deviance = estimate.point.deviance
        exists = deviance > 0 and estimate.df_residual if family.has_dispersion else options.dispersion == 1
        return family.log_likelihood(estimate.problem.totals, deviance) if exists else None

    def described(self, ask: Ask, options: Options, estimate: Estimate, result: FitRecord) -> FitRecord:
        """The result, with what only this kind has to say."""
        return result

    def check_empty_model(self) -> None:
        """Raise if a model with no coefficient cannot be compared with others."""
        return

    def dispersion(self, options: Options, estimate: Estimate) -> Dispersion:
        if not isinstance(options.dispersion, str):
            return Dispersion(estimate.point.dispersion, "fixed")
        return Dispersion(estimate.point.dispersion if estimate.df_residual else None, options.dispersion)

    def warnings(self, options: Options, estimate: Estimate) -> Iterator[str]:
        """Of a fit, beside those that any kind may have."""
        return iter(())

    def fraction_warning(self, options: Options, design: Design) -> str:
        """If some counts or weights are not whole numbers."""
        if options.dispersion != 1:
            return ""
        return (
            f"Some counts of `{design.model.response.label}` are not whole numbers, so the likelihood is only nominal. "
            + FAMILIES[options.family].fraction_advice
        )

    def penalty_warnings(self, design: Design) -> Iterator[str]:
        return iter(())

    def convergence_advice(self, options: Options) -> str:
        """What to add when a fit has not converged."""
        return ""

    def comparison_note(self, options: Options) -> str:
        """What to say under a table of several models' deviances."""
        return ""
