"""The time grid that the sites have agreed on, and their counts in its cells."""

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
    #: Whether some patients are counted at another step than their own; and whether earlier grids had a part in that.
    is_merged: bool
    gave_way: bool

    @classmethod
    def of(cls, design: Design, total: Summary) -> "TimeGrid":
        cells = round(total.number("cells"))
        counts = total.sums["counts"][:, :cells].reshape(design.group_count, count_kinds(design), cells)
        is_merged, gave_way = (bool(total.number(name)) for name in ("merged", "gave way"))
        return cls(total.number("step"), total.sums["ends"][:cells], counts, is_merged, gave_way)

    @property
    def events(self) -> Floats:
        """By group and cell, of any kind."""
        return self.counts[:, 0] if self.counts.shape[1] == 1 else self.counts[:, 1:-1].sum(axis=1)

    @property
    def merging(self) -> str:
        """What a result says of it."""
        ends = self.ends[self.events.any(axis=0)]
        listed = ", ".join(f"{end:.10g}" for end in ends)
        text = (
            "Steps of the time grid were merged into cells, so that the rules allow each count. Events are counted at "
        )
        text += listed if len(ends) <= _MOST_LISTED else f"{len(ends):,} times"
        text += ", each at the end of its cell. Censorings have cells of their own."
        if self.gave_way:
            text += " Some cells are wider for the sake of earlier jobs' grids: keep to one `time_grid` and one cohort."
        return text
