"""A table of results, in each form that a paper, a spreadsheet or a notebook wants. Text stays text in all of them."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from textwrap import fill
from typing import Any

from fedglm_common.errors import OptionError, printable
from fedglm_common.spreadsheets import csv_text

Cell = str | bool | int | float | None
#: Before a cell that belongs to the line above, as a level does to its variable.
INDENT = "  "
#: A cell such as "0.53 (0.37 to 0.75)", which should not wrap.
_FIGURES = re.compile(r"[-<\d][-\d.,e]*( \(.{1,30}\))?")
#: The columns that hold the ends of a time grid's cells, which are round numbers.
_TIMES = ("time", "start", "end")
_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*-`'"},  # not an option of the line break before, nor part of a ligature
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': r"\texttt{\char34}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"},
}


def format_p(value: float) -> str:
    return "<2e-16" if value < 2e-16 else format(value, ".4f" if value >= 1e-3 else ".1e")


def paper_p(value: float) -> str:
    """As journals print it."""
    return "<0.001" if value < 0.001 else format(value, ".3f" if value < 0.1 else ".2f")


def format_number(value: float) -> str:
    if not value:
        return format(value, ".0f")
    return format(value, ",.1f" if 1e3 <= abs(value) < 1e9 else "#.4g").removesuffix(".")


def escaped(text: str) -> str:
    """For HTML."""
    return html.escape(printable(text))


def with_code(text: str) -> str:
    """For HTML, with the names that are in back-quotes set as code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", escaped(text))


def indentation(text: str) -> str:
    """As an attribute of an HTML element."""
    depth = (len(text) - len(text.lstrip(" "))) // len(INDENT)
    return f' style="padding-left:{0.3 + 1.2 * depth:g}em"' if depth else ""


def aligned(columns: Sequence[Sequence[str]], left: Sequence[bool] = (True,)) -> list[str]:
    """Lines of plain text. Columns are set to the right unless `left` says otherwise."""
    sides = [*left, *[False] * len(columns)]
    padded = [
        [(cell.ljust if side else cell.rjust)(width) for cell in column]
        for column, side, width in zip(columns, sides, [max(map(len, column)) for column in columns], strict=False)
    ]
    return ["  ".join(cells) for cells in zip(*padded, strict=True)]


@dataclass(frozen=True, repr=False)
class Table:
    """`rows` holds one dict a row, with None for what does not exist. Column names follow broom's where it has one."""

    title: str
    columns: tuple[str, ...]
    rows: tuple[dict[str, Cell], ...]
    notes: tuple[str, ...] = ()
    #: False if a comparison lacks a figure, because one of its fits did not converge. A note names it.
    converged: bool = True
    #: Of a table that is a whole result: whether a hub ran its rounds.
    sealed: bool = False

    def __getitem__(self, column: str) -> list[Any]:
        return [row[column] for row in self.rows]

    def to_dict(self) -> dict[str, Any]:
        """The title, columns, rows and notes, as JSON data."""
        rows = list(map(dict, self.rows))
        return {
            "format": 1,
            "title": self.title,
            "columns": list(self.columns),
            "rows": rows,
            "notes": list(self.notes),
            **({} if self.converged else {"converged": False}),
            **({"sealed": True} if self.sealed else {}),
        }

    def to_frame(self) -> Any:
        """A pandas data frame."""
        try:
            import pandas as pd
        except ImportError:
            raise OptionError("A data frame needs pandas. Run: pip install pandas") from None
        return pd.DataFrame(list(self.rows), columns=list(self.columns))

    def _shown(self) -> "Table":
        """As a reader is to see it."""
        return self

    def _is_text(self) -> list[bool]:
        shown = self._shown()
        return [any(isinstance(cell, str) for cell in shown[column]) for column in shown.columns]

    def _texts(self) -> list[list[str]]:
        def shown(column: str, cell: Cell) -> str:
            if isinstance(cell, float) and column in _TIMES:
                return f"{cell:,.10g}"
            if isinstance(cell, float):
                return format_p(cell) if column == "p.value" else format_number(cell)
            if cell is None:
                return ""
            return f"{cell:,}" if type(cell) is int else printable(str(cell))

        table = self._shown()
        return [
            list(map(printable, table.columns)),
            *([shown(name, row[name]) for name in table.columns] for row in table.rows),
        ]

    def summary(self) -> str:
        """The table as aligned text."""
        lines = aligned(list(zip(*self._texts(), strict=True)), self._is_text())
        return "\n".join(
            [
                printable(self.title),
                *map(str.rstrip, lines),
                *(fill(printable(note), 100, break_on_hyphens=False) for note in self.notes),
            ]
        )

    __repr__ = summary

    def to_csv(self) -> str:
        """CSV, with numbers in full. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
        return csv_text([self.columns, *([row[name] for name in self.columns] for row in self.rows)])

    def to_markdown(self) -> str:
        """A Markdown table, with its notes below."""

        def safe(text: str) -> str:
            return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(text, quote=False))

        head, *body = ([safe(cell) for cell in line] for line in self._texts())
        rule = [":--" if is_text else "--:" for is_text in self._is_text()]
        lines = [f"| {' | '.join(cells)} |" for cells in (head, rule, *body)]
        return "\n".join([*lines, *(f"\n{safe(printable(note))}" for note in self.notes), ""])

    def to_latex(self) -> str:
        """A LaTeX tabular that needs no package."""

        def line(cells: list[str], kinds: Iterable[bool]) -> str:
            parts = (
                "".join(_LATEX.get(c, c) for c in cell) if is_text else re.sub("^[-<]", r"$\g<0>$", cell)
                for cell, is_text in zip(cells, kinds, strict=True)
            )
            return " & ".join(parts) + r" \\"

        head, *body = self._texts()
        kinds = self._is_text()
        lines = [
            r"\hline",
            line(head, [True] * len(head)),
            r"\hline",
            *(line(cells, kinds) for cells in body),
            r"\hline",
        ]
        sides = "".join("l" if is_text else "r" for is_text in kinds)
        return "\n".join([rf"\begin{{tabular}}{{{sides}}}", *lines, r"\end{tabular}", ""])

    def to_html(self) -> str:
        """An HTML table, with its notes below."""
        sides = ["left" if is_text else "right" for is_text in self._is_text()]

        def line(tag: str, cells: list[str]) -> str:
            styles = [' class="figures"' if _FIGURES.fullmatch(cell) else indentation(cell) for cell in cells]
            parts = zip(cells, sides, styles, strict=True)
            return "".join(f'<{tag} align="{side}"{style}>{escaped(cell)}</{tag}>' for cell, side, style in parts)

        head, *body = self._texts()
        rows = "".join(f"<tr>{line('td', cells)}</tr>" for cells in body)
        notes = "".join(f"<p><small>{with_code(note)}</small></p>" for note in self.notes)
        table = f"<table><thead><tr>{line('th', head)}</tr></thead><tbody>{rows}</tbody></table>"
        return f'<div style="overflow-x:auto">{table}</div>{notes}'

    def _repr_html_(self) -> str:
        return f"<p><b>{escaped(self.title)}</b></p>{self.to_html()}"


def cells_of(table: Table) -> tuple[list[list[str]], list[bool]]:
    """Its lines as they are shown, the headings first; and which columns are text."""
    return table._texts(), table._is_text()


def table_of(title: str, rows: Sequence[Mapping[str, Any]], *notes: str) -> Table:
    """A column is any key of any row. Numbers become Python's own, and NaN becomes None."""

    def plain(cell: Any) -> Cell:
        cell = cell.item() if hasattr(cell, "item") else cell
        return None if isinstance(cell, float) and cell - cell != 0 else cell

    columns = tuple(dict.fromkeys(key for row in rows for key in row))
    return Table(
        title, columns, tuple({key: plain(row.get(key)) for key in columns} for row in rows), tuple(filter(None, notes))
    )
