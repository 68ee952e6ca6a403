"""The relay's protocol: a line of JSON each way inside mutual TLS, and then bytes that it passes on unread.

    {"verb": "dial", "site": NAME}      any member asks for a stream to a site
    {"verb": "listen"}                  a site waits. It is sent {"call": TOKEN} for each stream, and {} as a ping
    {"verb": "accept", "call": TOKEN}   the site takes a stream, on a new connection
    {"verb": "greet"}                   asks if the member is admitted. The answer lists the connected "sites"

A first line also has "protocol". It is answered by {}, or by {"error": TEXT, "kind": one of KINDS}.
"""

import asyncio
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any, NamedTuple

from fedglm_common.errors import FedGLMError, MessageError, RefusedError, TransientError, UnreachableError

PROTOCOL = 1
#: A listening site and the relay each speak this often, and give the other up after three times as long.
PING_SECONDS = 3.0
KINDS: dict[str, type[FedGLMError]] = {
    "refused": RefusedError,
    "away": TransientError,
    "busy": UnreachableError,
    "malformed": MessageError,
}
#: What a connection raises when it breaks or its peer talks nonsense.
BROKEN = (OSError, EOFError, ValueError, RecursionError)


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
            while content := await source.reader.read(2**16):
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
