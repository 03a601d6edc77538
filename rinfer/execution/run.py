"""Decide where a job's batches are grown, and hand them over in order."""

import contextlib
import functools
import multiprocessing
import numbers
import time
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
from joblib.parallel import get_active_backend

from rinfer.errors import warn
from rinfer.execution import processes
from rinfer.execution.job import Batch, Job, Task
from rinfer.execution.pool import OpenPool, run_on_pool
from rinfer.execution.progress import progress_bar
from rinfer.learners import Runtime

#: Workers are used once they would save more time than they take to start, or to wake.
SECONDS_TO_START, SECONDS_TO_WAKE = 2.5, 0.1
#: A process grows no more trees once they have leaked this much of its memory.
MOST_BYTES_LEAKED = 128_000_000


@dataclass
class _Leaked:
    here: int = 0
    in_each_worker: int = 0


_leaked = _Leaked()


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
    if (open_pool := _cluster(n_jobs)) is None and (n_workers := _count_workers(n_jobs)) > 1:
        open_pool = functools.partial(processes.open_processes, n_workers)
    if open_pool is None:
        return (function(task) for task in tasks)
    return run_on_pool(open_pool, function, tasks)


class Run:
    """Grows the jobs of one request under one progress bar, and notes what grew them."""

    def __init__(self, n_trees: int, n_jobs: int | None) -> None:
        check_n_jobs(n_jobs)
        self._n_jobs = n_jobs
        self._runtimes: dict[Runtime, None] = {}
        self._cleanup = contextlib.ExitStack()
        self._bar = self._cleanup.enter_context(progress_bar(n_trees, "trees"))

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        self._cleanup.close()
        if failure is None:
            for message in self._warnings():
                warn(message)

    def batches(self, job: Job) -> Generator[Batch, None, None]:
        # Closed on the way out, which ends the workers if the reader is interrupted.
        for batch in self._cleanup.enter_context(contextlib.closing(self._grow(job))):
            self._runtimes[batch.runtime] = None
            self._bar.update(len(batch.rows) * len(job.variants))
            yield batch

    @property
    def versions(self) -> dict[str, str]:
        """The version of each piece of software; several, if the workers differ."""
        found: dict[str, set[str]] = {}
        for runtime in self._runtimes:
            for name, version in runtime.versions:
                found.setdefault(name, set()).add(version)
        return {name: " and ".join(sorted(versions)) for name, versions in found.items()}

    def _warnings(self) -> list[str]:
        messages = sorted({runtime.warning for runtime in self._runtimes if runtime.warning})
        if len({runtime.versions for runtime in self._runtimes}) > 1:
            described = ", ".join(f"{name} {found}" for name, found in self.versions.items())
            messages.append(
                f"The workers ran different versions ({described}), so the result may depend on "
                "which of them grew each tree. Install the same versions on all of them."
            )
        return messages

    def _grow(self, job: Job) -> Generator[Batch, None, None]:
        tasks = job.tasks()
        if open_cluster := _cluster(self._n_jobs):
            yield from run_on_pool(open_cluster, job.grow, tasks)
            return
        n_workers = _count_workers(self._n_jobs)
        done = yield from _grow_here(job, tasks, n_workers)
        yield from _grow_on_processes(job, tasks[done:], n_workers)


def _grow_here(job: Job, tasks: list[Task], n_workers: int) -> Generator[Batch, None, int]:
    """Grow batches in this process until workers are worth having; return how many."""
    job.learner.start()
    may_hand_over = multiprocessing.parent_process() is None
    leak = _leak_per_task(job, tasks)
    overhead = SECONDS_TO_WAKE if processes.spare.is_ready(n_workers) else SECONDS_TO_START
    seconds = 0.0
    for done, task in enumerate(tasks):
        seconds_left = seconds / max(done, 1) * (len(tasks) - done)
        is_worth_it = n_workers > 1 and seconds_left * (1 - 1 / n_workers) >= overhead
        if is_worth_it or (may_hand_over and leak and _leaked.here > MOST_BYTES_LEAKED):
            return done
        started = time.perf_counter()
        batch = job.grow(task)
        seconds += time.perf_counter() - started
        _leaked.here += leak
        yield batch
    return len(tasks)


def _grow_on_processes(job: Job, tasks: list[Task], n_workers: int) -> Generator[Batch, None, None]:
    """Grow batches on workers, which are replaced whenever they have leaked their share."""
    open_pool = functools.partial(processes.open_processes, n_workers)
    leak = _leak_per_task(job, tasks)
    while tasks:
        count = n_workers * (MOST_BYTES_LEAKED // leak + 1) if leak else len(tasks)
        shift, tasks = tasks[:count], tasks[count:]
        yield from run_on_pool(open_pool, job.grow, shift)
        _leaked.in_each_worker += leak * len(shift) // n_workers
        if _leaked.in_each_worker > MOST_BYTES_LEAKED:
            processes.spare.replace(None)
            _leaked.in_each_worker = 0


def _leak_per_task(job: Job, tasks: list[Task]) -> int:
    trees = max((task.stop - task.start for task in tasks), default=0) * len(job.variants)
    return trees * job.learner.bytes_leaked(next(iter(job.plan.values())).subsample_size)


def _count_workers(n_jobs: int | None) -> int:
    """As scikit-learn counts them. Threads would only queue for the one R, so they get one."""
    backend, _ = get_active_backend()
    if getattr(backend, "uses_threads", False) or _is_dask(backend):
        return 1
    return joblib.effective_n_jobs(n_jobs)


def _is_dask(backend: object) -> bool:
    # By name, since importing the class would import Dask.
    return type(backend).__name__ == "DaskDistributedBackend"


def _cluster(n_jobs: int | None) -> OpenPool | None:
    """Opens the Dask cluster that ``joblib.parallel_config(backend="dask")`` has chosen."""
    backend, _ = get_active_backend()
    if n_jobs == 1 or not _is_dask(backend):
        return None
    from rinfer.execution import cluster

    # A task that waited for other tasks could fill the cluster with waiting tasks.
    if cluster.is_cluster_worker():
        return None
    return functools.partial(cluster.open_cluster, backend.client)
