"""No small count of a table or of a flow can be read, or worked out from what is shown."""

from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import linprog

from fedglm_common.ring.cohort import WITHHELD, Cause, Step
from fedglm_site.disclosure.rows.flow import shown
from fedglm_site.disclosure.suppression import with_complements, withheld


def ranges(cells, hidden):
    """By linear programming, the least and the most that each withheld cell could be, given that none is zero."""
    height, width = cells.shape
    unit = np.eye(cells.size).reshape(-1, height, width)
    known = [unit[k] for k in np.flatnonzero(~hidden)]
    known += [np.outer(np.ones(height), np.eye(width)[j]) for j in range(width)]
    known += [np.outer(np.eye(height)[i], [*[1] * (width - 1), -1]) for i in range(height) if width > 1]
    equations = np.reshape(known, (len(known), -1))
    bounds = [(int(each), None) for each in hidden.ravel()]
    for k in np.flatnonzero(hidden):
        ends = [
            linprog(side * unit[k].ravel(), A_eq=equations, b_eq=equations @ cells.ravel(), bounds=bounds)
            for side in (1, -1)
        ]
        yield cells.flat[k], ends[0].fun, -ends[1].fun


@pytest.mark.parametrize("seed", range(40))
def test_no_small_cell_follows_from_the_rest(seed):
    rng = np.random.default_rng(seed)
    groups = rng.choice([0, 1, 2, 5, 40], (rng.integers(2, 6), rng.integers(1, 5)), p=[0.25, 0.15, 0.15, 0.2, 0.25])
    groups[0] += 3
    cells = np.column_stack([groups, groups.sum(axis=1)] if seed % 5 else [groups[:, 0]]).astype(float)
    hidden = withheld(cells, 3)
    assert hidden[(cells > 0) & (cells < 3)].all()
    assert not hidden[cells == 0].any()
    for count, least, most in ranges(cells, hidden):
        assert count >= 3 or most - least >= 1 - 1e-9


def test_one_small_cell_costs_three_others_and_no_total():
    cells = np.array([[1, 30, 31], [20, 25, 45], [90, 80, 170.0]])
    assert withheld(cells, 3).tolist() == [[True, True, False], [True, True, False], [False, False, False]]
    assert not withheld(cells, 0).any()


def test_a_withheld_mean_takes_another_groups_with_it():
    sizes = np.array([2, 50, 0, 20, 72])
    assert with_complements(sizes == 2, sizes).tolist() == [True, False, False, True, False]
    assert not with_complements(sizes < 0, sizes).any()


def flow(remaining, steps):
    return np.where(shown([remaining[0] - each for each in remaining], steps, 3), remaining, WITHHELD).tolist()


@pytest.mark.parametrize("seed", range(40))
def test_no_two_counts_of_a_flow_are_close(seed):
    rng = np.random.default_rng(seed)
    steps = [Step(Cause.START), *(Step(Cause.CRITERION, k) for k in range(6))]
    if seed % 2:
        steps[3] = Step(Cause.STUDY)
    remaining = (500 - np.cumsum(rng.choice([0, 1, 2, 3, 40], len(steps)))).tolist()
    counts = flow(remaining, steps)
    assert all(count in (WITHHELD, true) for count, true in zip(counts, remaining, strict=True))
    assert counts[-1] == remaining[-1]
    # A study's own comparison of rows keeps its cohort apart from each analysis.
    if not (seed % 2 and 0 < remaining[3] - remaining[-1] < 3):
        assert not any(
            0 < high - low < 3 for high, low in combinations([each for each in counts if each != WITHHELD], 2)
        )


def test_a_small_step_joins_the_one_before():
    steps = [Step(Cause.START), *(Step(Cause.CRITERION, k) for k in range(3))]
    assert flow([100, 80, 79, 50], steps) == [100, WITHHELD, 79, 50]
    assert flow([100, 98, 70, 70], steps) == [100, WITHHELD, 70, 70]
    assert flow([100, 99, 98, 98], steps) == [WITHHELD, WITHHELD, 98, 98]


def test_what_is_withheld_together_holds_enough_patients_and_not_only_rows():
    rows, patients = np.array([[9.0], [8], [40], [70]]), np.array([[1.0], [1], [20], [30]])
    assert withheld(rows, 3, patients).ravel().tolist() == [True, True, True, False]
