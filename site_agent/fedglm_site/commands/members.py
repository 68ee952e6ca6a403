"""`fedglm-site members` and `accept`: whom the hub lists, and whose keys the custodian has accepted."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from enum import Enum
from typing import NamedTuple

from fedglm_common.errors import OptionError, listed, nearest, printable
from fedglm_common.hub.client import HubClient
from fedglm_common.hub.messages import Enquiry, News
from fedglm_common.hub.papers import verified
from fedglm_common.pki.certificates import fingerprint
from fedglm_common.pki.identity import Identity, Role, check_fingerprint
from fedglm_common.pki.keyring import Keyring
from fedglm_common.process.command import confirmed
from fedglm_common.settings.editing import append_tables, editing
from fedglm_common.settings.policy import ANY, Policy, load_policy
from fedglm_site.commands import partners
from fedglm_site.commands.policy_edits import recorded
from fedglm_site.custody.acts import Act
from fedglm_site.custody.ledger import LEDGER, Ledger
from fedglm_site.custody.members import KeyChains, listings
from fedglm_site.service.config import SiteConfig

_CHANGEOVER_DAYS = 30
_TABLES = {Role.SITE: "sites", Role.ANALYST: "analysts"}


class Standing(Enum):
    OWN = "this site"
    ACCEPTED = "accepted"
    NEW = "waits"
    CHANGED = "CHANGED KEY"
    REVOKED = "revoked"


class Member(NamedTuple):
    identity: Identity
    key: str
    standing: Standing

    @property
    def waits(self) -> bool:
        return self.standing in (Standing.NEW, Standing.CHANGED)

    def __str__(self) -> str:
        return printable(f"{self.key}  {self.standing.value:11}  {self.identity}")


def members(config: SiteConfig) -> list[Member]:
    """This site's own line is from its own files, so that a false key in its name cannot pass unseen."""
    if config.hub is None:
        raise OptionError("This site has no hub, and so no list of members. `fedglm-site partners` shows its partners.")
    pins = load_policy(config.policy).pins
    credentials = config.credentials(read_only=True)
    with closing(config.network(Keyring(credentials))) as network:
        news = HubClient(network, config.hub, config.proxy).ask("news", Enquiry(), News)
    trust = verified(news.papers, credentials.trust.authorities) if news.papers else credentials.trust
    found = [Member(credentials.identity, fingerprint(credentials.signer.certificate), Standing.OWN)]
    with ExitStack() as stack:
        has_state = (config.state / LEDGER).exists()
        chains = KeyChains(stack.enter_context(closing(Ledger(config.state))) if has_state else None, read_only=True)
    for member, listing in listings(news.members or []).items():
        if member == credentials.identity or member.role not in _TABLES:
            continue
        standing = Standing.NEW
        if trust.has_revoked(listing.certificates[-1]):
            standing = Standing.REVOKED
        elif member in pins:
            chains.follow(listing, pins[member], trust)
            is_good = listing.key in chains.good_keys(member, pins[member], trust)
            standing = Standing.ACCEPTED if is_good else Standing.CHANGED
        found.append(Member(member, listing.key, standing))
    return found


def in_words(found: Sequence[Member]) -> Iterator[str]:
    yield f"{'fingerprint':41}{'state':13}member"
    yield from map(str, found)
    if any(each.waits for each in found):
        yield "Once its owner has told you the same fingerprint, accept a member with `fedglm-site accept NAME`."


def _named(found: Sequence[Member], name: str, told: str) -> Member:
    """`told` is its fingerprint, if the custodian gave one."""
    named = [each for each in found if each.identity.name == name]
    if not named:
        names = [each.identity.name for each in found]
        raise OptionError(
            f"The hub lists no member `{name}`, so nothing was accepted.{nearest(name, names)} It may not have joined "
            f"yet. Those who have: {listed(names)}."
        )
    if told:
        named = [each for each in named if each.key == check_fingerprint(told)]
    if not named:
        raise OptionError(
            f"The hub lists another key for `{name}`, so nothing was accepted. Check what you typed, and ask its owner "
            "for the present fingerprint. If that differs too, treat it as an incident."
        )
    if len(named) > 1:  # a hub could slip in a false member under a true one's name
        raise OptionError(
            f"A site and an analyst are both named `{name}`, so nothing was accepted. Write NAME=FINGERPRINT for the "
            "one that you mean."
        )
    if named[0].standing is Standing.REVOKED:
        raise OptionError(f"`{name}` is revoked, so nothing was accepted. It needs a new invitation.")
    return named[0]


def chosen_members(found: Sequence[Member], words: Sequence[str]) -> tuple[list[Member], list[Member]]:
    """Those that are named, and those of them that are new and came with no fingerprint."""
    names = [each.identity.name for each in found]
    chosen = []
    unchecked = []
    for word in words:
        name, _, told = (word, "", "") if word in names or "=" not in word else word.rpartition("=")
        member = _named(found, name, told)
        if member.standing is Standing.OWN or member in chosen:  # so that all the custodians can run one command
            continue
        chosen.append(member)
        if not told and member.standing is not Standing.ACCEPTED:
            unchecked.append(member)
    return chosen, unchecked


def _dataset(config: SiteConfig, given: str | None) -> str:
    if given is None and len(config.datasets) == 1:
        return next(iter(config.datasets))
    if given is None or given not in config.datasets:
        raise OptionError(f"Name the grant's data set with `--dataset`: one of {listed(config.datasets)}.")
    return given


def _check_columns(config: SiteConfig, dataset: str, columns: Sequence[str]) -> None:
    present = config.datasets[dataset].open().columns()
    for column in columns:
        if column not in (ANY, *present):
            raise OptionError(f"The data has no column `{column}`, so nothing was accepted.{nearest(column, present)}")


def accept(
    config: SiteConfig, words: Sequence[str], columns: Sequence[str], dataset: str | None, act: Act
) -> Iterator[str]:
    """A site becomes a partner, and an analyst is granted the columns."""
    found = members(config)
    chosen, unchecked = chosen_members(found, words)
    sites = [each.identity.name for each in chosen if each.identity.role is Role.SITE]
    analysts = [each.identity.name for each in chosen if each.identity.role is Role.ANALYST]
    grants = []
    if columns and not analysts:
        raise OptionError("`--column` is for an analyst's grant, and no analyst is named. Nothing was accepted.")
    if columns:
        dataset = _dataset(config, dataset)
        _check_columns(config, dataset, columns)
        grants = [{"analyst": name, "dataset": dataset, "columns": list(columns)} for name in analysts]
    yield from map(str, unchecked)
    is_confirmed = not unchecked or confirmed(
        "Has each owner told you the same fingerprint, by a route other than the hub?",
        "Nothing was accepted. Run this again once the owners have confirmed their fingerprints.",
    )
    before = load_policy(config.policy)
    former = partners.in_use(before, config)
    with recorded(config, act), editing(Policy, config.policy, "policy") as table:
        if ANY not in before.partners and (added := [name for name in sites if name not in before.partners]):
            site = config.identity().name
            partners.begin_changeover(table, before, site, former, [*before.partners, *added], _CHANGEOVER_DAYS)
        for each in chosen:
            if each.standing is not Standing.ACCEPTED:
                keys = table.setdefault("keys", {}).setdefault(_TABLES[each.identity.role], {})
                keys[each.identity.name] = each.key
        append_tables(table, "allow", [grant for grant in grants if grant not in table.get("allow", [])])
    policy = load_policy(config.policy)
    yield printable(f"Accepted: {', '.join(str(each.identity) for each in chosen) or 'nobody'}.")
    if not is_confirmed:
        yield f"Have each owner confirm its fingerprint. If one differs, take its line out of {config.policy} at once."
    if sites:
        yield partners.in_words(policy)
    for name in analysts:
        granted = dict.fromkeys(
            each for grant in policy.allow if grant.analyst in (name, ANY) for each in grant.columns
        )
        others = {grant.analyst for grant in policy.allow} - {each.identity.name for each in found}
        if not granted and (slip := next((each for each in others if nearest(each, [name])), None)):
            yield printable(f"The policy has a grant for `{slip}`, who is no member. Is that meant to be {name}?")
        yield printable(f"Granted to {name}: {', '.join(granted) or 'no column. `--column` grants one'}.")
