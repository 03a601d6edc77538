"""How a tested feature is permuted among the rows."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rinfer.common.arrays import Integers
from rinfer.sampling.draws import Design
from rinfer.sampling.streams import Stream, permutation, raw_bits


class Shuffle(Hashable, Protocol):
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
        bits = raw_bits(self.design.seed, key, start * self.design.k, rows.size)
        return np.take_along_axis(rows, bits.reshape(rows.shape).argsort(axis=1), axis=1)


@functools.lru_cache(maxsize=2)
def _table_permutation(seed: int, n: int, number: int) -> Integers:
    return permutation(seed, (Stream.PERMUTATION, number), n)
