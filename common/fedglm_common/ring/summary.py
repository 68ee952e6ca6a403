"""What a pass over rows produces. Summaries of disjoint rows merge into the summary of their union."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.ring import triangle

#: Raised when some row's mean leaves its range or overflows. The rest of the summary is then void.
INVALID = "invalid"
#: Raised when some row's mean is next to the end of its range.
BOUNDARY = "boundary"
#: Raised beside INVALID when a summary was withheld, because its weights rest on too few rows.
CONCENTRATED = "concentrated"
#: Raised when some site's triangle comes from cross-products, and so holds only for well-conditioned columns.
ROUNDED = "rounded"
FLAGS = (INVALID, BOUNDARY, CONCENTRATED, ROUNDED)
#: Of a summary that has only sums.
NO_TRIANGLE = np.zeros((0, 0))


@dataclass(frozen=True)
class Layout:
    """The shapes that the answer to a round must have."""

    width: int
    sums: Mapping[str, tuple[int, ...]]
    parts: tuple["Layout", ...] = ()

    def zero(self, *flags: str) -> "Summary":
        sums = {name: np.zeros(shape) for name, shape in self.sums.items()}
        return Summary(
            np.zeros((self.width, self.width)), sums, frozenset(flags), tuple(part.zero(*flags) for part in self.parts)
        )


@dataclass(frozen=True)
class Summary:
    triangle: Floats
    sums: Mapping[str, Floats]
    flags: frozenset[str] = field(default_factory=frozenset)
    #: The answers to a bundle of requests. Each has its own flags.
    parts: tuple["Summary", ...] = ()

    @property
    def layout(self) -> Layout:
        shapes = {name: np.shape(value) for name, value in self.sums.items()}
        return Layout(len(self.triangle), shapes, tuple(part.layout for part in self.parts))

    def number(self, name: str) -> float:
        return float(self.sums[name])

    def merge(self, other: "Summary") -> "Summary":
        with np.errstate(all="ignore"):
            sums = {name: value + other.sums[name] for name, value in self.sums.items()}
        parts = tuple(map(Summary.merge, self.parts, other.parts))
        return Summary(triangle.merge(self.triangle, other.triangle), sums, self.flags | other.flags, parts).checked()

    def checked(self) -> "Summary":
        """This summary, or if it is void or not finite, one that holds only the flag."""
        finite = all(np.isfinite(part).all() for part in (self.triangle, *self.sums.values()))
        return self if finite and INVALID not in self.flags else self.layout.zero(INVALID, *self.flags & {CONCENTRATED})
