"""The parts of the hub that need no process: tokens, the ring, chains of keys, and what a mandate allows."""

import base64
import secrets
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from fedglm._fitting.commands import COMMANDS
from fedglm._hub.rings import agreed_sites, in_order
from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.hub.invitation import Invitation, read_token
from fedglm_common.hub.messages import Papers, SiteReport
from fedglm_common.hub.papers import verified
from fedglm_common.model.pooling import Constants
from fedglm_common.pki import renewal
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.certificates import fingerprint
from fedglm_common.pki.identity import Identity, Role, check_fingerprint
from fedglm_common.pki.pem import pem_text
from fedglm_common.pki.revocation.lists import RevocationList
from fedglm_common.pki.revocation.record import Record
from fedglm_common.pki.trust import Trust
from fedglm_common.ring.after_fit import Tabulate
from fedglm_common.ring.job import Description, Job, Participant
from fedglm_common.ring.mandate import Extra, Mandate, Permit
from fedglm_common.ring.study import Omissions, Planned, Study
from fedglm_site.commands.members import Member, Standing, chosen_members
from fedglm_site.custody import as_signed
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.members import KeyChains, Listing
from tests.patients import NAMES

SOUTH = Identity(Role.SITE, "Süd 2")
INVITATION = Invitation("[::1]:443", bytes(range(32)), SOUTH, bytes(16))
TOKEN = INVITATION.token
YEAR = timedelta(365)


@pytest.mark.parametrize(
    "pasted",
    [
        TOKEN,
        f"  {TOKEN}\r\n",
        f"{TOKEN[:72]}\n> {TOKEN[72:]}",
        f'"{TOKEN}".',
        f"“{TOKEN}”",
        TOKEN.upper(),
        f"\ufeff{TOKEN}",
    ],
)
def test_a_token_survives_the_mail(pasted):
    assert read_token(pasted, Role.SITE) == INVITATION


def test_any_cut_or_slip_in_a_token_is_found():
    cut = [TOKEN[:place] for place in range(8, len(TOKEN))]
    slips = [TOKEN[:k] + ("b" if TOKEN[k] == "a" else "a") + TOKEN[k + 1 :] for k in range(8, len(TOKEN) - 1)]
    for token in cut + slips:
        with pytest.raises(OptionError, match="damaged or cut short"):
            read_token(token, Role.SITE)
    with pytest.raises(OptionError, match="Give it to `fedglm-site join`"):
        read_token(TOKEN, Role.ANALYST)
    with pytest.raises(OptionError, match="no token"):
        read_token("TOKEN", Role.SITE)


@pytest.mark.parametrize(
    ("rings", "expected"),
    [
        ({"a": [""], "b": [""], "c": [""]}, "abc"),  # nobody has accepted anyone
        ({"a": ["bc"], "b": ["ac"], "c": ["ab"], "d": ["abc"]}, "abc"),
        ({"a": ["bcd", "bc"], "b": ["acd", "ac"], "c": ["ab"], "d": ["abc"]}, "abc"),
        ({"a": ["bcd", "bc"], "b": ["acd", "ac"], "c": ["abd", "ab"], "d": ["abc"]}, "abcd"),
        ({"a": ["bc", "bcd"], "b": ["acd"], "c": ["abd"], "d": ["abc"]}, "abcd"),
        ({"a": ["bc", "bcd"], "b": ["ac", "acd"], "c": ["ab", "abd"], "d": ["abc"]}, "abc"),
        ({"a": ["bcd", "bc"], "b": ["acd", "ac"], "c": ["abd", "ab"]}, "abc"),  # d is revoked
        ({"a": ["*"], "b": ["*"], "c": ["ab"], "d": []}, "abc"),
    ],
)
def test_the_ring_is_one_that_all_its_sites_allow(rings, expected):
    reports = {site: SiteReport(rings=list(map(list, own))) for site, own in rings.items()}
    assert set(agreed_sites(reports)) == set(expected)


def test_the_order_is_the_hubs_whatever_is_asked():
    assert in_order("cab", "bca", None) == in_order("abc", "bca", None) == list("bca")
    assert in_order("abc", "bca", "b") == list("cab")


def test_only_authorities_under_the_pinned_root_are_taken_up():
    root, other = (Authority.create(name, YEAR, delegates=True) for name in ("root", "root"))
    issuer, stranger = root.delegate("issuer"), other.delegate("issuer")
    member = root.enrol(SOUTH, YEAR).certificate
    offered = pem_text(other.certificate, stranger.certificate, member, issuer.certificate)
    trust = verified(Papers(authorities=offered, revocations=pem_text(issuer.revocations({}))), [root.certificate])
    assert trust.authorities == (root.certificate, issuer.certificate)
    with pytest.raises(RefusedError, match="unknown authority"):
        verified(Papers(authorities=offered, revocations=pem_text(stranger.revocations({}))), [root.certificate])


def test_a_custodian_accepts_no_namesake_unawares():
    own, site, analyst = (
        Member(Identity(role, name), check_fingerprint(digit * 32), standing)
        for role, name, digit, standing in (
            (Role.SITE, "north", "1", Standing.OWN),
            (Role.SITE, "south", "2", Standing.NEW),
            (Role.ANALYST, "south", "3", Standing.NEW),
        )
    )
    assert chosen_members([own, site], ["north", "south", "south"]) == ([site], [site])
    assert chosen_members([own, site, analyst], [f"south={site.key}"]) == ([site], [])
    for word, reason in (("south", "both named"), (f"north={site.key}", "another key"), ("suoth", "mean `south`")):
        with pytest.raises(OptionError, match=reason):
            chosen_members([own, site, analyst], [word])


class TestChainsOfKeys:
    authority = Authority.create("hub", YEAR)
    trust = Trust((authority.certificate,))

    @pytest.fixture(autouse=True)
    def keys(self):
        self.held = [self.authority.enrol(SOUTH, YEAR) for _ in range(4)]
        self.names = [fingerprint(each.certificate) for each in self.held]

    def listing(self, *chain, vouchers=None):
        """Each key is vouched for by the one before it, or by those of `vouchers`."""
        signed = [
            base64.b64encode(self.held[old].sign(renewal._statement(SOUTH, self.held[new].certificate))).decode()
            for old, new in zip(vouchers or chain, chain[1:], strict=False)
        ]
        return Listing(SOUTH, tuple(self.held[k].certificate for k in chain), ("", *signed))

    def good(self, chains, listing, trust=None):
        chains.follow(listing, self.names[0], trust or self.trust)
        return sorted(map(self.names.index, chains.good_keys(SOUTH, self.names[0], trust or self.trust)))

    def test_renewals_are_followed_and_outlast_a_restart(self, tmp_path):
        assert self.good(KeyChains(Ledger(tmp_path)), self.listing(0, 1, 2)) == [1, 2]
        assert self.good(KeyChains(Ledger(tmp_path)), self.listing(3)) == [1, 2]

    def test_a_key_that_vouches_for_itself_is_no_renewal(self):
        assert self.good(KeyChains(None), self.listing(0, 1, vouchers=[1])) == [0]
        assert self.good(KeyChains(None), self.listing(1, 2)) == [0]

    def test_a_key_vouches_for_one_other(self):
        chains = KeyChains(None)
        assert self.good(chains, self.listing(0, 1)) == self.good(chains, self.listing(0, 2)) == [0, 1]

    def test_a_revoked_key_vouches_for_none_even_under_a_new_certificate(self):
        chains = KeyChains(None)
        assert self.good(chains, self.listing(0)) == [0]
        listed = self.authority.revocations({self.held[0].certificate.serial_number: datetime.now(UTC)})
        trust = replace(self.trust, records={self.authority.certificate: Record.of(RevocationList(listed))})
        self.held[0] = replace(
            self.held[0], certificate=self.authority.certify(self.held[0].key.public_key(), SOUTH, YEAR)
        )
        assert self.good(chains, self.listing(0, 1), trust) == []


RING = tuple(Participant(name, "data") for name in NAMES)
SITES = tuple((name, "data") for name in NAMES)


def model(formula, **options):
    sites = {"north": Description(("hiv", "age", "sex", "bmi"))}
    return COMMANDS["fit"](formula, {"family": "binomial", **options}).propose(sites).analysis


SIGNED = model("hiv ~ ns(age, df = 2) + I(bmi > 30)")
JOB = Job(secrets.token_hex(16), SIGNED, RING, masked=True, series="1" * 32, revision=2, purpose="why")
SMALLER = SIGNED.with_terms(SIGNED.terms[-1:])


def mandate(*extras, title=""):
    return Mandate("2" * 32, 0, frozenset(SITES), (Permit("", SIGNED, True, "why", frozenset(extras)),), title)


def pooled(analysis):
    return Constants(({each: 20 + 60 * each.parameter for each in analysis.statistics},), True).put_in(analysis)


@pytest.mark.parametrize(
    ("change", "needs"),
    [
        ({"participants": RING[::-1], "chunk_rows": 5}, ()),
        ({"widen": True}, (Extra.WIDEN,)),
        ({"model": SMALLER, "within": SIGNED}, (Extra.SELECTION,)),
        ({"model": pooled(SIGNED), "participants": RING[:1], "masked": False}, (Extra.BY_SITE,)),
        ({"model": SMALLER, "participants": RING[:1], "masked": False}, (Extra.BY_SITE, Extra.SELECTION)),
    ],
)
def test_a_job_needs_just_what_was_signed_for_it(change, needs):
    job = replace(JOB, **change)
    assert as_signed.extras_of(job, mandate(*needs)) == set(needs)
    for lacking in needs:
        with pytest.raises(RefusedError, match="did not sign"):
            as_signed.extras_of(job, mandate(*set(Extra) - {lacking}))


@pytest.mark.parametrize(
    "change",
    [
        {"model": model("hiv ~ ns(age, df = 2) + I(bmi > 31)")},
        {"model": pooled(model("hiv ~ ns(age, df = 2) + I(bmi > 31)")), "participants": RING[:1]},
        {"model": model("hiv ~ ns(age, df = 2) + I(bmi > 30)", subset="age > 40")},
        {"model": model("hiv ~ ns(age, df = 2) + I(bmi > 30)", weights="age")},
        {"model": pooled(SIGNED)},
        {"participants": RING[:2]},
        {"participants": (*RING[:2], Participant("west", "other"))},
        {"participants": (Participant("east", "data"),)},
        {"masked": False},
        {"purpose": "another"},
        {"revision": 1},
        {"series": ""},
        {"study": Study("2" * 32, "", "", SITES, (Planned("", SIGNED, True),))},
    ],
)
def test_no_extra_allows_an_altered_job(change):
    with pytest.raises(RefusedError, match="did not sign"):
        as_signed.extras_of(replace(JOB, **change), mandate(*Extra))


def test_a_study_and_a_round_are_held_too():
    study = Study("2" * 32, "title", "", SITES, (Planned("", SIGNED, True),))
    assert as_signed.extras_of(replace(JOB, study=study), mandate(title="title")) == set()
    altered = [
        replace(study, id="3" * 32),
        replace(study, purpose="another"),
        replace(study, analyses=(*study.analyses, Planned("more", SMALLER, True))),
        replace(study, analyses=study.analyses * 2),
        replace(study, left_out=Omissions(("north",))),
        None,
    ]
    for each in altered:
        with pytest.raises(RefusedError, match="did not sign"):
            as_signed.extras_of(replace(JOB, study=each), mandate(title="title"))
    as_signed.check_round(Tabulate(None, True), frozenset([Extra.TABLE_ONE]))
    with pytest.raises(RefusedError, match="a further table"):
        as_signed.check_round(Tabulate(None, True), frozenset(Extra) - {Extra.TABLE_ONE})
