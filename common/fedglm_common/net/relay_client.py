"""A member's side of the relay."""

import asyncio
import logging
import random
import ssl
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from cryptography import x509

from fedglm_common.addresses import split_address
from fedglm_common.errors import FedGLMError, RefusedError, TransientError, printable
from fedglm_common.net.proxy import CONNECT_SECONDS, Proxy, connect
from fedglm_common.net.streams import BROKEN, PING_SECONDS, PROTOCOL, Stream, failure_in, splice
from fedglm_common.pki.identity import RELAY
from fedglm_common.pki.keyring import Keyring
from fedglm_common.pki.pem import peer_certificate
from fedglm_common.pki.trust import EXPIRED, expiry_notice

log = logging.getLogger("fedglm")
#: Pauses between attempts to listen again grow to this, which is well within an analyst's patience.
_LONGEST_PAUSE = 4.0
_ANSWER_SECONDS = 20.0
_SLOWEST_BYTES_A_SECOND = 50_000
_CERTIFICATE = "The certificate of the relay"


class Greeting(NamedTuple):
    certificate: x509.Certificate
    #: Those that are connected to the relay. The first release does not say.
    sites: list[str] | None


class RelayClient:
    def __init__(self, address: str, proxy: Proxy | None, keyring: Keyring, called: str = "relay") -> None:
        """A hub has a relay, and is `called` by its own name."""
        self.called = called
        self._address = address
        self._proxy = proxy
        self._keyring = keyring
        self.who = f"The {called} at {address}"
        self._tasks: set[asyncio.Task[None]] = set()
        self._shown: x509.Certificate | None = None
        self.listening = False
        #: Why it could not listen, when it last tried.
        self.fault = ""

    async def _secure(self) -> Stream:
        plain = await asyncio.to_thread(connect, self._address, self._proxy, self.who)
        try:
            context = self._keyring.current().context(RELAY)
            return Stream(
                *await asyncio.open_connection(
                    sock=plain, ssl=context, server_hostname=RELAY.host, ssl_handshake_timeout=CONNECT_SECONDS
                )
            )
        except ssl.SSLCertVerificationError as error:
            plain.close()
            if error.verify_code == EXPIRED:
                raise RefusedError(
                    f"{self.who} was refused: its certificate has expired. The operator must renew it, with "
                    "`fedglm renew --relay`. If it has not, check this machine's clock."
                ) from None
            raise RefusedError(
                f"{self.who} was refused: {error.verify_message.rstrip('.')}. Check the address: the relay has a "
                "current certificate with the role relay from this federation's authority. "
                "A proxy that inspects TLS must exempt it."
            ) from None
        except OSError:
            plain.close()
            self._keyring.current().check_standing()
            raise TransientError(
                f"{self.who} did not complete a TLS handshake. Check that it is a fedglm relay."
            ) from None

    async def ask(self, verb: str, **fields: str) -> Stream:
        return (await self._request(verb, fields))[0]

    async def exchange(self, verb: str, content: bytes) -> bytes:
        """A call to a hub, which may refuse the message by its size before it is sent."""
        stream, _ = await self._request(verb, {"size": len(content)})
        try:
            await stream.send(content)
            answer = await stream.hear(_ANSWER_SECONDS + len(content) / _SLOWEST_BYTES_A_SECOND)
            if failure := failure_in(answer, self.who):
                raise failure
            return await stream.receive(int(answer["size"]))
        except (*BROKEN, KeyError, TypeError):
            raise TransientError(f"{self.who} broke off the call. If that lasts, tell its operator.") from None
        finally:
            stream.abort()

    async def greet(self) -> Greeting:
        stream, answer = await self._request("greet", {})
        certificate = peer_certificate(stream.writer)
        stream.abort()
        sites = answer.get("sites")
        return Greeting(certificate, [printable(str(name)) for name in sites] if isinstance(sites, list) else None)

    def notice(self) -> str:
        """If the certificate that the relay last showed is near its end."""
        return expiry_notice(self._shown, _CERTIFICATE) if self._shown else ""

    async def _request(self, verb: str, fields: Mapping[str, object]) -> tuple[Stream, dict[str, Any]]:
        stream = await self._secure()
        try:
            self._shown = peer_certificate(stream.writer)
            self._keyring.trust().check(self._shown, _CERTIFICATE, RELAY.role)
            stream.say(protocol=PROTOCOL, verb=verb, **fields)
            answer = await stream.hear(2 * CONNECT_SECONDS)
            if failure := failure_in(answer, self.who):
                raise failure
        except BaseException as error:
            stream.abort()
            if isinstance(error, BROKEN):
                self._keyring.current().check_standing()
                raise TransientError(
                    f"{self.who} hung up. If that lasts, it does not accept the certificate of "
                    f"{self._keyring.current().identity}: check the authorities that it trusts, and the clocks."
                ) from None
            raise
        return stream, answer

    async def listen(self, local: str) -> None:
        """Hand each incoming stream to the local server, and keep coming back, until cancelled."""
        pause = 0.2
        while True:
            try:
                control = await self.ask("listen")
            except FedGLMError as error:
                if error.with_private() != self.fault:
                    self.fault = error.with_private()
                    log.warning("%s", self.fault)
            else:
                log.info("connected to the %s at %s", self.called, self._address)
                pause = 0.2
                self.fault = ""
                await self._serve(control, local)
                log.warning("lost the %s at %s, and will dial again", self.called, self._address)
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, _LONGEST_PAUSE)

    async def _serve(self, control: Stream, local: str) -> None:
        self.listening = True
        certificate = self._keyring.current().certificate
        try:
            with suppress(*BROKEN):
                while self._keyring.current().certificate == certificate:
                    if call := (await control.hear(3 * PING_SECONDS)).get("call"):
                        task = asyncio.create_task(self._accept(str(call), local))
                        self._tasks.add(task)
                        task.add_done_callback(self._tasks.discard)
                    control.say()
        finally:
            self.listening = False
            control.abort()

    async def _accept(self, call: str, local: str) -> None:
        with suppress(FedGLMError, OSError):  # the caller is told by the relay, and tries again
            outer = await self.ask("accept", call=call)
            try:
                await splice(outer, Stream(*await asyncio.open_connection(*split_address(local))))
            finally:
                outer.abort()
