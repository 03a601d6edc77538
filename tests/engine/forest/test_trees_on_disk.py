"""Trees that outgrow memory are read from disk, and nothing that befalls a file changes a bit."""

import gc
import os
import shutil
import stat
import subprocess
import sys
import tempfile
import weakref
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from support import environment_with, few_trees, wait_for

from rinfer import Ensemble, Jackknife, RandomForest, RinferWarning, Rpart
from rinfer.engine.execution import placement
from rinfer.engine.forest import cache, on_disk
from rinfer.engine.forest.forest import Forest, Member
from rinfer.engine.forest.on_disk import TreeFile
from rinfer.engine.sampling import Stream

pytestmark = few_trees
N_BATCHES = 10
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's own calls and mounts")


@pytest.fixture(autouse=True)
def files(monkeypatch, tmp_path):
    """List the files of trees. No trees fit in memory, and a batch has 16."""
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.delenv("RINFER_DISK_LIMIT_GB", raising=False)
    monkeypatch.setattr(cache.memory, "bytes_for_kept_trees", lambda: 0)
    monkeypatch.setattr(cache, "_entries", weakref.WeakKeyDictionary())
    monkeypatch.setattr(on_disk, "_folder", None)
    monkeypatch.setattr(sys.modules["rinfer.engine.sampling.batches"], "_MOST_TREES", 16)
    # Python would otherwise remember this TMPDIR for later tests.
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return lambda: sorted(tmp_path.glob("rinfer-trees-*/*"))


@pytest.fixture
def grown(monkeypatch):
    """The draws of each batch that this process grows."""
    found, real = [], Forest.grow

    def watched(forest, batch, *rest):
        found.append(batch.draws)
        return real(forest, batch, *rest)

    monkeypatch.setattr(Forest, "grow", watched)
    return found


def fit(data, learner=None, seed=0):
    return Ensemble(learner, variance=Jackknife(16 * N_BATCHES), random_state=seed).fit(*data)


def answer(model, data):
    return model.estimate(data[0][:3]).to_frame().to_dict()


def size_of(files):
    return sum(each.stat().st_size for each in files)


@pytest.mark.parametrize("learner", [Rpart(), RandomForest()], ids=repr)
def test_trees_are_grown_once_and_go_with_their_model(mars, files, grown, monkeypatch, learner):
    model = fit(mars, learner)
    first = answer(model, mars)
    assert answer(model, mars) == first and len(grown) == len(files()) == N_BATCHES
    assert os.name == "nt" or stat.S_IMODE(files()[0].parent.stat().st_mode) == 0o700
    del model
    gc.collect()
    assert not files()
    monkeypatch.setenv("RINFER_DISK_LIMIT_GB", "0")
    model = fit(mars, learner)
    assert answer(model, mars) == first and not files()


def test_a_file_gives_back_all_of_a_batch(mars, tmp_path):
    X, y = mars
    forest = fit((X.assign(x1=(X.x1 * 4).astype(int).astype("category")), y))._model().forest
    trees = forest.grow(next(forest.batches()), Member(), for_missing=True)
    counts = np.arange(16 * 200, dtype=np.uint16).reshape(200, 16).T
    assert len(trees.compact.sides) and TreeFile(trees, tmp_path).read().counts is None
    found = TreeFile(replace(trees, counts=counts), tmp_path).read()
    assert found.runtime == trees.runtime and found.for_missing
    for new, old in zip([*found.compact, found.counts], [*trees.compact, counts], strict=True):
        np.testing.assert_array_equal(new, old, strict=True)


def test_trees_are_regrown_once_for_points_with_gaps(mars, files, grown):
    model, gappy = fit(mars), mars[0].mask(mars[0] > 0.7)
    found = [model.predict(each).tolist() for each in (mars[0], gappy) * 2]
    assert found[:2] == found[2:] and len(grown) == 2 * N_BATCHES and len(files()) == N_BATCHES


def test_lost_and_damaged_files_are_regrown(mars, files, grown):
    expected = answer(model := fit(mars), mars)
    gone, short, changed, swapped, other, *_ = files()
    gone.unlink()
    short.write_bytes(short.read_bytes()[:-1])
    content = bytearray(changed.read_bytes())
    content[-1] ^= 1
    changed.write_bytes(content)
    shutil.copy(other, swapped)
    assert answer(model, mars) == answer(model, mars) == expected
    assert len(grown) == N_BATCHES + 4 and len(files()) == N_BATCHES
    shutil.rmtree(other.parent)
    assert answer(model, mars) == answer(model, mars) == expected
    assert len(grown) == 2 * N_BATCHES + 4 and len(files()) == N_BATCHES


def assert_regrows_with_one_warning(model, data, expected, match):
    with pytest.warns(RinferWarning, match=match) as said:
        assert answer(model, data) == answer(model, data) == expected
    assert sum("cannot be cached" in str(each.message) for each in said) == 1


def test_the_limit_evicts_idle_trees_and_refuses_too_many(mars, files, grown, monkeypatch):
    first, second = fit(mars), fit(mars)
    expected, size = answer(first, mars), size_of(files())
    monkeypatch.setenv("RINFER_DISK_LIMIT_GB", str(1.5 * size / 1e9))
    assert answer(second, mars) == answer(second, mars) == expected
    assert size_of(files()) == size and len(grown) == 2 * N_BATCHES
    monkeypatch.setenv("RINFER_DISK_LIMIT_GB", str(0.5 * size / 1e9))
    assert_regrows_with_one_warning(first, mars, expected, "over the limit .* RINFER_DISK_LIMIT_GB")
    assert size_of(files()) == size


def test_half_of_the_free_space_is_left(mars, files, monkeypatch, tmp_path):
    expected = answer(fit(mars), mars)
    gc.collect()
    usage = shutil.disk_usage(tmp_path)._replace(free=10_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    model = fit(mars)
    assert_regrows_with_one_warning(model, mars, expected, "half of the free space")
    assert not files()


@on_linux
def test_a_write_that_fails_halfway_leaves_no_file(mars, files, tmp_path):
    import resource

    expected, model = answer(fit(mars), mars), fit(mars)
    gc.collect()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (500, limits[1]))
    try:
        message = f"temporary folder {tmp_path} is full or unwritable .* TMPDIR"
        assert_regrows_with_one_warning(model, mars, expected, message)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not files()


def test_a_tmpdir_that_does_not_exist_is_named(mars, monkeypatch, tmp_path):
    monkeypatch.setenv("TMPDIR", str(tmp_path / "absent"))
    with pytest.warns(RinferWarning, match="temporary folder .*absent is full or unwritable"):
        answer(fit(mars), mars)


@pytest.mark.parametrize("text", ["-1", "lots", "nan", "inf"])
def test_a_bad_limit_is_refused(mars, grown, monkeypatch, text):
    monkeypatch.setenv("RINFER_DISK_LIMIT_GB", text)
    with pytest.raises(ValueError, match=f"RINFER_DISK_LIMIT_GB must be .* or 0 .*'{text}'"):
        answer(fit(mars), mars)
    assert not grown


@on_linux
def test_a_temporary_folder_in_memory_is_used_only_if_chosen(monkeypatch):
    if not on_disk._is_in_memory("/dev/shm") or on_disk._is_in_memory("/var/tmp"):
        pytest.skip("needs one folder in memory and one on disk")
    monkeypatch.setenv("TMPDIR", "/dev/shm")
    monkeypatch.setattr(tempfile, "tempdir", "/dev/shm")
    assert on_disk._place() == "/dev/shm"
    monkeypatch.delenv("TMPDIR")
    assert on_disk._place() == "/var/tmp"
    monkeypatch.setattr(on_disk, "_PLACE_FOR_LARGE_FILES", "/dev/shm")
    with pytest.raises(OSError, match="in-memory"):
        on_disk._place()


def test_evicted_trees_go_to_disk(mars, files, grown, monkeypatch):
    expected = answer(measured := fit(mars), mars)
    room = 1.5 * size_of(files())
    monkeypatch.setattr(cache.memory, "bytes_for_kept_trees", lambda: room)
    models = [measured.fit(*mars), fit(mars)]
    gc.collect()
    assert answer(models[0], mars) == expected and not files()
    assert all(answer(models[place], mars) == expected for place in (1, 0, 1))
    assert len(grown) == 3 * N_BATCHES and len(files()) == N_BATCHES


def test_residualising_trees_are_never_written(mars, grown, monkeypatch):
    written = []
    monkeypatch.setattr(cache, "TreeFile", lambda *a: written.append(grown[-1]) or TreeFile(*a))
    monkeypatch.setattr(sys.modules["rinfer.engine.sampling.batches"], "_MOST_TREES", 1000)
    fit(mars).importance(["x1"], n_trees=200)
    assert Stream.ADJUSTMENT in {each.stream for each in grown}
    assert {each.stream for each in written} == {Stream.ENSEMBLE}


def test_threads_may_ask_at_once(mars, files):
    models = [fit(mars, seed=seed) for seed in (0, 1)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda model: model.predict(mars[0]).tolist(), models * 4))
    assert len(files()) == 2 * N_BATCHES
    assert found == [fit(mars, seed=seed).predict(mars[0]).tolist() for seed in (0, 1)] * 4


@pytest.fixture
def in_memory_at_reads(monkeypatch):
    """At each read, how many of the batches that were read are still held."""
    counts, batches, real = [], [], TreeFile.read

    def watched(file):
        batches.append(weakref.ref(trees := real(file)))
        counts.append(sum(each() is not None for each in batches))
        return trees

    monkeypatch.setattr(TreeFile, "read", watched)
    return counts


@pytest.mark.usefixtures("eager_workers")
def test_workers_trees_are_kept_and_read_in_turn(mars, files, in_memory_at_reads):
    expected = answer(fit(mars), mars)
    model = fit(mars).set_params(n_jobs=2)
    gc.collect()
    assert answer(model, mars) == expected and len(files()) == N_BATCHES
    before = files()
    assert answer(model, mars) == answer(model.set_params(n_jobs=1), mars) == expected
    assert files() == before
    assert len(in_memory_at_reads) == 2 * N_BATCHES and max(in_memory_at_reads) <= 2


def test_a_cluster_is_sent_the_trees_and_not_their_files(
    mars, files, in_memory_at_reads, monkeypatch
):
    expected, model = answer(fit(mars), mars), fit(mars)
    gc.collect()
    monkeypatch.setattr(placement, "SECONDS_TO_START", 0)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=1, **loopback) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        assert answer(model, mars) == expected
        before = files()
        assert answer(model, mars) == expected
    assert files() == before and len(before) == len(in_memory_at_reads) == N_BATCHES


SCRIPT = """
import os, sys
from rinfer import Ensemble, Jackknife, datasets
from rinfer.engine.forest import cache, on_disk
cache.memory.bytes_for_kept_trees = lambda: 0
X, y = datasets.make_mars(100, random_state=0)
model = Ensemble(variance=Jackknife(20), random_state=0).fit(X, y)
expected = model.predict(X).tolist()
before = os.listdir(on_disk.path())
if not os.fork():
    assert model.predict(X).tolist() == expected == model.fit(X, y).predict(X).tolist()
    sys.exit()
assert os.wait()[1] == 0 and os.listdir(on_disk.path()) == before != []
print("ready", flush=True)
sys.stdin.read()
"""


@on_linux
@pytest.mark.parametrize("is_killed", [False, True])
def test_the_folder_outlives_a_fork_but_not_its_process(tmp_path, files, is_killed):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    # From 3.12, Python warns of the script's own fork, since pyarrow has started a thread.
    command = [sys.executable, "-W", "ignore:This process:DeprecationWarning", "-c", SCRIPT]
    with subprocess.Popen(command, env=environment_with(), text=True, **pipes) as process:
        assert process.stdout.readline() == "ready\n", process.stderr.read()
        assert files()
        if is_killed:
            process.kill()
        _, complaints = process.communicate()
    assert is_killed or not complaints
    wait_for(lambda: not list(tmp_path.glob("rinfer-trees-*")), 20)
