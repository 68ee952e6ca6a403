"""A start from a subsample changes the path of a fit, and not its answer. The subsample meets the rules by itself."""

import numpy as np
import pandas as pd
import pytest

from fedglm._sites.ring import Ring
from fedglm_common.errors import RefusedError
from fedglm_common.ring.rounds import Scoring
from fedglm_site.compute import subsample
from tests.support import MODELS, column, fit

TABLE = pd.concat([MODELS] * 125, ignore_index=True).assign(k=np.arange(30_000))
SITES = [TABLE[k::3] for k in range(3)]


@pytest.fixture
def rounds(monkeypatch):
    """Each scoring request, with its answer."""
    seen, ask = [], Ring.ask

    def asking(ring, request):
        total = ask(ring, request)
        seen.extend([(request, total)] * isinstance(request, Scoring))
        return total

    monkeypatch.setattr(Ring, "ask", asking)
    return seen


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("sick ~ a + arm", {"method": "ml"}),
        ("cost ~ a + arm", {"family": "gamma", "link": "log", "weights": "w"}),
        ("kind ~ a", {"family": "multinomial"}),
        ("stays ~ a", {"family": "negative_binomial"}),
    ],
)
def test_the_answer_is_the_same(formula, options):
    started, plain = fit(formula, SITES, subsample=True, **options), fit(formula, SITES, **options)
    np.testing.assert_allclose(column(started), column(plain), rtol=1e-7)
    assert (started.null_deviance, started.warnings) == (pytest.approx(plain.null_deviance), ())


@pytest.mark.parametrize("staged", [True, False])
def test_a_hundredth_stands_for_all_the_rows_in_every_round(rounds, monkeypatch, federation, staged):
    monkeypatch.setattr("fedglm_site.data.sources.columnar.batch_rows", lambda columns: 1500)
    monkeypatch.setattr(subsample, "_BATCHES", 3)
    federation.start(SITES, {})
    federation.stop("west")
    SITES[2].to_parquet(federation.folder / "west.parquet")
    federation.configure("west", datasets={"study": {"path": "west.parquet", "staging": staged}})
    federation.resume("west")
    result = fit("score ~ a", family="gaussian", federation=federation.file, subsample=True)
    np.testing.assert_allclose(column(result), np.polyfit(TABLE.a, TABLE.score, 1)[::-1])
    # In a linear model the intercept's entry of X'WX is the total weight.
    weights = [total.triangle[0, 0] ** 2 for request, total in rounds if request.sampled and request.task.informs]
    drawn = np.array(weights) * 655 / 2**16
    assert len(drawn) > 1
    np.testing.assert_allclose(drawn, round(drawn[0]))
    assert 200 < drawn[0] < 400
    first = next(request for request, _ in rounds if not request.sampled)
    assert (first.basis.to_user() @ first.beta)[1] == pytest.approx(column(result)[1], rel=0.9)  # and not zero


def test_the_null_model_takes_one_round(rounds):
    result = fit("sick ~ a + arm", SITES, subsample=True, method="ml")
    assert sum(len(request.beta) == 1 for request, _ in rounds) == 1
    counts = TABLE.sick.value_counts()
    assert result.null_deviance == pytest.approx(-2 * counts @ np.log(counts / len(TABLE)), rel=1e-12)


def test_too_few_rows_give_no_start():
    result = fit("sick ~ a + arm", MODELS[:60], subsample=True)
    assert "too few rows to give a start" in result.warnings[0]
    assert result.coefficients == fit("sick ~ a + arm", MODELS[:60]).coefficients


def test_the_subsample_must_pass_the_rules(federation, monkeypatch):
    federation.start(SITES, {})
    with pytest.raises(RefusedError, match=r"but the subsample does not.*Leave out `--subsample`"):
        fit(f"sick ~ cut(k, {[-1, *range(100, 4100, 100), 30_000]})", federation=federation.file, subsample=True)
    screen = Ring.screen
    monkeypatch.setattr(Ring, "screen", lambda *given, sampled=False: None if sampled else screen(*given))
    with pytest.raises(RefusedError, match="has not passed the disclosure checks"):
        fit("sick ~ a", federation=federation.file, subsample=True)
