"""A saved model on other rows, against R's glm and pROC."""

import json

import numpy as np
import pytest
import tomli_w

import fedglm
from fedglm_common.errors import DataError, FormulaError, OptionError
from tests.groups import IN_R, VISITS, hospitals, validate
from tests.support import FIXTURES, command, data_flags, fit, study, write_sites

PLAIN = "sick ~ arm + age + x"


@pytest.fixture(scope="module")
def early():
    return fit("sick ~ arm + scale(age) + ns(x, 2)", hospitals(), method="ml", subset="week < 2")


def assert_measures(rows, in_r):
    found = {row["measure"]: [row["estimate"], row["conf.low"], row["conf.high"]] for row in rows}
    assert found["AUC"] == pytest.approx(in_r["auc"], abs=1e-3)  # from 2,048 bins
    for name in ("intercept", "slope"):
        estimate, error = in_r[name]
        expected = estimate + 1.959964 * error * np.array([0, -1, 1])
        assert found[f"calibration {name}"] == pytest.approx(expected, abs=1e-5)
    assert found["Brier score"][0] == pytest.approx(in_r["brier"], rel=1e-6)
    assert found["observed/expected"][0] == pytest.approx(in_r["ratio"], rel=1e-6)


@pytest.mark.parametrize("ring", ["auto", "qr"])
def test_a_later_cohort_keeps_the_saved_knots_and_scales(early, ring, tmp_path):
    table = validate(early, hospitals(), subset="week >= 2", ring=ring, report=tmp_path / "validation.html")
    assert_measures(table.rows, IN_R["validation"]["later"])
    assert sum(table.calibration["n"]) == table.n == (VISITS.week >= 2).sum()
    assert "fitted where week < 2" in table.notes[-1]
    assert "Predicted risk" in (tmp_path / "validation.html").read_text()


@pytest.mark.long
def test_each_site_is_left_out_in_turn():
    table = validate(fit(PLAIN, hospitals(), method="ml"), hospitals(), leave_one_site_out=True, ring="qr")
    for place, in_r in enumerate(IN_R["validation"]["left_out"], 1):
        assert_measures([row for row in table.by_site.rows if row["site"] == f"site{place}"], in_r)


def test_a_bias_reduced_model_is_fitted_again_by_its_own_method():
    first, *others = hospitals()[:3]
    table = validate(fit(PLAIN, hospitals()), [first, *others], leave_one_site_out=True, ring="qr")
    alone = validate(fit(PLAIN, others), [first])
    assert table.by_site["estimate"][:5] == pytest.approx(alone["estimate"], abs=1e-5)


def test_a_site_that_alone_has_a_level_is_not_left_out():
    sites = hospitals(VISITS.assign(arm=VISITS.arm.mask((VISITS.hospital == "a") & (VISITS.week == 0), "other")))[:3]
    table = validate(fit(PLAIN, sites), sites, leave_one_site_out=True, ring="qr")
    assert set(table.by_site["site"]) == {"site2", "site3"}
    assert "site1: Only this site has the rows" in table.warnings[-1]


def test_a_cohort_may_lack_the_reference_level_and_a_mixed_model_needs_no_groups():
    model = fit("sick ~ arm + x + (1 | id)", hospitals())
    rows = VISITS[VISITS.arm == "placebo"].drop(columns="id")
    table = validate(model, [rows], by_site=True)
    assert table["estimate"][-1] == pytest.approx(np.mean((rows.sick - model.predict(rows)[".fitted"]) ** 2))
    assert table.by_site["estimate"] == pytest.approx(table["estimate"])
    assert "too narrow" in table.warnings[0]


@pytest.mark.parametrize(
    ("change", "kind", "words"),
    [
        ({"arm": VISITS.arm.replace("drug", "Drug")}, DataError, "knows no level `Drug` of `arm`"),
        ({"arm": 1 * (VISITS.arm == "drug")}, DataError, "has `arm` as categories"),
        ({"sick": 0}, DataError, "the same in every usable row"),
        ({"x": None}, FormulaError, "no column `x`"),
    ],
)
def test_rows_that_do_not_suit_the_model_are_refused(early, change, kind, words):
    with pytest.raises(kind, match=words):
        validate(early, [VISITS.assign(**change).dropna(axis=1)])


def test_models_that_cannot_be_validated(tmp_path):
    with pytest.raises(OptionError, match="this one is gaussian"):
        validate(fit("pain ~ x", [VISITS], "gaussian"), [VISITS])
    with pytest.raises(OptionError, match="cannot where it is penalised"):
        validate(fit(PLAIN, [VISITS], penalty=0.01), hospitals(), leave_one_site_out=True)
    with pytest.raises(OptionError, match=r"missing\.json"):
        validate(tmp_path / "missing.json", [VISITS])


@pytest.mark.long
def test_the_command_and_a_plan_give_the_same_saved_table(early, tmp_path):
    early.save(tmp_path / "early.json")
    sites = data_flags(write_sites(tmp_path, hospitals()[:2]))
    words = ["validate", tmp_path / "early.json", *sites, "--subset", "week >= 2", "--json"]
    assert "calibration slope" in command("fedglm", *words, tmp_path / "later.json").stdout
    assert "was left as it is" in command("fedglm", *words, tmp_path / "early.json").stderr
    analysis = {"name": "later", "kind": "validate", "model": "early.json", "subset": "week >= 2"}
    (tmp_path / "plan.toml").write_text(tomli_w.dumps({"title": "Later visits", "analysis": [analysis]}))
    planned = study(tmp_path / "plan.toml", hospitals()[:2], out=tmp_path / "out")["later"]
    assert planned["estimate"] == pytest.approx(fedglm.load(tmp_path / "later.json")["estimate"])
    assert fedglm.load(tmp_path / "out/later.json").to_dict() == planned.to_dict()
    assert "A saved model was validated" in (tmp_path / "out/report.html").read_text()


def test_stored_results_and_a_stored_plan_open_whole():
    for name in ("mixed", "cumulative", "validation"):
        path = FIXTURES / f"groups-1/{name}.json"
        assert json.loads(path.read_text()).items() <= fedglm.load(path).to_dict().items()
    assert_measures(study(FIXTURES / "groups-1/plan.toml", hospitals())["later"].rows, IN_R["validation"]["later"])
