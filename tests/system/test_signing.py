"""The operator's commands: whose request is signed, and what `revoked.crl` keeps."""

import os
import pty
import re
import subprocess
from datetime import timedelta

import pytest
from cryptography import x509
from typer.testing import CliRunner

from fedglm._cli import app
from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.pki import authority
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.certificates import member_extensions
from fedglm_common.pki.credentials import TlsFiles, load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.pki.pem import PEM, load_certificate
from fedglm_common.pki.renewal import renew
from tests.support import BIN


def fedglm(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False).output


def sign(request, flags=""):
    return fedglm(f"ca sign {request} --role analyst {flags}")


@pytest.fixture
def files(tmp_path, monkeypatch):
    """Of the analyst `one`, who has been admitted."""
    monkeypatch.chdir(tmp_path)
    fedglm("ca init study --no-passphrase")
    fedglm("request one")
    sign("one.csr")
    return TlsFiles(ca="ca/ca.crt", certificate="one.crt", key="one.key", revocations="ca/revoked.crl")


def test_each_renewal_is_vouched_for_by_the_key_before(files, tmp_path):
    keys = set()
    for _ in range(3):
        renew(files, None)
        if keys:
            with pytest.raises(OptionError, match="from an earlier renewal"):
                renew(files, tmp_path / "one-renewal.crt")
        assert sign("one-renewal.csr").startswith("A renewal for analyst one")
        renew(files, tmp_path / "one-renewal.crt")
        keys.add(load_credentials(files, Role.ANALYST).key)
    assert len(keys) == 3


@pytest.mark.parametrize(("revoke", "standing"), [(False, "has a valid certificate"), (True, "was revoked")])
def test_a_second_key_does_not_get_a_name_without_a_word(files, tmp_path, revoke, standing):
    printed = fedglm("request one --dir other")
    if revoke:
        fedglm("ca revoke one --role analyst")
    with pytest.raises(OptionError, match=f"analyst one {standing}.*inherit every grant") as caught:
        sign("other/one.csr")
    assert printed.split()[-1] in str(caught.value)
    assert len(list(tmp_path.glob("ca/issued/*"))) == 1
    printed = sign("other/one.csr", "--new-holder")
    assert printed.startswith("A new holder of the name analyst one")
    ending = re.findall(r"To end it: fedglm (.*)", printed)
    assert ["newly revoked: 1" in fedglm(each) for each in ending] == [True] * (not revoke)


def test_a_revoked_key_cannot_vouch(files):
    renew(files, None)
    fedglm("ca revoke one --role analyst")
    assert "Your present certificate was revoked" in renew(files, None)
    with pytest.raises(OptionError, match="was revoked, and no valid key"):
        sign("one-renewal.csr")


def test_a_member_who_has_lost_the_key_can_still_ask(files, tmp_path):
    files.key.unlink()
    assert "There is no one.key.\nSo no key vouches" in renew(files, None)
    with pytest.raises(OptionError, match="--new-holder"):
        sign("one-renewal.csr")
    sign("one-renewal.csr", "--new-holder")
    renew(files, tmp_path / "one-renewal.crt")
    assert load_credentials(files, Role.ANALYST).identity.name == "one"


def test_the_fingerprint_is_compared_before_anything_is_signed(files, tmp_path):
    told = fedglm("request two").split()[-1]
    with pytest.raises(OptionError, match="not the request's fingerprint"):
        sign("two.csr", f"--fingerprint {told[::-1]}")
    assert not (tmp_path / "two.crt").exists()
    assert "only if" not in sign("two.csr", f"--fingerprint {told.upper().replace('-', '')}")


@pytest.mark.parametrize("answer", ["n", "y"])
def test_a_terminal_shows_the_fingerprint_and_asks(files, tmp_path, answer):
    told = fedglm("request two").split()[-1]
    near, far = pty.openpty()
    words = [BIN / "fedglm", "ca", "sign", "two.csr", "--role", "analyst"]
    with subprocess.Popen(words, stdin=far, stdout=far, stderr=far):
        shown = b""
        while b"[y/N]" not in shown:
            shown += os.read(near, 1000)
        assert (told in shown.decode(), (tmp_path / "two.crt").exists()) == (True, False)
        os.write(near, f"{answer}\n".encode())
    os.close(near), os.close(far)
    assert (tmp_path / "two.crt").exists() == (answer == "y")


def test_a_file_that_is_not_the_authoritys_own_is_never_replaced(files, tmp_path):
    renew(files, None)
    (tmp_path / "one-renewal.crt").write_text("mine")
    with pytest.raises(OptionError, match="already exists"):
        sign("one-renewal.csr")


def test_an_older_list_that_is_put_back_loses_nothing_and_an_appended_one_stays(files, tmp_path):
    foreign = Authority.create("hospital", timedelta(9)).revocations({}).public_bytes(PEM)
    older = files.revocations.read_bytes()
    fedglm("request two"), sign("two.csr")
    fedglm("ca revoke one --role analyst")
    first = x509.load_pem_x509_crl(files.revocations.read_bytes())
    files.revocations.write_bytes(older + foreign)
    assert re.search("revoked +analyst one.*has lost revocations", fedglm("ca list"), re.DOTALL)
    assert "newly revoked: 1" in fedglm("ca revoke two --role analyst")
    content = files.revocations.read_bytes()
    second = x509.load_pem_x509_crl(content.removesuffix(foreign))
    serials = {load_certificate(tmp_path / f"{name}.crt").serial_number for name in ("one", "two")}
    assert ({each.serial_number for each in second}, content.endswith(foreign)) == (serials, True)
    numbers = [each.extensions.get_extension_for_class(x509.CRLNumber).value.crl_number for each in (first, second)]
    assert numbers[0] < numbers[1]


def test_a_name_that_others_would_choose_is_warned_of(files):
    assert "others may well choose `analyst`" in fedglm("request analyst")
    fedglm("request One --dir other")
    assert "could take this name for `one`" in sign("other/One.csr")


def test_a_certificate_that_tls_would_refuse_is_not_put_to_use(files, tmp_path, monkeypatch):
    def as_for_a_web_server(identity):
        return [member_extensions(identity)[0], x509.ExtendedKeyUsage([x509.ExtendedKeyUsageOID.SERVER_AUTH])]

    renew(files, None)
    monkeypatch.setattr(authority, "member_extensions", as_for_a_web_server)
    sign("one-renewal.csr")
    before = files.key.read_bytes(), files.certificate.read_bytes()
    with pytest.raises(RefusedError, match="lacks the extended key usage clientAuth"):
        renew(files, tmp_path / "one-renewal.crt")
    assert (files.key.read_bytes(), files.certificate.read_bytes()) == before


def test_revoking_a_site_says_what_it_does_not_reach(files):
    fedglm("request north --role site"), fedglm("ca sign north.csr --role site")
    assert "take it out of `site_cas`" in fedglm("ca revoke north --role site")
