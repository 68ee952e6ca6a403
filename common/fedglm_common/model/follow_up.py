"""What a model with risk sets says beside its event and its terms: who is at risk with whom, and when."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fedglm_common.model.analysis import Variable


@dataclass(frozen=True)
class FollowUp:
    """A row is at risk after its start, and up to its stop. Matched sets have neither."""

    start: Variable | None
    stop: Variable | None
    #: Each combination of these has a baseline of its own. They are categorical if it is common, and else groups.
    strata: tuple[Variable, ...]
    ties: str
    #: Whether the risk sets span the sites. Times are then rounded up to a grid.
    is_common: bool = False
    #: The step of that grid. 0 leaves it to the sites.
    step: float = 0.0

    @property
    def times(self) -> list[Variable]:
        return [each for each in (self.start, self.stop) if each]

    @property
    def variables(self) -> list[Variable]:
        return [*self.times, *self.strata]

    @property
    def groups(self) -> tuple[Variable, ...]:
        """The strata that all the sites share."""
        return self.strata if self.is_common else ()

    def with_variables(self, new: Mapping[Variable, Variable]) -> "FollowUp":
        strata = tuple(new[each] for each in self.strata)
        return replace(self, start=self.start and new[self.start], stop=self.stop and new[self.stop], strata=strata)
