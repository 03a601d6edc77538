"""Give each tree its rows and its seed, as a function of the model's seed and the tree's number.

The numbers of algorithms and appendices are those of Mentch and Hooker (2016).
"""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling.streams import (
    Stream,
    permutation,
    raw_bits,
    subsets,
    subsets_by_redrawing,
    uniforms,
)
from rinfer.table import Groups

#: The part of a plan whose trees are averaged into the prediction.
ENSEMBLE = "ensemble"


@dataclass(frozen=True)
class Design:
    """Subsamples of ``k`` rows from ``n``, determined by ``seed``.

    Its units, which are independent of each other, are the groups if there are any, and otherwise
    the rows.
    """

    n: int
    k: int
    seed: int
    groups: Groups | None = None
    with_replacement: bool = False
    #: Whether some rows are likelier to be drawn than others, as under R's strata or weights.
    is_unequal: bool = False

    @property
    def n_units(self) -> int:
        return self.n if self.groups is None else len(self.groups)

    @property
    def units_in_a_tree(self) -> int:
        if self.groups is None:
            return self.k
        return len(self.groups) if self.with_replacement else len(self.groups) // 2


class Draws(Hashable, Protocol):
    """The rows and seeds of a sequence of trees."""

    @property
    def n_trees(self) -> int: ...

    @property
    def subsample_size(self) -> int: ...

    @property
    def batch_multiple(self) -> int:
        """The number of trees that a batch's size must be a multiple of."""

    @property
    def groups(self) -> Groups | None: ...

    @property
    def n_units(self) -> int: ...

    def rows(self, start: int, stop: int) -> Integers: ...

    def units(self, start: int, stop: int) -> Integers:
        """Return the groups drawn for each tree or, if there are no groups, its rows."""

    def seeds(self, start: int, stop: int) -> Integers: ...


@dataclass(frozen=True)
class UniformDraws:
    """Each tree has its own subsample and seed (Algorithms 1, 2 and 4)."""

    design: Design
    n_trees: int
    stream: Stream = Stream.ENSEMBLE

    @property
    def subsample_size(self) -> int:
        return self.design.k

    @property
    def batch_multiple(self) -> int:
        return 1

    @property
    def groups(self) -> Groups | None:
        return self.design.groups

    @property
    def n_units(self) -> int:
        return self.design.n_units

    def rows(self, start: int, stop: int) -> Integers:
        n, k, seed = self.design.n, self.design.k, self.design.seed
        if self.groups is None:
            return subsets(seed, self.stream, n, k, start, stop)
        return rows_of_halves(self.groups, seed, k, start, stop)

    def units(self, start: int, stop: int) -> Integers:
        if self.groups is None:
            return self.rows(start, stop)
        return halves(self.groups, self.design.seed, start, stop)

    def seeds(self, start: int, stop: int) -> Integers:
        bits = raw_bits(self.design.seed, (self.stream, 0), start, stop - start)
        # Keep 31 bits, so that the seed is an integer that R can hold.
        return (bits >> np.uint64(33)).astype(np.int32)


@dataclass(frozen=True)
class DrawnInR(UniformDraws):
    """R draws each batch's rows as it grows the batch, from the seed of its first tree."""

    @property
    def batch_multiple(self) -> int:
        # A smaller batch spends its time preparing the table, and R cannot be interrupted in a
        # larger one. Changing this changes the trees.
        return min(max(200_000 // self.design.n, 10), 500)

    def rows(self, start: int, stop: int) -> Integers:
        raise LookupError("Only the grown trees know the rows that R drew for them.")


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
        others = subsets(seed, self.stream, n - 1, k - 1, start, stop)
        return np.hstack([fixed, others + (others >= fixed)])


@dataclass(frozen=True)
class CrossedDraws(UniformDraws):
    """Every subsample with each of ``n_seeds`` seeds in turn (Appendix B)."""

    n_seeds: int = 1

    @property
    def batch_multiple(self) -> int:
        return self.n_seeds

    def rows(self, start: int, stop: int) -> Integers:
        return self._repeated(UniformDraws.rows, start, stop)

    def units(self, start: int, stop: int) -> Integers:
        return self._repeated(UniformDraws.units, start, stop)

    def _repeated(
        self, draw: Callable[[UniformDraws, int, int], Integers], start: int, stop: int
    ) -> Integers:
        subsamples = np.arange(start, stop) // self.n_seeds
        first, last = int(subsamples[0]), int(subsamples[-1])
        return draw(UniformDraws(self.design, last + 1), first, last + 1)[subsamples - first]

    def seeds(self, start: int, stop: int) -> Integers:
        return super().seeds(0, self.n_seeds)[np.arange(start, stop) % self.n_seeds]


@dataclass(frozen=True)
class BootstrapDraws(UniformDraws):
    """Draw k rows with replacement or, with G groups, all rows of G groups drawn that way.

    With groups, each tree's rows are padded with -1 to the length of the longest in the batch.
    """

    def rows(self, start: int, stop: int) -> Integers:
        units = self.units(start, stop)
        return units if self.groups is None else self.groups.rows_of(units)

    def units(self, start: int, stop: int) -> Integers:
        size = self.design.units_in_a_tree
        bits = raw_bits(self.design.seed, (Stream.BOOTSTRAP,), start * size, (stop - start) * size)
        return np.sort((bits % np.uint64(self.n_units)).astype(np.int32).reshape(-1, size), axis=1)


@dataclass(frozen=True, eq=False)
class GivenDraws:
    """Subsamples and seeds that the caller supplies."""

    all_rows: Integers
    all_seeds: Integers
    n_units: int
    groups: None = None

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

    def units(self, start: int, stop: int) -> Integers:
        return self.rows(start, stop)

    def seeds(self, start: int, stop: int) -> Integers:
        return np.array(self.all_seeds[start:stop])


def rows_to_test_at(design: Design, count: int) -> Integers:
    return subsets(design.seed, Stream.TEST_ROWS, design.n, min(count, design.n), 0, 1)[0]


def rows_to_average(seed: int, n: int, count: int) -> Integers:
    return subsets(seed, Stream.AVERAGED_ROWS, n, min(count, n), 0, 1)[0]


@functools.lru_cache(maxsize=2)
def _fixed_rows(seed: int, n: int, count: int) -> Integers:
    chosen = subsets(seed, Stream.FIXED_ROWS, n, count, 0, 1)[0]
    # Shuffle them, so that a second, partial pass through them does not favour the first rows.
    return chosen[permutation(seed, (Stream.FIXED_ROWS, 0), count)]


def halves(groups: Groups, seed: int, start: int, stop: int) -> Integers:
    """Return each tree's ``G // 2`` groups, sorted, where G is the number of groups."""
    n_groups = len(groups)
    keys = raw_bits(seed, (Stream.HALVES, 0), start * n_groups, (stop - start) * n_groups)
    return _smallest(keys.reshape(-1, n_groups), n_groups // 2)


def rows_of_halves(groups: Groups, seed: int, k: int, start: int, stop: int) -> Integers:
    chosen = halves(groups, seed, start, stop)
    sizes = groups.sizes[chosen]
    totals = sizes.sum(axis=1)
    # A half with fewer than k rows gives them all, and then repeats them in turn.
    places = _places(seed, np.maximum(totals, k), k, start, stop) % totals[:, None]
    # Lay all the halves' rows end to end, so that one search finds the group of every position.
    ends = np.cumsum(sizes)
    places = places + (np.cumsum(totals) - totals)[:, None]
    found = ends.searchsorted(places, side="right")
    rows = groups.row_at(chosen.ravel()[found], places - (ends - sizes.ravel())[found])
    return np.sort(rows, axis=1)


def _places(seed: int, totals: Integers, k: int, start: int, stop: int) -> Integers:
    """Draw, for each tree, k distinct positions below its total."""
    places = subsets_by_redrawing(seed, Stream.ROWS_OF_HALF, np.maximum(totals, 2 * k), k, start)
    if (is_tight := totals < 2 * k).any():
        # Redrawing repeats would be slow here, so take the positions of the k smallest random keys.
        keys = raw_bits(seed, (Stream.ROWS_OF_HALF, 0), start * 2 * k, (stop - start) * 2 * k)
        keys = keys.reshape(-1, 2 * k)[is_tight]
        keys[np.arange(2 * k) >= totals[is_tight, None]] = np.iinfo(np.uint64).max
        places[is_tight] = _smallest(keys, k)
    return places


def _smallest(keys: np.ndarray, count: int) -> Integers:
    return np.sort(keys.argpartition(count - 1, axis=1)[:, :count].astype(np.int32), axis=1)


def in_proportion(seed: int, key: tuple[int, ...], weights: Floats) -> Integers:
    """Draw as many rows as there are, systematically, in proportion to their weights."""
    ends, count = np.cumsum(weights), len(weights)
    places = (np.arange(count) + uniforms(seed, key, 1)) * (ends[-1] / count)
    return np.minimum(ends.searchsorted(places, side="right"), count - 1)


def by_priority(seed: int, weights: Floats, count: int) -> tuple[Integers, Floats]:
    """Return up to ``count`` rows, and weights with which they stand for all the rows.

    A uniform draw would often miss the heaviest rows. This is priority sampling: it keeps those
    rows whose weight divided by a uniform number is largest, and raises their weights to at least
    the cut-off.
    """
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    priorities = weights / (1 - uniforms(seed, (Stream.AVERAGED_ROWS, 0), len(weights)))
    order = np.argsort(-priorities, kind="stable")
    rows = np.sort(order[:count])
    return rows, np.maximum(weights[rows], priorities[order[count]])
