"""The agent behind gRPC: authenticates each call, and audits all that leaves."""

import logging
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import grpc
from google.protobuf.message import DecodeError, Message

from fedglm_common.errors import (
    FedGLMError,
    MessageError,
    OptionError,
    RefusedError,
    UnreachableError,
    printable,
)
from fedglm_common.limits import PURPOSE_CHARACTERS
from fedglm_common.model.wording import quoted
from fedglm_common.pki.identity import Identity
from fedglm_common.pki.keyring import Keyring
from fedglm_common.process.logs import about, current_job
from fedglm_common.process.metrics import Observer
from fedglm_common.wire import jobs
from fedglm_common.wire.client import serialised
from fedglm_common.wire.service import PROTOCOL, PROTOCOL_KEY, SERVER_OPTIONS, SERVICE, status_of
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.custody.audit import AuditLog
from fedglm_site.custody.wording import job_hash, job_in_words
from fedglm_site.jobs.agent import Agent, Call
from fedglm_site.service.callers import Callers, certificate_of
from fedglm_site.service.config import Limits
from fedglm_site.service.hub.link import HubLink
from fedglm_site.service.methods import Methods

log = logging.getLogger("fedglm.site")
_LONGEST_DEADLINE = 1e8  # gRPC gives a call without a deadline one that is centuries away
_ERROR_CHARACTERS = 1500


def _check_call(name: str, caller: Identity, context: grpc.ServicerContext) -> None:
    if context.time_remaining() > _LONGEST_DEADLINE:
        raise MessageError("Every call needs a deadline.")
    spoken = dict(context.invocation_metadata()).get(PROTOCOL_KEY, "1")
    if spoken != str(PROTOCOL) and name != "Hello":
        raise MessageError(
            f"This site speaks version {PROTOCOL} of the protocol, and {caller} speaks {printable(str(spoken)[:8])}. "
            "Upgrade fedglm at the older end."
        )


def _subject(caller: Identity | None, call: Call | None, request: Any) -> dict[str, object]:
    """What a request is about, for the audit log."""
    fields: dict[str, object] = {"to": str(caller)}
    if call and call.mandate:
        fields |= {"analyst": call.caller.name, "mandate": call.mandate.id}
    if hasattr(request, "job"):
        with suppress(FedGLMError):
            job = jobs.decode_job(request.job)
            fields |= {
                "job": job.id,
                "model": job_in_words(job),
                "hash": job_hash(call.caller.name if call else "", job),
            }
            fields |= {"study": job.study.title} if job.study else {}
    if hasattr(request, "study"):
        title = request.study.title[:PURPOSE_CHARACTERS]
        fields |= {"job": request.study.study_id[:32], "model": f"The study {quoted(title[:200])}.", "study": title}
    known = {"job_id": "job", "round": "round", "dataset": "dataset"}
    return fields | {key: str(getattr(request, name))[:64] for name, key in known.items() if hasattr(request, name)}


def _outcome(request: Any, answer: Message) -> dict[str, Any]:
    """What a response says, for the audit log."""
    match answer:
        case site_pb2.ProposeResponse() if answer.waiting:
            return {"decision": "waiting"}
        case site_pb2.ReviewResponse() if answer.request and request.ask:
            return {"decision": "waiting", "hash": answer.request}
        case site_pb2.PresentResponse() if answer.unaccepted:
            return {"decision": "waiting"}
        case site_pb2.SettleResponse() if answer.refusal:
            return {"decision": "refused", "reason": answer.refusal}
    return {"decision": "allowed"}


def _handler(
    name: str, method: Callable[[Call, Any], Message], callers: Callers, audit: AuditLog, observe: Observer
) -> "grpc.RpcMethodHandler[bytes, bytes]":
    request_type = getattr(site_pb2, f"{name}Request")

    def handle(content: bytes, context: grpc.ServicerContext) -> bytes:
        caller = call = request = None
        began = time.monotonic()
        _ = current_job.set("")
        try:
            certificate = certificate_of(context)
            caller = callers.identify(certificate)
            call = callers.call(name, caller, certificate, context)
            _check_call(name, caller, context)
            request = request_type.FromString(content)
            current_job.set(getattr(getattr(request, "job", request), "job_id", "")[:32])
            answer = method(call, request)
            response = serialised(answer)
            if response or name in ("Propose", "Close"):  # other empty responses only acknowledge
                audit.record(
                    name.lower(), sent=response, **_outcome(request, answer), **_subject(caller, call, request)
                )
            if name == "Close":
                log.info("audit head %s", audit.head)
            observe(name, "ok", time.monotonic() - began)
            return response
        except DecodeError:
            failure: FedGLMError = MessageError(f"The message is not a {name}Request.")
        except FedGLMError as error:
            failure = error
        except Exception as error:
            # A library's message may quote data, so not even the site's own log gets it.
            log.error("%s in %s\n%s", type(error).__name__, name, "".join(traceback.format_tb(error.__traceback__)))
            failure = UnreachableError("The agent failed unexpectedly. Its administrator's log says where.")
        log.warning("%s", printable(failure.with_private()[:_ERROR_CHARACTERS]), extra=about(call=name, caller=caller))
        reason = str(failure)[:_ERROR_CHARACTERS]
        decision = "refused" if isinstance(failure, RefusedError) else "failed"
        observe(name, decision, time.monotonic() - began)
        try:
            audit.record(
                name.lower(), sent=reason.encode(), decision=decision, reason=reason, **_subject(caller, call, request)
            )
        except UnreachableError as error:  # even a refusal says something of the data, so it too is held back
            failure = error
            reason = str(error)
        return context.abort(status_of(failure), reason)

    return grpc.unary_unary_rpc_method_handler(handle)


class Server:
    def __init__(
        self,
        agent: Agent,
        listen: str | None,
        keyring: Keyring,
        audit: AuditLog,
        limits: Limits,
        observe: Observer,
        add_services: Callable[[grpc.Server], None] = lambda server: None,
        link: HubLink | None = None,
    ) -> None:
        """Without an address to listen on it takes a loopback port, to which only streams from the relay come."""
        callers = Callers(keyring, link)
        methods = Methods(agent, keyring, callers, link)
        handlers = {
            method.name: _handler(method.name, getattr(methods, method.name.lower()), callers, audit, observe)
            for method in site_pb2.DESCRIPTOR.services_by_name["Site"].methods
        }
        # A job holds a thread while it waits for its predecessor, whose delivery needs another; a retry needs a third.
        # The analyst and the predecessor each hold one more, with the call by which they watch the connection.
        workers = 5 * limits.jobs + 8
        self._server = grpc.server(
            ThreadPoolExecutor(workers),
            [grpc.method_handlers_generic_handler(SERVICE, handlers)],
            options=[*SERVER_OPTIONS, ("grpc.max_receive_message_length", int(limits.message_mb * 2**20))],
            maximum_concurrent_rpcs=4 * workers,
        )
        add_services(self._server)
        self._keyring = keyring
        self._served = keyring.current()
        tls = grpc.dynamic_ssl_server_credentials(self._configuration(), self._renewed, True)
        try:
            port = self._server.add_secure_port(listen or "127.0.0.1:0", tls)
        except RuntimeError:
            raise OptionError(
                f"The agent cannot listen on {listen}. The port may be taken, or the host may not be this machine. "
                "Change `listen`."
            ) from None
        host = (listen or "0.0.0.0:").rpartition(":")[0]
        self.local_address = f"{'127.0.0.1' if host in ('0.0.0.0', '[::]') else host}:{port}"
        self._server.start()

    def _configuration(self) -> grpc.ServerCertificateConfiguration:
        own = self._served
        return grpc.ssl_server_certificate_configuration([(own.key, own.certificate)], own.trust.roots())

    def _renewed(self) -> Any:
        """gRPC asks this before each handshake."""
        earlier = self._served
        self._served = self._keyring.current()
        return None if earlier is self._served else self._configuration()

    def close(self) -> None:
        self._server.stop(grace=1).wait()
