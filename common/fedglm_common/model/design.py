"""A model with its levels fixed for all sites, and so with fixed lists of columns and of coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Codes, Floats, Ints
from fedglm_common.errors import FormulaError
from fedglm_common.expressions.evaluation import Standards
from fedglm_common.glm.families import CATEGORICAL, FAMILIES, Feature
from fedglm_common.glm.families.base import INTERCEPT
from fedglm_common.model.analysis import Variable
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.model import Model
from fedglm_common.records import optional

BOOLEAN_LEVELS = ("False", "True")
#: A product of numbers, and of factors less their reference levels, each known by its label.
Piece = frozenset[str]


class Factor(NamedTuple):
    label: str
    #: 1 under treatment contrasts, where the reference level has no column; else 0.
    skip: int
    width: int


class Block(NamedTuple):
    """One term's columns: the product of its numbers, times indicators. The first factor varies fastest."""

    start: int
    numbers: tuple[str, ...]
    factors: tuple[Factor, ...]

    @property
    def stop(self) -> int:
        return self.start + prod(factor.width for factor in self.factors)

    @property
    def is_one_number(self) -> bool:
        return len(self.numbers) == 1 and not self.factors

    @property
    def pieces(self) -> set[Piece]:
        """What its columns span. A factor with a column for every level spans its contrasts and the constant."""
        always = [*self.numbers, *(factor.label for factor in self.factors if factor.skip)]
        full = [factor.label for factor in self.factors if not factor.skip]
        return {frozenset([*always, *some]) for count in range(len(full) + 1) for some in combinations(full, count)}

    def cells(self, codes: Mapping[str, Codes]) -> Codes:
        """Which column of a factor term each row is in, counted from 1. It is 0 for a row in none."""
        cells = np.ones_like(codes[self.factors[0].label])
        stride = 1
        for label, skip, width in self.factors:
            cells += stride * (codes[label] - skip)  # a reference level wraps round, and is cleared below
            stride *= width
        for label, skip, _ in self.factors:
            cells *= codes[label] >= skip
        return cells


@dataclass(frozen=True)
class Design:
    model: Model
    #: By variable label, for the categorical variables only. The first level is the reference.
    levels: Mapping[str, tuple[str, ...]]
    standards: Standards
    #: The boolean variables that are among `levels`, because some term needs a column for each of their values.
    booleans: tuple[str, ...] = optional(())
    #: What stands for an event, in a family that has risk sets: 1, or 2 where 1 means none.
    event_code: int = optional(1)
    blocks: tuple[Block, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "blocks", self._lay_out())
        if len(self.classes) > limits.CLASSES:
            raise FormulaError(
                f"The response `{self.model.response.label}` has more than {limits.CLASSES} classes. Merge some, as "
                "in C(y, keep=[...]) or cut(), or choose a family for numbers."
            )
        if self.group_count > limits.GRID_GROUPS:
            raise FormulaError(
                f"Curves and a common baseline take at most {limits.GRID_GROUPS} groups. Merge levels, or cut() a "
                "number into a few."
            )
        if self.width * len(self._prefixes) > limits.COEFFICIENTS:
            raise FormulaError(
                f"{self.width:,} columns for each of {len(self._prefixes)} logits pass the limit of "
                f"{limits.COEFFICIENTS:,} coefficients. Remove terms, or merge levels or classes."
            )

    @cached_property
    def block_starts(self) -> Ints:
        return np.array([block.start for block in self.blocks], dtype=np.intp)

    @cached_property
    def width(self) -> int:
        """The columns of X."""
        return self.blocks[-1].stop if self.blocks else 0

    @property
    def pieces(self) -> set[Piece]:
        """Two designs of the same variables are the same model if these are equal."""
        return {piece for block in self.blocks for piece in block.pieces}

    @property
    def classes(self) -> tuple[str, ...]:
        """Of the response, under a categorical family."""
        return self.levels.get(self.model.response.label, ()) if self.model.has(Feature.CLASSES) else ()

    @property
    def group_count(self) -> int:
        """Of the strata that all the sites share."""
        return prod(len(self.levels.get(group.label, "-")) for group in self.model.groups)

    @property
    def group_levels(self) -> list[tuple[str, ...]]:
        """For each of those, its level of each variable. The last variable varies fastest."""
        return list(product(*(self.levels[group.label] for group in self.model.groups)))

    @property
    def _prefixes(self) -> tuple[str, ...]:
        """What the names of each linear predictor's own coefficients begin with."""
        return FAMILIES[self.model.family].predictor_prefixes(self.classes)

    @cached_property
    def _coefficients(self) -> list[tuple[int | None, int]]:
        """Each one's linear predictor, or None if it is in them all; and its column."""
        shared = bool(self.classes) and self.model.has(Feature.ORDER) and not self.model.separate_slopes
        own = int(self.model.intercept) if shared else self.width
        first = int(self.model.has(Feature.RISK_SETS))  # a baseline absorbs the column of ones
        return [*product(range(len(self._prefixes)), range(first, own)), *((None, j) for j in range(own, self.width))]

    @property
    def size(self) -> int:
        """The coefficients. With one linear predictor and no risk sets they are the columns."""
        return len(self._coefficients)

    @cached_property
    def sources(self) -> Ints:
        """The column that each coefficient multiplies."""
        return np.array([column for _, column in self._coefficients], dtype=np.intp)

    @cached_property
    def incidence(self) -> Floats:
        """By linear predictor and coefficient: the sign with which the one holds the other, or 0."""
        held = np.array([[own in (k, None) for own, _ in self._coefficients] for k in range(len(self._prefixes))])
        return np.asarray(held * np.where(self.sources < self.model.intercept, 1.0, self.sign))

    @property
    def sign(self) -> float:
        """Of the offset, and of every term but the intercept, in the linear predictors."""
        return -1.0 if self.model.has(Feature.THRESHOLDS) else 1.0

    def linear_predictors(self, x: Floats, offset: Floats, beta: Floats) -> Floats:
        """By predictor and row. `x` has the design's own columns."""
        return np.asarray((self.incidence * beta) @ x[:, self.sources].T + self.sign * offset)

    @cached_property
    def random_slopes(self) -> Ints:
        """The columns, other than the intercept, whose coefficients also vary between the groups."""
        self.model.check_random_slopes()
        random = self.model.random
        blocks = dict(zip(map(frozenset, self.model.terms), self.blocks[self.model.intercept :], strict=True))
        columns: list[int] = []
        for term in random.terms if random else ():
            name = self.model.term_name(term)
            block = blocks[frozenset(term)]
            if random and not random.intercept and any(factor.skip for factor in block.factors):
                raise FormulaError(
                    f"Write `1 + {name}` among the random effects. That is the same model, by contrasts."
                )
            columns += range(block.start, block.stop)
        return np.array(columns, dtype=np.intp)

    @property
    def effect_count(self) -> int:
        """Of random effects."""
        if self.model.random is None:
            return 0
        count = self.model.random.intercept + len(self.random_slopes)
        if count > limits.RANDOM_EFFECTS or self.width > limits.MIXED_COEFFICIENTS:
            raise FormulaError(
                f"A model takes at most {limits.RANDOM_EFFECTS} random effects, counting the intercept and each level, "
                f"beside {limits.MIXED_COEFFICIENTS} fixed ones. Remove terms, or merge levels."
            )
        return count

    def with_separate_slopes(self) -> "Design":
        return replace(self, model=replace(self.model, separate_slopes=True))

    @property
    def loadings(self) -> Floats:
        """By class and coefficient, the multiple of its column that the coefficient adds to the class's score."""
        return CATEGORICAL[self.model.family].loadings(len(self.classes)) @ self.incidence

    @property
    def intercepts(self) -> list[int]:
        return np.flatnonzero(self.sources < self.model.intercept).tolist()

    @property
    def names(self) -> list[str]:
        """Of the coefficients."""
        names = [INTERCEPT] if self.model.intercept else []
        for term, block in zip(self.model.terms, self.blocks[len(names) :], strict=True):
            skips = {factor.label: factor.skip for factor in block.factors}
            parts = [self._part_names(variable.label, skips.get(variable.label)) for variable in term]
            names += [":".join(reversed(combination)) for combination in product(*reversed(parts))]
        full = [prefix + names[column] for prefix, column in zip(self.prefixes, self.sources.tolist(), strict=True)]
        for place, name in zip(
            self.intercepts, FAMILIES[self.model.family].intercept_names(self.classes), strict=False
        ):
            full[place] = name
        return full

    @property
    def prefixes(self) -> list[str]:
        """For each coefficient, the name of its linear predictor. It is empty for one that is in them all."""
        own_prefixes = self._prefixes
        return ["" if own is None else own_prefixes[own] for own, _ in self._coefficients]

    @cached_property
    def column_parts(self) -> list[tuple[tuple[Variable, str | None], ...]]:
        """For each column, the variables that it is the product of, each with its level if it has levels."""
        columns: list[tuple[tuple[Variable, str | None], ...]] = [()] if self.model.intercept else []
        for term, block in zip(self.model.terms, self.blocks[len(columns) :], strict=True):
            levels = {factor.label: self.levels[factor.label][factor.skip :] for factor in block.factors}
            parts = [[(variable, level) for level in levels.get(variable.label, (None,))] for variable in term]
            columns += [combination[::-1] for combination in product(*reversed(parts))]
        return columns

    @property
    def term_places(self) -> dict[str, tuple[int, ...]]:
        """The coefficients of each term, by its name, without the intercept. A spline is one term here."""
        places: dict[str, tuple[int, ...]] = {}
        for term, block in zip(self.model.terms, self.blocks[self.model.intercept :], strict=True):
            name = self.model.term_name(term)
            own = (block.start <= self.sources) & (self.sources < block.stop)
            places[name] = (*places.get(name, ()), *np.flatnonzero(own).tolist())
        return places

    def median_frame(self, basis: "Basis") -> Floats:
        """The triangle that takes coefficients in the basis to those that median bias reduction centres.

        That method is not invariant, so it works in the user's own coefficients. Those that belong to one
        linear predictor are first summed as the family says.
        """
        count = len(self._prefixes)
        if count == 1:
            return basis.to_user()
        sums = np.eye(count + 1)  # the last place is for the coefficients that the logits share
        sums[:count, :count] = FAMILIES[self.model.family].median_sums(self.classes)
        predictors = [self._coefficients[j][0] for j in basis.columns]
        own = [count if predictor is None else predictor for predictor in predictors]
        sources = self.sources[basis.columns]
        return np.asarray((sums[np.ix_(own, own)] * (sources[:, None] == sources)) @ basis.to_user())

    def _part_names(self, label: str, skip: int | None) -> list[str]:
        if skip is None or (skip and label in self.booleans):
            return [label]
        mark = "T." if skip else ""
        return [f"{label}[{mark}{level}]" for level in self.levels[label][skip:]]

    def _lay_out(self) -> tuple[Block, ...]:
        """R's rule: a factor takes contrasts if an earlier term holds the rest of its term.

        Without an intercept, the first factor met takes a column for every level.
        """
        blocks = [Block(0, (), ())] if self.model.intercept else []
        spans_constant = self.model.intercept
        earlier: list[set[Variable]] = [set()]
        for term in self.model.terms:
            factors = []
            for variable in term:
                if variable.label not in self.levels:
                    continue
                rest = set(term) - {variable}
                skip = int(spans_constant and any(rest <= other for other in earlier))
                factors.append(Factor(variable.label, skip, len(self.levels[variable.label]) - skip))
                spans_constant = True
            numbers = tuple(variable.label for variable in term if variable.label not in self.levels)
            blocks.append(Block(blocks[-1].stop if blocks else 0, numbers, tuple(factors)))
            earlier.append(set(term))
            if blocks[-1].stop > limits.COEFFICIENTS:
                raise FormulaError(
                    f"With the term `{':'.join(variable.label for variable in term)}` the model passes the "
                    f"limit of {limits.COEFFICIENTS:,} coefficients. Remove terms or merge levels."
                )
        return tuple(blocks)


def coded(
    model: Model, levels: Mapping[str, tuple[str, ...]], standards: Standards, types: Mapping[str, ColumnType]
) -> Design:
    """R codes a boolean as a factor. As the number 0 or 1 it mostly spans the same model, and is then left so."""

    def with_factors(booleans: Sequence[str]) -> Design:
        return Design(model, {**levels, **dict.fromkeys(booleans, BOOLEAN_LEVELS)}, standards, tuple(booleans))

    booleans = [variable.label for variable in model.predictors if variable.is_boolean(types)]
    as_numbers = with_factors(())
    if not booleans:
        return as_numbers
    as_in_r = with_factors(booleans)
    if as_in_r.pieces == as_numbers.pieces:
        return as_numbers
    in_full = {factor.label for block in as_in_r.blocks for factor in block.factors if not factor.skip}
    return with_factors([label for label in booleans if label in in_full])


@dataclass(frozen=True)
class Basis:
    """The coefficients that are fitted, each of (x − centre)/scale.

    The centres go into one intercept, which comes first, unless a baseline absorbs them.
    """

    columns: Ints
    centre: Floats
    scale: Floats
    has_baseline: bool = optional(False)

    @classmethod
    def plain(cls, width: int) -> "Basis":
        return cls(np.arange(width), np.zeros(width), np.ones(width))

    def __len__(self) -> int:
        return len(self.columns)

    def to_user(self) -> Floats:
        """The matrix that takes coefficients in this basis to those of the columns as the user gave them."""
        matrix = np.diag(1 / self.scale)
        if not self.has_baseline:
            matrix[:1] -= self.centre / self.scale
        return matrix
