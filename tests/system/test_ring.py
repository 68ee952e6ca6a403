"""Jobs on real agents: who sees what, jobs side by side, and jobs that fail or are abandoned."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fedglm._formula.analyses.models import compile_formula
from fedglm._formula.scope import Scope
from fedglm_common.errors import DataError, UnreachableError
from fedglm_common.ring.job import Job
from fedglm_site.models.base import SiteModel
from tests.federation import free_address
from tests.support import ANSWERS, STUDY, column, fit, split, wait_until

MODEL = compile_formula("died ~ age", Scope({"site": ["died", "age"]}), "binomial", "logit").model


def before_each_pass(monkeypatch, action):
    answer = SiteModel.answer
    monkeypatch.setattr(SiteModel, "answer", lambda *given, **named: (action(), answer(*given, **named))[1])


@pytest.mark.long
def test_jobs_side_by_side_each_get_their_own_answer(federation):
    federation.start()
    cases = ANSWERS["fits"][::11]
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(lambda c: fit(c["formula"], federation=federation.file, **c["options"]), cases))
    for case, result in zip(cases, results, strict=True):
        np.testing.assert_allclose(column(result), case["expect"]["estimate"], rtol=1e-5)
    assert federation.open_jobs() == 0


def test_summaries_go_from_site_to_site_and_only_the_last_answers(federation, wire):
    fit("died ~ age + arm", federation=federation.start().file)
    seen = {
        (method, site) for method, site, message in wire if method in ("Deliver", "Run response") and message.ByteSize()
    }
    assert seen == {("Deliver", "south"), ("Deliver", "west"), ("Run response", "west")}


def test_sites_compute_at_the_same_time(federation, monkeypatch):
    before_each_pass(monkeypatch, threading.Barrier(3, timeout=20).wait)  # breaks unless all three are in a pass
    assert fit("died ~ age", federation=federation.start().file).converged


@pytest.mark.long
def test_an_abandoned_job_expires_and_frees_its_place(federation):
    federation.start(limits={"jobs": 1, "idle_seconds": 1.5})
    federation.client("south").open(Job("a" * 32, MODEL, federation.participants))
    with pytest.raises(UnreachableError, match="Site south: The site is busy"):
        fit("died ~ age", federation=federation.file)
    assert wait_until(lambda: federation.open_jobs() == 0)
    assert fit("died ~ age", federation=federation.file).converged


def test_a_site_that_is_down_is_named(federation):
    federation.start().stop("south")
    with pytest.raises(UnreachableError, match=r"Site south at .* cannot be reached"):
        fit("died ~ age", federation=federation.file, patience=0.5)


def test_a_hop_that_is_down_is_named_and_the_job_ends_everywhere(federation):
    federation.start(peers={"west": free_address()})
    with pytest.raises(
        UnreachableError, match=r"Site south: The hop to the next site failed. Site west at .* cannot be reached"
    ):
        fit("died ~ age", federation=federation.file, patience=0.5)
    assert federation.open_jobs() == 0


def test_a_round_has_a_deadline(federation, monkeypatch):
    release = threading.Event()
    before_each_pass(monkeypatch, lambda: release.wait(20))
    with pytest.raises(UnreachableError, match="did not answer within 2 s"):
        fit("died ~ age", federation=federation.start().file, timeout=2)
    release.set()
    assert federation.open_jobs() == 0


def test_an_error_that_leaves_a_site_holds_no_value_row_or_path(federation, caplog):
    federation.start([*split()[:2], STUDY.assign(died=STUDY.died.mask(STUDY.index == 76, 31337))])
    with pytest.raises(DataError) as caught:
        fit("died ~ age", federation=federation.file)
    assert caught.value.with_private() == (
        "Site west: The binomial response `died` must be between 0 and 1; give counts as cbind(successes, failures), "
        "and for codes name the event, as in I(y == 2)."
    )
    assert "data row 77" in caplog.text
    assert "31337" not in caplog.text


def test_an_unexpected_error_is_not_passed_on(federation, monkeypatch, caplog):
    secret = "patient 31337"
    before_each_pass(monkeypatch, lambda: float(secret))
    with pytest.raises(UnreachableError, match="failed unexpectedly") as caught:
        fit("died ~ age", federation=federation.start().file)
    assert "ValueError" in caplog.text
    assert secret not in str(caught.value) + caplog.text


def test_an_analyst_names_a_data_set_and_never_a_path(federation):
    with pytest.raises(DataError, match="no data set"):
        federation.start().client("north").describe(str(federation.folder / "north.csv"))
