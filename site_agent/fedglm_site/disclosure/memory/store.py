"""What the memory asks of the place where a site keeps it."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from fedglm_common.arrays import Floats
from fedglm_site.data.identity.row_sets import RowSet

#: A site's offer lists the tags of its earlier jobs, which have 16 bytes. A coordinator of the first release carries
#: that list whatever it holds. So the list also has the tags of the columns, and these two marks.
COLUMN_TAG_BYTES = 12
JOB_TAG_BYTES = 16
REMEMBERS = b"memory"
SHOWS_OWN_SUMMARY = b"own"
#: A row for each end of a bin of risk: the checksums of all the patients up to there.
BinEnds = NDArray[np.int64]
#: The same for each end of a time grid, and for each kind of patient that it counts. The checksums wrap round.
GridEnds = NDArray[np.uint32]


class Role(Enum):
    #: 1 in each row that a job used.
    ROWS = "rows"
    ORDINARY = "ordinary"
    CUSTOM = "custom"


@dataclass(frozen=True, eq=False)
class Released:
    """One column, as one site keeps it."""

    #: The same at every site, and the same whenever just this column is released again.
    name: bytes
    #: The name of the set of rows that it is of.
    support: bytes
    role: Role
    #: Of the roster.
    version: int
    last_id: int
    #: Its term. For an earlier one, also its job and analyst.
    label: str
    sketch: Floats


class Store(Protocol):
    def tag(self, name: bytes) -> bytes:
        """It matches across the sites of this job, and across no two jobs."""

    def names(self) -> list[bytes]: ...

    def columns(self) -> list[Released]: ...

    def add(self, columns: Sequence[Released], compared: Collection[bytes]) -> bool:
        """It adds nothing, and gives False, if it holds a column that is neither one of these nor among `compared`."""

    def widened(self, further: RowSet) -> RowSet:
        """The rows that jobs have left out at random, and those that they hide. From now on it has these too."""

    def accepted(self) -> RowSet:
        """The rows that the custodian lets this analyst's jobs single out."""

    def ask_to_single_out(self, rows: RowSet, labels: Sequence[str], is_of_cohorts: bool) -> str:
        """Leave a request about a finding, with its `Cause`. Gives its hash, or nothing if it was denied."""

    def bin_ends(self) -> list[BinEnds]: ...

    def add_bin_ends(self, ends: BinEnds, compared: Sequence[BinEnds]) -> bool:
        """As `add`."""

    def grids(self) -> list[GridEnds]: ...

    def add_grid(self, ends: GridEnds, compared: Sequence[GridEnds]) -> bool:
        """As `add`."""
