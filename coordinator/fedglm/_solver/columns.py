"""How a design's columns overlap in what a model can see of them, and the problem of fitting any of them."""

from dataclasses import replace
from math import sqrt

import numpy as np

from fedglm._solver.problem import Ask, Problem, basis_of, pose, totals_of
from fedglm_common.arrays import Floats, Ints
from fedglm_common.digest import digest
from fedglm_common.errors import DataError, concentration_refusal
from fedglm_common.model.design import Design
from fedglm_common.ring.rounds import Request, Scoring, Task
from fedglm_common.ring.summary import CONCENTRATED, INVALID, Summary
from fedglm_common.ring.triangle import DEPENDENCE, column_norms, independent, select


class Columns:
    """A model with an intercept, or with nothing in its place, sees them as they are."""

    most_cancellation = 1 / DEPENDENCE
    #: With every coefficient at zero, if that is known already.
    zero_deviance: float | None = None

    def __init__(self, design: Design, survey: Summary) -> None:
        self.design = design
        self.survey = survey
        #: With a column for each of the design's.
        self.triangle: Floats = survey.triangle[: design.width, : design.width]

    def independent(self, columns: Ints) -> Ints:
        """Those of some columns that the earlier ones do not determine."""
        triangle = self.triangle if len(columns) == self.design.width else select(self.triangle, columns)
        return columns[independent(triangle, self.most_cancellation)]

    def varying(self) -> Ints:
        """The coefficients whose columns are not zero."""
        return np.flatnonzero(self.triangle[:, self.design.sources].any(axis=0))

    def problem(self, places: Ints) -> Problem:
        return pose(self.design, self.survey, places)

    def sparing(self, ask: Ask) -> Ask:
        """It answers by itself what it has asked already."""
        return ask


class MixedColumns(Columns):
    """The random columns stay the same, whichever fixed ones are fitted."""

    def __init__(self, design: Design, survey: Summary) -> None:
        super().__init__(design, survey)
        ones = [design.width] * (design.effect_count - len(design.random_slopes))
        self._random = select(survey.triangle, np.array([*ones, *design.random_slopes], dtype=np.intp))
        if len(independent(self._random)) < design.effect_count:
            raise DataError("Some random slope is constant, or the other random effects determine it. Remove it.")

    def problem(self, places: Ints) -> Problem:
        return replace(super().problem(places), random_geometry=self._random)


class RiskSetColumns(Columns):
    """A model with risk sets sees only their spread within those. One round, at β = 0, gives that."""

    # The sites take a smaller share of a column for rounding.
    most_cancellation = 1e7

    def __init__(self, design: Design, survey: Summary, ask: Ask) -> None:
        super().__init__(design, survey)
        self._totals = totals_of(survey)._replace(events=survey.number("response"))
        x = survey.triangle[:, design.sources]
        one = survey.triangle[:, -2]
        spreads = column_norms(x - np.outer(one, one @ x / self._totals.rows))
        basis, _ = basis_of(design, survey, np.flatnonzero(spreads > DEPENDENCE * column_norms(x)))
        self._at_zero = Scoring(design, basis, Task.INFORM, np.zeros(len(basis)))
        self._total = total = ask(self._at_zero)
        if CONCENTRATED in total.flags:
            raise concentration_refusal()
        if INVALID in total.flags:
            raise DataError("With every coefficient at zero, the risks overflow. Check the size of the offset.")
        self.zero_deviance = total.number("deviance")
        # Each event has given one risk set's covariance. The solver expects as many as there are rows.
        weight = self._totals.events * self._totals.weight / self._totals.rows
        sources = design.sources[basis.columns]
        self.triangle = np.zeros((design.width, design.width))
        self.triangle[np.ix_(sources, sources)] = total.triangle * basis.scale * sqrt(self._totals.rows / weight)

    def problem(self, places: Ints) -> Problem:
        basis, reach = basis_of(self.design, self.survey, places)
        geometry = select(self.triangle, self.design.sources[places]) / basis.scale
        zeros = np.zeros(len(places))
        offset_size = float(np.linalg.norm(self.survey.triangle[:, -1])) / sqrt(self._totals.rows)
        return Problem(self.design, basis, self._totals, geometry, reach, zeros, zeros, offset_size, np.zeros(1), 0.0)

    def sparing(self, ask: Ask) -> Ask:
        def ask_unless_known(request: Request) -> Summary:
            assert isinstance(request, Scoring)
            is_known = not request.beta.any() and digest(replace(request, adjustment="ml")) == digest(self._at_zero)
            return self._total if is_known else ask(request)

        return ask_unless_known
