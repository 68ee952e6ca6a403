"""Which counts of a table to withhold, so that no small one can be read or worked out.

The table has a column for each group and one for their total, and each column's sum is known. Take its rows and
columns as the nodes of a graph, and its cells as the edges. A withheld cell follows from the others exactly when it
lies on no cycle of withheld cells: round a cycle, 1 can be added and taken away in turn with no sum changed. So each
small cell gets the cheapest cycle through cells that are not zero. What is withheld in one row or column adds up to a
known count, so that must not be small either.
"""

import numpy as np
from scipy.sparse import block_array, csr_array
from scipy.sparse.csgraph import dijkstra

from fedglm_common.arrays import Floats, Mask

#: The cost of a cell that is withheld already. To the search, zero would be no edge.
_FREE = 1e-9


def withheld(cells: Floats, min_count: int, patients: Floats | None = None) -> Mask:
    """The last column of `cells` is the total of the others, if there are any. `patients` are those of each cell."""
    table = cells if cells.shape[1] > 1 else np.hstack([cells, cells])
    counted = table if patients is None else np.broadcast_to(patients, table.shape)
    hidden = (table > 0) & (counted < min_count)
    unprotected = list(map(tuple, np.argwhere(hidden).tolist()))
    while unprotected:
        for cell in unprotected:
            for other in _cycle(table, hidden, cell):
                hidden[other] = True
        unprotected = _small_remainders(counted, hidden, min_count)[:1]
        for cell in unprotected:
            hidden[cell] = True
    return hidden if cells.shape[1] > 1 else hidden[:, :1] | hidden[:, 1:]


def _cycle(table: Floats, hidden: Mask, cell: tuple[int, ...]) -> list[tuple[int, int]]:
    """The other cells of a cycle through this one. It prefers few cells, and then small ones.

    A reader may guess that no withheld cell is zero. So if it can, it finds a cycle that takes nothing from a 1.
    """
    costs = 1 + table / table.sum()
    costs[:, -1] += table.size  # a total is the last resort, since a table without groups would show it
    costs = np.where(hidden, _FREE, costs) * (table > 0)
    costs[cell] = 0
    # Going from a row to a column adds 1 to a group's cell, and takes 1 from a total. Going back does the reverse.
    is_total = np.arange(table.shape[1]) == table.shape[1] - 1
    outward = costs * (~is_total | (table > 1))
    back = costs * (is_total | (table > 1))
    adds_outward = not is_total[cell[1]]
    path = _path(outward, back, cell, from_row=not adds_outward)
    if not path and table[cell] > 1:
        path = _path(outward, back, cell, from_row=adds_outward)
    return path or _path(costs, costs, cell, from_row=True)


def _path(outward: Floats, back: Floats, cell: tuple[int, ...], *, from_row: bool) -> list[tuple[int, int]]:
    """The cheapest from the cell's row to its column, or the other way. Nothing if there is none."""
    height = len(outward)
    graph = block_array([[None, csr_array(outward)], [csr_array(back.T), None]], format="csr")
    start, node = (cell[0], height + cell[1]) if from_row else (height + cell[1], cell[0])
    _, (before,) = dijkstra(graph, indices=[start], return_predecessors=True)
    path = []
    while before[node] >= 0:
        row, column = sorted((node, int(before[node])))
        path.append((row, column - height))
        node = int(before[node])
    return path


def _small_remainders(table: Floats, hidden: Mask, min_count: int) -> list[tuple[int, ...]]:
    """For each column, and each row whose total is shown, in which too little is withheld: its smallest shown cell."""
    height, width = table.shape
    lines = [[(row, column) for row in range(height)] for column in range(width)]
    lines += [[(row, column) for column in range(width - 1)] for row in range(height) if not hidden[row, -1]]
    found: list[tuple[int, ...]] = []
    for line in lines:
        shown = [cell for cell in line if table[cell] and not hidden[cell]]
        if shown and 0 < sum(table[cell] for cell in line if hidden[cell]) < min_count:
            found.append(min(shown, key=table.__getitem__))
    return found


def with_complements(unsafe: Mask, sizes: Floats) -> Mask:
    """Of sums by group, the last being of all rows. A withheld one must not follow from the rest by subtraction."""
    hidden = unsafe.copy()
    others = np.flatnonzero(~unsafe[:-1] & (sizes[:-1] > 0))
    if unsafe.any() and len(others):
        hidden[others[np.argmin(sizes[others])]] = True
    elif unsafe.any():
        hidden[-1] |= np.count_nonzero(sizes[:-1]) < 2
    return hidden
