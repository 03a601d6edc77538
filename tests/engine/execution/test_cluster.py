"""A real Dask cluster of two processes, on loopback."""

import os
import shutil
import sys
from multiprocessing import forkserver
from pathlib import Path

import dask
import joblib
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, Nanny
from odd_learners import Fatal, ProcessId
from plain_r import run_r
from support import few_trees

from rinfer import Ensemble, Internal, Jackknife, RandomForest, RinferWarning, WorkerError
from rinfer.engine.execution import dask_cluster

pytestmark = few_trees
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}


@pytest.fixture(scope="module", autouse=True)
def forked_workers():
    """Workers are forked from a process that has done the slow imports, but has not started R."""
    if sys.platform != "linux":
        yield
        return
    forkserver.set_forkserver_preload(["distributed", "rinfer.ensemble"])
    forkserver.ensure_running()
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


def start_cluster(n_workers):
    return LocalCluster(n_workers=n_workers, scheduler_kwargs={"allowed_failures": 0}, **LOOPBACK)


@pytest.fixture(scope="module")
def client():
    with start_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def on(client):
    """Pick the cluster as a user with several clients would."""
    with client.as_current():
        return joblib.parallel_config(backend="dask")


def test_a_cluster_gives_the_same_bits_from_data_sent_once(client, mars, monkeypatch):
    X, y = mars
    model = Ensemble(RandomForest(), 30, Jackknife(2500), random_state=0).fit(X, y)
    expected = model.estimate(X[:3]).to_frame(), model.test_features("x1").to_frame()
    sent, scatter = [], client.scatter
    monkeypatch.setattr(client, "scatter", lambda *a, **k: sent.append(k) or scatter(*a, **k))
    with on(client):
        # Fitting again drops the kept trees. The second call then needs no cluster.
        model.fit(X, y)
        for _ in range(2):
            assert model.estimate(X[:3]).to_frame().equals(expected[0])
        assert [each["broadcast"] for each in sent] == [True]
        assert model.test_features("x1").to_frame().equals(expected[1])


def test_stages_and_groups_on_a_cluster(client, mars):
    model, groups = Ensemble.debiased(variance=Jackknife(1100), random_state=0), np.arange(200) // 5
    expected = model.fit(*mars, groups=groups).estimate(mars[0][:3]).to_frame()
    with on(client):
        assert model.fit(*mars, groups=groups).estimate(mars[0][:3]).to_frame().equals(expected)


def test_the_trees_grow_on_the_clusters_workers(client, mars):
    client.wait_for_workers(2)
    model = Ensemble(ProcessId(), 100, Jackknife(4000), random_state=0).fit(*mars)
    with on(client):
        found = set(model.tree_predictions(mars[0][:1]).ravel())
    assert found == set(client.run(os.getpid).values())
    sockets = [
        s for pid in (*found, os.getpid()) for s in psutil.Process(int(pid)).net_connections()
    ]
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_whole_features_go_to_the_cluster(client, mars):
    model = Ensemble(random_state=0).fit(*mars)
    expected = model.importance(["x1", "x4"], n_trees=100)
    with on(client):
        found = model.importance(["x1", "x4"], n_trees=100)
    assert found.equals(expected)


def test_dying_workers_cost_a_retry_and_then_give_an_error(client, mars, tmp_path):
    model = Ensemble(Fatal(), 100, Jackknife(1500), random_state=0).fit(*mars)
    expected, seed = model.predict(mars[0][:1]), int(model.tree_seeds()[700])
    with on(client):
        model.set_params(learner=Fatal(seed, tmp_path / "killed")).fit(*mars)
        np.testing.assert_array_equal(model.predict(mars[0][:1]), expected)
        assert (tmp_path / "killed").exists()
        with pytest.raises(WorkerError, match="died 3 times"):
            model.set_params(learner=Fatal(seed)).fit(*mars).predict(mars[0][:1])


def test_a_cluster_with_no_workers_is_an_error_not_a_hang(mars, monkeypatch):
    monkeypatch.setattr(dask_cluster, "PATIENCE_SECONDS", 0.5)
    with (
        start_cluster(0) as cluster,
        Client(cluster, set_as_default=False) as client,
        on(client),
        pytest.raises(WorkerError, match="has had no worker"),
    ):
        Ensemble().fit(*mars).predict(mars[0])


def test_workers_with_different_r_packages_are_reported(mars, tmp_path):
    """One worker loads a copy of rpart that calls itself another version."""
    shutil.copytree(Path(run_r("-e", "cat(find.package('rpart'))")), tmp_path / "rpart")
    relabel = "d <- readRDS(f <- 'rpart/Meta/package.rds'); d$DESCRIPTION['Version'] <- '9.9'"
    run_r("-e", f"{relabel}; saveRDS(d, f)", cwd=tmp_path)
    with start_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        options = {"host": "127.0.0.1", "nthreads": 1, "env": {"R_LIBS": str(tmp_path)}}
        cluster.new_spec = {"cls": Nanny, "options": {**cluster.new_spec["options"], **options}}
        cluster.scale(2)
        client.wait_for_workers(2)
        model = Ensemble(variance=Internal(50, 200), random_state=0).fit(*mars)
        with on(client), pytest.warns(RinferWarning, match=r"different versions .* and 9\.9"):
            assert model.estimate(mars[0][:1]).info.versions["rpart"].endswith("and 9.9")


def test_an_adaptive_cluster_is_woken_from_no_workers(mars):
    X, y = mars
    model = Ensemble(variance=Internal(4, 5), random_state=0)
    with start_cluster(0) as cluster, Client(cluster, set_as_default=False) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        with on(client):
            found = model.fit(X, y).predict(X[:3])
    np.testing.assert_array_equal(found, model.fit(X, y).predict(X[:3]))
