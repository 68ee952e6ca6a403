"""How a fit's time grows with the sites, when they are far apart.

Usage: python -m benchmarks.sites [PART ...] [--repeats N] [--folder DIR]
"""

import asyncio
import os
import re
import resource
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from statistics import median
from unittest.mock import patch

import fedglm
from benchmarks import workloads
from benchmarks.measure import agents, fit_command, run, run_parts
from fedglm._sites import group
from fedglm_common.masking.masks import Masks
from fedglm_common.ring.tree import Tree, usual_fan_in
from fedglm_common.wire import rounds
from fedglm_site.compute.partitions import Threads
from fedglm_site.jobs.job import SiteJob

_ROUND_TRIP_SECONDS = _HOP_SECONDS = 0.05
_SMALL_FORMULA = "y ~ x000 + x001 + x002 + x003"
_ADDRESS = r"127\.0\.0\.1:(\d+)"


async def _carry(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    later = partial(asyncio.get_running_loop().call_later, _ROUND_TRIP_SECONDS / 2)
    with suppress(ConnectionError):
        while content := await reader.read(2**20):
            later(lambda content=content: writer.is_closing() or writer.write(content))
    later(writer.close)


async def _delay(port: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    await asyncio.sleep(_ROUND_TRIP_SECONDS)  # TCP's own handshake
    from_agent, to_agent = await asyncio.open_connection("127.0.0.1", port)
    await asyncio.gather(_carry(reader, to_agent), _carry(from_agent, writer))


@contextmanager
def _far_apart(federation: Path) -> Iterator[None]:
    """Puts a delay before each site's port. The sites too dial the addresses that the analyst's file has."""
    loop = asyncio.new_event_loop()

    def delayed(address: re.Match[str]) -> str:
        server = loop.run_until_complete(asyncio.start_server(partial(_delay, int(address[1])), "127.0.0.1", 0))
        return f"127.0.0.1:{server.sockets[0].getsockname()[1]}"

    federation.write_text(re.sub(_ADDRESS, delayed, federation.read_text()))
    threading.Thread(target=loop.run_forever, daemon=True).start()
    yield
    loop.call_soon_threadsafe(loop.stop)


def _cpu_seconds(pids: list[int]) -> float:
    """Of those agents, of the commands that have ended, and of the delays."""
    ticks = sum(sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13])) for pid in pids)
    ended = resource.getrusage(resource.RUSAGE_CHILDREN)
    return ticks / os.sysconf("SC_CLK_TCK") + ended.ru_utime + ended.ru_stime + time.process_time()


def real(folder: Path, repeats: int) -> None:
    """3 agents, 30 on a tree and 30 on a ring take turns."""
    with ExitStack() as stack:
        commands, pids = {}, {}
        for count in (3, 30):
            files = workloads.Workload(f"small{count}", workloads.dense, 300 * count, count).files(folder)
            running = stack.enter_context(agents(files))
            stack.enter_context(_far_apart(running.federation))
            commands[f"{count} sites"] = fit_command(_SMALL_FORMULA, running)
            pids[f"{count} sites"] = [agent.pid for agent in running.agents.values()]
        ring = running.federation.with_name("ring.toml")
        ring.write_text(running.federation.read_text().replace("tree = true", ""))
        commands["30 in a ring"] = [ring if word == running.federation else word for word in commands["30 sites"]]
        pids["30 in a ring"] = pids["30 sites"]
        turns = defaultdict(list)
        for _ in range(repeats):
            for name, command in commands.items():
                before = _cpu_seconds(pids[name])
                done = run(command)
                turns[name].append((done.seconds, _cpu_seconds(pids[name]) - before, done.json["rounds"]))
    few = median(seconds for seconds, _, _ in turns["3 sites"])
    for name, own in turns.items():
        seconds, cpu, count = map(median, zip(*own, strict=True))
        print(
            f"{name}: {seconds:.1f} s, {seconds / few:.2f} times; {count} rounds; {cpu:.1f} s of CPU time", flush=True
        )


class _Clocks:
    """Each site's CPU time in each round: before it needs the others' totals, and after."""

    def __init__(self) -> None:
        self.before, self.after = defaultdict(dict), defaultdict(dict)
        self.encoding = defaultdict(float)
        self.masking: list[float] = []
        self._own = threading.local()

    @contextmanager
    def watching(self) -> Iterator[None]:
        run_round, await_deliveries, net = SiteJob.run, SiteJob._await_deliveries, Masks.net

        def timed_round(job, round, check_cancelled):
            began = time.thread_time()
            content = rounds.encode_request(round.request).SerializeToString()
            self._own.began = time.thread_time()
            if round.request.scorings:
                self.encoding[round.number] += self._own.began - began
            rounds.decode_request(rounds.round_pb2.Request.FromString(content), job.model)
            reply = run_round(job, round, check_cancelled)
            self.after[round.number][job._position] = time.thread_time() - self._own.began
            return reply

        def timed_wait(job, number, check_cancelled):
            self.before[number][job._position] = time.thread_time() - self._own.began
            arrived = await_deliveries(job, number, check_cancelled)
            self._own.began = time.thread_time()
            return arrived

        def timed_masks(masks, context, size):
            began = time.thread_time()
            value = net(masks, context, size)
            self.masking.append(time.thread_time() - began)
            return value

        with (
            patch.object(SiteJob, "run", timed_round),
            patch.object(SiteJob, "_await_deliveries", timed_wait),
            patch.object(Masks, "net", timed_masks),
            patch.object(Threads, "each", lambda _, tasks: (task() for task in tasks)),  # on the site's own clock
        ):
            yield

    def round_seconds(self, number: int, tree: Tree) -> float:
        """If each site had a core of its own. The coordinator encodes the request for each, one after another."""
        sent = {}
        for site in range(tree.sites):
            ready = self.encoding[number] + _HOP_SECONDS + self.before[number][site]
            arrivals = [sent[sender] + _HOP_SECONDS for sender in tree.senders(site)]
            sent[site] = max([ready, *arrivals]) + self.after[number][site]
        return sent[tree.sites - 1] + _HOP_SECONDS


def simulated(folder: Path, repeats: int) -> None:
    """The agents' own code and masks, in one process. They have no policy, ledger, log or TLS."""
    for count in (30, 200):
        files = workloads.Workload(f"sites{count}", workloads.flights, 2000 * count, count).files(folder)
        clocks = _Clocks()
        with clocks.watching(), patch.object(group, "fan_in_of", lambda sites, **_: usual_fan_in(len(sites))):
            result = fedglm.fit(workloads.formula(files[0]), files, family="binomial", ring="masked")
        assert result.converged
        tree = Tree(count, usual_fan_in(count))
        seconds = median(clocks.round_seconds(number, tree) for number in clocks.encoding)
        masks = 1e3 * median(clocks.masking)
        print(f"{count} sites: {seconds:.2f} s a round, of which a site's masks take {masks:.0f} ms")


if __name__ == "__main__":
    run_parts(__doc__, [real, simulated], repeats=3)
