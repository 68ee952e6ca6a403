"""The report of one result, and the parts of it that a study's report shares."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from fedglm._render import survival
from fedglm._render.report.diagnostics import by_site_blocks, calibration_blocks, convergence_blocks, validation_blocks
from fedglm._render.report.effects import curve_blocks, subgroup_blocks
from fedglm._render.report.estimates import Estimates, effects_title, forest_of
from fedglm._render.report.flow import flow_figure
from fedglm._render.report.methods import Methods
from fedglm._render.report.output.blocks import Block, Facts, Figure, Heading, Items, Paragraph
from fedglm._render.report.over_time import proportional_hazards_blocks, survival_blocks
from fedglm._render.report.paths import jeffreys_path, penalty_path
from fedglm._render.summary import by_constant, by_group, method_name, random_effects_of
from fedglm._results.coefficients import coefficient_table, errors_name, meaning
from fedglm._results.cohort_table import CohortTable
from fedglm._results.fit import FitRecord, PathRecord, Record
from fedglm._results.naming.labels import Labels
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import Table, format_number, paper_p, table_of
from fedglm._results.validation_table import ValidationTable


def titled(table: Table | None, level: int = 2) -> list[Block]:
    return [Heading(table.title, level), table] if table else []


def with_labels(table: Table, labels: Labels) -> Table:
    """In its column of terms, or of the steps of a search, which begin with a sign."""

    def labelled(text: str) -> str:
        sign = text[:2] if text.startswith(("+ ", "- ")) else ""
        return sign + labels.variable(text.removeprefix(sign))

    rows = [row | {key: labelled(str(row[key])) for key in ("term", "step") if key in row} for row in table.rows]
    return replace(table, rows=tuple(rows))


def nearest_firth(path: PathRecord) -> FitRecord:
    return min(path.fits, key=lambda fit: abs((fit.power or 0) - 0.5))


def lead(result: FitRecord) -> str:
    family = result.family.replace("_", " ").capitalize()
    parts = f"{family} model, {result.link} link", random_effects_of(result), method_name(result)
    text = f"{'; '.join(filter(None, parts))}."
    if result.ties:
        text = f"{survival.model_name(result)}; {survival.comparison(result)}; {method_name(result)}."
        text = text[0].upper() + text[1:]
    if result.labels and result._design:
        text += f" The outcome is: {Labels(result.labels).variable(result._design.model.response.label)}."
    words = meaning(result)
    return f"{text} {words[0].upper()}{words[1:]}." if words else text


def facts(result: FitRecord) -> Facts:
    values = {"Rows": f"{result.n:,}"}
    if result.events is not None:
        values["Events"] = f"{result.events:,.10g}"
    values["Sites"] = str(len(result.sites))
    if result.groups and result.groups != len(result.sites):
        values["Groups"] = f"{result.groups:,}"
    numbers = {
        "Deviance": None if result.ties or result.groups else result.deviance,
        "AIC": result.aic,
        "BIC": result.bic,
    }
    if result.dispersion_method != "fixed":
        numbers["Dispersion"] = result.dispersion
    values |= {name: format_number(value) for name, value in numbers.items() if value is not None}
    for name, table in (("AUC", result.checks), ("Concordance", result.concordance)):
        row: Mapping[str, Any] = table.rows[0] if table else {}
        if row.get("conf.low") is not None:
            interval = f"{row['estimate']:.3f} ({row['conf.low']:.3f} to {row['conf.high']:.3f})"
            values[f"{name} ({100 * result.confidence:g}% CI)"] = interval
    test: Mapping[str, Any] = result.proportional_hazards.rows[-1] if result.proportional_hazards else {}
    if test.get("p.value") is not None:
        values["Proportional hazards, P"] = paper_p(test["p.value"])
    return Facts(values | {"Converged": "yes" if result.converged else "NO"})


def estimate_blocks(result: FitRecord, *, plotted: bool) -> Iterator[Block]:
    estimates = Estimates(result)
    if estimates.lines:
        yield estimates.table()
    drawn = [line for line in estimates.lines if "curve" not in line.adjusted.absent]
    if plotted and any(line.adjusted.value is not None for line in drawn):
        yield forest_of(result, drawn)


def further_blocks(result: FitRecord, level: int) -> Iterator[Block]:
    """What the analyst asked for beside the estimates."""
    if result.penalty_path:
        yield Heading("The penalty path", level)
        yield Figure(penalty_path(result, result.penalty_path))
    of_variation = result.variation, result.variation_tests
    for table in (*of_variation, result.selection, result.margins, result.heterogeneity, result.common_slopes):
        yield from titled(table and with_labels(table, Labels(result.labels)), level)
    yield from by_site_blocks(result, level)


def coefficient_blocks(result: FitRecord, level: int) -> Iterator[Block]:
    yield from titled(coefficient_table(result), level)
    if errors_name(result):
        yield Paragraph(f"Standard errors are {errors_name(result)}.", "note")
    yield from titled(result.baseline_hazard, level)
    yield from titled(by_constant(result.constants), level)


def versions_blocks(versions: Mapping[str, str], level: int) -> list[Block]:
    note = "A version is a keyed digest of the columns that were read. It is the same for as long as those are."
    rows = [{"Site": site, "Data version": version} for site, version in versions.items()]
    return titled(table_of("The data", rows, note), level) if rows else []


def _fit_blocks(result: FitRecord, path: PathRecord | None) -> Iterator[Block]:
    yield from (Heading(result.formula, 1), Paragraph(lead(result), "lead"), facts(result))
    yield Items(result.warnings, "warnings")
    if result.flow:
        yield from (Heading(result.flow.title), flow_figure(result.flow))
    yield from titled(by_group(result.table_one, Labels(result.labels)))
    if estimates := list(estimate_blocks(result, plotted=True)):
        yield from (Heading(effects_title(result)), *estimates)
    yield from curve_blocks(result, 2)
    yield from subgroup_blocks(result, 2)
    yield from further_blocks(result, 2)
    yield from calibration_blocks(result, 2)
    yield from proportional_hazards_blocks(result, 2)
    yield from coefficient_blocks(result, 2)
    yield from convergence_blocks(result, 2)
    if path:
        yield from (Heading("The Jeffreys path"), Figure(jeffreys_path(path)))
    yield from titled(result.released)
    yield from versions_blocks(result.data_versions, 2)
    methods = Methods()
    sentences = list(methods.of_fit(result))
    sentences.append(
        methods.of_exchange(masked=result.ring == "masked", sealed=result.sealed, exact=not result.approximate)
    )
    yield from methods.blocks([[*sentences, *methods.of_names(result.define), methods.of_software(result.versions)]])


def table_blocks(table: Table, level: int) -> list[Block]:
    """Of a table that is a whole result."""
    match table:
        case SurvivalTable():
            return list(survival_blocks(table, level))
        case ValidationTable():
            return list(validation_blocks(table, level))
    return [table]


def _cohort_blocks(table: CohortTable) -> Iterator[Block]:
    yield from (Heading(table.title, 1), Items(table.warnings, "warnings"), *table_blocks(table, 2))
    if table.flow and len(table.flow.rows) > 1:
        yield from (Heading(table.flow.title), flow_figure(table.flow))
    yield from versions_blocks(table.data_versions, 2)


def single_report(record: Record) -> tuple[str, list[Block]]:
    """Its title and its blocks."""
    match record:
        case CohortTable():
            return record.title, list(_cohort_blocks(record))
        case Table():
            return record.title, titled(record, 1)
        case PathRecord():
            return record.fits[0].formula, list(_fit_blocks(nearest_firth(record), record))
    return record.formula, list(_fit_blocks(record, None))
