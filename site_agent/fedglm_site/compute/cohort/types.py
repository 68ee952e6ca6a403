"""The types that a job reads its columns as, against what the columns hold."""

from collections.abc import Mapping

from fedglm_common.errors import DataError, MessageError
from fedglm_common.model.analysis import Analysis
from fedglm_common.model.columns import ColumnType, Content, Use
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.named_levels import check_named_levels
from fedglm_site.data.snapshot import Snapshot
from fedglm_site.data.typed_batch import too_many_levels


def own_type(cells: Cells, use: Use) -> ColumnType:
    """The type that the sites would agree on, if they all held what this one does."""
    content = cells.content()
    if content is Content.BOOLEAN:
        return ColumnType.BOOLEAN
    numeric = use & (Use.NUMBER | Use.AS_DATE)
    is_text = content in (Content.TEXT, Content.MIXED) or (content in (Content.CODE, Content.YES_NO) and not numeric)
    return ColumnType.TEXT if is_text else ColumnType.NUMBER


def check_types(snapshot: Snapshot, model: Analysis, types: Mapping[str, ColumnType]) -> None:
    if set(types) != set(snapshot.cells):
        raise MessageError("The agreed types are not those of the model's columns.")
    for name, use in model.uses.items():
        cells = snapshot.cells[name]
        if cells.content() in (Content.TEXT, Content.MIXED) and (
            types[name] is not ColumnType.TEXT or use & (Use.NUMBER | Use.AS_DATE)
        ):
            raise MessageError(f"Column `{name}` holds text, and cannot be read as numbers.")
        if cells.overflowed and types[name] is ColumnType.TEXT and use & ~Use.PRESENT != Use.GROUP:
            raise too_many_levels(name)
        if Use.GROUP in use and cells.has_long_integers:
            raise DataError(
                f"Column `{name}` has numbers of more than 15 digits, which cannot be told apart as strata or "
                "clusters. Number them afresh, or export them with a letter in front."
            )
        _check_dates(cells, use)
    for name, named in model.named_levels.items():
        check_named_levels(snapshot.cells[name], types[name], named)


def _check_dates(cells: Cells, use: Use) -> None:
    name = cells.name
    if cells.content() in (Content.DATE, Content.EMPTY) or not use & (Use.DATE | Use.AS_DATE):
        return
    if not cells.could_be_dates():
        raise DataError(
            f"The formula takes `{name}` for dates, but it holds none. If it counts days, give their start, as in "
            f'as.Date({name}, origin = "1899-12-30") for Excel\'s.'
        )
    if Use.DATE in use:
        raise DataError(f"Column `{name}` holds numbers such as 20240314. To use them as dates, write as.Date({name}).")
