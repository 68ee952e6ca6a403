"""The connections to one site.

A ping waits behind all that was sent before it. On a slow link that is minutes, so one connection cannot both carry a
large message and show within seconds that its peer is dead. Large messages therefore get a second connection, and for
as long as one is on its way the first is kept pinging.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import grpc

from fedglm_common.net.network import Route
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.keyring import Keyring
from fedglm_common.wire.service import BULK_OPTIONS, CLIENT_OPTIONS, MANDATE_KEY, PROTOCOL, PROTOCOL_KEY, SERVICE

#: A quarter of a second at 1 Mbit/s.
_LARGE_BYTES = 2**15
#: The calls whose answers can be large, however small the request.
_LARGE_ANSWERS = tuple(f"/{SERVICE}/{method}" for method in ("Profile", "Open", "Levels", "Run"))
_POLL_SECONDS = 0.2
Metadata = tuple[tuple[str, str], ...]


class _Watch:
    """gRPC pings only while some call is open. This one stays open because its request is never sent.

    The standard `Health/Watch` would not do: in the first release, one that ends while another begins hangs the agent.
    """

    def __init__(self, channel: grpc.Channel, timeout: float) -> None:
        self._ended = threading.Event()
        stub: grpc.StreamUnaryMultiCallable[bytes, bytes] = channel.stream_unary("/grpc.health.v1.Health/Check")
        self._call = stub.future(self._no_request(), timeout=timeout)

    def _no_request(self) -> Iterator[bytes]:
        self._ended.wait()
        yield from ()

    def check(self) -> None:
        if self._call.done() and self._call.code() is grpc.StatusCode.UNAVAILABLE:
            self._call.result()  # raises its error

    def end(self) -> None:
        self._call.cancel()
        self._ended.set()


class _Pair:
    """Neither dials until it is used."""

    def __init__(self, site: Identity, route: Route, keyring: Keyring, metadata: Metadata) -> None:
        self._metadata = metadata
        credentials = keyring.current()
        self.certificate = credentials.certificate
        tls = grpc.ssl_channel_credentials(credentials.trust.roots(site), credentials.key, credentials.certificate)

        def channel(options: Sequence[tuple[str, int]]) -> grpc.Channel:
            named = [*options, ("grpc.ssl_target_name_override", site.host)]
            return grpc.secure_channel(f"dns:///{route.address}", tls, named)

        self.prompt = channel(CLIENT_OPTIONS)
        self.bulk = channel(BULK_OPTIONS)

    def close(self) -> None:
        self.prompt.close()
        self.bulk.close()

    def call(self, path: str, request: bytes, timeout: float, check: Callable[[], None]) -> bytes:
        is_large = len(request) > _LARGE_BYTES
        is_bulk = is_large or path in _LARGE_ANSWERS
        # A watch may have to dial, and does so before the link is full. A quick call needs none.
        watch = _Watch(self.prompt, timeout) if is_large else None
        answer = None
        try:
            stub: grpc.UnaryUnaryMultiCallable[bytes, bytes] = (self.bulk if is_bulk else self.prompt).unary_unary(path)
            answer = stub.future(request, timeout=timeout, metadata=self._metadata)
            while True:
                with suppress(grpc.FutureTimeoutError):
                    return answer.result(_POLL_SECONDS)
                check()
                if watch:
                    watch.check()
                elif is_bulk:
                    watch = _Watch(self.prompt, timeout)
        finally:
            if answer is not None:
                answer.cancel()
            if watch:
                watch.end()


class Channels:
    """They serve every call, until one fails or our certificate is renewed."""

    def __init__(self, site: Identity, route: Route, keyring: Keyring, mandate: str = "") -> None:
        self._metadata: Metadata = ((PROTOCOL_KEY, str(PROTOCOL)),)
        if mandate:
            self._metadata += ((MANDATE_KEY, mandate),)
        self._site = site
        self._route = route
        self._keyring = keyring
        self._lock = threading.Lock()
        self._pair: _Pair | None = None
        self._closed = False

    def _current(self) -> _Pair:
        certificate = self._keyring.current().certificate
        with self._lock:
            if self._closed:
                raise ValueError  # as gRPC does for a closed channel
            if self._pair is None or self._pair.certificate != certificate:
                self._drop()
                self._pair = _Pair(self._site, self._route, self._keyring, self._metadata)
            return self._pair

    def _drop(self) -> None:
        if self._pair:
            self._pair.close()
        self._pair = None

    def call(self, path: str, request: bytes, timeout: float, check: Callable[[], None]) -> bytes:
        """`check` is called while the answer is awaited, and may raise."""
        pair = self._current()
        try:
            return pair.call(path, request, timeout, check)
        except grpc.RpcError as error:
            with self._lock:  # a new channel dials at once, where the old one would first wait
                if error.code() is grpc.StatusCode.UNAVAILABLE and self._pair is pair:
                    self._drop()
            raise

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop()
