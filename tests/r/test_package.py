"""The R package: its own check, which runs its tests, and its page of the manual."""

import re
import shutil
import subprocess
import tomllib

import pytest

from tests.hosts import require
from tests.manual import assert_shown, environment, examples, serve
from tests.support import ROOT

PACKAGE = ROOT / "r"
DESCRIPTION = (PACKAGE / "DESCRIPTION").read_text()


def listed_in(field):
    (text,) = re.findall(rf"^{field}: (.*(?:\n .*)*)", DESCRIPTION, re.MULTILINE)
    return [each.split()[0] for each in text.split(",")]


def run(*words, folder, **variables):
    env = {**environment(), **variables}
    env.pop("FEDGLM_COMMAND", None)
    done = subprocess.run(list(map(str, words)), cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def require_r(packages, folder):
    require("R", "Rscript")
    code = "cat(Filter(function(name) !nzchar(system.file(package = name)), commandArgs(TRUE)))"
    lacking = run("Rscript", "-e", code, *packages, folder=folder).stdout.split()
    # No program has such a name, so this skips or fails as for one that is absent.
    require(*(f"R's package {name}" for name in lacking))


def test_its_version_is_the_projects():
    assert listed_in("Version") == [tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]]


def test_it_exports_only_the_names_that_it_promises(tmp_path):
    """Quick, so that `make test` parses the package where there is R, and says so where there is none."""
    require_r(listed_in("Imports"), tmp_path)
    run("R", "CMD", "INSTALL", "--no-byte-compile", "--no-docs", "--library=.", PACKAGE, folder=tmp_path)
    names = run("Rscript", "-e", "cat(getNamespaceExports('fedglm'))", folder=tmp_path, R_LIBS=str(tmp_path)).stdout
    assert set(names.split()) == {"fedglm", "fedglm_study", "fedglm_summarise", "fedglm_survival", "tidy", "glance"}


@pytest.mark.long
@pytest.mark.timeout(900)
def test_r_cmd_check_finds_nothing_and_skips_nothing(tmp_path):
    require_r(listed_in("Imports") + listed_in("Suggests"), tmp_path)
    # The check would otherwise fetch the index of each repository, to look for circles of dependencies.
    (tmp_path / "src/contrib").mkdir(parents=True)
    (tmp_path / "src/contrib/PACKAGES").touch()
    profile = tmp_path / "profile.R"
    profile.write_text(f"options(repos = c(CRAN = '{tmp_path.as_uri()}'))\n")
    run("R", "CMD", "build", PACKAGE, folder=tmp_path)
    (archive,) = tmp_path.glob("fedglm_*.tar.gz")
    # The build has just run the vignette.
    words = ["R", "CMD", "check", "--no-manual", "--no-vignettes", archive]
    checked = run(*words, folder=tmp_path, R_PROFILE_USER=str(profile), _R_CHECK_TESTS_NLINES_="0").stdout

    results = tmp_path / "fedglm.Rcheck"
    (status,) = re.findall(r"^Status: (.*)", (results / "00check.log").read_text(), re.MULTILINE)
    assert not re.search("ERROR|WARNING", status), checked
    tested = (results / "tests/testthat.Rout").read_text()
    assert re.search(r"FAIL 0 \| WARN 0 \| SKIP 0 \| PASS [1-9]", tested), tested
    assert "mean bias reduction" in (results / "fedglm-Ex.Rout").read_text()
    vignette = (results / "fedglm/doc/fedglm.html").read_text()
    assert "mean bias reduction" in vignette
    assert "https://" not in vignette


@pytest.mark.long
def test_the_manuals_page_prints_what_it_shows(tmp_path):
    require_r(listed_in("Imports"), tmp_path)
    run("R", "CMD", "INSTALL", "--no-byte-compile", "--no-docs", "--library=.", PACKAGE, folder=tmp_path)
    folder = shutil.copytree(ROOT / "examples", tmp_path / "work")
    found = examples("docs/analyst/r.md")
    (sandbox,) = [each for each in found if each.language == "sh"]
    in_r = [each for each in found if each.language == "r"]
    # As for a reader, they share one session.
    (folder / "page.R").write_text("".join(each.code for each in in_r))
    with serve(sandbox, folder):
        done = run("Rscript", "page.R", folder=folder, R_LIBS=str(tmp_path))
    for each in in_r:
        assert each.shown
        assert_shown(each.shown, done.stdout, done.stderr)
