"""Every option. A field here or in `running.py` is the keyword, the flag, the check and the help, all in one.

A default that depends on other options is filled in by `_models/settling.py`, which also checks options together.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from fedglm._options import checks, forms
from fedglm._options.checks import one_of, unless_none
from fedglm._options.option import declared_in, option
from fedglm._options.running import Run
from fedglm._options.topics import (
    ALL_BUT_PATH,
    ANALYSES,
    COMPARISONS,
    FITTING,
    GROUPS,
    INFERENCE,
    MODEL,
    PENALTY,
    RANDOM,
    ROWS,
    SELECTION,
    SITES,
    SOLVER,
    SUBSAMPLES,
    TABLES,
    TIMES,
    TOPICS,
)
from fedglm_common import limits
from fedglm_common.records import optional


@dataclass(frozen=True, kw_only=True)
class Shrinkage:
    """The penalty of a penalised fit."""

    penalty: float | str = option(
        PENALTY,
        forms.WORD_OR_NUMBER,
        metavar="L",
        help="glmnet's lambda; or bic, cv or cv_1se to choose it.",
        check=unless_none(checks.penalty, 0.0),
    )
    l1_ratio: float = option(
        PENALTY,
        forms.NUMBER,
        metavar="A",
        help="From 0, for ridge, to 1, for the lasso, which is the default.",
        check=unless_none(checks.l1_ratio, 1.0),
    )
    penalties: tuple[float, ...] = option(
        PENALTY,
        forms.NUMBERS,
        metavar="A,B,...",
        help="The penalties to choose among. The default is glmnet's path.",
        check=unless_none(checks.falling_numbers, ()),
    )
    #: Zero without cross-validation.
    folds: int = option(
        PENALTY,
        forms.WHOLE_NUMBER,
        metavar="K",
        help=f"The folds of cross-validation, from 2 to {limits.FOLDS}. The default is 5.",
        check=unless_none(checks.folds, 5),
    )
    adaptive: bool = option(
        PENALTY,
        forms.SWITCH,
        help="Penalise large effects less: the adaptive lasso.",
        check=checks.switch,
        default=False,
    )
    keep: tuple[str, ...] = option(
        PENALTY,
        forms.NAMES,
        metavar="TERM",
        help="A term that is never penalised or dropped.",
        check=unless_none(checks.names, ()),
        only_for=("fit", "step"),
    )


@dataclass(frozen=True, kw_only=True)
class Options:
    """The model, and how it is estimated. New fields go last: the order is part of a checkpoint's name."""

    family: str = option(
        MODEL,
        forms.TEXT,
        metavar="F",
        help="binomial, poisson, gaussian, gamma, inverse_gaussian, negative_binomial, multinomial, "
        "cumulative, adjacent_category, cox or conditional_logistic. Surv() in the formula implies cox, and strata() "
        "without it conditional_logistic.",
        check=unless_none(checks.family, ""),
    )
    link: str = option(
        MODEL,
        forms.TEXT,
        metavar="L",
        help="logit, probit, cloglog, loglog, cauchit, log, identity, inverse, sqrt or inverse_square. "
        "The default is R's.",
        check=unless_none(checks.link, ""),
    )
    method: str = option(
        MODEL,
        forms.TEXT,
        metavar="M",
        help="mean (or mbr), median, mixed, jeffreys (or firth, mjpl), correction, ml or reml. The default is "
        "mean; with a penalty ml; and with random effects jeffreys, or for the gaussian family reml.",
        check=unless_none(checks.method, ""),
        only_for=ALL_BUT_PATH,
        tolerated_by=("path",),
    )
    power: float | None = option(
        MODEL,
        forms.NUMBER,
        metavar="A",
        help="The power of the Jeffreys prior. The default, 0.5, is Firth's. With random effects it is softer.",
        check=unless_none(checks.positive),
        only_for=ALL_BUT_PATH,
    )
    #: Once settled: `pearson`, `score`, or the factor of the variance.
    dispersion: str | float = option(
        MODEL,
        forms.WORD_OR_NUMBER,
        metavar="D",
        help="auto, pearson, score or a number. pearson gives R's quasi families.",
        check=checks.dispersion,
        default="auto",
    )
    solver: str = option(
        SOLVER,
        forms.TEXT,
        metavar="S",
        help="scoring, or repeated_ml for binomial jeffreys.",
        check=one_of("scoring", "repeated_ml"),
        default="scoring",
    )
    passes: str = option(
        SOLVER,
        forms.TEXT,
        metavar="P",
        help="auto, one or two: visits to the sites in an iteration.",
        check=one_of("auto", "one", "two"),
        default="auto",
    )
    ring: str = option(
        SOLVER,
        forms.TEXT,
        metavar="R",
        help="auto, qr or masked. auto is masked if a site demands it.",
        check=one_of("auto", "qr", "masked"),
        default="auto",
        only_for=(*ANALYSES, "study"),
    )
    weights: str | None = option(
        MODEL,
        forms.TEXT,
        metavar="COLUMN",
        help="Prior weights, as in R's glm. A row of weight zero counts as absent.",
        check=unless_none(checks.column),
    )
    complete: tuple[str, ...] = option(
        ROWS,
        forms.NAMES,
        metavar="COLUMN",
        help="Use only the rows where it is present, so that a series of models has one set of rows.",
        check=unless_none(checks.names, ()),
    )
    levels: Mapping[str, Sequence[str]] = option(
        ROWS,
        forms.LEVELS,
        metavar="COLUMN=A,B",
        help="A column's levels, the reference first. The default is the order that the data stores, or sorted.",
        check=checks.levels,
        only_for=(*FITTING, "summarise", "survival"),
    )
    tolerance: float = option(
        SOLVER,
        forms.NUMBER,
        metavar="T",
        help="Stop when no coefficient or contrast moves by this many standard errors.",
        check=checks.positive,
        default=1e-8,
    )
    max_iterations: int = option(
        SOLVER,
        forms.WHOLE_NUMBER,
        metavar="N",
        help="Give up after this many iterations.",
        check=checks.count,
        default=200,
    )
    chunk_rows: int = option(
        SOLVER,
        forms.WHOLE_NUMBER,
        metavar="N",
        help="The most rows that a site works on at once. The default follows the model's width.",
        check=unless_none(checks.count, 0),
    )
    timeout: float = option(
        SITES,
        forms.NUMBER,
        metavar="SECONDS",
        help="The longest wait for one round, or for a custodian's approval.",
        check=checks.seconds,
        default=600.0,
    )
    patience: float = option(
        SITES,
        forms.NUMBER,
        metavar="SECONDS",
        help="How long a site may be away before the job ends.",
        check=checks.seconds_or_zero,
        default=limits.PATIENCE_SECONDS,
    )
    intervals: str = option(
        INFERENCE,
        forms.TEXT,
        metavar="I",
        help="wald, or profile for intervals and likelihood ratios.",
        check=one_of("wald", "profile"),
        default="wald",
        tolerated_by=COMPARISONS,
    )
    covariance: str = option(
        INFERENCE,
        forms.TEXT,
        metavar="C",
        help="model, hc0, hc1, hc3, or cluster (by site).",
        check=one_of("model", "hc0", "hc1", "hc3", "cluster"),
        default="model",
        tolerated_by=COMPARISONS,
    )
    confidence: float = option(
        INFERENCE,
        forms.NUMBER,
        metavar="P",
        help="The level of the intervals.",
        check=checks.probability(0.95),
        default=0.95,
        only_for=(*INFERENCE.commands, "survival", "validate"),
        tolerated_by=COMPARISONS,
    )
    slopes: str = option(
        MODEL,
        forms.TEXT,
        metavar="S",
        help="For cumulative and adjacent_category: common, which is the default, or separate.",
        check=unless_none(one_of("common", "separate"), "common"),
    )
    #: What `dispersion` means for the negative binomial: `score` to estimate its φ, or the value.
    overdispersion: Literal["score"] | float | None = None
    shrinkage: Shrinkage | None = None
    subsample: bool = option(
        SOLVER,
        forms.SWITCH,
        help="Start on a random hundredth of the rows. That saves time on tens of millions.",
        check=checks.switch,
        default=False,
        only_for=("fit",),
    )
    subset: tuple[str, ...] = option(
        ROWS,
        forms.CONDITIONS,
        metavar="CONDITION",
        help='Use only the rows that meet it, as in "age >= 18". Several are applied in order.',
        check=unless_none(checks.conditions, ()),
        added=True,
    )
    define: tuple[tuple[str, str], ...] = option(
        ROWS,
        forms.NAMED_TEXTS,
        metavar="NAME=EXPRESSION",
        help='A name that may stand wherever a column may, as in bmi="weight / height^2".',
        check=checks.definitions,
        added=True,
    )
    widen: bool = option(
        ROWS,
        forms.SWITCH,
        help="If the rows differ from an earlier job's by too few, leave out a few more. The result says so.",
        check=checks.switch,
        default=False,
        only_for=(*ANALYSES, "study"),
        added=True,
    )
    purpose: str = option(
        SITES,
        forms.TEXT,
        metavar="TEXT",
        help="Why you ask, for the custodians. It stands in their requests and their logs.",
        check=checks.purpose,
        default="",
        only_for=ANALYSES,
        added=True,
    )
    ties: str = option(
        TIMES,
        forms.TEXT,
        metavar="T",
        help="efron, which is the default, or breslow. Matched sets also have exact, which is their default.",
        check=unless_none(one_of("efron", "breslow", "exact"), ""),
        added=True,
    )
    baseline: str = option(
        TIMES,
        forms.TEXT,
        metavar="B",
        help="site, for a baseline hazard at each site; or common, for one that they share, on a time grid.",
        check=one_of("site", "common"),
        default="site",
        added=True,
    )
    time_grid: float | None = option(
        TIMES,
        forms.NUMBER,
        metavar="WIDTH",
        help="Round each time up to a multiple of this. A common baseline needs it. For curves the sites can choose.",
        check=unless_none(checks.positive),
        only_for=(*FITTING, "survival"),
        added=True,
    )
    horizon: float | None = option(
        TIMES,
        forms.NUMBER,
        metavar="TIME",
        help="The time up to which the restricted means are taken. The default is the end of the curves.",
        check=unless_none(checks.positive),
        only_for=("survival",),
        added=True,
    )
    cluster: str | None = option(
        INFERENCE,
        forms.TEXT,
        metavar="COLUMN",
        help="For robust errors: the rows of a site that belong together. patient() is each site's own `patient` "
        "column.",
        check=unless_none(checks.column),
        tolerated_by=COMPARISONS,
        added=True,
    )
    quadrature: int = option(
        RANDOM,
        forms.WHOLE_NUMBER,
        metavar="N",
        help="Points of adaptive quadrature along each random effect. 1 is Laplace's approximation, as in glmer. The "
        "default is as many as the fit needs.",
        check=unless_none(checks.quadrature, 0),
        added=True,
    )
    approximate: str = option(
        SUBSAMPLES,
        forms.TEXT,
        metavar="HOW",
        help="Fit only a subsample, which is chosen by uniform, leverage, osmac or iboss. The result is not exact.",
        check=unless_none(one_of("uniform", "leverage", "osmac", "iboss"), ""),
        added=True,
    )
    share: float = option(
        SUBSAMPLES,
        forms.NUMBER,
        metavar="S",
        help=f"The subsample's share of the rows, up to {limits.MOST_SHARE}. The default is 0.01.",
        check=unless_none(checks.share, 0.01),
        added=True,
    )
    #: Whether the formula has random effects; and whether `power` is then to follow the size of the data.
    is_mixed: bool = optional(False)
    has_soft_power: bool = optional(False)

    @property
    def ends_on_a_draw(self) -> bool:
        """Whether it is fitted to a random subsample, whose rows stand for all. Those of IBOSS are a cohort."""
        return self.approximate not in ("", "iboss")


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What is computed after a fit."""

    margins: bool = option(
        TABLES,
        forms.SWITCH,
        help="Add average marginal effects.",
        check=checks.switch,
        default=False,
    )
    table_one: bool = option(
        TABLES,
        forms.SWITCH,
        help="Add a description of the model's variables.",
        check=checks.switch,
        default=False,
    )
    crude: bool = option(
        TABLES,
        forms.SWITCH,
        help="Add each term's estimate without the others, on the same rows.",
        check=checks.switch,
        default=False,
    )
    by_site: bool = option(
        TABLES,
        forms.SWITCH,
        help="Add each site's own figures, where its policy allows.",
        check=checks.switch,
        default=False,
        only_for=(*TABLES.commands, "validate"),
    )
    leave_one_site_out: bool = option(
        TABLES,
        forms.SWITCH,
        help="Fit the model again without each site, and validate it there, where that site's policy allows.",
        check=checks.switch,
        default=False,
        only_for=("validate",),
    )
    checks: bool = option(
        TABLES,
        forms.SWITCH,
        help="Add calibration, Hosmer-Lemeshow, the Brier score and the AUC. For a Cox model, add the concordance and "
        "the test of proportional hazards; and for a cumulative one, the test of common slopes.",
        check=checks.switch,
        default=False,
    )
    #: Of a common baseline. The sites give one to a job, so a path has none.
    baseline_hazard: bool = True


@dataclass(frozen=True, kw_only=True)
class Search:
    """How terms are selected."""

    direction: str = option(
        SELECTION,
        forms.TEXT,
        metavar="D",
        help="both, forward, backward, or streamwise for VIF regression.",
        check=one_of("both", "forward", "backward", "streamwise"),
        default="both",
    )
    criterion: str = option(
        SELECTION,
        forms.TEXT,
        metavar="C",
        help="aic, which is the default, or bic.",
        check=unless_none(one_of("aic", "bic"), "aic"),
    )
    #: The streamwise search's first wealth, and its reward for each term.
    alpha: float = option(
        SELECTION,
        forms.NUMBER,
        metavar="P",
        help="The streamwise search's bound on false discoveries. The default is 0.05.",
        check=unless_none(checks.probability(0.05), 0.05),
    )
    #: Declared with the penalty.
    keep: tuple[str, ...] = ()
    #: Whether the search starts from the kept terms alone, and not from the first formula.
    from_nothing: bool = False


@dataclass(frozen=True, kw_only=True)
class Alternatives:
    """The other models that a command tries."""

    scope: str | None = option(
        SELECTION,
        forms.TEXT,
        metavar="TERMS",
        help='Further terms to try, as in "bmi + age:arm".',
        check=checks.as_given,
        only_for=("step", "add1"),
        required_by=("add1",),
    )
    powers: tuple[float, ...] = option(
        MODEL,
        forms.NUMBERS,
        metavar="A,B,...",
        help="The powers of the Jeffreys prior to fit.",
        check=checks.positive_numbers,
        default=(0.05, 0.1, 0.25, 0.5, 1.0, 2.0, 5.0),
        only_for=("path",),
    )


@dataclass(frozen=True, kw_only=True)
class Grouping:
    """How a table's rows are divided and compared."""

    by: str | None = option(
        GROUPS,
        forms.TEXT,
        metavar="COLUMN",
        help="The groups: a column, a defined name or an expression. Rows that have none are left out.",
        check=unless_none(checks.column),
    )
    tests: bool = option(
        GROUPS,
        forms.SWITCH,
        help="Compare the groups: chi-square or Fisher's test, the t test or ANOVA, and a rank test.",
        check=checks.switch,
        default=False,
    )


_DECLARED = declared_in(Run, Options, Shrinkage, Extras, Search, Alternatives, Grouping)
#: By name, in the order of their topics.
OPTIONS = {name: each for topic in TOPICS for name, each in _DECLARED.items() if each.topic is topic}
