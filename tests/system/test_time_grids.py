"""What the time grids of many jobs show together, judged from the patients' own rows."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fedglm_site.disclosure.over_time import dividing
from tests.support import column
from tests.survival import ROWS, USUAL, cox, curves, hospitals

pytestmark = pytest.mark.long

#: Nearly every patient has a day of their own.
DAYS = ROWS.assign(time=ROWS.time - np.random.default_rng(1).integers(3, size=len(ROWS)))


def as_counted(rows, result):
    """Each patient at the next time at which the result counts an exit of their kind."""
    table = pd.DataFrame(result.rows)
    times = rows.time.astype(float)
    for died, name in enumerate(("n.censor", "n.event")):
        ends = np.unique(table.time[table[name] > 0])
        times[rows.died == died] = ends[np.searchsorted(ends, rows.time[rows.died == died])]
    return rows.assign(time=times)


def sets_shown(rows, result, by):
    """The patients of each kind and group: in each cell, up to its end, and after that."""
    counted = as_counted(rows, result)
    kinds = [own for _, own in counted.groupby("died")] + [own for _, own in counted.groupby(["died", *by])]
    return {
        frozenset(own.index[compared(own.time, end)])
        for own in kinds
        for end in set(own.time)
        for compared in (np.equal, np.less_equal, np.greater)
    }


def assert_near_the_exact_curve(rows, curve):
    """To within a quarter of its standard error, where a cell ends."""
    exact = stats.ecdf(stats.CensoredData.right_censored(rows.time, rows.died == 0)).sf
    for row in curve:
        assert row["estimate"] == pytest.approx(exact.evaluate(row["time"]), abs=row["std.error"] / 4)
        if row["n.risk"] is not None:
            before = max([each["time"] for each in curve if each["time"] < row["time"]], default=0)
            assert row["n.risk"] == (rows.time > before).sum()


@pytest.mark.parametrize("ends_for_all", [False, True])
def test_wide_cells_do_not_bias_a_curve(federation, ends_for_all):
    """Six deaths far apart make two wide cells. The censored leave all along, or nearly all on the last day."""
    rows = DAYS
    if ends_for_all:
        rows = rows.assign(died=rows.died * (rows.time < 200))
        rows["time"] = rows.time.where((rows.died == 1) | (rows.index % 100 == 50), 200)
    deaths = rows[rows.died == 1].sort_values("time").index
    rows = rows.assign(few=1 * rows.index.isin(deaths[np.linspace(0, len(deaths) - 1, 6).astype(int)]))
    result = curves("Surv(time, died) ~ few", federation=federation.start(hospitals(rows), {}).file, time_grid=1)
    curve = [row for row in result.rows if row["group"] == "0"]
    assert max(row["n.event"] for row in curve) > 70
    assert_near_the_exact_curve(rows[rows.few == 0], curve)


def test_merged_cells_pass_the_rules_and_give_the_pooled_answers(federation):
    given = {"federation": federation.start(hospitals(DAYS), {}).file, "time_grid": 1}
    result = curves("Surv(time, died) ~ 1", **given)
    assert "were merged into cells" in result.warnings[0]
    assert min({*result["n.event"], *result["n.censor"]} - {0}) == 3
    assert len(result.rows) > 40
    assert_near_the_exact_curve(DAYS, result.rows)

    counted = as_counted(DAYS, result)
    common, pooled = cox(USUAL, baseline="common", method="ml", **given), cox(USUAL, [counted], method="ml")
    np.testing.assert_allclose(column(common), column(pooled), rtol=1e-6)
    assert curves("Surv(time, died) ~ 1", **given).rows == result.rows


def test_no_two_grids_differ_by_one_or_two_patients(federation):
    federation.start(hospitals(DAYS), {})
    shown = set()
    for by, step in [([], 30), ([], 31), (["sex"], 30), (["sex"], 29), ([], 7), (["arm"], 1), ([], 1)]:
        if step == 7:  # the memory is on disk
            for name in federation.addresses:
                federation.stop(name)
                federation.resume(name)
        result = curves(f"Surv(time, died) ~ {''.join(by) or 1}", federation=federation.file, time_grid=step)
        assert len(set(result["time"])) > 3
        shown |= sets_shown(DAYS, result, by)
    assert "earlier jobs' grids" in result.warnings[0]
    assert min(len(one ^ other) for one, other in combinations(shown, 2)) == 3


def test_a_cell_needs_patients_and_not_only_rows(federation):
    """Each patient has three rows."""
    rows = pd.concat([DAYS[:90]] * 3, ignore_index=True)
    federation.prepare(hospitals(rows), {})
    for name in federation.addresses:
        federation.configure(name, datasets={"study": {"path": f"{name}.csv", "patient": "id"}})
        federation.resume(name)
    result = curves("Surv(time, died) ~ 1", federation=federation.file, time_grid=1)
    assert min({*result["n.event"], *result["n.censor"]} - {0}) == 9


@pytest.mark.parametrize("has_earlier_grid", [False, True])
def test_periods_have_coarse_steps_unless_an_earlier_grid_is_in_the_way(federation, monkeypatch, has_earlier_grid):
    """Three die each day. The earlier grid's ends are all one patient away from the end of a day."""
    seen, periods = [], dividing.periods
    monkeypatch.setattr(dividing, "periods", lambda steps, *more: seen.append(len(steps.rows)) or periods(steps, *more))
    federation.start(hospitals(ROWS[:84].assign(time=20.1 + np.arange(84) / 3, died=1)), {})
    if has_earlier_grid:
        curves("Surv(time + 0.3, died) ~ 1", federation=federation.file, time_grid=1)
    result = cox(USUAL, federation=federation.file, tolerance=1e-3, checks=True)
    assert len(set(result.periods["end"])) > 3
    assert seen == [50 + 1, 50 * 64 + 1][: 1 + has_earlier_grid]
