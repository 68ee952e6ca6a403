"""Enrolment, at the hub. Anyone can call it, so its size and its rate are limited before anything is parsed."""

import asyncio
import logging
import time
from dataclasses import dataclass, field

from cryptography import x509

from fedglm._hub.folder import NAME, HubFolder
from fedglm._hub.relay import check_protocol
from fedglm_common.errors import MessageError, RefusedError, UnreachableError
from fedglm_common.hub.messages import Admission, Application, Message, Papers, parsed
from fedglm_common.net.streams import Stream
from fedglm_common.pki.certificates import identity_of
from fedglm_common.pki.pem import pem_text
from fedglm_common.pki.revocation.lists import MALFORMED
from fedglm_common.process.logs import about

log = logging.getLogger("fedglm.hub")
_LINE_BYTES = 4096
_STEP_SECONDS = 5.0
#: At once, and then each second: from one address, and from all. One that is admitted does not count for its address.
_ALIKE = (20, 0.2)
_IN_ALL = (200, 10.0)


@dataclass
class _Allowance:
    burst: float
    rate: float
    spent: float = 0
    counted: float = field(default_factory=time.monotonic)

    def left(self) -> float:
        now = time.monotonic()
        self.spent = max(self.spent - self.rate * (now - self.counted), 0)
        self.counted = now
        return self.burst - self.spent


class _Opening(Message):
    protocol: int
    verb: str


async def _line(stream: Stream) -> bytes:
    async with asyncio.timeout(_STEP_SECONDS):
        line = await stream.reader.readline()
    if not line:  # as when the caller finds that this is not the hub that it was told of
        raise EOFError
    if len(line) > _LINE_BYTES:
        raise MessageError(f"A line of an enrolment has at most {_LINE_BYTES:,} bytes.")
    return line


def signing_request(application: Application) -> x509.CertificateSigningRequest:
    try:
        request = x509.load_pem_x509_csr(application.request.encode())
        if request.is_signature_valid and identity_of(request):
            return request
    except (*MALFORMED, x509.UnsupportedGeneralNameType):
        pass
    raise MessageError("The signing request is damaged. Run the command again.")


def admission(hub: HubFolder, certificate: x509.Certificate) -> Admission:
    return Admission(certificate=pem_text(certificate), federation=hub.store.setting(NAME), dataset=hub.config.dataset)


class Admissions:
    def __init__(self, hub: HubFolder) -> None:
        self._hub = hub
        self._in_all = _Allowance(*_IN_ALL)
        self._by_origin: dict[str, _Allowance] = {}

    def _charge(self, origin: str) -> _Allowance:
        own = self._by_origin.get(origin) or _Allowance(*_ALIKE)
        if min(own.left(), self._in_all.left()) < 1:
            raise UnreachableError("There have been too many attempts to enrol. Try again in a minute.")
        self._by_origin = {key: each for key, each in self._by_origin.items() if each.left() < each.burst}
        self._by_origin[origin] = own
        own.spent += 1
        self._in_all.spent += 1
        return own

    def _papers(self) -> Papers:
        with self._hub.store.transaction() as db:
            return self._hub.issuer.papers(db)

    def _admit(self, application: Application, origin: str) -> Admission:
        request = signing_request(application)
        member = identity_of(request)
        assert member is not None
        if not application.secret:
            return admission(self._hub, self._hub.register.certificate_for(request, member))
        certificate = self._hub.register.enrol(request, member, application.secret)
        log.info("%s has joined", member, extra=about(origin=origin))
        return admission(self._hub, certificate)

    async def serve(self, stream: Stream, origin: str) -> None:
        allowance = self._charge(origin)
        opening = parsed(_Opening, await _line(stream))
        check_protocol(opening.model_dump())
        if opening.verb != "enrol":
            raise RefusedError("Without a certificate you can only join. Ask the operator for a token.")
        await stream.send((await asyncio.to_thread(self._papers)).encoded() + b"\n")
        answer = await asyncio.to_thread(self._admit, parsed(Application, await _line(stream)), origin)
        allowance.spent -= 1
        await stream.send(answer.encoded() + b"\n")
