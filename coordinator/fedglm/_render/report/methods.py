"""Paragraphs of methods, which say what was done, with their sources."""

from collections.abc import Iterator, Mapping, Sequence

from fedglm._render import survival
from fedglm._render.report.output.blocks import Block, Heading, Items, Paragraph
from fedglm._render.summary import estimator_name, random_effects_of, subsample_of
from fedglm._results.coefficients import errors_name
from fedglm._results.fit import NO_ERRORS, FitRecord
from fedglm._results.summary_table import SummaryTable
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.validation_table import ValidationTable

_FIRTH = "Firth D (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27–38."
_JEFFREYS = (
    "Kosmidis I, Firth D (2021). Jeffreys-prior penalty, finiteness and shrinkage in binomial-response generalized "
    "linear models. Biometrika 108, 71–82."
)
_BOTH = (
    "Kosmidis I, Kenne Pagui EC, Sartori N (2020). Mean and median bias reduction in generalized linear models. "
    "Statistics and Computing 30, 43–59."
)
_BOUNDED = (
    "Zietkiewicz P, Kosmidis I (2024). Bounded-memory adjusted scores estimation in generalized linear models with "
    "large data sets."
)
_PROFILE = (
    "Heinze G, Schemper M (2002). A solution to the problem of separation in logistic regression. Statistics in "
    "Medicine 21, 2409–2419."
)
_GLMNET = (
    "Friedman J, Hastie T, Tibshirani R (2010). Regularization paths for generalized linear models via coordinate "
    "descent. Journal of Statistical Software 33(1), 1–22."
)
_SOFT = (
    "Sterzinger P, Kosmidis I (2023). Maximum softly-penalized likelihood for mixed effects logistic regression. "
    "Statistics and Computing 33, 53."
)
_SUBSAMPLES = "Kontou E (2017). Big Data Regression."
_WEIGHTED = "Each was weighted by one over its chance."
_CHOICES = {
    "uniform": "All rows had the same chance.",
    "leverage": f"Rows of high leverage were likelier. {_WEIGHTED}",
    "osmac": f"In that optimal subsampling, rows that a first fit predicted badly were likelier. {_WEIGHTED}",
    "iboss": "That information-based selection takes the lowest and the highest values of each numeric variable.",
}
_SOURCES = {"reml": (), "ml": (), "mean": (_FIRTH, _BOTH), "jeffreys": (_FIRTH, _JEFFREYS)}


def _knots(result: FitRecord) -> Iterator[str]:
    """A polynomial's constants are left out, since they do not change the model."""
    points: dict[object, list[float]] = {}
    for row in result.constants.rows if result.constants else ():
        if row["constant"] in ("knots", "Boundary.knots", "breaks") and isinstance(row["value"], float):
            points.setdefault(row["call"], []).append(row["value"])
    for call, values in points.items():
        kind = "breaks" if str(call).startswith("cut") else "knots"
        listed = ", ".join(f"{value:.6g}" for value in sorted(values))
        yield f"The {kind} of {call}, the outermost included, were {listed}."


class Methods:
    """Sentences that number their sources in one list."""

    def __init__(self) -> None:
        self._cited: dict[str, int] = {}

    def _cite(self, *sources: str) -> str:
        numbers = [str(self._cited.setdefault(each, len(self._cited) + 1)) for each in sources]
        return f" [{', '.join(numbers)}]" if sources else ""

    def of_fit(self, result: FitRecord, *, after: int = 0) -> Iterator[str]:
        """`after` counts the conditions of its `subset` that a study has stated already."""
        sources = _SOURCES.get(result.method, (_BOTH,)) if result.penalty is None else (_GLMNET,)
        sources = (_FIRTH,) if result.ties and result.method == "jeffreys" else sources
        sources = (_SOFT,) if result.random_effects and result.method == "jeffreys" else sources
        dropped = f", after {result.rows_dropped:,} with a missing value were left out" if result.rows_dropped else ""
        sites = f"{len(result.sites)} sites" if len(result.sites) > 1 else "one site"
        family = result.family.replace("_", " ")
        if conditions := result.subset[after:]:
            yield f"Rows were taken where {'; and '.join(conditions)}."
        model = f"generalized linear model ({family} family, {result.link} link)"
        if result.random_effects:
            model = f"mixed model ({family} family, {result.link} link, normal {random_effects_of(result)})"
        if result.ties:
            model = f"model ({survival.model_name(result)})"
        yield f"A {model}, {result.formula}, was fitted to {result.n:,} rows at {sites}{dropped}."
        if result.ties:
            yield f"In it, {survival.comparison(result)}."
        if result.widened:
            yield "A few further rows were left out at random, to protect patients by whom two analyses differed."
        yield f"It was estimated by {estimator_name(result)}{self._cite(*sources)}."
        if result.approximate:
            yield (
                f"The fit is approximate: it used only {subsample_of(result)}{self._cite(_SUBSAMPLES)}. "
                f"{_CHOICES[result.approximate]}"
            )
        yield from _knots(result)
        if result.selection:
            yield f"{''.join(result.selection.notes[:1])} The intervals and p-values do not allow for that selection."
        yield self._of_inference(result)
        if result.checks:
            yield "Calibration and the AUC, with DeLong's interval, were computed from pooled bins of predicted risk."
        if result.variation_tests:
            yield (
                "The intervals of the random effects' standard deviations are from the profile likelihood, and their "
                "likelihood-ratio tests allow for the boundary at zero."
            )
        if result.common_slopes:
            yield "That the slopes are common to all thresholds was tested by score tests."
        if result.concordance:
            yield "Harrell's concordance was computed from the pairs within each site and stratum."
        if result.proportional_hazards:
            yield "Proportional hazards were tested by score tests for a trend over periods of about equal events."
        if not result.converged:
            yield "The fit did not reach finite estimates."

    def _of_inference(self, result: FitRecord) -> str:
        intervals = f"The {100 * result.confidence:g}% intervals and the p-values"
        if result.penalty is not None:
            return f"The penalty applies to standardised columns, and not to the intercept. {NO_ERRORS}"
        if result.intervals == "profile":
            kind = f"penalised likelihood{self._cite(_PROFILE)}" if result.method != "ml" else "likelihood"
            crude = " Those of crude estimates are Wald's." if result.crude else ""
            return f"{intervals} are from the profile {kind}.{crude}"
        return f"{intervals} are Wald's; standard errors are {errors_name(result) or 'model-based'}."

    def of_tables(self, tables: Sequence[SummaryTable]) -> list[str]:
        names = {
            "p.t": "Welch's t test",
            "p.anova": "analysis of variance",
            "p.rank": "the Kruskal–Wallis test on pooled bins",
        }
        names |= {"p.chi.square": "the chi-square test", "p.fisher": "Fisher's exact test where counts were sparse"}
        used = [name for column, name in names.items() if any(column in table.columns for table in tables)]
        sentences = ["Each variable was described on the rows that had it."] if tables else []
        return sentences + ([f"Groups were compared by {', '.join(used)}."] if used else [])

    def of_curves(self, tables: Sequence[SurvivalTable]) -> list[str]:
        names = {
            False: "Survival was estimated by the Kaplan–Meier method, with Greenwood's variance",
            True: "Cumulative incidence under competing risks was estimated by the Aalen–Johansen method",
        }
        sentences = [
            f"{names[kind]}, on times that were rounded up to a grid."
            for kind in dict.fromkeys(table.has_causes for table in tables)
        ]
        if any(table.log_rank for table in tables):
            sentences.append("Curves were compared by the log-rank test, stratified by site, on the exact times.")
        return sentences

    def of_validations(self, tables: Sequence[ValidationTable]) -> list[str]:
        sentence = (
            "A saved model was validated by its AUC, with DeLong's interval, from pooled bins of predicted risk; by "
            "its Brier score; and by regressions of the outcome on its linear predictor."
        )
        return [sentence] if tables else []

    def of_exchange(self, *, masked: bool, sealed: bool, exact: bool) -> str:
        masks = ", added under cryptographic masks" if masked else ""
        hub = " A central service ran the iterations, and gave the analyst only their result." if sealed else ""
        claim = f", which give the estimates that the pooled rows would give{self._cite(_BOUNDED)}" if exact else ""
        return f"The sites exchanged only summary statistics{masks}{claim}.{hub}"

    def of_names(self, definitions: Mapping[str, str]) -> list[str]:
        defined = "; ".join(f"{name} as {text}" for name, text in definitions.items())
        return [f"The analysis defined {defined}."] if definitions else []

    def of_software(self, versions: Mapping[str, str]) -> str:
        return f"The software was {', '.join(f'{name} {number}' for name, number in versions.items()) or 'fedglm'}."

    def blocks(self, paragraphs: Sequence[Sequence[str]]) -> list[Block]:
        texts = [Paragraph(" ".join(" ".join(sentences).split())) for sentences in paragraphs]
        return [Heading("Methods"), *texts, Items(list(self._cited), "references")]
