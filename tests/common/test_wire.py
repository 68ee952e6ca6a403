"""Messages survive the round trip, and each kind of malformed one is refused for its reason."""

from dataclasses import replace

import numpy as np
import pytest

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.analyses.rows import RowChoice
from fedglm._formula.scope import Scope
from fedglm_common.addresses import split_address
from fedglm_common.errors import FedGLMError, MessageError, OptionError
from fedglm_common.model.design import Basis, Design
from fedglm_common.ring.job import Job, Participant
from fedglm_common.ring.rounds import Anchor, Scoring, Task
from fedglm_common.ring.summary import BOUNDARY, Summary
from fedglm_common.wire import jobs, models, rounds
from fedglm_common.wire.values import encode_array

FORMULA = "cbind(y, n) ~ scale(x) * C(g, merge=['c', 'd'], keep='a') + I(g %in% c('a', 'b') & -x > 2) + offset(log(t))"
MODEL = compile_formula(
    FORMULA, Scope({"site": ["y", "n", "x", "g", "t", "w"]}), "binomial", "probit", "w", RowChoice(complete=["t"])
).model
DESIGN = Design(MODEL, {"C(g)": ("b", "a")}, {MODEL.scales[0]: (3.0, 2.0)})
BASIS = Basis(np.array([0, 1, 4]), np.array([0, 5.0, 0]), np.array([1, 4.0, 1]))
ANCHOR = Anchor(np.array([1.0, 2, 3]), np.triu(np.arange(1.0, 10).reshape(3, 3)))
REQUEST = Scoring(
    DESIGN, BASIS, Task.BOTH, np.array([0.1, -1e300, 5e-324]), ANCHOR, "median", 2.0, 0.5, True, 1e-6, 0.1
)
JOB = Job("0" * 32, MODEL, (Participant("a", "study", "host:1"), Participant("Süd 2", "x", "[::1]:2")), 7, True)


def test_a_job_survives_the_round_trip():
    assert jobs.decode_job(jobs.encode_job(JOB)) == JOB


def test_a_request_survives_the_round_trip():
    back = rounds.decode_request(rounds.encode_request(REQUEST), MODEL)
    with np.printoptions(floatmode="unique"):
        assert repr(back) == repr(REQUEST)


def test_a_summary_survives_the_round_trip():
    summary = Summary(
        ANCHOR.inverse, {"score": np.array([0.1, 1 / 3]), "deviance": np.array(2.5)}, frozenset([BOUNDARY])
    )
    back = rounds.decode_summary(rounds.encode_summary(summary))
    np.testing.assert_equal(vars(back), vars(summary))


def put(part, values):
    part.CopyFrom(encode_array(np.array(values, dtype=float)))


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda m: put(m.scoring.beta, [1, 2]), "wrong shape"),
        (lambda m: put(m.scoring.beta, [1, 2, np.nan]), "not finite"),
        (lambda m: put(m.scoring.anchor.inverse, np.ones((3, 3))), "below its diagonal"),
        (lambda m: setattr(m.scoring.beta, "values", b"short"), "size does not match"),
        (lambda m: put(m.scoring.basis.scale, [1, 0, 1]), "scale is not positive"),
        (lambda m: m.scoring.basis.columns.append(99), "not the design's"),
        (lambda m: m.scoring.ClearField("anchor"), "anchor does not suit"),
        (lambda m: setattr(m.scoring, "task", "eval"), "Task is unknown"),
        (lambda m: setattr(m.scoring, "adjustment", "ml"), "no adjustment to make"),
        (lambda m: setattr(m.scoring, "dispersion", float("inf")), "not finite"),
        (lambda m: m.design.levels["C(g)"].labels.append("a"), "level is repeated"),
        (lambda m: m.design.ClearField("standards"), "standards do not match"),
        (lambda m: m.ClearField("scoring"), "asks for nothing"),
    ],
)
def test_a_malformed_request_is_refused(damage, reason):
    message = rounds.encode_request(REQUEST)
    damage(message)
    with pytest.raises(MessageError, match=reason):
        rounds.decode_request(message, MODEL)


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda m: setattr(m, "job_id", "../x"), "hexadecimal"),
        (lambda m: setattr(m.model, "response", 99), "variable is missing"),
        (lambda m: setattr(m.model, "family", "os.system"), "family or link is unknown"),
        (lambda m: setattr(m.model.variables[0].expression.apply, "operation", "exec"), "operation is unknown"),
        (lambda m: setattr(m.participants[0], "address", "unix:/tmp/socket"), "no address"),
        (lambda m: setattr(m.participants[0], "name", "a\nb"), "cannot name a site"),
    ],
)
def test_a_malformed_job_is_refused(damage, reason):
    message = jobs.encode_job(JOB)
    damage(message)
    with pytest.raises(FedGLMError, match=reason):
        jobs.decode_job(message)


@pytest.mark.parametrize("address", ["host", "host:0", "host:70000", "dns:///host:1", "a b:1", ":1"])
def test_an_address_is_a_host_and_a_port(address):
    with pytest.raises(OptionError, match="HOST:PORT"):
        split_address(address)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"without": 3}, "no such fold"),
        ({"sampled": True}, "no subsample"),
        ({"task": Task.OVERDISPERSION, "anchor": Anchor(np.zeros(4), np.eye(4))}, "has no overdispersion"),
        ({"overdispersion": 1e300}, "too large"),
        ({"pearson": True}, "categorical response takes no"),
    ],
)
def test_a_request_must_suit_its_model(changes, reason):
    model = compile_formula("y ~ x", Scope({"site": ["y", "x"]}), "adjacent_category", "logit").model
    model = replace(model, folds=3, separate_slopes=True)
    assert models.decode_model(models.encode_model(model)) == model
    request = Scoring(Design(model, {"y": ("a", "b", "c")}, {}), Basis.plain(4), Task.INFORM, np.zeros(4), without=2)
    assert rounds.decode_request(rounds.encode_request(request), model).without == 2
    with pytest.raises(MessageError, match=reason):
        rounds.decode_request(rounds.encode_request(replace(request, **{"without": None} | changes)), model)
