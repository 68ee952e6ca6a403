"""The way to each site. gRPC dials a loopback port for any way but the direct one, and keeps its own TLS end to end."""

import asyncio
import threading
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from fedglm_common.addresses import VIA_RELAY
from fedglm_common.errors import FedGLMError, UnreachableError
from fedglm_common.net.proxy import NONE, Proxy, connect, proxy_for_relay
from fedglm_common.net.relay_client import Greeting, RelayClient
from fedglm_common.net.streams import Stream, splice
from fedglm_common.pki.keyring import Keyring

T = TypeVar("T")


@dataclass
class Route:
    #: What gRPC dials, and how the way is described after a site's name.
    address: str
    where: str
    #: Why the latest connection failed before it reached the site.
    error: FedGLMError | None = None
    close: Callable[[], object] = lambda: None


class Network:
    def __init__(
        self,
        keyring: Keyring,
        relay: str | None = None,
        proxy: str | None = None,
        peers: Mapping[str, str] | None = None,
        hub: str | None = None,
    ) -> None:
        """`proxy`, if it is set, carries every connection. The environment's proxy is used for the relay alone."""
        self.keyring = keyring
        self._peers = peers or {}
        self._proxy = Proxy.parse(proxy) if proxy and proxy != NONE else None
        address = hub or relay
        called = "hub" if hub else "relay"
        self.relay = RelayClient(address, proxy_for_relay(proxy, address), keyring, called) if address else None
        self._loop: asyncio.AbstractEventLoop | None = None
        if self.relay or self._proxy:
            started = threading.Event()
            self._thread = threading.Thread(target=lambda: asyncio.run(self._live(started)), daemon=True)
            self._thread.start()
            started.wait()

    async def _live(self, started: threading.Event) -> None:
        self._loop = asyncio.get_running_loop()
        self._stop = asyncio.Event()
        # Python 3.11 reports each connection that is cancelled at the end as an error.
        self._loop.set_exception_handler(
            lambda loop, about: self._stop.is_set() or loop.default_exception_handler(about)
        )
        started.set()
        await self._stop.wait()

    def _soon(self, action: Callable[[], object]) -> None:
        with suppress(RuntimeError):  # the loop has ended, and all that it held is closed
            if self._loop:
                self._loop.call_soon_threadsafe(action)

    def _await(self, work: Coroutine[Any, Any, T]) -> T:
        assert self._loop is not None
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def route(self, site: str, address: str) -> Route:
        address = self._peers.get(site, address)
        if address == VIA_RELAY:
            if self.relay is None:
                raise UnreachableError(
                    f"Site {site} is behind the relay, but {self.keyring.current().identity} has no `relay` in its "
                    "configuration. Add it."
                )
            return self._forward(f"behind the {self.relay.called}", partial(self.relay.ask, "dial", site=site))
        if self._proxy is None:
            return Route(address, f"at {address}")

        async def dial() -> Stream:
            try:
                plain = await asyncio.to_thread(connect, address, self._proxy, f"Site {site} at {address}")
            except FedGLMError as error:
                error.site = site
                raise
            return Stream(*await asyncio.open_connection(sock=plain))

        return self._forward(f"at {address}", dial)

    def _forward(self, where: str, dial: Callable[[], Awaitable[Stream]]) -> Route:
        async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            try:
                far = await dial()
                route.error = None
                await splice(Stream(reader, writer), far)
            except FedGLMError as error:
                route.error = error
            finally:
                writer.transport.abort()

        server = self._await(asyncio.start_server(serve, "127.0.0.1", 0))
        route = Route(f"127.0.0.1:{server.sockets[0].getsockname()[1]}", where, close=partial(self._soon, server.close))
        return route

    def greet_relay(self) -> Greeting | None:
        return self._await(self.relay.greet()) if self.relay else None

    def ask_hub(self, verb: str, content: bytes) -> bytes:
        assert self.relay is not None
        return self._await(self.relay.exchange(verb, content))

    def notices(self) -> list[str]:
        """Of certificates and lists that need attention."""
        return list(filter(None, [*self.keyring.notices(), self.relay.notice() if self.relay else ""]))

    def listen(self, local: str) -> None:
        """From now on, streams from the relay go to this local address."""
        if self.relay and self._loop:
            self._listener = asyncio.run_coroutine_threadsafe(self.relay.listen(local), self._loop)

    def close(self) -> None:
        if self._loop:
            self._soon(self._stop.set)
            self._thread.join(0.5)
