"""The relay: it joins two members' outbound connections, and passes on bytes that it cannot read."""

import asyncio
import ipaddress
import logging
import secrets
import socket
import ssl
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from cryptography import x509
from pydantic import Field

from fedglm_common import limits
from fedglm_common.addresses import split_address
from fedglm_common.config import Address, ConfigPath, Document, Section, load_document
from fedglm_common.errors import (
    FedGLMError,
    MessageError,
    OptionError,
    RefusedError,
    TransientError,
    UnreachableError,
    printable,
)
from fedglm_common.net.streams import BROKEN, KINDS, PING_SECONDS, PROTOCOL, Stream, splice
from fedglm_common.pki.credentials import Credentials, TlsFiles, load_credentials
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.pem import peer_certificate
from fedglm_common.pki.revocation.memory import Memory, users_memory
from fedglm_common.process.logs import LogFormat, about

log = logging.getLogger("fedglm")
#: For a handshake, a first line, and a site's answer to a call.
_STEP_SECONDS = 5.0
#: Connections that have not yet shown a certificate, in all and from one other machine.
_MOST_STRANGERS = 512
_MOST_STRANGERS_ALIKE = 128


class MemberLimits(Section):
    connections: int = Field(default=512, ge=1)
    mb_per_second: float = Field(default=50, gt=0)


class RelayConfig(Document):
    listen: Address
    tls: TlsFiles
    limits: MemberLimits = MemberLimits()
    log_format: LogFormat = "json"
    #: Where it remembers revocations, if not in its account's own folder.
    state: ConfigPath | None = None


def load_relay_config(path: Path) -> RelayConfig:
    return load_document(RelayConfig, path, "relay configuration")


def refuse(stream: Stream, error: FedGLMError, origin: str = "") -> None:
    log.warning("%s", printable(error.with_private()[:1000]), extra=about(origin=origin))
    stream.say(error=str(error), kind=next((word for word, kind in KINDS.items() if isinstance(error, kind)), "busy"))


def check_protocol(request: dict[str, Any]) -> None:
    if request.get("protocol") != PROTOCOL:
        raise MessageError(f"It speaks version {PROTOCOL} of the protocol. Upgrade fedglm at the older end.")


class Relay:
    CALLED = "relay"
    #: Another reason why a site may not be connected.
    OTHERWISE = " If it has a port instead, give its address."

    def __init__(self, config: RelayConfig) -> None:
        self._config = config
        memory = Memory((config.state,)) if config.state else users_memory()
        self._keyring = Keyring(load_credentials(config.tls, Role.RELAY, memory))
        self._credentials = self._keyring.current()
        self._context = self._context_of(self._credentials)
        self._listeners: dict[Identity, Stream] = {}
        self._calls: dict[tuple[Identity, str], asyncio.Future[tuple[Stream, asyncio.Event]]] = {}
        self._admitted: dict[Stream, x509.Certificate] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._strangers = Counter[str]()
        self._connections = Counter[Identity]()
        #: By member, the time until which its allowance of bytes is spent.
        self._spent: dict[Identity, float] = {}

    def _context_of(self, credentials: Credentials) -> ssl.SSLContext:
        return credentials.context(None)

    @property
    def connected(self) -> set[str]:
        """The sites that listen. Any thread may ask."""
        return {site.name for site in list(self._listeners)}

    async def serve(self, stop: threading.Event, ready: Callable[[], None]) -> None:
        host, port = split_address(self._config.listen)
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family, backlog=_MOST_STRANGERS)
        except OSError as error:
            raise OptionError(
                f"The {self.CALLED} cannot listen on {host}:{port}: {error.strerror}. Change `listen`."
            ) from None
        with listener:
            listener.setblocking(False)
            self._tasks.add(asyncio.create_task(self._accept(listener)))
            ready()
            noticed = -float("inf")
            while not await asyncio.to_thread(stop.wait, 1):
                self._review()
                if time.monotonic() > noticed + limits.DAY_SECONDS:
                    noticed = time.monotonic()
                    for notice in self._keyring.notices():
                        log.warning("%s", notice)
            for task in self._tasks:
                task.cancel()

    def _review(self) -> None:
        """Take up a renewed certificate, and drop the members whose own have lapsed or been revoked."""
        if (credentials := self._keyring.current()) is not self._credentials:
            with suppress(OSError):  # it is tried again
                self._context = self._context_of(credentials)
                self._credentials = credentials
        refused = set()
        for certificate in set(self._admitted.values()):
            try:
                self._keyring.trust().check_standing(certificate, "It")
            except RefusedError:
                refused.add(certificate)
        for stream, certificate in self._admitted.items() if refused else ():
            if certificate in refused:
                stream.abort()

    async def _accept(self, listener: socket.socket) -> None:
        while True:
            try:
                plain, (origin, *_) = await asyncio.get_running_loop().sock_accept(listener)
            except OSError:  # out of descriptors
                await asyncio.sleep(0.5)
                continue
            most_alike = _MOST_STRANGERS if ipaddress.ip_address(origin).is_loopback else _MOST_STRANGERS_ALIKE
            if self._strangers.total() >= _MOST_STRANGERS or self._strangers[origin] >= most_alike:
                plain.close()
                continue
            self._strangers[origin] += 1
            task = asyncio.create_task(self._meet(plain, origin))
            self._tasks.add(task)
            task.add_done_callback(self._tasks.discard)

    async def _handshake(self, plain: socket.socket) -> Stream:
        plain.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        loop = asyncio.get_running_loop()
        reader = asyncio.StreamReader()
        transport, protocol = await loop.connect_accepted_socket(
            lambda: asyncio.StreamReaderProtocol(reader), plain, ssl=self._context, ssl_handshake_timeout=_STEP_SECONDS
        )
        return Stream(reader, asyncio.StreamWriter(transport, protocol, reader, loop))

    async def _meet(self, plain: socket.socket, origin: str) -> None:
        try:
            stream = await self._handshake(plain)
        except OSError as error:
            plain.close()
            if isinstance(error, ssl.SSLCertVerificationError):
                log.warning("refused a certificate: %s", error.verify_message, extra=about(origin=origin))
            return
        finally:
            self._strangers -= Counter([origin])
        try:
            with suppress(*BROKEN):
                await self._admit(stream, origin)
        except FedGLMError as error:
            refuse(stream, error, origin)
        finally:
            self._admitted.pop(stream, None)
            await stream.close()

    async def _admit(self, stream: Stream, origin: str) -> None:
        certificate = peer_certificate(stream.writer)
        member = self._keyring.trust().check(certificate, "Your certificate")
        self._admitted[stream] = certificate
        self._connections[member] += 1
        try:
            # Waiting for a first line counts twice over, so that a member at its limit can still answer calls.
            self._check_count(member, 2)
            request = await stream.hear(_STEP_SECONDS)
            check_protocol(request)
            if request.get("verb") != "accept":
                self._check_count(member, 1)
                return await self._act(member, stream, request)
        finally:
            self._connections[member] -= 1
        # A stream is charged to the member that asked for it, so that nobody can use up a site's share.
        call = self._calls.pop((member, str(request.get("call"))), None)
        if call is None or call.done():
            raise TransientError("The caller has gone.")
        ended = asyncio.Event()
        call.set_result((stream, ended))
        await ended.wait()
        return None

    def _check_count(self, member: Identity, times: int) -> None:
        most = self._config.limits.connections
        if self._connections[member] > times * most and member.role is not Role.HUB:
            raise UnreachableError(f"It is busy: {member} has its {most} connections. Try again later.")

    async def _act(self, member: Identity, stream: Stream, request: dict[str, Any]) -> None:
        match request.get("verb"), member.role, request.get("site"):
            case "greet", _, _:
                stream.say(sites=sorted(self.connected))
            case "listen", Role.SITE, _:
                await self._listen(member, stream)
            case "dial", Role.SITE | Role.ANALYST | Role.HUB, str(name):
                await self._dial(member, stream, name)
            case _:
                raise RefusedError(f"That is not something that {member} may ask.")

    async def _listen(self, site: Identity, stream: Stream) -> None:
        if earlier := self._listeners.get(site):  # it has not yet been noticed that the site restarted
            earlier.abort()
        self._listeners[site] = stream
        log.info("%s is connected", site)
        try:
            stream.say()
            while True:
                stream.say()
                await stream.hear(3 * PING_SECONDS)
                with suppress(TimeoutError):  # answers to calls come in meanwhile
                    async with asyncio.timeout(PING_SECONDS):
                        while True:
                            await stream.hear(3 * PING_SECONDS)
        finally:
            if self._listeners.get(site) is stream:
                del self._listeners[site]
                log.info("%s has gone", site)

    async def _dial(self, member: Identity, stream: Stream, name: str) -> None:
        site = next((each for each in self._listeners if each.name == name), None)
        if site is None:
            raise TransientError(
                f"Site {name[:64]} is not connected. Its agent may be down or its certificate refused: "
                f"its own log says.{self.OTHERWISE}"
            )
        key = site, secrets.token_hex(16)
        self._calls[key] = call = asyncio.get_running_loop().create_future()
        self._listeners[site].say(call=key[1])
        try:
            await asyncio.wait([call], timeout=_STEP_SECONDS / 2)
        finally:
            self._calls.pop(key, None)
        if not call.done():
            raise TransientError(f"Site {name} does not answer. Check its network, and `fedglm-site status` there.")
        far, ended = call.result()
        try:
            far.say()
            stream.say()
            await splice(stream, far, partial(self._meter, member))
        finally:
            ended.set()

    async def _meter(self, member: Identity, content: bytes) -> None:
        """A member may run one second ahead of its rate. The hub's own jobs are limited by their number."""
        if member.role is Role.HUB:
            return
        now = time.monotonic()
        self._spent[member] = max(self._spent.get(member, 0), now) + len(content) / (
            1e6 * self._config.limits.mb_per_second
        )
        if (ahead := self._spent[member] - now - 1) > 0:
            await asyncio.sleep(ahead)
