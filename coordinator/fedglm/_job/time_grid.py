"""The time grid that the sites have agreed on, and their counts in its cells."""

from dataclasses import dataclass

from fedglm_common.arrays import Floats
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary
from fedglm_common.ring.survival import count_kinds


@dataclass(frozen=True)
class TimeGrid:
    step: float
    #: Of each cell. It runs from the end before, and includes its own.
    ends: Floats
    #: By group, kind and cell. The kinds are the censored, each kind of event, and late entries; or the events alone.
    counts: Floats
    #: Whether some cell has several steps' patients.
    is_merged: bool

    @classmethod
    def of(cls, design: Design, total: Summary) -> "TimeGrid":
        cells = round(total.number("cells"))
        counts = total.sums["counts"][:, :cells].reshape(design.group_count, count_kinds(design), cells)
        return cls(total.number("step"), total.sums["ends"][:cells], counts, bool(total.number("merged")))

    @property
    def events(self) -> Floats:
        """By group and cell, of any kind."""
        return self.counts[:, 0] if self.counts.shape[1] == 1 else self.counts[:, 1:-1].sum(axis=1)

    @property
    def merging(self) -> str:
        """What a result says of it."""
        count = len(self.ends)
        ends = ", ".join(f"{end:.10g}" for end in self.ends)
        cells = f"the cells end at {ends}" if count <= 12 else f"there are {count:,} cells"
        return (
            f"Steps of the time grid were merged, so that the rules allow each cell: {cells}. Each time is rounded up "
            "to the end of its cell."
        )
