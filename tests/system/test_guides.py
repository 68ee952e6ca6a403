"""The guides, followed word for word by a user without root. The test only carries tokens between the members, or
without a hub, files.

The one change is to the hub's address, and the site's guide is followed once for each site's name. The step that
installs fedglm needs the folder from `make wheels` in FEDGLM_WHEELS, as in CI, and is otherwise left out.
"""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.federation import free_address
from tests.hosts import ENVIRONMENT, Processes, as_user
from tests.manual import EXPECTED_STATUS, assert_shown, examples
from tests.support import BIN, ROOT

pytestmark = pytest.mark.long

SITES, ANALYST, NOBODY = ("north", "south", "west"), "stats-unit-1", 65534


class Member:
    def __init__(self, name, pages, top, relay, processes):
        self.folder, self.processes, self.server = top / name, processes, None
        self.environment = ENVIRONMENT | {"HOME": str(self.folder), "FEDGLM_CA_PASSPHRASE": "five random words will do"}

        def adapted(text):
            text = re.sub(r"((hub|relay)\.example\.org|0\.0\.0\.0):8443", relay, text)
            text = text.replace(" TOKEN", " $TOKEN")
            return as_site(text, name) if name in SITES else text

        guide = [example for page in pages.split() for example in examples(f"docs/{page}.md")]
        self.steps = [adapted(each.code) for each in guide]
        self.shown = {adapted(each.code): adapted(each.shown) for each in guide if each.shown}
        self.folder.mkdir()
        self.own(self.folder)

    def own(self, path):
        if not os.geteuid():
            os.chown(path, NOBODY, NOBODY)

    def receive(self, *paths):
        for path in paths:
            self.own(shutil.copy(path, self.folder))

    def _shell(self, code):
        words = ["bash", "-ec", code]
        return words if os.geteuid() else as_user(NOBODY, words, folder=self.folder)

    def run(self, code=None):
        code = code or self.steps.pop(0)
        words = self._shell(f'[ "$(id -u)" != 0 ]\n{code}')
        done = subprocess.run(words, cwd=self.folder, env=self.environment, capture_output=True, text=True)
        failure = EXPECTED_STATUS.search(code)
        assert done.returncode == (int(failure[1]) if failure else 0), done.stdout + done.stderr
        assert_shown(self.shown.get(code), done.stdout, done.stderr)
        return done.stdout

    def serve(self):
        """The same command, if it has been run before."""
        words = self.server.args if self.server else self._shell(f"exec {self.steps.pop(0)}")
        self.server = self.processes.start(words, cwd=self.folder, env=self.environment)


def as_site(text, site):
    return re.sub(f"north|{site}", lambda name: site if name[0] == "north" else "north", text)


def install(members):
    """Every guide has the same step, so one member's installation serves all."""
    first, (step,) = members[0], {member.steps.pop(0) for member in members}
    if wheels := os.environ.get("FEDGLM_WHEELS"):
        shutil.copytree(wheels, first.folder / "wheels").chmod(0o755)
        python = (BIN / "python").resolve().parent
        first.environment["PATH"] = first.environment["PATH"].replace(str(BIN), str(python))
        first.environment["PATH"] = first.run(f"{step}\necho $PATH").splitlines()[-1]
        assert first.run("command -v fedglm-site").startswith(str(first.folder))
        for member in members:
            member.environment["PATH"] = first.environment["PATH"]


def test_the_guides_bring_up_a_federation_in_14_commands():
    with tempfile.TemporaryDirectory() as name, Processes() as processes:
        (top := Path(name)).chmod(0o755)
        shared = top, free_address(), processes
        operator, analyst = Member("operator", "operator/setup", *shared), Member(ANALYST, "analyst/joining", *shared)
        north, *_ = sites = [Member(site, "administrator/setup administrator/backups", *shared) for site in SITES]
        members = [operator, *sites, analyst]
        install(members)
        steps = [list(member.steps) for member in members]
        invitations = operator.run()
        operator.serve()
        tokens = re.findall(r"fedglm1_\w+", invitations + operator.run())
        for member, token in zip(members[1:], tokens, strict=True):
            member.receive(*(ROOT / "examples").glob(f"{member.folder.name}.csv"))
            member.environment["TOKEN"] = token
            member.run()
        for site in sites:
            site.serve()
        for site in sites:
            site.run()
        assert "sealed at the hub" in analyst.run()
        typed = [code for member, own in zip(members, steps, strict=True) for code in own[: -len(member.steps)]]
        assert [len(code.splitlines()) for code in typed] == [1] * 14
        assert not re.search("[;&|<>]", "".join(typed))

        north.run(), analyst.run(), analyst.run(), operator.run(), north.run()
        north.server.terminate(), north.server.wait()
        north.run(), north.serve(), north.run(), north.run()
        listing, *_ = examples("docs/custodian/members.md")
        assert_shown(listing.shown, north.run(listing.code))
        invite, accept, remove, revoke = examples("docs/operator/membership.md")
        north.run(f"fedglm-site join {operator.run(invite.code).split()[-1]} --data north.csv --dir east")
        for member, example in ((north, accept), (north, remove), (operator, revoke)):
            assert_shown(example.shown, member.run(example.code))
        assert "was revoked" in analyst.run("! fedglm jobs 2>&1")
        assert operator.steps + north.steps + analyst.steps == []


def test_the_guides_for_a_federation_without_a_hub():
    with tempfile.TemporaryDirectory() as name, Processes() as processes:
        (top := Path(name)).chmod(0o755)
        shared = top, free_address(), processes
        operator = Member("operator", "without-a-hub/operator", *shared)
        analyst = Member(ANALYST, "without-a-hub/analyst", *shared)
        sites = [Member(site, "without-a-hub/site", *shared) for site in SITES]
        operator.run(), operator.run()
        (operator.folder / "relay.toml").write_text(operator.steps.pop(0))
        operator.serve()
        for member in (*sites, analyst):
            member.receive(*(ROOT / "examples").glob(f"{member.folder.name}.csv"))
            member.run()
            operator.receive(*member.folder.glob("*.csr"))
        sign_site, sign_analyst = operator.steps.pop(0).splitlines()
        operator.run("\n".join([*(as_site(sign_site, site) for site in SITES), sign_analyst]))
        for member in (*sites, analyst):
            member.receive(
                *(operator.folder / each for each in (f"{member.folder.name}.crt", "ca/ca.crt", "ca/revoked.crl"))
            )
        for site in sites:
            assert "admits this site" in site.run()
            site.serve()
        analyst.run()
        assert "The federation is ready." in analyst.run()
        analysis = analyst.steps.pop()
        assert "Rows:    410" in analyst.run(analysis)
        north = sites[0]
        assert re.search(r"^serving.*of died on: age; arm.*log is sound", north.run(), re.DOTALL)
        north.run()
        operator.receive(north.folder / "north-renewal.csr")
        assert len(re.findall("valid +site north", operator.run())) == 2
        north.receive(operator.folder / "north-renewal.crt")
        assert "Nothing needs a restart" in north.run()
        assert "Rows:    410" in analyst.run(analysis)
        for example in examples("docs/without-a-hub/membership.md"):
            assert_shown(example.shown, (north if "fedglm-site" in example.code else analyst).run(example.code))
        assert "Rows:    410" in analyst.run(analysis)
        operator.run()
        north.receive(operator.folder / "ca/revoked.crl")
        assert "certificate was revoked" in " ".join(analyst.run("! fedglm doctor").split())
        assert operator.steps + north.steps + analyst.steps == []
        assert {key.stat().st_mode & 0o777 for key in top.glob("*/*.key")} == {0o600}
