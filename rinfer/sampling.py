"""Which rows and which seed each tree gets.

Every draw is a function of the seed and the tree's number alone, so any batch can be made
anywhere, in any order. Only PCG64's raw output is used: numpy promises to keep that the same
between versions, and makes no such promise for the methods of ``Generator``.
"""

import enum
import functools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rinfer.arrays import Integers


class Stream(enum.IntEnum):
    """Independent sources of randomness. Stored models depend on these numbers."""

    ENSEMBLE = 0
    GROUPS = 1
    SINGLE_TREES = 2
    FIXED_ROWS = 3
    PERMUTATION = 4
    TEST_ROWS = 5
    SUBSAMPLE_SHUFFLE = 6


@dataclass(frozen=True)
class Design:
    """Subsamples of ``k`` rows from ``n``, decided by ``seed``."""

    n: int
    k: int
    seed: int


class Draws(Protocol):
    """The rows and seeds of a sequence of trees."""

    @property
    def n_trees(self) -> int: ...

    @property
    def subsample_size(self) -> int: ...

    @property
    def batch_multiple(self) -> int:
        """Batches hold a multiple of this many trees."""

    def rows(self, start: int, stop: int) -> Integers: ...

    def seeds(self, start: int, stop: int) -> Integers: ...


@dataclass(frozen=True)
class UniformDraws:
    """Each tree has a subsample and a seed of its own (Algorithms 1, 2 and 4)."""

    design: Design
    n_trees: int
    stream: Stream = Stream.ENSEMBLE

    @property
    def subsample_size(self) -> int:
        return self.design.k

    @property
    def batch_multiple(self) -> int:
        return 1

    def rows(self, start: int, stop: int) -> Integers:
        return _subsets(self.design.seed, self.stream, self.design.n, self.design.k, start, stop)

    def seeds(self, start: int, stop: int) -> Integers:
        bits = _raw(self.design.seed, (self.stream, 0), start, stop - start)
        return (bits >> np.uint64(33)).astype(np.int32)


@dataclass(frozen=True)
class FixedPointDraws(UniformDraws):
    """Runs of ``group_size`` trees share one row (Algorithms 3 and 5), which comes first.

    The fixed rows are distinct, and are used again in turn if there are more groups than rows.
    """

    stream: Stream = Stream.GROUPS
    group_size: int = 1

    def rows(self, start: int, stop: int) -> Integers:
        n, k, seed = self.design.n, self.design.k, self.design.seed
        fixed_rows = _fixed_rows(seed, n, min(n, self.n_trees // self.group_size))
        fixed = fixed_rows[np.arange(start, stop) // self.group_size % len(fixed_rows), None]
        others = _subsets(seed, self.stream, n - 1, k - 1, start, stop)
        return np.hstack([fixed, others + (others >= fixed)])


@dataclass(frozen=True)
class CrossedDraws(UniformDraws):
    """Every subsample with each of ``n_seeds`` seeds in turn (Appendix B)."""

    n_seeds: int = 1

    @property
    def batch_multiple(self) -> int:
        return self.n_seeds

    def rows(self, start: int, stop: int) -> Integers:
        subsamples = np.arange(start, stop) // self.n_seeds
        first, last = int(subsamples[0]), int(subsamples[-1])
        return super().rows(first, last + 1)[subsamples - first]

    def seeds(self, start: int, stop: int) -> Integers:
        return super().seeds(0, self.n_seeds)[np.arange(start, stop) % self.n_seeds]


@dataclass(frozen=True)
class GivenDraws:
    """The caller's own subsamples and seeds."""

    all_rows: Integers
    all_seeds: Integers

    @property
    def n_trees(self) -> int:
        return len(self.all_rows)

    @property
    def subsample_size(self) -> int:
        return self.all_rows.shape[1]

    @property
    def batch_multiple(self) -> int:
        return 1

    def rows(self, start: int, stop: int) -> Integers:
        return np.array(self.all_rows[start:stop])

    def seeds(self, start: int, stop: int) -> Integers:
        return np.array(self.all_seeds[start:stop])


class Shuffle(Protocol):
    """How features are permuted, to cut their tie to the response."""

    def donors(self, rows: Integers, start: int, number: int) -> Integers:
        """For trees ``start`` onwards, the row that lends its values to each of ``rows``.

        Each ``number`` is an independent way of permuting.
        """


@dataclass(frozen=True)
class TableShuffle:
    """The paper's: the whole table is permuted once, for all trees."""

    design: Design

    def donors(self, rows: Integers, start: int, number: int) -> Integers:
        return _table_permutation(self.design.seed, self.design.n, number)[rows]


@dataclass(frozen=True)
class SubsampleShuffle:
    """Each tree permutes its own subsample, so no one permutation's accidents add variance."""

    design: Design

    def donors(self, rows: Integers, start: int, number: int) -> Integers:
        key = (Stream.SUBSAMPLE_SHUFFLE, number)
        bits = _raw(self.design.seed, key, start * self.design.k, rows.size)
        return np.take_along_axis(rows, bits.reshape(rows.shape).argsort(axis=1), axis=1)


def rows_to_test_at(design: Design, count: int) -> Integers:
    return _subsets(design.seed, Stream.TEST_ROWS, design.n, min(count, design.n), 0, 1)[0]


@functools.lru_cache(maxsize=2)
def _table_permutation(seed: int, n: int, number: int) -> Integers:
    return _shuffle(seed, (Stream.PERMUTATION, number), n)


@functools.lru_cache(maxsize=2)
def _fixed_rows(seed: int, n: int, count: int) -> Integers:
    chosen = _subsets(seed, Stream.FIXED_ROWS, n, count, 0, 1)[0]
    # Shuffled, so that a second, partial turn through them does not favour the first rows.
    return chosen[_shuffle(seed, (Stream.FIXED_ROWS, 0), count)]


def _shuffle(seed: int, key: tuple[int, ...], n: int) -> Integers:
    return np.argsort(_raw(seed, key, 0, n), kind="stable").astype(np.int32)


def _raw(seed: int, key: tuple[int, ...], skip: int, count: int) -> np.ndarray:
    generator = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=tuple(map(int, key))))
    generator.advance(int(skip))
    return generator.random_raw(count)


def _subsets(seed: int, stream: Stream, n: int, size: int, start: int, stop: int) -> Integers:
    """Uniform subsets of ``range(n)``, each sorted, at a cost that does not grow with n.

    Repeats are drawn again until none is left. That treats all rows alike, so all subsets
    are equally likely.
    """
    count = stop - start
    if 2 * size > n:
        # Repeats would be slow to clear, so choose the rows to leave out.
        kept = np.ones((count, n), dtype=bool)
        np.put_along_axis(kept, _subsets(seed, stream, n, n - size, start, stop), False, axis=1)
        return np.nonzero(kept)[1].astype(np.int32).reshape(count, size)

    def bits(attempt: int) -> np.ndarray:
        return _raw(seed, (stream, attempt), start * size, count * size).reshape(count, size)

    subsets = (bits(1) % np.uint64(n)).astype(np.int32)
    subsets.sort(axis=1)
    unsettled, attempt = np.arange(count), 1
    while True:
        pending = subsets[unsettled]
        which, place = np.nonzero(pending[:, 1:] == pending[:, :-1])
        if not len(which):
            return subsets
        attempt += 1
        pending[which, place] = bits(attempt)[unsettled[which], place] % np.uint64(n)
        pending.sort(axis=1)
        subsets[unsettled] = pending
        unsettled = unsettled[np.unique(which)]
