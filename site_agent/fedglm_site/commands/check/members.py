"""The site among the members: its certificate, the relay, and the names of its partners."""

import difflib
import re
from collections.abc import Collection, Iterator
from contextlib import closing

from fedglm_common.errors import FedGLMError, listed
from fedglm_common.pki.keyring import Keyring
from fedglm_common.process.findings import Finding, Level
from fedglm_common.settings.policy import ANY, Policy
from fedglm_site.custody.past.rings import past_rings
from fedglm_site.service.config import SiteConfig
from fedglm_site.service.health.findings import ring_findings

#: How alike two names must be, for one to be taken for a slip of the other. `north` and `south` have 0.6.
_LIKENESS = 0.75


def member_findings(config: SiteConfig, policy: Policy | None) -> Iterator[Finding]:
    credentials = config.credentials(read_only=True)
    end = credentials.signer.certificate.not_valid_after_utc
    yield Finding("certificate", Level.OK, f"The certificate of {credentials.identity} is valid until {end:%Y-%m-%d}.")
    yield from (Finding("certificate", Level.FAULT, lapse) for lapse in credentials.trust.lapses())
    connected: list[str] = []
    way = f"hub at {config.hub}" if config.hub else f"relay at {config.relay}"
    with closing(config.network(Keyring(credentials))) as network:
        try:
            if greeting := network.greet_relay():
                connected = greeting.sites or []
                yield Finding("relay", Level.OK, f"The {way} admits this site.")
        except FedGLMError as error:
            yield Finding.of("relay", error)
        for notice in [*network.notices(), *credentials.trust.gaps()]:
            yield Finding("certificate", Level.WARNING, notice)
    if policy and config.hub and not policy.partners:
        message = "The policy has no partners yet. Once they have joined, the custodian runs `fedglm-site accept`."
        yield Finding("partners", Level.OK, message)
    elif policy and ANY not in policy.partners:
        accepted = policy.keys.sites if policy.keys else ()
        known = set(connected).union(config.peers, config.tls.site_cas, accepted, *past_rings(config.state))
        yield from _partner_findings(policy, credentials.identity.name, known)


def _is_slip(name: str, other: str) -> bool:
    """`site1` is no slip for `site2`."""
    if re.findall(r"\d+", name) != re.findall(r"\d+", other):
        return False
    return difflib.SequenceMatcher(None, name.casefold(), other.casefold()).ratio() >= _LIKENESS


def _partner_findings(policy: Policy, site: str, known: Collection[str]) -> Iterator[Finding]:
    """The sites that are `known` are those at the relay, in earlier jobs, and in the site's own files."""
    partners = [name for name in policy.partners if name != site]
    yield from ring_findings(policy, site, Level.WARNING)  # a site of one is a way to try out the reading of data
    for name in policy.aliases:
        if not any(name in ring for ring in policy.rings):
            yield Finding("partners", Level.WARNING, f"the policy has `aliases` of `{name}`, which is no partner.")
    strangers = sorted(name for name in known if name != site and not any(name in ring for ring in policy.rings))
    unconfirmed = []
    for name in (name for name in partners if name not in known):
        if meant := [other for other in strangers if _is_slip(name, other)]:
            message = f"the policy has a partner `{name}`, of which nothing is known. Did you mean `{meant[0]}`?"
            yield Finding("partners", Level.FAULT, message)
        else:
            unconfirmed.append(name)
    if unconfirmed:
        others = f" These sites are known, and are not partners: {listed(strangers)}." if strangers else ""
        message = (
            f"Nothing is known yet of the partner {listed(unconfirmed)}, at the relay or from an earlier job. "
            f"Check the spelling.{others}"
        )
        yield Finding("partners", Level.WARNING, message)
