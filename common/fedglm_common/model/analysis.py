"""What a job asks of the rows: its variables, the rows that it takes, and so the columns that it reads."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Self

from fedglm_common import limits
from fedglm_common.errors import FormulaError
from fedglm_common.expressions.evaluation import is_logical, required_columns
from fedglm_common.expressions.tree import (
    Apply,
    Column,
    Curve,
    Date,
    Expression,
    Interaction,
    IsLevel,
    Missing,
    Pooled,
    Scale,
    SiteName,
    children,
    columns_of,
    is_text,
    statistics_of,
    walk,
)
from fedglm_common.model.columns import ColumnType, Use
from fedglm_common.model.level_order import spellings
from fedglm_common.records import optional


class Kind(Enum):
    PLAIN = "plain"  # a bare column: categorical if it is text
    NUMERIC = "numeric"
    CATEGORICAL = "categorical"
    GROUP = "group"  # it gathers the rows of a site, and its values never leave


@dataclass(frozen=True)
class Variable:
    label: str
    expression: Expression
    kind: Kind = Kind.NUMERIC
    #: Groups of levels that each become one level, named `a+b`.
    merge: tuple[tuple[str, ...], ...] = ()
    #: If any are given, every level that is neither here nor merged becomes `other`.
    keep: tuple[str, ...] = ()
    #: If any are given, every other level is a missing value. `names` may then give each a new name.
    only: tuple[str, ...] = optional(())
    names: tuple[str, ...] = optional(())

    def renamed(self, labels: list[str]) -> list[str]:
        """The level that each label belongs to, or "" for none."""
        if self.only:
            given = dict(zip(self.only, self.names or self.only, strict=True))
            listed = {spelling: name for level, name in given.items() for spelling in spellings(level)} | given
            labels = [listed.get(label, "") for label in labels]
        groups = {label: label for label in ("", *self.keep)}
        groups |= {label: "+".join(group) for group in self.merge for label in group}
        return [groups.get(label, "other" if self.keep else label) for label in labels]

    @property
    def is_strict(self) -> bool:
        """Whether it is missing exactly where one of its columns is."""
        has_na = any(isinstance(node, Missing) for node in walk(self.expression))
        return not (has_na or self.only) and required_columns(self.expression) == set(columns_of(self.expression))

    @property
    def column(self) -> str | None:
        """The column, if the variable is nothing but one."""
        return self.expression.name if isinstance(self.expression, Column) else None

    @property
    def stem(self) -> str:
        """The label, less the number by which the columns of one spline or polynomial differ."""
        return self.label.rpartition("[")[0] if isinstance(self.expression, Curve) else self.label

    @property
    def is_site(self) -> bool:
        return any(isinstance(node, SiteName) for node in walk(self.expression))

    def is_categorical(self, types: Mapping[str, ColumnType]) -> bool:
        if self.kind is Kind.PLAIN:
            return types.get(self.column or "") is ColumnType.TEXT
        return self.kind is Kind.CATEGORICAL

    def is_boolean(self, types: Mapping[str, ColumnType]) -> bool:
        """Whether R would hold it as TRUE and FALSE."""
        of_column = types.get(self.column or "") is ColumnType.BOOLEAN
        return self.kind is not Kind.CATEGORICAL and (of_column or is_logical(self.expression))


class Analysis(ABC):
    """A model or a tabulation. Each is a frozen dataclass."""

    #: The criteria that a row must meet, in order. One that is missing in a row is not met.
    subset: tuple[Variable, ...]
    #: Further columns, and further variables, that a row must have.
    complete: tuple[str, ...]
    present: tuple[Variable, ...]

    @property
    @abstractmethod
    def title(self) -> str:
        """A line by which its analyst knows it again."""

    @property
    @abstractmethod
    def variables(self) -> list[Variable]:
        """Those of which something is released."""

    @property
    @abstractmethod
    def deciding_rows(self) -> list[Variable]:
        """The variables that a row must have."""

    @property
    @abstractmethod
    def site_terms(self) -> list[tuple[Variable, ...]]:
        """The products of variables that are summed for each site apart."""

    @abstractmethod
    def changed(self, change: Callable[[Variable], Expression]) -> Self:
        """The same, with another expression for each of `variables` and `present`."""

    @property
    def counts(self) -> list[Variable]:
        """The variables that make up the prior weight."""
        return []

    @property
    def numeric(self) -> list[Variable]:
        """The variables that are numbers, whatever their columns hold."""
        return []

    @property
    def deals_rows(self) -> bool:
        """Whether each site deals its rows into secret parts."""
        return False

    @property
    def evaluated(self) -> list[Variable]:
        return [*self.variables, *self.present, *self.subset]

    @cached_property
    def scales(self) -> list[Scale]:
        nodes = (node for variable in self.variables for node in walk(variable.expression))
        return list(dict.fromkeys(node for node in nodes if isinstance(node, Scale)))

    @cached_property
    def statistics(self) -> list[Pooled]:
        return list(dict.fromkeys(each for v in self.evaluated for each in statistics_of(v.expression)))

    @property
    def required(self) -> set[str]:
        """The columns that no usable row lacks, whatever the criteria."""
        return set(self.complete).union(*(required_columns(variable.expression) for variable in self.deciding_rows))

    @property
    def uses(self) -> dict[str, Use]:
        """Every column that it reads, and how."""
        uses: dict[str, Use] = {}
        for column, use in self._each_use():
            uses[column] = uses.get(column, use) | use
        return uses | {column: Use.PRESENT for column in self.complete if column not in uses}

    def _each_use(self) -> Iterator[tuple[str, Use]]:
        numeric = set(self.numeric)
        whole = {Kind.PLAIN: Use.PLAIN, Kind.CATEGORICAL: Use.LABEL, Kind.NUMERIC: Use.NUMBER, Kind.GROUP: Use.GROUP}
        for variable in self.evaluated:
            yield from _uses(variable.expression, Use.NUMBER if variable in numeric else whole[variable.kind])

    @property
    def named_levels(self) -> dict[str, set[str]]:
        """By column, the levels that it picks out by name."""
        named: dict[str, set[str]] = {}
        for variable in self.evaluated:
            if variable.column is not None and (picked := variable.only or variable.keep):
                merged = [level for group in variable.merge for level in group]
                named.setdefault(variable.column, set()).update(picked, merged)
            for node in walk(variable.expression):
                if isinstance(node, IsLevel):
                    named.setdefault(node.column, set()).update(node.labels)
        return named

    def _check_limits(self) -> None:
        if len({variable.label for variable in self.variables}) < len(set(self.variables)):
            raise FormulaError("Two different variables have one name. Rename a column.")
        if len(self.statistics) > limits.STATISTICS:
            raise FormulaError(
                f"The model needs more than {limits.STATISTICS} pooled means, quantiles and the like. Give some of "
                "its knots or breaks as numbers."
            )
        if len(self.subset) > limits.CRITERIA:
            raise FormulaError(f"`subset` takes at most {limits.CRITERIA} conditions. Join some with `&`.")
        for criterion in self.subset:
            if any(isinstance(node, Pooled | Scale | SiteName) for node in walk(criterion.expression)):
                raise FormulaError(
                    f"The condition `{criterion.label}` takes a statistic from the rows that it is to choose. Write "
                    "the statistic as a number: `fedglm summarise` gives it."
                )


def _uses(expression: Expression, use: Use) -> Iterator[tuple[str, Use]]:
    """`use` is how its own value is used."""
    inner = [(child, Use.NUMBER) for child in children(expression)]
    match expression:
        case Column(name):
            yield name, use
        case IsLevel(name):
            yield name, Use.LABEL
        case Interaction(parts):
            inner = [(part, Use.LABEL) for part in parts]
        case Apply("is.na", (argument,)):
            inner = [(argument, Use.PRESENT if isinstance(argument, Column) else Use.NUMBER)]
        case Apply("as.Date", (argument,)):
            inner = [(argument, Use.AS_DATE)]
        case Apply("ifelse", (test, yes, no)):
            branch = Use.LABEL if use in (Use.LABEL, Use.GROUP) or is_text(expression) else Use.NUMBER
            inner = [(test, Use.NUMBER), (yes, branch), (no, branch)]
        case Apply(operation, arguments) if operation != "+" and any(isinstance(each, Date) for each in arguments):
            inner = [(argument, Use.NUMBER | Use.DATE) for argument in arguments]
    for child, how in inner:
        yield from _uses(child, how)
