"""`fedglm call`, which the R package speaks to. These need no R."""

import io
import json
import subprocess

import numpy as np
import pytest

from fedglm import FedGLMError
from fedglm._api.calls.answers import answer
from fedglm._api.calls.request import read_request
from tests.manual import outputs
from tests.support import BIN, ROOT

FILES = [{"path": str(ROOT / "examples" / f"{name}.csv")} for name in ("north", "south", "west")]


def encoded(function, cells=b"", **fields):
    return json.dumps({"format": 1, "function": function, **fields}).encode() + b"\n" + cells


def answered(request):
    return answer(*read_request(io.BytesIO(request)))


def events_of(request):
    done = subprocess.run([BIN / "fedglm", "call"], input=request, capture_output=True)
    assert done.stderr == b""
    return done.returncode, list(map(json.loads, done.stdout.splitlines()))


def table(rows, **types):
    return {"rows": rows, "columns": [{"name": name, **heading} for name, heading in types.items()]}


def test_a_table_keeps_its_numbers_its_levels_and_its_name():
    y = np.array([1 / 3, 2 / 7, 0.1 + 0.2, 5 / 9, 1e-3, np.nan, 7.0])
    codes = np.array([1, 1, 2, 2, 2, 1, -(2**31)], "<i4")
    site = table(7, y={"type": "number"}, unsent={}, arm={"type": "text", "levels": ["z", "a"]}) | {"name": "St. Mary"}
    cells = y.astype("<f8").tobytes() + codes.tobytes()
    status, events = events_of(encoded("fit", cells, subject="y ~ arm", options={"family": "gaussian"}, data=[site]))
    assert (status, {event["event"] for event in events[:-1]}) == (0, {"progress"})
    result = json.loads(events[-1]["stored"])
    assert (result["sites"], result["n"]) == (["St. Mary"], 5)
    assert {row["name"]: row["estimate"] for row in result["coefficients"]} == pytest.approx(
        {"Intercept": y[:2].mean(), "arm[T.a]": y[2:5].mean() - y[:2].mean()}, rel=1e-13
    )


def test_an_error_is_an_event_with_its_kind():
    status, events = events_of(encoded("fit", subject="died ~ agee", options={"family": "binomial"}, data=FILES))
    assert (status, events[-1]["event"], events[-1]["kind"], events[-1]["status"]) == (2, "error", "formula", 2)
    assert "Did you mean `age`?" in events[-1]["text"]


def test_the_layout_says_what_each_coefficient_is_of():
    formula = "arm ~ poly(age,2):sex + (age>60)"
    found = answered(encoded("fit", subject=formula, options={"family": "multinomial", "method": "ml"}, data=FILES))
    names = [row["name"] for row in json.loads(found["stored"])["coefficients"]]
    layout = dict(zip(names, found["layout"], strict=True))
    assert layout["high:Intercept"] == {"predictor": "high", "term": None, "parts": []}
    assert layout["low:age > 60"]["parts"] == [{"variable": "age>60", "column": None, "level": True, "place": 1}]
    assert layout["low:poly(age, 2)[2]:sex[f]"]["parts"] == [
        {"variable": "poly(age,2)", "column": None, "level": 2, "place": 2},
        {"variable": None, "column": "sex", "level": "f", "place": 1},
    ]


def test_a_comparison_takes_the_options_of_a_fit_that_it_has():
    inherited = {"family": "gaussian", "intervals": "profile", "margins": True}
    assert answered(encoded("drop1", subject="age ~ arm", inherited=inherited, data=FILES))["test"] == "F"


def fit_of(site, cells=b""):
    return encoded("fit", cells, subject="y ~ 1", options={"family": "gaussian"}, data=[site])


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        (b"", "one line of JSON"),
        (b"[1]\n", "one line of JSON"),
        (b'{"format": 2}\n', "Upgrade fedglm"),
        (encoded("fitt"), "no function `fitt`"),
        (encoded("fit", option={}), "`option` is not a setting"),
        (encoded("fit", subject="y ~ x", options={"json": "-"}), "path of a file"),
        (encoded("fit", subject="y ~ x", options={"family": "gaussian", "ratios": True}), "not the logarithm"),
        (encoded("fit", subject="y ~ x", options={"checks": "no"}), "must be true or false"),
        (encoded("intervals", subject="{}"), "not the `stored` text"),
        (encoded("predict", options={"type": "link"}), "no option `type`"),
        (encoded("predict"), "one table or file"),
        (fit_of(table(2, y={"type": "number"}), bytes(15)), "ends before its last cell"),
        (fit_of(table(2, y={})), "`y` came without values"),
        (fit_of(table(1, y={"type": "text", "levels": ["a"]}), b"\2\0\0\0"), "beyond its `levels`"),
        (fit_of(table(1, y={"type": "date"}), np.array([np.inf], "<f8").tobytes()), "date that is infinite"),
        (fit_of({"rows": 0, "columns": [{"name": "y", "type": "number"}] * 2}), "Two columns have the name `y`"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_request_is_refused_for_its_cause(request_, cause):
    with pytest.raises(FedGLMError, match=cause):
        answered(request_)


def test_the_manuals_example():
    assert len(list(outputs("docs/reference/calls.md", ROOT / "examples"))) == 1
