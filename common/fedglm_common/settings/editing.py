"""Changing a TOML file by a command, with its comments kept."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import AoT

from fedglm_common.config import Section, decoded, parse_document
from fedglm_common.files import read_file, rewrite_file


@contextmanager
def editing(kind: type[Section], path: Path, what: str) -> Iterator[Any]:
    """Yields the file's table. It is written when the block ends, and only if it is still valid."""
    content = read_file(path, what)
    parse_document(kind, content, path, what)
    text = decoded(content)
    newline = "\r\n" if "\r\n" in text else "\n"
    table = tomlkit.parse(text.replace(newline, "\n").rstrip() + "\n")
    yield table
    changed = (tomlkit.dumps(table).rstrip() + "\n").replace("\n", newline).encode()
    parse_document(kind, changed, path, what)
    rewrite_file(path, changed)


def append_tables(table: Any, key: str, entries: Sequence[Mapping[str, object]]) -> None:
    """To a list such as `[[allow]]`, which is begun if there is none."""
    for entry in entries:
        if not table.get(key):
            table.pop(key, None)
            table[key] = tomlkit.aot()
        if isinstance(table[key], AoT):
            block = tomlkit.item(dict(entry))
            block.trivia.indent = "\n"
            table[key].append(block)
        else:
            inline = tomlkit.inline_table()
            inline.update(entry)
            table[key].append(inline)
