"""Run tasks on a Dask cluster. Imported only when joblib's backend is Dask."""

import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

import distributed

from rinfer.engine.execution.pool import WorkerDied, as_worker_death
from rinfer.errors import WorkerError

#: How long to wait on a cluster with no worker. An adaptive one needs time to start its first.
PATIENCE_SECONDS = 60.0


class _Opaque:
    """Keeps Dask from searching a function or a task for tasks and collections."""

    def __init__(self, content: Any) -> None:
        self.content = content


class ClusterPool:
    def __init__(self, client: distributed.Client, function: Callable[[Any], Any]) -> None:
        self._client = client
        self._pending: set[distributed.Future] = set()
        try:
            self.n_workers = self._await_workers()
        except BaseException:
            client.cancel([*self._pending])
            raise
        with as_worker_death(CancelledError, OSError):
            self._shared = client.scatter(_Opaque(function), broadcast=True, hash=False)

    def submit(self, task: Any) -> distributed.Future:
        with as_worker_death(CancelledError):
            future = self._client.submit(_run_task, self._shared, _Opaque(task), pure=False)
        self._pending.add(future)
        return future

    def result(self, future: distributed.Future) -> Any:
        # Dask retries a dead worker's tasks itself, unless the data died with it.
        with as_worker_death(distributed.KilledWorker, CancelledError):
            while not future.done():
                try:
                    future.exception(timeout=1)
                except (TimeoutError, distributed.TimeoutError):
                    self.n_workers = self._await_workers()
                    if self._shared.status != "finished":
                        raise WorkerDied from None
            self._pending.remove(future)
            return future.result()

    def close(self) -> None:
        if self._client.status == "running":
            self._client.cancel([*self._pending, self._shared])

    def _await_workers(self) -> int:
        deadline = time.monotonic() + PATIENCE_SECONDS
        if not self._client.nthreads():
            # An adaptive cluster starts workers only for tasks that it knows of.
            self._pending.add(self._client.submit(int, pure=False))
        while not (n_workers := len(self._client.nthreads())):
            if time.monotonic() > deadline:
                raise WorkerError(
                    f"The Dask cluster has had no worker for {PATIENCE_SECONDS:g} seconds, so "
                    "there is no result. Start workers, and see their logs for why they stopped."
                )
            time.sleep(0.2)
        return n_workers


def is_cluster_worker() -> bool:
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def _run_task(function: _Opaque, task: _Opaque) -> Any:
    return function.content(task.content)
