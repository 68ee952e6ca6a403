"""A throwaway federation on this machine: one real agent process for each file."""

import random
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import tomli_w

from fedglm._sites.federation import federation_text
from fedglm._sites.site_names import site_names
from fedglm_common.errors import DataError, OptionError
from fedglm_common.files import replace_file, writing
from fedglm_common.pki.authority import Authority
from fedglm_common.pki.credentials import TlsFiles
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.pem import PEM, key_bytes
from fedglm_common.process.threads import usable_cores
from fedglm_common.settings.policy import ANY, Grant, Policy, load_policy, open_policy
from fedglm_common.settings.policy_text import policy_text
from fedglm_common.settings.reading import check_reading
from fedglm_common.system import try_lock

_DATASET = "data"
_ANALYST = "analyst"
_STATE = "state"
_LIFETIME = timedelta(days=30)
#: Below those that systems give to outgoing connections, one of which could take a port before its agent has.
_PORTS = range(20000, 32000)
#: Marks a folder as a sandbox's own, and so as safe to overwrite. A running sandbox holds a lock on it.
_MARKER = ".fedglm-sandbox"
_POLICIES = {"default": Policy(), "strict": Policy(format=2)}


@dataclass(frozen=True)
class Sandbox:
    federation: Path
    agents: dict[str, "subprocess.Popen[str]"]


@contextmanager
def sandbox(
    data: Sequence[Path], folder: Path, policy: str = "default", read: Mapping[str, object] | None = None
) -> Iterator[Sandbox]:
    """The agents run for the length of the `with` block."""
    names = site_names(data)
    settings = check_reading(read).model_dump(mode="json", exclude_defaults=True)
    rules = policy_text(_policy(policy, names)).encode()
    for path in data:
        if not path.exists():
            raise DataError(f"The data file {path} does not exist. Check its path.")
    with ExitStack() as stack:
        stack.enter_context(_claimed(folder, names))
        authority = Authority.create("fedglm sandbox", _LIFETIME)  # its key is never written down
        addresses = dict(zip(names, free_addresses(random.SystemRandom().sample(_PORTS, len(_PORTS))), strict=False))
        agents = {}
        for name, path in zip(names, data, strict=True):
            tls = _enrol(authority, Identity(Role.SITE, name), folder / name)
            config = {
                "format": 1,
                "listen": addresses[name],
                "policy": "policy.toml",
                "state": _STATE,
                "log_format": "text",
                "limits": {"threads": -(-usable_cores() // len(names))},  # the agents share this machine
                "tls": {key: file.name for key, file in tls.paths().items()},
                "datasets": {_DATASET: {"path": str(path.resolve()), **settings}},
            }
            replace_file(folder / name / "site.toml", tomli_w.dumps(config).encode())
            replace_file(folder / name / "policy.toml", rules)
            for earlier in (_STATE, "site.witness"):  # the log was signed under another authority
                shutil.rmtree(folder / name / earlier, ignore_errors=True)
            agents[name] = stack.enter_context(_agent(folder / name))
        for name, process in agents.items():
            _await_ready(name, process, folder / name)
        federation = folder / "federation.toml"
        tls = _enrol(authority, Identity(Role.ANALYST, _ANALYST), folder)
        replace_file(federation, federation_text(federation, _DATASET, tls, addresses).encode())
        yield Sandbox(federation, agents)


def _policy(choice: str, sites: list[str]) -> Policy:
    """A policy file need not know the sandbox's names: what it leaves out of them is filled in."""
    if choice == "open":
        return open_policy()
    policy = _POLICIES[choice] if choice in _POLICIES else load_policy(Path(choice))
    names = {"partners": sites, "allow": [Grant(analyst=_ANALYST, dataset=_DATASET, columns=[ANY])]}
    return policy.model_copy(update={key: value for key, value in names.items() if key not in policy.model_fields_set})


@contextmanager
def _claimed(folder: Path, names: Sequence[str]) -> Iterator[None]:
    ours = ["federation.toml", "ca.crt", "analyst.crt", "analyst.key", *names]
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


def _enrol(authority: Authority, identity: Identity, folder: Path) -> TlsFiles:
    member = authority.enrol(identity, _LIFETIME)
    role = identity.role.value
    files = TlsFiles(ca=folder / "ca.crt", certificate=folder / f"{role}.crt", key=folder / f"{role}.key")
    replace_file(files.ca, authority.certificate.public_bytes(PEM))
    replace_file(files.certificate, member.certificate.public_bytes(PEM))
    replace_file(files.key, key_bytes(member.key), secret=True)
    return files


@contextmanager
def _agent(folder: Path) -> Iterator["subprocess.Popen[str]"]:
    script = Path(sys.executable).with_name("fedglm-site")
    command = [sys.executable, *([str(script)] if script.is_file() else ["-P", "-m", "fedglm_site"])]
    command += ["serve", "--config", str(folder / "site.toml"), "--stop-with-stdin"]
    pipe = subprocess.PIPE
    with (
        (folder / "agent.log").open("w") as log,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=log, text=True, errors="replace") as process,
    ):
        try:
            replace_file(folder / "agent.pid", f"{process.pid}\n".encode())
            yield process
        finally:
            assert process.stdin is not None
            process.stdin.close()  # it stops at once, where SIGTERM would let its jobs finish
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
            (folder / "agent.pid").unlink(missing_ok=True)


def _await_ready(name: str, process: "subprocess.Popen[str]", folder: Path) -> None:
    assert process.stdout is not None
    if not any("ready: site" in line for line in process.stdout):  # Python may print something as it starts
        process.wait()
        lines = (folder / "agent.log").read_text(errors="replace").splitlines() or ["It gave no reason."]
        raise OptionError(f"The agent of site {name} did not start. {lines[-1].removeprefix('Error: ')}")
