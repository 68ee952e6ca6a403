"""The examples in the README and the docs, run as they are written."""

import re
import shutil

import pytest

import fedglm
from tests.hosts import require
from tests.manual import examples, outputs
from tests.support import MODEL_ANSWERS, ROOT

pytestmark = pytest.mark.long


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "examples", tmp_path / "work")


@pytest.mark.parametrize("page", ["README.md", "docs/analyst/choosing-a-method.md"])
def test_the_examples_run(page, folder):
    assert {"arm[T.high]" in printed for printed in outputs(page, folder)} == {True}


def test_a_sealed_job_outlives_its_command(folder):
    assert len(list(outputs("docs/analyst/jobs.md", folder))) == 4
    assert fedglm.load(folder / "older.json").sealed


def test_the_further_models(folder):
    classes, cumulative, ordered, counts, matches = outputs("docs/analyst/models.md", folder)
    assert "rehab:ward[T.surgical]" in classes
    assert "mild|severe" in cumulative
    assert "mild:Intercept" in ordered
    assert re.search(r"Dispersion: 0\.\d+ .* standard error", counts)
    assert re.findall(r"Jeffreys +(\S+)", matches) == [f"{each:.3f}" for each in MODEL_ANSWERS["abilities"]]
    assert re.findall(r"(\w+) +ML is \+inf", matches) == ["Owls"]


def test_the_constants_of_a_formula(folder):
    summary, fixed = outputs("docs/analyst/formulas.md", folder)
    shown = re.findall(r'```text title="Output"\n(.*?)```', (ROOT / "docs/analyst/formulas.md").read_text(), re.DOTALL)
    assert (summary.endswith(shown[0]), fixed) == (True, shown[1])


def test_penalties_and_selection(folder):
    lasso, *searches = outputs("docs/analyst/selection.md", folder)
    assert "chosen by cross-validation" in lasso
    assert "<h2>The penalty path</h2>" in (folder / "lasso.html").read_text()
    assert ["+ albumin" in printed and "sodium" not in printed for printed in searches] == [True, True]


def test_intervals_tests_and_tables(folder):
    profile, robust, nested, by_site, tables, saved = outputs("docs/analyst/inference.md", folder)
    assert "by profile likelihood" in profile
    assert "robust (HC3)" in robust
    assert "Nested models" in nested
    assert "Each site's own fit" in by_site
    assert "Calibration, by tenths of predicted risk" in tables
    assert "all together" in saved


def test_maximum_likelihood_prints_the_numbers_of_glm(folder):
    require("Rscript")
    in_r, here = (
        re.findall(r"^\S+ +(-?\d\.\d{4}) +(\d\.\d{4})\b", printed, re.MULTILINE)
        for printed in outputs("docs/analyst/differences-from-r.md", folder)
    )
    assert len(in_r) == 3
    assert here == in_r


def test_the_tutorial_ends_in_a_studys_report(folder):
    page = "docs/analyst/tutorial.md"
    plan = (folder / "surgery/plan.toml").read_text()
    assert all(each.code in plan for each in examples(page) if each.language == "toml")
    assert "kept from an earlier run" in "".join(outputs(page, folder / "surgery"))
    assert "Keyhole surgery, in each analysis" in (folder / "surgery/results/report.html").read_text()


def test_a_survival_study(folder):
    page = "docs/analyst/survival.md"
    plan = (folder / "cardiac/plan.toml").read_text()
    assert all(each.code in plan for each in examples(page) if each.language == "toml")
    assert len(list(outputs(page, folder / "cardiac"))) == 7
    assert "Time lost to each cause" in (folder / "cardiac/results/report.html").read_text()


def test_random_effects_and_validation(folder):
    assert len(list(outputs("docs/analyst/random-effects.md", folder / "wounds"))) == 3
    assert len(list(outputs("docs/analyst/validation.md", folder))) == 3
    assert "Observed risk" in (folder / "validation.html").read_text()


def test_approximate_fits(folder):
    (printed,) = outputs("docs/analyst/approximate.md", folder)
    exact, uniform, osmac = map(float, re.findall(r"\d\.\d+", printed))
    assert exact < osmac < uniform


def test_cohorts_and_table_one(folder):
    assert "by widening" in "".join(outputs("docs/analyst/cohorts.md", folder / "surgery"))


def test_a_rare_outcome_ends_in_a_report(folder):
    printed = "".join(outputs("docs/analyst/rare-events.md", folder))
    for words in ("-Inf", "profile-likelihood intervals", "Single terms dropped", "Do the sites differ?", ".se.fit"):
        assert words in printed
    assert "<h2>Methods</h2>" in (folder / "report.html").read_text()


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_links_between_pages_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]:
        for target, anchor in re.findall(r"\]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            if anchor:
                assert anchor in anchors_of(page.parent / target), (page, anchor)
