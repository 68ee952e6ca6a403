"""Requests that describe a fit or its rows. Their answers come in items, which the rules may withhold one by one."""

from dataclasses import dataclass

from fedglm_common.arrays import Floats
from fedglm_common.digest import digest
from fedglm_common.expressions.tree import Curve
from fedglm_common.glm.families import Feature
from fedglm_common.model.analysis import Variable
from fedglm_common.model.design import Basis, Design
from fedglm_common.model.effects import effects
from fedglm_common.records import optional
from fedglm_common.ring.rounds import DesignRequest, Request, Scoring, Task
from fedglm_common.ring.summary import Layout

#: Item k of an answer is the sum ITEM + k. It is void if the sum WITHHELD + k is not zero.
ITEM = "item."
WITHHELD = "count.withheld."
CELLS = 2048


def _items(shapes: list[tuple[int, ...]], *, by_cell: bool = False) -> Layout:
    flags = {f"{WITHHELD}{k}": shape if by_cell else () for k, shape in enumerate(shapes)}
    return Layout(0, {**{f"{ITEM}{k}": shape for k, shape in enumerate(shapes)}, **flags})


@dataclass(frozen=True)
class Tabulate(DesignRequest):
    """Two items for each of `variables`: over all rows, and over the events.

    For a factor an item is the rows of each level. For a number it is the rows, their sum and their sum of squares.
    """

    design: Design
    #: Whether an item has a flag for each of its cells, so that a factor's can be withheld singly. From revision 2.
    by_cell: bool = optional(False)

    @property
    def splits(self) -> bool:
        """Whether each row is one event or none. If not, the items over the events are zero."""
        model = self.design.model
        return (model.has(Feature.RISK) or model.has(Feature.RISK_SETS)) and not model.counts

    @property
    def variables(self) -> list[Variable]:
        """A spline or a polynomial stands as its argument."""
        model = self.design.model
        plain = (
            Variable(v.stem, v.expression.argument) if isinstance(v.expression, Curve) else v for v in model.predictors
        )
        distinct = {
            (variable.expression, variable.label in self.design.levels and variable.label): variable
            for variable in plain
        }
        return [*([] if self.splits else [model.response]), *distinct.values()]

    @property
    def layout(self) -> Layout:
        levels = self.design.levels
        sizes = [len(levels[variable.label]) if variable.label in levels else 3 for variable in self.variables]
        return _items([(size,) for size in sizes for _ in range(2)], by_cell=self.by_cell)


@dataclass(frozen=True)
class Margins(DesignRequest):
    """An item for each of the design's effects. For the mean, or for each class in turn, it has the effect's weighted
    sum over the rows, and then that sum's gradient.
    """

    design: Design
    #: For the design's own columns.
    beta: Floats

    @property
    def layout(self) -> Layout:
        return _items([(self.item_size,)] * len(effects(self.design)))

    @property
    def item_size(self) -> int:
        return max(len(self.design.classes), 1) * (1 + self.design.size)


@dataclass(frozen=True)
class Slopes(DesignRequest):
    """At a fit with common slopes: the score and the information of the model in which each threshold has its own."""

    design: Design
    #: Of that larger model.
    basis: Basis
    beta: Floats

    @property
    def scoring(self) -> Scoring:
        """The adjustment only selects the expected information."""
        return Scoring(self.design.with_separate_slopes(), self.basis, Task.INFORM, self.beta, adjustment="mean")

    @property
    def layout(self) -> Layout:
        return self.scoring.layout


@dataclass(frozen=True)
class Bins(DesignRequest):
    """A binomial fit's totals in CELLS cells of arctan((η − centre)/width). A job may ask for them once.

    `bins` has the rows that `grouping.py` names. Rules merge cells, and then `groups` marks where each tenth ends.
    """

    # Two sets of bins could differ by one row. The same set again, after a fault, shows nothing new.
    once_a_job = "A job may ask for one set of bins."

    design: Design
    beta: Floats
    centre: float
    width: float

    @property
    def layout(self) -> Layout:
        return Layout(0, {"bins": (6, CELLS), "count.groups": (CELLS,), "brier": ()})

    def is_like(self, other: "Bins") -> bool:
        return digest(self) == digest(other)


@dataclass(frozen=True)
class Sort(Request):
    """Before some bins, from revision 2: its note tells the sites where the bins end, in view of earlier jobs' bins."""

    gives_note = True

    design: Design
    bins: Bins

    @property
    def layout(self) -> Layout:
        return Layout(0, {})
