"""A real PostgreSQL server on loopback, from Debian's package."""

import os
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.federation import free_address

PASSWORD = "pw-81726354"


def binaries():
    return max((path.parent for path in Path("/usr/lib/postgresql").glob("*/bin/initdb")), default=None)


class Server:
    def __init__(self, folder):
        self._folder = folder
        self._owner = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        self._port = free_address().split(":")[1]
        self.url = f"postgresql://reader:{PASSWORD}@127.0.0.1:{self._port}/postgres"
        #: This one also works from another network namespace.
        self.socket_url = f"postgresql://reader:{PASSWORD}@/postgres?host={folder}&port={self._port}"
        Path(folder, "password").write_text(PASSWORD)
        if self._owner:
            shutil.chown(folder, self._owner)
        self._run("initdb", "-U", "reader", "-A", "scram-sha-256", "--pwfile", "password", "-E", "UTF8", "--no-sync")

    def _run(self, program, *arguments, check=True):
        words = [binaries() / program, "-D", "data", *arguments]
        subprocess.run(words, cwd=self._folder, user=self._owner, check=check, capture_output=True)

    def start(self):
        self._run("pg_ctl", "start", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {self._port} -k {self._folder} -F")

    def stop(self):
        self._run("pg_ctl", "stop", "-m", "immediate", check=False)


@contextmanager
def running():
    with tempfile.TemporaryDirectory() as folder:
        made = Server(folder)
        made.start()
        try:
            yield made
        finally:
            made.stop()


@contextmanager
def server():
    """Yields the URL of its database."""
    with running() as made:
        yield made.url
