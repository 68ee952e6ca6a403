"""Revocation lists by RFC 5280, and a member's memory of them. OpenSSL makes the hospital's authority, and judges."""

import json
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.credentials import TlsFiles, load_trust
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import PEM, load_certificate, write_request
from fedglm_common.pki.revocation.memory import Memory
from tests.hosts import require

DER = serialization.Encoding.DER
NOW = datetime.now(UTC)
HOLD, RELEASE = x509.ReasonFlags.certificate_hold, x509.ReasonFlags.remove_from_crl


def scope(**flags):
    names = ("only_contains_user_certs", "only_contains_ca_certs", "indirect_crl", "only_contains_attribute_certs")
    empty = {"full_name": None, "relative_name": None, "only_some_reasons": None}
    return x509.IssuingDistributionPoint(**empty | dict.fromkeys(names, False) | flags)


@pytest.fixture(scope="module")
def hospital(tmp_path_factory):
    """An RSA root, its intermediate, and the certificate of site south."""
    require("openssl")
    folder = tmp_path_factory.mktemp("hospital")
    write_request(Identity(Role.SITE, "south"), folder)
    new = "req -x509 -newkey rsa:2048 -nodes -days 900 -addext keyUsage=keyCertSign,cRLSign"
    for line in (
        f"{new} -subj /CN=root -keyout root.key -out root.crt",
        f"{new} -subj /CN=issuing -keyout issuing.key -out issuing.crt -CA root.crt -CAkey root.key",
        "x509 -req -in south.csr -CA issuing.crt -CAkey issuing.key -copy_extensions copy -out south.crt",
    ):
        subprocess.run(["openssl", *line.split()], cwd=folder, check=True, capture_output=True)
    (folder / "ca.pem").write_text((folder / "root.crt").read_text() + (folder / "issuing.crt").read_text())
    return folder


class Member:
    def __init__(self, folder, hospital):
        self.folder, self.hospital = folder, hospital
        self.operator = Authority.create("study", timedelta(days=400))
        self.analyst = self.operator.enrol(Identity(Role.ANALYST, "one"), timedelta(days=9)).certificate
        self.south, self.issuing = (load_certificate(hospital / f"{name}.crt") for name in ("south", "issuing"))
        (folder / "ca.crt").write_bytes(self.operator.certificate.public_bytes(PEM))

    def own_list(self, *revoked):
        return self.operator.revocations({each.serial_number: NOW for each in revoked}).public_bytes(PEM)

    def list(self, entries=None, *, by="issuing", number=1, base=None, age=1, life=7, critical=None, form=PEM):
        """`entries` gives a reason for each certificate. `age` and `life` are in days."""
        made = NOW - timedelta(age)
        builder = x509.CertificateRevocationListBuilder().last_update(made).next_update(made + timedelta(life))
        builder = builder.issuer_name(load_certificate(self.hospital / f"{by}.crt").subject)
        builder = builder.add_extension(x509.CRLNumber(number), critical=False)
        for extension in filter(None, [base and x509.DeltaCRLIndicator(base), critical]):
            builder = builder.add_extension(extension, critical=True)
        for certificate, reason in (entries or {}).items():
            entry = x509.RevokedCertificateBuilder().serial_number(certificate.serial_number).revocation_date(made)
            if reason:
                entry = entry.add_extension(x509.CRLReason(reason), critical=False)
            builder = builder.add_revoked_certificate(entry.build())
        key = serialization.load_pem_private_key((self.hospital / f"{by}.key").read_bytes(), None)
        return builder.sign(key, hashes.SHA256()).public_bytes(form)

    def start(self, own=None, *more, **settings):
        """As a new process would, with these files."""
        paths = [self.folder / f"{k}.crl" for k in range(len(more) + 1)]
        for path, content in zip(paths, [own or self.own_list(), *more], strict=True):
            path.write_bytes(content)
        files = TlsFiles(
            **dict.fromkeys(("ca", "certificate", "key"), self.folder / "ca.crt"),
            revocations=paths[0],
            more_revocations=paths[1:],
            site_cas={"south": self.hospital / "ca.pem"},
            **settings,
        )
        return load_trust(files, Memory((self.folder / "state",)))

    def openssl_accepts(self, *lists):
        (self.folder / "all.crl").write_bytes(b"".join(lists))
        words = ["verify", "-CAfile", "ca.pem", "-crl_check_all", "-CRLfile", self.folder / "all.crl", "south.crt"]
        return subprocess.run(["openssl", *words], cwd=self.hospital, capture_output=True).returncode == 0


@pytest.fixture
def member(tmp_path, hospital):
    return Member(tmp_path, hospital)


def verdict(trust, certificate):
    try:
        trust.check(certificate, "It")
    except RefusedError as error:
        return str(error)
    return "accepted"


def test_no_later_list_and_no_restart_undoes_a_revocation(member):
    other = member.operator.enrol(Identity(Role.ANALYST, "two"), timedelta(days=9)).certificate
    older = member.own_list()
    assert member.start(member.own_list(member.analyst)).notices() == []
    serial = f"{member.analyst.serial_number:x}"[:12]
    for content, warning in ((older, "is older than one of"), (member.own_list(other), "revoke them again")) * 2:
        trust = member.start(content)
        assert "was revoked" in verdict(trust, member.analyst)
        (notice,) = trust.notices()
        assert warning in notice
        assert serial in notice
    assert member.start(member.own_list(member.analyst, other)).notices() == []


FORMS = {
    "PEM": lambda make: make(PEM),
    "DER": lambda make: make(DER),
    "CRLF": lambda make: make(PEM).replace(b"\n", b"\r\n"),
    "with text": lambda make: b"Certificate Revocation List (CRL):\n    00:1f\n" + make(PEM),
    "with a byte-order mark": lambda make: b"\xef\xbb\xbf" + make(PEM),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("place", ["own file", "appended", "put first"])
def test_a_hospitals_list_counts_in_any_form_and_outlives_the_operators_next(member, form, place):
    content = form(lambda encoding: member.list({member.south: None}, form=encoding))
    own = member.own_list(member.analyst)
    files = {"own file": [own, content], "appended": [own + content], "put first": [content + own.rstrip()]}
    for trust in (member.start(*files[place]), member.start(own)):
        assert "was revoked" in verdict(trust, member.south)
        assert "was revoked" in verdict(trust, member.analyst)
    assert "`issuing` is no longer in any file" in trust.notices()[0]


def test_a_list_that_powershell_redirected(member):
    content = member.list({member.south: None}).decode().encode("utf-16")
    assert "was revoked" in verdict(member.start(None, content), member.south)


@pytest.mark.parametrize(
    ("by", "revoked", "age", "expected"),
    [
        ("root", None, 1, "accepted"),
        ("issuing", "south", 1, "It was revoked"),
        ("root", "issuing", 1, "It comes from the authority `issuing`, whose certificate was revoked"),
        ("root", "south", 1, "accepted"),
        ("issuing", None, 8, "the revocation list of `issuing` lapsed"),
        ("root", None, 8, "the revocation list of `root` lapsed"),
    ],
)
def test_the_whole_path_is_judged_as_openssl_does(member, by, revoked, age, expected):
    entries = {getattr(member, revoked): None} if revoked else {}
    lists = [member.list(entries, by=by, age=age), member.list(by="issuing" if by == "root" else "root")]
    trust = member.start(None, *lists)
    assert expected in verdict(trust, member.south)
    assert member.openssl_accepts(*lists) == (expected == "accepted")
    assert (verdict(trust, member.analyst), bool(trust.lapses())) == ("accepted", "lapsed" in expected)


def test_a_lapse_is_foretold_and_has_ways_through(member):
    assert "lapses on" in member.start(None, member.list(age=9, life=9.5)).notices()[0]
    lapsed = member.list(age=8)
    assert "`tls.grace_days`" in verdict(member.start(None, lapsed), member.south)
    trust = member.start(None, lapsed, grace_days=2)
    assert (verdict(trust, member.south), "lapsed on" in trust.notices()[0]) == ("accepted", True)
    assert verdict(member.start(None, member.list()), member.south) == "accepted"


def test_a_delta_list_adds_to_its_complete_list_and_never_replaces_it(member):
    complete = member.list({member.south: None}, number=4, age=3)
    member.start(None, complete)
    assert "was revoked" in verdict(member.start(None, member.list(number=5, base=4)), member.south)


@pytest.mark.parametrize(
    ("complete", "delta", "expected"),
    [
        ({}, {"entry": None}, "was revoked"),
        (None, {}, "only a delta list"),
        ({"number": 3}, {}, "needs the complete list number 4"),
        ({"age": 9}, {}, "accepted"),
        ({"age": 9}, {"age": 8}, "lapsed"),
        ({"entry": HOLD}, {}, "on hold"),
        ({}, {"entry": HOLD}, "on hold"),
        ({"entry": HOLD}, {"entry": RELEASE}, "accepted"),
        ({"entry": x509.ReasonFlags.key_compromise}, {"entry": RELEASE}, "was revoked"),
        ({"entry": HOLD, "number": 6}, {"entry": RELEASE}, "on hold"),
    ],
)
def test_delta_lists(member, complete, delta, expected):
    def made(settings):
        return member.list({member.south: settings.pop("entry")} if "entry" in settings else {}, **settings)

    lists = [made({"number": 5, "base": 4} | delta)]
    if complete is not None:
        lists.append(made({"number": 4, "age": 3} | complete))
    assert expected in verdict(member.start(None, *lists), member.south)


def test_a_hold_ends_with_a_newer_list_and_not_with_an_older(member):
    member.start(None, member.list({member.south: HOLD}, age=2))
    assert "on hold" in verdict(member.start(None, member.list(age=3)), member.south)
    assert verdict(member.start(None, member.list(age=1)), member.south) == "accepted"


def test_a_list_of_authorities_does_not_stand_in_for_one_of_members(member):
    of_members = member.list(age=8, critical=scope(only_contains_user_certs=True))
    of_authorities = member.list(critical=scope(only_contains_ca_certs=True))
    assert "lapsed" in verdict(member.start(None, of_members, of_authorities), member.south)


def test_a_hospital_that_drops_expired_certificates_is_warned_of_once(member):
    member.start(None, member.list({member.analyst: None}, age=2))
    assert "drops revocations" in member.start(None, member.list()).notices()[0]
    trust = member.start(None, member.list())
    assert (trust.notices(), verdict(trust, member.analyst)) == ([], "accepted")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (lambda member: member.list(critical=scope(indirect_crl=True)), "indirect"),
        (
            lambda member: member.list(critical=x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b"0")),
            "1.2.3",
        ),
        (lambda member: member.list() + member.list()[:-40], "not a whole"),
        (lambda member: member.list() + member.list(form=DER)[:-1], "not a whole"),
        (lambda member: member.list() + member.south.public_bytes(PEM), "not a whole"),
        (lambda member: b"<html>404</html>", "not a whole"),
        (lambda member: b"", "not a whole"),
        (lambda member: Authority.create("issuing", timedelta(1)).revocations({}).public_bytes(PEM), "not signed by"),
    ],
)
def test_no_list_is_passed_over_in_silence(member, content, reason):
    with pytest.raises(OptionError, match=reason):
        member.start(None, content(member))


def test_an_authority_without_a_list_is_pointed_out(member):
    (gap,) = member.start(None, member.list()).gaps()
    assert "no revocation list of `root`, the authority of site south" in gap


def test_a_memory_that_is_damaged_or_cannot_be_kept(member):
    member.start(member.own_list(member.analyst))
    (path,) = (member.folder / "state/revocations").iterdir()
    for content, reason in ((b"{", "is damaged"), (json.dumps({"format": 2}).encode(), "later version")):
        path.write_bytes(content)
        with pytest.raises(OptionError, match=reason):
            member.start()
    path.unlink(), path.parent.rmdir(), path.parent.touch()
    assert "cannot be remembered" in member.start(member.own_list(member.analyst)).notices()[0]
