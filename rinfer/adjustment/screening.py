"""Narrow a wide table to the columns that bear on some features or on the response.

A column confounds only if it bears on both, so keeping those that predict either leaves little out.
This is double selection, by forward steps. What very many columns share in small parts is caught by
their principal components, and a wave or a bump by the means of bins.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from rinfer.adjustment.modifiers import Coding
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.table import Feature, Table

#: A table of more columns than this is narrowed.
MOST_COLUMNS = 50
# Components, and then chosen columns, are limited by these and by the rows for each.
_MOST_COMPONENTS, _ROWS_PER_COMPONENT = 10, 20
_MOST_CHOSEN, _ROWS_PER_CHOSEN = 35, 6
# A factor of more levels is always kept, since each level may show too little to be chosen.
_MOST_LEVELS = 30
# A step takes a column by chance this often. Taking too many costs little, and too few the level.
_FALSE_STEPS = 0.5
# Up to this many more are kept for their bins, which must show at this level in the features and in
# the response, and in one of them by Bonferroni's rule.
_MOST_WAVES, _LEVEL_OF_WAVES = 5, 0.05
# A column that keeps less of its squared length than this is a sum of those that were taken.
_NOTHING_LEFT = 1e-11

# Bins hold about this many rows, within these limits. A number of few values has a bin for each.
_ROWS_PER_BIN, _FEWEST_BINS, _MOST_BINS = 16, 4, 32


class Narrowed(NamedTuple):
    #: The features themselves come first.
    table: Table
    #: Whether columns were left out that still predict both the features and the response.
    is_confounded: bool


class Screen:
    """What all the features of one table share."""

    def __init__(self, table: Table) -> None:
        self._table, n = table, len(table.y)
        blocks = [_coded(table, j) for j in range(len(table.features))]
        self._owners = np.repeat(np.arange(len(blocks)), [each.shape[1] for each in blocks])
        self._candidates = _unit_columns(table, np.hstack(blocks))
        self._always = [
            j
            for j, feature in enumerate(table.features)
            if feature.levels and len(np.unique(table.x[:, j])) > _MOST_LEVELS
        ]
        self._bins = Bins(table)
        self._n_rows = min(table.n_effective or n, n)
        count = int(min(_MOST_COMPONENTS, self._n_rows // _ROWS_PER_COMPONENT))
        is_number = np.array([each.kind == "number" for each in table.features])[self._owners]
        is_straight = ~is_number | (np.diff(self._owners, prepend=-1) > 0)
        right = linalg.svd(self._candidates[:, is_straight], full_matrices=False)[2][:count]
        self._loadings = np.zeros((len(self._owners), len(right)))
        self._loadings[is_straight] = right.T
        self._components = self._candidates @ self._loadings

    def narrowed(self, columns: tuple[int, ...]) -> Narrowed:
        table, is_own = self._table, np.isin(self._owners, columns)
        own = self._candidates[:, is_own]
        # Without the features' own part, the components are functions of the other columns.
        components = self._components - own @ self._loadings[is_own]
        search = _ForwardSearch(self._candidates, self._owners, ~is_own, self._n_rows)
        for each in components.T:
            search.take(each)
        targets = [own, _unit_columns(table, table.y[:, None])]
        chosen: list[int] = []
        room = min(_MOST_CHOSEN, self._n_rows // _ROWS_PER_CHOSEN)
        while True:
            best = [j for each in targets if (j := search.best(each)) is not None]
            if not best or len(chosen) >= room:
                break
            # They take turns, so that neither uses up the room.
            chosen.append(best[len(chosen) % len(best)])
            for column in np.flatnonzero(self._owners == chosen[-1]).tolist():
                search.take(self._candidates[:, column], column)
        waves = self._waves(search, targets, [*columns, *chosen])
        kept = [*columns, *sorted({*chosen, *waves, *self._always} - set(columns))]
        x = np.hstack([table.x[:, kept], table.weighted(components, -0.5).astype(np.float32)])
        features = [table.features[j] for j in kept]
        features += [Feature(f"component {j + 1}", "number") for j in range(components.shape[1])]
        return Narrowed(replace(table, x=x, features=tuple(features)), len(best) == len(targets))

    def _waves(self, search: "_ForwardSearch", targets: list[Floats], kept: list[int]) -> list[int]:
        pvalues = np.array(
            [self._bins.pvalues(search.rest_of(each), search.df) for each in targets]
        )
        pvalues[:, kept] = 1
        least, most = np.sort(pvalues, axis=0)
        found = np.flatnonzero((most < _LEVEL_OF_WAVES) & (least * len(least) < _LEVEL_OF_WAVES))
        return found[most[found].argsort(kind="stable")[:_MOST_WAVES]].tolist()


class _ForwardSearch:
    def __init__(
        self, candidates: Floats, owners: Integers, is_open: Booleans, n_rows: float
    ) -> None:
        """``owners`` has the feature of each candidate column."""
        self._candidates, self._owners, self._n_rows = candidates, owners, n_rows
        #: Each candidate's squared length beyond the columns that were taken.
        self._left = np.where(is_open, np.einsum("ij,ij->j", candidates, candidates), 0)
        self._taken = np.empty((len(candidates), 0))

    def take(self, column: Floats, place: int | None = None) -> None:
        rest = self._beyond(self._beyond(column))
        if rest @ rest > _NOTHING_LEFT * (column @ column):
            self._taken = np.column_stack([self._taken, rest / np.linalg.norm(rest)])
            self._left -= (self._taken[:, -1] @ self._candidates) ** 2
        if place is not None:
            self._left[place] = 0

    @property
    def df(self) -> float:
        return self._n_rows - self._taken.shape[1] - 2

    def rest_of(self, targets: Floats) -> Floats:
        """Return what the columns that were taken leave of the targets, with a length of 1."""
        rest = self._beyond(targets)
        squares = (rest**2).sum(axis=0)
        return rest[:, squares > _NOTHING_LEFT] / np.sqrt(squares[squares > _NOTHING_LEFT])

    def best(self, targets: Floats) -> int | None:
        """Return the feature that adds most to any target, if that is more than chance would."""
        rest, df = self.rest_of(targets), self.df
        if not rest.size or df < 1:
            return None
        lengths = np.where(self._left > _NOTHING_LEFT, self._left, np.inf)
        shares = np.minimum(((rest.T @ self._candidates) ** 2).max(axis=0) / lengths, 1)
        alone = special.betainc(df / 2, 0.5, 1 - shares.max())
        # Several levels can each add too little to show. Their shares about add up.
        widths, totals = (np.bincount(self._owners, each) for each in (lengths < np.inf, shares))
        blocks = np.flatnonzero((widths > 2) & (widths < df))
        widths, totals = widths[blocks], np.minimum(totals[blocks], 1)
        pvalues = np.append(alone, special.betainc((df + 1 - widths) / 2, widths / 2, 1 - totals))
        if pvalues.min() * len(shares) * rest.shape[1] > _FALSE_STEPS:
            return None
        return int(np.append(self._owners[shares.argmax()], blocks)[pvalues.argmin()])

    def _beyond(self, values: Floats) -> Floats:
        return values - self._taken @ (self._taken.T @ values)


def _coded(table: Table, column: int) -> Floats:
    """Return a number and its winsorised square, or a factor's levels; and where it is missing."""
    values, coding = table.x[:, column], Coding.of(table, column)
    coded = coding.at(values)
    if coding.scale is not None:
        # Near copies differ only in what winsorising would change.
        coded[:, 0] = np.nan_to_num(values - np.nanmean(values))
    return np.column_stack([coded, np.isnan(values)]) if table.has_missing[column] else coded


def _unit_columns(table: Table, values: Floats) -> Floats:
    scaled = table.weighted(values - table.mean(values), 0.5)
    lengths = np.linalg.norm(scaled, axis=0)
    return scaled / np.where(lengths > 0, lengths, np.inf)


class Bins:
    """A one-way analysis of variance over the bins of each number."""

    def __init__(self, table: Table) -> None:
        n, self._width = len(table.y), len(table.features)
        count = min(max(n // _ROWS_PER_BIN, _FEWEST_BINS), _MOST_BINS)
        numbers = [j for j, feature in enumerate(table.features) if feature.kind == "number"]
        blocks = [_indicators(_bins_of(table.x[:, j], count), table.row_weights) for j in numbers]
        self._indicators = sparse.vstack(blocks or [sparse.csr_array((0, n))], "csr")
        self._owners = np.repeat(np.array(numbers, int), [each.shape[0] for each in blocks])
        self._df = np.maximum(np.bincount(self._owners, minlength=self._width) - 1, 0)

    def pvalues(self, residuals: Floats, df: float) -> Floats:
        """Test each feature against the columns of ``residuals``, which have a length of 1."""
        is_tested, found = (self._df > 2) & (self._df < df), np.ones(self._width)
        for means in (self._indicators @ residuals).T:
            shares = np.minimum(np.bincount(self._owners, means**2, self._width)[is_tested], 1)
            own = special.betainc(
                (df - self._df[is_tested]) / 2, self._df[is_tested] / 2, 1 - shares
            )
            found[is_tested] = np.minimum(found[is_tested], own * residuals.shape[1])
        return found


def _bins_of(values: Floats, count: int) -> Integers:
    """Number the bins from 0. Missing values have one of their own."""
    if pd.Series(values).nunique() > _MOST_BINS:
        values = np.ceil(pd.Series(values).rank(pct=True).to_numpy() * count)
    return pd.factorize(values, use_na_sentinel=False)[0]


def _indicators(bins: Integers, weights: Floats) -> sparse.csr_array:
    """Return a row of length 1 for each bin, for values that carry the roots of the weights."""
    values = np.sqrt(weights / np.bincount(bins, weights)[bins]).astype(np.float32)
    return sparse.csr_array((values, (bins.astype(np.int32), np.arange(len(bins), dtype=np.int32))))
