"""Find pairs of features that predict a varied feature together, and build their cubic surfaces.

If y follows such a pair too, an additive basis takes that for the feature's effect. The response
plays no part in the choice, so the choice needs no allowance in the variance.
"""

import itertools
from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import stats

from rinfer.common.arrays import Floats
from rinfer.residuals.additive import AdditiveFit
from rinfer.residuals.terms import products, span_of, standardised_columns
from rinfer.table import Table

_DEGREE, _SIGNIFICANCE_LEVEL, _ROWS_PER_COLUMN = 3, 0.001, 25
# These bound the time. Pairs are sought among so many features, found on so many rows, and the
# likeliest few get the exact test in each of a few rounds.
_MOST_FEATURES, _MOST_ROWS, _TESTED, _MOST_PAIRS = 20, 2000, 4, 6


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
        self._bases: dict[int, Callable[[Floats], Floats]] = {}
        n, squares = len(unexplained), float((unexplained**2).sum())
        if len(relations) < 2 or squares < 1e-6:
            return
        # Rows of a group that agree count as fewer rows.
        design_effect = max(float((table.by_unit(unexplained) ** 2).sum()) / squares, 1)
        room = min(n / design_effect / _ROWS_PER_COLUMN, most_columns)
        features = _likeliest_features(table, relations, unexplained)
        self._bases = {j: _polynomials(table, j) for j in features}
        coded = {j: basis(table.x[:, j]) for j, basis in self._bases.items()}
        level = _SIGNIFICANCE_LEVEL / (len(relations) * (len(relations) - 1) / 2)
        n_targets = np.linalg.matrix_rank(unexplained.T @ unexplained, 1e-6, hermitian=True)
        taken = np.empty((n, 0))
        while len(self._pairs) < _MOST_PAIRS:
            tests = []
            untried = (each for each in _ranked(coded, unexplained) if each not in self._pairs)
            for pair in itertools.islice(untried, _TESTED):
                terms = standardised_columns(products(coded[pair[0]], coded[pair[1]]))[0]
                span = span_of(others.residuals(terms) - taken @ (taken.T @ terms))[0]
                width, df = span.shape[1], n - others.n_parameters - taken.shape[1] - span.shape[1]
                if 0 < width <= room - taken.shape[1] and df > 0:
                    gain = float(((span.T @ unexplained) ** 2).sum())
                    noise = max((float((unexplained**2).sum()) - gain) / df, 1e-12)
                    statistic = gain / width / noise / design_effect
                    pvalue = stats.f.sf(statistic, width * n_targets, df * n_targets)
                    tests.append(((pvalue, -statistic), pair, span))
            if not tests or (best := min(tests, key=lambda test: test[0]))[0][0] >= level:
                break
            _, pair, span = best
            self._pairs.append(pair)
            taken, unexplained = (
                np.hstack([taken, span]),
                unexplained - span @ (span.T @ unexplained),
            )

    def at(self, x: Floats) -> Floats:
        blocks = (products(*(self._bases[j](x[:, j]) for j in pair)) for pair in self._pairs)
        return np.hstack([np.empty((len(x), 0)), *blocks])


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
