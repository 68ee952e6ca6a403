"""The passes behind Table 1 and calibration. They need raw columns, so they run on the frame."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from fedglm_common.arrays import Floats, Ints
from fedglm_common.glm.links import LINKS
from fedglm_common.masking.fixed_point import COUNT
from fedglm_common.ring.after_fit import CELLS, ITEM, WITHHELD, Bins, Tabulate
from fedglm_common.ring.summary import NO_TRIANGLE, Layout, Summary
from fedglm_site.cancellation import CancelCheck
from fedglm_site.compute.cohort.values import finite_values
from fedglm_site.compute.frame import Frame
from fedglm_site.compute.matrix.dense import dense_builder
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.spread import ITEM_SPREAD, spread_of_each
from fedglm_site.data.identity.keys import key_of, mixed
from fedglm_site.data.typed_batch import TypedBatch

#: An item's values, and the spreads of all that they show.
Item = tuple[Floats, Floats]
CHECKSUMS = f"{COUNT}checksums"
CHECKSUM_COUNT = 24


def summary_of(items: list[Item], *, by_cell: bool = False) -> Summary:
    sums: dict[str, Floats] = {}
    for k, (values, spreads) in enumerate(items):
        flags = np.zeros(values.shape if by_cell else ())
        sums |= {f"{ITEM}{k}": values, f"{ITEM_SPREAD}{k}": spreads, f"{WITHHELD}{k}": flags}
    return Summary(NO_TRIANGLE, sums)


def _tabulated(request: Tabulate, table: TypedBatch, rows: Rows) -> Summary:
    items: list[Item] = []
    events = rows.y * request.splits
    for variable in request.variables:
        for shown, groups in ((np.ones(len(rows)), [np.ones(len(rows))]), (events, [events, 1 - events])):
            if levels := request.design.levels.get(variable.label):
                counts = [np.bincount(rows.codes[variable.label], each, len(levels)) for each in (shown, *groups)]
                items.append((counts[0].astype(np.float64), np.array([np.concatenate(counts[1:])] * 2)))
            else:
                x = finite_values(variable, table, request.design.standards)
                # 1 − x, because the zeros of a 0/1 column are a group too.
                spreads = spread_of_each([each * v for each in groups for v in (x, 1 - x)])
                items.append((np.array([shown.sum(), shown @ x, shown @ (x * x)]), spreads))
    return summary_of(items, by_cell=request.by_cell)


def _cells(request: Bins, eta: Floats) -> Ints:
    share = np.nan_to_num(0.5 + np.arctan((eta - request.centre) / request.width) / np.pi)
    return np.asarray(np.minimum(share * CELLS, CELLS - 1), dtype=np.intp)


def _binned(request: Bins, eta: Floats, rows: Rows) -> Summary:
    mu = LINKS[request.design.model.link].mean(eta).mu
    m = rows.weight
    cells = _cells(request, eta)
    events = m * rows.y
    others = m * (1 - rows.y)
    columns = np.ones(len(rows)), m * mu, events, events**2, others, others**2
    bins = np.array([np.bincount(cells, column, CELLS) for column in columns], dtype=np.float64)
    brier = np.asarray(events @ (1 - mu) ** 2 + others @ mu**2)
    return Summary(NO_TRIANGLE, {"bins": bins, "count.groups": np.zeros(CELLS), "brier": brier})


def with_spreads(layout: Layout, spread_sizes: list[int]) -> Layout:
    """Items come with their spreads, which the rules judge and remove."""
    spreads = {f"{ITEM_SPREAD}{k}": (2, size) for k, size in enumerate(spread_sizes)}
    return Layout(0, {**layout.sums, **spreads})


def table_one(frame: Frame, request: Tabulate, check_cancelled: CancelCheck) -> Summary:
    design = request.design
    spread_sizes = []
    for variable in request.variables:
        size = len(design.levels[variable.label]) if variable.label in design.levels else 2
        spread_sizes += [size, 2 * size]  # over all rows; over the events and the others
    return frame.summed(partial(_tables, request), with_spreads(request.layout, spread_sizes), check_cancelled)


def _tables(request: Tabulate, frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
    chunks = frame.chunks(request.design, dense_builder(request.design).usual_rows, check_cancelled)
    return (_tabulated(request, table, rows) for table, rows in chunks)


def _predicted(frame: Frame, request: Bins, check_cancelled: CancelCheck) -> Iterator[tuple[TypedBatch, Rows, Floats]]:
    builder = dense_builder(request.design)
    for table, rows in frame.chunks(request.design, builder.usual_rows, check_cancelled):
        yield table, rows, builder.build(rows).times(request.beta) + rows.offset


def bins(frame: Frame, request: Bins, check_cancelled: CancelCheck) -> Summary:
    return frame.summed(partial(_bins, request), request.layout, check_cancelled)


def _bins(request: Bins, frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
    return (_binned(request, eta, rows) for _, rows, eta in _predicted(frame, request, check_cancelled))


def checksum_salt(secret: bytes) -> np.uint64:
    """All that the checksums need of the site's secret."""
    return key_of("bins", secret)


def checksum_terms(table: TypedBatch, salt: np.uint64) -> tuple[Ints, Floats]:
    """For each row: the checksum of its patient, and the secret number that it adds to that."""
    bits = mixed(table.patients ^ salt)
    return (bits % CHECKSUM_COUNT).astype(np.intp), 1.0 + (bits >> 48)


def sorted_patients(frame: Frame, request: Bins, secret: bytes, check_cancelled: CancelCheck) -> Summary:
    """The bins, and the checksums of each cell."""
    layout = Layout(0, {"bins": request.layout.sums["bins"], CHECKSUMS: (CHECKSUM_COUNT, CELLS)})
    return frame.summed(partial(_sorted, request, checksum_salt(secret)), layout, check_cancelled)


def _sorted(request: Bins, salt: np.uint64, frame: Frame, check_cancelled: CancelCheck) -> Iterator[Summary]:
    for table, rows, eta in _predicted(frame, request, check_cancelled):
        chosen, numbers = checksum_terms(table, salt)
        places = chosen * CELLS + _cells(request, eta)
        checksums = np.bincount(places, numbers, CHECKSUM_COUNT * CELLS).reshape(CHECKSUM_COUNT, CELLS)
        sums = {"bins": _binned(request, eta, rows).sums["bins"], CHECKSUMS: checksums.astype(np.float64)}
        yield Summary(NO_TRIANGLE, sums)
