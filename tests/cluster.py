"""A real Dask cluster of worker processes, over TLS."""

import os
import subprocess
from contextlib import ExitStack

from distributed import Client, Security

from fedglm_common.pki.identity import Role
from tests.federation import Federation, free_address
from tests.support import BIN, wait_until

PARTS = ("ca", "certificate", "key")


class Dask(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self.address = folder, f"tls://{free_address()}"
        self.files = Federation(folder).issue(Role.SITE, "cluster").files  # an authority of the cluster's own
        self.settings = {"scheduler": self.address, **{key: str(getattr(self.files, key)) for key in PARTS}}
        self.start_scheduler()
        self.workers = []
        self.connect()

    def connect(self):
        ca, certificate, key = (self.settings[key] for key in PARTS)
        security = Security(tls_ca_file=ca, tls_client_cert=certificate, tls_client_key=key, require_encryption=True)
        self.client = self.enter_context(Client(self.address, security=security, timeout=60, set_as_default=False))

    def start_scheduler(self):
        flags = ["--host", self.address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        self.scheduler = self._run("scheduler", *flags)

    def _run(self, *words):
        files = self.files
        tls = ["--tls-ca-file", files.ca, "--tls-cert", files.certificate, "--tls-key", files.key]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(self._folder), "OMP_NUM_THREADS": "1"}
        process = self.enter_context(
            subprocess.Popen([BIN / "dask", *words, *tls], stderr=subprocess.DEVNULL, env=environment)
        )
        self.callback(process.kill)
        return process

    def scale(self, count):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) > count:
            self.workers.pop().kill()
        flags = [
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
        ]
        self.workers += [self._run("worker", self.address, *flags) for _ in range(count - len(self.workers))]
        assert wait_until(lambda: len(self.client.nthreads()) == count)

    def partitions(self):
        return [sum(key.startswith("Partition") for key in keys) for keys in self.client.has_what().values()]
