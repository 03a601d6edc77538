"""Decide where tasks run, and yield their results in order."""

import contextlib
import functools
import multiprocessing
import numbers
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import joblib
from joblib.parallel import get_active_backend

from rinfer.engine.execution import processes
from rinfer.engine.execution.pool import OpenPool, run_on_pool

#: Workers are used once they would save more time than they take to start, or to wake if they are
#: idle. Both times are rough allowances; they affect speed and never a result.
SECONDS_TO_START, SECONDS_TO_WAKE = 2.5, 0.1
#: A process takes no more tasks once they have leaked this much. Less means starting new workers
#: more often.
MOST_BYTES_LEAKED = 128_000_000


@dataclass
class _Leaked:
    here: int = 0
    in_each_worker: int = 0


_leaked = _Leaked()


class Work(NamedTuple):
    """Tasks of about equal size, short enough to be timed before workers start."""

    function: Callable[[Any], Any]
    tasks: Sequence[Any]
    #: Called before a process's first task, and left out of the timing.
    prepare: Callable[[], object] = lambda: None
    #: The memory that each task leaks.
    bytes_leaked: int = 0
    #: Light work may well finish in this process sooner than it could be sent to a cluster.
    is_light: bool = False
    #: Completes a task when its turn comes. It runs in this process, whose files a worker may not
    #: see, and is left out of the timing because workers would not save it.
    load: Callable[[Any], Any] = lambda task: task


def check_n_jobs(n_jobs: Any) -> None:
    is_whole = isinstance(n_jobs, numbers.Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and (not is_whole or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a number of workers, or -1 for all cores; got {n_jobs!r}."
        )


def map_in_order(
    function: Callable[[Any], Any], tasks: Sequence[Any], n_jobs: int | None
) -> Generator[Any, None, None]:
    """Yield ``function(task)`` for each task, from as many workers as ``n_jobs`` asks for."""
    if (open_pool := _cluster(n_jobs)) is None and (n_workers := count_workers(n_jobs)) > 1:
        open_pool = functools.partial(processes.open_processes, n_workers)
    if open_pool is None:
        return (function(task) for task in tasks)
    return run_on_pool(open_pool, function, tasks)


def perform(work: Work, n_jobs: int | None) -> Generator[Any, None, None]:
    """Yield each task's result, moving to workers only if that saves time or limits a leak."""
    if open_cluster := _cluster(n_jobs):
        done = (yield from _perform_here(work, n_workers=2)) if work.is_light else 0
        yield from run_on_pool(open_cluster, work.function, work.tasks[done:], work.load)
        return
    n_workers = count_workers(n_jobs)
    done = yield from _perform_here(work, n_workers)
    yield from _perform_on_processes(work._replace(tasks=work.tasks[done:]), n_workers)


def _perform_here(work: Work, n_workers: int) -> Generator[Any, None, int]:
    """Do tasks in this process until workers should take over, and return how many were done."""
    work.prepare()
    must_hand_over = work.bytes_leaked and multiprocessing.parent_process() is None
    overhead = SECONDS_TO_WAKE if processes.spare.is_ready(n_workers) else SECONDS_TO_START
    seconds = 0.0
    for done, task in enumerate(work.tasks):
        seconds_left = seconds / max(done, 1) * (len(work.tasks) - done)
        is_worth_it = n_workers > 1 and seconds_left * (1 - 1 / n_workers) >= overhead
        if is_worth_it or (must_hand_over and _leaked.here > MOST_BYTES_LEAKED):
            return done
        loaded = work.load(task)
        started = time.perf_counter()
        result = work.function(loaded)
        seconds += time.perf_counter() - started
        _leaked.here += work.bytes_leaked
        yield result
    return len(work.tasks)


def _perform_on_processes(work: Work, n_workers: int) -> Generator[Any, None, None]:
    """Do tasks on workers, which are replaced whenever they have leaked too much memory."""
    open_pool = functools.partial(processes.open_processes, n_workers)
    tasks, leak = work.tasks, work.bytes_leaked
    while tasks:
        count = n_workers * (MOST_BYTES_LEAKED // leak + 1) if leak else len(tasks)
        shift, tasks = tasks[:count], tasks[count:]
        yield from run_on_pool(open_pool, work.function, shift, work.load)
        _leaked.in_each_worker += leak * len(shift) // n_workers
        if _leaked.in_each_worker > MOST_BYTES_LEAKED:
            processes.spare.replace(None)
            _leaked.in_each_worker = 0


def count_workers(n_jobs: int | None) -> int:
    """Count workers as scikit-learn does. A thread backend gets one, since threads queue for R."""
    backend, _ = get_active_backend()
    if getattr(backend, "uses_threads", False) or _is_dask(backend):
        return 1
    return joblib.effective_n_jobs(n_jobs)


def _is_dask(backend: object) -> bool:
    # Compare by name, since importing the class would import Dask.
    return type(backend).__name__ == "DaskDistributedBackend"


def _cluster(n_jobs: int | None) -> OpenPool | None:
    """Return an opener of the Dask cluster that ``joblib.parallel_config`` has chosen, if any."""
    backend, _ = get_active_backend()
    if n_jobs == 1 or not _is_dask(backend):
        return None
    from rinfer.engine.execution import dask_cluster

    # A task that waited for other tasks could fill the cluster with waiting tasks.
    if dask_cluster.is_cluster_worker():
        return None
    return lambda function: contextlib.closing(dask_cluster.ClusterPool(backend.client, function))
