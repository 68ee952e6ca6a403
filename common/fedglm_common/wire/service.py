"""What the two ends of the gRPC service share: its name, its transport settings and its error codes."""

import grpc

from fedglm_common import limits
from fedglm_common.errors import (
    DataError,
    FedGLMError,
    JobLostError,
    MessageError,
    RefusedError,
    TransientError,
    UnreachableError,
)

SERVICE = "fedglm.v1.Site"
PROTOCOL = 1
PROTOCOL_KEY = "fedglm-protocol"
MANDATE_KEY = "fedglm-mandate"


def _pings(silence_seconds: int) -> tuple[tuple[str, int], ...]:
    """Pings tell a dead peer from a slow pass. gRPC answers them itself, however busy Python is."""
    return (
        ("grpc.keepalive_time_ms", 3_000),
        ("grpc.keepalive_timeout_ms", 1000 * silence_seconds - 3_000),
        ("grpc.http2.ping_timeout_ms", 1000 * silence_seconds - 3_000),
        ("grpc.http2.max_pings_without_data", 0),
        ("grpc.max_send_message_length", limits.MESSAGE_BYTES),
    )


_DIALLING = (
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    ("grpc.enable_http_proxy", 0),
    ("grpc.min_reconnect_backoff_ms", 6_000),  # despite its name, the time allowed for connecting
    ("grpc.use_local_subchannel_pool", 1),  # so that a new channel does not inherit an old failure
)
CLIENT_OPTIONS = (*_pings(limits.SILENCE_SECONDS), *_DIALLING)
#: For large messages. Pings between calls keep a firewall from forgetting the connection.
BULK_OPTIONS = (*_pings(limits.BULK_SILENCE_SECONDS), *_DIALLING, ("grpc.keepalive_permit_without_calls", 1))
#: A server cannot tell the two kinds of connection apart, and nobody waits for it to notice a dead caller.
SERVER_OPTIONS = (
    *_pings(limits.BULK_SILENCE_SECONDS),
    ("grpc.http2.min_ping_interval_without_data_ms", 1_000),
    ("grpc.http2.max_ping_strikes", 0),
    ("grpc.so_reuseport", 0),  # a second agent on the same port is an error, not a load balancer
)

#: gRPC itself gives none of these codes, so each one marks a message written by the site. Subclasses come first.
ERRORS: dict[grpc.StatusCode, type[FedGLMError]] = {
    grpc.StatusCode.PERMISSION_DENIED: RefusedError,
    grpc.StatusCode.NOT_FOUND: JobLostError,
    grpc.StatusCode.OUT_OF_RANGE: TransientError,
    grpc.StatusCode.ABORTED: UnreachableError,
    grpc.StatusCode.FAILED_PRECONDITION: MessageError,
    grpc.StatusCode.INVALID_ARGUMENT: DataError,
}


def status_of(error: FedGLMError) -> grpc.StatusCode:
    return next((code for code, kind in ERRORS.items() if isinstance(error, kind)), grpc.StatusCode.INVALID_ARGUMENT)
