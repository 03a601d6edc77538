"""A fitted ensemble's trees: grown on request, streamed into running sums, and dropped."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rinfer import memory
from rinfer.arrays import Floats, Integers
from rinfer.errors import suggest
from rinfer.execution import Batch, Job, Run, Variant
from rinfer.execution.job import batch_ranges, batch_size
from rinfer.learners import Learner
from rinfer.sampling import Design, Draws
from rinfer.table import Table
from rinfer.variance import ENSEMBLE, Moments, RunningMoments, VarianceMethod

#: Two variants of the training data; a test is on the first's predictions less the second's.
Comparison = tuple[Variant, Variant]
Versions = dict[str, str]

# Copies of a batch's predictions, and of a covariance matrix, that can be alive at once.
_BATCH_COPIES, _MATRIX_COPIES = 8, 10


@dataclass(frozen=True)
class Forest:
    """Everything that decides the trees. ``n_jobs`` decides only where they grow."""

    table: Table
    learner: Learner
    method: VarianceMethod
    design: Design
    n_jobs: int | None = None

    @functools.cached_property
    def plan(self) -> dict[str, Draws]:
        return self.method.plan(self.design)

    @functools.cached_property
    def rounding(self) -> float:
        """How far apart rounding alone can put two means of up to k responses."""
        largest = float(np.abs(self.table.y).max())
        return largest * float(np.finfo(float).eps) * max(16, self.design.k / 2)

    def subsamples(self, part: str) -> Integers:
        draws = self._draws(part)
        memory.require_room(
            draws.n_trees * self.design.k,
            f"Listing {draws.n_trees:,} subsamples of {self.design.k:,} rows",
            "Write them to a file with export_r, use fewer trees",
        )
        positions = np.empty((draws.n_trees, self.design.k), dtype=np.int64)
        for start, stop in batch_ranges(draws, self.table):
            positions[start:stop] = self.table.positions[draws.rows(start, stop)]
        return positions

    def seeds(self, part: str) -> Integers:
        draws = self._draws(part)
        return draws.seeds(0, draws.n_trees)

    def tree_predictions(self, points: Floats, part: str) -> Floats:
        return all_predictions(self.job({part: self._draws(part)}, points), self.n_jobs)

    def mean(self, points: Floats) -> Floats:
        plan = {ENSEMBLE: self.plan[ENSEMBLE]}
        passes = self._split_points(points, self._batch_numbers)
        means = []
        with Run(_count_trees(plan) * len(passes), self.n_jobs) as run:
            for chunk in passes:
                trees = RunningMoments(len(chunk))
                for batch in run.batches(self.job(plan, chunk)):
                    trees.add(batch.predictions[Variant()])
                means.append(trees.mean)
        return self.without_rounding(np.concatenate(means))

    def moments(self, points: Floats) -> tuple[Moments, Versions]:
        """Each point's mean and variance. Points that do not fit at once take several passes."""
        numbers = self._batch_numbers + self.method.numbers_per_point(self.design)
        passes = self._split_points(points, numbers)
        with Run(_count_trees(self.plan) * len(passes), self.n_jobs) as run:
            return Moments.join([self._one_pass(run, chunk) for chunk in passes]), run.versions

    def compare(
        self, comparisons: Sequence[Comparison], points: Floats
    ) -> tuple[list[Moments], Versions]:
        """The joint moments of each comparison's differences. They share what trees they can."""
        n_points = len(points)
        per_point = self._batch_numbers + self.method.numbers_per_point(self.design)
        numbers = n_points * (per_point + _MATRIX_COPIES * n_points)
        memory.require_room(
            numbers,
            f"A test at {n_points:,} points on {self.design.n:,} rows",
            "Test at fewer points (the paper uses 20)",
        )
        at_once = memory.how_many_fit(numbers)
        passes = [comparisons[i : i + at_once] for i in range(0, len(comparisons), at_once)]
        n_variants = sum(len(_variants(group)) for group in passes)
        with Run(_count_trees(self.plan) * n_variants, self.n_jobs) as run:
            found = [each for group in passes for each in self._compare(run, group, points)]
            return found, run.versions

    def job(
        self,
        plan: Mapping[str, Draws],
        points: Floats,
        variants: tuple[Variant, ...] = (Variant(),),
    ) -> Job:
        return Job(
            self.learner, self.table, plan, points, variants, self.method.shuffle(self.design)
        )

    def differences(self, batch: Batch, comparison: Comparison) -> Floats:
        first, second = (batch.predictions[variant] for variant in comparison)
        differences = first - second
        # The same leaf, summed in another order, is not a difference.
        differences[np.abs(differences) <= self.rounding] = 0
        return differences

    def without_rounding(self, mean: Floats) -> Floats:
        """A probability within rounding of 0 or 1, as that exactly."""
        if not self.table.response.labels:
            return mean
        nearest = np.clip(np.round(mean), 0, 1) + 0.0
        return np.where(np.abs(mean - nearest) <= self.rounding, nearest, mean)

    def _one_pass(self, run: Run, points: Floats) -> Moments:
        sums = self.method.sums(self.design, len(points), joint=False)
        for batch in run.batches(self.job(self.plan, points)):
            sums.add(batch.part, batch.start, batch.rows, batch.predictions[Variant()])
        return sums.moments()

    def _compare(
        self, run: Run, comparisons: Sequence[Comparison], points: Floats
    ) -> list[Moments]:
        all_sums = [self.method.sums(self.design, len(points), joint=True) for _ in comparisons]
        for batch in run.batches(self.job(self.plan, points, _variants(comparisons))):
            for sums, comparison in zip(all_sums, comparisons, strict=True):
                sums.add(batch.part, batch.start, batch.rows, self.differences(batch, comparison))
        return [sums.moments() for sums in all_sums]

    def _draws(self, part: str) -> Draws:
        if part not in self.plan:
            raise ValueError(f"{self.method!r} has no part {part!r}. {suggest(part, self.plan)}")
        return self.plan[part]

    @property
    def _batch_numbers(self) -> int:
        return _BATCH_COPIES * batch_size(self.plan[ENSEMBLE], self.table)

    @staticmethod
    def _split_points(points: Floats, numbers_per_point: int) -> list[Floats]:
        n_passes = -(-len(points) // memory.how_many_fit(numbers_per_point))
        return np.array_split(points, n_passes)


def all_predictions(job: Job, n_jobs: int | None) -> Floats:
    """The prediction of every tree of a one-part job at every point."""
    n_trees, n_points = _count_trees(job.plan), len(job.points)
    require_room_for_predictions(n_trees, n_points)
    predictions = np.empty((n_trees, n_points))
    with Run(n_trees, n_jobs) as run:
        for batch in run.batches(job):
            predictions[batch.start : batch.start + len(batch.rows)] = batch.predictions[Variant()]
    return predictions


def require_room_for_predictions(n_trees: int, n_points: int) -> None:
    memory.require_room(
        n_trees * n_points,
        f"Keeping the predictions of {n_trees:,} trees at {n_points:,} points",
        "Use estimate or predict, which keep only sums; ask for a few points at a time",
    )


def _count_trees(plan: Mapping[str, Draws]) -> int:
    return sum(draws.n_trees for draws in plan.values())


def _variants(comparisons: Sequence[Comparison]) -> tuple[Variant, ...]:
    return tuple(dict.fromkeys(variant for pair in comparisons for variant in pair))
