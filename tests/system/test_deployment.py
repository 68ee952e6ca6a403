"""The files of deploy/, without Docker or systemd. Each Compose service runs as a process in namespaces of its own."""

import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
import yaml

from tests.hosts import ENVIRONMENT, Hosts, as_user, require
from tests.support import BIN, ROOT, column, command, fit, wait_until

pytestmark = pytest.mark.long

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
DOCKERFILE = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")


def instructions(name):
    return [line.split()[1:] for line in DOCKERFILE.splitlines() if line.startswith(f"{name} ")]


def test_the_compose_file_meets_its_schema():
    done = command("check-jsonschema", "--builtin-schema", "vendor.compose-spec", DEPLOY / "compose.yaml")
    assert done.returncode == 0, done.stdout


def test_the_image_copies_what_exists_and_owns_what_is_mounted():
    sources = [word for words in instructions("COPY") if not words[0].startswith("--") for word in words[:-1]]
    assert all((ROOT / source).exists() for source in sources)
    assert {"common", "coordinator", "site_agent", "pyproject.toml"} <= set(sources)
    targets = {each.split(":")[1] for service in COMPOSE["services"].values() for each in service["volumes"]}
    assert targets <= set(instructions("RUN")[-1])


class Project(Hosts):
    """What `docker compose up` does with the keys that the file uses."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.uid = folder, int(instructions("USER")[0][0].split(":")[0])
        self.started = {}
        for volume in COMPOSE["volumes"]:
            (folder / volume).mkdir(mode=0o700)
            shutil.chown(folder / volume, self.uid, self.uid)
        for name, service in COMPOSE["services"].items():
            self.add(name, *([] if service.get("network_mode") == "none" else service.get("networks", ["default"])))

    def _inside(self, name, words):
        service, hosts = COMPOSE["services"][name], self.folder / f"{name}.hosts"
        near = [each for each in self.addresses.values() if name in each]
        hosts.write_text("".join(f"{address} {host}\n" for each in near for host, address in each.items()))
        mounts = ["mount -t tmpfs -o mode=755 none /srv", f"cp -r {shlex.quote(str(DEPLOY))}/demo /srv/demo"]
        for volume, target, *mode in (each.split(":") for each in service["volumes"]):
            mounts.append(f"mkdir -p {target}; mount --bind {'-r' * bool(mode)} {self.folder / volume} {target}")
        mounts += [f"mkdir -p /srv/fedglm; mount --bind {hosts} /etc/hosts", f"mount -t tmpfs none {self.folder}"]
        image = dict(each.split("=") for each in instructions("ENV")[0] if not each.startswith("PATH"))
        words = as_user(self.uid, words, mounts, instructions("WORKDIR")[0][0])
        return {"words": self.on(name, *words), "env": ENVIRONMENT | image | service.get("environment", {})}

    def run(self, name, words):
        inside = self._inside(name, words)
        return subprocess.run(inside["words"], env=inside["env"], capture_output=True, text=True)

    def up(self, name):
        service = COMPOSE["services"][name]
        for other, wanted in service.get("depends_on", {}).items():
            process = self.started.get(other) or self.up(other)
            if wanted["condition"] == "service_completed_successfully":
                assert process.wait(120) == 0
            elif not process.stdout.closed:
                assert process.stdout.readline().startswith("ready")
                process.stdout.close()
            if wanted["condition"] == "service_healthy":
                check = COMPOSE["services"][other]["healthcheck"]["test"][1:]
                assert wait_until(lambda: self.run(other, check).returncode == 0)  # noqa: B023
        self.started[name] = self.start(**self._inside(name, service["command"]), ready=False)
        return self.started[name]


@pytest.fixture(scope="module")
def project():
    require("ip", "setpriv", root=True)
    with tempfile.TemporaryDirectory() as folder, Project(Path(folder)) as made:
        yield made


def test_the_demo_gives_the_pooled_fit(project):
    process = project.up("analyst")
    printed = process.communicate(timeout=120)[0]
    assert "SIMULATED" in printed
    assert "(masked ring), sealed at the hub" in printed
    pooled = fit("liver_injury ~ drug + age + diabetes", sorted(project.folder.glob("*/simulated.csv")))
    shown = [float(re.search(rf"^{re.escape(row.name)} +(\S+)", printed, re.M)[1]) for row in pooled.coefficients]
    assert shown == pytest.approx(column(pooled), abs=1e-4)
    assert process.returncode == 0, printed


def test_each_member_sees_only_its_own_key_and_data(project):
    assert (project.started.get("setup") or project.up("setup")).wait(120) == 0
    assert "already set up" in project.run("setup", COMPOSE["services"]["setup"]["command"]).stdout
    site = ["credentials/member.key", "simulated.csv"]
    expected = {"hub": ["hub.key", "issuer-1.key", "relay.key"], "analyst": site[:1]}
    for name in COMPOSE["services"].keys() - {"setup"}:
        found = project.run(name, ["find", "/srv", project.folder, "-name", "*.key", "-o", "-name", "*.csv"]).stdout
        assert sorted(found.split()) == [f"/srv/fedglm/{each}" for each in expected.get(name, site)]


@pytest.mark.parametrize("name", ["fedglm-site.service", "fedglm-hub.service", "fedglm-console.service"])
def test_the_systemd_unit_is_valid_and_hardened(tmp_path, name):
    require("systemd-analyze")
    unit = tmp_path / name
    unit.write_text((DEPLOY / unit.name).read_text().replace("/opt/fedglm/bin", str(BIN)))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, unit.name in verified.stderr) == (0, False), verified.stderr
    rated = subprocess.run(
        ["systemd-analyze", "security", "--offline=yes", "--threshold=20", unit], capture_output=True
    )
    assert rated.returncode == 0
