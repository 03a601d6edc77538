"""Run tasks in order on a pool of workers, and run them again if a worker dies."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from rinfer.errors import WorkerError

# One death may be an accident, but repeated deaths point to the work itself.
_MOST_DEATHS_IN_A_ROW = 3


class WorkerDied(Exception):
    """A pool lost a worker, and with it some tasks."""


class Pool(Protocol):
    """Workers that each hold one copy of a function, and of the data bound to it."""

    n_workers: int

    def submit(self, task: Any) -> Any: ...

    def result(self, future: Any) -> Any: ...


OpenPool = Callable[[Callable[[Any], Any]], AbstractContextManager[Pool]]


def run_on_pool(
    open_pool: OpenPool,
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    load: Callable[[Any], Any] = lambda task: task,
) -> Generator[Any, None, None]:
    """Yield ``function(load(task))`` for each task, in order.

    Up to three tasks per worker are loaded here and submitted ahead, to keep the workers busy
    without letting tasks or results pile up.
    """
    done = deaths = 0
    while done < len(tasks):
        try:
            with open_pool(function) as pool:
                pending: deque[Any] = deque()
                while done < len(tasks):
                    ahead = tasks[done + len(pending) : done + 3 * pool.n_workers]
                    pending.extend(pool.submit(load(task)) for task in ahead)
                    result = pool.result(pending.popleft())
                    done, deaths = done + 1, 0
                    yield result
        except WorkerDied as death:
            deaths += 1
            if deaths == _MOST_DEATHS_IN_A_ROW:
                raise WorkerError(
                    f"Workers died {deaths} times in a row on the same work, so there is no "
                    "result. They may be out of memory: use fewer of them, or n_jobs=1 to see "
                    "the failure in this process."
                ) from death.__cause__


@contextlib.contextmanager
def as_worker_death(*kinds: type[BaseException]) -> Generator[None, None, None]:
    try:
        yield
    except kinds as error:
        raise WorkerDied from error
