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


@contextmanager
def server():
    """Yields the URL of its database."""
    owner = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:

        def run(program, *arguments):
            subprocess.run(
                [binaries() / program, "-D", "data", *arguments],
                cwd=folder,
                user=owner,
                check=True,
                capture_output=True,
            )

        Path(folder, "password").write_text(PASSWORD)
        if owner:
            shutil.chown(folder, owner)
        address = free_address()
        run("initdb", "-U", "reader", "-A", "scram-sha-256", "--pwfile", "password", "-E", "UTF8", "--no-sync")
        run("pg_ctl", "start", "-w", "-l", "log", "-o", f"-h 127.0.0.1 -p {address.split(':')[1]} -k {folder} -F")
        try:
            yield f"postgresql://reader:{PASSWORD}@{address}/postgres"
        finally:
            run("pg_ctl", "stop", "-m", "immediate")
