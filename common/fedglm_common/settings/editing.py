"""Changing a TOML file by a command, with its comments kept."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit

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
