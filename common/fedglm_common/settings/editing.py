"""Changing a TOML file by a command, with its comments kept."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT, Table, Whitespace

from fedglm_common.config import Section, decoded, parse_document
from fedglm_common.files import read_file, rewrite_file


class Draft:
    """A file's text, to be changed through its `table`."""

    def __init__(self, kind: type[Section], path: Path, what: str) -> None:
        self.original = read_file(path, what)
        self._check = partial(parse_document, kind, path=path, what=what)
        self._check(self.original)
        text = decoded(self.original)
        self._newline = "\r\n" if "\r\n" in text else "\n"
        self.table: Any = tomlkit.parse(text.replace(self._newline, "\n").rstrip() + "\n")

    def content(self) -> bytes:
        """Only if it is still valid."""
        changed = (tomlkit.dumps(self.table).rstrip() + "\n").replace("\n", self._newline).encode()
        self._check(changed)
        return changed

    def withdraw_table(self, key: str, place: int) -> None:
        """From a list such as `[[allow]]`. Its lines become comments, so that those among them stay in place."""
        if not isinstance(self.table[key], AoT):
            del self.table[key][place]
            return
        own_heading = re.compile(rf"""\s*\[\[\s*["']?{key}["']?\s*\]\]""")
        other_heading = re.compile(rf"""\s*\[(?!\s*["']?{key}["']?\s*\.)""")
        lines = tomlkit.dumps(self.table).split("\n")
        start = [number for number, line in enumerate(lines) if own_heading.match(line)][place]
        for number in range(start, len(lines)):
            line = lines[number]
            if number > start and other_heading.match(line):
                break
            if line.strip() and not line.lstrip().startswith("#"):
                lines[number] = f"# {line}"
        self.table = tomlkit.parse("\n".join(lines))


@contextmanager
def editing(kind: type[Section], path: Path, what: str) -> Iterator[Any]:
    """Yields the file's table. It is written when the block ends, and only if it is still valid."""
    draft = Draft(kind, path, what)
    yield draft.table
    rewrite_file(path, draft.content())


def _next_heading_comments(block: Any) -> list[Any]:
    """Takes out the comments that follow the table after a blank line, which are about what comes next."""
    body = block.value.body
    while body and isinstance(body[-1][1], Table):
        body = body[-1][1].value.body
    trailing = list(takewhile(lambda pair: pair[0] is None, reversed(body)))[::-1]
    first_blank = next((k for k, (_, item) in enumerate(trailing) if isinstance(item, Whitespace)), len(trailing))
    taken = [item for _, item in trailing[first_blank:]]
    del body[len(body) - len(taken) :]
    return taken


def append_tables(table: Any, key: str, entries: Sequence[Mapping[str, object]]) -> None:
    """To a list such as `[[allow]]`, which is begun if there is none."""
    for entry in entries:
        if not table.get(key):
            table.pop(key, None)
            table[key] = tomlkit.aot()
        if isinstance(table[key], AoT):
            block = tomlkit.item(dict(entry))
            block.trivia.indent = "\n"
            for item in _next_heading_comments(table[key][-1]) if len(table[key]) else ():
                block.add(item)
            table[key].append(block)
        else:
            inline = tomlkit.inline_table()
            inline.update(entry)
            table[key].append(inline)
