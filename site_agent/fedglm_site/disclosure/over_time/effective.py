"""The effective numbers at risk, with which a curve on merged cells is that on single steps wherever a cell ends.

A cell's counts take everyone who was in it for at risk all through. Where many left on the way, the curve would be far
too high. So the last site finds the number with which the cell's events give the right drop, and releases how many
fewer that is. It is rounded, or two of them would count the few who left in between.
"""

import numpy as np

from fedglm_common.arrays import Floats
from fedglm_common.ring.survival import at_risk, events_of

#: The rounding is to this share of those at risk, unless the rules need more.
_PRECISION = 0.02


def absent(steps: Floats, cells: Floats, min_count: int) -> Floats:
    """By step and group. Both sets of counts are by step, group and kind."""
    found = np.zeros(cells.shape[:2])
    ends = np.flatnonzero(events_of(cells).any(axis=1))
    if not len(ends):
        return found
    events, counted = events_of(cells)[ends], at_risk(cells)[ends]
    with np.errstate(divide="ignore", invalid="ignore"):
        log_survival = np.log1p(-events_of(steps) / np.maximum(at_risk(steps), 1))
        drops = -np.expm1(np.add.reduceat(log_survival, np.append(0, ends[:-1] + 1)))
        effective = np.where(events > 0, events / drops, counted)
    unit = np.maximum(np.round(_PRECISION * counted), max(min_count, 1))
    most = (counted - events - 1) // unit  # so that rounding never takes a curve to zero
    found[ends] = unit * np.maximum(np.minimum(np.round((counted - effective) / unit), most), 0)
    return found
