"""The sites of a sealed job, and their order.

The order is the same for every job, since an approval is for one order. The analyst has no say in it, and so cannot
have a friend be the last site.
"""

from collections.abc import Collection, Mapping

from fedglm_common.hub.messages import SiteReport
from fedglm_common.settings.policy import ANY


def in_order(names: Collection[str], members: Collection[str], last: str | None) -> list[str]:
    """`members` are in the order of their invitations."""
    places = {name: place for place, name in enumerate(members)}
    return sorted(names, key=lambda name: (name == last, places.get(name, len(places)), name))


def agreed_sites(reports: Mapping[str, SiteReport]) -> Collection[str]:
    """The largest ring that each of its sites allows. So a changeover takes effect once the last custodian has acted.

    If there is none, it is all the sites, and their refusals say what is lacking.
    """
    allowed = {site: [frozenset([site, *ring]) for ring in each.rings] for site, each in reports.items()}
    everyone = frozenset(reports)

    def is_agreed(ring: frozenset[str], *, formerly: bool) -> bool:
        def allows(site: str) -> bool:
            own = allowed[site] if formerly else allowed[site][:1]
            return ring in own or any(ANY in each for each in own)

        return len(ring) > 1 and ring <= everyone and all(map(allows, ring))

    candidates = dict.fromkeys([everyone, *(ring for own in allowed.values() for ring in own)])
    for formerly in (False, True):
        if agreed := [ring for ring in candidates if is_agreed(ring, formerly=formerly)]:
            return max(agreed, key=len)
    return everyone
