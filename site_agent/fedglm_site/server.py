"""The agent behind gRPC: authenticates each call, converts its messages, and keeps errors free of data."""

import logging
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, cast

import grpc
from cryptography import x509
from google.protobuf.message import DecodeError, Message

from fedglm_common.errors import (
    FedGLMError,
    MessageError,
    OptionError,
    RefusedError,
    UnreachableError,
    printable,
)
from fedglm_common.model.columns import ColumnType
from fedglm_common.pki.certificates import identity_of
from fedglm_common.pki.credentials import Credentials, check_dates
from fedglm_common.pki.identity import Identity, Role
from fedglm_common.wire import models, rounds
from fedglm_common.wire.service import SERVER_OPTIONS, SERVICE, status_of
from fedglm_common.wire.v1 import site_pb2
from fedglm_common.wire.values import decode_choices, encode_choices
from fedglm_site.agent import Agent, Call

log = logging.getLogger("fedglm_site")
_LONGEST_DEADLINE = 1e8  # gRPC gives a call without a deadline one that is centuries away
_ERROR_CHARACTERS = 1500


class _Methods:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def describe(self, call: Call, message: site_pb2.DescribeRequest) -> Message:
        return site_pb2.DescribeResponse(columns=self._agent.describe(call, message.dataset))

    def open(self, call: Call, message: site_pb2.OpenRequest) -> Message:
        call.as_role(Role.ANALYST)
        return site_pb2.OpenResponse(contents=encode_choices(self._agent.open(call, models.decode_job(message))))

    def agree(self, call: Call, message: site_pb2.AgreeRequest) -> Message:
        levels = self._agent.agree(call, message.job_id, decode_choices(ColumnType, message.types))
        return site_pb2.AgreeResponse(levels=models.encode_levels(levels))

    def run(self, call: Call, message: site_pb2.RunRequest) -> Message:
        request = rounds.decode_request(message.request, self._agent.owned(call, message.job_id).job.model)
        total = self._agent.run(call, message.job_id, message.round, request)
        return site_pb2.RunResponse(total=rounds.encode_summary(total) if total else None)

    def close(self, call: Call, message: site_pb2.CloseRequest) -> Message:
        self._agent.close(call, message.job_id)
        return site_pb2.CloseResponse()

    def deliver(self, call: Call, message: site_pb2.DeliverRequest) -> Message:
        self._agent.deliver(call, message.job_id, message.round, rounds.decode_summary(message.summary))
        return site_pb2.DeliverResponse()


def _caller(context: grpc.ServicerContext) -> Identity:
    """TLS has verified the certificate. Its dates are checked again, because a connection can outlive them."""
    (pem,) = cast(list[bytes], context.auth_context()["x509_pem_cert"])
    certificate = x509.load_pem_x509_certificate(pem)
    check_dates(certificate, "The caller's certificate")
    if identity := identity_of(certificate):
        return identity
    raise RefusedError("The caller's certificate carries no role. Have one signed with `fedglm ca sign`.")


def _handler(name: str, method: Callable[[Call, Any], Message]) -> "grpc.RpcMethodHandler[bytes, bytes]":
    request_type = getattr(site_pb2, f"{name}Request")

    def handle(request: bytes, context: grpc.ServicerContext) -> bytes:
        caller = None
        try:
            caller = _caller(context)
            if context.time_remaining() > _LONGEST_DEADLINE:
                raise MessageError("Every call needs a deadline.")
            return method(Call(caller, context.is_active), request_type.FromString(request)).SerializeToString()
        except DecodeError:
            failure: FedGLMError = MessageError(f"The message is not a {name}Request.")
        except FedGLMError as error:
            failure = error
        except Exception as error:
            # A library's message may quote data, so not even the site's own log gets it.
            log.error("%s in %s\n%s", type(error).__name__, name, "".join(traceback.format_tb(error.__traceback__)))
            failure = UnreachableError("The agent failed unexpectedly. Its administrator's log says where.")
        log.warning("%s by %s: %s", name, caller, printable(failure.with_private()[:_ERROR_CHARACTERS]))
        return context.abort(status_of(failure), str(failure)[:_ERROR_CHARACTERS])

    return grpc.unary_unary_rpc_method_handler(handle)


def start_server(agent: Agent, address: str, credentials: Credentials, jobs: int) -> grpc.Server:
    methods = _Methods(agent)
    handlers = {
        method.name: _handler(method.name, getattr(methods, method.name.lower()))
        for method in site_pb2.DESCRIPTOR.services_by_name["Site"].methods
    }
    # A job holds one thread while it waits for its predecessor, whose delivery needs another.
    workers = 2 * jobs + 8
    server = grpc.server(
        ThreadPoolExecutor(workers),
        [grpc.method_handlers_generic_handler(SERVICE, handlers)],
        options=SERVER_OPTIONS,
        maximum_concurrent_rpcs=4 * workers,
    )
    tls = grpc.ssl_server_credentials([(credentials.key, credentials.certificate)], credentials.authority, True)
    try:
        server.add_secure_port(address, tls)
    except RuntimeError:
        raise OptionError(
            f"The agent cannot listen on {address}. The port may be taken, or the host may not be this machine. "
            "Change `listen`."
        ) from None
    server.start()
    return server
