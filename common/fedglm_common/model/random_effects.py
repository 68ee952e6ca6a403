"""The effects that vary between groups of rows. The groups themselves are the model's `cluster`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from fedglm_common.model.analysis import Variable


@dataclass(frozen=True)
class RandomEffects:
    """They are normal with mean zero, and all correlated."""

    intercept: bool
    #: Each is a fixed term of the model too, whose columns it shares.
    terms: tuple[tuple[Variable, ...], ...]

    @property
    def variables(self) -> list[Variable]:
        return [variable for term in self.terms for variable in term]

    def with_variables(self, new: Mapping[Variable, Variable]) -> "RandomEffects":
        return replace(self, terms=tuple(tuple(new[variable] for variable in term) for term in self.terms))
