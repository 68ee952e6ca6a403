"""What the two commands share: how they start, and how they end on an error."""

import atexit
import gc
import io
import os
import shlex
import signal
import sys
import threading
from typing import Annotated

import typer

from fedglm_common.errors import FedGLMError, OptionError, RefusedError, Terminated, printable

_USUAL_GC = gc.get_threshold()


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("fedglm"))
        raise typer.Exit


def new_app(description: str) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

    @app.callback(help=description)
    def options(
        version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
    ) -> None:
        """Only the callback of `--version` acts."""

    return app


def tell(kind: str, message: str) -> None:
    print(f"{kind}: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)


def announce(*lines: str) -> None:
    """In one write, even when output is unbuffered: a script may close the pipe as soon as it has the first line."""
    sys.stdout.write("".join(f"{line}\n" for line in lines))
    sys.stdout.flush()


def confirmed(question: str, if_not: str) -> bool:
    """False if there is nobody to ask, as in a script."""
    if not (sys.stdin and sys.stdin.isatty() and sys.stdout.isatty()):
        return False
    if not typer.confirm(question):
        raise OptionError(if_not)
    return True


def tell_further_flags(name: str, flags: tuple[str, ...]) -> None:
    """The command as it was typed, with some flags more."""
    command = shlex.join([name, *sys.argv[1:], *flags])
    print("  " + "\n".join(map(printable, command.split("\n"))), file=sys.stderr)


class _WithoutPandas:
    """PyArrow imports pandas wherever it is installed. That takes a third of a second, and no command uses it."""

    def find_spec(self, name: str, *_: object) -> None:
        if name == "pandas":
            raise ModuleNotFoundError("pandas is not used by fedglm's commands", name=name)


def _terminate(*_: object) -> None:
    raise Terminated


def run(app: typer.Typer, name: str) -> None:
    # These are read when their libraries load. gRPC's own log repeats, less clearly, what our errors say.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # its own would keep what reading has freed
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor is there need to collect them at the end
    sys.meta_path.insert(0, _WithoutPandas())
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal that lacks a letter of a label still gets the result
        sys.stdout.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, _terminate)
    try:
        app(prog_name=name)
    except FedGLMError as error:
        tell("Error", error.with_private())
        for flags in error.further_flags if isinstance(error, RefusedError) else ():
            tell_further_flags(name, flags)
        sys.exit(error.exit_status)


def stop_signal(given: threading.Event | None = None) -> threading.Event:
    """An event that SIGTERM and Ctrl-C set, for a command that serves until it is told to stop."""
    gc.set_threshold(*_USUAL_GC)  # such a command lives long enough for garbage to matter
    event = given or threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: event.set())
    return event


def stop_with_input(*events: threading.Event) -> None:
    """Set them when standard input ends. That is how a sandbox's services follow it, even when it is killed."""

    def await_end() -> None:
        os.read(0, 1)
        for event in events:
            event.set()

    threading.Thread(target=await_end, daemon=True).start()


def await_signal(event: threading.Event) -> None:
    """On Windows, Ctrl-C does not end a wait that has no timeout."""
    while not event.wait(1):
        pass
