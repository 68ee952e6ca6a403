"""One type for each column and one list of levels for each factor, from what the sites report."""

import re
from collections.abc import Callable, Mapping, Sequence

from fedglm._formula.terms import Compiled
from fedglm._level_checks import check_overlap, check_spellings
from fedglm_common import limits
from fedglm_common.errors import DataError, MessageError, OptionError, listed, nearest
from fedglm_common.glm.families import CATEGORICAL
from fedglm_common.model.columns import ColumnType, Content, Use
from fedglm_common.model.expressions import Cut
from fedglm_common.model.model import Model, Variable
from fedglm_common.ring.job import Levels

Warn = Callable[[str], None]
_NUMERAL = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?(e[+-][0-9]+)?")


def agree_types(model: Model, reports: Mapping[str, Mapping[str, Content]], warn: Warn) -> dict[str, ColumnType]:
    uses = model.uses
    for site, report in reports.items():
        if set(report) != set(uses):
            raise MessageError(f"Site {site} reported on other columns than the model's.")
    return {
        column: column_type(column, use, {site: report[column] for site, report in reports.items()}, warn)
        for column, use in uses.items()
    }


def column_type(column: str, use: Use, contents: Mapping[str, Content], warn: Warn) -> ColumnType:
    def sites(*kinds: Content) -> str:
        return listed(site for site, content in contents.items() if content in kinds)

    found = set(contents.values()) - {Content.EMPTY}
    numeric = (Content.BINARY, Content.INTEGER, Content.DECIMAL)
    if Content.DATE in found and len(found) > 1 and use != Use.PRESENT:
        raise DataError(
            f"Column `{column}` holds dates at site {sites(Content.DATE)} but not at site "
            f"{sites(*found - {Content.DATE})}. Export it as dates everywhere."
        )
    if found <= {Content.BOOLEAN, Content.YES_NO} and Content.BOOLEAN in found:
        return ColumnType.BOOLEAN
    if found <= {Content.DATE, *numeric}:
        return ColumnType.NUMBER
    # Yes and no are levels like any others, unless another site or the formula makes them 1 and 0.
    truths = found <= {Content.BOOLEAN, Content.YES_NO, Content.BINARY}
    if truths and (Content.BINARY in found or Use.NUMBER in use):
        return ColumnType.NUMBER
    texts = sites(Content.TEXT, Content.MIXED, Content.YES_NO, Content.BOOLEAN)
    if Use.NUMBER in use:
        if texts:
            raise DataError(
                f"The model needs numbers in column `{column}`, but it holds text at site {texts}. "
                "Correct those cells, or if it is categorical compare it with a level in quotes."
            )
        return ColumnType.NUMBER
    if use & (Use.LABEL | Use.PRESENT):
        return ColumnType.TEXT
    remedy = (
        f"If it is categorical, write C({column}). If not, correct the cells that are not numbers or list them "
        "under `missing`; `fedglm-site check` shows a site their rows."
    )
    if mixed := sites(Content.MIXED):
        raise DataError(f"Column `{column}` mixes numbers and text at site {mixed}. {remedy}")
    if numbers := sites(Content.DECIMAL) if Content.CODE in found else sites(*numeric):
        raise DataError(
            f"Column `{column}` holds numbers at site {numbers} but text at site "
            f"{sites(*found - set(numeric))}. {remedy}"
        )
    if not texts:
        warn(
            f"Column `{column}` is taken as categorical, because its numerals have leading zeros or are stored "
            f"as text. Write I({column}) for a number, or C({column}) to confirm."
        )
    return ColumnType.TEXT


def agree_levels(
    compiled: Compiled,
    types: Mapping[str, ColumnType],
    reports: Mapping[str, Levels],
    orders: Mapping[str, Sequence[str]],
    warn: Warn,
) -> dict[str, tuple[str, ...]]:
    """`orders` is the analyst's `levels` option, by column or by variable."""
    model = compiled.model
    variables = [variable for variable in model.variables if variable.is_categorical(types)]
    for site, report in reports.items():
        if set(report) != {variable.label for variable in variables}:
            raise MessageError(f"Site {site} reported levels for other variables than the model's.")
    known = [name for variable in variables for name in (variable.label, variable.column) if name]
    for name in orders:
        if name not in known:
            raise OptionError(
                f"`levels` names `{name}`, which is not a categorical variable of the model."
                f"{nearest(name, known) or f' To make it one, write C({name}).'}"
            )
    agreed = {}
    for variable in variables:
        levels = _sorted({level for report in reports.values() for level in report[variable.label]})
        if not levels:
            raise no_rows()
        if isinstance(cut := variable.expression, Cut):
            rising = variable.renamed(cut.labels)
            levels = [level for level in dict.fromkeys([*rising, *levels]) if level in levels]
        by_site = {site: report[variable.label] for site, report in reports.items()}
        is_response = variable == model.response
        if order := orders.get(variable.label, orders.get(variable.column or "")):
            if (
                is_response
                and model.family in CATEGORICAL
                and (empty := [each for each in order if each not in levels])
            ):
                warn(
                    f"No site has the class {listed(empty)} of `{variable.label}`. It stays in the model because "
                    "`levels` lists it, and that changes the estimates. Check its spelling, or leave it out."
                )
            levels = _reordered(variable, levels, order, is_response, warn)
        elif not variable.is_site:
            check_spellings(variable.label, by_site)
            if is_response:
                _check_order(model, levels, warn)
        if not isinstance(variable.expression, Cut):
            check_overlap(variable.label, by_site, warn)
        if (reference := compiled.references.get(variable.label)) is not None:
            if reference not in levels:
                hint = nearest(reference, levels) or f" Its levels are {listed(levels)}."
                raise DataError(f"No site has the reference level `{reference}` of `{variable.label}`.{hint}")
            levels = [reference, *(level for level in levels if level != reference)]
        if is_response and len(levels) == 1 and model.family in CATEGORICAL:
            raise DataError(f"The response `{variable.label}` has one class in the usable rows. Check the column.")
        _check_count(variable, levels, is_response and model.family not in CATEGORICAL)
        agreed[variable.label] = tuple(levels)
    return agreed


def no_rows() -> DataError:
    return DataError(
        "No site has a usable row: each has a missing value in a column of the model, or a weight of zero. "
        "Leave out the columns that are mostly missing."
    )


def _sorted(levels: set[str]) -> list[str]:
    by_value = all(_NUMERAL.fullmatch(level) for level in levels)
    return sorted(sorted(levels), key=float) if by_value else sorted(levels)


def _reordered(variable: Variable, found: list[str], order: Sequence[str], keep_all: bool, warn: Warn) -> list[str]:
    if unlisted := [level for level in found if level not in order]:
        raise OptionError(f"`levels` for `{variable.label}` must also list {listed(unlisted)}.")
    if not keep_all and (absent := [level for level in order if level not in found]):
        warn(f"No site has level {listed(absent)} of `{variable.label}`, so it is left out.")
    return [level for level in order if keep_all or level in found]


def _check_order(model: Model, classes: list[str], warn: Warn) -> None:
    ordinal = model.family in CATEGORICAL and CATEGORICAL[model.family].ordinal
    if ordinal and not isinstance(model.response.expression, Cut) and not all(map(_NUMERAL.fullmatch, classes)):
        warn(
            f"The classes of `{model.response.label}` are taken in alphabetical order: {listed(classes)}. "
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
