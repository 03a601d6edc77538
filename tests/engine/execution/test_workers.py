"""Worker processes on this machine: the same numbers, and no hang or leftover when they fail."""

import functools
import os
import pty
import select
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
from odd_learners import Fatal, ProcessId
from sklearn.model_selection import cross_val_score
from support import environment_with, few_trees, run_python, wait_for

from rinfer import (
    Crossed,
    Ensemble,
    External,
    Internal,
    Jackknife,
    RandomForest,
    RError,
    Rpart,
    WorkerError,
    datasets,
    grow,
)
from rinfer.engine.execution import placement, processes

pytestmark = few_trees


@pytest.mark.usefixtures("eager_workers")
@pytest.mark.parametrize(
    ("learner", "variance"),
    [
        (Rpart(), Internal(40, 60)),
        (Rpart(), External(1100, 40, 30, 50)),
        (RandomForest(), Jackknife(2500)),
        (RandomForest(), Crossed(800, 3)),
    ],
    ids=repr,
)
def test_results_are_identical_for_any_n_jobs(learner, variance):
    # Large enough that workers map the table from a file.
    X, y = datasets.make_mars(30_000, random_state=0)

    def results(n_jobs):
        model = Ensemble(learner, 20, variance, n_jobs, random_state=0).fit(X, y)
        test = model.test_features("x1", X[:3])
        return model.estimate(X[:3]).to_frame().to_dict(), test.covariance.tolist(), test.pvalue

    assert results(2) == results(None)


def process_ids(mars, n_jobs):
    model = Ensemble(ProcessId(), 100, Jackknife(2700), n_jobs, 0).fit(*mars)
    return set(model.tree_predictions(mars[0][:1]).ravel())


@pytest.mark.usefixtures("eager_workers")
def test_n_jobs_follows_scikit_learn(mars):
    assert os.getpid() not in process_ids(mars, 2)
    with joblib.parallel_config(n_jobs=2):
        assert os.getpid() not in process_ids(mars, None)
    assert process_ids(mars, None) == {os.getpid()}
    with joblib.parallel_config(backend="threading"):
        assert process_ids(mars, 2) == {os.getpid()}


@pytest.mark.usefixtures("eager_workers")
def test_workers_serve_several_threads_and_cross_validation(mars):
    model = Ensemble(variance=Jackknife(2100), n_jobs=2, random_state=0).fit(*mars)
    alone = Ensemble(variance=Jackknife(2100), random_state=0).fit(*mars)
    with ThreadPoolExecutor(2) as threads:
        for found in threads.map(model.predict, [mars[0]] * 2):
            np.testing.assert_array_equal(found, alone.predict(mars[0]))
    scores = cross_val_score(model, *mars, cv=2, n_jobs=2)
    np.testing.assert_array_equal(scores, cross_val_score(alone, *mars, cv=2))


def fatal_model(mars, marker, n_jobs):
    model = Ensemble(Fatal(), 100, Jackknife(1500), n_jobs, 0).fit(*mars)
    fatal = Fatal(int(model.tree_seeds()[700]), marker, os.getpid())
    return model.set_params(learner=fatal).fit(*mars)


@pytest.mark.usefixtures("eager_workers")
def test_a_killed_worker_costs_a_retry(mars, tmp_path):
    found = fatal_model(mars, tmp_path / "killed", 2).estimate(mars[0][:1]).to_frame()
    assert (tmp_path / "killed").exists()
    assert found.equals(fatal_model(mars, None, 1).estimate(mars[0][:1]).to_frame())


@pytest.mark.usefixtures("eager_workers")
def test_an_error_in_a_workers_r_arrives_as_itself():
    with pytest.raises(RError, match="every feature is missing"):
        grow(Rpart(), [[np.nan], [np.nan], [1], [2]], [1, 2, 3, 4], [[0, 1]], [[1]], n_jobs=2)


def test_a_small_job_starts_no_worker(mars):
    processes.spare.replace(None)
    Ensemble(variance=Internal(10, 120), n_jobs=2).fit(*mars).predict(mars[0][:1])
    assert not processes.spare.is_ready(2)


def test_repeated_deaths_are_an_error():
    """With no model to load, workers start quickly. test_cluster.py kills those of a model."""
    with pytest.raises(WorkerError, match="died 3 times in a row.*no result"):
        list(placement.map_in_order(signal.raise_signal, [signal.SIGKILL], 2))


def test_processes_are_replaced_before_random_forest_leaks_much(mars, monkeypatch):
    model = Ensemble(RandomForest(), 50, Jackknife(5000), random_state=0).fit(*mars)
    expected = model.predict(mars[0][:2])
    processes.spare.replace(None)
    started, real = [], processes.ProcessPoolExecutor
    monkeypatch.setattr(
        processes, "ProcessPoolExecutor", lambda *a, **k: started.append(1) or real(*a, **k)
    )
    # A batch of 1000 trees leaks 400 kB, so each process may grow two.
    monkeypatch.setattr(placement, "MOST_BYTES_LEAKED", 500_000)
    monkeypatch.setattr(placement, "_leaked", placement._Leaked())
    np.testing.assert_array_equal(model.fit(*mars).predict(mars[0][:2]), expected)
    assert len(started) == 2


LONG_RUN = """
    import sys
    from rinfer import *
    from rinfer.engine.execution import progress
    progress.DELAY_SECONDS = 0
    X, y = datasets.make_mars(200, random_state=0)
    small = Ensemble(variance=Internal(2, 5), random_state=0).fit(X, y)
    before = small.predict(X)
    model = Ensemble(Rpart(engine=sys.argv[1]), None, Jackknife(10**7), int(sys.argv[2]), 0)
    try:
        model.fit(X, y).estimate(X[:1])
    except KeyboardInterrupt:
        print("stopped", flush=True)
    input()
    assert (small.predict(X) == before).all()
"""


def workers_of(process):
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        try:
            if "LokyProcess" in " ".join(child.cmdline()):
                found.append(child)
        except psutil.Error:
            continue
    return found


@pytest.mark.parametrize(("engine", "n_jobs"), [("auto", 1), ("public", 1), ("auto", 2)])
def test_ctrl_c_in_a_script_with_no_main_guard(tmp_path, engine, n_jobs):
    """In a terminal, so there is a progress bar, and the signal goes to the workers too."""
    script = tmp_path / "script.py"
    script.write_text(textwrap.dedent(LONG_RUN))
    (temporary := tmp_path / "temporary").mkdir()
    terminal, its_end = pty.openpty()
    with subprocess.Popen(
        [sys.executable, script, engine, str(n_jobs)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=its_end,
        text=True,
        env=environment_with(TMPDIR=temporary, TQDM_DISABLE=None, TQDM_NCOLS=100, TQDM_NROWS=24),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            os.close(its_end)
            shown = b""
            while shown.count(b"/10.0M [") < (6 if engine == "auto" else 2):
                shown += os.read(terminal, 4096)
            workers = workers_of(process)
            assert len(workers) == (n_jobs if n_jobs > 1 else 0)
            os.killpg(process.pid, signal.SIGINT)
            assert select.select([process.stdout], [], [], 120)[0], "it never stopped"
            assert process.stdout.readline() == "stopped\n"
            assert not workers_of(process)
            # The folders of this process's R and of its kept trees last as long as it does.
            wait_for(lambda: len({*temporary.iterdir()} - {*temporary.glob("rinfer-trees-*")}) == 1)
            process.communicate("\n", timeout=120)
            assert process.returncode == 0 and not list(temporary.iterdir())
        finally:
            process.kill()
    assert b"trees/s" in shown and b"Traceback" not in shown + os.read(terminal, 65536)
    os.close(terminal)


def test_workers_end_when_their_parent_is_killed(tmp_path):
    command = [sys.executable, "-c", textwrap.dedent(LONG_RUN), "auto", "2"]
    with subprocess.Popen(command, env=environment_with(TMPDIR=tmp_path)) as process:
        workers = wait_for(lambda: len(found := workers_of(process)) == 2 and found)
        process.kill()

    def is_gone(worker):
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(is_gone, workers)) and not list(tmp_path.iterdir()))


def test_ctrl_c_on_the_command_line_while_workers_start(mars, tmp_path):
    """They import for seconds before any of our code runs in them."""
    mars[0].assign(y=mars[1]).to_csv(tmp_path / "data.csv", index=False)
    (temporary := tmp_path / "temporary").mkdir()
    words = "intervals data.csv --target y --jobs 2 --variance jackknife --n-trees 10000000"
    with subprocess.Popen(
        [sys.executable, "-m", "rinfer", *words.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        env=environment_with(TMPDIR=temporary),
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            workers = wait_for(lambda: len(found := workers_of(process)) == 2 and found)
            os.killpg(process.pid, signal.SIGINT)
            _, said = process.communicate(timeout=120)
        finally:
            process.kill()
    assert process.returncode == 130 and said.endswith("interrupted\n") and "Traceback" not in said
    assert not any(worker.is_running() for worker in workers)
    wait_for(lambda: not list(temporary.iterdir()))


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_workers_with_a_backlog_are_killed_quietly(tmp_path):
    with pytest.raises(KeyboardInterrupt), processes.open_processes(2, os.system) as pool:
        for _ in range(20):
            pool.submit(f"touch {tmp_path}/running; sleep 600")
        wait_for((tmp_path / "running").exists)
        raise KeyboardInterrupt


def test_a_pipe_gets_no_progress_bar():
    done = run_python("""
        from rinfer import *
        from rinfer.engine.execution import progress
        progress.DELAY_SECONDS = 0
        Ensemble().fit(*datasets.make_slr(50)).predict([[1.0]])
    """)
    assert done.stderr == ""


def test_where_a_mapped_file_cannot_be_deleted_none_is_mapped(tmp_path, monkeypatch):
    monkeypatch.setattr(processes, "CAN_DELETE_MAPPED", False)
    processes._store_function(tmp_path, functools.partial(np.dot, np.arange(200_000.0)))
    function = processes._load_function(tmp_path)
    assert str(tmp_path) not in {
        str(Path(each.path).parent) for each in psutil.Process().memory_maps()
    }
    assert (tmp_path / "array-000000").exists() and function(2.0)[-1] == 399_998
