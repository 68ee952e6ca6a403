"""The columns of which a job is about to release sums, as sketches."""

import operator
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fedglm_common import limits
from fedglm_common.arrays import Floats, Mask
from fedglm_common.errors import DataError
from fedglm_common.expressions.tree import Expression
from fedglm_common.glm.families import Feature
from fedglm_common.model.analysis import Variable
from fedglm_common.model.design import Block, Design
from fedglm_common.ring.tally import Tally
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.follow_up import START, STOP, STRATUM, group_places
from fedglm_site.compute.cohort.keys import UNIT
from fedglm_site.compute.cohort.values import statistic_argument, values_or_nan
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.sketch import BUCKETS, Placing, salt_of
from fedglm_site.disclosure.memory.store import Role
from fedglm_site.disclosure.vocabulary import are_ordinary
from fedglm_site.models import unit_of

ROWS_LABEL = "the choice of rows"


class Sketched(NamedTuple):
    label: str
    role: Role
    sketch: Floats
    #: The sketch of the set of rows that it is of.
    support: Floats
    #: Whether the job is refused if it rests on too few patients.
    must_have_patients: bool = False


def _role(frame: Frame, variables: Sequence[Variable]) -> Role:
    return Role.ORDINARY if are_ordinary(variables, frame.model) else Role.CUSTOM


def _of_rows(support: Floats) -> Sketched:
    return Sketched(ROWS_LABEL, Role.ROWS, support, support)


def _of_block(block: Block, rows: Rows, placing: Placing) -> Floats:
    values: Floats | float = 1.0
    for label in block.numbers:
        values = values * rows.numbers[label]
    if not block.factors:
        return placing.sketch(values)[None]
    return placing.sketches(values, block.cells(rows.codes).astype(np.intp), 1 + block.stop - block.start)[1:]


def _beside_design(design: Design, rows: Rows) -> list[tuple[list[Variable], Floats]]:
    """The response, the offset and the weights, each with the variables that it is made of."""
    model = design.model
    response = [model.response, *filter(None, [model.failures])]
    outcomes = unit_of(model).outcomes(design, rows.y)
    columns = [(response, y) for y in outcomes]
    if model.has(Feature.LABELS):
        columns.append((response, 1 - np.sum(outcomes, axis=0)))
    if model.offsets:
        columns.append((list(model.offsets), rows.offset))
    if model.counts:
        columns.append((model.counts, rows.weight))
        columns += [(list(dict.fromkeys(model.counts + response)), rows.weight * y) for y in outcomes]
    if model.follow_up:
        columns += _of_follow_up(design, rows)
    if model.cluster:  # no total is a sum of it, but a job whose clusters differ in one patient shows that one
        columns.append(([model.cluster], rows.marks[UNIT]))
    return columns


def _of_follow_up(design: Design, rows: Rows) -> list[tuple[list[Variable], Floats]]:
    """No total is a sum of these. But a job whose times or strata differ in one patient shows that one."""
    model = design.model
    follow_up = model.follow_up
    assert follow_up is not None
    marked = (follow_up.start, START), (follow_up.stop, STOP)
    columns = [([variable], rows.marks[name]) for variable, name in marked if variable]
    if model.groups:
        places = group_places(design, rows.codes, len(rows))
        columns += [(list(model.groups), 1.0 * (places == place)) for place in range(design.group_count)]
    elif follow_up.strata:
        columns.append((list(follow_up.strata), rows.marks[STRATUM]))
    return columns


def _added(first: list[Floats], second: list[Floats]) -> list[Floats]:
    return [own + other for own, other in zip(first, second, strict=True)]


def _variables_beside(design: Design) -> list[list[Variable]]:
    none = np.zeros(0)
    no_codes = none.astype(np.uint16)
    marks = dict.fromkeys((START, STOP, STRATUM, UNIT), none)
    no_rows = Rows({}, dict.fromkeys(design.levels, no_codes), none, none, none, none, no_codes, marks)
    return [variables for variables, _ in _beside_design(design, no_rows)]


def _design_sums(design: Design, salt: np.uint64, frame: Frame, check_cancelled: CancelCheck) -> list[Floats]:
    blocks = design.blocks[design.model.intercept :]
    support = np.zeros(BUCKETS)
    of_terms = [np.zeros((block.stop - block.start, BUCKETS)) for block in blocks]
    of_others = np.zeros((len(_variables_beside(design)), BUCKETS))
    for table, rows in frame.views(design, check_cancelled):
        placing = Placing.of_rows(table, salt)
        support += placing.sketch(1.0)
        for total, block in zip(of_terms, blocks, strict=True):
            total += _of_block(block, rows, placing)
        of_others += [placing.sketch(values) for _, values in _beside_design(design, rows)]
    return [support, of_others, *of_terms]


def of_design(frame: Frame, design: Design, secret: bytes, check_cancelled: CancelCheck) -> list[Sketched]:
    model = design.model
    support, of_others, *of_terms = frame.total(partial(_design_sums, design, salt_of(secret)), _added, check_cancelled)
    columns = [_of_rows(support)]
    for term, sketches in zip(model.terms, of_terms, strict=True):
        columns += [Sketched(model.term_name(term), _role(frame, term), sketch, support, True) for sketch in sketches]
    for variables, sketch in zip(_variables_beside(design), of_others, strict=True):
        label = model.term_name(tuple(variables))
        columns.append(Sketched(label, _role(frame, variables), sketch, support, model.response in variables))
    return columns


def _argument_sums(variables: list[Variable], salt: np.uint64, frame: Frame, check_cancelled: CancelCheck) -> Floats:
    totals = np.zeros((len(variables), 2, BUCKETS))
    for table in frame.tables(check_cancelled):
        placing = Placing.of_rows(table, salt)
        for total, variable in zip(totals, variables, strict=True):
            x = values_or_nan(variable, table)
            total += [placing.sketch(np.nan_to_num(x)), placing.sketch(1.0 - np.isnan(x))]
    return totals


def of_arguments(
    frame: Frame, arguments: Sequence[Expression], secret: bytes, check_cancelled: CancelCheck
) -> list[Sketched]:
    """Of the means and deviations in a formula."""
    variables = list(map(statistic_argument, arguments))
    totals = frame.total(partial(_argument_sums, variables, salt_of(secret)), operator.add, check_cancelled)
    return [Sketched(v.label, _role(frame, [v]), *total) for v, total in zip(variables, totals, strict=True)]


def _table_sums(
    request: Tally, heights: Mapping[int, int], salt: np.uint64, frame: Frame, check_cancelled: CancelCheck
) -> list[Floats]:
    """Of the groups; of each variable's cells; and of each variable's rows."""
    by = request.table.by
    count = max(len(request.groups), 1)
    of_groups = np.zeros((count, BUCKETS))
    cells = {place: np.zeros((height, count, BUCKETS)) for place, height in heights.items()}
    supports = {place: np.zeros(BUCKETS) for place in cells}
    for table in frame.tables(check_cancelled):
        placing = Placing.of_rows(table, salt)
        groups = frame.places(by, table, request.groups) if by else np.zeros(len(table), dtype=np.intp)
        of_groups += placing.sketches(1.0, groups, count)
        for place, total in cells.items():
            variable = request.table.described[place]
            if (levels := request.levels.get(variable.label)) is None:
                x = values_or_nan(variable, table)
                total[0] += placing.sketches(np.nan_to_num(x), groups, count)
                present = ~np.isnan(x)
            else:
                places = frame.places(variable, table, levels)
                present = places <= len(levels)
                crossed = np.minimum(places, len(levels)) * count + groups
                total += placing.sketches(present.astype(np.float64), crossed, len(total) * count).reshape(total.shape)
            supports[place] += placing.sketch(present.astype(np.float64))
    return [of_groups, *cells.values(), *supports.values()]


def of_table(
    frame: Frame, request: Tally, shown: Mapping[int, Mask], secret: bytes, check_cancelled: CancelCheck
) -> list[Sketched]:
    """`shown` is by the place of a variable. It has a row for each level, or one for a number's mean; and a column for
    each group, and one for all. What is withheld is not released, and so is not remembered.
    """
    by = request.table.by
    count = max(len(request.groups), 1)
    if count * sum(len(each) for each in shown.values() if each.any()) > limits.COEFFICIENTS:
        raise DataError(
            f"The table has more than {limits.COEFFICIENTS:,} counts and means, which is more than the sites can "
            "compare with earlier jobs. Merge groups or levels, or describe fewer variables."
        )
    heights = {place: len(each) for place, each in shown.items() if each.any()}
    of_groups, *others = frame.total(partial(_table_sums, request, heights, salt_of(secret)), _added, check_cancelled)
    cells = dict(zip(heights, others[: len(heights)], strict=True))
    supports = dict(zip(heights, others[len(heights) :], strict=True))
    support = of_groups.sum(axis=0)
    columns = [_of_rows(support)]
    if by:
        columns += [Sketched(by.label, _role(frame, [by]), sketch, support) for sketch in of_groups]
    for place, total in cells.items():
        variable = request.table.described[place]
        role = _role(frame, [variable, *filter(None, [by])])
        for sketches, is_shown in zip(total, shown[place], strict=True):
            released = list(sketches[is_shown[:-1]]) if by else []
            if is_shown[-1] and len(released) < count:
                released.append(sketches.sum(axis=0))
            columns += [Sketched(variable.label, role, sketch, supports[place]) for sketch in released]
    return columns
