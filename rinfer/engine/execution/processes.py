"""Run tasks on a pool of joblib's local worker processes, each with an R of its own."""

import contextlib
import functools
import os
import pickle
import queue
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

from rinfer.common import temporary
from rinfer.engine.execution.pool import as_worker_death
from rinfer.engine.r.session import interrupt_deferred

# Idle workers exit after this long. They are reused only in the first half of that time, so that
# none is about to exit.
_IDLE_SECONDS = 120
# Smaller arrays are copied to each worker. A megabyte follows joblib's default for mapping.
_SMALLEST_MAPPED_BYTES = 1_000_000
#: Windows cannot delete a mapped file, and idle workers outlive the files. So on Windows each
#: worker reads its own copy.
CAN_DELETE_MAPPED = os.name != "nt"
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Spare:
    """The workers of the last successful run, kept because starting them takes seconds."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._executor: ProcessPoolExecutor | None = None
        self._key = (0, 0)
        self._since = 0.0

    def is_ready(self, n_workers: int) -> bool:
        # The key includes the process id, so that a forked child never takes its parent's workers.
        is_same = self._executor is not None and self._key == (n_workers, os.getpid())
        return is_same and time.monotonic() - self._since < _IDLE_SECONDS / 2

    def take(self, n_workers: int) -> ProcessPoolExecutor | None:
        with self._lock:
            if self.is_ready(n_workers):
                executor, self._executor = self._executor, None
                return executor
        self.replace(None)
        return None

    def replace(self, executor: ProcessPoolExecutor | None, n_workers: int = 0) -> None:
        with self._lock:
            old, owner = self._executor, self._key[1]
            self._executor, self._key = executor, (n_workers, os.getpid())
            self._since = time.monotonic()
        if old is not None and owner == os.getpid():
            _kill(old)


spare = _Spare()


class _ProcessPool:
    def __init__(self, executor: ProcessPoolExecutor, n_workers: int, folder: Path) -> None:
        self.n_workers = n_workers
        self._executor = executor
        self._folder = folder

    def submit(self, task: Any) -> Future:
        name = _post(self._folder, task)
        # This may start workers, and one that is left half started prints a traceback.
        with as_worker_death(BrokenExecutor), interrupt_deferred(), _children_ignore_ctrl_c():
            return self._executor.submit(_run_task, self._folder, name)

    def result(self, future: Future) -> Any:
        with as_worker_death(BrokenExecutor):
            return _collect(future.result())


@contextlib.contextmanager
def open_processes(n_workers: int, function: Callable[[Any], Any]) -> Iterator[_ProcessPool]:
    """Open a pool for this run alone, so that an error or Ctrl-C can end its workers at once."""
    with temporary.Folder() as folder:
        _store_function(folder, function)
        executor = spare.take(n_workers) or ProcessPoolExecutor(
            n_workers,
            timeout=_IDLE_SECONDS,
            initializer=_start_worker,
            initargs=(os.getpid(),),
            env={name: os.environ.get(name, "1") for name in _THREAD_VARIABLES},
        )
        try:
            yield _ProcessPool(executor, n_workers, folder)
        except BaseException:
            _kill(executor)
            raise
        spare.replace(executor, n_workers)


def _kill(executor: ProcessPoolExecutor) -> None:
    with interrupt_deferred():
        # loky forgets the waiting tasks but not their ids, and its thread then dies of a KeyError.
        with contextlib.suppress(AttributeError, queue.Empty):
            while True:
                executor._work_ids.get_nowait()
        executor.shutdown(kill_workers=True)


@contextlib.contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Block SIGINT in new processes, which import for seconds before ``_start_worker`` runs."""
    if sys.platform == "win32":
        yield
        return
    # loky would start this along with the first worker, and its start unblocks the signal.
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _store_function(folder: Path, function: Callable[[Any], Any]) -> None:
    """Pickle the function, with large arrays in files that all workers map rather than copy."""
    large: list[pickle.PickleBuffer] = []

    def keep_inline(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _SMALLEST_MAPPED_BYTES:
            return True
        large.append(buffer)
        return False

    pickled = cloudpickle.dumps(function, 5, keep_inline)
    with temporary.writing_in(folder.parent):
        (folder / "function").write_bytes(pickled)
        for number, buffer in enumerate(large):
            (folder / f"array-{number:06d}").write_bytes(buffer.raw())


@functools.lru_cache(maxsize=1)
def _load_function(folder: Path) -> Callable[[Any], Any]:
    paths = sorted(folder.glob("array-*"))
    arrays = [
        np.memmap(path, mode="r") if CAN_DELETE_MAPPED else path.read_bytes() for path in paths
    ]
    return pickle.loads((folder / "function").read_bytes(), buffers=arrays)


def _run_task(folder: Path, task: str) -> str:
    return _post(folder, _load_function(folder)(_collect(task)))


def _post(folder: Path, message: Any) -> str:
    # Use a file, because a worker killed halfway through a long message would block the pipe.
    with (
        temporary.writing_in(folder.parent),
        tempfile.NamedTemporaryFile(dir=folder, delete=False) as file,
    ):
        pickle.dump(message, file, protocol=5)
    return file.name


def _collect(name: str) -> Any:
    message = pickle.loads(Path(name).read_bytes())
    os.unlink(name)
    return message


def _start_worker(parent: int) -> None:
    # A terminal sends Ctrl-C to the workers too, but it is the parent that ends them.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, args=(parent,), daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
