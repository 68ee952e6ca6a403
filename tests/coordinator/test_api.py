"""The Python interface and the result."""

import json

import numpy as np
import pytest
from scipy import stats

import fedglm
from tests.support import FIXTURES, column, fit, r_answer, split


def test_the_exported_names():
    assert dir(fedglm) == [
        *("Coefficient", "Description", "FedGLMError", "FedGLMWarning", "PathResult", "Result", "SealedJob"),
        *("StudyResult", "Table", "add1", "anova", "describe", "drop1", "fit", "jobs", "load", "path", "step"),
        *("study", "summarise", "survival", "validate"),
    ]


def test_the_result_keeps_every_field_of_format_1(tmp_path):
    stored = json.loads((FIXTURES / "format-1/result.json").read_text())
    fit(stored["formula"], split(), json=tmp_path / "result.json")
    written = json.loads((tmp_path / "result.json").read_text())
    assert all(type(written[key]) is type(value) for key, value in stored.items())
    assert written["coefficients"][0].keys() >= stored["coefficients"][0].keys()


def test_what_does_not_exist_is_null():
    result = fit("rare ~ age + I(2 * age) + arm", split(), method="ml").to_dict()
    assert [row["estimate"] is None for row in result["coefficients"]] == [False, False, True, False, True]
    assert [value is None for value in result["covariance"][0]] == [False, False, True, False, True]
    assert json.loads(json.dumps(result, allow_nan=False)) == result


@pytest.mark.parametrize(
    ("formula", "family", "law"), [("died ~ age", "binomial", stats.norm), ("cost ~ age", "gamma", stats.t(148))]
)
def test_wald_intervals(formula, family, law):
    result = fit(formula, split(), family)
    low, high = np.array(law.interval(0.95))[:, None] * np.sqrt(np.diag(result.covariance)) + column(result)
    np.testing.assert_allclose([column(result, "ci_low"), column(result, "ci_high")], [low, high])


def test_a_fit_that_does_not_converge_warns_and_returns():
    with pytest.warns(fedglm.FedGLMWarning, match="did not converge in 2 iterations"):
        result = fedglm.fit("rare ~ age + arm", split(), family="binomial", max_iterations=2)
    assert not result.converged
    assert "NOT CONVERGED" in result.summary()


def test_the_summary_shows_each_coefficient_on_a_line():
    expect = r_answer("died ~ age + arm", link="loglog")
    lines = fit("died ~ age + arm", split(), link="loglog", method="ml").summary().splitlines()
    shown = next(line.split() for line in lines if line.startswith("arm[T.b]"))
    assert [float(shown[k]) for k in (1, 2, 6)] == pytest.approx(
        [expect[field][2] for field in ("estimate", "std_error", "p_value")], abs=1e-4
    )


def test_a_level_cannot_drive_the_terminal():
    summary = fit("y ~ g", {"y": [0, 1, 1], "g": ["\x00", "\x1b[2J", "\x00"]}).summary()
    assert "g[T.\\x1b[2J]" in summary


def test_the_path_gives_each_power_its_fit_in_fewer_rounds():
    path = fedglm.path("rare ~ age + arm", split(), family="binomial", powers=[0.1, 0.5, 2])
    for result, options in zip(path.fits, [{"power": 0.1}, {}, {"power": 2}], strict=True):
        expect = r_answer("rare ~ age + arm", link="logit", method="jeffreys", **options)
        np.testing.assert_allclose(column(result), expect["estimate"], rtol=1e-6)
    apart = sum(fit("rare ~ age + arm", split(), method="jeffreys", power=power).rounds for power in (0.1, 0.5, 2))
    assert path.to_dict()["rounds"] < apart


@pytest.mark.parametrize(("alias", "method"), [("mbr", "mean"), ("mjpl", "jeffreys"), ("firth", "jeffreys")])
def test_other_names_of_methods(alias, method):
    assert fit("died ~ age", split(), method=alias).method == method


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"family": None}, "family is missing"),
        ({"family": "binomal"}, "Did you mean `binomial`"),
        ({"family": "quasipoisson"}, "dispersion `pearson`"),
        ({"link": "logistic"}, "Did you mean `logit`"),
        ({"power": 2}, "Use the method `jeffreys`"),
        ({"method": "jeffreys", "power": 0}, "above zero"),
        ({"solver": "repeated_ml"}, "needs the family `binomial` and the method `jeffreys`"),
        ({"tolerance": float("nan")}, "above zero"),
        ({"max_iterations": 0}, "from 1 up"),
        ({"chunk_rows": 1.5}, "whole number"),
        ({"dispersion": "-1"}, "auto, pearson, score or a number"),
        ({"weights": [1, 2]}, "name of a column"),
        ({"levels": {"arm": "abc"}}, "is not a list"),
        ({"max_iteration": 3}, "Did you mean `max_iterations`"),
        ({"json": "no/such/folder/out.json"}, "cannot be written"),
        ({"federation": "federation.toml"}, "but not both"),
        ({"data": []}, "between 1 and"),
        ({"data": [3]}, "is not data"),
        ({"data": ["absent.csv"]}, "does not exist.*absent.csv"),
    ],
)
def test_a_bad_option_names_its_cause(options, reason):
    with pytest.raises(fedglm.FedGLMError, match=reason):
        fit("died ~ age", **{"data": split(), **options})
