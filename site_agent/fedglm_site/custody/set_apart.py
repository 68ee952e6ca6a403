"""How many of this site's patients a custom variable sets apart. It is worked out when the custodian looks.

The counts hold data, so they are in no message and no log.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats
from fedglm_common.errors import FedGLMError
from fedglm_common.expressions.evaluation import categories, evaluate, is_logical
from fedglm_common.expressions.tree import Column, Cut, Expression, Pooled, Scale, SiteName, columns_of, is_text, walk
from fedglm_common.model.analysis import Kind, Variable
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.model.wording import variable_in_words
from fedglm_common.wire.models import decode_variable, encode_variable
from fedglm_common.wire.v1 import model_pb2
from fedglm_site.compute.cohort.types import own_type
from fedglm_site.compute.spread import effective_rows, spread
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.identity.register import Register
from fedglm_site.data.snapshot import take_snapshot
from fedglm_site.data.spool import Staging
from fedglm_site.data.typed_batch import TypedBatch
from fedglm_site.disclosure.vocabulary import Custom

#: A part that sets apart fewer patients than this is pointed out.
_FEW = 10
_MOST_PARTS = 200


def stored(parts: Sequence[Custom]) -> str:
    return json.dumps([[encode_variable(each).SerializeToString().hex() for each in part.variables] for part in parts])


class Count(NamedTuple):
    variable: str
    sentence: str
    #: Why the custodian should look closely.
    warnings: tuple[str, ...] = ()
    #: Of a fault in the data. It may name a row.
    detail: str = ""

    def lines(self) -> list[str]:
        """For a terminal."""
        detail = f" ({self.detail})" if self.detail else ""
        warnings = [f"LOOK CLOSELY: {warning}." for warning in self.warnings]
        return [f"Custom: {self.variable}. {self.sentence}{detail}", *warnings]


def uncounted(cause: str) -> Count:
    return Count("any filters and custom variables", f"They cannot be counted here. {cause}")


def counts(dataset: Dataset, parts: str) -> Iterator[Count]:
    """One for each of the `stored` parts."""
    said = set()
    for part in json.loads(parts):
        variables = [decode_variable(model_pb2.Variable.FromString(bytes.fromhex(each))) for each in part]
        words = " by ".join(map(variable_in_words, variables))
        if words in said:  # another column of the same spline
            continue
        said.add(words)
        try:
            yield _count(words, dataset, variables)
        except FedGLMError as error:
            yield Count(words, f"It cannot be counted here. {error}", detail=error.private)


def _count(words: str, dataset: Dataset, variables: Sequence[Variable]) -> Count:
    tables = _tables(dataset, variables)
    patients = len(np.unique(np.concatenate([table.patients for table in tables]))) if tables else 0
    if not patients:
        return Count(words, "Your data has no rows.")
    whole = None
    sentence = "It depends on all the sites' rows."
    if all(_is_computable(each.expression) for each in variables):
        whole = _set_apart(variables, tables)
        sentence = f"It sets apart {whole:,} of your {patients:,} patients."
    return Count(words, sentence, tuple(_warnings(variables, tables, whole)))


def _warnings(variables: Sequence[Variable], tables: Sequence[TypedBatch], whole: int | None) -> Iterator[str]:
    if whole and whole < _FEW:
        yield "that is few"
    inner = [Variable("", node) for variable in variables for node in walk(variable.expression) if _is_a_part(node)]
    if len(inner) > _MOST_PARTS:
        yield "it has too many parts to count each"
        return
    # One that is the same in all rows sets apart nobody here, and may at another site.
    sizes = {part: size for part in inner if (size := _set_apart([part], tables))}
    if sizes:
        narrowest = min(sizes, key=sizes.__getitem__)
        if sizes[narrowest] < min(_FEW, whole or _FEW):
            yield f"its part {variable_in_words(narrowest)} sets apart {sizes[narrowest]}"


def _tables(dataset: Dataset, variables: Sequence[Variable]) -> list[TypedBatch]:
    uses = Tabulation((), present=tuple(variables)).uses
    in_memory = Staging(2**62)
    with closing(RowContents(b"set apart", (), in_memory)) as contents:
        snapshot = take_snapshot(dataset, list(uses), in_memory, lambda: None, contents=contents)
        roster = Register().after(contents).roster
    types = {name: own_type(snapshot.cells[name], use) for name, use in uses.items()}
    return [TypedBatch(arrays, snapshot.cells, types, rows, roster) for rows, arrays in snapshot]


def _is_computable(expression: Expression) -> bool:
    return not any(isinstance(node, Pooled | Scale | SiteName) for node in walk(expression))


def _is_a_part(node: Expression) -> bool:
    return bool(columns_of(node)) and not isinstance(node, Column) and _is_computable(node)


def _has_levels(variable: Variable, table: TypedBatch) -> bool:
    expression = variable.expression
    return (
        variable.is_categorical(table.types)
        or variable.kind is Kind.GROUP
        or is_logical(expression)
        or is_text(expression)
        or isinstance(expression, Cut)
    )


def _set_apart(variables: Sequence[Variable], tables: Sequence[TypedBatch]) -> int:
    """The patients of the smallest group. For numbers, those who in effect differ from the median."""
    patients = np.concatenate([table.patients for table in tables])
    with np.errstate(all="ignore"):
        if all(_has_levels(variable, tables[0]) for variable in variables):
            columns = [np.concatenate([_levels(variable, table) for table in tables]) for variable in variables]
            has_value = np.all([column != "" for column in columns], axis=0)
            groups = np.unique(np.column_stack(columns)[has_value], axis=0, return_inverse=True)[1].ravel()
            sizes = [len(np.unique(patients[has_value][groups == group])) for group in np.unique(groups)]
            return min(sizes) if len(sizes) > 1 else 0
        values = np.prod(
            [np.concatenate([_numbers(variable, table) for table in tables]) for variable in variables], axis=0
        )
    finite = np.isfinite(values)
    if not finite.any():
        return 0
    scaled = values[finite] / (np.abs(values[finite]).max() or 1)
    departures = np.abs(scaled - np.median(scaled))
    by_patient = np.bincount(np.unique(patients[finite], return_inverse=True)[1], departures)
    return round(float(effective_rows(spread(by_patient[:, None] / by_patient.max()))[0])) if by_patient.any() else 0


def _levels(variable: Variable, table: TypedBatch) -> NDArray[np.str_]:
    codes, labels = categories(variable.expression, table)
    return np.array(variable.renamed(labels))[codes]


def _numbers(variable: Variable, table: TypedBatch) -> Floats:
    """In a product with a number, a factor counts as 1."""
    return np.ones(len(table)) if variable.is_categorical(table.types) else evaluate(variable.expression, table, {})
