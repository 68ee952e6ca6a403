"""The result of `survival`: the curves as long rows, with their medians and their tests."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from fedglm._results.cohort_table import CohortTable
from fedglm._results.naming.labels import Labels
from fedglm._results.table import Table


@dataclass(frozen=True, repr=False, kw_only=True)
class SurvivalTable(CohortTable):
    formula: str
    #: The labels of its variables.
    time: str
    event: str
    by: tuple[str, ...]
    confidence: float
    #: The step of the grid. A cell may have several.
    time_grid: float
    #: For each curve: its rows, its events, and its median and restricted mean, or the time lost to its cause.
    medians: Table
    log_rank: Table | None

    @property
    def has_causes(self) -> bool:
        """Whether its estimates are cumulative incidences under competing risks, and not survival."""
        return "cause" in self.columns

    @property
    def is_merged(self) -> bool:
        """Whether some of its cells have several steps."""
        return "n.effective" in self.columns

    @property
    def events(self) -> int:
        return int(sum(self.medians["events"]))

    def labelled(self, labels: Mapping[str, str]) -> Self:
        by = f", by {' and '.join(map(Labels(labels).variable, self.by))}" if self.by else ""
        kind = "Cumulative incidence" if self.has_causes else "Kaplan-Meier survival"
        return replace(self, title=f"{kind}: {self.n:,} rows{by}", labels=dict(labels))

    def to_dict(self) -> dict[str, Any]:
        own: dict[str, Any] = {"formula": self.formula, "time": self.time, "event": self.event, "by": list(self.by)}
        own |= {"confidence": self.confidence, "time_grid": self.time_grid, "medians": self.medians.to_dict()}
        return super().to_dict() | own | {"log_rank": self.log_rank and self.log_rank.to_dict()}

    def summary(self) -> str:
        """The curves, the medians and the tests, as aligned text."""
        return "\n\n".join([super().summary(), *(each.summary() for each in (self.medians, self.log_rank) if each)])

    __repr__ = summary
