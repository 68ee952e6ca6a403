"""The steps by which the sites pool one set of statistics.

    moments → powers, for a polynomial or for the rules → leverages, under rules → counts, until each quantile is found

Each step is a round under masks. The last site reads its total and works out the next state, which it seals for the
other sites. The coordinator carries that state but cannot read it, chooses no cut, and gets only the statistics.
"""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from math import sqrt
from typing import Any

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.errors import DataError, listed, overflow_error, refusal
from fedglm_common.expressions.tree import Expression, Pooled, Statistic, columns_of
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.ring.rules import NO_RULES, Rules
from fedglm_common.ring.summary import INVALID, NO_TRIANGLE, Summary
from fedglm_common.ring.triangle import independent, invert, select, triangle_of
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.spread import spread
from fedglm_site.disclosure.padding import padded
from fedglm_site.disclosure.pooling import quantiles
from fedglm_site.disclosure.pooling.quantiles import ExactSearch, RoundedSearch
from fedglm_site.disclosure.verdicts import few

_ROWS, _PRESENT, _ISOLATED, _COUNTS = (f"{COUNT}{name}" for name in ("rows", "present", "isolated", "cuts."))
_AS_NUMBERS = "Give the constant, the knots or the breaks as numbers."


@dataclass(frozen=True)
class State:
    """All that the sites know so far. It holds no count at a cut."""

    stage: str = "moments"
    #: For each argument: its rows, mean and standard deviation.
    moments: list[list[float]] = field(default_factory=list)
    #: For each statistic: its value, or for a quantile its searches or their results.
    found: list[list[Any]] = field(default_factory=list)
    whitener: list[list[float]] = field(default_factory=list)

    def to_bytes(self) -> bytes:
        return padded(json.dumps(asdict(self)).encode())

    @classmethod
    def from_bytes(cls, content: bytes) -> "State":
        return cls(**json.loads(content))


class Steps:
    def __init__(self, statistics: Sequence[Pooled], rules: Rules) -> None:
        self._statistics = statistics
        self._rules = rules
        self._guarded = rules != NO_RULES
        self.arguments: list[Expression] = list(dict.fromkeys(each.argument for each in statistics))
        self._places = [self.arguments.index(each.argument) for each in statistics]
        #: By the place of each argument of which more than quantiles leave: the highest power that is summed.
        self._degrees: dict[int, int] = {}
        for place, each in zip(self._places, statistics, strict=True):
            if each.statistic is not Statistic.QUANTILE:
                self._degrees[place] = max(self._degrees.get(place, 1), int(each.parameter))

    def summarise(self, state: State, frame: Frame, check_cancelled: CancelCheck) -> Summary:
        """One site's part of the step."""
        layout = self._of_chunk(state, np.zeros((0, len(self.arguments)))).layout
        total = frame.summed(partial(self._of_chunks, state), layout, check_cancelled)
        isolated = {_ISOLATED: np.minimum(total.sums[_ISOLATED], 1)} if _ISOLATED in total.sums else {}
        return replace(total, sums={**total.sums, **isolated})

    def _of_chunks(self, state: State, frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
        # R takes a statistic over every row that has a value. Under rules that would be a second set of rows, which
        # could differ from the model's by one patient.
        chunks = frame.arguments(self.arguments, check_cancelled, every_row=not self._guarded)
        return (self._of_chunk(state, chunk) for chunk in chunks)

    def _of_chunk(self, state: State, chunk: Floats) -> Summary:
        """The chunk has one column for each argument, and NaN where that is missing."""
        work = {"moments": self._moments, "powers": self._powers, "leverages": self._leverages, "counts": self._counts}
        return work[state.stage](state, chunk)

    def advance(self, state: State, total: Summary) -> State:
        """From the total over all sites. It refuses what the rules do not allow."""
        if any(INVALID in each.flags for each in (total, *total.parts)):
            raise overflow_error()
        if state.stage == "moments":
            state = self._after_moments(total)
            has_polynomial = any(each.statistic in (Statistic.CENTRE, Statistic.NORM) for each in self._statistics)
            if has_polynomial or self._rules.max_leverage < 1:
                return replace(state, stage="powers")
        elif state.stage == "powers":
            state = self._after_powers(state, total.triangle)
            if self._rules.max_leverage < 1:
                return replace(state, stage="leverages")
        elif state.stage == "leverages":
            self._judge_leverages(total)
        else:
            state = self._after_counts(state, total)
        return replace(state, stage="counts" if self._searches(state) else "done", whitener=[])

    def values(self, state: State) -> list[float]:
        """Once the stage is "done"."""
        return [
            found[0]
            if len(found) == 1
            else quantiles.interpolated(each.parameter, int(state.moments[place][0]), *found)
            for each, place, found in zip(self._statistics, self._places, state.found, strict=True)
        ]

    def _moments(self, state: State, chunk: Floats) -> Summary:
        present = ~np.isnan(chunk)
        filled = np.nan_to_num(chunk)
        triangles = (triangle_of(np.column_stack(pair)) for pair in zip(present.T * 1.0, filled.T, strict=True))
        sums = {
            _ROWS: np.array(float(len(chunk))),
            _PRESENT: present.sum(axis=0).astype(np.float64),
            "total": filled.sum(axis=0),
            "spread": spread(filled),
        }
        return Summary(NO_TRIANGLE, sums, parts=tuple(Summary(each, {}) for each in triangles))

    def _after_moments(self, total: Summary) -> State:
        moments = []
        for place, part in enumerate(total.parts):
            rows = int(total.sums[_PRESENT][place])
            self._judge_argument(place, rows, total)
            deviation = abs(float(part.triangle[1, 1])) / sqrt(rows - 1)
            moments.append([rows, float(total.sums["total"][place]) / rows, deviation])
        found = [self._start(each, *moments[place]) for each, place in zip(self._statistics, self._places, strict=True)]
        return State(moments=moments, found=found)

    def _start(self, pooled: Pooled, rows: float, mean: float, deviation: float) -> list[Any]:
        if pooled.statistic is not Statistic.QUANTILE:  # a polynomial's coefficients come with the powers
            return [float({Statistic.MEAN: mean, Statistic.SD: deviation}.get(pooled.statistic, rows))]
        if self._guarded:
            return [quantiles.rounded_search(pooled.parameter, int(rows), mean, deviation, self._rules.min_count)]
        return [ExactSearch(rank) for rank in quantiles.exact_ranks(pooled.parameter, int(rows))]

    def _judge_argument(self, place: int, rows: int, total: Summary) -> None:
        rules = self._rules
        name = listed(columns_of(self.arguments[place]))
        kinds = {each.statistic for each in self._statistics if each.argument == self.arguments[place]}
        least = max(rules.min_rows, quantiles.fewest_rows(rules.min_count) if Statistic.QUANTILE in kinds else 0)
        if self._guarded and rows < least:
            raise refusal("min_rows", f"A pooled statistic of {name} needs {least} rows. {_AS_NUMBERS}")
        if rows < 2:
            raise DataError(f"A pooled statistic of {name} needs two rows that have a value. Check the column.")
        if place not in self._degrees:
            return
        if few(total.sums["spread"][:, place], rules).any():
            raise refusal(
                "min_count", f"A statistic of {name} rests on fewer than {rules.min_count} rows. {_AS_NUMBERS}"
            )
        if 0 < total.number(_ROWS) - rows < rules.min_difference:
            raise refusal(
                "min_difference",
                f"A statistic of {name} leaves out fewer than {rules.min_difference} of the model's rows, so comparing "
                f"the two would expose those. {_AS_NUMBERS}",
            )

    def _standardised_powers(self, state: State, chunk: Floats) -> Floats:
        """The powers from 0 up of each argument in `_degrees`; then a constant, and the other arguments.

        Each is standardised, and zero where it is missing. The others are there to be screened with the rest.
        """
        _, means, deviations = np.array(state.moments).T
        present = ~np.isnan(chunk)
        z = np.nan_to_num(chunk - means) / np.where(deviations > 0, deviations, 1.0)
        columns = []
        for place, degree in self._degrees.items():
            columns += [present[:, place] * z[:, place] ** power for power in range(degree + 1)]
        others = [z[:, place] for place in range(len(self.arguments)) if place not in self._degrees]
        return np.array([*columns, np.ones(len(chunk)), *others]).T

    def _powers(self, state: State, chunk: Floats) -> Summary:
        return Summary(triangle_of(self._standardised_powers(state, chunk)), {})

    def _after_powers(self, state: State, triangle: Floats) -> State:
        ends = np.cumsum([degree + 1 for degree in self._degrees.values()], dtype=np.intp)
        own = dict(zip(self._degrees, np.split(np.arange(len(triangle)), ends), strict=False))
        found = list(state.found)
        for k, (each, place) in enumerate(zip(self._statistics, self._places, strict=True)):
            if each.statistic in (Statistic.CENTRE, Statistic.NORM):
                found[k] = [_coefficient(each, select(triangle, own[place]), *state.moments[place][1:])]
        kept = independent(triangle)
        whitener = np.zeros_like(triangle)
        whitener[np.ix_(kept, kept)] = invert(select(triangle, kept))
        return replace(state, found=found, whitener=whitener.tolist())

    def _leverages(self, state: State, chunk: Floats) -> Summary:
        whitened = self._standardised_powers(state, chunk) @ np.array(state.whitener)
        largest = np.square(whitened).sum(axis=1).max(initial=0)
        return Summary(NO_TRIANGLE, {_ISOLATED: np.array(float(not largest <= self._rules.max_leverage))})

    def _judge_leverages(self, total: Summary) -> None:
        if total.number(_ISOLATED):
            raise refusal(
                "max_leverage",
                f"The columns of the model's pooled statistics single out a row (leverage above "
                f"{self._rules.max_leverage:g}). Lower the degree, use ns(), or tame an outlier with log().",
            )

    def _searches(self, state: State) -> dict[tuple[int, int], ExactSearch | RoundedSearch]:
        """Those that are still open, by the place of their statistic and their place in it."""
        kind = RoundedSearch if self._guarded else ExactSearch
        entries = ((k, j, each) for k, found in enumerate(state.found) for j, each in enumerate(found))
        return {(k, j): kind(*each) for k, j, each in entries if not isinstance(each, float)}

    def _counts(self, state: State, chunk: Floats) -> Summary:
        # NaN sorts last, and so is below no cut
        ordered = np.sort(chunk, axis=0)
        sums = {}
        for (k, j), search in self._searches(state).items():
            values = ordered[:, self._places[k]]
            cuts = search.cuts()
            sums[f"{_COUNTS}{k}.{j}"] = np.array([values.searchsorted(cuts), values.searchsorted(cuts, "right")], float)
        return Summary(NO_TRIANGLE, sums)

    def _after_counts(self, state: State, total: Summary) -> State:
        found = [list(each) for each in state.found]
        for (k, j), search in self._searches(state).items():
            found[k][j] = search.narrowed(*total.sums[f"{_COUNTS}{k}.{j}"])
        return replace(state, found=found)


def _coefficient(pooled: Pooled, triangle: Floats, mean: float, deviation: float) -> float:
    """From the triangle R of the standardised powers, whose rows are the orthogonal polynomials."""
    k = int(pooled.parameter)
    if len(independent(triangle[: k + 1, : k + 1])) <= k:
        raise DataError(
            f"The degree of a polynomial in {listed(columns_of(pooled.argument))} must be less than its number of "
            "distinct values. Lower it."
        )
    if pooled.statistic is Statistic.NORM:
        with np.errstate(over="ignore"):
            norm = float(np.square(triangle[k, k] * np.float64(deviation) ** k))
        if not np.isfinite(norm):
            raise overflow_error()
        return norm
    before = triangle[k - 2, k - 1] / triangle[k - 2, k - 2] if k > 1 else 0.0
    return float(mean + deviation * (triangle[k - 1, k] / triangle[k - 1, k - 1] - before))
