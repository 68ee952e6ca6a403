"""The pass over a site's rows: chunks in, one summary out. Memory follows the chunk, never the rows."""

from collections.abc import Callable, Iterable, Iterator
from functools import reduce

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.glm.families import FAMILIES
from fedglm_common.model.design import Basis, Design
from fedglm_common.model.expressions import columns_of
from fedglm_common.model.model import Variable
from fedglm_common.ring.rounds import Moments, Scoring, Survey
from fedglm_common.ring.summary import Layout, Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.frame import Frame, Rows, finite_values
from fedglm_site.matrix import MatrixBuilder
from fedglm_site.scoring import DenseScoring

#: Cells in a dense chunk: by default few enough to stay in cache, and at most what an analyst may ask for.
_USUAL_CELLS, _MOST_CELLS = 2**18, 2**23

Pulse = Callable[[], None]


def summarise(
    frame: Frame, request: Moments | Survey | Scoring, chunk_rows: int, pulse: Pulse, *, guarded: bool = False
) -> Summary:
    """`pulse` is called between chunks, and raises to stop the work. A guarded scoring round adds its spreads."""
    match request:
        case Moments():
            parts = (Summary(triangle_of(matrix), {}) for matrix in scale_arguments(frame, request.design, pulse))
            return merged(parts, request.layout)
        case Survey():
            return merged(_survey(frame, request, chunk_rows, pulse), request.layout)
        case Scoring():
            kernel = DenseScoring(request, guarded=guarded)
            return merged(
                map(kernel, chunks(frame, request.design, len(request.basis), chunk_rows, pulse)), kernel.layout
            )


def merged(parts: Iterable[Summary], layout: Layout) -> Summary:
    # An overflow at a trial β is no error. Merging turns it into the flag that shortens the step.
    with np.errstate(all="ignore"):
        return reduce(Summary.merge, parts, layout.zero())


def chunks(frame: Frame, design: Design, width: int, chunk_rows: int, pulse: Pulse) -> Iterator[Rows]:
    usual = min(2**14, max(_USUAL_CELLS // max(width, 1), 4 * width))
    size = min(chunk_rows or usual, _MOST_CELLS // max(width, 1))
    for rows in frame.rows(design, pulse):
        for start in range(0, len(rows), size):
            pulse()
            yield rows[start : start + size]


def scale_arguments(frame: Frame, design: Design, pulse: Pulse) -> Iterator[Floats]:
    """Chunks of [1, the argument of each scale()]."""
    arguments = [
        Variable(f"scale() of {', '.join(columns_of(scale))}", scale.argument) for scale in design.model.scales
    ]
    for table in frame.tables(pulse):
        columns = [np.ones(len(table)), *(finite_values(argument, table, {}) for argument in arguments)]
        yield np.array(columns).T


def _survey(frame: Frame, request: Survey, chunk_rows: int, pulse: Pulse) -> Iterator[Summary]:
    design = request.design
    family, builder = FAMILIES[design.model.family], MatrixBuilder(design, Basis.plain(design.width))
    for rows in chunks(frame, design, design.width, chunk_rows, pulse):
        matrix = builder.build(rows, spare=2)
        matrix[:, -2], matrix[:, -1] = 1, rows.offset
        counts = rows.y * rows.trials if design.model.family == "binomial" else rows.y
        sums = {
            "rows": len(rows),
            "dropped": 0,
            "weight": rows.weight.sum(),
            "response": rows.weight @ rows.y,
            "constant": family.constant(rows.y, rows.weight, rows.trials).sum(),
            "fractional": 0 if family.has_dispersion else (np.abs(counts - np.round(counts)) > 1e-3).sum(),
            "magnitude": np.abs(matrix[:, :-2]).sum(axis=0),
        }
        yield Summary(triangle_of(matrix), {name: np.asarray(v, np.float64) for name, v in sums.items()})
    empty = request.layout.zero()
    yield Summary(empty.triangle, {**empty.sums, "dropped": np.asarray(frame.dropped, np.float64)})
