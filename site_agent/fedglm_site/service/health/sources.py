"""Whether a data set can be read, found out without holding up whoever asks."""

import os
import threading

from fedglm_common.errors import FedGLMError, OptionError
from fedglm_common.files import stamp
from fedglm_common.process.findings import Finding, Level
from fedglm_site.data.dataset import Dataset
from fedglm_site.service.config import DatasetConfig


class SourceWatch:
    """It reads no more than the columns' names, and those only after a change or a fault."""

    def __init__(self, name: str, config: DatasetConfig, dataset: Dataset) -> None:
        self._name = name
        self._path = config.path
        self._dataset = dataset
        self._lock = threading.Lock()
        self._thread = threading.Thread()
        self._seen: object = None
        self._fault = ""

    def check_at_start(self) -> None:
        """A database or a file that is away may come back. A file that is there, and wrong, needs a person."""
        self._look()
        if self._fault and not self._is_away():
            raise OptionError(self._fault)

    def _is_away(self) -> bool:
        if self._path:
            return not os.path.exists(self._path)  # noqa: PTH110
        try:
            self._dataset.source.check_reachable()
        except FedGLMError:
            return True
        self._look()  # it may have come back just now
        return not self._fault

    def _look(self) -> None:
        now = stamp(self._path) if self._path else "a database"
        try:
            if self._fault or now is None or now != self._seen:
                self._dataset.columns()
            elif self._path is None:
                self._dataset.source.check_reachable()
            self._fault = ""
        except FedGLMError as error:
            self._fault = f"Data set `{self._name}`: {error.with_private()}"
        self._seen = now

    def begin(self) -> None:
        with self._lock:
            if not self._thread.is_alive():
                self._thread = threading.Thread(target=self._look, daemon=True)
                self._thread.start()

    def findings(self, seconds: float) -> list[Finding]:
        """Of the look that was begun, if it ends within that time. A large workbook takes longer, and is well."""
        with self._lock:
            thread = self._thread
        thread.join(seconds)
        if self._fault:
            return [Finding("data", Level.FAULT, self._fault)]
        if thread.is_alive() and self._path is None:
            return [Finding("data", Level.FAULT, f"Data set `{self._name}`: The database does not answer. Check it.")]
        return []
