"""The first release, from git history, against today's code: its analyst with new agents, and the reverse."""

import io
import json
import os
import re
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from functools import partial

import numpy as np
import pandas as pd
import pytest

import fedglm
from fedglm import FedGLMError
from tests.patients import NAMES, clinic, dealt, described, refusal, requests, run
from tests.support import FIXTURES, ROOT, column, fit, step, study, summarise

FIRST_RELEASE = "e4ce04814cdab32e757f5df834d2c6c74215ce4b"
PACKAGES = ("common", "site_agent", "coordinator")
ROWS = pd.read_csv(FIXTURES / "formulas.csv")
SITES = [ROWS[k::3] for k in range(3)]
#: Everything in it is as the first release had it.
FORMULA = (
    "died ~ scale(crp) + smoker * sex + C(stage, merge = c(3, 4)) + cut(t, c(-1, 0, 9)) + I(age > 60 & !twin)"
    " + ns(age, knots = 60, Boundary.knots = c(30, 90)) + I(stage %in% c(2, 3))"
)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The environment in which Python finds the first release's packages before today's."""
    archive = subprocess.run(["git", "archive", FIRST_RELEASE, *PACKAGES], cwd=ROOT, capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("This needs a checkout with its history.")
    folder = tmp_path_factory.mktemp("released")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in filter(tarfile.TarInfo.isfile, files):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(files.extractfile(member).read())
    return {**os.environ, "PYTHONPATH": os.pathsep.join(str(folder / package) for package in PACKAGES)}


def test_its_analyst_works_with_todays_agents(federation, released):
    def ask(*words):
        command = [sys.executable, "-m", "fedglm", *words, "--federation", federation.file, "--json", "-"]
        return subprocess.run(command, env=released, capture_output=True, text=True)

    federation.start(SITES, {})
    assert "Unknown function" in ask("fit", "died ~ poly(age, 2)", "--family", "binomial").stderr
    result = json.loads(ask("fit", FORMULA, "--family", "binomial").stdout)
    np.testing.assert_allclose(
        [row["estimate"] for row in result["coefficients"]], column(fit(FORMULA, ROWS)), rtol=1e-6
    )
    assert [each["name"] for each in json.loads(ask("describe").stdout)["columns"]] == list(ROWS)


def test_todays_analyst_works_with_one_of_its_agents_among_new_ones(federation, released):
    federation.prepare(SITES, {})
    command = [sys.executable, "-m", "fedglm_site", "serve", "--config", federation.folder / "south.toml"]
    with ExitStack() as stack:
        agent = stack.enter_context(subprocess.Popen(command, env=released, stdout=subprocess.PIPE, text=True))
        stack.callback(agent.kill)
        federation.resume("north")
        federation.resume("west")
        assert agent.stdout.readline().startswith("ready")
        result = fit(FORMULA, federation=federation.file)
        np.testing.assert_allclose(column(result), column(fit(FORMULA, ROWS)), rtol=1e-6)
        assert "Site `south` runs a version before 0.2.0" in result.warnings[0]
        told = fit("died ~ age", federation=federation.file, purpose="An audit").warnings
        assert "so no site is told the `purpose`" in told[0]
        for terms in ("ns(age, df = 3)", "pmin(age, 70)", "smoker/age", "factor(sex, c('M', 'F'))"):
            with pytest.raises(FedGLMError, match=r"needs fedglm 0\.2\.0 or later, and site `south`"):
                fit(f"died ~ {terms}", federation=federation.file)
        newer = [
            partial(fit, "died ~ age", subset="age > 50"),
            partial(fit, "died ~ age", widen=True),
            partial(summarise, "age"),
            partial(fit, "Surv(age, died) ~ sex", family=None),
            partial(fedglm.survival, "Surv(age, died) ~ sex"),
            partial(fit, "died ~ age + (1 | site())"),
            partial(fit, "died ~ age", cluster="sex"),
            partial(fit, "died ~ age", family="cumulative"),
            partial(fit, "sex ~ age", family="multinomial", margins=True),
            partial(fit, "sex ~ offset(age / 100)", family="multinomial"),
        ]
        for call in (*newer, partial(study, ROOT / "examples/surgery/plan.toml")):
            with pytest.raises(FedGLMError, match=r"needs fedglm 0\.2\.0 or later, and site `south`"):
                call(federation=federation.file)
        assert step("died ~ age + sex + t", federation=federation.file, table_one=True).table_one


INTERFACE = """
import inspect, json, typer, fedglm, fedglm._cli, fedglm_site.cli

def flags(command, words):
    for name, each in getattr(command, "commands", {}).items():
        yield from flags(each, f"{words} {name}")
    for each in command.params:
        for spelling in each.opts + each.secondary_opts:
            yield f"{words} {spelling}"
            if not each.required:  # a flag may become optional, but not required
                yield f"{words} {spelling} optional"

found = [*flags(typer.main.get_command(fedglm._cli.app), "fedglm")]
found += flags(typer.main.get_command(fedglm_site.cli.app), "fedglm-site")
for name in fedglm.__all__:
    value = getattr(fedglm, name)
    if inspect.isclass(value):
        members = [*dir(value), *getattr(value, "__dataclass_fields__", ())]
        found += [f"{name}.{member}" for member in members if not member.startswith("_")]
    else:
        for place, each in enumerate(inspect.signature(value).parameters.values()):
            if each.kind is not each.VAR_KEYWORD:
                found.append(f"{name}({each.name}={each.default!r}) {each.kind is not each.KEYWORD_ONLY and place}")
print(json.dumps(found))
"""


def test_every_flag_keyword_and_attribute_of_it_still_exists(released):
    def interface(environment):
        return set(json.loads(subprocess.check_output([sys.executable, "-c", INTERFACE], env=environment)))

    earlier = interface(released)
    assert {"fedglm fit --max-iterations", "fit(tolerance=1e-08) False", "Result.deviance"} <= earlier
    assert earlier - interface(os.environ) == set()


@pytest.mark.parametrize(
    "words",
    [
        ["fit", "--penalty", "cv", "--keep", "age", "--levels", "sex=M,F"],
        ["step", "--criterion", "bic", "--method", "firth"],
        ["anova"],
    ],
    ids=lambda words: words[0],
)
def test_resuming_looks_for_a_checkpoint_where_it_left_one(federation, released, words):
    def sought(environment):
        flags = ["died ~ age + sex", "--family", "binomial", "--federation", federation.file, "--resume"]
        done = subprocess.run([sys.executable, "-m", "fedglm", *words, *flags], env=environment, capture_output=True)
        return re.search(rb"\w+\.checkpoint", done.stderr)[0]

    federation.prepare(SITES, {})
    assert sought(os.environ) == sought(released)


@pytest.mark.long
def test_its_analyst_meets_the_memory_and_the_strict_policy(federation, released):
    def ask(formula):
        words = ["fit", formula, "--family", "binomial", "--checks", "--federation", federation.file]
        return subprocess.run([sys.executable, "-m", "fedglm", *words], env=released, capture_output=True, text=True)

    rows = clinic()
    patient = rows[rows.age < 60].iloc[0]
    aimed = f"hiv ~ I(age > 70 | {described(patient)})"
    federation.start(dealt(rows), {})
    assert ask("hiv ~ I(age > 70) + scale(cd4)").returncode == 0
    refused = ask(aimed)
    ((holder, request),) = requests(refused.stderr).items()
    assert (refused.returncode, holder) == (4, NAMES[patient.name % 3])
    federation.decide(holder, request)
    assert ask(aimed).returncode == 0
    federation.set_policy("south", {"format": 2})
    assert "`require_upgrades`" in ask("hiv ~ age").stderr


@pytest.mark.long
def test_a_ledger_that_its_agents_wrote_still_guards_their_rows(federation, released):
    rows = clinic().assign(lab=lambda rows: rows.cd4.mask(rows.index == 4))
    federation.prepare(dealt(rows), {})
    with ExitStack() as stack:
        for name in NAMES:
            command = [sys.executable, "-m", "fedglm_site", "serve", "--config", federation.folder / f"{name}.toml"]
            agent = stack.enter_context(subprocess.Popen(command, env=released, stdout=subprocess.PIPE, text=True))
            stack.callback(agent.kill)
            assert agent.stdout.readline().startswith("ready")
        run(federation, "hiv ~ age")
    for name in NAMES:
        federation.resume(name)
    assert list(requests(refusal(federation, "hiv ~ lab"))) == ["south"]
    rows[1::3][::-1].to_csv(federation.folder / "south.csv", index=False)
    assert run(federation, "hiv ~ age").n == 300
    assert list(requests(refusal(federation, "hiv ~ lab"))) == ["south"]
    assert "The log is sound" in federation.custodian("south", "audit", "--analyst", "analyst")
