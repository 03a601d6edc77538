"""Adjust for time when a feature leads or lags the response.

A fine smooth of time mixes each row with its neighbours, which turns a lead or a lag into a bias
(Nickell 1981). For an effect that lasts, the cure is to adjust for the feature's past too. For
feedback, as from the response to its own lag, the smooth must give way to a trend and seasons. A
panel can have a mean for each time instead, which mixes no times at all.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.candidates import Candidates
from rinfer.adjustment.notes import FEEDBACK, GIVEN_ITS_PAST, Note
from rinfer.adjustment.position import Smooth, count_coordinates, squares_left
from rinfer.adjustment.terms import Term, Wave
from rinfer.common.arrays import Booleans, Floats
from rinfer.results.methods import BY_PAST, BY_TREND
from rinfer.table import Table
from rinfer.table.blocks import N_BLOCKS

# A series' past is summarised by its sums over so many earlier times. The tests use fewer of them.
_LAGS, _TESTED_LAGS, _TIMES_PER_LAG = (1, 2, 4, 8, 16), (1, 4, 16), 10
# A false sign of a lag costs a few columns, but a false sign of feedback costs the smooth. Rows
# without positions may be no series at all.
_LEVEL_FOR_A_LAG, _LEVEL_FOR_FEEDBACK, _LEVEL_WITHOUT_POSITIONS = 0.05, 0.02, 0.001
# Each column takes this many seasons at most, and every term of time needs some rows.
_MOST_SEASONS, _HARMONICS, _ROWS_PER_COLUMN = 2, (1, 3, 5), 10
# A copy of the time has this correlation with it, and a counter's steps differ as months do.
_COPY, _UNEVEN = 0.9999, 0.15
# A periodic feature changes by under this share as much over its period as in one step.
_LONGEST_PERIOD, _REPEATS = 366, 0.01
_FEWEST_CHANGES, _ROUNDING = 4, 1e-6
# A feature serves as the time only if this share of the rows has it.
_KNOWN = 0.9
# In a panel, this many rows share a time, and differ by this share of the steps' variance.
_ROWS_PER_TIME, _WITHIN_TIMES = 3, 0.05
# Two centres make a straight line.
_FEWEST_CENTRES = 2


class Trend(Smooth):
    """A smooth of time that leaves alone what a series' own past explains."""

    def at(self, x: Floats) -> Floats:
        return np.nan_to_num(super().at(x))


@dataclass(frozen=True, eq=False)
class ByTime:
    """Columns that have a value for each of the sorted ``times``."""

    columns: tuple[int, ...]
    times: Floats
    values: Floats

    @property
    def width(self) -> int:
        return self.values.shape[1]

    def at(self, x: Floats) -> Floats:
        return self.values[self.times[:-1].searchsorted(x[:, self.columns[0]])]


class Past(ByTime):
    """Sums of a feature's earlier values."""


class Series:
    """A table's rows, in the order of the column ``time``."""

    def __init__(self, table: Table, time: int) -> None:
        if table.has_missing[time]:
            table = replace(table, x=table.x.copy())
            table.x[:, time] = pd.Series(table.x[:, time]).ffill().bfill()
        self._table, self.time = table, time
        self._times, self._rows, self._codes = np.unique(
            table.x[:, time], return_index=True, return_inverse=True
        )

    def __len__(self) -> int:
        return len(self._times)

    @classmethod
    def of(cls, fit: AdditiveFit) -> "Series | None":
        """The time is the position, or else the feature that tells the most times apart."""
        table = fit.table
        if n_coordinates := count_coordinates(table):
            return cls(table, len(table.features) - 1) if n_coordinates == 1 else None
        found = [cls(table, j) for j in fit.columns if _is_time(table, j)]
        return max(found, key=len, default=None)

    def is_copy(self, column: int) -> bool:
        """Return whether a feature is the time, in any unit."""
        correlation = pd.DataFrame(self._table.x[:, [column, self.time]]).corr().iloc[0, 1]
        return self._table.features[column].kind == "number" and abs(correlation) > _COPY

    def is_panel(self, values: Floats) -> bool:
        """Return whether each time has several rows, between which the values vary."""
        has_rows = len(values) >= _ROWS_PER_TIME * len(self)
        return has_rows and bool(self._varies_within_times(values).any())

    def fixed_effects(self) -> ByTime:
        return ByTime((self.time,), self._times, np.eye(len(self)))

    def periodic(self, values: Floats) -> Floats:
        """Keep the columns that repeat, as a weekday does, despite any gaps in time."""
        return values[:, self._changes(values) & self._repeats(values)]

    def irregular(self, values: Floats) -> Floats:
        """Keep the columns that change and do not repeat. Only those can answer the response."""
        return values[:, self._changes(values) & ~self._repeats(values)]

    def has_lead_or_lag(self, x: Floats, errors: Floats) -> bool:
        """Test whether the feature's residuals lead the errors, or the reverse.

        A shared pattern relates the two equally in both directions, so only the difference counts.
        """
        pairs = zip(self._after(x, errors), self._after(errors, x), strict=True)
        level = _LEVEL_FOR_A_LAG if count_coordinates(self._table) else _LEVEL_WITHOUT_POSITIONS
        return _pvalue([one - other.swapaxes(1, 2) for one, other in pairs]) < level

    def has_feedback(self, x: Floats, errors: Floats) -> bool:
        """Test whether errors predict the feature, both given the feature's past (Sims 1972)."""
        return _pvalue(self._after(x, errors)) < _LEVEL_FOR_FEEDBACK

    def past_of(self, values: Floats) -> Past:
        sums = np.hstack(self._sums_before(values - values.mean(axis=0), _LAGS))[self._rows]
        ranges = np.ptp(sums, axis=0)
        sums = (sums - sums.min(axis=0)) / np.where(ranges > 0, ranges, 1)
        return Past((self.time,), self._times, sums)

    def trend_and_seasons(self, residuals: Floats, most_columns: float) -> list[Term]:
        """Choose the terms that any column of the residuals needs."""
        columns, waves = residuals.T[:, :, None], list[Term]()
        most_columns = min(most_columns, len(residuals) / _ROWS_PER_COLUMN)

        def room(terms: list[Term]) -> float:
            return most_columns - sum(each.width for each in terms)

        for column in np.repeat(columns, _MOST_SEASONS, axis=0):
            more = ([*waves, each] for each in self._seasons_in(column, waves))
            options = [waves, *(each for each in more if room(each) >= _FEWEST_CENTRES)]
            waves = options[int(np.argmin([self._bic(column, each)[-1] for each in options]))]
        finest = Trend.finest(self._table, (self.time,), max(room(waves), _FEWEST_CENTRES))
        counts = np.array(finest.resolutions)
        criteria = (self._bic(v, [*waves, finest])[counts - finest.width - 1] for v in columns)
        count = counts[max(each.argmin() for each in criteria)]
        return [*waves, finest.coarser(max(count, _FEWEST_CENTRES))]

    def _varies_within_times(self, values: Floats) -> Booleans:
        """Compare with the steps between times, since a trend would swamp the whole variance."""
        within = (values - (means := self._means(values))[self._codes]).var(axis=0)
        least = _WITHIN_TIMES * np.diff(means, axis=0).var(axis=0)
        return within > np.maximum(least, _ROUNDING**2 * values.var(axis=0))

    def _changes(self, values: Floats) -> Booleans:
        """A column that hardly ever does may be the indicator of a lag's missing first row."""
        steps = np.abs(np.diff(self._means(values), axis=0))
        return (steps > _ROUNDING * values.std(axis=0)).sum(axis=0) >= _FEWEST_CHANGES

    def _repeats(self, values: Floats) -> Booleans:
        found = np.zeros(values.shape[1], bool)
        if len(steps := np.diff(self._times)) < _TIMES_PER_LAG:
            return found
        steps = np.clip(np.rint(steps / np.median(steps)), 1, _LONGEST_PERIOD)
        ticks, means = np.append(0, steps.cumsum()), self._means(values)
        least = _REPEATS * (np.diff(means, axis=0) ** 2).mean(axis=0)
        for period in range(2, _LONGEST_PERIOD + 1):
            later = ticks[:-1].searchsorted(ticks + period)
            if (has_pair := ticks[later] == ticks + period).mean() > 0.5:
                found |= ((means[later[has_pair]] - means[has_pair]) ** 2).mean(axis=0) < least
        return found & ~self._varies_within_times(values)

    def _seasons_in(self, column: Floats, terms: list[Term]) -> list[Term]:
        """Look with and without the past, which hides a strong season and reveals a weak one."""
        candidates, ones = Candidates(self._table, [self.time]), np.ones_like(column)
        plain = np.hstack([ones, *(each.at(self._table.x) for each in terms)])
        peaks = []
        for given in (plain, np.hstack([plain, *self._sums_before(column, _TESTED_LAGS)])):
            fitted = given @ np.linalg.lstsq(given, column, rcond=None)[0]
            peaks += candidates.waves(column - fitted)
        return [replace(wave, n_harmonics=count) for _, wave in peaks for count in _HARMONICS]

    def _bic(self, column: Floats, terms: list[Term]) -> Floats:
        """Regress a column on its own past and the terms, and return BIC after each regressor.

        Without the past, autocorrelation would pass for a pattern.
        """
        table, n = replace(self._table, weights=None), len(column)
        design = [*self._sums_before(column, _TESTED_LAGS), *(v.at(table.x) for v in terms)]
        squares = squares_left(table, np.hstack(design), column)[:, 0]
        used = np.arange(len(squares)) + 1
        # Finding a season's period costs as much as two of its columns.
        counted = used + 2 * sum(isinstance(each, Wave) for each in terms)
        return n * np.log(squares + 1e-300) + math.log(n) * counted * n / (n - used - 1)

    def _after(self, later: Floats, earlier: Floats) -> list[Floats]:
        """For each lag, total by block the products of each later and each earlier column."""
        blocks = self._codes * min(N_BLOCKS, len(self)) // len(self)
        rows = [blocks == each for each in range(blocks.max() + 1)]
        sums = self._sums_before(earlier, _TESTED_LAGS)
        return [np.array([later[own].T @ each[own] for own in rows]) for each in sums]

    def _sums_before(self, values: Floats, lags: tuple[int, ...]) -> list[Floats]:
        """For each lag, sum the values' means at that many distinct times before a row's own."""
        codes, means = self._codes, self._means(values)
        before = means.cumsum(axis=0) - means
        usable = [lag for lag in lags if lag * _TIMES_PER_LAG <= len(means)]
        return [before[codes] - before[np.maximum(codes - lag, 0)] for lag in usable]

    def _means(self, values: Floats) -> Floats:
        totals = np.column_stack([np.bincount(self._codes, each) for each in values.T])
        return totals / np.bincount(self._codes)[:, None]


def periodic_along(table: Table, column: int, values: Floats) -> Floats:
    """Keep those of the values' columns that repeat along a column, if that is a time."""
    is_position = count_coordinates(table) == 1 and column == len(table.features) - 1
    is_time = is_position or _is_time(table, column)
    return Series(table, column).periodic(values) if is_time else values[:, :0]


def notes_on_lags(fit: AdditiveFit) -> list[Note]:
    notes = {Past: GIVEN_ITS_PAST, Trend: FEEDBACK}
    return [note for kind, note in notes.items() for v in fit.selected if isinstance(v, kind)]


def facts_on_lags(notes: list[Note]) -> dict[str, str]:
    return (BY_PAST if GIVEN_ITS_PAST in notes else {}) | (BY_TREND if FEEDBACK in notes else {})


def _is_time(table: Table, column: int) -> bool:
    """A date is one, and so is a number that runs along the rows in even steps."""
    feature, values = table.features[column], table.x[table.positions.argsort(), column]
    steps = np.diff(values[(is_known := ~np.isnan(values))])
    if feature.kind != "number" or is_known.mean() < _KNOWN or not len(steps := steps[steps != 0]):
        return False
    is_even = np.isclose(steps, np.median(steps), rtol=_UNEVEN, atol=0)
    return bool(feature.time_unit or (np.ptp(np.sign(steps)) == 0 and is_even.mean() > 0.5))


def _pvalue(totals: list[Floats]) -> float:
    """Apply a t test to the blocks' totals of each product, and join them by Bonferroni's rule."""
    if not totals:
        return 1.0
    n_blocks, n_tests = (flat := np.stack(totals, axis=1).reshape(len(totals[0]), -1)).shape
    t = np.abs(flat.mean(axis=0)) / (flat.std(axis=0) + 1e-300) * math.sqrt(n_blocks - 1)
    return float(2 * n_tests * special.stdtr(n_blocks - 1, -t.max()))
