"""The result of `summarise`: long rows of figures, which it shows wide, as a journal's Table 1."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import floor, log10
from typing import Any, Self

from fedglm._results.cohort_table import CohortTable
from fedglm._results.naming.labels import Labels
from fedglm._results.table import INDENT, Cell, Table, paper_p, table_of
from fedglm_common.expressions.calendar import date_label

#: The level that stands for all those that the sites' rules do not let them name.
RARE = "(rare levels)"
TWO_VALUED = (("0", "1"), ("False", "True"))
_WITHHELD = "withheld"
#: Each test's column, and its name. Of those on one line, the first that has a p-value is shown.
_OF_COUNTS = {"p.fisher": "Fisher", "p.chi.square": "chi-square"}
_OF_MEANS = {"p.t": "t", "p.anova": "ANOVA"}
_OF_RANKS = {"p.rank": "rank"}
Row = Mapping[str, Any]


@dataclass(frozen=True, repr=False, kw_only=True)
class SummaryTable(CohortTable):
    #: The variable of the groups, and the rows in each group.
    by: str | None = None
    groups: dict[str, int] = field(default_factory=dict)
    dates: tuple[str, ...] = ()

    def labelled(self, labels: Mapping[str, str]) -> Self:
        by = f", by {Labels(labels).variable(self.by)}" if self.by else ""
        return replace(self, title=f"Table 1: {self.n:,} rows{by}", labels=dict(labels))

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"by": self.by, "groups": self.groups, "dates": list(self.dates)}

    def _shown(self) -> Table:
        labels = Labels(self.labels)
        two_valued = tuple(self.groups) in TWO_VALUED
        headings: dict[str | None, str] = {None: f"All (n = {self.n:,})"}
        for group, size in self.groups.items():
            name = labels.group(self.by or "", group, two_valued=two_valued)
            while (heading := f"{name} (n = {size:,})") in headings.values():
                name += "'"
            headings[group] = heading
        variables: dict[str, list[Row]] = {}
        for row in self.rows:
            variables.setdefault(str(row["variable"]), []).append(row)
        sizes: dict[str | None, int] = {None: self.n} | dict(self.groups.items())
        lines = [
            line
            for name, rows in variables.items()
            for line in _Variable(name, rows, headings, sizes, labels, name in self.dates).lines()
        ]
        columns = (
            "Variable",
            *headings.values(),
            *(each for each in ("SMD", "P", "Test") if any(each in line for line in lines)),
        )
        return table_of(
            self.title, [{column: line.get(column, "") for column in columns} for line in lines], *self.notes
        )


@dataclass(frozen=True)
class _Variable:
    name: str
    rows: list[Row]
    headings: Mapping[str | None, str]
    sizes: Mapping[str | None, int]
    labels: Labels
    is_date: bool

    def lines(self) -> Iterator[dict[str, Cell]]:
        label = self.labels.variable(self.name)
        whole = self.rows[0]
        levels = tuple(dict.fromkeys(row["level"] for row in self.rows))
        smd: dict[str, Cell] = {"SMD": f"{whole['smd']:.2f}"} if whole.get("smd") is not None else {}
        if levels == (None,):
            yield self._line(f"{label}, mean (SD)", None, self._mean) | smd | _test(whole, _OF_MEANS)
            yield self._line(f"{INDENT}median (IQR)", None, self._median) | _test(whole, _OF_RANKS)
        elif levels in TWO_VALUED:
            level = self.labels.level(self.name, levels[1], "-")
            name = label if level == "-" else f"{label}: {level}"
            yield self._line(f"{name}, n (%)", levels[1], self._count) | smd | _test(whole, _OF_COUNTS)
        else:
            yield {"Variable": f"{label}, n (%)"} | smd | _test(whole, _OF_COUNTS)
            for level in levels:
                yield self._line(INDENT + self.labels.level(self.name, level), level, self._count)
        if any(row["missing"] != 0 for row in self.rows):
            yield self._line(
                f"{INDENT}missing",
                levels[0],
                lambda row: _WITHHELD if row["missing"] is None else f"{row['missing']:,}",
            )

    def _line(self, text: str, level: str | None, cell: Callable[[Row], str]) -> dict[str, Cell]:
        name: dict[str, Cell] = {"Variable": text}
        return name | {self.headings[row["group"]]: cell(row) for row in self.rows if row["level"] == level}

    def _count(self, row: Row) -> str:
        if row["count"] is None:
            return _WITHHELD
        if row["n"] is None:  # of the whole group, since those that have a value are withheld
            return f"{row['count']:,} (about {100 * row['count'] / self.sizes[row['group']]:.0f})"
        return f"{row['count']:,} ({row['percent'] or 0:.1f})"

    def _number(self, value: float) -> str:
        """To two digits of the standard deviation, and alike in every group."""
        spread = next((row["std_dev"] for row in self.rows if row["std_dev"]), abs(value)) or 1.0
        decimals = max(1 - floor(log10(spread)), 1 if spread < 100 else 0)
        return f"{value:,.{decimals}f}" if decimals < 8 and abs(value) < 1e12 else f"{value:.3g}"

    def _value(self, value: float) -> str:
        return date_label(float(floor(value))) if self.is_date else self._number(value)

    def _mean(self, row: Row) -> str:
        if row["mean"] is None:
            return "" if row["n"] == 0 else _WITHHELD
        return self._value(row["mean"]) + ("" if row["std_dev"] is None else f" ({self._number(row['std_dev'])})")

    def _median(self, row: Row) -> str:
        if row["median"] is None:
            return "" if row["n"] == 0 else _WITHHELD
        texts = [self._value(row[key]) for key in ("q1", "median", "q3")]
        are_whole = all(text.endswith(".0") for text in texts)
        low, middle, high = (text.removesuffix(".0") if are_whole else text for text in texts)
        return f"{middle} ({low} to {high})"


def _test(row: Row, tests: Mapping[str, str]) -> dict[str, Cell]:
    for column, name in tests.items():
        if row.get(column) is not None:
            return {"P": paper_p(row[column]), "Test": name}
    return {}
