"""Progress on standard error: one live line on a terminal, and a line a round in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fedglm_common.errors import printable

#: Told what is being done, the rounds so far, and the size of the next step once there is one.
Progress = Callable[[str, int, float | None], None]
_listener: ContextVar[Callable[[str, str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def progress_to(listener: Callable[[str, str], None]) -> Iterator[None]:
    """In place of any display, it is told each line's kind and text. The kind is `waiting`, `warning` or `progress`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def _line(stage: str, rounds: int, step: float | None) -> str:
    stage = printable(stage.replace("\t", ": "))
    return stage if step is None else f"{stage}: round {rounds}, step {step:.1e}"


@contextmanager
def progress_display(shown: bool, *, rounds: bool = True) -> Iterator[Progress]:
    """Without `rounds`, a log gets one line for each part of the work. A stage names its part before a tab."""
    said: set[str] = set()
    began = time.monotonic()
    listener = _listener.get()

    def only_waiting(stage: str, rounds: int, step: float | None) -> None:
        """A wait would otherwise look like a hang."""
        if stage.startswith(("waiting", "warning")) and stage not in said:
            said.add(stage)
            print(f"fedglm: {printable(stage)}", file=sys.stderr)

    def to_a_log(stage: str, count: int, step: float | None) -> None:
        line = _line(stage, count, step) if rounds else printable(stage.partition("\t")[0])
        if line not in said or (rounds and not line.startswith("waiting")):
            said.add(line)
            print(f"[{time.monotonic() - began:6.1f} s] {line}", file=sys.stderr)

    def to_listener(stage: str, count: int, step: float | None) -> None:
        assert listener is not None
        kind = next((each for each in ("waiting", "warning") if stage.startswith(each)), "progress")
        if kind == "progress":
            listener(kind, _line(stage, count, step))
        elif stage not in said:
            said.add(stage)
            listener(kind, printable(stage.removeprefix("warning: ")))

    if listener is not None:
        yield to_listener
    elif not shown:
        yield only_waiting
    elif sys.stderr.isatty():
        from rich import progress
        from rich.console import Console

        text = progress.TextColumn("{task.description}", markup=False)
        columns = progress.SpinnerColumn(), text, progress.TimeElapsedColumn()
        with progress.Progress(*columns, console=Console(stderr=True), transient=True) as live:
            task = live.add_task("")
            yield lambda *state: live.update(task, description=_line(*state))
    else:
        yield to_a_log
