"""What a fit found, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

from fedglm._results.table import Table
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design

#: The names that some fields of a result take, and how each is said.
METHODS = {
    "ml": "maximum likelihood",
    "mean": "mean bias reduction",
    "median": "median bias reduction",
    "mixed": "mean bias reduction, median for the dispersion",
    "correction": "maximum likelihood with bias correction",
    "jeffreys": "Jeffreys-penalised likelihood",
    "reml": "restricted maximum likelihood (REML)",
}
DISPERSIONS = {"fixed": "fixed", "pearson": "Pearson", "score": "from its score"}
RULES = {"bic": "BIC", "cv": "cross-validation", "cv_1se": "cross-validation with the one-standard-error rule"}
ERRORS = {"hc0": "robust (HC0)", "hc1": "robust (HC1)", "hc3": "robust (HC3)", "cluster": "clustered by site"}
ERRORS |= {"subsample": "robust, and allow for the draw of the subsample"}
SUBSAMPLES = {
    "uniform": "a uniform draw",
    "leverage": "a draw by leverage",
    "osmac": "a draw by OSMAC",
    "iboss": "the extreme rows of IBOSS",
}
NO_ERRORS = "Penalised estimates are biased, and have no standard errors."


@dataclass(frozen=True)
class Coefficient:
    """One row of the coefficient table. Unless its status is `finite`, only a profile can give it numbers."""

    name: str
    status: str
    estimate: float | None = None
    std_error: float | None = None
    statistic: float | None = None
    p_value: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    #: For a profile interval: `converged`, `infinite` or `not converged`.
    ci_low_status: str | None = None
    ci_high_status: str | None = None


@dataclass(frozen=True, repr=False)
class FitRecord:
    """A fitted model. Its public fields are those of the stored result."""

    formula: str
    family: str
    link: str
    method: str
    power: float | None
    ring: str
    passes: str
    sites: tuple[str, ...]
    converged: bool
    boundary: bool
    iterations: int
    rounds: int
    n: int
    #: For a missing value. None if the rules have joined that step of the flow to another.
    rows_dropped: int | None
    df_residual: int
    df_null: int
    event: str | None
    dispersion: float | None
    dispersion_method: str
    deviance: float | None
    null_deviance: float | None
    log_likelihood: float | None
    aic: float | None
    coefficients: tuple[Coefficient, ...]
    covariance: tuple[tuple[float | None, ...], ...]
    warnings: tuple[str, ...]
    bic: float | None = None
    intervals: str = "wald"
    confidence: float = 0.95
    covariance_type: str = "model"
    #: The degrees of freedom of Wald tests, or None where they use the normal.
    df_test: int | None = None
    #: By term, the places of its coefficients.
    terms: dict[str, tuple[int, ...]] = field(default_factory=dict)
    #: The size of each step of the fit, in standard errors.
    steps: tuple[float, ...] = ()
    checks: Table | None = None
    calibration: Table | None = None
    table_one: Table | None = None
    margins: Table | None = None
    heterogeneity: Table | None = None
    by_site: Table | None = None
    released: Table | None = None
    #: Of the software that fitted it.
    versions: dict[str, str] = field(default_factory=dict)
    #: Of a categorical family's response, in order.
    classes: tuple[str, ...] | None = None
    #: Of the negative binomial's φ, if that is estimated and not zero.
    dispersion_std_error: float | None = None
    #: Of a penalised fit: λ and α, whether it is adaptive, and the rule that chose λ.
    penalty: float | None = None
    l1_ratio: float | None = None
    adaptive: bool = False
    penalty_rule: str | None = None
    #: If a rule chose λ: a row for each one tried, and the coefficients there.
    penalty_path: Table | None = None
    path_estimates: tuple[tuple[float, ...], ...] | None = None
    #: The steps by which the terms were selected.
    selection: Table | None = None
    #: The knots, breaks and other numbers that came from the pooled rows; and the formula with them written out.
    constants: Table | None = None
    fixed_formula: str | None = None
    #: The options that chose the rows and the variables, and how many rows each step left.
    subset: tuple[str, ...] = ()
    define: dict[str, str] = field(default_factory=dict)
    flow: Table | None = None
    #: Whether `widen` left out rows that the model could have used.
    widened: bool = False
    #: The total of a binomial or a count response, with its weights; or the events of a model that has risk sets.
    events: float | None = None
    crude: Table | None = None
    subgroups: Table | None = None
    curves: Table | None = None
    labels: dict[str, str] = field(default_factory=dict)
    #: By site, a digest of the columns that were read.
    data_versions: dict[str, str] = field(default_factory=dict)
    #: Whether a hub ran the rounds, so that the analyst saw none.
    sealed: bool = False
    #: Of a model that has risk sets: how it counts ties; and for Cox, whether its baseline is by `site` or `common`.
    ties: str | None = None
    baseline: str | None = None
    time_grid: float | None = None
    #: For each coefficient, the value of its column in the row that predictions are relative to.
    reference_row: tuple[float, ...] | None = None
    baseline_hazard: Table | None = None
    concordance: Table | None = None
    proportional_hazards: Table | None = None
    periods: Table | None = None
    #: What robust errors are clustered by, if not by site; and the number of clusters.
    cluster: str | None = None
    clusters: int | None = None
    #: Of a mixed model: each effect's `group`, `name` and `std_dev`; the groups; and the points of quadrature.
    random_effects: tuple[dict[str, str | float], ...] = ()
    groups: int | None = None
    quadrature: int | None = None
    #: The deviations with their intervals, and what follows from them; and the test of each random effect.
    variation: Table | None = None
    variation_tests: Table | None = None
    #: Of a cumulative model: whether each term has one slope at every threshold.
    common_slopes: Table | None = None
    #: Of an approximate fit: how its subsample was chosen, and the share of the rows that was asked for.
    approximate: str | None = None
    share: float | None = None
    _design: Design | None = None
    _types: Mapping[str, ColumnType] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class PathRecord:
    """Fits of one model over the power of the Jeffreys prior, in the order asked for."""

    fits: tuple[FitRecord, ...]

    @property
    def converged(self) -> bool:
        """Whether every fit did."""
        return all(fit.converged for fit in self.fits)

    @property
    def sealed(self) -> bool:
        """Whether a hub ran the rounds."""
        return self.fits[0].sealed

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of all the fits, each once."""
        return tuple(dict.fromkeys(warning for fit in self.fits for warning in fit.warnings))


#: What any analysis gives.
Record: TypeAlias = FitRecord | PathRecord | Table
