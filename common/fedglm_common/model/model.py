"""A model as the analyst states it, before any site has been asked about its data."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum

from fedglm_common import limits
from fedglm_common.digest import optional
from fedglm_common.errors import FormulaError
from fedglm_common.glm.families import CATEGORICAL, FAMILIES
from fedglm_common.model.columns import ColumnType, Use
from fedglm_common.model.expressions import Column, Expression, IsLevel, Scale, SiteName, Spline, walk


class Kind(Enum):
    PLAIN = "plain"  # a bare column: categorical if it is text
    NUMERIC = "numeric"
    CATEGORICAL = "categorical"


@dataclass(frozen=True)
class Variable:
    label: str
    expression: Expression
    kind: Kind = Kind.NUMERIC
    #: Groups of levels that each become one level, named `a+b`.
    merge: tuple[tuple[str, ...], ...] = ()
    #: If any are given, every level that is neither here nor merged becomes `other`.
    keep: tuple[str, ...] = ()

    def renamed(self, labels: list[str]) -> list[str]:
        """The level that each label belongs to."""
        names = {label: label for label in self.keep}
        names |= {label: "+".join(group) for group in self.merge for label in group}
        return [names.get(label, "other" if self.keep else label) for label in labels] if names else labels

    @property
    def column(self) -> str | None:
        """The column, if the variable is nothing but one."""
        return self.expression.name if isinstance(self.expression, Column) else None

    @property
    def stem(self) -> str:
        """The label, less the number by which the columns of one spline differ."""
        return self.label.rpartition("[")[0] if isinstance(self.expression, Spline) else self.label

    @property
    def is_site(self) -> bool:
        return any(isinstance(node, SiteName) for node in walk(self.expression))

    def is_categorical(self, types: Mapping[str, ColumnType]) -> bool:
        if self.kind is Kind.PLAIN:
            return types.get(self.column or "") is ColumnType.TEXT
        return self.kind is Kind.CATEGORICAL


@dataclass(frozen=True)
class Model:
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

    def __post_init__(self) -> None:
        if self.family not in FAMILIES or self.link not in FAMILIES[self.family].links:
            raise FormulaError("The model's family or link is unknown. Check that the versions match.")
        if len(self.terms) > limits.TERMS or not all(self.terms):
            raise FormulaError(f"A model has at most {limits.TERMS:,} terms, none of them empty.")
        if self.folds == 1 or self.folds > limits.FOLDS:
            raise FormulaError(f"Cross-validation takes 2 to {limits.FOLDS} folds.")
        if self.folds and self.subsample:
            raise FormulaError("A job takes folds or a subsample, but not both.")
        if self.failures and self.family != "binomial":
            raise FormulaError("cbind(successes, failures) is a response of the binomial family only.")
        if self.family in CATEGORICAL and (self.offsets or self.response.kind is not Kind.CATEGORICAL):
            raise FormulaError(
                f"The {self.family} family takes a categorical response and no offset. Remove the offset."
            )
        if len({variable.label for variable in self.variables}) < len(set(self.variables)):
            raise FormulaError("Two different variables of the model have one name. Rename a column.")
        # These decide which rows and levels exist, so they are needed before any pooled mean is known.
        early = [v.expression for v in self.variables if v.kind is Kind.CATEGORICAL or v in self.counts]
        if any(isinstance(n, Scale) for e in early + [s.argument for s in self.scales] for n in walk(e)):
            raise FormulaError("scale() cannot be used inside C(), cbind() or another scale(). Remove it.")
        misplaced = [v for v in self.predictors if (v.expression, v.kind) != (SiteName(), Kind.CATEGORICAL)]
        if any(v.is_site for v in (self.response, *self.offsets, *self.counts, *misplaced)):
            raise FormulaError("site() stands only on its own on the right of the `~`, or in an interaction.")

    @property
    def site_terms(self) -> list[tuple[Variable, ...]]:
        return [term for term in self.terms if any(variable.is_site for variable in term)]

    @staticmethod
    def term_name(term: tuple[Variable, ...]) -> str:
        return ":".join(variable.stem for variable in term)

    @property
    def predictors(self) -> list[Variable]:
        return list(dict.fromkeys(variable for term in self.terms for variable in term))

    @property
    def counts(self) -> list[Variable]:
        """The variables that make up the prior weight."""
        pair = [self.response, self.failures] if self.failures else []
        return pair + ([self.weights] if self.weights else [])

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys([self.response, *self.predictors, *self.offsets, *self.counts]))

    @property
    def scales(self) -> list[Scale]:
        nodes = (node for variable in self.variables for node in walk(variable.expression))
        return list(dict.fromkeys(node for node in nodes if isinstance(node, Scale)))

    @property
    def uses(self) -> dict[str, Use]:
        """Every column that the model reads, and how."""
        uses: dict[str, Use] = {}
        for column, use in self._each_use():
            uses[column] = uses.get(column, use) | use
        return uses | {column: Use.PRESENT for column in self.complete if column not in uses}

    def _each_use(self) -> Iterator[tuple[str, Use]]:
        numeric = {*self.offsets, *self.counts, *([] if FAMILIES[self.family].takes_labels else [self.response])}
        for variable in self.variables:
            if variable.column is not None and variable.kind is not Kind.NUMERIC and variable not in numeric:
                yield variable.column, Use.PLAIN if variable.kind is Kind.PLAIN else Use.LABEL
                continue
            for node in walk(variable.expression):
                if isinstance(node, Column):
                    yield node.name, Use.NUMBER
                elif isinstance(node, IsLevel):
                    yield node.column, Use.LABEL
