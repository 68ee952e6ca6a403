"""The events, times and strata of some rows, checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Codes, Floats, Ints
from fedglm_common.model.analysis import Variable
from fedglm_common.model.design import Design
from fedglm_site.compute.cohort.keys import UNIT, Labeller, joint_keys, units
from fedglm_site.compute.cohort.values import finite_values, require_rows
from fedglm_site.data.typed_batch import TypedBatch

#: The names of the marks of `Rows`. A start of 0 is before any time.
START, STOP, STRATUM = "start", "stop", "stratum"
#: Times that agree to so many digits are tied. So are 0.1 + 0.2 and 0.3, as they are in R.
_DIGITS = 10


def tidy(times: Floats) -> Floats:
    """Without the rounding that arithmetic has left in them."""
    with np.errstate(all="ignore"):
        exponents = np.clip(_DIGITS - 1 - np.floor(np.log10(times)), -300, 300)
        powers = 10.0 ** np.abs(exponents)
        rounded = np.where(exponents >= 0, np.round(times * powers) / powers, np.round(times / powers) * powers)
    return np.asarray(rounded)


def steps_of(times: Floats, step: float) -> Floats:
    """Each time in whole steps, rounded up."""
    with np.errstate(over="ignore"):
        return np.asarray(np.ceil(tidy(np.minimum(times / step, 1e15))))


def events(design: Design, table: TypedBatch) -> Floats:
    event = design.model.response
    values = finite_values(event, table, design.standards) - (design.event_code - 1)
    example = f"{event.label} == {design.event_code}" if event.column else "status == 1"
    fault = (
        f"It is unclear which values of `{event.label}` are events: it must be 0 and 1 at every site, or 1 and 2 at "
        f"every site. Write a condition in its place, such as {example}."
    )
    require_rows((values == 0) | (values == 1), table, fault)
    return values


def _times(variable: Variable, table: TypedBatch) -> Floats:
    times = finite_values(variable, table, {})
    fault = (
        f"The time `{variable.label}` is negative in some rows. If it is a difference, check its order. Otherwise have "
        "the site correct them, or leave them out with "
        f'the `subset` "{variable.label} >= 0".'
    )
    require_rows(times >= 0, table, fault)
    return tidy(times + 0.0)


def group_places(design: Design, codes: Mapping[str, Codes], count: int) -> Ints:
    """Of so many rows, among the strata that all the sites share."""
    places = np.zeros(count, dtype=np.intp)
    for group in design.model.groups:
        places = places * len(design.levels[group.label]) + codes[group.label]
    return places


def marks(design: Design, table: TypedBatch, codes: Mapping[str, Codes], labelled: Labeller) -> dict[str, NDArray[Any]]:
    follow_up = design.model.follow_up
    assert follow_up is not None
    zeros = np.broadcast_to(0.0, len(table))
    start = _times(follow_up.start, table) if follow_up.start else zeros
    stop = _times(follow_up.stop, table) if follow_up.stop else zeros
    if follow_up.start and follow_up.stop:
        first, last = follow_up.start.label, follow_up.stop.label
        fault = (
            f"In some rows the stop `{last}` is not after the start `{first}`. Have the site correct them, or leave "
            f'them out with the `subset` "{last} > {first}".'
        )
        require_rows(stop > start, table, fault)
    if not follow_up.strata:
        stratum = zeros
    elif follow_up.is_common:
        stratum = group_places(design, codes, len(table)).astype(np.float64)
    else:
        stratum = joint_keys(follow_up.strata, table, labelled)
    return {START: start, STOP: stop, STRATUM: stratum, UNIT: units(design, table, labelled)}
