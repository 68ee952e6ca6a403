"""Real agents on loopback with real TLS, inside the test's process so that their state can be examined."""

import asyncio
import os
import tomllib
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from itertools import cycle
from threading import Event, Thread

import tomli_w
from typer.testing import CliRunner

from fedglm._hub.relay import Relay, load_relay_config
from fedglm._sandbox.agents import free_addresses
from fedglm._sites.federation import federation_text
from fedglm_common.digest import digest
from fedglm_common.files import replace_file
from fedglm_common.net.network import Network
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.certificates import new_key, signing_request
from fedglm_common.pki.credentials import Credentials, TlsFiles
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.pem import PEM, key_bytes
from fedglm_common.pki.trust import Trust
from fedglm_common.ring.job import Participant
from fedglm_common.settings.policy import Policy, open_policy
from fedglm_common.settings.policy_text import policy_text
from fedglm_common.wire.client import SiteClient
from fedglm_site.cli import app
from fedglm_site.custody.acts import by_account
from fedglm_site.custody.ledger import Ledger
from fedglm_site.custody.requests import Requests
from fedglm_site.service.config import load_config
from fedglm_site.service.daemon import serving
from tests.support import write_sites

_FIRST_PORT = 10000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw9")[2:]) % 10)
_ADDRESSES = free_addresses(cycle(range(_FIRST_PORT, _FIRST_PORT + 1000)))


def free_address():
    return next(_ADDRESSES)


def tls_table(credentials):
    return {key: str(path) for key, path in credentials.files.paths().items()}


class Federation(ExitStack):
    LIFETIME = timedelta(days=400)

    def __init__(self, folder):
        super().__init__()
        folder.mkdir(exist_ok=True)
        self.folder, self.file = folder, folder / "federation.toml"
        self.authority = Authority.create("test", self.LIFETIME)
        self.agents, self.addresses, self._running, self._issued = {}, {}, {}, 0
        self.credentials, self.relay, self._revoked = {}, None, {}
        self.revoke()
        self.analyst = self.issue(Role.ANALYST, "analyst")

    def issue(self, role, name, *, signer=None, start=None, lifetime=timedelta(days=1)):
        """Credentials, made without the checks that the product applies to its own."""
        identity, key = Identity(role, name), new_key()
        certificate = (signer or self.authority).sign(signing_request(identity, key), identity, lifetime, start)
        self._issued += 1
        files = TlsFiles(
            **{part: self.folder / f"{self._issued}.{part}" for part in ("ca", "certificate", "key")},
            revocations=self.folder / "revoked.crl",
        )
        contents = self.authority.certificate.public_bytes(PEM), certificate.public_bytes(PEM), key_bytes(key)
        for path, content in zip(files.paths().values(), contents, strict=False):
            replace_file(path, content, secret=True)
        return Credentials(files, identity, Trust((self.authority.certificate,)), *contents[1:])

    def revoke(self, *members):
        """All members read the one file."""
        self._revoked |= {each.signer.certificate.serial_number: datetime.now(UTC) for each in members}
        replace_file(self.folder / "revoked.crl", self.authority.revocations(self._revoked).public_bytes(PEM))

    def write_relay(self, address=None, **settings):
        self.relay = address or free_address()
        config = {"listen": self.relay, "tls": tls_table(self.issue(Role.RELAY, "relay")), **settings}
        (self.folder / "relay.toml").write_text(tomli_w.dumps(config))
        return self.folder / "relay.toml"

    def start_relay(self, **settings):
        """Returns the relay and the function that stops it. It comes back at the same address."""
        relay, stop, ready = Relay(load_relay_config(self.write_relay(self.relay, **settings))), Event(), Event()
        thread = Thread(target=lambda: asyncio.run(relay.serve(stop, ready.set)))
        thread.start()
        self.callback(end := lambda: (stop.set(), thread.join()))
        assert ready.wait(10)
        return relay, end

    def prepare(self, tables=None, policy=None, outbound=(), **settings):
        """The policy is open, unless changes to the default one are given. `outbound` sites have no port."""
        paths = write_sites(self.folder, tables)
        for path in paths:
            name = path.stem
            self.set_policy(name, policy, [each.stem for each in paths])
            self.addresses[name] = "relay" if name in outbound else free_address()
            self.credentials[name] = self.issue(Role.SITE, name)
            config = {"tls": tls_table(self.credentials[name]), "datasets": {"study": {"path": path.name}}}
            config |= {"policy": f"{name}-policy.toml", "state": f"{name}-state"}
            config |= ({} if name in outbound else {"listen": self.addresses[name]}) | (
                {"relay": self.relay} if self.relay else {}
            )
            path.with_suffix(".toml").write_text(tomli_w.dumps(config | settings))
        self.write()
        return self

    def start(self, *given, **named):
        for name in self.prepare(*given, **named).addresses:
            self.resume(name)
        return self

    def configure(self, name, **settings):
        path = self.folder / f"{name}.toml"
        table = tomllib.loads(path.read_text()) | settings
        path.write_text(tomli_w.dumps({key: value for key, value in table.items() if value is not None}))

    def set_policy(self, name, changes, sites=None):
        grant = {"analyst": "analyst", "dataset": "study", "columns": ["*"]}
        usual = {"partners": sites or list(self.addresses), "allow": [grant]}
        policy = open_policy() if changes is None else Policy.model_validate(usual | changes)
        replace_file(self.folder / f"{name}-policy.toml", policy_text(policy).encode())

    def resume(self, name):
        """The site's secret is seeded, so that it draws the same rows and buckets on every run."""
        state = load_config(self.folder / f"{name}.toml").state
        if not state.exists():
            with closing(Ledger(state)) as ledger:
                ledger.set("seal key", digest(name).hex())
        self._running[name] = self.enter_context(ExitStack())
        self.agents[name] = self._running[name].enter_context(serving(load_config(self.folder / f"{name}.toml")))

    def stop(self, name):
        self._running[name].close()

    def write(self, credentials=None, addresses=None):
        files = (credentials or self.analyst).files
        self.file.write_text(federation_text(self.file, "study", files, addresses or self.addresses, self.relay))
        return self.file

    def network(self, credentials=None):
        network = Network(Keyring(credentials or self.analyst), self.relay)
        self.callback(network.close)
        return network

    def client(self, site, credentials=None, timeout=10):
        client = SiteClient(site, self.addresses[site], self.network(credentials), timeout)
        self.callback(client.disconnect)
        return client

    @property
    def participants(self):
        return tuple(Participant(name, "study", address) for name, address in self.addresses.items())

    def requests(self, name):
        with closing(Ledger(self.folder / f"{name}-state")) as ledger:
            return Requests(ledger).all()

    def decide(self, name, request, decision="approved"):
        with closing(Ledger(self.folder / f"{name}-state")) as ledger:
            Requests(ledger).decide(request, decision, by_account())

    def custodian(self, name, *words):
        """What a command of `fedglm-site` prints at that site."""
        config = str(self.folder / f"{name}.toml")
        return CliRunner().invoke(app, [*words, "--config", config], catch_exceptions=False).stdout

    def approve_all(self):
        for name in self.addresses:
            for request in self.requests(name):
                if request.decision == "waiting":
                    self.decide(name, request.hash)

    def open_jobs(self):
        return sum(agent.open_jobs() for agent in self.agents.values())
