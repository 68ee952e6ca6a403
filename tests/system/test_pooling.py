"""Pooled statistics through real agents: exact without rules, and under them rounded, with no tails and no counts."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.errors import FedGLMError, JobLostError, RefusedError
from fedglm_common.model.columns import ColumnType
from fedglm_common.ring.job import Job, Round
from fedglm_common.ring.rounds import Pool
from fedglm_common.wire.client import SiteClient
from fedglm_site.disclosure.pooling import quantiles
from tests.support import column, fit

RNG = np.random.default_rng(3)
ROWS = pd.DataFrame({"y": RNG.integers(2, size=300), "x": RNG.lognormal(3, 0.5, 300), "k": np.arange(300)})
ROWS["z"] = np.where(ROWS.k % 10, RNG.normal(size=300), np.nan)
SITES = [ROWS[k::3] for k in range(3)]


def constants(result, name):
    return np.array([row["value"] for row in result.constants.rows if row["constant"] == name])


def searched(search, values):
    while not isinstance(search, float):
        cuts = search.cuts()
        search = search.narrowed(values.searchsorted(cuts), values.searchsorted(cuts, "right"))
    return search


def samples():
    rng = np.random.default_rng(0)
    for n in (13, 40, 301, 5000):
        yield from (rng.normal(size=n) * 10.0 ** rng.integers(-9, 9), rng.poisson(2, n) * 1.0, np.full(n, -2.5))
        yield from (19_000 + rng.random(n), rng.standard_cauchy(n) ** 3, np.log(rng.integers(2, 5, n)))


@pytest.mark.long
def test_an_exact_search_finds_each_rank():
    for values in map(np.sort, [*samples(), np.array([-1.7e308, -5e-324, 0, 5e-324, 1.7e308])]):
        for rank in (1, 2, len(values) // 2, len(values)):
            assert searched(quantiles.ExactSearch(rank), values) == values[rank - 1]


def test_a_rounded_search_stays_near_its_rank_and_out_of_the_tails():
    for values in map(np.sort, samples()):
        n = len(values)
        slack, rounding = max(3, -(-n // 200)), 2e-10 * values.std()
        for probability in (0, 0.02, 0.5, 0.9, 1):
            found = searched(quantiles.rounded_search(probability, n, values.mean(), values.std(ddof=1), 3), values)
            place = round(np.clip((n - 1) * probability, 2 * slack, n - 1 - 2 * slack))
            assert values[max(place - slack - 1, slack)] - rounding <= found
            assert found <= values[min(place + slack + 1, n - 1 - slack)] + rounding


@pytest.mark.long
@pytest.mark.parametrize("ring", ["qr", "masked"])
def test_without_rules_they_are_of_every_row_that_has_a_value(federation, ring):
    result = fit("y ~ z + ns(x, df = 4) + I(k - mean(k))", federation=federation.start(SITES).file, ring=ring)
    assert (result.n, result.warnings) == (270, ())
    assert constants(result, "knots") == pytest.approx(np.quantile(ROWS.x, [0.25, 0.5, 0.75]), rel=1e-15)
    assert constants(result, "Boundary.knots").tolist() == [ROWS.x.min(), ROWS.x.max()]
    assert constants(result, "value") == ROWS.k.mean()


@pytest.mark.long
@pytest.mark.parametrize("ring", ["qr", "masked"])
def test_under_rules_no_patients_value_and_no_count_leaves(federation, wire, ring):
    federation.start(SITES, {"require_masking": False})
    formula = "y ~ z + ns(x, df = 4) + I(k - mean(k)) + cut(k, quantile(k, 0:2/2), include.lowest = TRUE)"
    result, fitted = fit(formula, federation=federation.file, ring=ring), ROWS.dropna()
    x, knots, ends = np.sort(fitted.x), constants(result, "knots"), constants(result, "Boundary.knots")
    assert "quantiles are rounded" in result.warnings[0]
    assert np.abs(x.searchsorted(knots) - len(x) * np.array([0.25, 0.5, 0.75])).max() <= 4
    assert x[3] <= ends[0] < ends[1] <= x[-4]
    assert [round(each, 1) for each in (*knots, *ends)] == [*knots, *ends]
    assert constants(result, "value") == fitted.k.mean()
    assert "breaks=c(-Inf, 150, Inf)" in result.fixed_formula
    np.testing.assert_allclose(column(result), column(fit(result.fixed_formula, ROWS)), rtol=1e-6)

    steps = {message.round for method, _, message in wire if method == "Run" and message.request.HasField("pool")}
    assert all(
        message.HasField("masked") for method, _, message in wire if method == "Deliver" and message.round in steps
    )
    totals = [message.total for method, _, message in wire if method == "Run response" and "done" in message.total.sums]
    assert [set(total.sums) for total in totals] == [{"done", "held", "statistics"}] * len(steps)
    assert [any(total.sums["statistics"].values) for total in totals] == [False] * (len(steps) - 1) + [True]


@pytest.mark.long
def test_a_polynomial_under_rules_is_exact(federation):
    result = fit("y ~ poly(k, 3)", federation=federation.start(SITES, {}).file, method="ml")
    assert constants(result, "alpha") == pytest.approx([149.5] * 3)  # the values are evenly spaced
    assert result.deviance == pytest.approx(fit("y ~ k + I(k^2) + I(k^3)", ROWS, method="ml").deviance)


@pytest.mark.parametrize(
    ("term", "rule"),
    [
        ("I(k - mean(x * (k == 5)))", "min_count"),
        ("I(k - mean(x) + mean(x * (k != 5)))", "max_leverage"),
        ("I(k - median(x) + median(x * (k != 5)))", "max_leverage"),
        ("I(k - mean(ifelse(k == 5, NA, x)))", "min_difference"),
        ("I(k - median(ifelse(k < 12, x, NA)))", "min_rows"),
        ("I(k >= mean(k) - 200 | ifelse(k == 5, NA, 0) > 1):I(k > 9)", None),
        ("I(k > mean(k) | ifelse(k == 5, NA, 0) > 1)", "min_difference"),
        ("cut(k, c(-Inf, mean(k), mean(k) + 1, Inf))", "min_count"),
    ],
)
def test_a_statistic_meets_the_rules(federation, term, rule):
    federation.start(SITES, {})
    if rule is None:
        assert fit(f"y ~ {term}", federation=federation.file).n == 300
        return
    with pytest.raises(RefusedError, match=f"`{rule}`"):
        fit(f"y ~ {term}", federation=federation.file)


@pytest.mark.parametrize(
    ("policy", "request_", "reason"), [({}, Pool(0, 1), "disclosure checks"), (None, Pool(1, 1), "out of turn")]
)
def test_a_coordinator_cannot_skip_the_census_or_a_step(federation, policy, request_, reason):
    federation.start(SITES, policy)
    model = compile_formula("y ~ I(x - median(x))", Scope({"site": ["y", "x"]}), "binomial", "logit").model
    job, clients = (
        Job("1" * 32, model, federation.participants, masked=True),
        list(map(federation.client, federation.addresses)),
    )
    offers = [client.open(job).offer for client in clients]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda client: client.agree(job.id, dict.fromkeys("yx", ColumnType.NUMBER), offers), clients))
    with pytest.raises(FedGLMError, match=reason):
        clients[0].run(job.id, Round(1, request_))


@pytest.mark.long
@pytest.mark.parametrize("lost_round", [3, 12])
def test_a_job_that_is_lost_pools_the_same_statistics_again(federation, monkeypatch, lost_round):
    federation.start(SITES, {})
    expected, run = fit("y ~ ns(x, df = 3)", federation=federation.file), SiteClient.run

    def failing(self, job_id, round):
        if round.number == lost_round:
            raise JobLostError("The agent restarted.")
        return run(self, job_id, round)

    monkeypatch.setattr(SiteClient, "run", failing)
    result = fit("y ~ ns(x, df = 3)", federation=federation.file)
    assert (result.coefficients, result.constants) == (expected.coefficients, expected.constants)
    assert result.rounds > expected.rounds


def test_under_rules_a_quantile_that_many_rows_share_keeps_them_on_its_side(federation):
    rows = ROWS.assign(x=1 + ROWS.k % 5 / 10)
    formula = "y ~ z + I(log(x) >= median(log(x)))"
    result = fit(formula, federation=federation.start([rows[k::3] for k in range(3)], {}).file)
    np.testing.assert_allclose(column(result), column(fit("y ~ z + I(x > 1.15)", rows)), rtol=1e-6)
    assert "of the rows that the model uses" in result.warnings[1]
