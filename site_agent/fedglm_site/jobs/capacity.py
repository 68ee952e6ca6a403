"""What an agent takes on at once."""

from dataclasses import dataclass, field
from math import inf

from fedglm_common.errors import DataError, UnreachableError
from fedglm_site.data.spool import Staging

#: Measured: a job's batches and chunks; and what it holds for each pair of coefficients, on the masked ring and not.
_WORKING_BYTES = 64 * 2**20
_MASKED_PAIR_BYTES = 700
_PAIR_BYTES = 350
#: For each further parcel that arrives at the same time: its words, and their copies in gRPC.
_PARCEL_PAIR_BYTES = 100


@dataclass(frozen=True)
class Capacity:
    jobs: int = 16
    idle_seconds: float = 1800
    staging: Staging = field(default_factory=Staging)
    memory_bytes: float = inf

    def claim(self, width: int, *, masked: bool, parcels: int = 1) -> int:
        """The memory that a job is expected to need, if so many sites hand it their totals."""
        pair_bytes = _MASKED_PAIR_BYTES + max(parcels - 1, 0) * _PARCEL_PAIR_BYTES if masked else _PAIR_BYTES
        return self.staging.memory_bytes + _WORKING_BYTES + width**2 * pair_bytes

    def check(self, claim: int, others: list[int]) -> None:
        if claim > self.memory_bytes:
            raise DataError("The model needs more memory than the site's `limits.memory_mb` allows. Remove some terms.")
        if len(others) >= self.jobs or claim + sum(others) > self.memory_bytes:
            raise UnreachableError(f"The site is busy with {len(others)} other jobs. Try again later.")
