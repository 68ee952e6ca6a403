"""The survey: the triangle of [X, 1, offset], and the totals that need no coefficients."""

import numpy as np

from fedglm_common.glm.families import FAMILIES
from fedglm_common.model.design import Basis
from fedglm_common.ring.rounds import Survey
from fedglm_common.ring.summary import Summary
from fedglm_site.passes import Pass, Plan
from fedglm_site.rows import Rows


class SurveyPass(Pass):
    def __init__(self, request: Survey, plan: Plan) -> None:
        super().__init__(request.design, Basis.plain(request.design.width), request.layout, plan, extras=2)
        self._weighted = request.weighted
        self._family, self._classes = FAMILIES[request.design.model.family], len(request.design.classes)

    def chunk(self, rows: Rows) -> Summary:
        family, ones = self._family, np.ones(len(rows))
        x = self.builder.build(rows, [ones, rows.offset])
        spreads = x.spreads(ones)
        sums = {
            "rows": len(rows),
            "dropped": 0,
            "weight": rows.weight.sum(),
            "response": family.response_total(rows.y, rows.weight, self._classes),
            "constant": family.constant(rows.y, rows.weight, rows.trials).sum(),
            "fractional": family.fractional(rows.y, rows.trials),
            "magnitude": spreads[0, :-2],
        }
        arrays = {name: np.asarray(value, np.float64) for name, value in sums.items()}
        return self.unscaled(x, spreads, arrays, rows.weight if self._weighted else None)
