"""A federation on a hub, set up by the product's own commands. The hub is a process, and the agents are in this one."""

import subprocess
import tomllib
from contextlib import ExitStack, closing

import tomli_w
from typer.testing import CliRunner

import fedglm
from fedglm._cli import app as analyst_app
from fedglm._hub.config import own_files
from fedglm._hub.folder import HubFolder
from fedglm._sites.federation import load_federation
from fedglm_common.net.network import Network
from fedglm_common.pki.credentials import load_credentials
from fedglm_common.pki.identity import Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.settings.editing import editing
from fedglm_common.settings.policy import Policy
from fedglm_common.wire.client import SiteClient
from fedglm_site.cli import app as site_app
from fedglm_site.service.config import load_config
from fedglm_site.service.daemon import serving
from tests.federation import free_address
from tests.patients import NAMES, clinic, dealt
from tests.support import BIN, wait_until

ROWS = clinic()


def printed(app, *words):
    """An error is raised, and any other failure is asserted against."""
    done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


class HubFederation(ExitStack):
    def __init__(self, folder, *flags, address=None, **settings):
        super().__init__()
        self.folder, self.address = folder, address or free_address()
        self.process, self.agents, self._running = None, {}, {}
        self.operator("init", "study", "--address", self.address, "--listen", self.address, *flags)
        self.configure(**settings)

    def operator(self, *words):
        return printed(analyst_app, "hub", *words, "--dir", self.folder / "hub")

    def configure(self, **settings):
        path = self.folder / "hub/hub.toml"
        path.write_text(tomli_w.dumps(tomllib.loads(path.read_text()) | settings))

    def opened(self):
        return closing(HubFolder(self.folder / "hub"))

    def start_hub(self):
        with (self.folder / "hub.log").open("a") as log:
            words = [BIN / "fedglm", "hub", "serve", "--dir", self.folder / "hub"]
            self.process = self.enter_context(subprocess.Popen(words, stdout=subprocess.PIPE, stderr=log, text=True))
        self.callback(self.process.kill)
        assert self.process.stdout.readline().startswith("ready"), self.log
        return self

    def stop_hub(self):
        self.process.terminate()
        assert self.process.wait(20) == 0

    @property
    def log(self):
        return (self.folder / "hub.log").read_text()

    def token(self, name, role, *flags):
        return self.operator("invite", name, "--role", role, *flags).split()[-1]

    def file(self, analyst="analyst"):
        return self.folder / analyst / "federation.toml"

    def join_analyst(self, name, *flags, token=None):
        return printed(analyst_app, "join", token or self.token(name, "analyst"), "--dir", self.folder / name, *flags)

    def join_site(self, name, rows):
        (self.folder / name).mkdir()
        rows.to_csv(self.folder / name / "rows.csv", index=False)
        words = "--data", self.folder / name / "rows.csv", "--dir", self.folder / name
        return printed(site_app, "join", self.token(name, "site"), *words)

    def start(self, tables=None, analysts=("analyst",), **policy):
        """Each analyst is granted every column. `policy` changes the strict one."""
        self.start_hub()
        for analyst in analysts:
            self.join_analyst(analyst)
        for name, rows in zip(NAMES, tables or dealt(ROWS), strict=True):
            self.join_site(name, rows)
        for name in NAMES:
            self.custodian(name, "accept", *NAMES, *analysts, "--column", "*")
            self.set_policy(name, **policy)
            self.resume(name)
        self.await_sites()
        return self

    def await_sites(self):
        count = len(self.agents)
        assert wait_until(lambda: f"Sites connected: {count} of" in self.operator("status"))

    def custodian(self, name, *words):
        return printed(site_app, *words, "--config", self.folder / name / "site.toml")

    def config(self, name):
        return load_config(self.folder / name / "site.toml")

    def set_policy(self, name, **changes):
        with editing(Policy, self.folder / name / "policy.toml", "policy") as table:
            for key, value in changes.items():
                table[key].update(value) if isinstance(value, dict) else table.update({key: value})

    def resume(self, name):
        self._running[name] = self.enter_context(ExitStack())
        self.agents[name] = self._running[name].enter_context(serving(self.config(name)))

    def stop(self, name):
        self._running[name].close()
        del self.agents[name]

    def decide(self, verb="approve", sites=NAMES):
        """The request that waits at each site, once there is one."""
        for name in sites:
            assert wait_until(lambda: "waiting," in self.custodian(name, "jobs")), name  # noqa: B023
            self.custodian(name, verb, self.custodian(name, "jobs").split()[0])

    def job(self, job, analyst="analyst"):
        """As it is now."""
        return next(each for each in fedglm.jobs(self.file(analyst)) if each.id == job.id)

    def await_state(self, job, state, detail="", analyst="analyst"):
        def is_reached():
            now = self.job(job, analyst)
            return now.state == state and detail in now.detail

        assert wait_until(is_reached), self.job(job, analyst)

    def network(self, who="hub"):
        """Of an analyst, of some credentials, or of the hub's own jobs."""
        if who == "hub":
            who = load_credentials(own_files(self.folder / "hub", Role.HUB), Role.HUB)
        network = (
            load_federation(self.file(who)).network()
            if isinstance(who, str)
            else Network(Keyring(who), hub=self.address)
        )
        self.callback(network.close)
        return network

    def client(self, site, who="hub", mandate=""):
        client = SiteClient(site, "relay", self.network(who), 20, mandate)
        self.callback(client.disconnect)
        return client
