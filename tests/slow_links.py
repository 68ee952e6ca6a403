"""A wide fit with one slow uplink, in network namespaces. It needs root.

Usage: python -m tests.slow_links [COEFFICIENTS [RATE [HOST ...]]]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.federation import Federation
from tests.hosts import Hosts
from tests.support import BIN

SITES = ("north", "south", "west")


def wide_rows(coefficients):
    random = np.random.default_rng(0)
    columns = random.normal(size=(12 * coefficients, coefficients - 1)).round(2)
    rows = pd.DataFrame(columns, columns=[f"x{k}" for k in range(coefficients - 1)])
    return rows.assign(y=(rows.x0 + random.normal(size=len(rows))).round(2))


def least_squares(rows):
    design = np.column_stack([np.ones(len(rows)), rows.drop(columns="y")])
    return np.linalg.lstsq(design, rows.y)[0]


class Links(Hosts):
    """Each member on a host of its own. North and south have ports, and west is behind the relay."""

    def __init__(self, folder, coefficients):
        super().__init__()
        self.rows = wide_rows(coefficients)
        self.federation = federation = self.enter_context(Federation(folder))
        for host in ("relay", "analyst", *SITES):
            self.add(host, "world")
        addresses = {host: f"{address}:7443" for host, address in self.addresses["world"].items()}
        self.start(self.on("relay", BIN / "fedglm", "relay", "--config", federation.write_relay(addresses["relay"])))
        federation.prepare([self.rows[k::3] for k in range(3)], {}, listen="0.0.0.0:7443")
        federation.write(addresses={"north": addresses["north"], "south": addresses["south"], "west": "relay"})
        self.agents = {}
        for site in SITES:
            words = self.on(site, BIN / "fedglm-site", "serve", "--config", folder / f"{site}.toml")
            self.agents[site] = self.start(words, stderr=self.enter_context((folder / f"{site}.log").open("w")))

    def launch(self, *flags):
        words = ["fit", "y ~ .", "--family", "gaussian", "--federation", self.federation.file, "--json", "-", *flags]
        return self.start(self.on("analyst", BIN / "fedglm", *words), ready=False, stderr=subprocess.PIPE)

    def check(self, job):
        """It gives the pooled answer, and never had to try again."""
        output, errors = job.communicate()
        assert (job.returncode, "try again" in errors) == (0, False), errors
        result = json.loads(output)
        estimates = [row["estimate"] for row in result["coefficients"]]
        np.testing.assert_allclose(estimates, least_squares(self.rows), atol=1e-8)
        return result


def main(coefficients="595", rate="1mbit", *hosts):
    for host in hosts or ("north", "west", "analyst"):
        with tempfile.TemporaryDirectory() as folder, Links(Path(folder), int(coefficients)) as links:
            links.shape(host, rate)
            began = time.monotonic()
            rounds = links.check(links.launch())["rounds"]
            megabytes = links.sent_bytes(host) / 1e6
            print(f"{host} at {rate}: {rounds} rounds, {megabytes:.0f} MB sent, {time.monotonic() - began:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
