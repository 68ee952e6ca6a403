"""The agent's health over gRPC: the standard service for any member, and the reasons for its own administrator."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import cast

import grpc
from cryptography import x509
from grpc_health.v1.health import HealthServicer
from grpc_health.v1.health_pb2 import HealthCheckResponse
from grpc_health.v1.health_pb2_grpc import add_HealthServicer_to_server

from fedglm_common.pki.keyring import Keyring
from fedglm_common.wire.service import SERVICE
from fedglm_common.wire.v1 import site_pb2
from fedglm_site.service.health.monitor import Monitor, State

ADMINISTRATION = "fedglm.v1.Administration"


class _Standard(HealthServicer):  # type: ignore[misc]
    def Watch(self, request: object, context: grpc.ServicerContext, send_response_callback: object = None) -> object:
        """The library would keep for ever a watcher that left before it was met, as those of quick calls do."""

        def on_leaving(forget: Callable[[], None]) -> None:
            if not context.add_callback(forget):
                forget()

        return super().Watch(request, SimpleNamespace(add_callback=on_leaving), send_response_callback)


class HealthServices:
    def __init__(self, monitor: Monitor, keyring: Keyring) -> None:
        self._monitor = monitor
        self._keyring = keyring
        self._standard = _Standard()
        self._serving: bool | None = None
        self.refresh()

    def refresh(self) -> None:
        serving = self._monitor.state is State.SERVING
        if serving == self._serving:
            return
        self._serving = serving
        for service in ("", SERVICE):
            self._standard.set(service, HealthCheckResponse.SERVING if serving else HealthCheckResponse.NOT_SERVING)

    def _status(self, request: bytes, context: grpc.ServicerContext) -> bytes:
        """The findings name paths, and may quote a database. So a certificate in the site's name is not enough."""
        (pem,) = cast(list[bytes], context.auth_context()["x509_pem_cert"])
        if x509.load_pem_x509_certificate(pem).public_key() != self._keyring.current().signer.key.public_key():
            context.abort(grpc.StatusCode.PERMISSION_DENIED, "Only a caller with this site's own key may ask.")
        findings = [each.as_dict() for each in self._monitor.look()]
        return site_pb2.StatusResponse(state=self._monitor.state.value, findings=findings).SerializeToString()

    def add_to(self, server: grpc.Server) -> None:
        add_HealthServicer_to_server(self._standard, server)
        handlers: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
            "Status": grpc.unary_unary_rpc_method_handler(self._status)
        }
        server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler(ADMINISTRATION, handlers)])
