"""Sites that disagree, the settings that reconcile them, and the commands that show the mismatches."""

import json

import numpy as np
import pandas as pd
import pytest

import fedglm
from fedglm import FedGLMError
from fedglm_common.settings.reading import Reading
from fedglm_site.data.dataset import Dataset
from fedglm_site.data.snapshot import take_snapshot
from fedglm_site.data.sources import open_source
from fedglm_site.data.spool import Staging
from tests.support import STUDY, column, command, fit, r_answer, split, statuses, write_sites

EXPECT = r_answer("rare ~ age + arm", link="logit", method="mean")["estimate"]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_rename_missing_recode_and_filter(tmp_path, suffix):
    table = STUDY.assign(arm=STUDY.arm.map({"a": 1, "b": 2, "c": 3}), consent="yes")
    others = [
        table[:4].assign(age=-9),
        table[:5].assign(age=12),
        table[:6].assign(consent="no"),
        table[:7].assign(consent=None),
    ]
    path = tmp_path / f"a.{suffix}"
    getattr(pd.concat([*others, table]).rename(columns={"age": "ALTER"}), f"to_{suffix}")(path, index=False)
    read = {"rename": {"alter": "age"}, "missing": {"age": [-9]}, "recode": {"arm": {"1": "a", "2.0": "b", "3": "c"}}}
    assert fit("rare ~ age + arm", path, read=read).rows_dropped == 4
    result = fit("rare ~ age + arm", path, read=read | {"filter": {"age": {"min": 18}, "consent": {"values": ["yes"]}}})
    assert (result.n, result.rows_dropped) == (150, 0)
    np.testing.assert_allclose(column(result), EXPECT, rtol=1e-6)


def test_declared_types(tmp_path):
    paths = write_sites(tmp_path, [STUDY.assign(age=STUDY.age.map("{:03}".format))])
    result = fit("rare ~ age + arm", paths, read={"types": {"age": "number"}})
    np.testing.assert_allclose(column(result), EXPECT, rtol=1e-6)
    assert "year[T.10]" in statuses(fit("rare ~ year", paths, read={"types": {"year": "text"}}))


def test_a_setting_for_a_column_that_does_not_exist():
    with pytest.raises(FedGLMError, match=r"`missing` names a column that does not exist.*aeg"):
        fit("rare ~ age", STUDY, read={"missing": {"aeg": [999]}})


def test_one_spelled_four_ways(tmp_path):
    spellings = [("0", "1"), ("0.0", "1.0"), ("FALSE", "TRUE"), ("no", "Yes")]
    parts = [STUDY[k::4].assign(rare=np.array(each)[STUDY.rare[k::4]]) for k, each in enumerate(spellings)]
    np.testing.assert_allclose(column(fit("rare ~ age + arm", write_sites(tmp_path, parts))), EXPECT, rtol=1e-6)


def sites(*values):
    return [{"y": [0, 1] * len(each), "g": [value for value in each for _ in range(2)]} for each in values]


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ((["Male", "Female"], ["male ", "Female"]), r"`Male` \(site site1\) and `male` \(site site2\)"),
        ((["type 1", "x"], ["type  1", "x"]), "differ only in case or spacing"),
        ((["Ａ", "x"], ["A", "x"]), "differ only in case or spacing"),
        (([1, 2], ["yes", "no"]), "numbers at site `site1` but text at site `site2`"),
        (([1, 2], [True, False]), "numbers at site `site1` but text at site `site2`"),
        (([0, 1], ["F"]), "numbers at site `site1` but text at site `site2`"),
        (([45000, 45001], ["2024-01-01"]), "dates at site `site2` but not at site `site1`"),
    ],
)
def test_sites_that_disagree(values, reason):
    with pytest.raises(FedGLMError, match=reason):
        fit("y ~ g", sites(*values))


def test_unicode_forms_are_one_level_and_levels_confirms_two_cases():
    assert len(fit("y ~ g", sites(["a", "\u00e9"], ["a", "e\u0301"])).coefficients) == 2
    assert len(fit("y ~ g", sites(["aa", "Aa"]), levels={"g": ["aa", "Aa"]}).coefficients) == 2


def test_sites_that_share_no_level():
    assert "Site `site3` shares no level of `C(g)`" in fit("y ~ C(g)", sites(["F", "M"], ["M"], [1, 2])).warnings[0]
    assert not fit("y ~ g", sites(["F", "M"], ["M"], ["X"])).warnings


def test_the_dot_matches_headers_in_another_case():
    first, second, _ = split(STUDY[["rare", "age", "dose"]])
    result = fit("RARE ~ . - Dose", [first, second.rename(columns=str.upper)])
    assert list(statuses(result)) == ["Intercept", "age"]


@pytest.mark.parametrize("change", [("0,2", "0,3"), ("0,2\n", ""), ("0,2\n", "0,2\n1,1\n"), ("1,1\n0,2", "0,2\n1,1")])
def test_without_staging_a_change_is_noticed(tmp_path, change):
    path = tmp_path / "a.csv"
    path.write_text("y,x\n1,1\n0,2\n")
    dataset = Dataset(open_source(path, Reading()), Reading(), staged=False)
    snapshot = take_snapshot(dataset, ["y", "x"], Staging(), lambda: None)
    assert [rows.tolist() for rows, _ in snapshot] == [[1, 2]]
    path.write_text(path.read_text().replace(*change))
    with pytest.raises(FedGLMError, match="changed during the job"):
        list(snapshot)


@pytest.fixture
def messy(federation):
    table = (
        STUDY[["died", "age", "sex", "dose"]]
        .assign(id=[f"MRN-{k}" for k in range(150)], secret=1)
        .astype({"dose": object})
    )
    north, south, west = (table[k::3].copy() for k in range(3))
    north.loc[0, "sex"] = "rare-marker"
    south["sex"] = south.sex.str.upper()
    west.loc[8, "dose"] = "<0.5"
    grant = {"analyst": "analyst", "dataset": "study", "columns": ["died", "age", "sex", "dose", "id"]}
    return federation.start([north, south.drop(columns="age"), west], {"allow": [grant]})


@pytest.mark.long
def test_describe_shows_the_mismatches_and_nothing_that_the_policy_holds_back(messy):
    done = command("fedglm", "describe", "--federation", messy.file)
    shown = " ".join(done.stdout.split())
    assert done.returncode == 0
    for expected in (
        "`south` has no column `age`",
        "`f` (site north) and `F` (site south)",
        "text at site `west`",
        "text (levels withheld)",
    ):
        assert expected in shown
    everything = shown + json.dumps(fedglm.describe(federation=messy.file).to_dict())
    assert not any(marker in everything for marker in ("MRN", "rare-marker", "<0.5", "secret"))


@pytest.mark.long
def test_check_shows_the_custodian_the_rows_at_fault(messy):
    done = command("fedglm-site", "check", "--config", messy.folder / "west.toml")
    assert done.returncode == 2
    assert "'<0.5' in data row 3" in done.stdout
    assert command("fedglm-site", "check", "--config", messy.folder / "north.toml").returncode == 0


@pytest.mark.long
def test_the_read_flag(tmp_path):
    (tmp_path / "a.csv").write_text("y;x\n1;1.000\n3;2.000\n9;999\n")
    flags = ["--read", "decimal=,", "--read", "missing.x=[999]", "--family", "gaussian", "--json", "-"]
    done = command("fedglm", "fit", "y ~ x", "--data", tmp_path / "a.csv", *flags)
    assert json.loads(done.stdout)["coefficients"][1]["estimate"] == pytest.approx(0.002)
