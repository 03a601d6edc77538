"""Screen splines, pairs and triples of features for the few that are worth an exact test.

The scores here are rough z-scores that only rank the candidates. Each family is screened with one
pass over the rows or one matrix product.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import fft

from rinfer.adjustment.terms import Edge, Wave
from rinfer.common.arrays import Floats, Integers
from rinfer.table import Table

#: The resolutions of a spline. Each divides the number of bins.
PIECES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 384)
_BINS, _FEWEST_ROWS_IN_A_BIN = 384, 4
# Pairs are screened by products of polynomials of the ranks, up to this degree.
_DEGREE = 4
# Periods are sought on a grid of this many steps, padded for a finer grid of frequencies. A wave
# needs some cycles, and each cycle some distinct values.
_STEPS_OF_A_WAVE, _PADDING, _FEWEST_CYCLES, _VALUES_PER_CYCLE = 1024, 4, 1.5, 3
# Triples are sought among this many features.
_MOST_IN_TRIPLES = 12
# Beyond this z-score a term clearly predicts the feature, so the response decides its rank.
_CLEAR = 4.0
# An edge's angle is found on a grid, which is then refined around the best one.
_ANGLES, _REFINEMENTS, _STEPS_OF_AN_EDGE = 12, 2, 2048
_CUTS_OF_A_CORNER = 192


class Candidate(NamedTuple):
    score: float
    columns: tuple[int, ...]
    n_pieces: int


class Candidates:
    """The terms of some features. Each method takes residuals of x and of y, or of y alone."""

    def __init__(self, table: Table, columns: Sequence[int], degree: int = _DEGREE) -> None:
        self.columns, values = np.array(columns, int), table.x[:, list(columns)]
        frame = pd.DataFrame(values)
        ranks = ((frame.rank() - 0.5) / frame.count()).to_numpy()
        is_factor = np.array([table.features[j].kind == "factor" for j in columns], bool)
        # Missing values, and the levels of factors, go to a last bin that is ignored.
        self._bins = np.where(np.isnan(ranks) | is_factor, _BINS, ranks * _BINS).astype(np.intp)
        self._ends, self._n_values = (
            np.transpose([frame.min(), frame.max()]),
            frame.nunique().to_numpy() * ~is_factor,
        )
        self._steps = (
            np.nan_to_num(_between(values, *self._ends.T) * (_STEPS_OF_A_WAVE - 1))
            .round()
            .astype(np.intp)
        )
        self._is_known = ~np.isnan(values)
        # A pattern may be smooth in the values or in their ranks, so take the mean of the two.
        positions = ranks + _between(values, *(frame / 2).quantile([0.02, 0.98]).to_numpy() * 2) - 1
        bases = legendre.legvander(np.nan_to_num(positions.T), degree)
        for place in np.flatnonzero(is_factor):
            commonest = frame[place].value_counts().index.to_numpy()[:degree]
            bases[place, :, 1:] = 0
            bases[place, :, 1 : 1 + len(commonest)] = values[:, [place]] == commonest
        orthonormal, triangle = np.linalg.qr(bases)
        self._is_used = (np.abs(np.diagonal(triangle, axis1=1, axis2=2)) > 1e-6)[:, 1:]
        # The limit keeps the few rows of a rare level from deciding a score.
        bases = np.clip(orthonormal[:, :, 1:] * np.sqrt(len(values)), -3, 3)
        #: Degrees by rows by features.
        self._bases = np.ascontiguousarray((bases * self._is_used[:, None]).T, np.float32)

    def splines(self, *residuals: Floats) -> list[Candidate]:
        """Rank the features by an analysis of variance over their bins, at each resolution."""
        n, width = self._bins.shape
        cells = (self._bins + (_BINS + 1) * np.arange(width)).ravel()

        def totals(values: Floats) -> Floats:
            found = np.bincount(cells, values.repeat(width), (_BINS + 1) * width)
            return np.asarray(found, float).reshape(width, -1)[:, :_BINS]

        counts = totals(np.ones(n))
        sums = [np.array([totals(column) for column in _unit(each).T]) for each in residuals]
        resolutions = [k for k in PIECES[1:] if k * _FEWEST_ROWS_IN_A_BIN <= max(n, 8)]
        scores = []
        for k in resolutions:
            sizes = counts.reshape(width, k, -1).sum(axis=2)
            df, merged = (
                (sizes > 0).sum(axis=1) - 1,
                (v.reshape(-1, width, k, _BINS // k) for v in sums),
            )
            squares = [(v.sum(axis=3) ** 2 / np.maximum(sizes, 1)).sum(axis=(0, 2)) for v in merged]
            scores.append(_joint(squares, df, residuals))
        sets = [(j,) for j in range(width)]
        return self._ranked(np.array(scores), sets, resolutions)

    def waves(self, residuals: Floats) -> list[tuple[float, Wave]]:
        """Return each feature's highest peak in the periodogram as a chi-square, largest first."""
        n, width = self._steps.shape
        cells = (self._steps + _STEPS_OF_A_WAVE * np.arange(width)).ravel()
        terms = (_unit(residuals)[:, :1] * self._is_known).ravel()
        totals = np.bincount(cells, terms, _STEPS_OF_A_WAVE * width).reshape(width, -1)
        power = np.abs(fft.rfft(totals, _PADDING * _STEPS_OF_A_WAVE)) ** 2 * 2 / n
        cycles = np.arange(power.shape[1]) / _PADDING * (1 - 1 / _STEPS_OF_A_WAVE)
        most = np.minimum(self._n_values / _VALUES_PER_CYCLE, _STEPS_OF_A_WAVE / 4)
        power *= (cycles >= _FEWEST_CYCLES) & (cycles <= most[:, None])
        peaks, places = power.max(axis=1), power.argmax(axis=1)
        best = np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks)]
        return [
            (peaks[j], Wave((int(self.columns[j]),), self._ends[j], cycles[places[j]]))
            for j in best
        ]

    def strongest(self, *values: Floats) -> Integers:
        """Return the places of the features, those first with the largest main effects."""
        scores = 0
        for each in values:
            along = _unit(each - each.mean(axis=0)).T.astype(np.float32) @ self._bases
            scores = scores + np.log1p((along**2).sum(axis=(0, 1)) / len(each) / _DEGREE)
        return np.argsort(-np.asarray(scores), kind="stable")

    def pairs(
        self, *residuals: Floats, most: int, among: int | Integers | None = None
    ) -> list[Candidate]:
        """Rank the pairs by the products of their polynomials, up to each degree.

        ``among`` limits the search to some places, or to that many, chosen as for triples.
        """
        if not isinstance(among, np.ndarray):
            among = self._by_spread(*residuals)[:among]
        places = np.sort(among)
        degree, n, width = (bases := self._bases[:, :, places]).shape
        first, second = np.triu_indices(width, 1)
        flat, squares = np.hstack(list(bases)), []
        for each in residuals:
            total = np.zeros((degree * width, degree * width), np.float32)
            for column in _unit(each).T.astype(np.float32):
                total += (flat.T @ (flat * column[:, None])) ** 2 / n
            blocks = total.reshape(degree, width, degree, width)
            squares.append(
                [blocks[:d, :, :d].sum(axis=(0, 2))[first, second] for d in range(1, degree + 1)]
            )
        used = self._is_used[places].cumsum(axis=1).T
        scores = _joint([np.array(v) for v in squares], used[:, first] * used[:, second], residuals)
        best = np.argsort(-scores.max(axis=0), kind="stable")[:most]
        sets = list(zip(places[first[best]], places[second[best]], strict=True))
        return self._ranked(scores[:, best], sets, PIECES)

    def triples(self, *residuals: Floats) -> list[Candidate]:
        """Rank the products of three features, among those that change the residuals' variance."""
        among = np.sort(self._by_spread(*residuals)[:_MOST_IN_TRIPLES])
        places = np.array(list(itertools.combinations(range(len(among)), 3)), int).reshape(-1, 3)
        straight, squares = self._bases[0][:, among], []
        for each in residuals:
            total = np.zeros([len(among)] * 3)
            for column, (j, own) in itertools.product(_unit(each).T, enumerate(straight.T)):
                total[j] += (straight.T @ (straight * (own * column)[:, None])) ** 2 / len(own)
            squares.append(total[tuple(places.T)])
        scores = _joint(squares, np.ones(len(places)), residuals)
        return self._ranked(scores[None], list(map(tuple, among[places])), PIECES)

    def _by_spread(self, *residuals: Floats) -> Integers:
        """Order the features by how much the residuals' size changes with them.

        An interaction of any order shows in that, even one that leaves every mean unchanged.
        """
        sizes = np.column_stack([np.linalg.norm(each, axis=1) for each in residuals])
        along = _unit(sizes - sizes.mean(axis=0)).T.astype(np.float32) @ self._bases[:2]
        return np.argsort(-(along**2).sum(axis=(0, 1)), kind="stable")

    def _ranked(
        self, scores: Floats, sets: Sequence[tuple[int, ...]], resolutions: Sequence[int]
    ) -> list[Candidate]:
        """``scores`` has a row for each resolution, and a column for each set of features."""
        found = (
            Candidate(
                own.max(), tuple(self.columns[list(each)].tolist()), resolutions[own.argmax()]
            )
            for own, each in zip(scores.T, sets, strict=True)
        )
        return sorted(found, key=lambda each: -each.score)


def _between(values: Floats, low: Floats, high: Floats) -> Floats:
    """Scale each column to run from 0 to 1. Halving first keeps a difference from overflowing."""
    return np.clip((values / 2 - low / 2) / np.where(high > low, high / 2 - low / 2, 1), 0, 1)


def _unit(residuals: Floats) -> Floats:
    spread = np.sqrt((residuals**2).mean(axis=0))
    return residuals / np.where(spread > 0, spread, 1)


def _joint(squares: Sequence[Floats], df: Floats, residuals: Sequence[Floats]) -> Floats:
    """Score a term by its chi-squares: for the response alone, or for it and the feature."""
    scores = []
    for own, each in zip(squares, residuals, strict=True):
        # This is the normal approximation of Wilson and Hilferty.
        variance = 2 / (9 * np.maximum(df, 1) * each.shape[1])
        scores.append((np.cbrt(own * variance * 4.5) - 1 + variance) / np.sqrt(variance))
    both = (np.minimum(scores[0], _CLEAR) + scores[-1]) / np.sqrt(2)
    return np.where(
        df > 0, scores[-1] if len(scores) == 1 else np.maximum(scores[-1], both), -np.inf
    )


class Plane:
    """A pair of numeric features, prepared for finding edges.

    Splines blur a jump. The residuals change sign there, so their cumulative sum locates it.
    """

    def __init__(self, pair: tuple[int, ...], values: Floats, low: Floats, high: Floats) -> None:
        self._pair, self._is_known = pair, ~np.isnan(values).any(axis=1)
        self._scales = high - low
        self._values, self._centre = (
            values[self._is_known] / self._scales,
            (low + high) / self._scales,
        )
        shares = np.arange(1, _CUTS_OF_A_CORNER) / _CUTS_OF_A_CORNER
        self._cuts = [np.unique(np.quantile(v, shares, method="lower")) for v in self._values.T]
        self._bins = [
            own.searchsorted(v) for own, v in zip(self._cuts, self._values.T, strict=True)
        ]

    @classmethod
    def of(cls, table: Table, pair: tuple[int, ...]) -> "Plane | None":
        """Return None if the pair can have no edge."""
        values = table.x[:, pair]
        known = values[~np.isnan(values).any(axis=1)]
        if any(table.features[j].kind == "factor" for j in pair) or not len(known):
            return None
        low, high = np.quantile(known / 2, [0.02, 0.98], axis=0)
        return None if (high == low).any() else cls(pair, values, low, high)

    def edges(self, residuals: Floats) -> Iterator[Edge]:
        """Yield the oblique step and the corner where the residuals' sum is largest."""
        residuals = residuals[self._is_known] - residuals[self._is_known].mean()
        yield Edge(self._pair, self._scales, *_best_step(self._values, self._centre, residuals))
        corner = _best_corner(self._cuts, self._bins, residuals)
        yield Edge(self._pair, self._scales, np.eye(2), corner)


def _best_step(values: Floats, centre: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """Most of the ``values`` lie within 1 of the ``centre``."""
    middle, reach, centred = np.pi / 2, np.pi / 2, values - centre
    size = 3 / _STEPS_OF_AN_EDGE
    for _ in range(1 + _REFINEMENTS):
        angles = middle + reach * np.linspace(-1, 1, _ANGLES + 1)
        normals = np.array([np.cos(angles), np.sin(angles)])
        # The odd offset keeps cuts off the values of a regular design, where rounding decides.
        bins = np.clip(
            np.ceil((normals.T @ centred.T + 1.5 + size / np.pi) / size), 0, _STEPS_OF_AN_EDGE
        )
        sums = np.abs(
            [
                np.bincount(each, residuals, _STEPS_OF_AN_EDGE + 1).cumsum()
                for each in bins.astype(np.intp)
            ]
        )
        angle, cut = np.unravel_index(sums.round(8).argmax(), sums.shape)
        middle, reach = angles[angle], 2 * reach / _ANGLES
    normal = normals[:, [angle]]
    return normal, cut * size - 1.5 - size / np.pi + centre @ normal


def _best_corner(cuts: list[Floats], bins: list[Integers], residuals: Floats) -> Floats:
    (first, second), (height, width) = bins, (len(each) + 1 for each in cuts)
    cells = np.bincount(first * width + second, residuals, height * width).reshape(height, width)
    below = cells.cumsum(axis=0).cumsum(axis=1)
    # Take out the steps of each feature alone, which leaves the interaction.
    left, lower = (
        np.bincount(v, minlength=size).cumsum() / len(v)
        for v, size in ((first, height), (second, width))
    )
    below -= np.outer(below[:, -1], lower) + np.outer(left, below[-1])
    row, column = np.unravel_index(
        np.abs(below[:-1, :-1]).round(8).argmax(), (height - 1, width - 1)
    )
    return np.array([cuts[0][row], cuts[1][column]])
