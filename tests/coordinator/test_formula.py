"""Names, and errors that point at their place. The meaning of formulas is in test_against_r.py."""

import pytest

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.errors import FedGLMError, FormulaError
from tests.support import STUDY, fit, split

COLUMNS = {"north": ["y", "age", "arm", "C", "log", "bmi.kg", "heart rate"], "south": ["y", "age", "arm", "C", "log"]}


def names(formula, table=STUDY, **options):
    return [row.name for row in fit(formula, split(table), **options).coefficients]


def test_names_have_one_spelling():
    assert names("died~log(dose+10)+I( age ** 2 )+C(year)+age:arm+factor(sex,ref='m')") == [
        "Intercept",
        "log(dose + 10)",
        "I(age^2)",
        "C(year)[T.9]",
        "C(year)[T.10]",
        "factor(sex)[T.f]",
        "age:arm[a]",
        "age:arm[b]",
        "age:arm[c]",
    ]


def test_awkward_column_names():
    table = STUDY.rename(columns={"age": "C", "dose": "log", "sex": "at birth", "exposure": "größe.cm"})
    found = names("died ~ C + log(log) + `at birth` + größe.cm", table)
    assert found == ["Intercept", "C", "log(log)", "at birth[T.m]", "größe.cm"]


def test_the_dot_leaves_out_the_response_and_the_weights():
    assert names("died ~ . - age", STUDY[["age", "died", "w", "dose"]], weights="w") == ["Intercept", "dose"]


def test_the_dot_may_drop_a_column_that_some_sites_lack():
    model = compile_formula("y ~ . - bmi.kg - `heart rate`", Scope(COLUMNS), "binomial", "logit").model
    assert list(model.uses) == ["y", "age", "arm", "C", "log"]


@pytest.mark.parametrize(
    ("formula", "place", "reason"),
    [
        ("y ~ arm + aeg", "aeg", "no column `aeg`. Did you mean `age`?"),
        ("y ~ log(ages)", "ages", "Did you mean `age`?"),
        ("y ~ bmi.kg", "bmi.kg", "at site `south`"),
        ("y ~ .", ".", "no column `bmi.kg` at site `south`"),
        ("y ~ lgo(age)", "lgo", "Did you mean `log`?"),
        ("y ~ eval('1')", "eval", "Unknown function"),
        ("y ~ __import__('os')", "_", "no meaning|Unknown function"),
        ("y ~ age arm", "arm", "Expected an operator"),
        ("y ~ age + * arm", "*", "Expected a column"),
        ("y ~ age $ arm", "$", "no meaning"),
        ("y ~ `age", "`", "never closed"),
        ("y ~ age + 2", "2", "Only 0 and 1"),
        ("y ~ age^2", "age^2", r"use I\(age\^2\)"),
        ("y ~ age > 3", "age > 3", r"inside I\(\)"),
        ("y ~ exp(age, 2)", "exp(age, 2)", "one argument"),
        ("y ~ log(C(arm))", "C(arm)", "must stand alone"),
        ("y ~ C(arm, base='a')", "base='a'", "takes only"),
        ("y ~ arm:offset(age)", "offset(age)", "on its own"),
        ("y ~ I(3)", "I(3)", "names no column"),
        ("y ~ y + age", "y", "also on the right"),
        ("y ~ 0", "0", "no coefficient"),
        ("~ age", "~", "starts with a response"),
    ],
)
def test_an_error_underlines_its_place(formula, place, reason):
    with pytest.raises(FormulaError, match=reason) as caught:
        compile_formula(formula, Scope(COLUMNS), "binomial", "logit")
    _, shown, underline = str(caught.value).split("\n")
    assert shown[underline.index("^") : len(underline)].startswith(place)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("y ~ " + "(" * 5000 + "age" + ")" * 5000, "nested more than"),
        ("y ~ I(" + "+".join(["age"] * 500) + ")", "operations deep"),
        ("y ~ " + "age + " * 20_000 + "age", "longer than"),
        ("y ~ " + " * ".join(f"I(age^{k})" for k in range(40)), "more than 2,000 terms"),
        ("y ~ " + "1" * 90_000 + "x", "no meaning"),
    ],
    ids=["nesting", "arithmetic", "length", "terms", "digits"],
)
def test_input_past_a_limit_is_refused(formula, reason):
    with pytest.raises(FormulaError, match=reason):
        compile_formula(formula, Scope(COLUMNS), "binomial", "logit")


def test_too_many_coefficients_are_refused():
    with pytest.raises(FedGLMError, match="2,000 coefficients"):
        fit("died ~ C(dose):C(age)", split())


@pytest.mark.long
def test_a_dot_repeated_without_end_is_refused():
    columns = {"site": ["y", *(f"x{k}" for k in range(1500))]}
    with pytest.raises(FormulaError, match="too many terms"):
        compile_formula("y ~ " + " + ".join(["."] * 20_000), Scope(columns), "binomial", "logit")
