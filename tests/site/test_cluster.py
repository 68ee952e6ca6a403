"""A site's passes on a real Dask cluster of worker processes, over TLS."""

import numpy as np
import pytest

from fedglm import FedGLMError
from fedglm_common.pki.identity import Role
from fedglm_site.compute import job_rows
from fedglm_site.compute.cluster import scattered
from tests.support import column, fit, r_answer, split, wait_until

pytestmark = pytest.mark.long

FORMULA, OPTIONS = "rare ~ age + arm", {"family": "binomial", "link": "logit", "method": "mean"}


@pytest.fixture
def dask(cluster, monkeypatch):
    monkeypatch.setattr("fedglm_site.data.sources.columnar.batch_rows", lambda columns: 5)
    monkeypatch.setattr(scattered, "_BATCHES", 2)
    monkeypatch.setattr("fedglm_site.data.workers._FAN_IN", 3)
    cluster.scale(2)
    return cluster


def start(federation, settings, **dataset):
    """West runs on the cluster, under the default policy."""
    federation.start(policy={})
    federation.stop("west")
    split()[2].to_parquet(federation.folder / "west.parquet")
    federation.configure("west", datasets={"study": {"path": "west.parquet", **dataset}}, dask=settings)
    federation.resume("west")
    return federation.file


def test_classes_and_folds_run_on_the_cluster(federation, dask):
    given = {"federation": start(federation, dask.settings), "family": "multinomial"}
    pooled = fit("year ~ age", split(), "multinomial", method="median")
    np.testing.assert_allclose(column(fit("year ~ age", method="median", **given)), column(pooled), rtol=1e-6)
    validated = fit("year ~ age", penalty="cv", penalties=[9.0], folds=2, **given)
    # At so large a penalty only the intercepts are fitted, and stratified folds have nearly the same ones.
    assert validated.penalty_path["cv.deviance"] == [pytest.approx(pooled.null_deviance / 150, rel=0.01)]


def at_round(monkeypatch, number, action):
    calls, total = [], scattered.ScatteredPartitions._tree

    def tree(*given):
        calls.append(None)
        if len(calls) == number:
            action()
        return total(*given)

    monkeypatch.setattr(scattered.ScatteredPartitions, "_tree", tree)


def assert_as_in_r(result):
    assert result.ring == "masked"
    np.testing.assert_allclose(column(result), r_answer(FORMULA, **OPTIONS)["estimate"], rtol=1e-6)


@pytest.mark.parametrize("large", [0, job_rows._LARGE], ids=["compiled", "dense"])
def test_partitions_stay_on_the_workers_for_the_job_and_no_longer(dask, federation, monkeypatch, large):
    monkeypatch.setattr(job_rows, "_LARGE", large)
    held = []
    at_round(monkeypatch, 5, lambda: held.extend(dask.partitions()))
    assert_as_in_r(fit(FORMULA, federation=start(federation, dask.settings), **OPTIONS))
    assert held == [4, 4]
    assert wait_until(lambda: not any(dask.client.has_what().values()))


@pytest.mark.parametrize("staging", [True, False])
def test_a_worker_killed_in_mid_fit_changes_nothing(dask, federation, monkeypatch, caplog, staging):
    at_round(monkeypatch, 6, dask.workers[0].kill)
    assert_as_in_r(fit(FORMULA, federation=start(federation, dask.settings, staging=staging), **OPTIONS))
    assert "lost a worker" in caplog.text


def test_the_loss_of_every_worker_ends_the_job_clearly(dask, federation, monkeypatch):
    at_round(monkeypatch, 6, lambda: [worker.kill() for worker in dask.workers])
    with pytest.raises(FedGLMError, match=r"Site west: The site's Dask cluster has no worker") as caught:
        fit(FORMULA, federation=start(federation, dask.settings | {"wait_seconds": 1}), **OPTIONS)
    assert caught.value.exit_status == 5


def test_a_certificate_from_another_authority_does_not_reach_the_cluster(dask, federation):
    files = federation.issue(Role.SITE, "stranger").files
    settings = dask.settings | {"certificate": str(files.certificate), "key": str(files.key), "wait_seconds": 1}
    with pytest.raises(FedGLMError, match="Dask cluster cannot be reached"):
        fit(FORMULA, federation=start(federation, settings), **OPTIONS)


def test_tls_needs_its_files(federation):
    with pytest.raises(FedGLMError, match="needs `ca`, `certificate` and `key`"):
        start(federation, {"scheduler": "tls://127.0.0.1:1"})
