"""The report of a study: its cohort, each analysis, the exposure through them all, and what it takes to repeat it."""

from collections import Counter
from collections.abc import Iterator

from fedglm._render.report.diagnostics import calibration_blocks
from fedglm._render.report.effects import (
    SUBGROUP_NOTE,
    comparison_figure,
    counts_note,
    curve_blocks,
    subgroup_blocks,
    subgroup_lines,
)
from fedglm._render.report.estimates import REFERENCE, Estimates, Line
from fedglm._render.report.flow import flow_figure
from fedglm._render.report.methods import Methods
from fedglm._render.report.output.blocks import Block, Details, Facts, Figure, Heading, Items, Paragraph
from fedglm._render.report.over_time import proportional_hazards_blocks
from fedglm._render.report.paths import jeffreys_path
from fedglm._render.report.single import (
    coefficient_blocks,
    estimate_blocks,
    facts,
    further_blocks,
    lead,
    nearest_firth,
    table_blocks,
    titled,
    versions_blocks,
)
from fedglm._render.summary import by_group
from fedglm._results.cohort_table import CohortTable
from fedglm._results.fit import FitRecord, PathRecord
from fedglm._results.naming.labels import Labels, same_variable
from fedglm._results.study import Outcome, StudyRecord
from fedglm._results.summary_table import SummaryTable
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import INDENT, Table
from fedglm._results.validation_table import ValidationTable


def study_report(study: StudyRecord) -> tuple[str, list[Block]]:
    """Its title and its blocks."""
    return study.title, list(_StudyReport(study).blocks())


def _fit_of(outcome: Outcome) -> FitRecord | None:
    result = outcome.result
    if isinstance(result, PathRecord):
        return nearest_firth(result)
    return result if isinstance(result, FitRecord) else None


class _StudyReport:
    def __init__(self, study: StudyRecord) -> None:
        self._study = study
        self._fits = {each.name: fit for each in study.outcomes if (fit := _fit_of(each))}
        self._titles = {each.name: each.title for each in study.outcomes}
        self._titles |= {
            name: f"{self._titles[name]} (approximate)" for name, fit in self._fits.items() if fit.approximate
        }
        self._exposure = study.exposure or self._usual_exposure()
        #: A warning is shown where it first applies.
        self._said = set(study.warnings)

    def _usual_exposure(self) -> str | None:
        """The variable whose effect is given within the most sets of subgroups, if one is."""
        tables = [fit.subgroups for fit in self._fits.values() if fit.subgroups]
        counts = Counter(
            effect for table in tables for effect, _ in {(row["effect"], row["within"]) for row in table.rows}
        )
        leading = counts.most_common(2)
        return str(leading[0][0]) if leading and (len(leading) == 1 or leading[0][1] > leading[1][1]) else None

    def blocks(self) -> Iterator[Block]:
        study = self._study
        failed = [f"There is no result for {each.title}. See its section." for each in study.outcomes if each.failure]
        cohort = {"Rows in the cohort": f"{study.flow['remaining'][-1]:,}"}
        yield Heading(study.title, 1)
        if study.purpose:
            yield Paragraph(" ".join(study.purpose.split()), "lead")
        yield Facts(cohort | {"Sites": str(len(study.sites)), "Analyses": str(len(study.outcomes))})
        yield Items([*failed, *study.warnings], "warnings")
        yield from self._flow()
        for outcome in study.outcomes:
            yield Heading(outcome.title)
            yield from self._analysis(outcome)
        yield from self._comparison()
        yield from self._methods()
        yield Heading("To repeat this study")
        yield from versions_blocks(study.data_versions, 3)
        yield from (Heading("The plan", 3), Paragraph(study.plan, "listing"))

    def _flow(self) -> Iterator[Block]:
        cohort = self._study.flow
        results = {each.title: _fit_of(each) or each.result for each in self._study.outcomes}
        flows = {title: each.flow for title, each in results.items() if isinstance(each, FitRecord | CohortTable)}
        branches = {title: flow.rows[len(cohort.rows) :] for title, flow in flows.items() if flow}
        yield from (Heading(cohort.title), flow_figure(cohort, branches))

    def _warnings(self, texts: tuple[str, ...]) -> Items:
        new = [text for text in texts if text not in self._said]
        self._said |= {text for text in texts if text.startswith(("Site ", "Under the sites' rules"))}
        return Items(new, "warnings")

    def _analysis(self, outcome: Outcome) -> Iterator[Block]:
        result = outcome.result
        if outcome.failure:
            yield Items([f"This analysis failed. {outcome.failure}"], "warnings")
        elif isinstance(result, Table):
            yield self._warnings(result.warnings if isinstance(result, CohortTable) else ())
            yield from (Paragraph(f"{self._caption(result)}.", "lead"), *table_blocks(result, 3))
        else:
            yield from self._fit(self._fits[outcome.name])
        if isinstance(result, PathRecord):
            yield from (Heading("The Jeffreys path", 3), Figure(jeffreys_path(result)))

    def _caption(self, table: Table) -> str:
        """Only the first summary is Table 1."""
        first = next((each.result for each in self._study.outcomes if isinstance(each.result, SummaryTable)), None)
        return table.title if table is first else table.title.removeprefix("Table 1: ")

    def _fit(self, fit: FitRecord) -> Iterator[Block]:
        own = fit.subset[self._study.criteria :]
        where = f", where {'; and '.join(own)}" if own else ""
        yield Paragraph(f"{' '.join(fit.formula.split())}{where}. {lead(fit)}", "lead")
        yield from (facts(fit), self._warnings(fit.warnings))
        yield from subgroup_blocks(fit, 3, self._exposure)
        if fit.subgroups:
            yield Heading("The model", 3)
        yield from estimate_blocks(fit, plotted=fit.crude is not None and fit is self._main)
        yield from curve_blocks(fit, 3)
        yield from further_blocks(fit, 3)
        described = titled(by_group(fit.table_one, Labels(fit.labels)), 3)
        details = [
            *coefficient_blocks(fit, 3),
            *calibration_blocks(fit, 3),
            *proportional_hazards_blocks(fit, 3),
            *described,
            *titled(fit.released, 3),
        ]
        yield Details("Coefficients, checks, and the rows of this model", details)

    @property
    def _main(self) -> FitRecord | None:
        """The first fit that adjusts for anything."""
        return next((fit for fit in self._fits.values() if fit.crude), None)

    def _comparison(self) -> Iterator[Block]:
        """The fits that have the exposure, and the first one's outcome and scale."""
        exposure = self._exposure
        found = {name: lines for name, fit in self._fits.items() if exposure and (lines := self._lines(name, exposure))}
        if exposure is None or len(found) < 2:
            return
        first = self._fits[next(iter(found))]
        lines = [line for name, own in found.items() if _scale(self._fits[name]) == _scale(first) for line in own]
        yield Heading(f"{Labels(first.labels).variable(exposure)}, in each analysis")
        yield comparison_figure(first, lines, "Analysis")
        has_subgroups = any(line.p_value is not None for line in lines)
        yield Paragraph(counts_note(lines) + (SUBGROUP_NOTE if has_subgroups else ""), "note")
        are_mixed = {bool(self._fits[name].random_effects) for name in found}
        if len(are_mixed) > 1 and first.link not in ("identity", "log"):
            yield Paragraph(
                "A model with random effects compares rows of one group, and so shows larger effects.", "note"
            )
        if others := [self._titles[name] for name in found if _scale(self._fits[name]) != _scale(first)]:
            yield Paragraph(f"These have another outcome or scale, and are not shown: {'; '.join(others)}.", "note")

    def _lines(self, name: str, exposure: str) -> list[Line]:
        fit = self._fits[name]
        effects = dict.fromkeys(fit.subgroups["effect"] if fit.subgroups else ())
        if subgroups := [
            line for each in effects if same_variable(each, exposure) for line in subgroup_lines(fit, each)
        ]:
            return subgroups
        own = [line for line in Estimates(fit).lines if line.variable and same_variable(line.variable.label, exposure)]
        counts = (
            fit.n,
            round(fit.events)
            if fit.events is not None and (fit.family == "binomial" or fit.ties) and fit.events <= fit.n
            else None,
        )
        if len(own) == 1:
            return [Line(self._titles[name], own[0].adjusted, counts=counts)]
        reference = next((f", against {line.label.strip()}" for line in own if line.adjusted.absent == REFERENCE), "")
        levels = [
            Line(line.label, line.adjusted)
            for line in own
            if line.label.startswith(INDENT) and line.adjusted.absent != REFERENCE
        ]
        return [Line(self._titles[name] + reference, counts=counts), *levels] if levels else []

    def _methods(self) -> list[Block]:
        study = self._study
        methods = Methods()
        fits = list(self._fits.values())
        general = [f"The analyses were run on one snapshot of the data at {', '.join(study.sites)}."]
        general += methods.of_names(fits[0].define if fits else {})
        if fits and study.criteria:
            general.append(f"The cohort was the rows where {'; and '.join(fits[0].subset[: study.criteria])}.")
        if study.left_out:
            general.append(
                "A few further rows were left out of every analysis, to protect patients by whom two analyses differed."
            )
        general += methods.of_tables([each.result for each in study.outcomes if isinstance(each.result, SummaryTable)])
        general += methods.of_curves([each.result for each in study.outcomes if isinstance(each.result, SurvivalTable)])
        results = [each.result for each in study.outcomes]
        general += methods.of_validations([each for each in results if isinstance(each, ValidationTable)])
        masked = bool(fits) and all(fit.ring == "masked" for fit in fits)
        exact = not any(fit.approximate for fit in fits)
        general.append(methods.of_exchange(masked=masked, sealed=study.sealed, exact=exact))
        general.append(methods.of_software(study.software))
        paragraphs = [general]
        said: set[str] = set()
        for name, fit in self._fits.items():
            sentences = list(methods.of_fit(fit, after=study.criteria))
            # What holds for every fit is said of the first alone.
            paragraphs.append([f"{self._titles[name]}.", *(each for each in sentences if each not in said)])
            said = {each for each in said or sentences if all(each in methods.of_fit(other) for other in fits)}
        if len(fits) > 1 and said:
            paragraphs[1].append("The other models were treated alike.")
        return methods.blocks(paragraphs)


def _scale(fit: FitRecord) -> object:
    return fit.family, fit.link, fit._design and (fit._design.model.response, fit._design.model.times)
