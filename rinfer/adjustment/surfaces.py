"""Find pairs of features that predict a varied feature together, and build their cubic surfaces.

If y follows such a pair too, an additive basis takes that for the feature's effect. The response
plays no part in the choice, so the choice needs no allowance in the variance.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import stats

from rinfer.adjustment.additive import AdditiveFit
from rinfer.adjustment.terms import products, span_of, standardised_columns
from rinfer.common.arrays import Floats
from rinfer.table import Table

_DEGREE, _SIGNIFICANCE_LEVEL, _ROWS_PER_COLUMN = 3, 0.001, 25
# Bounds on the time. Pairs are sought among so many features, found on so many rows, and the
# likeliest few get the exact test in each of a few rounds.
_MOST_FEATURES, _MOST_ROWS, _TESTED, _MOST_PAIRS = 20, 2000, 4, 6

# Each feature is cut at up to this many places, evenly in rank.
_N_CUTS = 255
# A corner with fewer rows than this would only single them out.
_FEWEST_ROWS = 10


class _Test(NamedTuple):
    pvalue: float
    #: Negative, so that of two p-values that are both 0 the stronger test sorts first.
    minus_statistic: float
    #: An orthonormal basis of what the tested columns add.
    span: Floats


class _ForwardSelection:
    """F tests of further columns for a varied feature, beside an additive fit and those taken."""

    def __init__(self, table: Table, others: AdditiveFit, unexplained: Floats) -> None:
        self._others, self.unexplained, self.taken = others, unexplained, unexplained[:, :0]
        squares = unexplained.T @ unexplained
        self._n_targets = np.linalg.matrix_rank(squares, 1e-6, hermitian=True)
        #: Rows of a group that agree count as fewer rows.
        self.design_effect = max((table.by_unit(unexplained) ** 2).sum() / np.trace(squares), 1)

    def test(self, columns: Floats) -> _Test:
        terms, taken = standardised_columns(columns)[0], self.taken
        span = span_of(self._others.residuals(terms) - taken @ (taken.T @ terms))[0]
        width = span.shape[1]
        df = len(terms) - self._others.n_parameters - taken.shape[1] - width
        if not width or df <= 0:
            return _Test(1, 0, span)
        gain = float(((span.T @ self.unexplained) ** 2).sum())
        noise = max((float((self.unexplained**2).sum()) - gain) / df, 1e-12)
        statistic = gain / width / noise / self.design_effect
        pvalue = stats.f.sf(statistic, width * self._n_targets, df * self._n_targets)
        return _Test(pvalue, -statistic, span)

    def take(self, test: _Test) -> None:
        self.taken = np.hstack([self.taken, test.span])
        self.unexplained = self.unexplained - test.span @ (test.span.T @ self.unexplained)


class Surfaces:
    def __init__(
        self,
        table: Table,
        relations: dict[int, float],
        others: AdditiveFit,
        unexplained: Floats,
        most_columns: int,
    ) -> None:
        """``unexplained`` is what ``others`` leaves of the varied feature's columns."""
        self._pairs: list[tuple[int, int]] = []
        self._corners: list[Corner] = []
        if len(relations) < 2 or (unexplained**2).sum() < 1e-6:
            return
        fit = _ForwardSelection(table, others, unexplained)
        room = min(len(unexplained) / fit.design_effect / _ROWS_PER_COLUMN, most_columns)
        features = _likeliest_features(table, relations, unexplained)
        self._bases = {j: _polynomials(table, j) for j in features}
        coded = {j: basis(table.x[:, j]) for j, basis in self._bases.items()}
        level = _SIGNIFICANCE_LEVEL / math.comb(len(relations), 2)
        while len(self._pairs) < _MOST_PAIRS:
            untried = (each for each in _ranked(coded, fit.unexplained) if each not in self._pairs)
            tests = {
                (a, b): test
                for a, b in itertools.islice(untried, _TESTED)
                if (test := fit.test(products(coded[a], coded[b]))).pvalue < level
                and fit.taken.shape[1] + test.span.shape[1] <= room
            }
            if not tests:
                break
            self._pairs.append(pair := min(tests, key=lambda pair: tests[pair][:2]))
            corner = best_corner(table, pair, fit.unexplained)
            fit.take(tests[pair])
            # Cubics blur a sharp edge, and would leave a part of it to the feature.
            if corner and (test := fit.test(corner.at(table.x))).pvalue < _SIGNIFICANCE_LEVEL:
                self._corners.append(corner)
                fit.take(test)

    def at(self, x: Floats) -> Floats:
        blocks = (products(*(self._bases[j](x[:, j]) for j in pair)) for pair in self._pairs)
        return np.hstack([np.empty((len(x), 0)), *blocks, *(each.at(x) for each in self._corners)])


def _polynomials(table: Table, column: int) -> Callable[[Floats], Floats]:
    """Return centred Legendre polynomials of the ranks, or indicators of the commonest levels."""
    values = table.x[:, column]
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    degree = min(len(distinct) - 1, _DEGREE)
    ranks = (2 * np.cumsum(counts) - counts) / counts.sum() - 1
    commonest = distinct[np.argsort(-counts, kind="stable")[:degree]]

    def uncentred(x: Floats) -> Floats:
        if table.features[column].kind == "factor" or degree == 1:
            return 2.0 * (x[:, None] == commonest) / min(degree, 2)
        return legendre.legvander(np.interp(x / 2, distinct / 2, ranks), degree)[:, 1:]

    means = counts @ uncentred(distinct) / counts.sum()
    return lambda x: np.where(np.isnan(x)[:, None], 0, uncentred(np.nan_to_num(x)) - means)


def _likeliest_features(
    table: Table, relations: dict[int, float], unexplained: Floats
) -> list[int]:
    """Keep the features that are most related to the varied one, alone or in a plain product."""
    features = sorted(relations)
    if len(features) <= _MOST_FEATURES:
        return features
    rows = slice(None, None, -(-len(unexplained) // _MOST_ROWS))
    ranks = pd.DataFrame(table.x[rows][:, features]).rank(pct=True).fillna(0.5).to_numpy()
    in_products = _squared_products(standardised_columns(ranks)[0], unexplained[rows, :3])
    np.fill_diagonal(in_products, 0)
    by_product = np.array(features)[np.argsort(-np.max(in_products, axis=0), kind="stable")]
    alone = sorted(features, key=lambda j: -relations[j])
    in_turn = itertools.chain(*zip(alone, by_product.tolist(), strict=True))
    return sorted(list(dict.fromkeys(in_turn))[:_MOST_FEATURES])


def _ranked(coded: dict[int, Floats], unexplained: Floats) -> list[tuple[int, int]]:
    """Order the pairs by the chi-squared that their products would give if all were orthogonal."""
    columns = np.hstack([standardised_columns(each)[0] for each in coded.values()])
    widths = np.array([each.shape[1] for each in coded.values()])
    squares = _squared_products(columns, unexplained)
    squares *= len(columns) ** 2 / max((unexplained**2).sum(), 1e-12)
    starts, df = np.cumsum(widths) - widths, np.outer(widths, widths)
    totals = np.add.reduceat(np.add.reduceat(squares, starts, axis=0), starts, axis=1)
    excess, features = (totals - df) / np.sqrt(df), list(coded)
    pairs = sorted(itertools.combinations(range(len(features)), 2), key=lambda at: -excess[at])
    return [(features[a], features[b]) for a, b in pairs]


def _squared_products(columns: Floats, targets: Floats) -> Floats:
    """Return, for each pair of columns, the squared inner products of their product and targets."""
    squares = np.zeros((columns.shape[1], columns.shape[1]))
    for target in targets.T:
        squares += (columns.T @ (columns * target[:, None])) ** 2
    return squares


class Corner(NamedTuple):
    features: tuple[int, int]
    cuts: tuple[float, float]

    def at(self, x: Floats) -> Floats:
        """Return each feature's step and their product. A missing value is below the cut."""
        first, second = (x[:, j] > cut for j, cut in zip(self.features, self.cuts, strict=True))
        return np.column_stack([first, second, first & second]).astype(float)


def best_corner(table: Table, pair: tuple[int, int], residuals: Floats) -> Corner | None:
    """Return the cuts of a pair whose four quadrants best predict the residuals."""
    if any(table.features[j].kind == "factor" for j in pair):
        return None
    cuts, bins = [], []
    for values in table.x[:, pair].T:
        ordered = np.sort(values[~np.isnan(values)])
        cuts.append(np.unique(ordered[np.arange(1, _N_CUTS + 1) * len(ordered) // (_N_CUTS + 1)]))
        bins.append(np.where(np.isnan(values), 0, cuts[-1].searchsorted(values)))
    height, width = (len(each) + 1 for each in cuts)

    def in_quadrants(values: Floats) -> Floats:
        totals = np.bincount(bins[0] * width + bins[1], values, height * width)
        below = totals.reshape(height, width).cumsum(axis=0).cumsum(axis=1)
        both, first, second = below[:-1, :-1], below[:-1, -1:], below[-1:, :-1]
        return np.array([both, first - both, second - both, below[-1, -1] - first - second + both])

    sizes = in_quadrants(np.ones(len(residuals)))
    squares = [in_quadrants(each) ** 2 / np.maximum(sizes, 1) for each in residuals.T]
    gain = np.where(sizes.min(axis=0) >= _FEWEST_ROWS, np.sum(squares, axis=(0, 1)), 0)
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    return Corner(pair, (cuts[0][row], cuts[1][column])) if gain.any() else None
