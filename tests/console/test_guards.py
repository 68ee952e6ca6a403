"""Logins, sessions, forged requests and TLS."""

import ipaddress
import socket
import ssl
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes

from fedglm_common.errors import OptionError
from fedglm_common.pki.certificates import new_key, subject
from fedglm_common.pki.pem import PEM, key_bytes
from fedglm_site.console import command, logins, sessions
from fedglm_site.console.app import application
from fedglm_site.console.server import serving
from fedglm_site.custody.ledger import Ledger
from fedglm_site.service.config import load_config
from tests.console.visitors import PASSWORD, Visitor, custodian_of, invitation, start_console
from tests.patients import clinic, dealt, flat


@pytest.fixture
def config(federation):
    """Of a site whose agent is not running."""
    federation.prepare(dealt(clinic()), {})
    Ledger(federation.folder / "north-state").close()
    return federation.folder / "north.toml"


@pytest.fixture
def ines(federation, config):
    return custodian_of(federation, config)


def is_signed_in(visitor):
    return visitor.ask("GET", "/access").status == 200


def test_every_page_needs_a_login_its_own_origin_and_its_token(ines, config):
    token = dict(ines.get("/").hidden())
    stranger = Visitor(ines.url)
    rules = list(application(load_config(config)).url_map.iter_rules())
    guarded = [rule for rule in rules if rule.rule not in ("/static/<path:filename>", "/login", "/welcome")]
    assert len(guarded) == len(rules) - 3 > 10
    for rule in guarded:
        path = rule.rule.replace("<key>", "0" * 32)
        answer = stranger.ask("GET", path)
        assert (answer.status, answer.headers["Location"][:6]) == (303, "/login"), path
        assert stranger.ask("POST", path, token).status == 401, path
        assert ines.ask("POST", path, {"token": "é"}).status == 403, path
        for origin in (
            None,
            "null",
            "http://127.0.0.1:1",
            f"{ines.url}.example.org",
            ines.url.replace("http", "https"),
        ):
            assert ines.ask("POST", path, token, Origin=origin).status == 403, (path, origin)
    assert (
        stranger.ask("POST", "/login", {"name": "ines", "password": PASSWORD}, Origin="http://x.example").status == 403
    )
    assert is_signed_in(ines)


def test_only_its_own_names_are_answered(ines):
    for host in ("rebound.example", "127.0.0.1.example.org:80", "localhost:80@example.org"):
        for path in ("/", "/login", "/static/console.css"):
            answer = ines.ask("GET", path, Host=host)
            assert (answer.status, "north" in answer.body) == (421, False), (host, path)
    assert ines.ask("GET", "/", Host="localhost:9000").status == 200  # through a tunnel


def test_every_answer_has_the_content_policy(ines):
    answers = [ines.ask("GET", path) for path in ("/", "/nowhere", "/static/console.css")]
    answers += [ines.ask("GET", "/", Host="x"), ines.ask("POST", "/login", {"name": "x" * 2**20})]
    assert [answer.status for answer in answers] == [200, 404, 200, 421, 413]
    for answer in answers:
        assert answer.headers["Content-Security-Policy"].startswith("default-src 'none'; style-src 'self';")
        assert answer.headers["Cache-Control"] == "no-store"


def test_an_invitation_works_once_and_for_three_days(federation, ines, monkeypatch):
    link = invitation(federation, "Zoë Adler")
    other = Visitor(ines.url)
    path = link.removeprefix(ines.url)
    assert "12 to 200 characters" in other.accept(link, "short").text
    assert "passwords differ" in other.send(path, new=PASSWORD, again=PASSWORD + "!").text
    assert "sign in as Zoë Adler" in other.accept(link).text
    assert (
        "Your password is set" in Visitor(ines.url).send(path, name="Zoë Adler", new=PASSWORD, again=PASSWORD).text
    )  # a double click
    assert "has been used" in Visitor(ines.url).accept(link, "another password").text
    late = invitation(federation, "late")
    now = time.time()
    monkeypatch.setattr(logins.time, "time", lambda: now + 3 * 86400 + 60)
    assert "over 3 days old" in Visitor(ines.url).accept(late).text
    assert "late: did not use the invitation in time" in federation.custodian("north", "logins")
    stored = (federation.folder / "north-state" / logins.FILE).read_bytes()
    assert PASSWORD.encode() not in stored
    assert late.split("=")[1].encode() not in stored


def test_a_session_ends_with_its_login_its_password_and_time(federation, ines, monkeypatch):
    def second(password=PASSWORD):
        visitor = Visitor(ines.url)
        visitor.send("/login", name="INES", password=password)
        assert is_signed_in(visitor)
        return visitor

    leaver = second()
    cookie = leaver.cookie
    leaver.send("/logout", leaver.get("/"))
    leaver.cookie = cookie
    assert not is_signed_in(leaver)
    elsewhere = second()
    new = {"new": "a new pässword here", "again": "a new pässword here"}
    assert "password is wrong" in ines.send("/password", password="not it", **new).text
    assert "password is changed" in ines.send("/password", password=PASSWORD, **new).text
    assert not is_signed_in(elsewhere)
    idler = second("a new pa\u0308ssword here")
    now = time.time()
    for minutes in (20, 40):
        monkeypatch.setattr(sessions.time, "time", lambda later=now + minutes * 60: later)
        assert is_signed_in(ines)
    assert not is_signed_in(idler)
    federation.custodian("north", "logins", "--remove", "Ines")
    assert not is_signed_in(ines)
    logged = flat(federation.custodian("north", "audit"))
    for event in ("invited ines to the console", "ines (console) signed in", "removed the console's login ines"):
        assert event in logged
    with pytest.raises(OptionError, match="There is no login `ines`"):
        federation.custodian("north", "logins", "--remove", "ines")


@pytest.mark.parametrize("name", ["ines", "nobody"])
def test_guessing_is_slowed_alike_for_every_name(ines, name, monkeypatch):
    guesser = Visitor(ines.url)
    for _ in range(5):
        assert "The name or the password is wrong" in guesser.send("/login", name=name, password="guess").text
    assert "Try again in 5 minutes" in guesser.send("/login", name=name.upper(), password=PASSWORD).text
    now = time.time()
    monkeypatch.setattr(sessions.time, "time", lambda: now + 301)
    guesser.send("/login", name=name, password=PASSWORD)
    assert is_signed_in(guesser) == (name == "ines")


def test_signing_in_leads_only_to_its_own_pages(ines):
    for then, reached in [("//example.org", "/"), ("/%5Cexample.org", "/"), ("http://x", "/"), ("/health", "/health")]:
        answer = Visitor(ines.url).ask("POST", f"/login?then={then}", {"name": "ines", "password": PASSWORD})
        assert answer.headers["Location"] == reached
        assert "HttpOnly; Path=/; SameSite=Strict" in answer.headers["Set-Cookie"]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"listen": "0.0.0.0:8750"}, "Without TLS the console is for this machine alone"),
        ({"listen": "10.1.2.3:8750"}, "Without TLS"),
        ({"listen": "localhost.example.org:8750"}, "Without TLS"),
        ({"name": "fedglm.example.org"}, "Without TLS"),
        ({"key": "x.key"}, "both `certificate` and `key`"),
        ({"listen": "[::]:8750", "certificate": "x.crt", "key": "x.key"}, "needs a `name`"),
        ({"name": "https://fedglm.example.org", "certificate": "x.crt", "key": "x.key"}, "a host alone"),
        ({"certificate": "x.crt", "key": "x.key"}, "cannot be used: No such file"),
        ({"certificate": "north.csv", "key": "north.csv"}, "no pair in PEM"),
    ],
)
def test_settings_that_are_refused(federation, config, settings, reason):
    with pytest.raises(OptionError, match=reason):
        start_console(federation, config, **settings)


def test_a_taken_port_and_a_missing_extra_are_explained(ines, config, monkeypatch):
    with pytest.raises(OptionError, match=r"cannot listen on .* in use"), serving(load_config(config)):
        pass
    monkeypatch.setattr(command, "find_spec", lambda name: None)
    with pytest.raises(OptionError, match=r'pip install ".\[console\]"'):
        command.serve(load_config(config), [])


def web_certificate(folder):
    key = new_key()
    now = datetime.now(UTC)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(
        subject("web"), subject("web"), key.public_key(), 1, now - timedelta(80), now + timedelta(5)
    )
    (folder / "web.crt").write_bytes(builder.add_extension(names, False).sign(key, hashes.SHA256()).public_bytes(PEM))
    (folder / "web.key").write_bytes(key_bytes(key))
    return ssl.create_default_context(cafile=folder / "web.crt")


def test_with_tls(federation, config):
    trust = web_certificate(federation.folder)
    url = start_console(federation, config, certificate="web.crt", key="web.key")
    visitor = Visitor(url, trust)
    with closing(socket.create_connection(("127.0.0.1", int(url.rpartition(":")[2])))):  # silent, and in nobody's way
        assert "Your password is set" in visitor.accept(invitation(federation, "ines")).text
    answer = visitor.ask("POST", "/login", {"name": "ines", "password": PASSWORD})
    assert answer.headers["Set-Cookie"].startswith("__Host-")
    assert "Secure" in answer.headers["Set-Cookie"]
    assert visitor.ask("GET", "/", Host="localhost").status == 421
    assert f"This console {datetime.now(UTC) + timedelta(5):%Y-%m-%d} Renew it soon" in visitor.get("/health").text
    with pytest.raises(ConnectionError):
        Visitor(url.replace("https", "http")).get("/login")
