"""Types, levels and responses, agreed across sites whose files differ."""

import numpy as np
import pandas as pd
import pytest

from fedglm import FedGLMError
from tests.support import STUDY, column, fit, r_answer, split, statuses, write_sites

EXPECT = r_answer("rare ~ age + arm", link="logit", method="mean")["estimate"]


def files(folder, *texts):
    paths = [folder / f"{name}.csv" for name in "abc"[: len(texts)]]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text.replace(" ", "\n"))
    return paths


def test_csv_parquet_and_a_frame_mix(tmp_path):
    first, second, third = split()
    first.to_csv(tmp_path / "a.csv", index=False)
    second.astype({"age": float, "rare": bool, "arm": "category"}).to_parquet(tmp_path / "b.parquet")
    result = fit("rare ~ age + arm", [tmp_path / "a.csv", str(tmp_path / "b.parquet"), third])
    assert result.sites == ("a", "b", "site3")
    np.testing.assert_allclose(column(result), EXPECT, rtol=1e-6)


def test_a_site_may_have_no_rows_one_row_or_no_events(tmp_path):
    table = STUDY.sort_values("rare")
    paths = write_sites(tmp_path, [table[:0], table[:1], table[1:50], table[50:]])
    np.testing.assert_allclose(column(fit("rare ~ age + arm", paths)), EXPECT, rtol=1e-6)


@pytest.mark.parametrize(
    ("labels", "options", "event", "sign"),
    [
        (["alive", "dead"], {}, "dead", 1),
        (["FALSE", "TRUE"], {}, None, 1),
        (["well", "ill"], {}, "well", -1),
        (["well", "ill"], {"levels": {"rare": ["well", "ill"]}}, "ill", 1),
    ],
)
def test_a_response_of_two_labels(tmp_path, labels, options, event, sign):
    paths = write_sites(tmp_path, split(STUDY.assign(rare=np.array(labels)[STUDY.rare]), by="rare"))
    result = fit("rare ~ age + arm", paths, **options)
    assert result.event == (event or "True")
    np.testing.assert_allclose(sign * column(result), EXPECT, rtol=1e-6)


def test_padded_codes_stay_distinct_and_none_is_a_level(tmp_path):
    paths = files(tmp_path, "y,g 1,007 0,007 1,07", "y,g 0,7 1,7", "y,g 0,None 1,7A 1,NA 0,")
    result = fit("y ~ g", paths)
    assert list(statuses(result)) == ["Intercept", "g[T.07]", "g[T.7]", "g[T.7A]", "g[T.None]"]
    assert (result.n, result.rows_dropped) == (7, 2)


def test_numeric_levels_agree_across_spellings_and_sort_by_value(tmp_path):
    result = fit("y ~ C(g)", files(tmp_path, "y,g 1,10 0,9 1,-1", "y,g 0,10.0 1,9.5 0,9e0"))
    assert list(statuses(result)) == ["Intercept", "C(g)[T.9]", "C(g)[T.9.5]", "C(g)[T.10]"]


def test_a_level_found_only_in_dropped_rows_is_no_level(tmp_path):
    result = fit("y ~ g", files(tmp_path, "y,g,w 1,a,1 0,b,1 NA,c,1 1,d,0"), weights="w")
    assert list(statuses(result)) == ["Intercept", "g[T.b]"]


def test_levels_sets_the_reference():
    result = fit("rare ~ age + arm", split(), levels={"arm": ["b", "a", "c", "z"]})
    assert column(result)[2] == pytest.approx(-EXPECT[2], rel=1e-6)
    assert "`z`" in result.warnings[0]


def test_text_far_down_a_numeric_column_is_an_error(tmp_path):
    table = pd.DataFrame({"y": np.arange(100_000) % 2, "x": np.linspace(0, 1, 100_000).astype(str)})
    table.loc[89_999, "x"] = "<0.5"
    with pytest.raises(FedGLMError, match="`x` mixes numbers and text at site `north`"):
        fit("y ~ x", write_sites(tmp_path, [table]))


@pytest.mark.parametrize(
    ("formula", "options", "texts", "reason"),
    [
        ("y ~ x", {}, ["y,x 1,1 0,2", "y,x 1,low 0,high"], "`x` holds numbers at site `a` but text at site `b`"),
        ("y ~ log(x)", {}, ["y,x 1,1 0,2", "y,x 1,low"], "needs numbers in column `x`.* site `b`"),
        ("y ~ log(x)", {}, ["y,x 1,1 0,2", "y,x 1,3 0,0"], r"Site b: `log\(x\)` is not finite.*`x`.*row 2"),
        ("y ~ I(log(x) > 1)", {}, ["y,x 1,1 0,-2"], "is not finite"),
        ("y ~ x", {}, ["y,x 1,1 0,Inf"], "Site a: `x` is not finite"),
        ("y ~ x", {}, ["y,x 1,1 0,2", "y,x 2,1"], "Site b: The binomial response `y` must be between 0 and 1"),
        ("y ~ x", {"family": "poisson"}, ["y,x -1,1 0,2"], "Site a: The poisson response `y` must be zero or more"),
        ("y ~ x", {"family": "gamma"}, ["y,x 1,1 0,2"], "`y` must be above zero"),
        ("y ~ x", {"family": "gaussian"}, ["y,x low,1 high,2"], "needs numbers in column `y`"),
        ("cbind(y, x) ~ 1", {}, ["y,x 1,1 2,-1"], "`x` is a count or a weight"),
        ("cbind(y, x) ~ 1", {"family": "poisson"}, ["y,x 1,1"], "binomial family only"),
        ("y ~ 1", {"weights": "x"}, ["y,x 1,1 0,-1"], "`x` is a count or a weight"),
        ("y ~ 1", {"weights": "xx"}, ["y,x 1,1"], "Did you mean `x`"),
        ("y ~ x", {}, ["y,x a,1 b,2 c,3"], "needs two levels"),
        ("y ~ x", {}, ["y,x 1,a 0,a"], "`x` has one level"),
        ("y ~ C(x, ref='bb')", {}, ["y,x 1,a 0,b"], "Did you mean `b`"),
        ("y ~ x", {"levels": {"x": ["a"]}}, ["y,x 1,a 0,b"], "must also list `b`"),
        ("y ~ x", {"levels": {"x": [1, 2]}}, ["y,x 1,1 0,2"], r"write C\(x\)"),
        ("y ~ scale(x)", {}, ["y,x 1,0.1 0,0.1 1,0.1"], "constant"),
        ("y ~ x", {}, ["y,x 1, NA,2"], "No site has a usable row"),
        ("y ~ x", {}, ["y,x,x 1,1,2"], "Two columns are called `x`"),
        ("y ~ x", {}, [""], "no header line"),
    ],
)
def test_data_that_does_not_suit_the_model(tmp_path, formula, options, texts, reason):
    with pytest.raises(FedGLMError, match=reason) as caught:
        fit(formula, files(tmp_path, *texts), **options)
    assert caught.value.exit_status == 2


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("C(arm, merge=['b', 'c'])", "C(arm)[T.b+c]"),
        ("C(arm, merge=[c('b', 'c')])", "C(arm)[T.b+c]"),
        ("C(arm, keep='a')", "C(arm)[T.other]"),
    ],
)
def test_merged_levels_are_one_level(term, name):
    result = fit(f"died ~ {term}", split(), method="ml")
    odds = STUDY.groupby(STUDY.arm != "a").died.mean().map(lambda risk: risk / (1 - risk))
    assert result.coefficients[1].name == name
    assert column(result)[1] == pytest.approx(np.log(odds[True] / odds[False]))


def test_complete_drops_the_rows_that_miss_another_column():
    assert fit("died ~ age", split(), complete=["bmi", "arm"]).n == STUDY.bmi.count()
