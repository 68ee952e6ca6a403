"""The examples of a page of the manual, run as they are written.

A block marked `text title="Output"` shows what the example before it prints, on either stream. Its lines must be
printed, in that order and with nothing between them. `...` stands for any text: alone on a line, for any lines.
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from tests.support import BIN, ROOT

INTERPRETERS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"], "r": ["Rscript", "-e"]}
#: An example that is meant to fail says so in a comment.
EXPECTED_STATUS = re.compile(r"# exit status (\d+)")


class Example(NamedTuple):
    language: str
    code: str
    #: The output that the page shows, if it shows any.
    shown: str | None


def examples(page):
    found = []
    for heading, content in re.findall(r"^```(.*?)\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.MULTILINE):
        if heading in ("sh", "python", "toml", "r"):
            found.append(Example(heading, content, None))
        elif heading == 'text title="Output"':
            found[-1] = found[-1]._replace(shown=content)
    return found


def assert_shown(shown, *streams):
    """A paragraph of the output shown may come from either stream, since a terminal mixes them."""
    printed = ["\n" + "\n".join(line.rstrip() for line in stream.splitlines()) + "\n" for stream in streams]
    for paragraph in (shown or "").strip("\n").split("\n\n"):
        pattern = "\n"
        for line in paragraph.splitlines():
            parts = map(re.escape, line.rstrip().split("..."))
            pattern += "(?:.*\n)*?" if line == "..." else ".*".join(parts) + "\n"
        assert any(re.search(pattern, each) for each in printed), f"Shown:\n{paragraph}\nPrinted:{''.join(printed)}"


def environment():
    return {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}


def run(example, folder):
    words = [*INTERPRETERS[example.language], example.code]
    done = subprocess.run(words, cwd=folder, env=environment(), capture_output=True, text=True)
    failure = EXPECTED_STATUS.search(example.code)
    assert done.returncode == (int(failure[1]) if failure else 0), done.stderr
    assert_shown(example.shown, done.stdout, done.stderr)
    return done.stdout


@contextmanager
def serve(example, folder):
    words = ["bash", "-c", f"exec {example.code}"]
    with subprocess.Popen(words, cwd=folder, env=environment(), stdout=subprocess.PIPE, text=True) as process:
        try:
            greeting = process.stdout.readline()
            assert greeting.startswith("ready")
            for _ in (example.shown or "").splitlines()[1:]:
                greeting += process.stdout.readline()
            assert_shown(example.shown, greeting)
            yield
        finally:
            process.terminate()


def outputs(page, folder):
    """What each example prints. Servers run until the page ends. Settings and `make` commands are passed over."""
    with ExitStack() as stack:
        for example in examples(page):
            if example.code.startswith(("fedglm sandbox", "fedglm-site console")):
                stack.enter_context(serve(example, folder))
            elif example.language in INTERPRETERS and not example.code.startswith("make"):
                yield run(example, folder)
