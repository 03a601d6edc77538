"""Narrow a wide table to the columns that are related to some features or to the response.

A column confounds only if it is related to both, so keeping those that predict either leaves little
out. This is double selection, by forward steps. Principal components catch what very many columns
share in small parts. The screens of ``candidates`` add the columns whose effect is not linear.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from rinfer.adjustment.candidates import Candidates
from rinfer.adjustment.modifiers import Coding
from rinfer.common.arrays import Booleans, Floats, Integers
from rinfer.table import Blocks, Feature, Table

# A table is narrowed beyond the first width, unless it has enough rows for each column and is
# within the second.
_FEW_COLUMNS, _MANY_COLUMNS, _ROWS_PER_COLUMN = 50, 150, 4
# Components, and then chosen columns, are limited by these and by the rows for each.
_MOST_COMPONENTS, _ROWS_PER_COMPONENT = 10, 20
_MOST_CHOSEN, _ROWS_PER_CHOSEN = 100, 6
# A factor of more levels is always kept, since each level may show too little to be chosen.
_MOST_LEVELS = 30
# A step takes a column by chance this often. Taking too many costs little, and too few the level.
_FALSE_STEPS = 0.5
# The columns of the best few pairs are kept too. Pairs are sought among so many columns, once for
# the response and then for each feature.
_NONLINEAR, _MOST_IN_PAIRS, _IN_PAIRS_FOR_EACH = 2, 2000, 100
# A z-score and a chi-square that noise seldom reaches among that many columns.
_CLEAR_SCORE, _CLEAR_PEAK = 4.0, 28.0
# A column that keeps less of its squared length than this is a sum of those that were taken.
_NOTHING_LEFT = 1e-11

SCREENED = {
    "Screened": "to those that predict the feature or the response, and their principal components"
}


class Narrowed(NamedTuple):
    """A table of the features that were asked about, the columns kept, any components, and
    the coordinates of any positions.
    """

    table: Table
    #: Where the features are in it.
    places: tuple[int, ...]
    #: The original column of each of its first columns.
    kept: list[int]
    #: How many columns those were chosen from, if any were left out.
    n_searched: int = 0
    #: Whether columns were left out that still predict both the features and the response.
    is_confounded: bool = False

    @property
    def others(self) -> list[int]:
        return [j for j in range(len(self.table.features)) if j not in self.places]


def narrowed(table: Table, columns: tuple[int, ...], screen: "Screen | None") -> Narrowed:
    whole = Narrowed(table, columns, list(range(len(table.features))))
    found = whole if screen is None else screen.narrowed(columns)
    if not isinstance(table.groups, Blocks):
        return found
    coordinates = table.groups.coordinates
    features = (*found.table.features, *[Feature("position", "number")] * coordinates.shape[1])
    x = np.hstack([found.table.x, coordinates])
    return found._replace(table=replace(found.table, x=x, features=features))


def screen_of(table: Table, responses: Floats) -> "Screen | None":
    """Return None if the table is narrow enough to adjust for all of its columns."""
    most = min(max(_FEW_COLUMNS, len(table.y) // _ROWS_PER_COLUMN), _MANY_COLUMNS)
    return Screen(table, responses) if len(table.features) > most else None


class Screen:
    """What all the features of one wide table share."""

    def __init__(self, table: Table, responses: Floats) -> None:
        self._table, n, width = table, *table.x.shape
        self._codings = [Coding.of(table, j) for j in range(width)]
        blocks = [self._coded(table.x, j) for j in range(width)]
        self._owners = np.repeat(np.arange(width), [each.shape[1] for each in blocks])
        self._candidates, self._means, self._lengths = _unit_columns(table, np.hstack(blocks))
        self._responses = _unit_columns(table, responses)[0]
        self._n_rows = min(table.n_effective or n, n)
        count = int(min(_MOST_COMPONENTS, self._n_rows // _ROWS_PER_COMPONENT))
        is_number = np.array([each.kind == "number" for each in table.features])[self._owners]
        is_straight = ~is_number | (np.diff(self._owners, prepend=-1) > 0)
        right = linalg.svd(self._candidates[:, is_straight], full_matrices=False)[2][:count]
        self._loadings = np.zeros((len(self._owners), len(right)))
        self._loadings[is_straight] = right.T
        self._components = self._candidates @ self._loadings
        self._terms = Candidates(table, range(width), degree=2)
        self._always = self._nonlinear_in_the_response() + [
            j
            for j, feature in enumerate(table.features)
            if feature.levels and len(np.unique(table.x[:, j])) > _MOST_LEVELS
        ]

    def narrowed(self, columns: tuple[int, ...]) -> Narrowed:
        table, is_own = self._table, np.isin(self._owners, columns)
        own = self._candidates[:, is_own]
        # Without the features' own part, the components are functions of the other columns.
        components = self._components - own @ self._loadings[is_own]
        search = self._search(components, ~is_own)
        chosen, is_confounded = self._forwards(search, [own, self._responses])
        if (rest := search.rest_of(own[:, :1])).size:
            both = [
                table.weighted(v, 0.5) for v in (rest, search.rest_of(self._responses)) if v.size
            ]
            pairs = self._terms.pairs(*both, most=_NONLINEAR, among=_IN_PAIRS_FOR_EACH)
            chosen += [j for each in pairs for j in each.columns]
        kept = [*columns, *sorted({*chosen, *self._always} - set(columns))]
        x = np.hstack([table.x[:, kept], table.weighted(components, -0.5).astype(np.float32)])
        features = [table.features[j] for j in kept]
        features += [Feature(f"component {j + 1}", "number") for j in range(components.shape[1])]
        found = replace(table, x=x, features=tuple(features))
        return Narrowed(found, tuple(range(len(columns))), kept, table.x.shape[1], is_confounded)

    def at(self, points: Floats, like: Narrowed) -> Floats:
        """Narrow other rows in the same way."""
        components, own = 0.0, like.kept[: len(like.places)]
        for j in sorted(set(range(points.shape[1])) - set(own)):
            which = self._owners == j
            coded = (self._coded(points, j) - self._means[which]) / self._lengths[which]
            components = components + coded @ self._loadings[which]
        return np.hstack([points[:, like.kept], np.float32(components)])

    def _search(self, components: Floats, is_open: Booleans) -> "_ForwardSearch":
        search = _ForwardSearch(self._candidates, self._owners, is_open, self._n_rows)
        search.take(components)
        return search

    def _forwards(self, search: "_ForwardSearch", targets: list[Floats]) -> tuple[list[int], bool]:
        """Return the columns chosen, and whether every target would have taken more."""
        chosen: list[int] = []
        while True:
            best = [j for each in targets if (j := search.best(each)) is not None]
            if not best or len(chosen) >= min(_MOST_CHOSEN, self._n_rows // _ROWS_PER_CHOSEN):
                return chosen, len(best) == len(targets)
            # They take turns, so that neither uses up the room.
            chosen.append(best[len(chosen) % len(best)])
            places = np.flatnonzero(self._owners == chosen[-1])
            search.take(self._candidates[:, places], places)

    def _nonlinear_in_the_response(self) -> list[int]:
        """A confounder predicts the response, so these screens are needed only once."""
        search = self._search(self._components, np.ones(len(self._owners), bool))
        # A feature that shares a pattern hides it once it is chosen, so look before that too.
        clear = self._nonlinear(search, _CLEAR_SCORE, _CLEAR_PEAK)
        self._forwards(search, [self._responses])
        return clear + self._nonlinear(search, -np.inf, 0)

    def _nonlinear(self, search: "_ForwardSearch", score: float, peak: float) -> list[int]:
        """Return the columns of the best terms, of those that reach this score or peak."""
        rest, terms = self._table.weighted(search.rest_of(self._responses), 0.5), self._terms
        if not rest.size:
            return []
        best = terms.pairs(rest, most=_NONLINEAR, among=_MOST_IN_PAIRS)
        best += [*terms.triples(rest)[:1], *terms.splines(rest)[:_NONLINEAR]]
        columns = [each.columns for each in best if each.score > score]
        columns += [wave.columns for own, wave in terms.waves(rest)[:1] if own > peak]
        return [j for each in columns for j in each]

    def _coded(self, x: Floats, column: int) -> Floats:
        """Return a number and its winsorised square, or a factor's levels, and any missingness."""
        values, coding = x[:, column], self._codings[column]
        coded = coding.at(values)
        if coding.scale is not None:
            # Near copies differ only in what winsorising would change.
            coded[:, 0] = np.nan_to_num(values - np.nanmean(self._table.x[:, column]))
        has_missing = self._table.has_missing[column]
        return np.column_stack([coded, np.isnan(values)]) if has_missing else coded


class _ForwardSearch:
    def __init__(
        self, candidates: Floats, owners: Integers, is_open: Booleans, n_rows: float
    ) -> None:
        """``owners`` has the feature of each candidate column."""
        self._candidates, self._owners, self._n_rows = candidates, owners, n_rows
        #: Each candidate's squared length beyond the columns that were taken.
        self._left = 1.0 * is_open
        self._taken = np.empty((len(candidates), 0))

    def take(self, columns: Floats, places: Integers | slice = slice(0)) -> None:
        first = self._taken.shape[1]
        for column in columns.T:
            rest = self._beyond(self._beyond(column))
            if rest @ rest > _NOTHING_LEFT * (column @ column):
                self._taken = np.column_stack([self._taken, rest / np.linalg.norm(rest)])
        self._left -= ((self._taken[:, first:].T @ self._candidates) ** 2).sum(axis=0)
        self._left[places] = 0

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


def _unit_columns(table: Table, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the columns at mean 0 and length 1, or 0 if constant, and their means and lengths."""
    scaled = table.weighted(values - (means := table.mean(values)), 0.5)
    # Squares of the values themselves could overflow or vanish.
    largest = np.abs(scaled).max(axis=0)
    lengths = largest * np.linalg.norm(scaled / np.where(largest > 0, largest, 1), axis=0)
    lengths[lengths == 0] = np.inf
    return scaled / lengths, means, lengths
