"""Answer questions about forests, using cached trees and growing any that are missing."""

import contextlib
import functools
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from rinfer.diagnostics import BiasWarning, RinferWarning, warn
from rinfer.engine.execution import (
    Progress,
    Work,
    check_n_jobs,
    count_workers,
    one_blas_thread,
    perform,
)
from rinfer.engine.forest.cache import CacheEntry, entry_of, warn_once_of_refusal
from rinfer.engine.forest.forest import Answer, Forest, Member, Question
from rinfer.engine.forest.job import Done, Job, WaitingTask
from rinfer.engine.learners import Learner, RpartCall, Runtime, SavedForest
from rinfer.engine.sampling import Batch, Stream
from rinfer.errors import RError
from rinfer.version import Versions, describe_software

# If a larger share of the trees has no split, the ensemble shows under a tenth of any effect.
_MOST_UNSPLIT = 0.9
EMPTY_LEAF = (
    "Some of rpart's trees have an empty leaf, where they predict NaN. This happens when a "
    "feature has missing values, and its other values differ only in their last digit (such as "
    "0.3 and 0.1 + 0.2) or are near 1e300. Round the features to 12 digits, or rescale them."
)

Piece = TypeVar("Piece")
Found = TypeVar("Found")


class Run:
    """One request's questions, under one progress bar, with a record of the software used."""

    def __init__(
        self, total: int | None, n_jobs: int | None, unit: str = "trees", is_silent: bool = False
    ) -> None:
        """A silent run is part of another, which shows the progress and gives the warnings."""
        check_n_jobs(n_jobs)
        self._n_jobs, self._is_silent = n_jobs, is_silent
        self._runtimes: dict[Runtime, None] = {}
        #: The warnings about the trees so far, by their kind.
        self.about_trees: dict[str, str] = {}
        self._cleanup = contextlib.ExitStack()
        self._bar = self._cleanup.enter_context(Progress(total, unit, is_hidden=is_silent))

    def __enter__(self) -> "Run":
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        self._cleanup.close()
        if failure is None and not self._is_silent:
            self._warn()

    def ask(self, forest: Forest, question: Question[Answer]) -> Iterator[tuple[Batch, Answer]]:
        """Yield each batch of the forest with its answer, in the order of the plan."""
        job = Job(forest, question)
        entries = {
            (part, member): _entry(forest, part, member)
            for part in forest.plan
            for member in job.members
        }
        in_use = set(entries.values())
        tasks = [_task(batch, job, entries) for batch in forest.batches()]
        n_done = n_unsplit = 0
        results = _discarding_on_error(
            self.closing(perform(_work(job, tasks), self._n_jobs)), in_use
        )
        for task, done in zip(tasks, results, strict=True):
            for member, trees in done.grown.items():
                entry = entries[task.part, member]
                if entry in in_use and not entry.keep((task.start, task.stop), trees, in_use):
                    in_use.remove(entry)
                    warn_once_of_refusal(forest.table, entry)
            self.note((task.stop - task.start) * len(job.members), done.runtimes)
            n_done += task.stop - task.start
            n_unsplit += done.n_unsplit
            if done.has_empty_leaf:
                self.about_trees["empty"] = EMPTY_LEAF
            yield job.batch(task, done.rows), done.answer
        # Later stages and helper ensembles may rightly find nothing to split.
        # Trees that are regrown by rpart's own call would only repeat what the saved ones show.
        is_own = forest.response is forest.table.y and not isinstance(forest.learner, RpartCall)
        if is_own and n_unsplit > max(_MOST_UNSPLIT * n_done, 1):
            self.about_trees["unsplit"] = _about_unsplit_trees(forest, n_unsplit / n_done)

    def closing(self, results: Generator[Any, None, None]) -> Iterator[Any]:
        """Close ``results`` when the run exits, which ends the workers after an interruption."""
        return self._cleanup.enter_context(contextlib.closing(results))

    def expect(self, n_trees: int) -> None:
        """Add trees to the progress bar's total."""
        self._bar.expect(n_trees)

    def note(self, n_trees: int, runtimes: Iterable[Runtime]) -> None:
        """Count some trees as done."""
        self._runtimes.update(dict.fromkeys(runtimes))
        self._bar.update(n_trees)

    @property
    def n_threads(self) -> int:
        """How many cores this process may use for its own sums."""
        return count_workers(self._n_jobs)

    @property
    def runtimes(self) -> tuple[Runtime, ...]:
        return tuple(self._runtimes)

    @property
    def versions(self) -> Versions:
        """The version of each piece of software, or several if the workers differ."""
        return {name: " and ".join(sorted(found)) for name, found in self._versions().items()}

    def _versions(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for runtime in self._runtimes:
            for name, version in runtime.versions:
                found.setdefault(name, set()).add(version)
        return found

    def _warn(self) -> None:
        for message in sorted({runtime.warning for runtime in self._runtimes if runtime.warning}):
            warn(message, RinferWarning)
        if any(len(found) > 1 for found in self._versions().values()):
            warn(
                f"The workers ran different versions ({describe_software(self.versions.items())}), "
                "so the result may depend on which of them grew each tree. Install the same "
                "versions on all of them.",
                RinferWarning,
            )
        for message in self.about_trees.values():
            warn(message, BiasWarning)


def _about_unsplit_trees(forest: Forest, share: float) -> str:
    k, fewest = forest.subsample_size, forest.learner.fewest_rows()[0]
    cause = (
        f"A split needs {fewest:,} rows, and a subsample has {k:,}: lower minsplit"
        if k < fewest
        else "The response or the features seldom vary within a subsample, or no split gains "
        "enough: lower cp"
    )
    return (
        f"{share:.0%} of the trees have no split, so predictions are nearly constant. {cause}, or "
        "raise subsample_size."
    )


def _discarding_on_error(results: Iterator[Done], entries: Iterable[CacheEntry]) -> Iterator[Done]:
    """Discard the cached trees if a batch fails its check, since earlier ones may be wrong too."""
    try:
        yield from results
    except RError:
        for entry in entries:
            entry.discard()
        raise


def _entry(forest: Forest, part: str, member: Member) -> CacheEntry:
    draws = forest.plan[part]
    # Residualising trees are used only once, and a saved forest's trees are quick to rebuild.
    is_used_once = getattr(draws, "stream", None) is Stream.ADJUSTMENT
    is_worth_disk = not is_used_once and not isinstance(forest.learner, SavedForest)
    identity = forest.identity_of_batches(part, member)
    return entry_of(forest.table, identity, draws.n_trees, is_worth_disk)


def _task(batch: Batch, job: Job, entries: dict[tuple[str, Member], CacheEntry]) -> WaitingTask:
    kept = {
        member: trees
        for member in job.members
        if (trees := entries[batch.part, member].batches.get((batch.start, batch.stop)))
        and trees.can_predict(job.question.points)
    }
    return WaitingTask(batch.part, batch.start, batch.stop, kept)


def _work(job: Job, tasks: list[WaitingTask]) -> Work:
    learner, n_members = job.forest.learner, len(job.members)
    most_to_grow = max((task.stop - task.start) * (n_members - len(task.kept)) for task in tasks)
    if not most_to_grow:
        return Work(job.do, tasks, is_light=True, load=WaitingTask.load)
    leak = most_to_grow * learner.bytes_leaked(job.forest.subsample_size)
    return Work(job.do, tasks, prepare=job.forest.start, bytes_leaked=leak, load=WaitingTask.load)


def for_each(
    function: Callable[[Run, Piece], Found],
    pieces: Sequence[Piece],
    name: str,
    learner: Learner,
    n_jobs: int | None,
) -> tuple[list[Found], Versions]:
    """Return the function's result for each piece, under a bar that counts them as ``name``.

    BLAS has one thread in every process, so that results are identical for any number of workers.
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
