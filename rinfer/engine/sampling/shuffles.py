"""Permute a tested feature among the rows."""

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rinfer.common.arrays import Integers
from rinfer.engine.sampling.batches import Batch
from rinfer.engine.sampling.draws import Design
from rinfer.engine.sampling.streams import Stream, permutation, raw_bits


class Shuffle(Hashable, Protocol):
    """A way to permute features that breaks their association with the response.

    Each ``number`` gives an independent permutation.
    """

    def donors(self, batch: Batch, number: int) -> Integers:
        """Return the row that supplies the permuted values for each of the batch's rows."""

    def table_donors(self, number: int) -> Integers:
        """Return the row that supplies the permuted values for each row's out-of-bag prediction."""


@dataclass(frozen=True)
class TableShuffle:
    """The whole table is permuted once for all trees, as in Mentch and Hooker (2016)."""

    design: Design

    def donors(self, batch: Batch, number: int) -> Integers:
        return self.table_donors(number)[batch.rows]

    def table_donors(self, number: int) -> Integers:
        return _table_permutation(self.design.seed, self.design.n, number)


@dataclass(frozen=True)
class SubsampleShuffle:
    """Each tree permutes its own subsample, so no one permutation's quirks add variance.

    With groups, a tree permutes its groups, and each row takes its values from a random row of the
    group that replaces its own. A feature then stays as clustered as it was, and one that is
    constant within groups stays so.
    """

    design: Design

    def donors(self, batch: Batch, number: int) -> Integers:
        if (groups := self.design.groups) is None:
            bits = self._bits(Stream.SUBSAMPLE_SHUFFLE, number, batch, self.design.k)
            return _permuted(batch.rows, bits)
        keys = self._bits(Stream.GROUP_SHUFFLE, number, batch, self.design.units_in_a_tree)
        partner_of = np.zeros((len(batch), len(groups)), dtype=np.int32)
        np.put_along_axis(partner_of, batch.units, _permuted(batch.units, keys), 1)
        partners = np.take_along_axis(partner_of, groups.codes[batch.rows], axis=1)
        bits = self._bits(Stream.SUBSAMPLE_SHUFFLE, number, batch, self.design.k)
        if self.design.with_replacement:
            # In a bootstrap of groups k is n, and the copies of a row share its random bits.
            bits = np.take_along_axis(bits, batch.rows, axis=1)
        places = bits % groups.sizes[partners].astype(np.uint64)
        return groups.row_at(partners, places.astype(np.intp))

    def table_donors(self, number: int) -> Integers:
        return np.arange(self.design.n)

    def _bits(self, stream: Stream, number: int, batch: Batch, each: int) -> np.ndarray:
        bits = raw_bits(self.design.seed, (stream, number), batch.start * each, len(batch) * each)
        return bits.reshape(-1, each)


def _permuted(units: Integers, keys: np.ndarray) -> Integers:
    """Permute each row of sorted units by its keys, so that the copies of a unit stay copies.

    A tree would otherwise see more distinct rows once a feature is permuted, noise or not.
    """
    is_first = np.diff(units, prepend=-1) != 0
    order = np.where(is_first, keys, np.iinfo(np.uint64).max).argsort(axis=1)
    order = np.take_along_axis(order, np.cumsum(is_first, axis=1) - 1, axis=1)
    return np.take_along_axis(units, order, axis=1)


@functools.lru_cache(maxsize=2)
def _table_permutation(seed: int, n: int, number: int) -> Integers:
    return permutation(seed, (Stream.PERMUTATION, number), n)
