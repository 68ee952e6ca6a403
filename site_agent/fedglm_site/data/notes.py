"""What a pass over the data had to guess, or found amiss, short of an error."""

from collections.abc import Collection, Iterator
from typing import NamedTuple


class Note(NamedTuple):
    text: str
    #: The column that it names, or nothing if it is about the whole table.
    column: str
    #: Whether an analyst may read it. Such a note holds no cell, no count and no setting's value.
    shared: bool


class Notes:
    def __init__(self) -> None:
        #: By column.
        self._notes: dict[str, dict[Note, None]] = {"": {}}

    def guess(self, text: str, column: str = "") -> None:
        self._notes.setdefault(column, {})[Note(text, column, shared=True)] = None

    def private(self, text: str, column: str = "") -> None:
        """For the owner of the data alone."""
        self._notes.setdefault(column, {})[Note(text, column, shared=False)] = None

    def absorb(self, other: "Notes") -> None:
        for note in other:
            self._notes.setdefault(note.column, {})[note] = None

    def __iter__(self) -> Iterator[Note]:
        return (note for notes in self._notes.values() for note in notes)

    def of(self, column: str) -> list[Note]:
        """Those about the column, and about the whole table."""
        return [*self._notes[""], *self._notes.get(column, ())]

    def about(self, columns: Collection[str]) -> "Notes":
        """A copy, of those about the whole table and these columns."""
        copy = Notes()
        copy._notes = {column: dict(notes) for column, notes in self._notes.items() if column in ("", *columns)}
        return copy

    def for_analyst(self, columns: Collection[str], *, owner: bool) -> tuple[str, ...]:
        """An analyst who does not own the data hears only of the table and of these columns."""
        return tuple(note.text for note in self if owner or (note.shared and note.column in ("", *columns)))
