"""The points to predict at, with their ranks, which are computed once for all batches."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rinfer.common.arrays import Floats, Integers

#: A missing value gets the largest 16-bit integer as its rank. Points are ranked in sets that are
#: small enough to stay below it, and are a whole number of the walk's blocks.
MISSING_RANK = np.int16(32_767)
_MOST_POINTS = 30 * 1024
#: A 16-bit number has one bit for each of this many levels.
LEVELS_WITH_A_BIT = 16


class Ranked(NamedTuple):
    """Arrays of features by points. Ranks can be compared many at a time, and exactly."""

    #: Sorted values, with NaN last. They may include values that no point has.
    in_order: Floats
    #: Each value's position in that order, or MISSING_RANK if it is missing.
    ranks: Integers
    #: The level's bit, for a value that could be the code of one of the first 16 levels; else 0.
    bits: Integers


@dataclass(frozen=True, eq=False)
class PointMatrix:
    """Points by features, with NaN for a missing value."""

    values: Floats
    #: How many values a tree predicts at each point.
    width: int = 1

    @property
    def n_values(self) -> int:
        return len(self) * self.width

    def __len__(self) -> int:
        return len(self.values)

    def __reduce__(self) -> tuple[type, tuple[Floats, int]]:
        # Leave out the ranks: a worker would map them read-only, and numba would compile anew.
        return PointMatrix, (self.values, self.width)

    @functools.cached_property
    def has_missing(self) -> bool:
        return bool(np.isnan(self.values).any())

    @functools.cached_property
    def ranked(self) -> dict[int, Ranked]:
        """Rank consecutive sets of the points, keyed by the number of each set's first point."""
        firsts = range(0, len(self), _MOST_POINTS)
        return {first: _rank(self.values[first : first + _MOST_POINTS]) for first in firsts}

    def copies(self, rows: Integers, columns: list[int], values: Floats) -> "PointMatrix":
        """Return copies of these rows, with ``values`` (copies by rows by columns) in the columns.

        The other columns keep their ranks, since sorting them would be most of a wide table's work.
        """
        values, n_copies = values.reshape(-1, len(columns)), len(values)
        found = PointMatrix(np.tile(self.values[rows], (n_copies, 1)), self.width)
        found.values[:, columns] = values
        if (size := max(len(self), len(found))) <= _MOST_POINTS:
            kept, new = self.ranked[0], _rank(values)
            ranks, bits = (np.tile(each.take(rows, axis=1), n_copies) for each in kept[1:])
            in_order = _lengthened(kept.in_order, size)
            in_order[columns] = _lengthened(new.in_order, size)
            ranks[columns], bits[columns] = new.ranks, new.bits
            vars(found)["ranked"] = {0: Ranked(in_order, ranks, bits)}
        return found


def _lengthened(in_order: Floats, size: int) -> Floats:
    return np.pad(in_order, [(0, 0), (0, size - in_order.shape[1])], "edge")


def _rank(values: Floats) -> Ranked:
    columns = np.ascontiguousarray(values.T, dtype=float)
    order, ranks = columns.argsort(axis=1), np.empty(columns.shape, dtype=np.int16)
    np.put_along_axis(ranks, order, np.arange(len(values), dtype=np.int16), axis=1)
    ranks[np.isnan(columns)] = MISSING_RANK
    is_code = (columns >= 1) & (columns <= LEVELS_WITH_A_BIT)
    bits = is_code.astype(np.uint16) << np.where(is_code, columns - 1, 0).astype(np.uint16)
    return Ranked(np.take_along_axis(columns, order, axis=1), ranks, bits)
