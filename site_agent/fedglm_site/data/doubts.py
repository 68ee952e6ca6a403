"""Ways in which a column may have been misread, that show only once all its rows are known, or in some uses."""

from collections import Counter

from fedglm_common.model.columns import NUMERIC_CONTENTS, Content, Use
from fedglm_common.model.names import folded
from fedglm_site.data.cells.column import Cells
from fedglm_site.data.cells.numerals import MISSING_NUMBERS, NUMBER
from fedglm_site.data.notes import Notes

_WORDS = (Content.TEXT, Content.YES_NO, Content.CODE)


def note_doubts(cells: Cells, use: Use, notes: Notes) -> None:
    name = cells.name
    content = cells.content()

    def note(text: str) -> None:
        notes.guess(text, name)

    if summary_row := cells.summary_row():
        note(
            f"In column `{name}` {summary_row} of the others, but it was read as data. If it is no patient, export "
            "the table without it, or set `footer_rows` to the number of rows below the table."
        )
    if cells.declared:
        return
    if content in _WORDS and cells.has_nulls:
        note(
            f"Column `{name}` has cells such as NULL or NaN among its text, which were read as missing. To keep "
            'them as a level, declare it "text" under `types`.'
        )
    if content in _WORDS and use != Use.NUMBER and _has_doubtful_level(cells):
        note(
            f"Column `{name}` has a level such as N/A or `?`, which may mean missing but was kept. List it under "
            '`missing`, or declare the column "text" under `types` to confirm it.'
        )
    if content in _WORDS and Use.GROUP in use and len(set(map(folded, cells.labels))) < len(cells.labels):
        note(
            f"Some values of `{name}` differ only in case or spacing, and were taken as different strata or groups. "
            'If they are the same, use `recode`. Declaring the column "text" under `types` confirms that they are not.'
        )
    if use & (Use.PLAIN | Use.NUMBER) and Use.DATE not in use and cells.could_be_dates():
        note(
            f"Column `{name}` was read as numbers, but each could be a date such as 20240314. For dates write "
            f'as.Date({name}), or declare it "date" under `types`. Declaring it "number" confirms it.'
        )
    if Use.LABEL in use and content in NUMERIC_CONTENTS and (cells.has_long_integers or _spells_a_number_twice(cells)):
        note(
            f"Column `{name}` was read as numbers, so codes such as 250.1 and 250.10, or long ones that differ only "
            'after 15 digits, are one level. To keep them apart, export it as text, or declare it "text" under `types`.'
        )


def _has_doubtful_level(cells: Cells) -> bool:
    """None is not one, since it is a common answer."""
    return any(label.lower() in MISSING_NUMBERS and label.lower() != "none" for label in cells.labels[1:])


def _spells_a_number_twice(cells: Cells) -> bool:
    spellings = Counter(float(label) for label in cells.labels if NUMBER.fullmatch(label))
    return max(spellings.values(), default=0) > 1
