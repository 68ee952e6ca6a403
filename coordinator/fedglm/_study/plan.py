"""The plan file, and the command that each of its analyses stands for."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import ConfigDict, Field

from fedglm._analysis.validation.saved import as_text
from fedglm._fitting.commands import COMMANDS, Command, Summarise
from fedglm._options import checks
from fedglm._options.declared import OPTIONS
from fedglm._options.keywords import Keywords
from fedglm._results.fit import Record
from fedglm_common import limits
from fedglm_common.config import Document, Section, decoded, parse_document
from fedglm_common.errors import FedGLMError, OptionError, nearest
from fedglm_common.files import read_file

#: The name of the analysis that only counts the cohort. No analysis of a plan can have it.
COHORT = "the cohort"
_NAME = re.compile(r"\w[\w.\-]{0,59}")
#: These belong to the run of the whole study.
_OF_THE_RUN = (
    "data",
    "federation",
    "read",
    "json",
    "report",
    "checkpoint",
    "resume",
    "progress",
    "detach",
    "timeout",
    "patience",
)
#: By kind, the key that says what is analysed, if it is not `formula`.
_SUBJECTS = {"summarise": "variables", "validate": "model"}
_FOR_A_REPORT = ("table_one", "checks", "crude")


class Criterion(Section):
    label: str = ""
    keep: str


class PlannedAnalysis(Section):
    """Its other keys are the options of its command."""

    model_config = ConfigDict(extra="allow")

    name: str
    kind: str = "fit"
    #: Its heading in the report.
    title: str = ""


class PlanFile(Document):
    title: str = Field(min_length=1, max_length=limits.PURPOSE_CHARACTERS)
    purpose: str = Field(default="", max_length=limits.PURPOSE_CHARACTERS)
    #: The variable whose effect the report follows through the analyses.
    exposure: str | None = None
    #: As the option of the run.
    widen: bool = False
    define: dict[str, str] = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    cohort: list[Criterion] = Field(default_factory=list, max_length=limits.CRITERIA)
    analysis: list[PlannedAnalysis] = Field(min_length=1, max_length=limits.ANALYSES)


@dataclass(frozen=True)
class Plan:
    file: PlanFile
    text: str
    #: The options of the run that every analysis takes, unless it sets its own.
    shared: Mapping[str, Any]

    @property
    def titles(self) -> dict[str, str]:
        """By name, in order."""
        return {each.name: each.title or each.name for each in self.file.analysis}

    def _keywords(self, own: Mapping[str, Any]) -> dict[str, Any]:
        file = self.file
        subset = [*(each.keep for each in file.cohort), *checks.conditions("subset", own.get("subset", []))]
        define = file.define | dict(checks.definitions("define", own.get("define")))
        of_cohort = {
            f"subset[{number}]": each.label for number, each in enumerate(file.cohort, 1) if each.label.strip()
        }
        labels = file.labels | of_cohort | checks.labels("labels", own.get("labels"))
        shared = {**self.shared, "widen": self.shared["widen"] or file.widen}
        return {**shared, **own, "subset": subset, "define": define, "labels": labels}

    def cohort(self) -> Summarise:
        return Summarise([], self._keywords({}), of_nothing=True)

    def command(self, analysis: PlannedAnalysis) -> Command[Record]:
        if analysis.kind not in COMMANDS:
            hint = nearest(analysis.kind, COMMANDS)
            raise OptionError(f"`{analysis.kind}` is no kind of analysis.{hint} The kinds are {', '.join(COMMANDS)}.")
        own = {key.replace("-", "_"): value for key, value in (analysis.model_extra or {}).items()}
        own.pop("ratios", None)  # the report always shows them
        if misplaced := [key for key in own if key in _OF_THE_RUN]:
            raise OptionError(
                f"`{misplaced[0]}` is not for one analysis. Give it to `fedglm study run`, or leave it out."
            )
        if misplaced := [key for key in own if key in PlanFile.model_fields and key not in OPTIONS]:
            raise OptionError(f"`{misplaced[0]}` is of the whole plan. Move it to the top, above every heading.")
        subject = _SUBJECTS.get(analysis.kind, "formula")
        if subject not in own:
            other = ' For a Table 1, add kind = "summarise".' if "variables" in own else ""
            unknown = [key for key in own if key not in OPTIONS and nearest(key, [subject])]
            hint = f" Is `{unknown[0]}` meant to be it?" if unknown else other
            raise OptionError(f"`{subject}` is missing.{hint}")
        command = COMMANDS[analysis.kind](own.pop(subject), self._keywords(own))
        command.complete_for_a_report([key for key in _FOR_A_REPORT if own.get(key) is False])
        return command


def shared_options(keywords: Keywords) -> dict[str, Any]:
    return {name: keywords.values[name] for name in ("ring", "widen", "timeout", "patience")}


def load_plan(path: object, shared: Mapping[str, Any]) -> Plan:
    if not isinstance(path, str | os.PathLike):
        raise OptionError("The plan must be the path of a TOML file.")
    plan = parse_plan(read_file(Path(path), "plan"), Path(path), shared)
    if all(each.kind != "validate" for each in plan.file.analysis):
        return plan
    return parse_plan(_with_saved_models(plan.text, Path(path).parent).encode(), Path(path), shared)


def _with_saved_models(text: str, folder: Path) -> str:
    """The plan with each model to validate in place of the name of its file, so that it needs no other."""
    document: Any = tomlkit.parse(text)
    for analysis in document["analysis"]:
        name = analysis.get("model")
        if analysis.get("kind") != "validate" or not isinstance(name, str) or name.startswith("{"):
            continue
        try:
            saved = as_text(folder / name)
        except FedGLMError as error:
            raise type(error)(
                f"In the analysis `{analysis['name']}`, `model` must be the file of an earlier fit. {error}"
            ) from None
        analysis["model"] = tomlkit.string(saved, literal="'" not in saved and saved.isprintable())
    return tomlkit.dumps(document)


def parse_plan(content: bytes, path: Path, shared: Mapping[str, Any]) -> Plan:
    file = parse_document(PlanFile, content, path, "plan")
    seen = set()
    for name in (each.name for each in file.analysis):
        if not _NAME.fullmatch(name):
            raise OptionError(
                f"In the plan {path}, the name `{name}` cannot name a file. Use up to 60 letters, digits, `_`, `-` and "
                "`.`, and put the rest in the analysis's `title`."
            )
        if name.casefold() in seen:
            raise OptionError(f"In the plan {path}, two analyses are named `{name}`. Rename one.")
        seen.add(name.casefold())
    return Plan(file, decoded(content), shared)
