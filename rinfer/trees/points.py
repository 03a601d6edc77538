"""Points, with what the walk works out about them once for all batches."""

import functools
from dataclasses import dataclass

import numpy as np

from rinfer.common.arrays import Floats, Integers

#: Added to a packed number, this makes it negative: the step cannot be taken by comparing ranks.
UNRANKED = -(2**62)


@dataclass(frozen=True, eq=False)
class PointMatrix:
    """A row for each point and a column for each feature of the table. NaN is missing."""

    values: Floats
    #: The points may be copies of the same rows, each with its own present values in ``varied``.
    n_copies: int = 1
    varied: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.values)

    @functools.cached_property
    def has_gaps(self) -> bool:
        return bool(np.isnan(self.values).any())

    @property
    def column_bits(self) -> int:
        return self.values.shape[1].bit_length()

    @property
    def rank_bits(self) -> int:
        return len(self).bit_length()

    @functools.cached_property
    def in_order(self) -> Floats:
        """A row for each feature, with its values sorted and NaN last."""
        return np.sort(self.values.T.copy(), axis=1)

    @functools.cached_property
    def packed_ranks(self) -> Integers:
        """Each value's place in ``in_order``, shifted as the walk packs it.

        The first column is zeros, for leaves to read.
        """
        ranks = np.zeros((len(self), self.values.shape[1] + 1), dtype=np.int64)
        places = np.arange(len(self), dtype=np.int64) << self.column_bits
        for column, values in zip(ranks.T[1:], self.values.T, strict=True):
            column[values.argsort()] = places
        ranks[:, 1:][np.isnan(self.values)] = UNRANKED
        return ranks
