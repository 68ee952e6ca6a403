"""Mixed, clustered, cumulative and validated models through real agents, under the default policy and through a hub."""

import numpy as np
import pytest
import tomli_w

import fedglm
from fedglm_common.errors import RefusedError
from tests.groups import VISITS, deviations, three_sites, validate
from tests.support import column, fit, study
from tests.system.test_faults import at_round, restart

pytestmark = pytest.mark.long

PATIENTS = "sick ~ arm + x + (1 | id)"
SITES = "sick ~ arm + x + (1 + arm | site())"
PATIENT = VISITS.hospital + VISITS.id
#: A patient who has seven visits.
ONE = PATIENT.eq(PATIENT.value_counts().index[0])


def assert_same_fit(result, pooled):
    for field in ("estimate", "std_error"):
        np.testing.assert_allclose(column(result, field), column(pooled, field), rtol=1e-5)
    np.testing.assert_allclose(deviations(result), deviations(pooled), rtol=1e-5)


@pytest.mark.parametrize("policy", [{}, {"require_masking": False}], ids=["masked", "qr"])
def test_each_kind_gives_the_pooled_answer_and_sends_no_name_of_a_group(federation, wire, policy):
    federation.start(three_sites(VISITS.assign(id="patient number " + VISITS.id)), policy)
    for formula, options in [
        (PATIENTS, {}),
        (SITES, {}),
        ("pain ~ arm + week + (week | id)", {"family": "gaussian"}),
        ("grade ~ arm + x", {"family": "cumulative", "cluster": "id", "checks": True, "margins": True}),
    ]:
        result, pooled = fit(formula, federation=federation.file, **options), fit(formula, three_sites(), **options)
        assert_same_fit(result, pooled)
        for name in ("variation", "margins", "common_slopes"):
            if table := getattr(pooled, name):
                figures = getattr(result, name).to_frame().select_dtypes("number")
                np.testing.assert_allclose(figures, table.to_frame().select_dtypes("number"), rtol=1e-3)
    sent = b"".join(each.SerializeToString() for *_, each in wire if not isinstance(each, bytes))
    assert b"placebo" in sent  # so a name would be found
    assert b"patient number" not in sent
    assert federation.open_jobs() == 0


def test_the_patient_that_a_site_names_can_be_the_group(federation):
    federation.prepare(three_sites(), {})
    for name in federation.addresses:
        federation.configure(name, datasets={"study": {"path": f"{name}.csv", "patient": "id"}})
        federation.resume(name)
    result = fit(PATIENTS.replace("id", "patient()"), federation=federation.file)
    assert_same_fit(result, fit(PATIENTS, three_sites()))


@pytest.mark.parametrize(
    ("formula", "columns", "policy", "words"),
    [
        ("sick ~ x + (1 | hospital)", {}, {}, "fewer than 10 groups. If they are the sites"),
        ("pain ~ rare + (1 | id)", {"rare": 1 * ONE}, {}, "`rare` rests on fewer than 3 groups of `id`"),
        ("pain ~ rare + (1 | id)", {"rare": np.where(ONE, "a", "b")}, {}, "`rare` rests on fewer than 3 groups"),
        (PATIENTS, {"sick": 1 * ONE}, {}, "response `sick` rests on fewer than 3 groups"),
        (SITES, {"arm": np.where((VISITS.hospital < "c") & (VISITS.x > -2.3), "drug", VISITS.arm)}, {}, "At some site"),
        (SITES, {}, {"site_intercepts": False}, "site_intercepts"),
        (
            "sick ~ x + (1 | ward)",
            {"ward": PATIENT.where(VISITS.week > 3, "big")},
            {"site_intercepts": False},
            "site_int",
        ),
    ],
)
def test_the_rules_count_groups_and_guard_a_site_that_is_one(federation, formula, columns, policy, words):
    federation.start(three_sites(VISITS.assign(**columns)), policy)
    with pytest.raises(RefusedError, match=words):
        fit(formula, federation=federation.file, family="gaussian" if "pain" in formula else "binomial")


def test_groups_that_are_changed_for_one_row_are_refused(federation):
    given = {"federation": federation.start(three_sites(), {}).file, "tolerance": 1e-2}
    fit(PATIENTS, **given)
    row = VISITS.iloc[0]
    with pytest.raises(RefusedError, match="single out"):
        fit(PATIENTS.replace("id", f"ifelse(x == {row.x} & cost == {row.cost}, 'alone', id)"), **given)


def test_sites_that_keep_their_own_figures_are_named_once(federation):
    federation.start(three_sites(), {})
    result = fit(SITES, federation=federation.file, by_site=True)
    assert "\n".join([result.summary(), *result.warnings]).count("site_estimates") == 1
    table = validate(result, federation=federation.file, by_site=True)
    assert (table.by_site, " ".join(table.warnings).count("No site gives figures")) == (None, 1)
    pooled = validate(result, three_sites())
    assert table["estimate"][1:] == pytest.approx(pooled["estimate"][1:])
    assert table["estimate"][0] == pytest.approx(pooled["estimate"][0], abs=0.005)  # from coarser bins


def test_a_mixed_fit_goes_on_after_an_agent_restarts(federation, monkeypatch):
    at_round(monkeypatch, 14, restart(federation.start(three_sites(), {}), "south"))
    result = fit(PATIENTS, federation=federation.file)
    assert result.rounds > 14
    assert_same_fit(result, fit(PATIENTS, three_sites()))


def test_a_sealed_plan_has_them_all(hub, tmp_path):
    model = fit("sick ~ arm + age", three_sites())
    model.save(tmp_path / "risk.json")
    analyses = [
        {"name": "sites", "formula": SITES, "family": "binomial", "by_site": True},
        {"name": "grades", "formula": "grade ~ arm + x", "family": "cumulative", "cluster": "id"},
        {"name": "terms", "kind": "drop1", "formula": "pain ~ arm + x + (1 | id)", "family": "gaussian"},
        {"name": "risk", "kind": "validate", "model": "risk.json", "leave_one_site_out": True},
    ]
    (tmp_path / "plan.toml").write_text(tomli_w.dumps({"title": "Visits", "analysis": analyses}))
    hub.start(three_sites(), site_estimates=True)
    result = study(tmp_path / "plan.toml", federation=hub.file(), out=tmp_path / "out")
    assert (result.sealed, dict(result.failures)) == (True, {})
    assert_same_fit(result["sites"], fit(SITES, three_sites()))
    assert set(result["sites"].by_site["site"]) == {"north", "south", "west", None}
    assert result["grades"].common_slopes["df"] == [2, 2, 4]
    pooled = validate(model, three_sites(), leave_one_site_out=True)
    assert result["risk"].by_site["estimate"][1::5] == pytest.approx(pooled.by_site["estimate"][1::5], abs=1e-5)
    assert validate(model, federation=hub.file()).sealed
    assert fedglm.jobs(hub.file())[-1].title == "validate sick ~ arm + age"
