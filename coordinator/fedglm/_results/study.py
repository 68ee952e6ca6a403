"""What a study found, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass

from fedglm._results.fit import Record
from fedglm._results.table import Table
from fedglm_common.errors import FedGLMError


@dataclass(frozen=True)
class Outcome:
    name: str
    title: str
    #: One of the two; or neither, where the hub leaves it to the analyst to take a kept result from its folder.
    result: Record | None = None
    failure: FedGLMError | None = None
    #: Whether the result is from an earlier run of the same analysis, on the same data.
    kept: bool = False
    #: A digest of all that decides the result. Nothing, if it is not to be kept for a later run.
    subject: str = ""


@dataclass(frozen=True)
class StudyRecord:
    title: str
    purpose: str
    #: The plan's text, and the variable whose effect the report follows through the analyses.
    plan: str
    exposure: str | None
    #: Of the cohort, with which each analysis's `subset` begins.
    criteria: int
    sites: tuple[str, ...]
    data_versions: Mapping[str, str]
    software: Mapping[str, str]
    #: Of the cohort.
    flow: Table
    warnings: tuple[str, ...]
    #: Whether a few rows were left out of every analysis; and for the analyst alone, how they could be kept in.
    left_out: bool
    offers: tuple[str, ...]
    outcomes: tuple[Outcome, ...]
    sealed: bool = False
