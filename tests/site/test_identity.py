"""Sets of rows against Python's own, and rows that keep their ids from one export to the next."""

from contextlib import closing

import numpy as np
import pandas as pd
import pytest

from fedglm_common.settings.reading import Reading
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.identity.contents import RowContents
from fedglm_site.data.identity.register import Register
from fedglm_site.data.identity.row_sets import RowSet
from fedglm_site.data.scan import Scan
from fedglm_site.data.sources import open_source
from fedglm_site.data.spool import Staging


@pytest.mark.parametrize("last", [0, 1, 7, 8, 9, 300_001])
def test_sets_of_rows(last):
    rng = np.random.default_rng(last)
    first, second = (set(rng.integers(1, last + 2, min(last, 900)).tolist()) for _ in range(2))
    a, b = RowSet.of(list(first)), RowSet.of(list(second))
    for found, expected in ((a & b, first & second), (a - b, first - second), (a ^ b, first ^ second)):
        assert found == RowSet.of(list(expected))
        assert [number for chunk in found.in_chunks() for number in chunk] == sorted(expected)
    assert RowSet.up_to(last) == RowSet.of(range(1, last + 1))


def registered(register, rows, columns, **settings):
    reading = Reading(**settings)
    with closing(RowContents(b"secret", register.columns, Staging())) as found:
        list(found.gathered(Scan(Dataset(open_source(rows, reading), reading), columns, secret=found.secret)))
        return register.after(found)


@pytest.mark.parametrize("seed", range(20))
def test_a_row_keeps_its_id_through_any_series_of_exports(seed):
    """Each export drops, restores, adds and perhaps sorts rows. The site's filter leaves gaps among the places."""
    rng = np.random.default_rng(seed)
    everyone = pd.DataFrame(
        {"x": rng.normal(size=90), "g": rng.choice(["a", "b", None], 90), "age": rng.integers(0, 99, 90)}
    )
    register, ids = Register(), {}
    for export in range(5):
        rows = everyone[: 50 + 10 * export].sample(frac=0.9, random_state=rng)
        rows = rows.sort_index() if rng.random() < 0.6 else rows
        register = registered(register, rows, ["x", "g"], filter={"age": {"min": 18}})
        kept = (rows.age >= 18).to_numpy()
        found = dict(zip(rows.index[kept], register.roster.ids(1 + np.flatnonzero(kept)), strict=True))
        assert all(ids.setdefault(row, own) == own for row, own in found.items())
        assert len(set(ids.values())) == len(ids)
        assert register.roster.present == RowSet.of(list(found.values()))
        assert register.roster.incomplete == RowSet.of([own for row, own in found.items() if pd.isna(everyone.g[row])])


def test_one_of_several_equal_rows_is_one_row():
    rows = pd.DataFrame({"died": [0, 1, 0, 0, 1, 0]})
    before = registered(Register(), rows, ["died"])
    after = registered(before, rows.drop(2)[::-1], ["died"])
    assert (len(before.roster.present - after.roster.present), len(after.roster.present - before.roster.present)) == (
        1,
        0,
    )


def test_a_header_in_other_letters_and_a_blank_row_change_no_row():
    rows = pd.DataFrame({"Blood sugar": [5.1, 6.2, 7.3], "id": ["a", "a", "b"]})
    before = registered(Register(), rows, ["Blood sugar"], patient="id")
    again = pd.concat([rows, pd.DataFrame({"id": [None]})]).rename(columns=str.upper)
    after = registered(before, again, before.columns, patient="id")
    assert after.roster.ids(np.array([1, 2, 3])).tolist() == [1, 2, 3]
    assert after.roster.count(before.roster.present) == 2
