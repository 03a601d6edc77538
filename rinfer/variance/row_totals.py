"""For each row of the data, sum the values of the trees that were grown on it.

With groups, a row here is a group, and a tree holds the groups that it drew.

A sparse product is quick only when it adds many trees to each row at once, so trees wait in a
buffer. If it can hold them all, the totals are made a block at a time and never stored.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from scipy import sparse

from rinfer.common.arrays import Floats, Integers
from rinfer.engine.sampling import Design
from rinfer.variance.base import Tally

Result = TypeVar("Result")

# A block of this size is 256 KiB of doubles, which stays in the processor's cache.
_BLOCK_ROWS, _BLOCK_COLUMNS = 1024, 32
# Caps on the buffer's trees, and on the row numbers that it holds for them. A larger buffer is
# quicker, but takes more memory. Changing either can change the order of sums.
_WAITING_TREES, _MOST_WAITING_ROWS = 2048, 8_000_000


def numbers_per_point(design: Design, n_trees: int) -> int:
    capacity = _capacity(design, n_trees)
    return capacity + (design.n_units if capacity < n_trees else 0) + 2 * _BLOCK_ROWS


def _capacity(design: Design, n_trees: int) -> int:
    """Return the buffer's size in trees.

    It ignores the points and the memory limit, so that sums are always taken in the same order.
    """
    most = max(_MOST_WAITING_ROWS // design.units_in_a_tree, 1)
    fits_whole = n_trees <= min(design.n_units + _WAITING_TREES, most)
    return n_trees if fits_whole else min(_WAITING_TREES, most)


class RowTotals:
    def __init__(self, design: Design, n_trees: int, tally: Tally, counts_copies: bool) -> None:
        """Without ``counts_copies``, a tree counts once for a row that it drew several times."""
        self._n = design.n_units
        self._counts_copies = counts_copies
        self._n_threads = tally.n_threads
        # Covariances need all of a row's totals together.
        width = tally.n_values if tally.joint else _BLOCK_COLUMNS
        self._columns = [slice(first, first + width) for first in range(0, tally.n_values, width)]
        widths = [len(range(tally.n_values)[columns]) for columns in self._columns]
        self._waiting = [np.empty((_capacity(design, n_trees), width)) for width in widths]
        self._waiting_rows: list[Integers] = []
        self._n_waiting = 0
        self._totals: list[Floats] = []
        self._counts = np.zeros(design.n_units)

    def add(self, rows: Integers, values: Floats) -> None:
        while len(rows):
            if self._n_waiting == len(self._waiting[0]):
                self._empty_buffer()
            count = min(len(rows), len(self._waiting[0]) - self._n_waiting)
            for waiting, columns in zip(self._waiting, self._columns, strict=True):
                waiting[self._n_waiting : self._n_waiting + count] = values[:count, columns]
            self._waiting_rows.append(rows[:count])
            self._n_waiting += count
            rows, values = rows[count:], values[count:]

    def summarise(
        self, mean: Floats, summary: Callable[[Iterator[Floats]], Result], factors: Floats | None
    ) -> list[Result]:
        """Apply ``summary`` to each set of columns' blocks of totals, centred on ``mean``.

        Each row's totals are multiplied by its entry in ``factors``, if there are any.
        """
        holds, counts = self._holds()

        def centred(place: int) -> Iterator[Floats]:
            for rows, totals in self._waiting_totals(holds, place):
                if self._totals:
                    totals += self._totals[place][rows]
                totals -= np.outer(counts[rows], mean[self._columns[place]])
                yield totals if factors is None else totals * factors[rows, None]

        return self._for_each_place(lambda place: summary(centred(place)))

    def _empty_buffer(self) -> None:
        holds, self._counts = self._holds()
        if not self._totals:
            self._totals = [np.zeros((self._n, waiting.shape[1])) for waiting in self._waiting]

        def add_up(place: int) -> None:
            for rows, totals in self._waiting_totals(holds, place):
                self._totals[place][rows] += totals

        self._for_each_place(add_up)
        self._waiting_rows, self._n_waiting = [], 0

    def _holds(self) -> tuple[list[sparse.csc_array], Floats]:
        """Return which waiting trees hold each row, in blocks, and how many of all trees do."""
        rows = np.concatenate(self._waiting_rows)
        starts = np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int32)
        marks = (np.ones(rows.size, dtype=bool), rows.ravel(), starts)
        whole = sparse.csc_array(marks, shape=(self._n, len(rows))).tocsr()
        if not self._counts_copies:
            whole.sum_duplicates()
        # Store each block by trees again, so that a product reads their values in order.
        blocks = [whole[at : at + _BLOCK_ROWS].tocsc() for at in range(0, self._n, _BLOCK_ROWS)]
        ones = np.ones(max(block.nnz for block in blocks))
        for block in blocks:
            block.data = ones[: block.nnz]
        return blocks, self._counts + np.diff(whole.indptr)

    def _waiting_totals(
        self, holds: list[sparse.csc_array], place: int
    ) -> Iterator[tuple[slice, Floats]]:
        waiting = self._waiting[place][: self._n_waiting]
        for first, block in zip(range(0, self._n, _BLOCK_ROWS), holds, strict=True):
            yield slice(first, first + _BLOCK_ROWS), block @ waiting

    def _for_each_place(self, work: Callable[[int], Result]) -> list[Result]:
        places = range(len(self._columns))
        if min(self._n_threads, len(places)) == 1:
            return [work(place) for place in places]
        with ThreadPoolExecutor(self._n_threads) as threads:
            return list(threads.map(work, places))
