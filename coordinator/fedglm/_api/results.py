"""What the public functions return: the plain records of `_results`, with methods that hand them on."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fedglm._analysis import wald
from fedglm._analysis.prediction import predict
from fedglm._render.description import format_description
from fedglm._render.summary import format_path, format_result, format_study
from fedglm._results.coefficients import coefficient_table
from fedglm._results.description import DescriptionRecord, description_as_dict
from fedglm._results.fit import FitRecord, PathRecord, Record
from fedglm._results.output import write_json
from fedglm._results.study import StudyRecord
from fedglm._results.table import Table
from fedglm_common.errors import FedGLMError, FedGLMWarning

Path = str | os.PathLike[str]


@dataclass(frozen=True, repr=False)
class Result(FitRecord):
    """A fitted model. Its attributes are the fields of `to_dict()`."""

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON data, with None for what does not exist."""
        from fedglm._results.stored import fit_as_dict

        return fit_as_dict(self)

    def save(self, path: Path) -> None:
        """Write it as JSON, which `fedglm.load` reads."""
        write_json(self.to_dict(), path)

    def report(self, path: Path) -> None:
        """Write one HTML file that needs no other. A name that ends in .docx gets the tables, for Word."""
        write_report(self, path)

    def summary(self) -> str:
        """The coefficient table, the fit's statistics and any further tables, as text."""
        return format_result(self)

    __repr__ = summary

    def _repr_html_(self) -> str:
        table = self.table()
        title = f"{self.formula} ({self.method}, n = {self.n:,})"
        return replace(table, title=title, notes=table.notes + self.warnings)._repr_html_()

    def table(self, *, ratios: bool = False) -> Table:
        """The coefficients. With `ratios`, as the odds, risk, rate or hazard ratios that the link gives."""
        return coefficient_table(self, ratios=ratios)

    def to_frame(self, *, ratios: bool = False) -> Any:
        """A pandas data frame with the columns of broom's `tidy`."""
        return self.table(ratios=ratios).to_frame()

    def wald_test(self, *terms: str) -> Table:
        """Whether all the coefficients of a term are zero, for the terms named or for each one."""
        return wald.term_tests(self, terms)

    def contrast(self, *contrasts: str | Mapping[str, float], ratios: bool = False) -> Table:
        """Linear combinations, such as `"arm[T.b] - arm[T.c]"` or `{"age": 10}`. Several are also tested together."""
        return wald.contrast_tests(self, contrasts, ratios=ratios)

    def predict(
        self,
        data: object,
        *,
        scale: str = "response",
        site: str | None = None,
        read: Mapping[str, object] | None = None,
        times: float | Iterable[float] | None = None,
    ) -> Table:
        """Predict for each row of a file or table of your own. A model with `site()` needs the `site`.

        A Cox model gives relative hazards. With a common baseline and `times`, it gives survival up to each of those.
        """
        return predict(self, data, scale, site, read, times)


@dataclass(frozen=True, repr=False)
class PathResult(PathRecord):
    """Fits of one model over the power of the Jeffreys prior, in the order asked for."""

    fits: tuple[Result, ...]

    def to_dict(self) -> dict[str, Any]:
        """The path as strict JSON data."""
        from fedglm._results.stored import path_as_dict

        return path_as_dict(self)

    def save(self, path: Path) -> None:
        """Write it as JSON, which `fedglm.load` reads."""
        write_json(self.to_dict(), path)

    def report(self, path: Path) -> None:
        """Write the report of the fit that is nearest Firth's, with a plot of the whole path."""
        write_report(self, path)

    def summary(self) -> str:
        """The estimates as text, one column a power."""
        return format_path(self)

    __repr__ = summary


@dataclass(frozen=True, repr=False)
class Description:
    """The columns that the policies allow, with each site's type and levels."""

    _record: DescriptionRecord

    def to_dict(self) -> dict[str, Any]:
        """The sites, the columns with their mismatches, and the warnings, as JSON data."""
        return description_as_dict(self._record)

    def summary(self) -> str:
        """The same as text."""
        return format_description(self._record)

    __repr__ = summary


def result_of(record: FitRecord) -> Result:
    return Result(**vars(record))


def path_of(record: PathRecord) -> PathResult:
    return PathResult(tuple(map(result_of, record.fits)))


def public(record: Record) -> Result | PathResult | Table:
    if isinstance(record, Table):
        return record
    return path_of(record) if isinstance(record, PathRecord) else result_of(record)


@dataclass(frozen=True, repr=False)
class StudyResult:
    """What a plan's analyses gave. `study["main"]` is the result of the analysis `main`."""

    title: str
    results: Mapping[str, Result | PathResult | Table]
    failures: Mapping[str, FedGLMError]
    flow: Table
    warnings: tuple[str, ...]
    data_versions: Mapping[str, str]
    sealed: bool
    _record: StudyRecord

    def __getitem__(self, name: str) -> Any:
        if name in self.failures:
            raise self.failures[name]
        return self.results[name]

    def report(self, path: Path) -> None:
        """Write one HTML file that needs no other. A name that ends in .docx gets the tables, for Word."""
        write_report(self._record, path)

    def summary(self) -> str:
        """The flow of the cohort, and a line for each analysis."""
        return format_study(self._record)

    __repr__ = summary


def study_of(record: StudyRecord) -> StudyResult:
    results = {each.name: public(each.result) for each in record.outcomes if each.result is not None}
    failures = {each.name: each.failure for each in record.outcomes if each.failure}
    details = record.flow, record.warnings, record.data_versions, record.sealed
    return StudyResult(record.title, results, failures, *details, record)


@dataclass(frozen=True)
class Targets:
    """Where a result is to be written."""

    json: Path | None = None
    report: Path | None = None
    #: A study's folder.
    out: Path | None = None

    def write(self, result: Result | PathResult | Table | StudyResult) -> None:
        if isinstance(result, StudyResult):  # it has filled its folder
            return
        if self.json is not None:
            write_json(result.to_dict(), self.json)
        if self.report is not None:
            write_report(result, self.report)


def warn_of(result: object, stacklevel: int) -> None:
    """A result's warnings, or a study's failures. The level is counted as in `warnings.warn`, from here."""
    if isinstance(result, StudyResult):
        texts = [f"The analysis `{name}` failed. {failure}" for name, failure in result.failures.items()]
    else:
        texts = getattr(result, "warnings", [])
    for text in texts:
        warnings.warn(text, FedGLMWarning, stacklevel=stacklevel)


def write_report(record: Record | StudyRecord, path: Path) -> None:
    from fedglm._render.report import files

    files.write_report(record, path)


def load(path: str | os.PathLike[str]) -> Any:
    """Read what `save` or `--json` wrote: a `Result`, a `PathResult` or a `Table`."""
    from fedglm._results.stored import read_result

    return public(read_result(path))
