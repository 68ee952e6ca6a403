"""Column names as people type them."""

import unicodedata
from collections.abc import Iterable


def folded(text: str) -> str:
    """The text without its letter case, spacing and Unicode form."""
    return "".join(unicodedata.normalize("NFKC", text).casefold().split())


class Header:
    """Finds a name as it is spelled or, failing that, in the one column that differs only in case or spacing."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = list(names)
        self._exact = set(self.names)
        self._folded: dict[str, set[str]] = {}
        for name in self.names:
            self._folded.setdefault(folded(name), set()).add(name)

    def find(self, name: str) -> str | None:
        if name in self._exact:
            return name
        alike = self._folded.get(folded(name), ())
        return next(iter(alike)) if len(alike) == 1 else None


def union(headers: Iterable[Header]) -> list[str]:
    """The columns of several sites, each spelled as at the first site that has it."""
    names: list[str] = []
    for header in headers:
        known = Header(names)
        names += [name for name in header.names if known.find(name) is None]
    return names
