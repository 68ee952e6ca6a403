"""A site whose Dask workers read its data: two workers against one, and one of the two killed in mid-job.

Usage: python -m benchmarks.cluster [--repeats N] [--folder DIR]
"""

import os
import subprocess
import tempfile
import threading
import time
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

import tomli_w
from distributed import Client

from benchmarks import workloads
from benchmarks.measure import FEDGLM, Run, agents, fit_command, megabytes, run, run_parts
from fedglm._sandbox.agents import Sandbox, free_addresses
from fedglm._sandbox.services import started

_SMALL = workloads.Workload("small", workloads.flights, 30_000)
_SETTINGS = {
    # As Dask's supervisor of a worker would. That is not used, because it would replace the one that is killed.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    # As the manual advises.
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
}
_UNWATCHED = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class Cluster(ExitStack):
    """Each worker is a process with one thread."""

    def __init__(self) -> None:
        super().__init__()
        self._folder = self.enter_context(tempfile.TemporaryDirectory())
        self.address = f"tcp://{next(free_addresses(range(32000, 32700)))}"
        self._start("scheduler", "--host", self.address)
        self._client = self.enter_context(Client(self.address, timeout=60, set_as_default=False))
        self.workers: list[subprocess.Popen] = []

    def _start(self, *words: str) -> subprocess.Popen:
        settings = _SETTINGS | {"DASK_TEMPORARY_DIRECTORY": self._folder}
        command = [FEDGLM.with_name("dask"), *words, *_UNWATCHED]
        process = self.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL, env=os.environ | settings))
        self.callback(process.kill)
        return process

    def scale(self, count: int) -> None:
        while len(self.workers) > count:
            self.workers.pop().kill()
        while len(self.workers) < count:
            flags = "--no-nanny", "--host", "127.0.0.1", "--nthreads", "1", "--memory-limit", "9GB"
            self.workers.append(self._start("worker", self.address, *flags))
        while len(self._client.nthreads()) != count:
            time.sleep(0.1)


@contextmanager
def _on_cluster(running: Sandbox, site: str, scheduler: str) -> Iterator[int]:
    """Start the site's agent again, with workers to read for it. It yields the agent's process id."""
    running.agents[site].terminate()
    running.agents[site].wait()
    path = running.federation.parent / site / "site.toml"
    config = tomllib.loads(path.read_text()) | {"dask": {"scheduler": scheduler}}
    config["datasets"]["data"]["read_by"] = "workers"
    path.write_text(tomli_w.dumps(config))
    with started("The agent", "fedglm-site", ["serve", "--config", str(path)], path.with_name("again.log")) as agent:
        agent.await_ready()
        yield agent.process.pid


def _difference(first: Run, second: Run) -> float:
    pairs = zip(first.json["coefficients"], second.json["coefficients"], strict=True)
    return max(abs(own["estimate"] - other["estimate"]) / own["std_error"] for own, other in pairs)


def workers(folder: Path, repeats: int) -> None:
    """One site has 19 million rows, and two have 10,000. Each job reads the data anew."""
    files = [workloads.TENFOLD.files(folder)[0], *_SMALL.files(folder)[1:]]
    with agents(files) as running, Cluster() as cluster:
        command = fit_command(workloads.formula(files[0]), running)
        run(command)
        alone = run(command)
        print(f"no cluster, one thread: {alone.seconds:.1f} s, {megabytes(running.agents['site1'].pid):.0f} MB")
        with _on_cluster(running, "site1", cluster.address) as agent:
            seconds: dict[int, list[float]] = {1: [], 2: []}
            for _ in range(repeats):
                for count, turns in seconds.items():
                    cluster.scale(count)
                    run(command)  # in which a new worker loads its libraries
                    turns.append(run(command).seconds)
            one, two = map(median, seconds.values())
            peak = max(megabytes(worker.pid) for worker in cluster.workers[1:])
            print(f"one worker: {one:.1f} s; two: {two:.1f} s, {peak:.0f} MB each; {one / two:.2f} times as fast")
            print("the turns took", {count: [round(each, 1) for each in turns] for count, turns in seconds.items()})
            killing = threading.Timer(two / 2, cluster.scale, [1])
            killing.start()
            wounded = run(command)
            killing.join()
            print(f"two, and one killed after {two / 2:.1f} s: {wounded.seconds:.1f} s")
            print(f"it differs from the fit without a cluster by {_difference(alone, wounded):.0e} standard errors")
            print(f"the agent: {megabytes(agent):.0f} MB")


if __name__ == "__main__":
    run_parts(__doc__, [workers], 3)
