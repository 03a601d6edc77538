"""Send whole pieces of work to workers, when each piece asks many small questions."""

import functools
from collections.abc import Callable, Sequence
from typing import TypeVar

from rinfer.common.software import Versions
from rinfer.execution import Work, one_blas_thread, perform
from rinfer.forest.run import Run
from rinfer.learners import Learner, Runtime

Piece = TypeVar("Piece")
Found = TypeVar("Found")


def for_each(
    function: Callable[[Run, Piece], Found],
    pieces: Sequence[Piece],
    name: str,
    learner: Learner,
    n_jobs: int | None,
) -> tuple[list[Found], Versions]:
    """Return the function's result for each piece, under a bar that counts them as ``name``.

    BLAS has one thread wherever a piece is done, so that workers change no bit of it.
    """
    if len(pieces) == 1:
        with one_blas_thread(), Run(None, n_jobs) as run:
            return [function(run, pieces[0])], run.versions
    found = []
    work = Work(functools.partial(_silently, function), pieces, learner.start)
    with Run(len(pieces), n_jobs, name) as run:
        for result, runtimes in run.closing(perform(work, n_jobs)):
            run.note(1, runtimes)
            found.append(result)
    return found, run.versions


def _silently(
    function: Callable[[Run, Piece], Found], piece: Piece
) -> tuple[Found, tuple[Runtime, ...]]:
    with one_blas_thread(), Run(None, 1, is_silent=True) as run:
        return function(run, piece), run.runtimes
