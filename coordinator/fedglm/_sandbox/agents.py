"""A throwaway federation on this machine: one real agent process for each file."""

import random
import shutil
import socket
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import tomli_w

from fedglm._hub.config import own_files
from fedglm._sandbox.hub import await_sites, found_hub
from fedglm._sandbox.services import Service, started
from fedglm._sites.federation import federation_text, hub_federation_text
from fedglm._sites.site_names import site_names
from fedglm_common.errors import DataError, OptionError
from fedglm_common.files import replace_file, writing
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.credentials import TlsFiles
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import PEM, key_bytes
from fedglm_common.process.threads import usable_cores
from fedglm_common.ring.tree import usual_fan_in
from fedglm_common.settings.policy import ANY, Grant, Policy, load_policy, open_policy, strict_policy
from fedglm_common.settings.policy_text import policy_text
from fedglm_common.settings.reading import check_reading
from fedglm_common.system import try_lock

_DATASET = "data"
_ANALYST = "analyst"
_STATE = "state"
_HUB = "hub"
_LIFETIME = timedelta(days=30)
#: Below those that systems give to outgoing connections, one of which could take a port before its agent has.
_PORTS = range(20000, 32000)
#: Marks a folder as a sandbox's own, and so as safe to overwrite. A running sandbox holds a lock on it.
_MARKER = ".fedglm-sandbox"
_POLICIES = {"default": Policy(), "strict": strict_policy()}


@dataclass(frozen=True)
class Sandbox:
    federation: Path
    agents: dict[str, "subprocess.Popen[str]"]
    #: The hub first, if there is one.
    services: list[Service]


@contextmanager
def sandbox(
    data: Sequence[Path],
    folder: Path,
    policy: str = "default",
    read: Mapping[str, object] | None = None,
    *,
    hub: bool = False,
) -> Iterator[Sandbox]:
    """The agents run for the length of the `with` block. So does a hub, if one is asked for or the policy needs one."""
    names = site_names(data)
    settings = check_reading(read).model_dump(mode="json", exclude_defaults=True)
    rules = _policy(policy, names)
    hub = hub or rules.strictness.sealed_only
    for path in data:
        if not path.exists():
            raise DataError(f"The data file {path} does not exist. Check its path.")
    if hub and _HUB in map(str.casefold, names):
        raise OptionError(f"The folder `{_HUB}` is the hub's, so no site can have that name. Rename its file.")
    with ExitStack() as stack:
        stack.enter_context(_claimed(folder, [*names, _HUB] if hub else names))
        free = free_addresses(random.SystemRandom().sample(_PORTS, len(_PORTS)))
        sites = {name: own_files(folder / name, Role.SITE) for name in names}
        analyst = own_files(folder, Role.ANALYST)
        members = {Identity(Role.SITE, name): tls for name, tls in sites.items()}
        members[Identity(Role.ANALYST, _ANALYST)] = analyst
        federation = folder / "federation.toml"
        services = []
        if hub:
            address = next(free)
            rules = rules.model_copy(update={"keys": found_hub(folder / _HUB, address, _DATASET, members)})
            words = ["hub", "serve", "--dir", str(folder / _HUB)]
            services.append(stack.enter_context(started("The hub", "fedglm", words, folder / _HUB / "hub.log")))
            ways = {name: {"hub": address} for name in names}
            text = hub_federation_text(_DATASET, address, _file_names(analyst, hub=True))
        else:
            _enrol(members)
            addresses = dict(zip(names, free, strict=False))
            ways = {name: {"listen": address} for name, address in addresses.items()}
            tls = analyst.model_copy(update={"revocations": None})
            text = federation_text(federation, _DATASET, tls, addresses, tree=usual_fan_in(len(names)) > 1)
        replace_file(federation, text.encode())
        for name, path in zip(names, data, strict=True):
            config = {
                "format": 1,
                **ways[name],
                "policy": "policy.toml",
                "state": _STATE,
                "log_format": "text",
                "limits": {"threads": -(-usable_cores() // len(names))},  # the agents share this machine
                "tls": _file_names(sites[name], hub=hub),
                "console": {"listen": next(free)},
                "datasets": {_DATASET: {"path": str(path.resolve()), **settings}},
            }
            services.append(stack.enter_context(_agent(folder / name, config, rules)))
        for service in services:
            service.await_ready()
        if hub:
            await_sites(federation, names)
        agents = {name: service.process for name, service in zip(names, services[-len(names) :], strict=True)}
        yield Sandbox(federation, agents, services)


def _agent(folder: Path, config: Mapping[str, object], policy: Policy) -> AbstractContextManager[Service]:
    replace_file(folder / "site.toml", tomli_w.dumps(config).encode())
    replace_file(folder / "policy.toml", policy_text(policy).encode())
    for earlier in (_STATE, "site.witness"):  # the log was signed under another authority
        shutil.rmtree(folder / earlier, ignore_errors=True)
    words = ["serve", "--config", str(folder / "site.toml")]
    return started(f"The agent of site {folder.name}", "fedglm-site", words, folder / "agent.log")


def _policy(choice: str, sites: list[str]) -> Policy:
    """A policy file need not know the sandbox's names: what it leaves out of them is filled in."""
    if choice == "open":
        return open_policy()
    policy = _POLICIES[choice] if choice in _POLICIES else load_policy(Path(choice))
    names = {"partners": sites, "allow": [Grant(analyst=_ANALYST, dataset=_DATASET, columns=[ANY])]}
    return policy.model_copy(update={key: value for key, value in names.items() if key not in policy.model_fields_set})


@contextmanager
def _claimed(folder: Path, names: Sequence[str]) -> Iterator[None]:
    ours = ["federation.toml", "ca.crt", "revoked.crl", "analyst.crt", "analyst.key", *names]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _MARKER).exists() and (taken := [name for name in ours if (folder / name).exists()]):
            raise OptionError(f"The sandbox would overwrite {folder / taken[0]}. Give it a folder of its own.")
        marker = (folder / _MARKER).open("a")
    with marker:
        if not try_lock(marker):
            raise OptionError(f"A sandbox is already running in {folder}. Stop it, or use another folder.")
        yield


def free_addresses(ports: Iterable[int]) -> Iterator[str]:
    for port in ports:
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield f"127.0.0.1:{port}"


def _file_names(files: TlsFiles, *, hub: bool) -> dict[str, str]:
    """Only a hub has a revocation list."""
    return {setting: path.name for setting, path in files.paths().items() if hub or setting != "revocations"}


def _enrol(members: Mapping[Identity, TlsFiles]) -> None:
    authority = Authority.create("fedglm sandbox", _LIFETIME)  # its key is never written down
    for identity, files in members.items():
        member = authority.enrol(identity, _LIFETIME)
        replace_file(files.ca, authority.certificate.public_bytes(PEM))
        replace_file(files.certificate, member.certificate.public_bytes(PEM))
        replace_file(files.key, key_bytes(member.key), secret=True)
