"""The time grid that the sites have agreed on, and their counts in its cells."""

from collections.abc import Iterator
from dataclasses import dataclass

from fedglm_common.arrays import Floats
from fedglm_common.model.design import Design
from fedglm_common.ring.summary import Summary
from fedglm_common.ring.survival import count_kinds

_MOST_LISTED = 12


@dataclass(frozen=True)
class TimeGrid:
    step: float
    #: The times at which anyone is counted.
    ends: Floats
    #: By group, kind and cell. The kinds are the censored, each kind of event, and late entries; or the events alone.
    counts: Floats
    #: By group and cell: how many fewer were in effect at risk for its events than the counts say.
    absent: Floats
    #: Whether some patients are counted at another step than their own; and whether earlier grids had a part in that.
    is_merged: bool
    gave_way: bool

    @classmethod
    def of(cls, design: Design, total: Summary) -> "TimeGrid":
        cells = round(total.number("cells"))
        counts = total.sums["counts"][:, :cells].reshape(design.group_count, count_kinds(design), cells)
        absent = total.sums["absent"][:, :cells]
        is_merged, gave_way = (bool(total.number(name)) for name in ("merged", "gave way"))
        return cls(total.number("step"), total.sums["ends"][:cells], counts, absent, is_merged, gave_way)

    @property
    def events(self) -> Floats:
        """By group and cell, of any kind."""
        return self.counts[:, 0] if self.counts.shape[1] == 1 else self.counts[:, 1:-1].sum(axis=1)

    @property
    def warnings(self) -> Iterator[str]:
        if len(self.ends) == 1 and self.ends[0] <= self.step:
            yield f"All of follow-up lies in one step of {self.step:.10g}. Give `time_grid` in the units of the time."
        if not self.is_merged:
            return
        ends = self.ends[self.events.any(axis=0)]
        listed = ", ".join(f"{end:.10g}" for end in ends) if len(ends) <= _MOST_LISTED else f"{len(ends):,} times"
        text = "Steps of the time grid were merged into cells, so that the rules allow each count. "
        text += f"Events are counted at {listed}, each at the end of its cell."
        if len(self.counts) > 1 or self.counts.shape[1] > 3:
            text += " Fewer groups or causes would give narrower cells."
        if self.gave_way:
            text += " Some are wider for the sake of earlier jobs' grids, or of their checks of proportional hazards."
        yield text
