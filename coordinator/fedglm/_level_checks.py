"""Levels that the sites probably mean to be the same, and spell differently."""

from collections.abc import Callable, Mapping, Sequence

from fedglm_common.errors import DataError, listed
from fedglm_common.model.names import folded

#: By site.
SiteLevels = Mapping[str, Sequence[str]]


def check_spellings(name: str, levels: SiteLevels) -> None:
    spellings: dict[str, dict[str, str]] = {}
    for site, found in levels.items():
        for level in found:
            spellings.setdefault(folded(level), {}).setdefault(level, site)
    for alike in (alike for alike in spellings.values() if len(alike) > 1):
        shown = " and ".join(f"`{level}` (site {site})" for level, site in alike.items())
        raise DataError(
            f"Levels of `{name}` differ only in case or spacing: {shown}. If they are one level, use `recode` at "
            "the site or `merge=` in C(). If they are not, list all the levels in `levels`."
        )


def check_overlap(name: str, levels: SiteLevels, warn: Callable[[str], None]) -> None:
    """A site with a single level is left alone: that may well be a level that only it has."""
    held = {site: set(found) for site, found in levels.items() if found}
    apart = [
        site
        for site, own in held.items()
        if len(own) > 1 and len(held) > 1 and all(own.isdisjoint(each) for other, each in held.items() if other != site)
    ]
    if apart:
        warn(
            f"Site {listed(apart)} shares no level of `{name}` with another site, and has "
            f"{listed(sorted(held[apart[0]]), 4)}. If the sites code it differently, one must `recode` it."
        )
