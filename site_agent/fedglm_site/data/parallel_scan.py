"""A scan whose parts the workers read side by side. It finds what one scan of the whole would.

Each part is first read on its own, with its own row numbers and codes. The agent takes in what each has found, in
order, and never its rows. A part that failed, or spelled a column otherwise than the parts before it, is read again
with what those have shown. Then each part's rows are given the numbers and the codes of the whole.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fedglm_common.digest import digest
from fedglm_common.errors import DataError, JobLostError
from fedglm_site.cancellation import CancelCheck
from fedglm_site.data.cells.spelling import Learnt
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.scan import PATIENT, Arrays, Batch, Findings, Scan, batch_digest
from fedglm_site.data.workers import Held, OnWorkers, Workers, itself


@dataclass(frozen=True)
class Batches:
    """Of one part."""

    #: The number that its first row has in the source, even if a filter drops that.
    start: int
    batches: list[Batch]

    def __sizeof__(self) -> int:
        """By this a worker knows when to spill to its disk."""
        return sum(array.nbytes for rows, arrays in self.batches for array in (rows, *arrays.values()))


@dataclass(frozen=True)
class _Read(Batches):
    findings: Findings
    #: By this a part that is read again, after the loss of its worker, is known to be as it was.
    digest: bytes


def _read(new_scan: Callable[[], Scan], earlier_rows: int, spellings: Mapping[str, Learnt]) -> _Read | DataError:
    scan = new_scan()
    scan.follow(earlier_rows, spellings)
    try:
        batches = list(scan.batches())
    except DataError as error:
        return error.with_traceback(None)
    labels = [cells.labels for cells in scan.cells.values()]
    return _Read(earlier_rows + 1, batches, scan.findings(), digest(list(map(batch_digest, batches)), labels))


class _Report(NamedTuple):
    findings: Findings
    digest: bytes


def _report(read: _Read | DataError) -> _Report | DataError:
    return read if isinstance(read, DataError) else _Report(read.findings, read.digest)


def _recoded(array: NDArray[Any], recoding: NDArray[Any]) -> NDArray[Any]:
    return recoding.take(array) if array.dtype == np.uint16 else array


class _Placing(NamedTuple):
    """Of a part in the whole."""

    digest: bytes
    uncounted_rows: int
    recodings: Arrays


def _placed(placing: _Placing, columns: Sequence[str], read: _Read | DataError) -> Batches:
    if isinstance(read, DataError) or read.digest != placing.digest:
        raise JobLostError("A worker was lost, and another did not find its part of the data as it had been.")
    batches = []
    for rows, arrays in read.batches:
        placed = {name: _recoded(arrays[name], placing.recodings[name]) for name in columns}
        if PATIENT in arrays:
            placed[PATIENT] = arrays[PATIENT]
        batches.append((rows + placing.uncounted_rows, placed))
    return Batches(read.start + placing.uncounted_rows, batches)


class ParallelScan(NamedTuple):
    #: It has ended.
    scan: Scan
    #: They must be released.
    parts: OnWorkers[Batches]
    #: Of each part.
    starts: tuple[int, ...]


def scan_on(
    workers: Workers,
    dataset: Dataset,
    columns: Sequence[str],
    check_cancelled: CancelCheck,
    *,
    optional: Sequence[str] = (),
    secret: bytes | None = None,
) -> ParallelScan:
    """The other arguments are those of a `Scan`."""
    whole = Scan(dataset, columns, optional=optional, secret=secret)
    datasets = [replace(dataset, source=part, workers=None) for part in dataset.source.parts(whole.source_columns)]
    new_scans = [partial(Scan, part, columns, optional=optional, secret=secret) for part in datasets]
    with ExitStack() as stack:

        def start(task: Callable[..., object], *arguments: Held) -> Held:
            held = workers.start(task, *arguments)
            stack.callback(held.release)
            return held

        reads = [start(partial(_read, new_scan, 0, {})) for new_scan in new_scans]
        reports = [start(_report, read) for read in reads]
        placings = []
        starts = []
        for place, new_scan in enumerate(new_scans):
            starts.append(whole.rows + 1)
            uncounted = whole.rows
            report = workers.result(reports[place], check_cancelled)
            if isinstance(report, DataError) or not whole.agrees_with(report.findings):
                reads[place] = start(partial(_read, new_scan, whole.rows, whole.spellings()))
                report = workers.result(start(_report, reads[place]), check_cancelled)
                uncounted = 0
            if isinstance(report, DataError):
                raise report
            placings.append(_Placing(report.digest, uncounted, whole.absorb(report.findings, uncounted)))
        whole.finish()
        sound = [name for name in whole.cells if name not in whole.faults]
        held = [
            (workers.start(partial(_placed, each, sound), read),) for each, read in zip(placings, reads, strict=True)
        ]
    return ParallelScan(whole, OnWorkers(workers, held, itself), tuple(starts))
