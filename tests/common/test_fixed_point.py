"""The masked ring's arithmetic, against exact fractions."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from fedglm_common.masking.fixed_point import Codec
from fedglm_common.masking.long_cholesky import BITS, cholesky
from fedglm_common.ring.summary import INVALID, Summary
from fedglm_common.ring.triangle import triangle_of


def total(summaries, wide=False, short=False):
    codec = Codec(summaries[0].layout, wide=wide, short=short)
    value = sum(map(codec.encode, summaries)) % 256**codec.size
    return codec.decode(value.to_bytes(codec.size, "little"), len(summaries))


def sums(*rows):
    return [Summary(np.zeros((0, 0)), {"sum": np.array(row), "count.rows": np.array(3.0)}) for row in rows]


def test_sums_are_exact_over_the_whole_range_of_doubles():
    rows = [[1.7e308, 5e-324, 0.1, -1e30], [-1.7e308, 5e-324, 0.2, 1e-30], [1e-300, -0.0, -0.3, 1e30]]
    merged = total(sums(*rows))
    assert merged.sums["sum"].tolist() == [float(sum(map(Fraction, column))) for column in zip(*rows, strict=True)]
    assert merged.number("count.rows") == 9


def test_a_total_beyond_a_double_is_flagged():
    assert total(sums([1.7e308], [1.7e308])).flags == {INVALID}


@pytest.mark.parametrize(
    ("unit", "narrow_fits"), [(1, True), (1e13, True), (1e-7, True), (1e150, False), (1e-150, False)]
)
def test_a_triangle_that_does_not_fit_is_detected_and_wide_words_hold_it(unit, narrow_fits):
    rows = np.random.default_rng(0).normal(size=(30, 4)) * [1, unit, 1, 0]
    parts = [Summary(triangle_of(np.array(part)), {}) for part in (rows[:1], rows[1:12], rows[12:])]
    assert (total(parts) is not None) == narrow_fits
    found, pooled = total(parts, wide=not narrow_fits).triangle, np.linalg.qr(rows, mode="r")
    np.testing.assert_allclose(np.abs(found), np.abs(pooled), rtol=1e-12)


def test_a_site_that_flags_its_summary_sends_noise_in_its_place():
    void = sums([1.0])[0].layout.zero(INVALID)
    codec = Codec(void.layout, wide=False)
    assert codec.encode(void) != codec.encode(void)
    merged = total([*sums([1.0], [2.0]), void])
    assert (merged.flags, merged.number("count.rows")) == ({INVALID}, 0)


def test_short_words_give_each_sum_to_its_last_bit_or_give_nothing():
    rows = [[0.1, 1e28, 3e-20, 0.0, 1e-300], [0.2, -1e28, 1e-40, 0.0, 7.0], [-0.3, 1e-3, -1e-300, -0.0, -2.5]]
    exact = [float(sum(map(Fraction, column))) for column in zip(*rows, strict=True)]
    assert total(sums(*rows), short=True).sums["sum"].tolist() == exact
    for value in (1e-30, -1e-30, 1e-300, -5e-324, 1e30, -1.7e308):
        assert total(sums([1.0, value], [1.0, 0.0]), short=True) is None


@pytest.mark.parametrize(
    ("unit", "apart", "fits"),
    [
        (1, 1, True),
        (1e5, 1, True),
        (1e-4, 1, True),
        (1, 1e-4, True),
        (1e8, 1, False),
        (1e-7, 1, False),
        (1, 1e-9, False),
        (1, 0, False),
    ],
)
def test_a_triangle_in_short_words_is_as_accurate_as_in_long_ones_or_is_not_given(unit, apart, fits):
    rows = np.random.default_rng(0).normal(size=(30, 4))
    rows[:, 2] = rows[:, 0] + apart * rows[:, 2]
    rows *= [1, unit, 1, 0]
    parts = [Summary(triangle_of(np.array(part)), {}) for part in (rows[:1], rows[1:12], rows[12:])]
    found = total(parts, short=True)
    assert (found is not None) == fits
    if fits:
        np.testing.assert_allclose(found.triangle, total(parts, wide=True).triangle, rtol=1e-14)


def test_the_long_factorisation_over_several_panels():
    """Columns 30 and 50 depend on earlier ones, and column 40 does but for 2^-40 of itself."""
    x = np.random.default_rng(1).integers(-(2**20), 2**20, (80, 60)).astype(object) << 40
    x[:, 30] = x[:, 3] - x[:, 29]
    x[:, 40] = x[:, 7] + (x[:, 40] >> 40)
    x[:, 50] = -x[:, 0]
    gram = (x.T @ x) << (BITS - 126)
    root = cholesky(np.triu(gram))
    kept = [column for column in range(60) if column not in (30, 50)]
    assert not root[[30, 50]].any()
    with mpmath.workprec(400):
        expected = mpmath.cholesky(mpmath.matrix(gram[np.ix_(kept, kept)].tolist())).T * 2 ** (BITS // 2)
        errors = mpmath.matrix(root[np.ix_(kept, kept)].tolist()) - expected
        assert mpmath.mnorm(errors, 1) < 2 ** (BITS - 150)
