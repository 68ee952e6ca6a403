"""Prometheus metrics: the agent's state, and counts of calls and jobs. Nothing here comes from a row."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fedglm_common.addresses import split_address
from fedglm_common.errors import OptionError
from fedglm_site.data.sources.base import library

#: Told each call's method, its outcome, and the seconds that it took.
Observer = Callable[[str, str, float], None]
Gauges = dict[str, tuple[str, Callable[[], float]]]


@contextmanager
def metrics(address: str | None, gauges: Gauges) -> Iterator[Observer]:
    """Serve Prometheus metrics over plain HTTP, if there is an address."""
    if address is None:
        yield lambda *_: None
        return
    prometheus = library("prometheus_client", "metrics")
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
