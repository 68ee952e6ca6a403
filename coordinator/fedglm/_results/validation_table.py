"""The result of `validate`: a row for each measure, with the calibration curve and any figures by site."""

from dataclasses import dataclass
from typing import Any

from fedglm._results.cohort_table import CohortTable
from fedglm._results.table import Table


@dataclass(frozen=True, repr=False, kw_only=True)
class ValidationTable(CohortTable):
    formula: str
    events: float
    confidence: float
    calibration: Table
    #: Of the saved model at each site, or of the model fitted again without that site.
    by_site: Table | None = None

    def to_dict(self) -> dict[str, Any]:
        own: dict[str, Any] = {"formula": self.formula, "events": self.events, "confidence": self.confidence}
        own |= {"calibration": self.calibration.to_dict(), "by_site": self.by_site and self.by_site.to_dict()}
        return super().to_dict() | own

    def summary(self) -> str:
        """The measures, the calibration and the figures by site, as aligned text."""
        further = (each.summary() for each in (self.calibration, self.by_site) if each)
        return "\n\n".join([super().summary(), *further])

    __repr__ = summary
