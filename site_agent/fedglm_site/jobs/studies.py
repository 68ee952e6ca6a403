"""The snapshots of running studies. Each outlives the jobs that borrow from it."""

import threading
import time
from collections.abc import Callable

from fedglm_common.ring.study import Study
from fedglm_site.compute.cohort.study_rows import StudyRows
from fedglm_site.data.snapshot import Snapshot

#: The analyst, and the study's id.
Key = tuple[str, str]


class HeldStudy:
    """It is freed once the shelf and every job have let go of it."""

    def __init__(self, contents: object) -> None:
        #: The data set and the columns.
        self.contents = contents
        self.last_used = time.monotonic()
        self._rows: StudyRows | None = None
        self._holders = 1
        self._reading = threading.Lock()
        self._counting = threading.Lock()

    def rows(self, read: Callable[[], Snapshot]) -> StudyRows:
        """The first job to ask reads the data."""
        with self._reading:
            if self._rows and self._rows.snapshot.is_lost:
                self._rows.snapshot.close()
                self._rows = None
            self._rows = self._rows or StudyRows(read())
            return self._rows

    @property
    def is_in_use(self) -> bool:
        return self._holders > 1

    def hold(self) -> None:
        with self._counting:
            self._holders += 1

    def let_go(self) -> None:
        with self._counting:
            self._holders -= 1
            self.last_used = time.monotonic()
            if not self._holders and self._rows:
                self._rows.snapshot.close()
                self._rows = None


class StudyShelf:
    """The agent's lock guards it."""

    def __init__(self) -> None:
        self._held: dict[Key, HeldStudy] = {}

    def others(self, analyst: str, study: Study | None) -> int:
        """How many studies, besides this one, hold a snapshot while they have no job open."""
        own = study and (analyst, study.id)
        return sum(key != own and not held.is_in_use for key, held in self._held.items())

    def borrow(self, analyst: str, study: Study, dataset: str) -> HeldStudy:
        """The borrower must let go."""
        key = analyst, study.id
        contents = dataset, study.columns
        if key not in self._held or self._held[key].contents != contents:
            self.drop(key)
            self._held[key] = HeldStudy(contents)
        self._held[key].hold()
        return self._held[key]

    def drop(self, key: Key) -> bool:
        """Whether there was such a study."""
        held = self._held.pop(key, None)
        if held:
            held.let_go()
        return held is not None

    def drop_each(self, study_id: str) -> None:
        for key in [key for key in self._held if key[1] == study_id]:
            self.drop(key)

    def expire(self, idle_seconds: float) -> None:
        for key, held in list(self._held.items()):
            if not held.is_in_use and time.monotonic() - held.last_used >= idle_seconds:
                self.drop(key)

    def clear(self) -> None:
        for key in list(self._held):
            self.drop(key)
