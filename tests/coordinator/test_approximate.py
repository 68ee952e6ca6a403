"""Fits that end on a subsample. Each is compared with Newton's method on the very rows that the sites chose."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import fedglm
from fedglm._analysis import subsamples
from fedglm._sites.ring import Ring
from fedglm_common.errors import RefusedError
from fedglm_common.ring.rounds import Draw, Stage
from fedglm_site.compute.rows import Rows
from fedglm_site.compute.subsample import Subsample
from fedglm_site.compute.unequal_draw import UnequalDraw
from tests.support import FIXTURES, column, fit, study

DRAWS = ["uniform", "leverage", "osmac"]
FORMULA = "died ~ age + dose + sex"


def patients(count=30_000):
    random = np.random.default_rng(23)
    table = pd.DataFrame(
        {"age": random.normal(60, 9, count), "dose": random.standard_t(6, count), "sex": random.integers(0, 2, count)}
    )
    eta = -6 + 0.06 * table.age + 0.4 * table.dose + 0.5 * table.sex
    died = random.binomial(1, expit(eta))
    return table.assign(died=died, score=eta + random.normal(size=count), ward=random.choice(["a", "b"], count))


TABLE = patients()
SITES = [TABLE[k::3] for k in range(3)]


def design(columns):
    return np.column_stack([np.ones(len(columns["age"])), columns["age"], columns["dose"], columns["sex"]])


def logistic(x, y, weights):
    """The estimate, the inverse of its information, and its sandwich."""
    beta = np.zeros(x.shape[1])
    for _ in range(30):
        risk = expit(x @ beta)
        bread = np.linalg.inv(x.T * (weights * risk * (1 - risk)) @ x)
        scores = x.T * (weights * (y - risk))
        beta += bread @ scores.sum(axis=1)
    return beta, bread, bread @ scores @ scores.T @ bread


@pytest.fixture
def drawn(monkeypatch):
    """Gives the rows of the last kind of draw that the sites made."""
    batches = {Subsample: [], UnequalDraw: []}
    for kind, seen in batches.items():

        def spy(draw, check_cancelled, original=kind.drawn, seen=seen):
            for rows in original(draw, check_cancelled):
                seen.append(rows)
                yield rows

        monkeypatch.setattr(kind, "drawn", spy)
    return lambda: Rows.joined(batches[UnequalDraw] or batches[Subsample])


@pytest.mark.parametrize("how", DRAWS)
def test_a_draw_has_the_weighted_estimate_and_its_sandwich(how, drawn):
    result = fit(FORMULA, SITES, method="ml", approximate=how, share=0.05)
    rows = drawn()
    beta, _, covariance = logistic(design(rows.numbers), rows.y, rows.weight)
    np.testing.assert_allclose(column(result), beta, rtol=1e-8)
    np.testing.assert_allclose(column(result, "std_error"), np.sqrt(np.diag(covariance)), rtol=1e-4)
    assert len(rows) == pytest.approx(1500, rel=0.25)
    assert rows.weight.sum() == pytest.approx(len(TABLE), rel=0.25)
    assert (result.n, result.deviance, result.aic, result.warnings) == (len(TABLE), None, None, ())


@pytest.mark.parametrize("how", ["leverage", "osmac"])
def test_chances_follow_the_published_measures(how, drawn, monkeypatch):
    pilots = []
    pilot = subsamples.pilot
    monkeypatch.setattr(subsamples, "pilot", lambda *given: pilots.append(pilot(*given)) or pilots[0])
    fit(FORMULA, TABLE, approximate=how, share=0.05)
    rows = drawn()
    x = design(rows.numbers)
    if how == "leverage":
        merits = np.einsum("ij,jk,ik->i", x, np.linalg.inv(design(TABLE).T @ design(TABLE)), x)
    else:
        lengths = np.sqrt(np.einsum("ij,jk,ik->i", x, pilots[0].covariance, x))
        merits = np.abs(rows.y - expit(x @ pilots[0].coefficients)) * lengths
    chances = 1 / rows.weight
    multiples = ((chances - 0.005) / merits)[chances < 0.5]
    np.testing.assert_allclose(multiples, multiples[0], rtol=1e-7)
    assert 0.005 < chances.min() < chances.max() <= 0.5


def test_iboss_is_the_plain_fit_of_the_extreme_rows():
    result = fit(FORMULA, SITES, method="ml", approximate="iboss", share=0.06)
    numbers = TABLE[["age", "dose"]]
    rows = TABLE[((numbers < numbers.quantile(0.01)) | (numbers > numbers.quantile(0.99))).any(axis=1)]
    beta, covariance, _ = logistic(design(rows), rows.died.to_numpy(), 1)
    np.testing.assert_allclose(column(result), beta, rtol=1e-8)
    np.testing.assert_allclose(column(result, "std_error"), np.sqrt(np.diag(covariance)), rtol=1e-7)
    assert (result.n, result.rows_dropped) == (len(rows), None)
    assert "An extreme value, and none missing" in result.summary()


@pytest.mark.parametrize("how", [*DRAWS, "iboss"])
def test_through_agents_it_is_near_the_exact_fit_and_says_that_it_is_approximate(how, federation, tmp_path):
    federation.start(SITES, {})
    files = {"json": tmp_path / "fit.json", "report": tmp_path / "fit.html"}
    result = fit(FORMULA, federation=federation.file, approximate=how, share=0.1, **files)
    exact, _, _ = logistic(design(TABLE), TABLE.died.to_numpy(), 1)
    assert (np.abs(column(result) - exact) < 5 * column(result, "std_error")).all()
    saved = fedglm.load(files["json"])
    assert (saved.approximate, saved.share, saved.ring) == (how, 0.1, "masked")
    assert ", approximately, on " in saved.summary()
    report = files["report"].read_text()
    assert ("The fit is approximate" in report, "pooled rows would give" in report) == (True, False)


@pytest.mark.parametrize(("how", "rows"), [("osmac", 30_000), ("iboss", 1188)])
def test_a_stored_result_opens_whole(how, rows):
    path = FIXTURES / f"approximate-1/{how}.json"
    stored = json.loads(path.read_text())
    result = fedglm.load(path)
    assert stored.items() <= result.to_dict().items()
    assert (result.approximate, result.share, result.n) == (how, 0.06, rows)
    assert ", approximately, on " in result.summary()
    beta = [row["estimate"] for row in stored["coefficients"]]
    predicted = [row[".fitted"] for row in result.predict(TABLE[:5], scale="link").rows]
    np.testing.assert_allclose(predicted, design(TABLE[:5]) @ beta)


def test_an_analysis_of_a_plan_may_be_approximate(federation, tmp_path):
    federation.start(SITES, {})
    analyses = [
        f'[[analysis]]\nname = "{how}"\nformula = "{FORMULA}"\nfamily = "binomial"\n'
        f'approximate = "{how}"\nshare = 0.1\n'
        for how in ("osmac", "iboss")
    ]
    plan = tmp_path / "plan.toml"
    plan.write_text('title = "Subsamples"\nexposure = "age"\n' + "".join(analyses))
    results = study(plan, federation=federation.file, out=tmp_path / "out")
    assert [results[how].approximate for how in ("osmac", "iboss")] == ["osmac", "iboss"]
    assert "(approximate)" in (tmp_path / "out/report.html").read_text()
    assert results["iboss"].n < results["osmac"].n / 5


def test_iboss_keeps_a_tail_whose_rows_tie():
    table = TABLE.assign(age=TABLE.age.round()).query("age >= 45")
    result = fit("died ~ age", table, approximate="iboss")
    assert result.n == ((table.age == 45) | (table.age >= table.age.quantile(0.995))).sum()
    assert "extreme rows alone" in result.warnings[0]


def test_a_draw_with_few_events_warns():
    (warning,) = fit(FORMULA, SITES, approximate="uniform").warnings
    assert f"only about {TABLE.died.sum() / 100:.0f} rows of the rarer outcome" in warning


def test_a_dispersion_allows_for_the_weights():
    result = fit("score ~ age + dose + sex", SITES, family="gaussian", approximate="osmac", share=0.2)
    assert (result.dispersion_method, result.dispersion) == ("pearson", pytest.approx(1, abs=0.15))


def test_a_group_whose_events_were_not_drawn_gets_no_error():
    table = TABLE.assign(died=TABLE.died * (TABLE.ward == "a"))
    result = fit("died ~ age + ward", table, approximate="uniform", share=0.1, margins=True)
    assert set(result.margins["std.error"]) == {None}
    assert np.isnan(column(result, "std_error")).tolist() == [False, False, True]
    assert "too few events or rows for `ward[T.b]`" in result.warnings[0]


def test_the_memory_compares_the_rows_of_iboss(federation):
    """The second job has many more rows than the first, and only one of those is in a tail."""
    table = TABLE.assign(other=TABLE.score.mask((TABLE.age == TABLE.age.max()) | TABLE.age.between(60, 60.1)))
    federation.start([table[k::3] for k in range(3)], {})
    options = {"federation": federation.file, "approximate": "iboss", "share": 0.1, "timeout": 5}
    fit("died ~ age", complete=["other"], **options)
    with pytest.raises(RefusedError, match="min_difference"):
        fit("died ~ age", **options)


def test_a_draw_must_pass_the_rules_and_a_job_has_one(federation, monkeypatch):
    federation.start(SITES, {})
    options = {"federation": federation.file, "approximate": "leverage", "share": 0.05}
    with pytest.raises(RefusedError, match=r"but the subsample does not.*Raise `--share`"):
        fit(FORMULA, **options | {"share": 0.0001})
    screen = Ring.screen

    def another_draw(ring, stage, design, *, sampled=False):
        screen(ring, stage, design, sampled=replace(sampled, inverse=2 * sampled.inverse) if sampled else False)

    monkeypatch.setattr(Ring, "screen", another_draw)
    with pytest.raises(RefusedError, match="has not passed the disclosure checks"):
        fit(FORMULA, **options)

    def two_draws(ring, stage, design, *, sampled=False):
        screen(ring, stage, design, sampled=sampled)
        if isinstance(sampled, Draw):
            another_draw(ring, Stage.DESIGN, design, sampled=sampled)

    monkeypatch.setattr(Ring, "screen", two_draws)
    with pytest.raises(fedglm.FedGLMError, match="A job has one draw"):
        fit(FORMULA, **options)


def test_a_draw_repeats_and_a_near_choice_draws_other_rows(federation, drawn, monkeypatch):
    federation.start(SITES, {})
    options = {"federation": federation.file, "approximate": "leverage", "share": 0.05}
    assert fit(FORMULA, **options).coefficients == fit(FORMULA, **options).coefficients
    first = set(drawn().numbers["age"])
    invert = subsamples.invert
    monkeypatch.setattr(subsamples, "invert", lambda triangle: invert(triangle) * (1 + 1e-9))
    fit(FORMULA, **options)
    assert len(set(drawn().numbers["age"]) - first) > len(first) / 2


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (FORMULA, {"share": 0.1}, "`share` needs `approximate`"),
        (FORMULA, {"approximate": "osmac", "share": 0.5}, "must be from 0.0001 to 0.25"),
        (FORMULA, {"approximate": "osmac", "intervals": "profile"}, "takes no `intervals`"),
        (FORMULA, {"approximate": "uniform", "cluster": "ward"}, "takes no `cluster`"),
        (FORMULA, {"approximate": "iboss", "penalty": 0.1}, "takes no `penalty`"),
        (FORMULA, {"approximate": "iboss", "margins": True}, "over the extreme rows alone"),
        (FORMULA, {"approximate": "uniform", "crude": True}, "need the exact fit"),
        (FORMULA, {"approximate": "uniform", "family": "negative_binomial"}, "is for the binomial"),
        (FORMULA, {"approximate": "osmac", "share": 0.0001}, "too few rows for this model"),
        (FORMULA, {"approximate": "uniform", "share": 0.0001}, "too few rows for this model"),
        ("died ~ C(ward)", {"approximate": "iboss"}, "columns of numbers"),
        ("died ~ age + ward", {"approximate": "iboss"}, r"write C\(ward\)"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(fedglm.FedGLMError, match=message):
        fit(formula, TABLE[:300], **options)
