"""The relay's protocol: a line of JSON each way inside mutual TLS, and then bytes that it passes on unread.

    {"verb": "dial", "site": NAME}      any member asks for a stream to a site
    {"verb": "listen"}                  a site waits. It is sent {"call": TOKEN} for each stream, and {} as a ping
    {"verb": "accept", "call": TOKEN}   the site takes a stream, on a new connection
    {"verb": "greet"}                   asks if the member is admitted. The answer lists the connected "sites"

A first line also has "protocol". It is answered by {}, or by {"error": TEXT, "kind": one of KINDS}.
A hub has further verbs, which `fedglm_common.hub.messages` lists.
"""

import asyncio
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from fedglm_common.errors import (
    FedGLMError,
    MessageError,
    OptionError,
    RefusedError,
    TransientError,
    UnreachableError,
    printable,
)

PROTOCOL = 1
#: A listening site and the relay each speak this often, and give the other up after three times as long.
PING_SECONDS = 3.0
KINDS: dict[str, type[FedGLMError]] = {
    "refused": RefusedError,
    "away": TransientError,
    "busy": UnreachableError,
    "malformed": MessageError,
    "mistaken": OptionError,
}
#: What a connection raises when it breaks or its peer talks nonsense.
BROKEN = (OSError, EOFError, ValueError, RecursionError)
_PIECE_BYTES = 2**16
#: For each piece of a long message, so that a slow link has as long as it needs.
_PIECE_SECONDS = 60.0


def failure_in(answer: dict[str, Any], who: str) -> FedGLMError | None:
    if "error" not in answer:
        return None
    kind = KINDS.get(str(answer.get("kind")), UnreachableError)
    return kind(f"{who} says: {printable(str(answer['error'])[:800])}")


class Stream(NamedTuple):
    reader: asyncio.StreamReader
    writer: asyncio.StreamWriter

    def say(self, **fields: object) -> None:
        self.writer.write(json.dumps(fields).encode() + b"\n")

    async def hear(self, seconds: float) -> dict[str, Any]:
        async with asyncio.timeout(seconds):
            message = json.loads(await self.reader.readline())
        if not isinstance(message, dict):
            raise ValueError
        return message

    async def send(self, content: bytes) -> None:
        """After a line that gave its size."""
        for start in range(0, len(content), _PIECE_BYTES):
            self.writer.write(content[start : start + _PIECE_BYTES])
            async with asyncio.timeout(_PIECE_SECONDS):
                await self.writer.drain()

    async def receive(self, size: int) -> bytes:
        pieces = []
        for start in range(0, size, _PIECE_BYTES):
            async with asyncio.timeout(_PIECE_SECONDS):
                pieces.append(await self.reader.readexactly(min(_PIECE_BYTES, size - start)))
        return b"".join(pieces)

    def abort(self) -> None:
        self.writer.transport.abort()

    async def close(self) -> None:
        """Send what is waiting, unless the peer has stopped reading."""
        self.writer.close()
        try:
            with suppress(OSError):
                async with asyncio.timeout(PING_SECONDS):
                    await self.writer.wait_closed()
        finally:
            self.abort()


async def splice(one: Stream, other: Stream, meter: Callable[[bytes], Awaitable[None]] | None = None) -> None:
    """Copy both ways until either end stops, and close both."""

    async def copy(source: Stream, target: Stream) -> None:
        with suppress(OSError):
            while content := await source.reader.read(_PIECE_BYTES):
                if meter:
                    await meter(content)
                target.writer.write(content)
                await target.writer.drain()

    copies = [asyncio.create_task(copy(one, other)), asyncio.create_task(copy(other, one))]
    try:
        await asyncio.wait(copies, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in copies:
            task.cancel()
        await asyncio.gather(one.close(), other.close())
