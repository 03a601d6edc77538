"""Cut a plan's trees into batches, which are the unit of work and fix the order of every sum."""

import functools
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from rinfer.common import memory
from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling.draws import Draws

#: The trees to grow for each named part, such as the ensemble.
Plan = Mapping[str, Draws]

# A batch holds about this many cells of training data, which take rpart some tenths of a second.
_CELLS_PER_BATCH = 400_000
# A tiny batch is mostly overhead, and a huge one takes much memory. Changing any of the three sizes
# changes the order of sums, and so the last bits of results.
_FEWEST_TREES, _MOST_TREES = 16, 1000
#: A waiting batch takes roughly this much memory, counted in 8-byte numbers.
_NUMBERS_PER_TASK = 25


@dataclass(eq=False)
class Batch:
    """Trees ``start`` to ``stop`` of one part. Their rows are drawn on first use."""

    part: str
    draws: Draws
    start: int
    stop: int
    drawn_rows: Integers | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return self.stop - self.start

    @property
    def rows(self) -> Integers:
        if self.drawn_rows is None:
            self.drawn_rows = self.draws.rows(self.start, self.stop)
        return self.drawn_rows

    @functools.cached_property
    def units(self) -> Integers:
        """The groups drawn for each tree or, if there are no groups, its rows."""
        return self.rows if self.draws.groups is None else self.draws.units(self.start, self.stop)

    @property
    def seeds(self) -> Integers:
        return self.draws.seeds(self.start, self.stop)


def rows_from(counts: Integers) -> Integers:
    """Turn each tree's in-bag counts into its rows, in order. All trees drew equally many."""
    everyone = np.tile(np.arange(counts.shape[1], dtype=np.int32), len(counts))
    return everyone.repeat(counts.ravel()).reshape(len(counts), -1)


def merged(answers: Iterable[tuple[Batch, Floats]], n_trees: int) -> Iterator[tuple[Batch, Floats]]:
    """Join consecutive batches of one part, and their trees' values, into about ``n_trees``."""
    for _, run in itertools.groupby(answers, lambda answer: answer[0].start // n_trees):
        parts, values = zip(*run, strict=True)
        first = parts[0]
        rows = None if first.draws.groups else np.vstack([each.rows for each in parts])
        yield Batch(first.part, first.draws, first.start, parts[-1].stop, rows), np.vstack(values)


def batch_size(draws: Draws, n_features: int) -> int:
    """Return a size that ignores the workers and the points, so that sums keep the same order."""
    trees = _CELLS_PER_BATCH // max(draws.subsample_size * n_features, len(draws.groups or ()))
    trees = min(max(trees, _FEWEST_TREES), _MOST_TREES)
    return max(trees // draws.batch_multiple, 1) * draws.batch_multiple


def batches(plan: Plan, n_features: int) -> Iterator[Batch]:
    sizes = {part: batch_size(draws, n_features) for part, draws in plan.items()}
    for part, draws in plan.items():
        in_a_batch = min(sizes[part], draws.n_trees) * draws.subsample_size
        n_numbers = draws.n_trees // sizes[part] * _NUMBERS_PER_TASK + in_a_batch
        memory.refuse_if_huge(n_numbers, f"Keeping track of {draws.n_trees:,} trees")
    return (
        Batch(part, draws, start, min(start + sizes[part], draws.n_trees))
        for part, draws in plan.items()
        for start in range(0, draws.n_trees, sizes[part])
    )
