"""A fit's estimates as a paper gives them: by their labels, with reference levels, and crude beside adjusted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from math import exp, floor, log10
from typing import Any, NamedTuple

from fedglm._analysis.wald import are_zero
from fedglm._render.report.output.blocks import Figure
from fedglm._render.report.output.plots import Estimate, forest
from fedglm._render.summary import is_two_valued
from fedglm._results.coefficients import errors_name, intercept_names, ratio_name
from fedglm._results.curves import curves_of
from fedglm._results.fit import NO_ERRORS, FitRecord
from fedglm._results.naming.labels import Labels
from fedglm._results.table import INDENT, Table, escaped, paper_p, table_of
from fedglm_common.model.analysis import Variable
from fedglm_common.model.design import BOOLEAN_LEVELS

#: exp() of more would overflow.
_LARGEST = 700
REFERENCE = "reference"


class Interval(NamedTuple):
    """On the scale of the link."""

    value: float | None = None
    low: float | None = None
    high: float | None = None
    #: What is shown if there is no value.
    absent: str = ""

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Interval":
        return cls(row["estimate"], row["conf.low"], row["conf.high"], "not estimated")


@dataclass(frozen=True)
class Line:
    label: str
    adjusted: Interval = Interval()
    crude: Interval = Interval()
    p_value: float | None = None
    #: The rows of a level, and the events among them.
    counts: tuple[int | None, int | None] = None, None
    #: The variable, if the line is the effect of that alone in the whole of the rows.
    variable: Variable | None = None


def effect_name(result: FitRecord) -> str:
    return ratio_name(result) or ("Difference" if result.link == "identity" else f"Effect on the {result.link} scale")


def effects_title(result: FitRecord) -> str:
    return f"{ratio_name(result)}s" if ratio_name(result) else f"Effects on the {result.link} scale"


def heading_of(result: FitRecord, kind: str = "") -> str:
    name = f"{kind} {effect_name(result).lower()}" if kind else effect_name(result)
    return name if result.penalty is not None else f"{name} ({100 * result.confidence:g}% CI)"


def interval_text(result: FitRecord, interval: Interval) -> str:
    """With the digits that show two of the interval's width, and at least two decimals of a ratio."""
    numbers = [each if each is None or not ratio_name(result) else exp(min(each, _LARGEST)) for each in interval[:3]]
    value, low, high = numbers
    width = abs(value or 1.0) / 10 if low is None or high is None else high - low

    def text(number: float | None) -> str:
        if number is None:
            return ""
        decimals = max(1 - floor(log10(width or 1.0)), 2 if abs(number) < 10 else int(abs(number) < 100))
        is_plain = decimals < 8 and abs(number) < 1e6 and (not ratio_name(result) or number >= 0.01)
        return f"{number:z.{decimals}f}" if is_plain else f"{number:.2g}"

    ends = "" if low is None and high is None else f" ({text(low) or '…'} to {text(high) or '…'})"
    return (text(value) or interval.absent) + ends


def forest_of(result: FitRecord, lines: Sequence[Line], table: Table | None = None) -> Figure:
    rows = []
    for line in lines:
        is_reference = line.adjusted.absent == REFERENCE
        text = interval_text(result, line.adjusted)
        value, low, high, _ = line.adjusted
        rows.append(Estimate(line.label, text, 0.0 if is_reference else value, low, high, strong=not is_reference))
    scale = f'<p class="axis"><small>{escaped(heading_of(result))}</small></p>'
    return Figure(forest(rows, logarithmic=bool(ratio_name(result))) + scale, table)


def level_counts(result: FitRecord, variable: Variable, level: str) -> tuple[int | None, int | None]:
    """From the fit's Table 1: the rows of a level, and the events among them."""
    rows: Sequence[Mapping[str, Any]] = result.table_one.rows if result.table_one else ()
    for row in (each for each in rows if each["variable"] == (variable.column or variable.label)):
        if row["level"] == level:
            return row["n"], row.get("n.event")
        if row["level"] is None and level in ("0", "1") and is_two_valued(row):
            sizes = [(row.get(f"n{suffix}"), row.get(f"mean{suffix}")) for suffix in ("", ".event")]
            counts = [None if mean is None else round(n * (mean if level == "1" else 1 - mean)) for n, mean in sizes]
            return counts[0], counts[1]
    return None, None


class Estimates:
    def __init__(self, result: FitRecord) -> None:
        self._result = result
        self._labels = Labels(result.labels)
        self._crude = {row["term"]: Interval.of(row) for row in (result.crude.rows if result.crude else ())}
        self._design = result._design
        self._curves = curves_of(self._design.model) if self._design else []
        terms = self._design.model.terms if self._design else ()
        self._interacting = {variable for term in terms if len(term) > 1 for variable in term}
        self.lines = list(self._all_lines())

    def _all_lines(self) -> Iterator[Line]:
        design = self._design
        if design is None:  # a saved result may have none
            rows = enumerate(self._result.coefficients)
            yield from (self._line(row.name, j) for j, row in rows if row.name not in intercept_names(self._result))
            return
        prefixes = design.prefixes
        places = [j for j in range(design.size) if design.column_parts[design.sources[j]]]
        for prefix, of_predictor in groupby(places, prefixes.__getitem__):
            if prefix:
                yield Line(f"Outcome: {self._labels.level(design.model.response.label, prefix.removesuffix(':'))}")
            terms: dict[tuple[str, ...], list[int]] = {}
            for j in of_predictor:
                terms.setdefault(tuple(self._name(variable) for variable, _ in self._parts(j)), []).append(j)
            for term in terms.values():
                yield from self._term_lines(term)

    def _parts(self, place: int) -> tuple[tuple[Variable, str | None], ...]:
        assert self._design is not None
        return self._design.column_parts[int(self._design.sources[place])]

    def _name(self, variable: Variable) -> str:
        """The columns of a curve share one."""
        return next((curve.name for curve in self._curves if variable in curve.variables), variable.label)

    def _term_lines(self, places: list[int]) -> Iterator[Line]:
        result = self._result
        parts = self._parts(places[0])
        label = " × ".join(self._labels.variable(self._name(variable)) for variable, _ in parts)
        together = None if result.penalty is not None else are_zero(result, places)["p.value"]
        if shapes := [curve.shape for curve in self._curves for variable, _ in parts if variable in curve.variables]:
            shown = "see the curve" if result.curves else "a curve"
            yield Line(f"{label} ({shapes[0]})", Interval(absent=shown), p_value=together)
            return
        variable = parts[0][0] if len(parts) == 1 else None
        if all(level is None for _, level in parts):
            level = self._labels.level(variable.label, "1", "-") if variable else "-"
            yield self._line(label if level == "-" else f"{label}: {level}", places[0], variable, "1")
            return
        yield Line(label, p_value=together if len(places) > 1 else None, variable=self._alone(variable))
        assert self._design is not None
        levels = self._design.levels[variable.label] if variable else ()
        if variable and len(levels) > len(places):
            name = INDENT + self._level(variable, levels[0])
            counts = level_counts(result, variable, levels[0])
            crude = Interval(absent=REFERENCE if self._crude and self._alone(variable) else "")
            yield Line(name, Interval(absent=REFERENCE), crude, None, counts, self._alone(variable))
        for j in places:
            own = [(each, level) for each, level in self._parts(j) if level is not None]
            yield self._line(INDENT + " × ".join(self._level(*part) for part in own), j, variable, own[0][1])

    def _alone(self, variable: Variable | None) -> Variable | None:
        return None if variable in self._interacting else variable

    def _level(self, variable: Variable, level: str) -> str:
        return self._labels.group(variable.label, level, two_valued=level in BOOLEAN_LEVELS)

    def _line(self, label: str, place: int, variable: Variable | None = None, level: str = "") -> Line:
        result = self._result
        row = result.coefficients[place]
        absent = {"+inf": "infinite", "-inf": "0" if ratio_name(result) else "−infinite"}
        adjusted = Interval(row.estimate, row.ci_low, row.ci_high, absent.get(row.status, "not estimated"))
        crude = self._crude.get(row.name, Interval()) if self._alone(variable) else Interval()
        counts = level_counts(result, variable, level) if variable else (None, None)
        return Line(label, adjusted, crude, row.p_value, counts, self._alone(variable))

    def table(self) -> Table:
        result = self._result
        kind = "profile-likelihood" if result.intervals == "profile" else "Wald"
        notes = [f"Intervals and tests are {kind}." if result.penalty is None else NO_ERRORS]
        if errors_name(result):
            notes.append(f"Standard errors are {errors_name(result)}.")
        notes.append("A number's estimate is for one unit more.")
        if any(line.p_value is not None and line.adjusted.value is None for line in self.lines):
            notes.append("The P of a factor or a curve is Wald's, for all its coefficients together.")
        if self._crude:
            notes.append("A crude estimate is without the other terms, on the same rows, with a Wald interval.")
        if self._interacting:
            notes.append("A variable in an interaction is shown at zero, or the reference, of the others in it.")
        return lines_table(result, self.lines, "Variable", " ".join(notes))


def lines_table(result: FitRecord, lines: Sequence[Line], first: str, *notes: str, p_heading: str = "P") -> Table:
    """With only the columns that some line fills."""
    has_crude = any(line.crude.value is not None for line in lines)
    rows = []
    for line in lines:
        row: dict[str, Any] = {first: line.label, "Rows": line.counts[0], "Events": line.counts[1]}
        row[heading_of(result, "Crude")] = interval_text(result, line.crude) if has_crude else None
        row[heading_of(result, "Adjusted" if has_crude else "")] = interval_text(result, line.adjusted)
        row[p_heading] = None if line.p_value is None else paper_p(line.p_value)
        rows.append(row)
    filled = [column for column in rows[0] if any(row[column] is not None for row in rows)]
    return table_of(effects_title(result), [{column: row[column] for column in filled} for row in rows], *notes)
