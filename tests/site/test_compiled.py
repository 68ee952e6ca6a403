"""The compiled path gives the answers of the dense one, and of R, and gives way when it cannot."""

import os
import subprocess
import sys

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import special

from fedglm import FedGLMError
from fedglm_common.glm.links import LINKS
from fedglm_site.compute import job_rows, matrix
from fedglm_site.compute.compiled.tracing import fused
from fedglm_site.compute.matrix.coded import CodedBuilder
from fedglm_site.compute.matrix.dense import DenseMatrix
from tests.support import ANSWERS, STUDY, column, fit, split, statuses

RNG = np.random.default_rng(6)
WIDE = np.concatenate([RNG.normal(size=150) * 10.0 ** RNG.uniform(-12, 2.4, 150), RNG.uniform(-1, 1, 100)])


@pytest.fixture
def large(monkeypatch):
    """Every site counts as large. Gives the list of the kinds of chunk that were factored."""
    kinds, build, triangle = [], CodedBuilder.build, DenseMatrix.triangle
    monkeypatch.setattr(job_rows, "_LARGE", 0)
    monkeypatch.setattr(matrix, "_cheaper", lambda *_: True)
    monkeypatch.setattr(CodedBuilder, "build", lambda *given: (kinds.append("coded"), build(*given))[1])
    monkeypatch.setattr(DenseMatrix, "triangle", lambda *given: (kinds.append("qr"), triangle(*given))[1])
    return kinds


def compiled(function):
    def plain(x):
        return {"value": function(x)}

    made = fused(plain, 1, 0)
    assert made is not plain
    return lambda x: made(x)["value"]


@pytest.mark.parametrize(
    ("function", "exact", "x"),
    [
        (np.exp, mpmath.exp, np.append(WIDE, [709.7, -708])),
        (np.expm1, mpmath.expm1, WIDE),
        (special.exprel, lambda x: mpmath.expm1(x) / x, WIDE),
        (np.log, mpmath.log, np.concatenate([np.abs(WIDE), 1 + WIDE[150:] * 1e-9, [5e-324, 1e-310, 1.7e308]])),
        (np.log1p, mpmath.log1p, WIDE[WIDE > -1]),
        (special.erfcx, lambda x: mpmath.erfc(x) * mpmath.exp(x * x), np.append(np.abs(WIDE), [0, 1e6])),
        (lambda x: np.arctan2(1, x), lambda x: mpmath.atan2(1, x), np.append(np.abs(WIDE), [0, 1e200])),
        (lambda x: x**-1.5, lambda x: x**-1.5, np.abs(WIDE)),
    ],
    ids=["exp", "expm1", "exprel", "log", "log1p", "erfcx", "arctan2", "power"],
)
def test_elementary_functions_are_good_to_the_last_places(function, exact, x):
    with mpmath.workdps(50):
        expected = [float(exact(mpmath.mpf(value))) for value in x]
    np.testing.assert_allclose(compiled(function)(x), expected, rtol=2e-15)


@pytest.mark.parametrize("function", [np.exp, np.expm1, special.exprel, np.log, np.log1p])
def test_special_values_are_as_in_numpy(function):
    x = np.array([0.0, -1.0, -2.0, np.inf, -np.inf, np.nan, 710.0, -746.0, -740.0, 1e308, -1e308])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(function)(x), function(x), rtol=1e-15)


@pytest.mark.parametrize("link", LINKS)
def test_a_traced_link_is_the_link(link):
    eta = np.concatenate([WIDE[np.abs(WIDE) < 5], [-700, -40, 40, 700]])
    traced = fused(lambda x: LINKS[link].mean(x)._asdict(), 1, 0)(eta)
    with np.errstate(all="ignore"):
        for name, values in LINKS[link].mean(eta)._asdict().items():
            np.testing.assert_allclose(
                traced[name], values, rtol=1e-12, atol=1e-15 * (name == "curvature"), err_msg=name
            )


@pytest.mark.parametrize(
    "case", ANSWERS["fits"], ids=lambda case: f"{case['formula']} {list(case['options'].values())}"
)
def test_the_coded_path_gives_rs_answers(large, case):
    result, expect = fit(case["formula"], split(), **case["options"]), case["expect"]
    assert "coded" in large
    errors = np.array(expect["std_error"], dtype=float)
    np.testing.assert_allclose(column(result) / errors, np.array(expect["estimate"], dtype=float) / errors, atol=1e-6)
    np.testing.assert_allclose(column(result, "std_error"), errors, rtol=1e-5)


def simulated(rows=3000):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({name: rng.choice([f"{name}{k}" for k in range(size)], rows) for name, size in SIZES.items()})
    table = table.assign(x=rng.normal(size=rows), year=rng.normal(2000, 5, rows), w=rng.integers(1, 4, rows))
    return table.assign(y=(rng.random(rows) < special.expit(table.x - 1)).astype(int))


SIZES = {"a": 3, "b": 4, "c": 2, "many": 70, "more": 40}


@pytest.mark.long
@pytest.mark.parametrize("ring", ["qr", "masked"])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ a * b * c + x + year", {"method": "median", "link": "probit"}),
        ("y ~ 0 + a:b + x:c + x:I(year - 2000):a + offset(x / 3)", {"passes": "two", "weights": "w"}),
        ("y ~ many + more + a * x + b:x", {"method": "jeffreys", "chunk_rows": 257}),
        ("y ~ a + x", {"method": "jeffreys", "solver": "repeated_ml"}),
        ("b ~ a * c + x + year", {"family": "multinomial", "method": "median", "weights": "w"}),
        ("C(w) ~ a + b:x", {"family": "adjacent_category", "covariance": "hc0"}),
        ("I(y * w^2) ~ a + x", {"family": "negative_binomial", "method": "median"}),
        ("y ~ a * b + x + year", {"penalty": "cv", "penalties": [0.1, 0.01], "folds": 2, "weights": "w"}),
    ],
)
def test_the_two_paths_agree(request, formula, options, ring):
    sites = split(simulated(), by="b")
    dense = fit(formula, sites, **options)
    kinds = request.getfixturevalue("large")
    coded = fit(formula, sites, ring=ring, **options)
    assert kinds.count("coded") > 10 * kinds.count("qr")
    np.testing.assert_allclose(column(coded), column(dense), atol=1e-8)
    np.testing.assert_allclose(column(coded, "std_error"), column(dense, "std_error"), rtol=1e-8)
    assert (coded.deviance, coded.null_deviance) == pytest.approx((dense.deviance, dense.null_deviance), rel=1e-9)


@pytest.mark.parametrize("ring", ["qr", "masked"])
@pytest.mark.parametrize("unit", [1, 1e-170, 1e170])
def test_ill_conditioned_or_extreme_columns_go_back_to_qr(large, ring, unit):
    x = np.arange(21.0) + 20
    table = pd.DataFrame({f"x{k}": x**k * unit for k in range(1, 6)}).assign(y=sum(x**k for k in range(6)))
    result = fit("y ~ .", split(table), family="gaussian", method="ml", ring=ring)
    assert "qr" in large
    np.testing.assert_allclose(column(result)[1:] * unit, 1, rtol=1e-3)


def test_aliasing_and_separation_are_still_found(large):
    table = simulated().assign(twice=lambda t: 2 * t.x, y=lambda t: t.y * (t.a != "a0"))
    found = statuses(fit("y ~ a + x + twice", split(table), method="ml"))
    assert found == {"Intercept": "-inf", "a[T.a1]": "+inf", "a[T.a2]": "+inf", "x": "finite", "twice": "aliased"}


@pytest.mark.parametrize("policy", [{}, {"require_masking": False}], ids=["masked", "qr"])
def test_cross_products_cannot_hide_a_row_that_is_singled_out(large, federation, policy):
    table = simulated(300)
    table["near"] = table.x + 1e-9 * (table.index == 7)
    federation.start(split(table, by=None), policy)
    assert fit("y ~ x + a", federation=federation.file).converged
    assert set(large) == {"coded"}
    with pytest.raises(FedGLMError, match="max_leverage"):
        fit("y ~ x + near", federation=federation.file)


def test_the_answer_does_not_depend_on_the_threads(large, monkeypatch):
    monkeypatch.setattr("fedglm_site.data.sources.memory.batch_rows", lambda columns: 100)
    answers = []
    for cores in (1, 4):
        monkeypatch.setattr("fedglm._sites.local.usable_cores", lambda cores=cores: cores)
        answers.append(fit("y ~ a * x", [simulated()]).to_dict())
    assert answers[0] == answers[1]


PROGRAM = """
import subprocess, sys, fedglm, fedglm_site.compute.job_rows as bench
size, compiler = sys.argv[2:]
bench._LARGE = 0 if size == "large" else bench._LARGE
if compiler == "none":
    sys.executable = "/nonexistent"
result = fedglm.fit("rare ~ age + arm", [sys.argv[1]], family="binomial")
print(result.coefficients[1].estimate, *sorted({"numba", "llvmlite"} & set(sys.modules)))
"""


def in_new_process(folder, cache, size, compiler="numba"):
    STUDY.to_csv(folder / "study.csv", index=False)
    command = [sys.executable, "-c", PROGRAM, folder / "study.csv", size, compiler]
    done = subprocess.run(command, env=os.environ | {"FEDGLM_CACHE": str(cache)}, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    estimate, *modules = done.stdout.split()
    assert float(estimate) == pytest.approx(fit("rare ~ age + arm", [STUDY]).coefficients[1].estimate, rel=1e-8)
    return modules, "cannot use compiled code" in done.stderr


@pytest.mark.long
def test_a_small_fit_waits_for_no_compiler(tmp_path):
    assert in_new_process(tmp_path, tmp_path / "cache", "small") == ([], False)
    assert not (tmp_path / "cache").exists()


@pytest.mark.long
def test_the_cache_is_used_only_if_it_is_whole_and_private(tmp_path):
    cache = tmp_path / "cache"
    assert in_new_process(tmp_path, cache, "large") == (["llvmlite"], False)
    assert in_new_process(tmp_path, cache, "large", "none") == (["llvmlite"], False)
    loops = max(cache.iterdir(), key=lambda file: file.stat().st_size)
    loops.chmod(0o666)
    assert in_new_process(tmp_path, cache, "large", "none")[1]
    loops.chmod(0o600)
    loops.write_bytes(loops.read_bytes()[:-100])
    assert in_new_process(tmp_path, cache, "large", "none")[1]


@pytest.mark.long
def test_what_python_prints_as_it_starts_and_ends_is_not_taken_for_code(tmp_path, monkeypatch):
    noise = "import atexit, sys\nif '-P' in sys.orig_argv: print('Hello', end='', flush=True); atexit.register(print)"
    (tmp_path / "sitecustomize.py").write_text(noise)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert in_new_process(tmp_path, tmp_path / "cache", "large") == (["llvmlite"], False)
    assert in_new_process(tmp_path, tmp_path / "cache", "large", "none") == (["llvmlite"], False)


@pytest.mark.long
def test_nothing_needs_to_be_writable(tmp_path):
    (tmp_path / "file").touch()
    assert in_new_process(tmp_path, tmp_path / "file/cache", "large") == (["llvmlite"], False)
