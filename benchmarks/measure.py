"""Running a command under a memory cap, and watching agents (Linux)."""

import argparse
import json
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from fedglm._sandbox.agents import Sandbox, sandbox

FEDGLM = Path(sys.executable).with_name("fedglm")
_CAP_BYTES, _CAP_SECONDS = 20 * 2**30, 1800


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str

    @property
    def json(self) -> dict:
        return json.loads(self.output)


def _capped() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (_CAP_BYTES, _CAP_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (_CAP_SECONDS, _CAP_SECONDS))


def run(command: Sequence[object], **environment: str) -> Run:
    """The whole command, with every core and each tool's own choice of threads."""
    inherited = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    with tempfile.NamedTemporaryFile("r") as peak:
        began = time.perf_counter()
        # GNU time, because a child forked from here would start with this process's peak.
        words = ["/usr/bin/time", "-f", "%M", "-o", peak.name, *map(str, command)]
        done = subprocess.run(
            words, stdout=subprocess.PIPE, text=True, preexec_fn=_capped, env=inherited | environment, check=True
        )
        return Run(time.perf_counter() - began, int(peak.read()) * 1024 / 1e6, done.stdout)


def largest_difference(ours: Run, theirs: Run) -> float:
    """Of the estimates, in standard errors."""
    pairs = zip(ours.json["coefficients"], theirs.json["estimates"], strict=True)
    return max(abs(row["estimate"] - estimate) / row["std_error"] for row, estimate in pairs)


def fit_command(formula: str, sites: Sequence[Path] | Sandbox, *flags: str) -> list[object]:
    """The family is binomial, unless the flags name another."""
    where = ["--federation", sites.federation] if isinstance(sites, Sandbox) else [f"--data={path}" for path in sites]
    return [FEDGLM, "fit", formula, "--family", "binomial", "--no-progress", "--json", "-", *where, *flags]


@contextmanager
def agents(files: Sequence[Path], policy: str = "default") -> Iterator[Sandbox]:
    with tempfile.TemporaryDirectory() as folder, sandbox(files, Path(folder), policy) as running:
        yield running


def megabytes(pid: int, field: str = "VmHWM") -> float:
    """By default the peak."""
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def largest_agent(running: Sandbox) -> float:
    return max(megabytes(agent.pid) for agent in running.agents.values())


def run_parts(description: str, parts: Sequence[Callable[[Path, int], None]], repeats: int) -> None:
    """Those that the command line names, or all. Each is given the workloads' folder, and the number of repeats."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", default=list(by_name))
    parser.add_argument("--repeats", type=int, default=repeats)
    parser.add_argument("--folder", type=Path, default=Path(".bench"))
    args = parser.parse_args()
    for name in args.parts:
        by_name[name](args.folder, args.repeats)
