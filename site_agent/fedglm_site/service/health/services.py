"""The agent's health over gRPC: the standard service for any member, and the reasons for its own administrator."""

import time
from collections.abc import Iterator

import grpc
from grpc_health.v1.health_pb2 import HealthCheckRequest, HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import HealthServicer, add_HealthServicer_to_server

from fedglm_common.pki.keyring import Keyring
from fedglm_common.wire.service import SERVICE
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.service.callers import certificate_of
from fedglm_site.service.health.monitor import Monitor, State

ADMINISTRATION = "fedglm.v1.Administration"
_WATCH_SECONDS = 0.25


class _Standard(HealthServicer):  # type: ignore[misc]
    """The library's own servicer sends while it holds a lock that gRPC's thread needs, and so can hang the server."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def _answer(self, request: HealthCheckRequest) -> HealthCheckResponse:
        if request.service not in ("", SERVICE):
            return HealthCheckResponse(status="SERVICE_UNKNOWN")
        return HealthCheckResponse(status="SERVING" if self._monitor.state is State.SERVING else "NOT_SERVING")

    def Check(self, request: HealthCheckRequest, context: grpc.ServicerContext) -> HealthCheckResponse:
        answer = self._answer(request)
        if answer.status == HealthCheckResponse.SERVICE_UNKNOWN:
            context.abort(grpc.StatusCode.NOT_FOUND, "There is no such service.")
        return answer

    def Watch(self, request: HealthCheckRequest, context: grpc.ServicerContext) -> Iterator[HealthCheckResponse]:
        told = None
        while context.is_active():
            if (answer := self._answer(request)) != told:
                told = answer
                yield answer
            time.sleep(_WATCH_SECONDS)


class HealthServices:
    def __init__(self, monitor: Monitor, keyring: Keyring) -> None:
        self._monitor = monitor
        self._keyring = keyring

    def _status(self, request: bytes, context: grpc.ServicerContext) -> bytes:
        """The findings name paths, and may quote a database. So a certificate in the site's name is not enough."""
        if certificate_of(context).public_key() != self._keyring.current().signer.key.public_key():
            context.abort(grpc.StatusCode.PERMISSION_DENIED, "Only a caller with this site's own key may ask.")
        findings = [each.as_dict() for each in self._monitor.look()]
        return site_pb2.StatusResponse(state=self._monitor.state.value, findings=findings).SerializeToString()

    def add_to(self, server: grpc.Server) -> None:
        add_HealthServicer_to_server(_Standard(self._monitor), server)
        handlers: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
            "Status": grpc.unary_unary_rpc_method_handler(self._status)
        }
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(ADMINISTRATION, handlers)])
