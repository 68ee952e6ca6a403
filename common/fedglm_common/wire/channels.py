"""The connections to one site.

A ping waits behind all that was sent before it. On a slow link that is minutes, so one connection cannot both carry a
large message and show within seconds that its peer is dead. Large messages therefore get a second connection, and for
as long as one is on its way the first is kept pinging.
"""

import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import grpc

from fedglm_common.net.network import Route
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.keyring import Keyring
from fedglm_common.wire.service import BULK_OPTIONS, CLIENT_OPTIONS, PROTOCOL, PROTOCOL_KEY, SERVICE

#: A quarter of a second at 1 Mbit/s.
_LARGE_BYTES = 2**15
#: The calls whose answers can be large, however small the request.
_LARGE_ANSWERS = tuple(f"/{SERVICE}/{method}" for method in ("Profile", "Open", "Levels", "Run"))
#: A call that stays open, and holds no thread of the site. gRPC pings only while some call is open.
_WATCH = "/grpc.health.v1.Health/Watch"
_POLL_SECONDS = 0.2


class _Pair:
    """Neither dials until it is used."""

    def __init__(self, site: Identity, route: Route, keyring: Keyring) -> None:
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

    def _watch(self, timeout: float) -> Any:
        """A future, which is its own error once it has failed."""
        stub: grpc.UnaryStreamMultiCallable[bytes, bytes] = self.prompt.unary_stream(_WATCH)
        return stub(b"", timeout=timeout)

    def call(self, path: str, request: bytes, timeout: float, check: Callable[[], None]) -> bytes:
        is_large = len(request) > _LARGE_BYTES
        is_bulk = is_large or path in _LARGE_ANSWERS
        # A watch may have to dial, and does so before the link is full. A quick call needs none.
        watch = self._watch(timeout) if is_large else None
        stub: grpc.UnaryUnaryMultiCallable[bytes, bytes] = (self.bulk if is_bulk else self.prompt).unary_unary(path)
        answer = stub.future(request, timeout=timeout, metadata=((PROTOCOL_KEY, str(PROTOCOL)),))
        try:
            while True:
                with suppress(grpc.FutureTimeoutError):
                    return answer.result(_POLL_SECONDS)
                check()
                if watch is None:
                    watch = self._watch(timeout) if is_bulk else None
                elif watch.done() and watch.code() is grpc.StatusCode.UNAVAILABLE:
                    raise watch
        finally:
            answer.cancel()
            if watch is not None:
                watch.cancel()


class Channels:
    """They serve every call, until one fails or our certificate is renewed."""

    def __init__(self, site: Identity, route: Route, keyring: Keyring) -> None:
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
                self._pair = _Pair(self._site, self._route, self._keyring)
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
