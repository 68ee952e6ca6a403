"""The strict policy, and requests that a custodian can judge."""

import numpy as np
import pytest
import tomli_w

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.errors import OptionError, RefusedError
from fedglm_common.pki.identity import Role
from fedglm_common.settings.policy import Strictness, load_policy
from fedglm_site.commands.policy_upgrade import upgrade_policy
from fedglm_site.disclosure.vocabulary import custom_parts
from tests.patients import NAMES, clinic, dealt, described, flat, refusal, requests, run, waiting
from tests.support import FIXTURES, study

ROWS = clinic()
NORTH = ROWS[0::3]
STRICT = {"format": 2, "allow": [{"analyst": "*", "dataset": "study", "columns": ["*"], "cuts": {"age": [50, 65]}}]}
PLAIN = [
    "age + sex + C(hiv) + site()",
    "log(cd4) * sex + sqrt(age) + scale(log(bmi)) + I(age^2) + offset(log(height))",
    "poly(age, 3) + poly(cd4, 2, raw = TRUE) + ns(age, df = 5):sex + bs(log(cd4), df = 5)",
    "I(age > 65) + I(age <= 50) + cut(age, c(-Inf, 50, 65, Inf)) + C(sex, ref = 'm')",
]
CUSTOM = [
    "I(age > 66)",
    "I(height > 65)",
    "I(age == 65)",
    "I(sex == 'f')",
    "I(age > 50 & age <= 65)",
    "I(age / height)",
    "log(age - 43)",
    "I(age^40)",
    "I(scale(age) > 0)",
    "log(scale(age))",
    "cut(age, c(0, 50, 65, Inf))",
    "cut(age, 3)",
    "poly(age, 4)",
    "ns(age, df = 9)",
    "ns(age, knots = 43)",
    "ns(age, df = 3, Boundary.knots = c(42, 44))",
    "C(age, keep = 43)",
    "factor(age, levels = c(43, 44))",
    "is.na(bmi)",
    "offset(3 * age)",
    "age:sex:height",
]


def custom(terms):
    model = compile_formula(f"y ~ {terms}", Scope({"site": ["y", *ROWS]}), "binomial", "logit").model
    return custom_parts(model, {"age": [50, 65]})


@pytest.mark.parametrize("terms", PLAIN + CUSTOM)
def test_what_is_plain(terms):
    assert bool(custom(terms)) == (terms in CUSTOM)


@pytest.mark.long
def test_a_custom_variable_waits_whatever_the_data_holds(federation):
    patient = NORTH[NORTH.age < 60].iloc[0]
    nobody = patient.copy()
    nobody.height = 300.0
    assert run(federation.start(dealt(ROWS), STRICT), "hiv ~ I(age > 65) + log(cd4) * sex").n == 300
    for who in (patient, nobody):
        text = refusal(federation, f"hiv ~ I(age > 65 | {described(who)})", timeout=1, purpose="Older\npatients")
        assert text.startswith("Still waiting for approval at site north, south, west")
        assert "of the custom `I(age > 65 |" in text
    first = flat(federation.custodian("north", "jobs")).split("waiting, asked by analyst")[1]
    assert 'Its purpose, in the analyst\'s words, is "Older patients".' in first
    assert f"It sets apart {(NORTH.age > 65).sum() + 1} of your 100 patients. - LOOK CLOSELY: its part" in first
    assert first.count("sets apart 1.") == 1


@pytest.mark.long
def test_a_filter_and_a_bump_are_counted_for_the_custodian(federation):
    federation.start(dealt(ROWS), STRICT)
    bump = f"I(age + 1e-9 * exp(-((height - {NORTH.height.iloc[0]}) * 200)^2))"
    refusal(federation, f"hiv ~ {bump}", subset="sex == 'f'", timeout=1)
    shown = flat(federation.custodian("north", "jobs"))
    assert f"It sets apart {NORTH.sex.value_counts().min()} of your 100 patients." in shown
    assert "sets apart 1." in shown


@pytest.mark.long
def test_what_a_study_is_approved_for_joins_its_analysts_vocabulary(federation, tmp_path):
    federation.start(dealt(ROWS), STRICT)
    analysis = {"name": "main", "formula": "hiv ~ I(cd4 < 350) + age", "family": "binomial", "checks": False}
    plan = {
        "format": 1,
        "title": "Low counts",
        "cohort": [{"label": "Adults", "keep": "age >= 30"}],
        "analysis": [analysis],
    }
    (tmp_path / "plan.toml").write_text(tomli_w.dumps(plan))
    with pytest.raises(RefusedError, match="of the custom `age >= 30`, `I\\(cd4 < 350\\)`"):
        study(tmp_path / "plan.toml", federation=federation.file, timeout=1)
    assert [len(federation.requests(name)) for name in NAMES] == [1, 1, 1]
    federation.approve_all()
    assert not study(tmp_path / "plan.toml", federation=federation.file, timeout=5).failures
    further = {"asked": "hiv ~ low * sex", "define": {"low": "cd4 < 350"}, "subset": "age >= 30"}
    assert run(federation, **further).n == (ROWS.age >= 30).sum()
    federation.write(federation.issue(Role.ANALYST, "other"))
    assert "Still waiting" in refusal(federation, **further, timeout=1)
    federation.write()
    federation.decide("west", federation.requests("west")[0].hash, "denied")
    assert "Still waiting for approval at site west" in refusal(federation, **further, timeout=1)


@pytest.mark.long
def test_repeated_findings_suspend_the_analyst_at_that_site(federation):
    federation.start(dealt(ROWS), STRICT | {"strict": {"approve_custom": False, "max_findings": 2}})
    run(federation, "hiv ~ I(age > 70)")
    patient = described(NORTH[NORTH.age < 60].iloc[0])
    first, second = (
        f"hiv ~ I(age > 70 | {patient} & cd4 > {count})" for count in (10, 20)
    )  # two questions of one person
    for formula in (first, first, second):
        assert list(requests(refusal(federation, formula))) == ["north"]
    assert refusal(federation, "hiv ~ age").startswith("Site north: Refused by the policy's `max_findings`")
    assert "You are suspended here" in flat(federation.custodian("north", "audit", "--analyst", "analyst"))
    assert "Analyst analyst is suspended" in federation.custodian("north", "jobs")
    federation.write(federation.issue(Role.ANALYST, "other"))
    assert run(federation, "hiv ~ age").n == 300
    with pytest.raises(OptionError, match=r"`other` is not suspended\. These are: `analyst`"):
        federation.custodian("north", "reinstate", "other")
    federation.custodian("north", "reinstate", "analyst")
    federation.write()
    assert run(federation, "hiv ~ age").n == 300
    assert waiting(federation) == ["north"]
    assert "reinstated analyst" in federation.custodian("north", "audit")


def test_two_cohorts_between_which_patients_stand_out_suspend_nobody(federation):
    """Of the twelve whom the cohort leaves out, one at north and one at south each has a level alone."""
    ward = np.where(np.arange(300) < 12, "a", np.array(list("abcd"))[np.arange(300) % 4])
    ward[:2] = "b", "c"
    rows = ROWS.assign(ward=ward, k=range(300))
    federation.start(dealt(rows), STRICT | {"strict": {"approve_custom": False, "max_findings": 1}})
    run(federation, "hiv ~ ward", subset="k >= 12")
    text = refusal(federation, "hiv ~ ward + age")
    assert list(requests(text)) == ["north", "south"]
    assert "stands out in `ward`. Use the same `subset` as before." in text
    assert "of the rows where (k >= 12)" in flat(federation.custodian("south", "jobs"))
    assert run(federation, "hiv ~ ward + age", subset="k >= 12").n == 288


def test_a_prefix_must_name_one_request(federation):
    refusal(federation.start(dealt(ROWS), STRICT), "hiv ~ I(age > 40)", timeout=1)
    key = federation.requests("north")[0].hash
    for prefix, reason in ((key[:3], "too short"), ("", "too short"), ("zzzz", "No job has"), ("%%%%", "No job has")):
        with pytest.raises(OptionError, match=reason):
            federation.custodian("north", "approve", prefix)
    assert federation.custodian("north", "approve", key[:4].upper()) == f"Job {key} is approved.\n"


@pytest.mark.parametrize(
    "encode", [str.encode, lambda text: text.replace("\n", "\r\n").encode("utf-16")], ids=["", "Windows"]
)
def test_a_policy_of_format_1_keeps_its_meaning_until_it_is_upgraded(tmp_path, encode):
    path = tmp_path / "policy.toml"
    text = (FIXTURES / "format-1/policy.toml").read_text()
    path.write_bytes(encode(text))
    before = load_policy(path)
    assert before.strictness == Strictness(approve_custom=False, max_findings=0, require_upgrades=False)
    upgrade_policy(path, has_hub=False)
    assert load_policy(path).model_dump() == before.model_dump() | {"format": 2}
    assert load_policy(path).strictness == Strictness()
    assert set(text.splitlines()) - set(path.read_text().splitlines()) == {"format = 1"}
    assert (tmp_path / "policy.toml.format-1").read_bytes() == encode(text)
    assert "already" in upgrade_policy(path, has_hub=False)


@pytest.mark.long
def test_check_says_what_format_1_leaves_open_and_the_upgrade_applies_at_once(federation):
    assert "`fedglm-site upgrade-policy` closes it" in federation.start(dealt(ROWS), {}).custodian("south", "check")
    federation.custodian("south", "upgrade-policy")
    assert "leaves this open" not in federation.custodian("south", "check")
    assert "approval at site south (" in refusal(federation, "hiv ~ I(age > 40)", timeout=1)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("[strict]\nmax_findings = 1", "need format 2"),
        ('[[allow]]\nanalyst = "a"\ndataset = "d"\ncolumns = []\ncuts = { age = [1] }', "need format 2"),
        ("format = 3", "reads 1 and 2"),
    ],
)
def test_a_setting_of_another_format_is_an_error(tmp_path, text, reason):
    (tmp_path / "policy.toml").write_text(text)
    with pytest.raises(OptionError, match=reason):
        load_policy(tmp_path / "policy.toml")
