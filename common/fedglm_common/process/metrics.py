"""Prometheus metrics: a service's state, and counts of its calls. Nothing here comes from a row."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from fedglm_common.addresses import split_address
from fedglm_common.errors import OptionError

#: Told each call's method, its outcome, and the seconds that it took.
Observer = Callable[[str, str, float], None]
Gauges = dict[str, tuple[str, Callable[[], float]]]


def prometheus_library() -> Any:
    try:
        return import_module("prometheus_client")
    except ImportError:
        raise OptionError(
            '`metrics` needs the `metrics` extra. In the checkout, run: pip install ".[metrics]"'
        ) from None


@contextmanager
def metrics(address: str | None, gauges: Gauges) -> Iterator[Observer]:
    """Serve Prometheus metrics over plain HTTP, if there is an address."""
    if address is None:
        yield lambda *_: None
        return
    prometheus = prometheus_library()
    registry = prometheus.CollectorRegistry()
    prometheus.ProcessCollector(registry=registry)
    for name, (meaning, read) in gauges.items():
        prometheus.Gauge(f"fedglm_{name}", meaning, registry=registry).set_function(read)
    calls = prometheus.Counter("fedglm_calls", "Calls served.", ["method", "outcome"], registry=registry)
    times = prometheus.Summary("fedglm_call_seconds", "Time spent on calls.", ["method"], registry=registry)
    host, port = split_address(address)
    try:
        server, _ = prometheus.start_http_server(port, host, registry)
    except OSError as error:
        raise OptionError(f"The metrics cannot be served on {address}: {error.strerror}. Change `metrics`.") from None

    def observe(method: str, outcome: str, seconds: float) -> None:
        calls.labels(method, outcome).inc()
        times.labels(method).observe(seconds)

    try:
        yield observe
    finally:
        server.shutdown()
        server.server_close()
