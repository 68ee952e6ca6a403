"""The agent's connection to the scheduler."""

import threading
import time
from contextlib import suppress
from typing import Any, Self

from pydantic import Field, model_validator

from fedglm_common.config import ConfigPath, Section
from fedglm_common.errors import OptionError, UnreachableError
from fedglm_site.cancellation import CancelCheck
from fedglm_site.data.sources.base import library


class ClusterSettings(Section):
    scheduler: str
    ca: ConfigPath | None = None
    certificate: ConfigPath | None = None
    key: ConfigPath | None = None
    #: How long to wait for the scheduler, and for it to have a worker.
    wait_seconds: float = Field(default=20, gt=0)

    @model_validator(mode="after")
    def _secured(self) -> Self:
        if not self.scheduler.startswith(("tcp://", "tls://")):
            raise OptionError("The `scheduler` must begin with `tls://` or `tcp://`, as in `tcp://127.0.0.1:8786`.")
        if {file is not None for file in (self.ca, self.certificate, self.key)} != {self.scheduler.startswith("tls")}:
            raise OptionError(
                "A `tls://` scheduler needs `ca`, `certificate` and `key`, and a `tcp://` one takes none."
            )
        return self


def cluster_error(cause: str, error: BaseException | None = None) -> UnreachableError:
    return UnreachableError(
        f"The site's Dask cluster {cause}. Its administrator must check the scheduler and the workers, which need "
        "the same version of fedglm as the agent.",
        private=type(error).__name__ if error else "",
    )


class Connection:
    def __init__(self, settings: ClusterSettings) -> None:
        self.settings = settings
        self.dask = library("distributed", "dask")
        # The patients of a large data set go to the workers in a task, which is what lets Dask make them again.
        library("dask", "dask").config.set({"distributed.admin.large-graph-warning-threshold": "1 TB"})
        self._client: Any = None
        self._lock = threading.Lock()

    def client(self) -> Any:
        """Connects on first use, and again once the scheduler has been lost."""
        settings = self.settings
        with self._lock:
            if self._client is None or self._client.status != "running":
                self._disconnect()
                security = settings.ca and self.dask.Security(
                    tls_ca_file=str(settings.ca),
                    tls_client_cert=str(settings.certificate),
                    tls_client_key=str(settings.key),
                    require_encryption=True,
                )
                try:
                    self._client = self.dask.Client(
                        settings.scheduler, security=security, timeout=settings.wait_seconds, set_as_default=False
                    )
                except Exception as error:  # Dask has errors of its own for TLS and for versions
                    raise UnreachableError(
                        "The site's Dask cluster cannot be reached. Its administrator must check that the scheduler is "
                        "up, and the address and certificates under `[dask]`.",
                        private=f"{settings.scheduler}: {error}"[:500],
                    ) from None
            return self._client

    def await_workers(self, check_cancelled: CancelCheck) -> list[str]:
        deadline = time.monotonic() + self.settings.wait_seconds
        while not (workers := sorted(self.client().nthreads())):
            if time.monotonic() > deadline:
                raise cluster_error("has no worker")
            check_cancelled()
            time.sleep(0.2)
        return workers

    def _disconnect(self) -> None:
        client = self._client
        self._client = None
        with suppress(Exception):
            if client:
                client.close(timeout=2)

    def close(self) -> None:
        with self._lock:
            self._disconnect()
