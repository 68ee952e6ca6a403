"""One type for each column and one list of levels for each factor, from what the sites report."""

from collections.abc import Callable, Mapping, Sequence

from fedglm._formula.analyses.rows import Compiled
from fedglm._job.level_checks import check_overlap, check_quantities, check_spellings
from fedglm._job.level_order import Order, check_event, stored_order
from fedglm_common import limits
from fedglm_common.errors import DataError, MessageError, OptionError, listed, nearest
from fedglm_common.expressions.tree import Cut
from fedglm_common.glm.families import Feature
from fedglm_common.model.analysis import Analysis, Kind, Variable
from fedglm_common.model.columns import NUMERIC_CONTENTS, ColumnType, Content, Use
from fedglm_common.model.design import Design
from fedglm_common.model.level_order import are_numerals, sorted_levels, spellings
from fedglm_common.model.model import Model
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.job import LevelReport

Warn = Callable[[str], None]


def agree_types(model: Analysis, reports: Mapping[str, Mapping[str, Content]], warn: Warn) -> dict[str, ColumnType]:
    uses = model.uses
    for site, report in reports.items():
        if set(report) != set(uses):
            raise MessageError(f"Site {site} reported on other columns than the model's.")
    types = {}
    required = model.required
    named = model.named_levels
    for column, use in uses.items():
        contents = {site: report[column] for site, report in reports.items()}
        _check_event(model, column, use, contents)
        types[column] = column_type(column, use, contents, warn)
        if column in required and types[column] is not ColumnType.TEXT:  # among text, a site's "none" is a level
            _check_empty(column, contents, warn)
        numbers = [site for site, content in contents.items() if content in NUMERIC_CONTENTS]
        if column in named and types[column] is ColumnType.TEXT and numbers:
            warn(
                f"The formula names levels of `{column}`, which holds text at some sites but numbers at site "
                f"{listed(numbers)}. If the sites code it differently, one must `recode` it."
            )
    return types


def _check_event(model: Analysis, column: str, use: Use, contents: Mapping[str, Content]) -> None:
    is_event = isinstance(model, Model) and model.has(Feature.TIMES) and model.response.column == column
    if is_event and Use.NUMBER in use and set(contents.values()) == {Content.TEXT}:
        raise DataError(
            f"The event `{column}` holds text. Say which level is the event, as in {column} == 'dead'. For curves of "
            f"competing risks, say which means censored, as in C({column}, ref = 'alive')."
        )


def _check_empty(column: str, contents: Mapping[str, Content], warn: Warn) -> None:
    empty = [site for site, content in contents.items() if content is Content.EMPTY]
    causes = "Check the site's `missing` and `filter`; in a workbook, formulas need their values saved."
    if len(empty) == len(contents):
        raise DataError(f"No site has a usable row: column `{column}` is empty at every site. {causes}")
    if empty:
        warn(f"Column `{column}` is empty at site {listed(empty)}, so no row from there is used. {causes}")


def column_type(column: str, use: Use, contents: Mapping[str, Content], warn: Warn) -> ColumnType:
    def sites(*kinds: Content) -> str:
        return listed(site for site, content in contents.items() if content in kinds)

    found = set(contents.values()) - {Content.EMPTY}
    if use & ~Use.PRESENT == Use.AS_DATE:  # each site converts its own, and says if it cannot
        use = Use.NUMBER
        found.discard(Content.DATE)
    if Use.GROUP in use:  # each site's own values, whatever they are
        use = (use & ~Use.GROUP) or Use.PRESENT
    if Content.DATE in found and len(found) > 1 and use != Use.PRESENT:
        raise DataError(
            f"Column `{column}` holds dates at site {sites(Content.DATE)} but not at site "
            f"{sites(*found - {Content.DATE})}. Export it as dates everywhere. A site with numbers such as 20240314 "
            'can declare it "date" under `types`.'
        )
    if found <= {Content.BOOLEAN, Content.YES_NO} and Content.BOOLEAN in found:
        return ColumnType.BOOLEAN
    if found <= {Content.DATE, *NUMERIC_CONTENTS}:
        return ColumnType.NUMBER
    # Yes and no are levels like any others, unless another site or the formula makes them 1 and 0.
    truths = found <= {Content.BOOLEAN, Content.YES_NO, Content.BINARY}
    if truths and (Content.BINARY in found or Use.NUMBER in use):
        return ColumnType.NUMBER
    texts = sites(Content.TEXT, Content.MIXED, Content.YES_NO, Content.BOOLEAN)
    if use & (Use.NUMBER | Use.AS_DATE):
        if texts:
            way = f"write C({column})" if Use.PLAIN in use else "compare it with a level in quotes"
            raise DataError(
                f"The model needs numbers in column `{column}`, but it holds text at site {texts}. "
                f"Correct those cells, or if it is categorical {way}."
            )
        return ColumnType.NUMBER
    if Use.LABEL in use or use == Use.PRESENT:
        return ColumnType.TEXT
    remedy = (
        f"If it is categorical, write C({column}). If not, correct the cells that are not numbers or list them "
        "under `missing`; `fedglm-site check` shows a site their rows."
    )
    if mixed := sites(Content.MIXED):
        raise DataError(f"Column `{column}` mixes numbers and text at site {mixed}. {remedy}")
    if numbers := sites(Content.DECIMAL) if Content.CODE in found else sites(*NUMERIC_CONTENTS):
        raise DataError(
            f"Column `{column}` holds numbers at site {numbers} but text at site "
            f"{sites(*found - set(NUMERIC_CONTENTS))}. If the sites code the same thing differently, one must "
            f'`recode` it; declaring it "number" under `types` gives the codes behind value labels. {remedy}'
        )
    if not texts:
        warn(
            f"Column `{column}` is taken as categorical, because its numerals have leading zeros or are stored "
            f"as text. Write I({column}) for a number, or C({column}) to confirm."
        )
    return ColumnType.TEXT


def agree_event_code(model: Model, reports: Mapping[str, Mapping[str, Content]], warn: Warn) -> int:
    """As R's Surv(), it is 2 if the column has any value beyond 0 and 1. Each site checks its own rows against that."""
    column = model.response.column
    if model.follow_up is None or model.has(Feature.CLASSES) or column is None:
        return 1
    if not any(report[column] is Content.INTEGER for report in reports.values()):
        return 1
    warn(f"In `{column}`, 2 is taken as the event and 1 as none, as in R. Write {column} == 2 to confirm that.")
    return 2


def agree_levels(
    compiled: Compiled[Model],
    types: Mapping[str, ColumnType],
    reports: Mapping[str, LevelReport],
    orders: Mapping[str, Sequence[str]],
    warn: Warn,
) -> dict[str, tuple[str, ...]]:
    """`orders` is the analyst's `levels` option, by column or by variable."""
    model = compiled.model
    variables = [variable for variable in model.variables if variable.is_categorical(types)]
    _check_reports(variables, reports)
    check_orders(variables, orders)
    idle = [site for site, report in reports.items() if variables and not any(report.levels.values())]
    if 0 < len(idle) < len(reports):
        warn(f"Site {listed(idle)} has no usable row. `fedglm describe` shows whether a column is empty there.")
    agreed = {}
    for variable in variables:
        given = _given_order(variable, compiled, orders)
        reference = compiled.references.get(variable.label)
        listed_in_formula = compiled.orders.get(variable.label, ())
        if model.subset and given is listed_in_formula:  # as R does, drop the levels that the subset empties
            held = [level for report in reports.values() for level in report.levels[variable.label]]
            given = [level for level in listed_in_formula if _as_found(level, held) in held]
        agreed[variable.label] = tuple(_levels_of(variable, model, reports, given, reference, warn))
    return agreed


def agree_table_levels(
    compiled: Compiled[Tabulation],
    types: Mapping[str, ColumnType],
    reports: Mapping[str, LevelReport],
    orders: Mapping[str, Sequence[str]],
    warn: Warn,
) -> dict[str, tuple[str, ...]]:
    """A table takes a variable with one level, or with none that may be named. It may list a level that no row has."""
    variables = [variable for variable in compiled.model.variables if variable.is_categorical(types)]
    _check_reports(variables, reports)
    check_orders(compiled.model.variables, orders)
    agreed = {}
    for variable in variables:
        by_site = {site: report.levels[variable.label] for site, report in reports.items()}
        found = sorted_levels(level for levels in by_site.values() for level in levels)
        if given := _given_order(variable, compiled, orders):
            levels = _reordered(variable, found, given, True, warn)
        elif isinstance(variable.expression, Cut):
            levels = list(dict.fromkeys(variable.renamed(variable.expression.labels)))
        else:
            try:
                check_spellings(variable.label, by_site)
            except DataError as error:  # the table shows both spellings, and that is how one finds them
                warn(str(error))
            check_overlap(variable.label, by_site, warn)
            levels = stored_order(variable.label, reports).levels
        if (reference := compiled.references.get(variable.label)) is not None:
            levels = _with_reference(variable, levels, reference)
        agreed[variable.label] = tuple(filter(None, levels))
    return agreed


def check_saved_levels(design: Design, types: Mapping[str, ColumnType], reports: Mapping[str, LevelReport]) -> None:
    """The sites' variables must be of the types that an earlier fit had, and have no level that it lacked."""
    for variable in design.model.variables:
        label = variable.label
        is_factor = variable.is_boolean(types) if label in design.booleans else variable.is_categorical(types)
        if is_factor != (label in design.levels):
            kind = "categories" if label in design.levels else "numbers"
            raise DataError(
                f"The saved model has `{label}` as {kind}, and these sites do not. Have them `recode` it, or declare "
                "its `types`."
            )
    _check_reports([each for each in design.model.variables if each.is_categorical(types)], reports)
    for site, report in reports.items():
        for label, found in report.levels.items():
            unknown = [level for level in found if level not in design.levels[label]]
            if unknown and any(each.label == label and each.is_site for each in design.model.variables):
                raise DataError(
                    f"The saved model has site(), and no coefficient for site {site}. To predict at a new site, fit it "
                    "without site(), or with (1 | site())."
                )
            if unknown:
                raise DataError(
                    f"The saved model knows no level {listed(unknown)} of `{label}`, which site {site} has. It has "
                    f"{listed(design.levels[label])}. Leave those rows out with `subset`, or have the site `recode` it."
                )


def _check_reports(variables: Sequence[Variable], reports: Mapping[str, LevelReport]) -> None:
    for site, report in reports.items():
        if set(report.levels) != {variable.label for variable in variables}:
            raise MessageError(f"Site {site} reported levels for other variables than the model's.")


def check_orders(variables: Sequence[Variable], orders: Mapping[str, Sequence[str]]) -> None:
    known = [name for variable in variables for name in (variable.label, variable.column) if name]
    for name in orders:
        if name not in known:
            raise OptionError(
                f"`levels` names `{name}`, which is not a categorical variable of the model."
                f"{nearest(name, known) or f' To make it one, write C({name}).'}"
            )


def _given_order(
    variable: Variable, compiled: Compiled[Analysis], orders: Mapping[str, Sequence[str]]
) -> Sequence[str] | None:
    return orders.get(variable.label, orders.get(variable.column or "", compiled.orders.get(variable.label)))


def _levels_of(
    variable: Variable,
    model: Model,
    reports: Mapping[str, LevelReport],
    given: Sequence[str] | None,
    reference: str | None,
    warn: Warn,
) -> list[str]:
    label = variable.label
    is_response = variable == model.response
    has_classes = model.has(Feature.CLASSES)
    by_site = {site: report.levels[label] for site, report in reports.items()}
    found = sorted_levels(level for levels in by_site.values() for level in levels)
    if not found:
        raise no_rows()
    if given:
        order = Order(_reordered(variable, found, given, is_response, warn), meant=True)
        empty = [each for each in order.levels if each not in found]
        if is_response and has_classes and empty:
            warn(
                f"No site has the class {listed(empty)} of `{label}`. It stays in the model because `levels` lists "
                "it, and that changes the estimates. Check its spelling, or leave it out."
            )
    else:
        if not variable.is_site:
            check_spellings(label, by_site)
        order = _usual_order(variable, found, reports, only_the_first=reference is not None and len(found) == 2)
    if variable.kind is Kind.PLAIN and not (given or order.meant):
        check_quantities(label, found, warn)
    if not isinstance(variable.expression, Cut):
        check_overlap(label, by_site, warn)
    levels = order.levels if reference is None else _with_reference(variable, order.levels, reference)
    if is_response and len(levels) == 1 and has_classes:
        raise DataError(f"The response `{label}` has one class in the usable rows. Check the column.")
    _check_count(variable, levels, is_response and not has_classes)
    if is_response and model.follow_up:
        _check_censoring(variable, levels, bool(given) or reference is not None, warn)
    elif is_response and has_classes:
        _check_order(model, order, warn)
    elif is_response and not given and reference is None and not are_numerals(levels):
        check_event(label, order, warn)
    return levels


def _usual_order(
    variable: Variable, found: list[str], reports: Mapping[str, LevelReport], *, only_the_first: bool
) -> Order:
    """`only_the_first` says that a reference level settles the order, so that the sites' own cannot conflict."""
    cut = variable.expression
    if isinstance(cut, Cut):
        rising = variable.renamed(cut.labels)
        return Order([level for level in dict.fromkeys([*rising, *found]) if level in found], meant=True)
    return Order(found, meant=True) if only_the_first else stored_order(variable.label, reports)


def _as_found(level: str, found: Sequence[str]) -> str:
    return next((each for each in (level, *spellings(level)) if each in found), level)


def _with_reference(variable: Variable, levels: list[str], reference: str) -> list[str]:
    reference = _as_found(reference, levels)
    if reference not in levels:
        hint = nearest(reference, levels) or f" Its levels are {listed(levels)}."
        raise DataError(f"No site has the reference level `{reference}` of `{variable.label}`.{hint}")
    return [reference, *(level for level in levels if level != reference)]


def no_rows() -> DataError:
    return DataError(
        "No site has a usable row: each fails the `subset`, lacks a column of the model, or has a weight of zero. "
        "Leave out the columns that are mostly missing. A value that factor(x, levels = ...) does not list is missing "
        "too."
    )


def _reordered(variable: Variable, found: list[str], given: Sequence[str], keep_all: bool, warn: Warn) -> list[str]:
    order = list(dict.fromkeys(_as_found(level, found) for level in given))
    if unlisted := [level for level in found if level not in order]:
        raise OptionError(f"`levels` for `{variable.label}` must also list {listed(unlisted)}.")
    absent = [level for level in order if level not in found]
    if absent and not keep_all:
        warn(f"No site has level {listed(absent)} of `{variable.label}`, so it is left out.")
    return [level for level in order if keep_all or level in found]


def _check_censoring(event: Variable, levels: list[str], is_chosen: bool, warn: Warn) -> None:
    if not (is_chosen or levels[0] == "0" or levels[0].lower().startswith("censor")):
        warn(
            f"The first level of `{event.label}`, which is `{levels[0]}`, is taken as censored, as in R. To confirm or "
            f'change that, write C({event.column or "x"}, ref = "...").'
        )


def _check_order(model: Model, order: Order, warn: Warn) -> None:
    if model.has(Feature.ORDER) and not order.meant and not are_numerals(order.levels):
        warn(
            f"The classes of `{model.response.label}` are taken in alphabetical order: {listed(order.levels)}. "
            "Give their true order with `levels`."
        )


def _check_count(variable: Variable, levels: list[str], binary: bool) -> None:
    name = variable.label
    if binary and len(levels) != 2:
        remedy = (
            "Name both with `levels`, the event last."
            if len(levels) == 1
            else f'Say which is the event, as in I({variable.column} == "{levels[-1]}"), or use `multinomial`.'
        )
        raise DataError(f"The binomial response `{name}` needs two levels, and has {listed(levels)}. {remedy}")
    if len(levels) == 1:
        raise DataError(f"`{name}` has one level in the usable rows of all sites. Remove it from the formula.")
    if len(levels) > limits.LEVELS:
        raise DataError(f"`{name}` has more than {limits.LEVELS:,} levels. Leave it out, or group its values.")
