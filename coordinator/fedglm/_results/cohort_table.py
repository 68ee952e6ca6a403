"""A table that is a whole result, and so has the rows, the warnings and the labels of its job."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

from fedglm._results.table import Table


@dataclass(frozen=True, repr=False, kw_only=True)
class CohortTable(Table):
    n: int = 0
    flow: Table | None = None
    warnings: tuple[str, ...] = ()
    labels: dict[str, str] = field(default_factory=dict)
    data_versions: dict[str, str] = field(default_factory=dict)

    def labelled(self, labels: Mapping[str, str]) -> Self:
        return replace(self, labels=dict(labels))

    def to_dict(self) -> dict[str, Any]:
        own: dict[str, Any] = {"n": self.n, "flow": self.flow and self.flow.to_dict(), "warnings": list(self.warnings)}
        own |= {"labels": self.labels, "data_versions": self.data_versions, "sealed": self.sealed}
        return super().to_dict() | own
