"""Jobs on real processes, each hit by a seeded fault. Run `python -m tests.faults JOBS [SEED]` for a long series."""

import json
import os
import random
import re
import resource
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import numpy as np

from fedglm_common.addresses import split_address
from tests.federation import Federation, free_address
from tests.hosts import Processes
from tests.support import BIN, command, r_answer, wait_until

FORMULA = "rare ~ age + arm"
EXPECT = r_answer(FORMULA, link="logit", method="mean")["estimate"]
_IDLE_SECONDS = 15
_TRIALS = 4


class Wire:
    """A TCP forwarder whose connections can be cut."""

    def __init__(self, target):
        self.address, self._target, self._open = free_address(), split_address(target), set()
        self._listener = socket.create_server(split_address(self.address))
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                try:
                    far = socket.create_connection(self._target)
                except OSError:
                    near.close()
                    continue
                for pair in ((near, far), (far, near)):
                    pair[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._open.add(pair[0])
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, target):
        with suppress(OSError):
            while content := source.recv(2**16):
                target.sendall(content)
        self._shut(target)
        self._open.discard(source)
        source.close()

    def _shut(self, connection):
        with suppress(OSError):
            connection.shutdown(socket.SHUT_RDWR)

    def cut(self):
        for connection in list(self._open):
            self._shut(connection)

    def close(self):
        self._shut(self._listener)
        self._listener.close()
        self.cut()


class Trial(Processes):
    """North has a port, and the others are behind the relay. Every snapshot goes to a file, so that it can be seen."""

    def __init__(self, folder, seed):
        super().__init__()
        self.folder, self.random, self.running = folder, random.Random(seed), {}
        self.federation = federation = self.enter_context(Federation(folder))
        (folder / "staging").mkdir()
        federation.write_relay()
        self.wires = [Wire(federation.relay)]
        federation.relay = self.wires[0].address
        limits = {"staging_memory_mb": 0, "staging_folder": "staging", "idle_seconds": _IDLE_SECONDS}
        federation.prepare(policy={"budgets": {"jobs_per_analyst": 10**6}}, outbound=["south", "west"], limits=limits)
        self.wires.append(Wire(federation.addresses["north"]))
        federation.write(addresses=federation.addresses | {"north": self.wires[1].address})
        for wire in self.wires:
            self.callback(wire.close)
        self.revive()

    def revive(self):
        for name in ("relay", *self.federation.addresses):
            if name not in self.running or self.running[name].poll() is not None:
                words = ["fedglm", "relay"] if name == "relay" else ["fedglm-site", "serve"]
                with (self.folder / f"{name}.log").open("a") as log:
                    config = self.folder / f"{name}.toml"
                    self.running[name] = self.start([BIN / words[0], words[1], "--config", config], stderr=log)

    def launch(self, *flags):
        words = [BIN / "fedglm", "fit", FORMULA, "--family", "binomial", "--federation", self.federation.file]
        words += ["--json", "-", "--checkpoint", self.folder / "checkpoint", *flags]
        return self.start(words, ready=False, stderr=subprocess.PIPE)

    def _end(self, name, how=signal.SIGKILL):
        self.running[name].send_signal(how)
        self.running[name].wait(60)

    def _freeze(self, site, wait):
        self.running[site].send_signal(signal.SIGSTOP)
        wait()
        self.running[site].send_signal(signal.SIGCONT)

    # Each fault returns what the error must say, if the job may end in one.

    def agent_restarted(self, site, job):
        self._end(site)
        self.revive()

    def agent_drained(self, site, job):
        self._end(site, signal.SIGTERM)
        assert self.running[site].returncode == 0
        self.revive()

    def agent_paused(self, site, job):
        self._freeze(site, lambda: time.sleep(self.random.choice([1, 2, 11])))

    def agent_killed(self, site, job):
        self._end(site)
        job.wait(30)
        return f"[Ss]ite {site}"

    def agent_stopped(self, site, job):
        self._freeze(site, lambda: job.wait(30))
        return f"[Ss]ite {site}"

    def relay_restarted(self, site, job):
        self._end("relay")
        self.revive()

    def connections_cut(self, site, job):
        for _ in range(self.random.randint(1, 3)):
            self.random.choice(self.wires).cut()
            time.sleep(self.random.random() / 3)

    def coordinator_killed(self, site, job):
        job.kill()
        return ""

    def disk_full(self, site, job):
        """No file of the agent may grow past a size, as the kernel enforces it. That may tear a line of its log."""
        pid, unlimited = self.running[site].pid, resource.RLIM_INFINITY
        size = self.random.choice([0, (self.folder / f"{site}-state/audit.jsonl").stat().st_size + 700])
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, unlimited))
        job.wait(30)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
        return f"Site {site}: The (site's (ledger|audit log) cannot be written|data could not be staged)"

    def run(self, fault):
        """One job. If the fault ends it, it is resumed."""
        job, site = self.launch(), self.random.choice(list(self.federation.addresses))
        for _ in range(self.random.choice([1, 1, *range(2, 12)])):  # a line as staging starts, then one a round
            job.stderr.readline()
        time.sleep(self.random.random() / 20)
        excuse = getattr(self, fault)(site, job)
        (output, errors), outcome = job.communicate(timeout=90), "went on"
        assert "Traceback" not in errors, errors
        if job.returncode:
            assert excuse is not None, errors
            assert job.returncode == (5 if excuse else -signal.SIGKILL), errors
            assert not excuse or re.search(f"Error: .*{excuse}", errors), errors
            self.revive()
            job = self.launch(*["--resume"] * (self.folder / "checkpoint").exists())
            (output, errors), outcome = job.communicate(timeout=90), "ended clearly, and was resumed"
            assert job.returncode == 0, errors
        result = json.loads(output)
        np.testing.assert_allclose([row["estimate"] for row in result["coefficients"]], EXPECT, rtol=1e-6)
        assert result["n"] == 150
        self.revive()
        return outcome

    def staged(self):
        """The nameless files that agents hold."""
        links = []
        for site in self.federation.addresses:
            for descriptor in Path(f"/proc/{self.running[site].pid}/fd").iterdir():
                with suppress(OSError):
                    links.append(str(descriptor.readlink()))
        return [link for link in links if link.startswith(str(self.folder / "staging"))]

    def check_aftermath(self):
        assert wait_until(lambda: not self.staged()) or wait_until(lambda: not self.staged())
        assert not list((self.folder / "staging").iterdir())
        for site in self.federation.addresses:
            assert "is sound" in command("fedglm-site", "audit", "--config", self.folder / f"{site}.toml").stdout
            assert "failed unexpectedly" not in (self.folder / f"{site}.log").read_text()
        assert not any("Traceback" in log.read_text() for log in self.folder.glob("*.log"))


#: The last two take the whole of an analyst's patience, and so are drawn less often.
FAULTS = ["agent_restarted", "agent_drained", "agent_paused", "relay_restarted", "connections_cut"]
FAULTS += ["coordinator_killed", "disk_full", "agent_killed", "agent_stopped"]


def series(trial, jobs):
    outcomes = Counter()
    for number, fault in enumerate(trial.random.choices(FAULTS, [3] * 7 + [1, 1], k=jobs), 1):
        began = time.monotonic()
        outcomes[fault, outcome := trial.run(fault)] += 1
        print(f"{trial.folder.name} {number} {fault}: {outcome}, {time.monotonic() - began:.0f} s", file=sys.stderr)
    trial.check_aftermath()
    return outcomes


def main(jobs, seed=0):
    """Several federations share the jobs, since each spends most of its time waiting."""
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack, ThreadPoolExecutor(_TRIALS) as pool:
        seeds = range(_TRIALS * seed, _TRIALS * (seed + 1))
        trials = [stack.enter_context(Trial(Path(folder, f"seed-{each}"), each)) for each in seeds]
        shares = [len(range(k, jobs, _TRIALS)) for k in range(_TRIALS)]
        for done in as_completed(map(partial(pool.submit, series), trials, shares)):
            if done.exception():
                traceback.print_exception(done.exception())
            else:
                outcomes += done.result()
    for (fault, outcome), count in sorted(outcomes.items()):
        print(f"{count:4} {fault}: {outcome}")
    assert outcomes.total() == jobs


if __name__ == "__main__":
    os.environ["no_proxy"] = "*"
    main(*map(int, sys.argv[1:]))
