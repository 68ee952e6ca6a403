"""`fedglm call`: the way in for a client in another language, such as the R package."""

import json
import sys
from contextlib import redirect_stdout
from typing import Any

import typer

from fedglm._cli.showing import without_warnings
from fedglm_common.errors import FedGLMError


def call() -> None:
    """For programs: answer one request from standard input, with a line of JSON for each event."""
    from fedglm._api.calls.answers import answer, error_event
    from fedglm._api.calls.request import read_request
    from fedglm._job.progress import progress_to

    events = sys.stdout

    def send(event: dict[str, Any]) -> None:
        events.write(json.dumps(event, allow_nan=False) + "\n")
        events.flush()

    def report(kind: str, text: str) -> None:
        send({"event": kind, "text": text})

    try:
        with redirect_stdout(sys.stderr), progress_to(report), without_warnings():
            send({"event": "answer", **answer(*read_request(sys.stdin.buffer))})
    except FedGLMError as error:
        send({"event": "error", **error_event(error)})
        raise typer.Exit(error.exit_status) from None
