"""A plan, from its file to its report."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from fedglm._fitting.commands import Command
from fedglm._fitting.result import software
from fedglm._job.progress import Progress, progress_display
from fedglm._job.proposals import Sites as Descriptions
from fedglm._options.keywords import Keywords
from fedglm._options.running import Run
from fedglm._render.report.files import write_report
from fedglm._results.cohort_table import CohortTable
from fedglm._results.fit import FitRecord, PathRecord, Record
from fedglm._results.study import Outcome, StudyRecord
from fedglm._results.table import Table
from fedglm._sites.connection import Sites
from fedglm._sites.joined import joined_federation
from fedglm._sites.ring import DataChangedError, Ring
from fedglm._sites.settling import WIDENED
from fedglm._study.checking import Checked
from fedglm._study.folder import REPORT, TABLES, Folder
from fedglm._study.plan import COHORT, load_plan, shared_options
from fedglm._study.reconciling import reconcile
from fedglm_common.digest import digest
from fedglm_common.errors import DataError, FedGLMError, OptionError, RefusedError, UnreachableError, listed
from fedglm_common.ring.study import Study


class Earlier(NamedTuple):
    """What an analyst's folder has from the run before."""

    data_versions: Mapping[str, str]
    #: By name. These results are not given again, if their subjects are the same.
    subjects: Mapping[str, str]


@contextmanager
def _connected(keywords: Keywords) -> Iterator[tuple[Ring, Descriptions, Progress]]:
    run = replace(keywords.group(Run), resume=False)  # a study goes on from its folder, and has no checkpoint
    sites = Sites(run, keywords.values["timeout"], keywords.values["patience"])
    with progress_display(run.progress, rounds=False) as show, sites.ring(lambda text: show(text, 0, None)) as ring:
        yield ring, ring.describe(), show


def checked_plan(plan: object, keywords: Keywords) -> Checked:
    return Checked.of(load_plan(plan, shared_options(keywords)))


def check_study(plan: object, keywords: Keywords) -> tuple[Checked, Study | None]:
    """Without sites it checks the text alone, and there is no study."""
    checked = checked_plan(plan, keywords)
    if keywords.given.isdisjoint(("data", "federation")) and not joined_federation():
        return checked, None
    with _connected(keywords) as (ring, sites, _):
        checked.against(ring, sites)
        return checked, checked.study(ring)


def run_study(checked: Checked, keywords: Keywords, folder: Folder | None) -> StudyRecord:
    if keywords.values["resume"] and not (folder and folder.data_versions):
        raise OptionError("No analysis of this study has finished in that folder. Leave out `--resume`.")
    earlier = Earlier(folder.data_versions if folder else {}, {})
    with _connected(keywords) as (ring, sites, show):
        record = run_on(ring, sites, checked, keywords, StudyProgress(show, folder, earlier))
    if folder:
        write_reports(record, folder)
    return record


class StudyProgress(NamedTuple):
    show: Progress
    #: Gets each result as it comes, and may have some already.
    folder: Folder | None
    earlier: Earlier


def run_on(
    ring: Ring, sites: Descriptions, checked: Checked, keywords: Keywords, progress: StudyProgress
) -> StudyRecord:
    checked.against(ring, sites)
    checked.require_an_analysis()
    study = checked.study(ring)
    ring.approved(study, keywords.values["timeout"])
    try:
        return _StudyRun(checked, ring, sites, progress).run(study, resume=keywords.values["resume"])
    finally:
        ring.end_study(study)


def write_reports(record: StudyRecord, folder: Folder) -> None:
    folder.set_aside_all_but([each.name for each in record.outcomes if each.result is not None])
    write_report(record, folder.path / REPORT)
    write_report(record, folder.path / TABLES)


class _StudyRun:
    def __init__(self, checked: Checked, ring: Ring, sites: Descriptions, progress: StudyProgress) -> None:
        self._checked = checked
        self._ring = ring
        self._sites = sites
        self._show, self._folder, self._earlier = progress
        self._warnings = list(checked.warnings)

    def run(self, study: Study, *, resume: bool) -> StudyRecord:
        checked = self._checked
        plan = checked.plan
        self._take_snapshots(study)
        versions = self._ring.pinned
        earlier = self._earlier.data_versions
        if resume and earlier and (changed := [site for site in versions if versions[site] != earlier.get(site)]):
            raise DataError(
                f"The data at site {listed(changed)} has changed since the study began, or the plan reads other "
                "columns. Leave out `--resume`, and every analysis will run again."
            )
        try:
            flow = self._flow()
            outcomes = tuple(self._outcome(name, number) for number, name in enumerate(plan.titles, 1))
        except UnreachableError as error:
            again = " What has finished is kept: run the same command to go on." if self._folder else ""
            raise UnreachableError(f"{error}{again}") from None
        except KeyboardInterrupt:
            if self._folder:
                self._show("warning: stopped; what has finished is kept, so run the same command to go on", 0, None)
            raise
        file = plan.file
        return StudyRecord(
            title=file.title,
            purpose=file.purpose,
            plan=plan.text,
            exposure=file.exposure,
            criteria=len(file.cohort),
            sites=self._ring.names,
            data_versions=versions,
            software=software(),
            flow=flow,
            warnings=tuple(self._warnings),
            left_out=any(self._reconciled.left_out),
            offers=self._reconciled.offers,
            outcomes=outcomes,
            sealed=self._ring.sealed,
        )

    def _take_snapshots(self, study: Study) -> None:
        """Every later job of the ring is of this study, on these snapshots."""
        checked = self._checked
        self._ring.study = study
        with self._ring.another(self._ring.names) as ring:
            options = checked.commands[COHORT].options
            reconciled = reconcile(ring, study, checked.proposals[COHORT], options, self._show)
        self._ring.study = replace(study, left_out=reconciled.left_out)
        self._ring.pinned = reconciled.versions
        self._reconciled = reconciled
        self._warnings += reconciled.warnings

    def _answer(self, name: str, shown: str) -> Record:
        def progress(stage: str, rounds: int, step: float | None) -> None:
            self._show(f"{shown}\t{stage}", rounds, step)

        with self._ring.another(self._ring.names) as ring:
            return self._checked.commands[name].answer(ring, self._sites, progress)

    def _flow(self) -> Table:
        """What refuses the cohort would refuse the analyses, or leave them on rows that a later run could not use."""
        try:
            counted = self._answer(COHORT, COHORT)
        except RefusedError as error:
            error.args = (f"The study's cohort is refused, so no analysis has run.\n{error}",)
            error.further_flags = tuple(flags for flags in error.further_flags if flags == ("--widen",))
            raise
        assert isinstance(counted, CohortTable)
        assert counted.flow is not None
        self._warnings += counted.warnings
        return counted.flow

    def _outcome(self, name: str, number: int) -> Outcome:
        titles = self._checked.plan.titles
        title = titles[name]
        if name in self._checked.faults:
            return Outcome(name, title, failure=self._checked.faults[name])
        subject = self._subject(name)
        if self._earlier.subjects.get(name) == subject:
            return Outcome(name, title, kept=True, subject=subject)
        if self._folder and (result := self._folder.kept(name, subject)) is not None:
            result = renamed(result, self._checked.commands[name])
            self._folder.keep(name, subject, result, self._ring.pinned)
            return Outcome(name, title, result, kept=True, subject=subject)
        try:
            result = _with_warnings(self._answer(name, f"{number} of {len(titles)}, {name}"), self._reconciled.warnings)
        except (UnreachableError, DataChangedError):  # each later analysis would meet the same
            raise
        except FedGLMError as error:
            return Outcome(name, title, failure=error)
        if _is_widened(result):  # it runs again, since a custodian may by then have accepted its rows
            subject = ""
        if self._folder:
            self._folder.keep(name, subject, result, self._ring.pinned)
        return Outcome(name, title, result, subject=subject)

    def _subject(self, name: str) -> str:
        """All that decides a result's figures and its flow."""
        study = self._ring.study
        assert study is not None
        proposal = self._checked.proposals[name]
        own = next(each for each in self._checked.plan.file.analysis if each.name == name)
        options = own.model_dump_json(exclude={"title", "labels", "widen"})
        asked = proposal.analysis, proposal.masked, proposal.compiled.references, proposal.compiled.orders
        labels = self._checked.commands[name].run.labels
        criteria = {key: label for key, label in labels.items() if key.startswith("subset[")}
        pairs = [[study.analyses[place].analysis for place in pair] for pair in study.left_out.pairs]
        return digest(options, asked, criteria, study.left_out.widened, pairs, self._ring.pinned, software()).hex()


def _is_widened(result: Record) -> bool:
    if isinstance(result, PathRecord | FitRecord | CohortTable):
        return WIDENED in result.warnings
    return WIDENED in result.notes


def renamed(result: Record, command: Command[Record]) -> Record:
    """With the plan's labels and definitions as they are now. No figure depends on what has changed in those."""
    labels = dict(command.run.labels)
    if isinstance(result, PathRecord):
        return PathRecord(
            tuple(replace(fit, labels=labels, define=dict(command.options.define)) for fit in result.fits)
        )
    if isinstance(result, FitRecord):
        return replace(result, labels=labels, define=dict(command.options.define))
    return result.labelled(labels) if isinstance(result, CohortTable) else result


def _with_warnings(result: Record, texts: tuple[str, ...]) -> Record:
    """So that a result says what became of its rows, wherever it is read."""
    if isinstance(result, PathRecord):
        return PathRecord(tuple(replace(fit, warnings=(*texts, *fit.warnings)) for fit in result.fits))
    if isinstance(result, FitRecord | CohortTable):
        return replace(result, warnings=(*texts, *result.warnings))
    return replace(result, notes=(*result.notes, *texts))
