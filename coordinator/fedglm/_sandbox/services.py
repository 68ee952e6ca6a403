"""The sandbox's processes, which end when it does."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from fedglm_common.errors import OptionError
from fedglm_common.files import replace_file


class Service(NamedTuple):
    #: As a sentence begins.
    title: str
    process: "subprocess.Popen[str]"
    log: Path

    def await_ready(self) -> None:
        assert self.process.stdout is not None
        if not any("ready: " in line for line in self.process.stdout):  # Python may print something as it starts
            self.process.wait()
            lines = self.log.read_text(errors="replace").splitlines() or ["It gave no reason."]
            raise OptionError(f"{self.title} did not start. {lines[-1].removeprefix('Error: ')}")


@contextmanager
def started(title: str, program: str, words: list[str], log: Path) -> Iterator[Service]:
    """Its process id is in a file beside its log."""
    script = Path(sys.executable).with_name(program)
    command = [sys.executable, *([str(script)] if script.is_file() else ["-P", "-m", program.replace("-", "_")])]
    command += [*words, "--stop-with-stdin"]
    pipe = subprocess.PIPE
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors, text=True, errors="replace") as process,
    ):
        try:
            replace_file(log.with_suffix(".pid"), f"{process.pid}\n".encode())
            yield Service(title, process, log)
        finally:
            assert process.stdin is not None
            process.stdin.close()  # it stops at once, where SIGTERM would let its jobs finish
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()
            log.with_suffix(".pid").unlink(missing_ok=True)
