"""A request for trees, and how it divides into batches."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rinfer import sampling
from rinfer.arrays import Floats, Integers
from rinfer.learners import Learner, Runtime, Sample
from rinfer.table import Table

# A batch holds about this many cells of training data: some tenths of a second of rpart.
_CELLS_PER_BATCH = 400_000
_FEWEST_TREES, _MOST_TREES = 16, 1000


@dataclass(frozen=True)
class Variant:
    """The training data as it is, or with some features dropped or jointly permuted."""

    dropped: tuple[int, ...] = ()
    permuted: tuple[int, ...] = ()
    permutation: int = 0


class Task(NamedTuple):
    part: str
    start: int
    stop: int


@dataclass(frozen=True)
class Batch:
    """Trees ``start`` onwards of one part of the plan, with predictions for each variant."""

    part: str
    start: int
    rows: Integers
    predictions: dict[Variant, Floats]
    runtime: Runtime


def batch_size(draws: sampling.Draws, table: Table) -> int:
    """It ignores the workers and the points, so that sums are always taken in the same order."""
    trees = _CELLS_PER_BATCH // (draws.subsample_size * len(table.features))
    trees = min(max(trees, _FEWEST_TREES), _MOST_TREES)
    return max(trees // draws.batch_multiple, 1) * draws.batch_multiple


def batch_ranges(draws: sampling.Draws, table: Table) -> Iterator[tuple[int, int]]:
    size = batch_size(draws, table)
    for start in range(0, draws.n_trees, size):
        yield start, min(start + size, draws.n_trees)


@dataclass(frozen=True)
class Job:
    """All that a process needs to grow any batch. Variants share each tree's rows and seed."""

    learner: Learner
    table: Table
    plan: Mapping[str, sampling.Draws]
    points: Floats
    variants: tuple[Variant, ...] = (Variant(),)
    shuffle: sampling.Shuffle | None = None

    def tasks(self) -> list[Task]:
        return [
            Task(part, start, stop)
            for part, draws in self.plan.items()
            for start, stop in batch_ranges(draws, self.table)
        ]

    def grow(self, task: Task) -> Batch:
        runtime = self.learner.start()
        draws = self.plan[task.part]
        rows, seeds = draws.rows(task.start, task.stop), draws.seeds(task.start, task.stop)
        predictions = {
            variant: self.learner.grow(
                self.table, self._sample(variant, task.start, rows, seeds), self.points
            )
            for variant in self.variants
        }
        if not all(np.isfinite(values).all() for values in predictions.values()):
            raise ValueError(
                f"{self.learner!r} predicted NaN or infinity from a subsample. "
                "Use larger subsamples, or another learner."
            )
        return Batch(task.part, task.start, rows, predictions, runtime)

    def _sample(self, variant: Variant, start: int, rows: Integers, seeds: Integers) -> Sample:
        columns = np.setdiff1d(np.arange(len(self.table.features)), variant.dropped)
        if not variant.permuted:
            return Sample(rows, seeds, columns)
        assert self.shuffle is not None
        donors = self.shuffle.donors(rows, start, variant.permutation)
        return Sample(rows, seeds, columns, np.searchsorted(columns, variant.permuted), donors)
