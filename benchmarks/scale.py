"""Fit files through real agents, and report the rounds, the time and each agent's peak memory (Linux).

Usage: python -m benchmarks.scale FORMULA FILE... [--policy P] [--passes P ...] [--rings R ...]
"""

import argparse
import re
import tempfile
import time
from itertools import product
from pathlib import Path

import fedglm
from fedglm._sandbox import sandbox


def peak_megabytes(pid: int) -> float:
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024 / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formula")
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--link", default="probit")
    parser.add_argument("--passes", nargs="+", default=["one", "two"])
    parser.add_argument("--rings", nargs="+", default=["auto"])
    parser.add_argument("--policy", default="open")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, sandbox(args.files, Path(folder), args.policy) as running:
        for passes, ring in product(args.passes, args.rings):
            began = time.perf_counter()
            options = {"family": "binomial", "link": args.link, "passes": passes, "ring": ring}
            result = fedglm.fit(args.formula, federation=running.federation, **options)
            peaks = ", ".join(f"{peak_megabytes(agent.pid):.0f}" for agent in running.agents.values())
            print(
                f"ring={result.ring} passes={passes} n={result.n:,} converged={result.converged} "
                f"iterations={result.iterations} "
                f"rounds={result.rounds} seconds={time.perf_counter() - began:.1f} peak MB={peaks}"
            )


if __name__ == "__main__":
    main()
