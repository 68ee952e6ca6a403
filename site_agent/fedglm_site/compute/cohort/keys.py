"""Numbers that say which rows share a stratum or a cluster. They never leave the site."""

from collections.abc import Callable, Sequence

import numpy as np

from fedglm_common.arrays import Floats, Keys
from fedglm_common.errors import DataError
from fedglm_common.expressions.evaluation import Labelled
from fedglm_common.model.analysis import Variable
from fedglm_common.model.design import Design
from fedglm_site.data.cells.stand_ins import stand_in
from fedglm_site.data.identity.keys import mixed
from fedglm_site.data.typed_batch import TypedBatch

#: The name of a mark of `Rows`. A unit is a row, or its cluster.
UNIT = "unit"

Labeller = Callable[[Variable, TypedBatch], Labelled]


def _keys(variable: Variable, table: TypedBatch, labelled: Labeller) -> Floats:
    if variable.column is not None and not (variable.merge or variable.keep or variable.only):
        return table.keys(variable.column)
    codes, labels = labelled(variable, table)
    return np.array(list(map(stand_in, labels)))[codes]


def _as_numbers(keys: Keys) -> Floats:
    return (keys >> np.uint64(11)).astype(np.float64)


def joint_keys(variables: Sequence[Variable], table: TypedBatch, labelled: Labeller) -> Floats:
    """Whole numbers below 2⁵³. Two of 100,000 strata share one with a chance of 1 in 2 million."""
    joint = np.zeros(len(table), dtype=np.uint64)
    for variable in variables:
        joint = mixed(joint + _keys(variable, table, labelled).view(np.uint64))
    return _as_numbers(joint)


def units(design: Design, table: TypedBatch, labelled: Labeller) -> Floats:
    model = design.model
    if model.cluster:
        return joint_keys([model.cluster], table, labelled)
    if not model.clusters_patients:
        return table.row_numbers.astype(np.float64)
    if not table.roster.names_patients:
        raise DataError(
            "patient() needs the site's `patient` setting, and a policy that has rules. Ask its administrator, or "
            "use a column."
        )
    return _as_numbers(table.patients)
