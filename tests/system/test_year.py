"""A year of a federation, played by the commands of the guides on real processes, each member on its own host."""

import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
import sqlalchemy

from tests import postgres
from tests.hosts import ENVIRONMENT, Hosts, require
from tests.patients import flat, requests
from tests.slow_links import least_squares, wide_rows
from tests.support import wait_until

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]

FOUNDERS = ("north", "south", "west")
SITES = (*FOUNDERS, "east")
ANALYSTS = ("stays", "leaves", "errs")
#: A hop of the widest model has 1.6 MB, and takes 13 s at 1 Mbit/s.
ROWS = wide_rows(250)
RELAY_CONFIG = """
listen = "0.0.0.0:443"
tls = {ca = "ca/ca.crt", revocations = "revoked.crl", certificate = "relay.crt", key = "relay.key"}
"""


class Year(Hosts):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.ring, self.running = folder, list(FOUNDERS), {}
        self.database = self.enter_context(postgres.running())
        for member in ("operator", *SITES, *ANALYSTS):
            self.add(member, "world")
            (folder / member).mkdir()
        self.relay = f"{self.addresses['world']['operator']}:443"

    def _command(self, member, line):
        words = shlex.split(line) + ["--config", "site.toml"] * (member in SITES and " init " not in line)
        home = self.folder / member
        return self.on(member, *words), {"cwd": home, "env": ENVIRONMENT | {"HOME": str(home)}}

    def run(self, member, line, status=0):
        """What it prints, on one line."""
        words, options = self._command(member, line)
        done = subprocess.run(words, capture_output=True, text=True, **options)
        assert (done.returncode, "Traceback" in done.stderr) == (status, False), done.stdout + done.stderr
        return flat(done.stdout + done.stderr)

    def serve(self, member):
        words, options = self._command(member, "fedglm-site serve" if member in SITES else "fedglm relay --config r")
        with (self.folder / f"{member}.log").open("a") as log:
            self.running[member] = self.start(words, stderr=log, **options)

    def stop(self, member):
        self.running[member].terminate()
        assert self.running[member].wait(60) == 0

    def log(self, member):
        return (self.folder / f"{member}.log").read_text()

    def carry(self, source, *members):
        for member in members:
            shutil.copy(self.folder / source, self.folder / member)

    def admit(self, member, role):
        self.carry(f"{member}/{member}.csr", "operator")
        self.run("operator", f"fedglm ca sign {member}.csr --role {role}")
        for name in (f"{member}.crt", "ca/ca.crt", "ca/revoked.crl"):
            self.carry(f"operator/{name}", member)

    def rows(self, site):
        return ROWS[SITES.index(site) :: len(SITES)]

    def set_up_site(self, site):
        self.rows(site).to_csv(self.folder / site / "rows.csv", index=False)
        flags = [f"--partner {name}" for name in FOUNDERS if name != site] + [f"--analyst {name}" for name in ANALYSTS]
        line = f"fedglm-site init {site} --dataset study --data rows.csv --relay {self.relay} --column *"
        self.run(site, " ".join([line, *flags]))
        self.admit(site, "site")

    def launch(self, analyst, terms):
        words, options = self._command(analyst, f"fedglm fit 'y ~ {terms}' --federation federation.toml --json -")
        return self.start(
            [*words, "--family", "gaussian", "--timeout", "120"], ready=False, stderr=subprocess.PIPE, **options
        )

    def fits(self, analyst="stays", job=None):
        """The answer is that of least squares on the pooled rows of today's ring."""
        job = job or self.launch(analyst, "x0 + x1")
        output, errors = job.communicate()
        assert job.returncode == 0, errors
        found = {row["name"]: row["estimate"] for row in json.loads(output)["coefficients"]}
        pooled = ROWS.loc[[row for site in self.ring for row in self.rows(site).index], [*list(found)[1:], "y"]]
        np.testing.assert_allclose(list(found.values()), least_squares(pooled), atol=1e-8)
        return errors

    def releases(self):
        logs = [path.read_text() for path in self.folder.glob("*/state/audit.jsonl")]
        return sum(len(re.findall(r'"event": "outcome".*"released": \["', log)) for log in logs)

    def is_refused(self, analyst="stays", status=4):
        """The error. No site has logged a further release."""
        before = self.releases()
        job = self.launch(analyst, "x0 + x1")
        output, errors = job.communicate()
        assert (job.returncode, output, "Traceback" in errors) == (status, "", False), errors
        assert (self.releases()) == before
        return errors

    def approve_waiting(self, site):
        for request in re.findall(r"(\w{32}) waiting", self.run(site, "fedglm-site jobs")):
            self.run(site, f"fedglm-site approve {request}")


def found(year):
    year.run("operator", "fedglm ca init study --no-passphrase")
    year.run("operator", "fedglm request relay --role relay")
    year.run("operator", "fedglm ca sign relay.csr --role relay")
    (year.folder / "operator/r").write_text(RELAY_CONFIG)
    year.carry("operator/ca/revoked.crl", "operator")
    year.serve("operator")
    for site in FOUNDERS:
        year.set_up_site(site)
    engine = sqlalchemy.create_engine(year.database.url.replace("://", "+psycopg://"))
    year.rows("north").to_sql("study", engine, index=False)
    engine.dispose()
    (year.folder / "north/url").write_text(year.database.socket_url)
    config = year.folder / "north/site.toml"
    config.write_text(config.read_text().replace('path = "rows.csv"', 'url_file = "url"\ntable = "study"'))
    for site in FOUNDERS:
        year.serve(site)
    for analyst in ANALYSTS:
        year.run(analyst, f"fedglm request {analyst}")
        year.admit(analyst, "analyst")
        files = f"--certificate {analyst}.crt --key {analyst}.key --relay {year.relay}"
        year.run(analyst, f"fedglm federation --dataset study {files} --site north --site south --site west")
    year.fits("leaves")


def revoke_and_roll_back(year):
    """The relay never gets a list here, so each refusal is a site's own."""
    current = year.folder / "operator/ca/revoked.crl"
    older = current.read_bytes()
    year.run("operator", "fedglm ca revoke leaves --role analyst")
    year.carry(current, *FOUNDERS)
    assert "The certificate of analyst leaves was revoked" in year.is_refused("leaves")
    current.write_bytes(older)
    for site in FOUNDERS:
        year.stop(site)
        year.carry(current, site)
        year.serve(site)
    assert "The certificate of analyst leaves was revoked" in year.is_refused("leaves")
    assert re.match(r"serving WARNING: .* drops revocations", year.run("south", "fedglm-site status"))
    year.run("operator", "fedglm ca revoke errs --role analyst")
    year.carry(current, *FOUNDERS, "stays")
    assert year.run("south", "fedglm-site status") == "serving"
    for analyst in ("leaves", "errs"):
        assert f"The certificate of analyst {analyst} was revoked" in year.is_refused(analyst)
    year.run("leaves", "fedglm request leaves --dir again")
    year.carry("leaves/again/leaves.csr", "operator")
    assert "analyst leaves was revoked" in year.run("operator", "fedglm ca sign leaves.csr --role analyst", 2)


def renew(year):
    for member, role, line in [
        ("south", "site", "fedglm-site renew"),
        ("stays", "analyst", "fedglm renew"),
        ("operator", "relay", "fedglm renew --relay r"),
    ]:
        name = "relay" if role == "relay" else member
        year.run(member, line)
        if role != "relay":
            year.carry(f"{member}/{name}-renewal.csr", "operator")
        assert "A renewal for" in year.run("operator", f"fedglm ca sign {name}-renewal.csr --role {role}")
        if role != "relay":
            year.carry(f"operator/{name}-renewal.crt", member)
        year.run(member, f"{line} --certificate {name}-renewal.crt")
    year.fits()


def east_joins(year):
    year.set_up_site("east")
    year.serve("east")
    year.run("north", "fedglm-site partners --add east")
    year.fits()
    year.run("south", "fedglm-site partners --add east")
    year.run("west", "fedglm-site partners --add east")
    year.run("stays", "fedglm sites --add east")
    year.ring.append("east")
    error = year.is_refused()
    assert "Site east: Refused by the policy's `site_estimates`. The other sites have run jobs without" in error
    year.run("east", f"fedglm-site approve {requests(error)['east']}")
    year.fits()
    for site in FOUNDERS:
        year.run(site, "fedglm-site partners --finish")


def south_is_restored(year):
    year.run("south", "fedglm-site backup backup.zip")
    year.fits()
    year.stop("south")
    shutil.rmtree(year.folder / "south/state")
    year.run("south", "fedglm-site restore backup.zip")
    year.serve("south")
    assert "paused until its custodian acts, because an earlier copy of its state was restored" in year.is_refused()
    assert year.run("south", "fedglm-site status", 4).startswith("paused")
    assert "The log is not whole" in year.run("south", "fedglm-site audit", 4)
    year.run("south", "fedglm-site resume")
    assert "since its state was restored or lost" in year.is_refused()
    year.approve_waiting("south")
    year.fits()


def west_loses_its_state(year):
    year.run("west", "fedglm-site pause")
    year.stop("west")
    (year.folder / "west/state").rename(year.folder / "west/away")
    year.carry("leaves/revoked.crl", "west")  # the first list, which revokes nobody
    year.serve("west")
    assert "Site west: Refused by the policy's `pause`. " in (error := year.is_refused())
    assert "because its state was lost" in error
    year.run("west", "fedglm-site resume")
    assert "Site west: The certificate of analyst leaves was revoked" in year.run("leaves", "fedglm doctor", 4)
    assert "since its state was restored or lost" in year.is_refused()
    year.approve_waiting("west")
    year.fits()


def the_database_is_down_at_boot(year):
    away = "The data cannot be read as a database: the server is away"
    year.stop("north")
    year.database.stop()
    year.serve("north")
    assert f"failing FAULT: Data set `study`: {away}" in year.run("north", "fedglm-site status", 5)
    assert f"Site north: {away}" in year.is_refused(status=2)
    year.database.start()
    assert year.run("north", "fedglm-site status") == "serving"
    year.fits()


def west_leaves(year):
    year.ring.remove("west")
    for site in year.ring:
        year.run(site, "fedglm-site partners --remove west")
    year.run("stays", "fedglm sites --remove west")
    assert "have run jobs with site west" in year.is_refused()
    for site in year.ring:
        year.approve_waiting(site)
    year.fits()
    year.run("operator", "fedglm ca revoke west --role site")
    year.carry("operator/ca/revoked.crl", "operator", *year.ring)
    assert wait_until(lambda: "Your certificate was revoked" in year.log("west"))


def an_uplink_is_slow(year):
    year.shape("north", "1mbit")
    job = year.launch("stays", ".")
    year.await_sent("north", 3_500_000, job)
    year.shape("north", None)
    assert "try again" not in year.fits(job=job)


def test_a_year(tmp_path):
    require("ip", "tc", "pg_lsclusters", root=True)
    with Year(tmp_path) as year:
        found(year)
        revoke_and_roll_back(year)
        renew(year)
        east_joins(year)
        south_is_restored(year)
        west_loses_its_state(year)
        the_database_is_down_at_boot(year)
        renew(year)
        west_leaves(year)
        an_uplink_is_slow(year)
        assert year.releases() > 0
        assert "The log is sound" in year.run("north", "fedglm-site audit")
        assert "Of those, 1 released" in year.run("north", "fedglm-site audit --analyst leaves")
        assert year.run("stays", "fedglm doctor").split("The ring")[1].count("ok") == 3
        assert not any(re.search("Traceback|failed unexpectedly", year.log(member)) for member in year.running)
