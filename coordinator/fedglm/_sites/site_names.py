"""Names for sites that stand for files."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

from fedglm_common import limits
from fedglm_common.errors import OptionError


@dataclass(frozen=True)
class NamedData:
    """A file or a table, with the name that its site is to have."""

    name: str
    data: object


def site_names(paths: Sequence[str | os.PathLike[str] | None], wanted: Sequence[str] = ()) -> list[str]:
    """Each file's stem, numbered if it is taken. A table in memory is named after its place in the list.

    A name in `wanted` that is not empty stands in place of the stem.
    """
    if not 0 < len(paths) <= limits.SITES:
        raise OptionError(f"Give between 1 and {limits.SITES} files or tables, one for each site.")
    _check_distinct([Path(path) for path in paths if path is not None])
    names: list[str] = []
    for number, (path, own) in enumerate(zip_longest(paths, wanted), 1):
        stem = "".join(c if c.isprintable() and c not in "\\/" else "_" for c in own or Path(path or "").stem)
        name = stem = stem.encode()[:58].decode(errors="ignore").strip(" .") or f"site{number}"
        copies = 1
        while name in names:
            copies += 1
            name = f"{stem}-{copies}"
        names.append(name)
    return names


def _check_distinct(paths: Sequence[Path]) -> None:
    seen: dict[tuple[int, int], Path] = {}
    for path in paths:
        with suppress(OSError, ValueError):  # its reader says what is wrong
            status = path.stat()
            if (first := seen.get((status.st_dev, status.st_ino))) is not None:
                raise OptionError(
                    f"{path} is the same file as {first}, so its rows would be counted twice. Give each file once, "
                    "or copy it if that is meant."
                )
            seen[status.st_dev, status.st_ino] = path
