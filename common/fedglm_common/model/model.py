"""A model as the analyst states it, before any site has been asked about its data."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from fedglm_common import limits
from fedglm_common.errors import FormulaError
from fedglm_common.expressions.tree import Expression, Scale, SiteName, statistics_of, walk
from fedglm_common.glm.families import FAMILIES, Feature
from fedglm_common.model.analysis import Analysis, Kind, Variable
from fedglm_common.model.follow_up import FollowUp
from fedglm_common.model.random_effects import RandomEffects
from fedglm_common.records import optional

#: As a cluster: the column that each site's settings name as its `patient`, which no analyst can name.
PATIENT = "patient()"
#: The ways to draw a subsample in which rows have unequal chances.
DRAWS = ("leverage", "osmac")


def kind_of(family: str, *, is_mixed: bool) -> str:
    """Every model that has random effects is of one kind, whatever its family."""
    return "mixed" if is_mixed else FAMILIES[family].kind


@dataclass(frozen=True)
class Model(Analysis):
    family: str
    link: str
    response: Variable
    #: With `cbind(successes, failures)`, the response holds the successes.
    failures: Variable | None
    intercept: bool
    #: Each term is a product of variables.
    terms: tuple[tuple[Variable, ...], ...]
    offsets: tuple[Variable, ...] = ()
    weights: Variable | None = None
    #: Further columns that must not be missing, so that a series of models can share one set of rows.
    complete: tuple[str, ...] = ()
    #: Whether the logits of an ordinal response each have slopes of their own.
    separate_slopes: bool = optional(False)
    #: For cross-validation, the number of folds that each site deals its rows into.
    folds: int = optional(0)
    #: Whether each site also draws a subsample of its rows, on which a fit can begin.
    subsample: bool = optional(False)
    #: Further variables that must not be missing: those of a larger model whose rows this one is to have.
    present: tuple[Variable, ...] = optional(())
    subset: tuple[Variable, ...] = optional(())
    #: Of a family that has risk sets.
    follow_up: FollowUp | None = optional(None)
    #: The rows of a site that belong together: those of one value, or of one `patient`. They share their random
    #: effects if the model has any, and otherwise make one unit of its robust errors.
    cluster: Variable | None = optional(None)
    clusters_patients: bool = optional(False)
    random: RandomEffects | None = optional(None)
    #: If the fit is to end on its subsample: that one's share of the rows; and one of `DRAWS`, unless it is uniform.
    share: float = optional(0.0)
    draw: str = optional("")

    def __post_init__(self) -> None:
        if self.family not in FAMILIES or self.link not in FAMILIES[self.family].links:
            raise FormulaError("The model's family or link is unknown. Check that the versions match.")
        if len(self.terms) > limits.TERMS or not all(self.terms):
            raise FormulaError(f"A model has at most {limits.TERMS:,} terms, none of them empty.")
        if self.folds == 1 or self.folds > limits.FOLDS:
            raise FormulaError(f"Cross-validation takes 2 to {limits.FOLDS} folds.")
        if self.folds and self.subsample:
            raise FormulaError("A job takes folds or a subsample, but not both.")
        if self.failures and not self.has(Feature.TRIALS):
            raise FormulaError("cbind(successes, failures) is a response of the binomial family only.")
        if self.offsets and not self.has(Feature.OFFSET):
            raise FormulaError(f"The {self.family} family takes no offset. Remove the offset.")
        if self.has(Feature.THRESHOLDS) and not self.intercept:
            raise FormulaError(f"The thresholds of the {self.family} family are its intercepts. Keep the intercept.")
        if self.has(Feature.CLASSES) and self.response.kind is not Kind.CATEGORICAL:
            raise FormulaError(f"The {self.family} family takes a categorical response. Put it in C().")
        self._check_follow_up()
        self._check_random_effects()
        self._check_subsample()
        self._check_limits()
        self._check_statistics()
        misplaced = [v for v in self.predictors if (v.expression, v.kind) != (SiteName(), Kind.CATEGORICAL)]
        misplaced += [v for v in self.groups if v.expression != SiteName()]
        misplaced += [v for v in self.keys if not (self.has_site_effects and v is self.cluster)]
        if any(v.is_site for v in (self.response, *self.offsets, *self.counts, *self.times, *misplaced)):
            raise FormulaError(
                "site() stands only on its own on the right of the `~`, in an interaction, or as in (1 | site())."
            )

    def has(self, feature: Feature) -> bool:
        return FAMILIES[self.family].has(feature)

    @property
    def kind(self) -> str:
        """The name of the unit that handles this model at each end."""
        return kind_of(self.family, is_mixed=self.random is not None)

    def _check_follow_up(self) -> None:
        """No formula compiles to a model that fails this."""
        follow_up = self.follow_up
        if follow_up is None:
            is_whole = not self.has(Feature.RISK_SETS)
        else:
            kind = Kind.CATEGORICAL if follow_up.is_common else Kind.GROUP
            is_whole = (
                follow_up.ties in FAMILIES[self.family].ties
                and (follow_up.stop is not None) == self.has(Feature.TIMES)
                and (self.has(Feature.TIMES) or not (follow_up.start or follow_up.is_common))
                and all(each.kind is kind for each in follow_up.strata)
                and self.intercept
                and not self.subsample
                and not (follow_up.ties == "exact" and self.weights)
                and not (self.has(Feature.CURVES) and (self.terms or self.weights or not follow_up.is_common))
            )
        if not is_whole or any(each.kind is Kind.GROUP for each in (self.response, *self.predictors)):
            raise FormulaError("The model's times, strata or clusters do not suit it. Check that the versions match.")

    def _check_random_effects(self) -> None:
        """No formula compiles to a model that fails this."""
        if self.random is None:
            return
        is_whole = (
            self.has_clusters
            and self.link in FAMILIES[self.family].random_links
            and (self.random.intercept or self.random.terms)
            and not self.deals_rows
        )
        if not is_whole:
            raise FormulaError("The model's random effects do not suit it. Check that the versions match.")

    def _check_subsample(self) -> None:
        """No options give a model that fails this."""
        is_drawn = self.subsample and self.is_glm and limits.LEAST_SHARE <= self.share <= limits.MOST_SHARE
        if (self.share or self.draw) and not (is_drawn and self.draw in ("", *DRAWS) and not self.has_clusters):
            raise FormulaError("The model's subsample does not suit it. Check that the versions match.")

    def check_random_slopes(self) -> None:
        """One of several models that are compared may fail this, but not the one that has all their terms."""
        fixed = set(map(frozenset, self.terms))
        for term in self.random.terms if self.random else ():
            if frozenset(term) not in fixed:
                raise FormulaError(
                    f"A random slope varies about a fixed one. Add `{self.term_name(term)}` to the formula's own "
                    "terms. In place of poly(x, 2), write x + I(x^2)."
                )

    def _check_statistics(self) -> None:
        # These decide which rows and levels exist, so they are needed before the rows that scale() is of.
        deciding = [v for v in self.variables if v.kind is Kind.CATEGORICAL or v in self.counts or not v.is_strict]
        deciding += [*self.times, *self.keys]
        early = [each.expression for each in (*deciding, *self.present)]
        early += [each.argument for each in self.scales] + [each.argument for each in self.statistics]
        if any(isinstance(node, Scale) for expression in early for node in walk(expression)):
            raise FormulaError("scale() cannot be used inside C(), cbind(), Surv() or another scale(). Remove it.")
        if any(statistics_of(variable.expression) for variable in self.counts):
            raise FormulaError("A count in cbind() cannot depend on a pooled statistic. Write its value as a number.")

    @property
    def site_terms(self) -> list[tuple[Variable, ...]]:
        """A site's own curve, or its own common baseline, shows as much as an interaction with site()."""
        products = [*self.terms, *((group, self.response) for group in self.groups)]
        return [term for term in products if any(variable.is_site for variable in term)]

    @property
    def times(self) -> list[Variable]:
        return self.follow_up.times if self.follow_up else []

    @property
    def groups(self) -> tuple[Variable, ...]:
        """The strata that all the sites share."""
        return self.follow_up.groups if self.follow_up else ()

    @property
    def keys(self) -> list[Variable]:
        """The strata and the clusters that lie within sites."""
        strata = self.follow_up.strata if self.follow_up and not self.follow_up.is_common else ()
        return [*strata, *filter(None, [self.cluster])]

    @property
    def is_glm(self) -> bool:
        """Whether its likelihood is a sum over rows, each with one linear predictor."""
        return self.has(Feature.ONE_MEAN) and not self.has(Feature.RISK_SETS) and self.random is None

    @property
    def has_clusters(self) -> bool:
        return self.cluster is not None or self.clusters_patients

    @property
    def is_clustered(self) -> bool:
        """Whether its robust errors are."""
        return self.has_clusters and self.random is None

    @property
    def has_site_effects(self) -> bool:
        """Whether it has random effects whose groups are the sites."""
        return bool(self.random and self.cluster and self.cluster.expression == SiteName())

    @property
    def cluster_name(self) -> str:
        """As the formula or the option spells it."""
        return self.cluster.label.partition("(")[2][:-1] if self.cluster else PATIENT

    @property
    def is_on_a_grid(self) -> bool:
        """Whether its risk sets span the sites. Only the masked ring can pool those."""
        return self.follow_up is not None and self.follow_up.is_common

    @staticmethod
    def term_name(term: tuple[Variable, ...]) -> str:
        return ":".join(variable.stem for variable in term)

    @property
    def predictors(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def counts(self) -> list[Variable]:
        pair = [self.response, self.failures] if self.failures else []
        return pair + ([self.weights] if self.weights else [])

    @property
    def variables(self) -> list[Variable]:
        of_risk_sets = [*self.times, *self.groups, *self.keys]
        fixed = [self.response, *self.predictors, *self.offsets, *self.counts]
        random = self.random.variables if self.random else []
        return list(dict.fromkeys([*fixed, *of_risk_sets, *random]))

    @property
    def deciding_rows(self) -> list[Variable]:
        return [*self.variables, *self.present]

    @property
    def numeric(self) -> list[Variable]:
        response = [] if self.has(Feature.LABELS) else [self.response]
        return [*response, *self.offsets, *self.counts, *self.times]

    @property
    def deals_rows(self) -> bool:
        return bool(self.folds or self.subsample)

    @property
    def outcome(self) -> str:
        """The left of its formula."""
        labels = ", ".join(each.label for each in (*self.times, self.response))
        return f"Surv({labels})" if self.times else labels

    @property
    def title(self) -> str:
        strata = [each.label for each in self.follow_up.strata] if self.follow_up else []
        parts = dict.fromkeys([*map(self.term_name, self.terms), *strata])
        if self.random:
            varying = dict.fromkeys([str(int(self.random.intercept)), *map(self.term_name, self.random.terms)])
            parts[f"({' + '.join(varying)} | {self.cluster_name})"] = None
        return f"{self.outcome} ~ {' + '.join(parts) or '1'}"

    def changed(self, change: Callable[[Variable], Expression]) -> "Model":
        new = {variable: replace(variable, expression=change(variable)) for variable in self.deciding_rows}
        return replace(
            self,
            response=new[self.response],
            failures=self.failures and new[self.failures],
            terms=tuple(tuple(new[variable] for variable in term) for term in self.terms),
            offsets=tuple(new[variable] for variable in self.offsets),
            weights=self.weights and new[self.weights],
            present=tuple(new[variable] for variable in self.present),
            follow_up=self.follow_up and self.follow_up.with_variables(new),
            cluster=self.cluster and new[self.cluster],
            random=self.random and self.random.with_variables(new),
        )

    def with_terms(self, terms: tuple[tuple[Variable, ...], ...]) -> "Model":
        """A model of some of the terms. It still needs all that the whole does, and so has the same rows."""
        own = replace(self, terms=terms)
        complete = tuple(sorted({*own.complete, *self.required - own.required}))
        lenient = [each for each in self.variables if not each.is_strict and each not in own.variables]
        return replace(own, complete=complete, present=(*self.present, *lenient))

    def includes(self, other: Analysis) -> bool:
        """Whether the other is some of these terms, on these rows."""
        return (
            isinstance(other, Model) and set(other.terms) <= set(self.terms) and other == self.with_terms(other.terms)
        )
