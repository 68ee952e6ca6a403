"""Each command that reads rows, checked and ready to run: by itself, or as an analysis of a study."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Generic, TypeVar

from fedglm._analysis import comparison, selection
from fedglm._analysis.summarise.rows import summary_table
from fedglm._analysis.survival.curves import survival_table
from fedglm._analysis.validation.saved import SavedModel
from fedglm._analysis.validation.table import validation_table
from fedglm._fitting.fit import Fitting
from fedglm._formula.analyses.random_effects import sides_of
from fedglm._formula.analyses.rows import within
from fedglm._formula.analyses.survival import implied_cluster, implied_family
from fedglm._formula.analyses.writing import written
from fedglm._formula.definitions import Definitions
from fedglm._formula.syntax import parse, widened
from fedglm._job.agreement import check_orders
from fedglm._job.open_job import OpenJob, term_names
from fedglm._job.open_table import tally
from fedglm._job.progress import Progress
from fedglm._job.proposals import Proposal, Sites, propose_curves, propose_model, propose_saved, propose_table
from fedglm._models import unit_of
from fedglm._models.settling import check_comparable, for_a_report, settled_extras, settled_options, settled_search
from fedglm._options.declared import Alternatives, Extras, Grouping, Options
from fedglm._options.keywords import Keywords, check_keywords
from fedglm._options.running import Run
from fedglm._results.fit import FitRecord, PathRecord, Record
from fedglm._results.naming.labels import Labels
from fedglm._results.summary_table import SummaryTable
from fedglm._results.survival_table import SurvivalTable
from fedglm._results.table import Table
from fedglm._results.validation_table import ValidationTable
from fedglm._sites.ring import Ring
from fedglm._solver.problem import totals_of
from fedglm_common.errors import OptionError
from fedglm_common.glm.families import Feature
from fedglm_common.model.analysis import Analysis, Kind
from fedglm_common.model.model import Model
from fedglm_common.model.tabulation import Tabulation
from fedglm_common.ring.mandate import Extra, jobs_with

R = TypeVar("R", bound=Record, covariant=True)
Given = Mapping[str, Any]


class Command(ABC, Generic[R]):
    """Making one finds every fault that needs no site."""

    #: What names its checkpoint, if it keeps one.
    subject: object = None
    #: What names its job at a hub, if its own formula or variables do not.
    title = ""

    def __init__(self, keywords: Keywords, options: Options) -> None:
        self.keywords = keywords
        self.run = keywords.group(Run)
        self.options = options
        definitions = Definitions(dict(options.define))
        with within("subset"):
            for condition in options.subset:
                definitions.expression(condition)

    def complete_for_a_report(self, switched_off: Sequence[str]) -> None:
        """Add the tables that a report shows, but for those named."""

    @property
    def extras(self) -> frozenset[Extra]:
        """What it asks of the sites, beyond the sums of its own fit."""
        asked = {Extra.WIDEN: self.options.widen, Extra.CLUSTERS: self.options.covariance == "cluster"}
        return frozenset(extra for extra, is_asked in asked.items() if is_asked)

    @property
    def jobs(self) -> int:
        """That it opens at each site."""
        return jobs_with(self.extras)

    def check_names(self, analysis: Analysis) -> None:
        """Of the variables and terms that its options name. A run finds the same, but only once the rows are read."""
        check_orders([each for each in analysis.variables if each.kind is not Kind.NUMERIC], self.options.levels)
        if isinstance(analysis, Model):
            term_names(analysis, self.keywords.values["keep"], "keep")

    @abstractmethod
    def propose(self, sites: Sites) -> Proposal[Analysis]: ...

    @abstractmethod
    def answer(self, ring: Ring, sites: Sites, progress: Progress) -> R: ...


def _checked(command: str, formula: object, given: Given) -> Keywords:
    """With the family, the clusters and the random effects that the formula implies."""
    keywords = check_keywords(command, given)
    if not isinstance(formula, str):
        return keywords
    values = keywords.values
    definitions = Definitions(dict(values["define"]))
    found = {
        "family": implied_family(formula, definitions, values["family"]),
        "cluster": implied_cluster(formula, definitions, values["cluster"]),
    }
    implied = {name: value for name, value in found.items() if value}
    is_mixed = sides_of(definitions.formula(formula)[1]) is not None
    if is_mixed and command in ("step", "path"):
        raise OptionError(f"`{command}` takes no random effects. Use `fit`, and `drop1` or `anova` to compare models.")
    return replace(keywords, values={**values, **implied}, given=keywords.given.union(implied), is_mixed=is_mixed)


class _OfModels(Command[R]):
    def __init__(self, task: str, formulas: Sequence[Any], keywords: Keywords, options: Options) -> None:
        super().__init__(keywords, options)
        for formula in formulas or [None]:
            if not isinstance(formula, str):
                raise OptionError('The formula must be text, such as "died ~ age + arm".')
            parse(formula)
        self.formulas: Sequence[str] = formulas
        # The limits are left out, since they may change on resuming.
        self.subject = task, formulas, replace(options, timeout=0, patience=0, max_iterations=0)

    def propose(self, sites: Sites) -> Proposal[Model]:
        return propose_model(self.formulas, self.options, sites)

    def answer(self, ring: Ring, sites: Sites, progress: Progress) -> R:
        job = OpenJob.of(ring, self.propose(sites), self.options, progress)
        self.options = unit_of(self.options).for_data(self.options, job.design, totals_of(job.survey))
        return self._of_job(job)

    @abstractmethod
    def _of_job(self, job: OpenJob) -> R: ...


class Fit(_OfModels[FitRecord]):
    def __init__(self, formula: object, given: Given) -> None:
        keywords = _checked("fit", formula, given)
        super().__init__("fit", [formula], keywords, settled_options(keywords))
        self._extras = settled_extras(keywords, self.options)

    @property
    def extras(self) -> frozenset[Extra]:
        tables = Extra.TABLE_ONE, Extra.CHECKS, Extra.MARGINS, Extra.BY_SITE
        return super().extras | {extra for extra in tables if getattr(self._extras, extra.value)}

    def complete_for_a_report(self, switched_off: Sequence[str]) -> None:
        self._extras = replace(for_a_report(self._extras, self.options), **dict.fromkeys(switched_off, False))

    def propose(self, sites: Sites) -> Proposal[Model]:
        proposal = super().propose(sites)
        if self._extras.margins and proposal.analysis.has(Feature.CLASSES):
            proposal.versions.require({"margins": 2})
        return proposal

    def _of_job(self, job: OpenJob) -> FitRecord:
        return Fitting(job, self.formulas[0], self.run.labels).fit(self.options, self._extras)


class Step(Fit):
    def __init__(self, formula: object, given: Given) -> None:
        keywords = _checked("step", formula, given)
        options = settled_options(keywords)
        self._search = settled_search(keywords, options)
        self._extras = settled_extras(keywords, options)
        scope = keywords.group(Alternatives).scope
        formulas = [formula] if scope is None else _with_scope(formula, scope)
        _OfModels.__init__(self, repr(self._search), formulas, keywords, options)

    @property
    def extras(self) -> frozenset[Extra]:
        return super().extras | {Extra.SELECTION}

    def _of_job(self, job: OpenJob) -> FitRecord:
        design, steps = selection.select(job, self.options, self._search)
        job.ring.close()
        # A job has one design, so the selected model gets a job of its own.
        with job.ring.another(job.ring.names) as ring:
            ring.rounds = job.ring.rounds
            final = job.reduced(ring, design, self.options)
            final.warnings.append(selection.OPTIMISTIC)
            fitting = Fitting(final, written(design.model, self.formulas[-1]), self.run.labels)
            return replace(fitting.fit(self.options, self._extras), selection=steps)


class Path(_OfModels[PathRecord]):
    def __init__(self, formula: object, given: Given) -> None:
        if "power" in given or given.get("method", "jeffreys") not in ("jeffreys", "mjpl", "firth"):
            raise OptionError("A path is always by the method `jeffreys`. Give its powers as `powers`.")
        keywords = _checked("path", formula, {**given, "method": "jeffreys"})
        super().__init__("path", [formula], keywords, settled_options(keywords))

    def _of_job(self, job: OpenJob) -> PathRecord:
        powers = self.keywords.group(Alternatives).powers
        fitting = Fitting(job, self.formulas[0], self.run.labels)
        extras = replace(self.keywords.group(Extras), baseline_hazard=False)
        fits = {}
        # The strongest penalty is nearest the default start, and each fit starts the next.
        for power in sorted(set(powers), reverse=True):
            fits[power] = fitting.fit(replace(self.options, power=power), extras)
        return PathRecord(tuple(fits[power] for power in powers))


class Comparison(_OfModels[Table]):
    def __init__(
        self,
        title: str,
        formulas: Sequence[Any],
        steps: Callable[[OpenJob], Sequence[comparison.Step]],
        keywords: Keywords,
        *,
        upward: bool = False,
    ) -> None:
        options = settled_options(keywords)
        if options.method == "reml" and "method" not in keywords.given:  # as R's anova does
            options = replace(options, method="ml")
        check_comparable(options)
        super().__init__(title, formulas, keywords, options)
        self._title = title
        self._steps = steps
        self._upward = upward

    def _of_job(self, job: OpenJob) -> Table:
        table = comparison.compare(job, self.options, self._title, self._steps(job), upward=self._upward)
        table = replace(table, sealed=job.ring.sealed)
        if not self.options.subset:
            return table
        steps = job.flow.table(Labels(self.run.labels)).rows
        counts = (
            f"{row['step']}: {'withheld' if row['remaining'] is None else format(row['remaining'], ',')}"
            for row in steps
        )
        return replace(table, notes=(*table.notes, f"Flow of rows. {'. '.join(counts)}."))


def anova(formula: object, given: Given) -> Comparison:
    formulas: list[Any] = list(formula) if isinstance(formula, list | tuple) else [formula]
    keywords = _checked("anova", next(iter(formulas), None), given)
    if len(formulas) == 1:
        return Comparison("Terms added in order", formulas, comparison.sequential, keywords)
    return Comparison("Nested models", formulas, partial(comparison.listed_models, formulas=formulas), keywords)


def drop1(formula: object, given: Given) -> Comparison:
    return Comparison("Single terms dropped", [formula], comparison.dropping, _checked("drop1", formula, given))


def add1(formula: object, given: Given) -> Comparison:
    formulas = _with_scope(formula, given.get("scope"))
    return Comparison("Single terms added", formulas, comparison.adding, _checked("add1", formula, given), upward=True)


def _with_scope(formula: object, scope: object) -> list[str]:
    if not isinstance(scope, str) or not isinstance(formula, str):
        raise OptionError('The formula and the scope must be text, such as "died ~ age" and "bmi + smoker".')
    return [formula, widened(formula, scope)]


class Summarise(Command[SummaryTable]):
    def __init__(self, variables: object, given: Given, *, of_nothing: bool = False) -> None:
        """A table `of_nothing` only counts its rows."""
        keywords = check_keywords("summarise", given)
        super().__init__(keywords, keywords.group(Options))
        listed = variables if isinstance(variables, list | tuple) else [variables]
        if not (listed or of_nothing) or not all(isinstance(each, str) for each in listed):
            raise OptionError('The variables must be a list of texts, such as ["age", "C(stage)"].')
        self._variables = list(map(str, listed))
        self._grouping = keywords.group(Grouping)
        if self._grouping.tests and self._grouping.by is None:
            raise OptionError("`tests` compare groups. Give `by`, or leave them out.")

    def propose(self, sites: Sites) -> Proposal[Tabulation]:
        return propose_table(self._variables, self._grouping, self.options, sites)

    def answer(self, ring: Ring, sites: Sites, progress: Progress) -> SummaryTable:
        tallied = tally(ring, self.propose(sites), self.options, progress)
        table = summary_table(tallied, self.run.labels, ring.versions, tests=self._grouping.tests)
        return replace(table, sealed=ring.sealed)


class Survival(Command[SurvivalTable]):
    def __init__(self, formula: object, given: Given) -> None:
        keywords = check_keywords("survival", given)
        super().__init__(keywords, keywords.group(Options))
        if not isinstance(formula, str):
            raise OptionError('The formula must be text, such as "Surv(time, died) ~ arm".')
        parse(formula)
        self._formula = formula

    def propose(self, sites: Sites) -> Proposal[Model]:
        return propose_curves(self._formula, self.options, sites)

    def answer(self, ring: Ring, sites: Sites, progress: Progress) -> SurvivalTable:
        job = OpenJob.of(ring, self.propose(sites), self.options, progress)
        return survival_table(job, self._formula, self.options, self.run.labels)


class Validate(Command[ValidationTable]):
    def __init__(self, model: object, given: Given) -> None:
        """`model` is the text of a `SavedModel`, and never a path: the hub runs this too."""
        self._saved = SavedModel.of_text(model)
        self.title = self._saved.formula
        keywords = check_keywords("validate", given)
        options = keywords.group(Options)
        define = self._saved.define | dict(options.define)
        super().__init__(keywords, self._saved.settled(replace(options, define=tuple(define.items()))))
        self._extras = keywords.group(Extras)
        if self._extras.by_site and self._extras.leave_one_site_out:
            raise OptionError("`by_site` and `leave_one_site_out` each need a job of their own. Run it twice.")
        if self._extras.leave_one_site_out:
            self._saved.check_refitting()

    @property
    def extras(self) -> frozenset[Extra]:
        by_site = self._extras.by_site or self._extras.leave_one_site_out
        return super().extras | {Extra.CHECKS} | ({Extra.BY_SITE} if by_site else set())

    def propose(self, sites: Sites) -> Proposal[Model]:
        return propose_saved(self._saved.design.model, self.options, sites)

    def answer(self, ring: Ring, sites: Sites, progress: Progress) -> ValidationTable:
        job = OpenJob.of_design(ring, self.propose(sites), self._saved.design, self.options, progress)
        return validation_table(job, self._saved, self.options, self._extras, self.run.labels)


#: By name. Each takes the formula, the variables or the saved model, and the keywords.
COMMANDS: dict[str, Callable[[object, Given], Command[Record]]] = {
    "fit": Fit,
    "step": Step,
    "path": Path,
    "anova": anova,
    "drop1": drop1,
    "add1": add1,
    "summarise": Summarise,
    "survival": Survival,
    "validate": Validate,
}
