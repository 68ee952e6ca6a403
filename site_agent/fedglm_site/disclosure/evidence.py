"""Sums that exist only to be judged. They merge like any summary, and never reach the coordinator."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.digest import digest
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.fixed_point import COUNT
from fedglm_common.ring.rounds import Check, Stage
from fedglm_common.ring.summary import Layout, Summary
from fedglm_common.ring.triangle import triangle_of
from fedglm_site.frame import Frame
from fedglm_site.matrix import MatrixBuilder
from fedglm_site.passes import Pulse, chunks, merged, scale_arguments
from fedglm_site.spread import spread

ROWS, SITES, DIFFERENCES, ISOLATED = (f"{COUNT}{name}" for name in ("rows", "sites", "differences", "isolated"))
BUCKETS, COLUMNS, RESPONSE, LEVELS = f"{COUNT}buckets.", "columns", "response", "levels."
#: Levels are counted before their names may leave, in hashed buckets. Among 100 levels, a rare one shares a
#: bucket in all three tables with a chance of 1 in 70,000; the exact counts of the next check then catch it.
_TABLES, _BUCKETS = 3, 4096
#: Screened beside the design: a constant, the response, the offset, the weight, and weight times response.
_EXTRA = 5


def census(rows: int, levels: Mapping[str, Counter[str]], differences: list[int], salt: bytes) -> Summary:
    sums = {ROWS: np.array(float(rows)), SITES: np.array(float(rows > 0)), DIFFERENCES: np.array(differences, float)}
    for label, counts in levels.items():
        sums[BUCKETS + label] = buckets = np.zeros((_TABLES, _BUCKETS))
        for level, count in counts.items():
            places = np.frombuffer(digest(salt, level), dtype="<u2")[:_TABLES] % _BUCKETS
            buckets[np.arange(_TABLES), places] += count
    return Summary(np.zeros((0, 0)), sums)


def _design(check: Check) -> Design:
    assert check.design is not None
    return check.design


def _span_layout(check: Check) -> Layout:
    design = _design(check)
    if check.stage is Stage.SCALES:
        width = len(design.model.scales)
        return Layout(width + 1, {ROWS: (), COLUMNS: (2, width)})
    levels = {LEVELS + label: (2, len(each)) for label, each in design.levels.items() if _has_codes(design, label)}
    return Layout(design.width + _EXTRA, {ROWS: (), COLUMNS: (2, design.width), RESPONSE: (2, 2), **levels})


def _has_codes(design: Design, label: str) -> bool:
    return any(variable.label == label for variable in design.model.predictors)


def _screened(frame: Frame, check: Check, pulse: Pulse) -> Iterator[tuple[Floats, dict[str, Floats]]]:
    """Each chunk of the columns to screen, with how widely their weighted values are spread over the rows."""
    design = _design(check)
    if check.stage is Stage.SCALES:
        for matrix in scale_arguments(frame, design, pulse):
            yield matrix, {COLUMNS: spread(matrix[:, 1:])}
        return
    builder = MatrixBuilder(design, Basis.plain(design.width))
    for rows in chunks(frame, design, design.width, 0, pulse):
        matrix, m, y = builder.build(rows, spare=_EXTRA), rows.weight, rows.y
        matrix[:, -_EXTRA:] = np.array([np.ones(len(rows)), y, rows.offset, m, m * y]).T
        sums = {}
        if not check.leverage:
            classes = np.array([y, 1 - y if design.model.family == "binomial" else np.ones(len(rows))]).T
            sums = {COLUMNS: spread(matrix[:, :-_EXTRA] * m[:, None]), RESPONSE: spread(classes * m[:, None])}
            for label, codes in rows.codes.items():
                if _has_codes(design, label):
                    size = len(design.levels[label])
                    sums[LEVELS + label] = np.array([np.bincount(codes, m**k, size) for k in (1, 2)])
        yield matrix, sums


def span(frame: Frame, check: Check, pulse: Pulse) -> Summary:
    """The unweighted triangle of the screened columns, and the rows behind each column, class and level."""
    parts = (
        Summary(triangle_of(matrix), {ROWS: np.array(float(len(matrix))), **sums})
        for matrix, sums in _screened(frame, check, pulse)
    )
    return merged(parts, _span_layout(check))


def isolated(frame: Frame, check: Check, inverse: bytes, most: float, pulse: Pulse) -> Summary:
    """Whether some row's leverage is above `most`. `inverse` is from the verdict on the span."""
    width = _span_layout(check).width
    whitener = np.frombuffer(inverse, dtype="<f8").reshape(width, width)
    found = False
    with np.errstate(all="ignore"):
        for matrix, _ in _screened(frame, check, pulse) if most < 1 else ():
            z = matrix @ whitener
            found |= not np.einsum("ij,ij->i", z, z).max() <= most
    return Summary(np.zeros((0, 0)), {ISOLATED: np.array(float(found))})
