"""A sealed study's results, put into the analyst's folder."""

from dataclasses import replace
from pathlib import Path

from fedglm._options.keywords import check_keywords
from fedglm._results.study import Outcome, StudyRecord
from fedglm._study.checking import Checked
from fedglm._study.folder import Folder
from fedglm._study.plan import parse_plan, shared_options
from fedglm._study.running import renamed, write_reports
from fedglm_common.errors import MessageError, OptionError


def _completed(outcome: Outcome, checked: Checked, folder: Folder | None) -> Outcome:
    if outcome.result is not None or outcome.failure:
        return outcome
    result = folder.kept(outcome.name, outcome.subject) if folder else None
    if result is None or outcome.name not in checked.commands:
        lack = OptionError(
            "It was not run again, since the study's folder had its result. Give that folder as `--out`, or run the "
            "study again."
        )
        return replace(outcome, failure=lack, kept=False)
    return replace(outcome, result=renamed(result, checked.commands[outcome.name]))


def delivered(study: StudyRecord, folder: Folder | None) -> StudyRecord:
    plan = parse_plan(study.plan.encode(), Path("that the hub sent"), shared_options(check_keywords("study", {})))
    if [each.name for each in study.outcomes] != list(plan.titles):  # the names are to be those of files
        raise MessageError("The results that the hub sent are not those of the plan. Tell its operator.")
    checked = Checked.of(plan)
    study = replace(study, outcomes=tuple(_completed(each, checked, folder) for each in study.outcomes))
    if folder:
        for each in study.outcomes:
            if each.result is not None:
                folder.keep(each.name, each.subject, each.result, study.data_versions)
        write_reports(study, folder)
    return study
