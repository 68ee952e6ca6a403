"""What a hub costs: a large fit with and without one, ten analysts at once, and a hundred sites.

Usage: python -m benchmarks.hub [PART ...] [--repeats N] [--folder DIR]
"""

import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.measure import agents, fit_command, run, run_parts
from fedglm._sealed.hub_jobs import hub_jobs
from fedglm_site.service.config import load_config
from fedglm_site.service.daemon import serving
from tests.hubs import HubFederation
from tests.patients import clinic
from tests.support import fit, wait_until


def overhead(folder: Path, repeats: int) -> None:
    """Each goes first in every other turn, after one turn that is not counted."""
    files = workloads.PAPER.files(folder)
    with agents(files) as plain, agents(files, "strict") as sealed:
        commands = [fit_command(workloads.formula(files[0]), each) for each in (plain, sealed)]
        assert [run(command).json["sealed"] for command in commands] == [False, True]
        orders = [(1, -1)[turn % 2] for turn in range(repeats)]
        turns = np.array([[run(command).seconds for command in commands[::order]][::order] for order in orders])
    without, through = np.median(turns, axis=0)
    ratios = turns[:, 1] / turns[:, 0]
    print(f"{without:.2f} s without a hub, {through:.2f} s through one: {through / without:.3f}")
    print(f"the turns' ratios: median {np.median(ratios):.3f}, of {np.round(ratios, 2).tolist()}")


def _family(pid: int) -> list[int]:
    children = (each for path in Path(f"/proc/{pid}/task").glob("*/children") for each in path.read_text().split())
    return [pid, *(descendant for child in children for descendant in _family(int(child)))]


def _megabytes(pid: int) -> float:
    """Of the hub and its jobs' processes, with each shared page counted once."""
    texts = (Path(f"/proc/{each}/smaps_rollup").read_text() for each in _family(pid))
    return sum(int(size) for text in texts for size in re.findall(r"^Pss: +(\d+)", text, re.M)) * 1024 / 1e6


def _cpu_seconds(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


@contextmanager
def _watched(hub: HubFederation, label: str) -> Iterator[None]:
    """Prints the hub's peak memory, and how long a call to it takes meanwhile, handshake included."""
    sizes, seconds, stop = [], [], threading.Event()

    def sample() -> None:
        with hub_jobs(hub.file("watcher"), 0, lambda *_: None) as watcher:
            while not stop.wait(0.2):
                began = time.perf_counter()
                watcher.all()
                seconds.append(time.perf_counter() - began)
                with suppress(OSError):  # a job has just ended
                    sizes.append(_megabytes(hub.process.pid))

    with ThreadPoolExecutor(1) as pool:
        sampling = pool.submit(sample)
        try:
            yield
        finally:
            stop.set()
        sampling.result()
    median, high = 1e3 * np.percentile(seconds, [50, 95])
    print(f"{label}: {max(sizes):.0f} MB; a call takes {median:.0f} ms, and {high:.0f} ms at the 95th percentile")


@contextmanager
def _federation(sites: int, analysts: list[str], processes: int) -> Iterator[HubFederation]:
    """The sites allow any partners. Their agents share some processes, to fit into this machine."""
    names = [f"site{k}" for k in range(sites)]
    with tempfile.TemporaryDirectory() as folder, HubFederation(Path(folder)) as hub:
        os.environ["XDG_STATE_HOME"] = folder
        hub.start_hub()
        for name in (*analysts, "watcher"):
            hub.join_analyst(name)
        for seed, name in enumerate(names):
            hub.join_site(name, clinic(seed))
        for name in names:
            hub.set_policy(name, partners=["*"])
            hub.custodian(name, "accept", *names, *analysts, "--column", "*")
        for share in (names[k::processes] for k in range(processes)):
            words = [sys.executable, "-c", "from benchmarks.hub import host; host()"]
            words += [f"{folder}/{name}/site.toml" for name in share]
            hub.callback(hub.enter_context(subprocess.Popen(words, stdin=subprocess.PIPE)).kill)
        assert wait_until(lambda: f"Sites connected: {sites} of" in hub.operator("status"), 300)
        yield hub


def host() -> None:
    with ExitStack() as stack:
        for path in sys.argv[1:]:
            stack.enter_context(serving(load_config(Path(path))))
        sys.stdin.read()


def _timed(call: Callable[[], object]) -> float:
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def analysts(folder: Path, repeats: int) -> None:
    names = [f"analyst{k}" for k in range(10)]
    with _federation(3, names, 3) as hub:

        def fits(name: str) -> list[float]:
            return [_timed(lambda: fit("hiv ~ age + sex", federation=hub.file(name))) for _ in range(repeats)]

        fits(names[0])
        with _watched(hub, "3 sites, idle"):
            time.sleep(5)
        with _watched(hub, "1 analyst"):
            print(f"a fit takes {np.median(fits(names[0])):.1f} s")
        with _watched(hub, "10 analysts"), ThreadPoolExecutor(len(names)) as pool:
            began = time.perf_counter()
            seconds = np.array(list(pool.map(fits, names)))
            pace = (time.perf_counter() - began) / seconds.size
        print(f"a fit takes {np.median(seconds):.1f} s, and {seconds.max():.1f} s at most; one ends every {pace:.1f} s")


def sites(folder: Path, repeats: int) -> None:
    with _federation(100, ["analyst"], 4) as hub:
        used = _cpu_seconds(hub.process.pid)
        time.sleep(40)
        print(f"idle, the hub takes {(_cpu_seconds(hub.process.pid) - used) / 40:.1%} of a core")
        with _watched(hub, "100 sites, idle"):
            time.sleep(10)
        with _watched(hub, "a fit on all 100"):
            began, used = time.perf_counter(), _cpu_seconds(hub.process.pid)
            result = fit("hiv ~ age + sex", federation=hub.file())
        print(f"{len(result.sites)} sites, {result.rounds} rounds: {time.perf_counter() - began:.0f} s")
        print(f"of which the hub's own process took {_cpu_seconds(hub.process.pid) - used:.0f} s of a core")


if __name__ == "__main__":
    run_parts(__doc__, [overhead, analysts, sites], repeats=5)
