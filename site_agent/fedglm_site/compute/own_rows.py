"""An analyst's own table as a fitted model's design matrix, for prediction."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from fedglm_common.arrays import Floats, Ints
from fedglm_common.errors import DataError, OptionError, listed
from fedglm_common.expressions.tree import Number
from fedglm_common.model.analysis import Variable
from fedglm_common.model.columns import ColumnType
from fedglm_common.model.design import Design
from fedglm_common.model.follow_up import FollowUp
from fedglm_common.model.model import Model
from fedglm_site.compute.cohort.follow_up import group_places
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.matrix.dense import dense_builder
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.doubts import note_doubts
from fedglm_site.data.snapshot import take_snapshot
from fedglm_site.data.spool import Staging

#: Some complete rows: their places in the table, X, the offset, and their places among the strata of a common baseline.
Chunk = tuple[Ints, Floats, Floats, Ints]
#: The table is the analyst's own, and its predictions are held in memory anyway.
_IN_MEMORY = Staging(2**62)


def _without_response(design: Design, groups: tuple[Variable, ...]) -> Design:
    """The strata of a common baseline are read as further variables, which are in no term."""
    nothing = Variable("", Number(0.0))
    fitted = design.model
    model = Model("gaussian", "identity", nothing, None, fitted.intercept, fitted.terms, fitted.offsets)
    if groups:
        follow_up = FollowUp(None, nothing, groups, "efron", is_common=True)
        model = replace(model, family="cox", link="log", follow_up=follow_up)
    factors = {variable.label for variable in (*model.predictors, *groups)} & design.levels.keys()
    return Design(model, {label: design.levels[label] for label in factors}, design.standards, design.booleans)


def own_rows(
    dataset: Dataset, fitted: Design, types: Mapping[str, ColumnType], site: str | None, *, with_groups: bool
) -> tuple[int, Iterator[Chunk], tuple[str, ...]]:
    """The number of rows, the chunks, and what was guessed. Every fault in the data is found before this returns."""
    design = _without_response(fitted, fitted.model.groups if with_groups else ())
    model = design.model
    if bool(model.site_terms) != (site is not None):
        raise OptionError("A model with site() needs the option `site` (`--site NAME`), and no other model takes it.")
    if not model.uses:
        raise OptionError("The model uses no column, so every row has one prediction. Read it off the coefficients.")
    if dataset.settings.filter:
        raise OptionError("A prediction takes no `filter`, because it answers for every row.")
    snapshot = take_snapshot(dataset, list(model.uses), _IN_MEMORY, lambda: None)
    for name, use in model.uses.items():
        note_doubts(snapshot.cells[name], use, snapshot.notes)
    frame = Frame(snapshot, model, {name: types[name] for name in model.uses}, site or "")
    for label, found in frame.census(lambda: None).levels.items():
        known = design.levels[label]
        if unknown := sorted(found.keys() - set(known)):
            raise DataError(f"The model knows no level {listed(unknown)} of `{label}`. It has {listed(known)}.")
    builder = dense_builder(design)
    views = list(frame.chunks(design, builder.usual_rows, lambda: None))
    chunks = (
        (table.row_numbers - 1, builder.build(rows).x, rows.offset, group_places(design, rows.codes, len(rows)))
        for table, rows in views
    )
    return sum(len(numbers) for numbers, _ in snapshot), chunks, snapshot.notes.for_analyst((), owner=True)
