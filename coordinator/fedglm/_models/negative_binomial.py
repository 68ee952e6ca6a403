"""The negative binomial model: a GLM at each value of its own parameter, the φ in μ + φμ²."""

from collections.abc import Iterator
from dataclasses import replace

from fedglm._models.base import Dispersion
from fedglm._models.estimators import estimator_of
from fedglm._models.glm import Glm
from fedglm._models.overdispersion import solve_fixed, solve_jointly
from fedglm._options.declared import Options
from fedglm._solver.dispersion import Estimator
from fedglm._solver.estimate import Estimate, solve
from fedglm._solver.iteration import Control
from fedglm._solver.problem import Ask, Problem
from fedglm._solver.scorer import Point
from fedglm_common import limits
from fedglm_common.arrays import Floats
from fedglm_common.errors import FormulaError, OptionError


class NegativeBinomial(Glm):
    def with_dispersion(self, options: Options) -> Options:
        """`dispersion` means φ here. The factor of the variance is 1."""
        given = options.dispersion
        if given == 0:
            raise OptionError(f"With a dispersion of zero, the {options.family} family is `poisson`. Use that.")
        if given in ("auto", "score"):
            return replace(options, dispersion=1.0, overdispersion="score")
        if isinstance(given, str) or given > limits.OVERDISPERSION:
            raise OptionError(
                f"The {options.family} dispersion is φ in μ + φμ². Leave it out to estimate it, or give a number up "
                "to a million."
            )
        return replace(options, dispersion=1.0, overdispersion=given)

    def own_parameters(self, options: Options) -> int:
        return 1 if options.overdispersion == "score" else 0

    def posed(self, problem: Problem, options: Options) -> Problem:
        if isinstance(options.overdispersion, float):
            return replace(problem, overdispersion=options.overdispersion)
        return problem

    def solve(
        self, ask: Ask, problem: Problem, options: Options, estimator: Estimator, control: Control, warm: Floats | None
    ) -> Estimate:
        if options.overdispersion is None:  # the null model, of which only the deviance is wanted
            return solve(ask, problem, estimator, control, warm)
        if options.overdispersion == "score":
            return solve_jointly(ask, problem, estimator, control, warm)
        return solve_fixed(ask, problem, estimator, control, warm)

    def null_model(self, problem: Problem, options: Options, main: Estimate) -> tuple[Problem, Options]:
        return replace(problem, overdispersion=main.problem.overdispersion), replace(options, overdispersion=None)

    def null_rounds(self, ask: Ask, problem: Problem, estimator: Estimator, start: Point) -> None:
        """The deviance's constant part moves with φ, so the sites must be asked."""

    def has_plain_likelihood(self, options: Options) -> bool:
        return False

    def check_empty_model(self) -> None:
        raise FormulaError("A negative binomial model cannot be compared with an empty one. Keep the intercept.")

    def dispersion(self, options: Options, estimate: Estimate) -> Dispersion:
        return Dispersion(estimate.problem.overdispersion, "score" if self.own_parameters(options) else "fixed")

    def warnings(self, options: Options, estimate: Estimate) -> Iterator[str]:
        if self.own_parameters(options) and estimate.settled and not estimate.problem.overdispersion:
            yield (
                "The counts vary no more than Poisson counts do, so the dispersion is estimated at zero, and the "
                "coefficients are those of the Poisson family."
            )

    def convergence_advice(self, options: Options) -> str:
        if not estimator_of(options).adjusts:
            return ""
        return (
            " With a large dispersion, bias reduction may have no solution for a small group: merge that, use "
            "another method, or fix the dispersion."
        )

    def comparison_note(self, options: Options) -> str:
        if not self.own_parameters(options):
            return ""
        return (
            "Each model has its own dispersion, so their deviances cannot be compared. Tests and criteria allow for "
            "that."
        )


UNIT = NegativeBinomial()
