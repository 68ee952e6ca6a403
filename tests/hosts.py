"""Hosts of the tests' own on this machine: network namespaces on bridges, and commands run there without root."""

import os
import secrets
import shlex
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.support import BIN, ROOT

ENVIRONMENT = {"PATH": f"{BIN}:/usr/local/bin:/usr/bin:/bin:/usr/sbin", "PYTHONDONTWRITEBYTECODE": "1"}


def require(*programs, root=False):
    """CI must have what a developer's machine may lack."""
    lacking = [name for name in programs if not shutil.which(name, path=ENVIRONMENT["PATH"])]
    if root and (os.geteuid() or subprocess.run(["unshare", "--net", "--mount", "true"]).returncode):
        lacking.append("root")
    if lacking:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"This needs {', '.join(lacking)}.")


def as_user(uid, words, mounts=(), folder="/"):
    """The command as that user, in a mount namespace where the interpreter and the checkout can be read.

    `mounts` are shell lines to run there first, as root.
    """
    lines, needed = [], [Path(sys.base_prefix).resolve(), ROOT]
    closed = {each for path in needed for each in path.parents if not each.stat().st_mode & 0o001}
    for parent in sorted(each for each in closed if closed.isdisjoint(each.parents)):
        inside = [shlex.quote(str(path)) for path in needed if parent in path.parents]
        lines += [f"exec {3 + k}<{path}" for k, path in enumerate(inside)]
        lines.append(f"mount -t tmpfs -o mode=755 none {shlex.quote(str(parent))}")
        lines += [f"mkdir -p {path}; mount -c --bind /proc/self/fd/{3 + k} {path}" for k, path in enumerate(inside)]
    drop = ["setpriv", f"--reuid={uid}", f"--regid={uid}", "--clear-groups", "--no-new-privs", *map(str, words)]
    lines += [*mounts, f"cd {shlex.quote(str(folder))}", f"exec {shlex.join(drop)} 3<&- 4<&-"]
    return ["unshare", "--mount", "sh", "-ec", "\n".join(lines)]


class Processes(ExitStack):
    def start(self, words, *, ready=True, **options):
        """Killed when the block ends."""
        process = self.enter_context(
            subprocess.Popen(list(map(str, words)), stdout=subprocess.PIPE, text=True, **options)
        )
        self.callback(process.kill)
        assert not ready or process.stdout.readline().startswith("ready"), words
        return process


class Hosts(Processes):
    """The bridges are in a namespace too, so nothing here has a route to anywhere else."""

    def __init__(self):
        super().__init__()
        self._prefix, self._networks, self._count = f"fedglm{secrets.token_hex(3)}", [], 0
        #: By network, each host's address.
        self.addresses = {}
        self.add("switch")

    def on(self, host, *words):
        return ["ip", "netns", "exec", f"{self._prefix}-{host}", *map(str, words)]

    def _ip(self, host, line):
        subprocess.run(["ip", "-n", f"{self._prefix}-{host}", *line.split()], check=True)

    def add(self, host, *networks):
        subprocess.run(["ip", "netns", "add", f"{self._prefix}-{host}"], check=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", f"{self._prefix}-{host}"])
        self._ip(host, "link set lo up")
        for network in networks:
            if network not in self._networks:
                self._ip("switch", f"link add bridge{len(self._networks)} up type bridge")
                self._networks.append(network)
            number, self._count = self._networks.index(network), self._count + 1
            address = self.addresses.setdefault(network, {})[host] = f"10.77.{number}.{self._count}"
            self._ip(
                "switch", f"link add port{self._count} type veth peer name eth{number} netns {self._prefix}-{host}"
            )
            self._ip("switch", f"link set port{self._count} master bridge{number} up")
            self._ip(host, f"address add {address}/24 dev eth{number}")
            self._ip(host, f"link set eth{number} up")

    def drop_inbound(self, host):
        rules = "type filter hook input priority 0; policy drop; iif lo accept; ct state established accept;"
        subprocess.run(self.on(host, "nft", f"table inet wall {{ chain input {{ {rules} }}; }}"), check=True)

    def shape(self, host, rate):
        """Slow down what the host sends, to a rate such as `1mbit`, with a queue as a router has. None ends that."""
        queue = ["replace", "dev", "eth0", "root", "tbf", "rate", rate, "burst", "16k", "latency", "400ms"]
        subprocess.run(self.on(host, "tc", "qdisc", *(queue if rate else ["del", "dev", "eth0", "root"])), check=True)

    def await_sent(self, host, size, job):
        """Until the host has sent so many bytes more, or the job has ended."""
        start = self.sent_bytes(host)
        while self.sent_bytes(host) < start + size and job.poll() is None:
            time.sleep(0.3)

    def sent_bytes(self, host):
        return int(subprocess.check_output(self.on(host, "cat", "/sys/class/net/eth0/statistics/tx_bytes")))
